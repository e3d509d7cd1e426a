//! The `straggler` command, run as a user would.

mod checkpoints;
mod dynamic;
mod files;
mod planning;
mod research;
mod run;
mod support;
