//! The `straggler` command, run as a user would.

mod checkpoints;
mod files;
mod planning;
mod research;
mod run;
mod support;
