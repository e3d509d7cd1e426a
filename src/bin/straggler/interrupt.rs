//! Ctrl-C: the first asks the run to stop and report, and the second ends the process.

use std::sync::OnceLock;

pub const EXIT_STATUS: u8 = 130;

static REQUESTED: OnceLock<()> = OnceLock::new();
static IGNORES_REPEATS: OnceLock<()> = OnceLock::new();

pub fn listen() {
    // Without a handler Ctrl-C still ends the process, so a failure here is no reason to stop.
    _ = ctrlc::set_handler(|| {
        if REQUESTED.set(()).is_err() && IGNORES_REPEATS.get().is_none() {
            std::process::exit(EXIT_STATUS.into());
        }
    });
}

#[cfg(feature = "mpi")]
pub fn ignore_repeats() {
    _ = IGNORES_REPEATS.set(());
}

pub fn request() {
    _ = REQUESTED.set(());
}

pub fn was_requested() -> bool {
    REQUESTED.get().is_some()
}
