//! The `straggler` command. Install the `straggler` package to get it; only what that package exports is a stable interface.

mod analysis;
mod arguments;
mod commands;
mod failure;
mod findings;
mod input;
mod interrupt;
mod job;
mod layout;
mod measurements;
mod output_file;
mod packed;
mod parameters;
mod report;
mod session;
mod studies;
mod summary;
mod terminal;
mod verdict;

use std::process::ExitCode;

pub use input::fabric::{read_flows, read_sizes, read_topology};

/// Runs the command that the process's arguments give.
pub fn main() -> ExitCode {
    let arguments = arguments::command().get_matches();
    interrupt::listen();
    let mut membership = None;
    let joined = || arguments::asks_for_mpi(&arguments).then(job::join).transpose();
    match joined().map(|joined| membership = joined).and_then(|()| commands::dispatch(&arguments)) {
        Ok(()) if interrupt::was_requested() => ExitCode::from(interrupt::EXIT_STATUS),
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            job::tell_others(&failure);
            if job::is_leader() {
                terminal::note(&format!("error: {failure}"));
            }
            failure.exit_code()
        }
    }
}
