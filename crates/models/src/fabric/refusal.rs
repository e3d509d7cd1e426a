//! Why a fabric cannot be built.

use std::fmt;

use straggler_engine::Error;

/// What a [`Refusal`] is about, so that a reader of files can name the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject {
    /// A field of [`Fabric`](super::Fabric), or an argument.
    Setting(&'static str),
    /// The congestion control's parameters.
    Control,
    /// A link, by its index in the topology.
    Link(usize),
    /// A flow, by its index in the traffic.
    Flow(usize),
    /// A point of a distribution of sizes, by its index.
    Point(usize),
}

/// Why a fabric cannot be built. It converts to an [`Error`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// What is at fault.
    pub subject: Subject,
    /// What is wrong with it.
    pub reason: String,
}

impl Subject {
    pub(super) fn refuse(self, reason: impl Into<String>) -> Refusal {
        Refusal { subject: self, reason: reason.into() }
    }

    pub(super) fn require(self, is_valid: bool, reason: &str) -> Result<(), Refusal> {
        if is_valid { Ok(()) } else { Err(self.refuse(reason)) }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setting(name) => f.write_str(name),
            Self::Control => f.write_str("control"),
            Self::Link(index) => write!(f, "link {index}"),
            Self::Flow(index) => write!(f, "flow {index}"),
            Self::Point(index) => write!(f, "point {index}"),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.subject, self.reason)
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::invalid(refusal.subject.to_string(), refusal.reason)
    }
}
