//! The `straggler` command.

mod analysis;
mod arguments;
mod commands;
mod failure;
mod findings;
mod input;
mod interrupt;
mod measurements;
mod output_file;
mod parameters;
mod report;
mod session;
mod studies;
mod summary;
mod terminal;

use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments = arguments::command().get_matches();
    interrupt::listen();
    match commands::dispatch(&arguments) {
        Ok(()) if interrupt::was_requested() => ExitCode::from(interrupt::EXIT_STATUS),
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            terminal::note(&format!("error: {failure}"));
            failure.exit_code()
        }
    }
}
