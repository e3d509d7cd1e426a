//! What keeps text from being read as markup.

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Markup for one figure, with its text already escaped.
pub(super) struct Figure(pub String);
