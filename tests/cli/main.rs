//! The `straggler` command, run as a user would.

mod cells;
mod checkpoints;
mod counters;
mod damage;
mod dynamic;
mod fabric;
mod files;
mod intervals;
mod networks;
#[cfg(target_os = "linux")]
mod outputs;
mod planning;
mod queues;
mod reports;
mod research;
mod run;
mod support;
