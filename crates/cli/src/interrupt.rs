//! Ctrl-C and its like: the first asks the run to stop and report, and a later one ends the process.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

pub const EXIT_STATUS: u8 = 130;
/// Signals this close together are one request: `timeout` signals the process and then its group.
const ECHO: Duration = Duration::from_secs(1);

static REQUESTED: OnceLock<Instant> = OnceLock::new();
static IGNORES_REPEATS: OnceLock<()> = OnceLock::new();

fn hear() {
    if REQUESTED.get_or_init(Instant::now).elapsed() > ECHO && IGNORES_REPEATS.get().is_none() {
        std::process::exit(EXIT_STATUS.into());
    }
}

/// Without a handler Ctrl-C still ends the process, so a failure here is no reason to stop.
#[cfg(unix)]
pub fn listen() {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    use signal_hook::iterator::Signals;

    // `nohup` works by having the hang-up ignored, which a handler would undo.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = ignored.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    let hang_up = ignored.filter(|mask| mask >> (SIGHUP - 1) & 1 == 0).map(|_| SIGHUP);
    let (ready, wait) = crossbeam_channel::bounded::<()>(0);
    // The thread comes first, as handlers with nobody behind them would swallow the signals.
    _ = std::thread::Builder::new().spawn(move || {
        let signals = Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up));
        drop(ready);
        signals.into_iter().for_each(|mut signals| signals.forever().for_each(|_| hear()));
    });
    _ = wait.recv();
}

#[cfg(not(unix))]
pub fn listen() {
    _ = ctrlc::set_handler(hear);
}

#[cfg(feature = "mpi")]
pub fn ignore_repeats() {
    _ = IGNORES_REPEATS.set(());
}

pub fn request() {
    REQUESTED.get_or_init(Instant::now);
}

pub fn was_requested() -> bool {
    REQUESTED.get().is_some()
}
