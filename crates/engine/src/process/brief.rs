//! Numbers as an overview prints them.

use std::fmt::{self, Display};

/// Prints a time or an amount, to about seven digits.
pub(super) struct Brief(pub f64);

impl Display for Brief {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            large if large.abs() >= 1e6 && large.abs() < 1e16 => write!(f, "{large:.0}"),
            value => write!(f, "{}", format!("{value:.6e}").parse().unwrap_or(value)),
        }
    }
}
