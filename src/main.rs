//! The `straggler` command.

fn main() -> std::process::ExitCode {
    straggler_cli::main()
}
