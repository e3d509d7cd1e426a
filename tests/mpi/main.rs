//! Real ranks under Open MPI's `mpirun`, on shared memory and the loopback alone.
#![cfg(target_os = "linux")]

mod command;
mod library;
#[allow(dead_code, reason = "the tests of the command use the rest")]
#[path = "../cli/support.rs"]
mod support;

use std::process::Command;

const SHARED_MEMORY: &str = "vader";
const TCP: &str = "tcp";

/// A launcher that still needs its program, and that ends the job if that takes minutes.
fn mpirun(ranks: usize, transport: &str) -> Command {
    let mut command = Command::new("mpirun");
    command.args([
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "--timeout",
        "240",
    ]);
    command.args(["--mca", "pml", "ob1", "--mca", "btl", &format!("self,{transport}")]);
    command.args(["--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo"]);
    command.args(["-np", &ranks.to_string()]);
    command
}
