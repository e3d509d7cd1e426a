//! Builds an HTML page. All text is escaped on its way in.

use std::path::Path;

use super::Chart;
use super::markup::{Figure, escape};
use crate::failure::Result;
use crate::output_file;
use crate::parameters::Parameters;
use crate::terminal::Table;

pub struct Page {
    html: String,
}

impl Page {
    /// The user's own title for the study, if there is one, stands above the `subject`.
    pub fn new(parameters: &Parameters, subject: &str) -> Self {
        let own = parameters.title();
        let (title, style) = (escape(own.as_deref().unwrap_or(subject)), include_str!("style.css"));
        let head = "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">";
        let html = format!(
            "{head}\n<title>Straggler: {title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n"
        );
        let mut page = Self { html };
        own.iter().for_each(|_| _ = page.element("p", "subject", subject));
        page
    }

    /// What `fill` adds is folded away under a heading, unless it `is_open`.
    pub(super) fn fold(&mut self, heading: &str, is_open: bool, fill: impl FnOnce(&mut Self)) {
        let (open, heading) = (if is_open { " open" } else { "" }, escape(heading));
        self.html += &format!("<details{open}><summary>{heading}</summary>\n");
        fill(self);
        self.html += "</details>\n";
    }

    fn element(&mut self, tag: &str, class: &str, text: &str) -> &mut Self {
        self.html += &format!("<{tag} class=\"{class}\">{}</{tag}>\n", escape(text));
        self
    }

    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.element("h2", "", text)
    }

    /// A conclusion, set off from the rest.
    pub fn lead(&mut self, text: &str) -> &mut Self {
        self.element("p", "lead", text)
    }

    pub fn warnings(&mut self, warnings: &[String]) -> &mut Self {
        warnings
            .iter()
            .fold(self, |page, it| page.element("p", "warning", &format!("Warning: {it}.")))
    }

    pub fn notes(&mut self, notes: &[String]) -> &mut Self {
        notes.iter().fold(self, |page, it| page.text(&format!("Note: {it}.")))
    }

    /// Tables side by side, each in a box that scrolls if it is long.
    pub(super) fn tables(&mut self, tables: &[Table]) -> &mut Self {
        self.html += "<div class=\"figures boxed\">\n";
        tables.iter().filter(|table| table.len() > 1).for_each(|table| _ = self.table(table));
        self.html += "</div>\n";
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.element("p", "aside", text)
    }

    pub fn table(&mut self, table: &Table) -> &mut Self {
        self.html += "<div class=\"wide\"><table>\n";
        for (index, row) in table.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            let cells: String =
                row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
            self.html += &format!("<tr>{cells}</tr>\n");
        }
        self.html += "</table></div>\n";
        self
    }

    pub(super) fn pairs(&mut self, pairs: impl Iterator<Item = (String, String)>) -> &mut Self {
        let items: String = pairs
            .map(|(name, value)| {
                format!("<div><dt>{}</dt><dd>{}</dd></div>\n", escape(&name), escape(&value))
            })
            .collect();
        self.html += &format!("<dl>\n{items}</dl>\n");
        self
    }

    pub(super) fn figures(&mut self, figures: impl IntoIterator<Item = Figure>) -> &mut Self {
        let figures: String =
            figures.into_iter().map(|figure| format!("<figure>{}</figure>\n", figure.0)).collect();
        self.html += &format!("<div class=\"figures\">\n{figures}</div>\n");
        self
    }

    pub fn charts(&mut self, charts: &[Chart]) -> &mut Self {
        self.figures(charts.iter().map(Chart::draw))
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let footer = concat!("<footer>Straggler ", env!("CARGO_PKG_VERSION"), "</footer></html>\n");
        output_file::write(path, [&self.html, footer].concat().as_bytes())
    }
}
