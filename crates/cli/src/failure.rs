//! Why a command did not succeed, and its exit status.

use std::process::ExitCode;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The user's flags or files are at fault.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Run(String),
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

impl Failure {
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Run(_) => 1,
            Self::Input(_) => 2,
        })
    }
}

impl From<straggler_engine::Error> for Failure {
    fn from(error: straggler_engine::Error) -> Self {
        Self::Run(error.to_string())
    }
}
