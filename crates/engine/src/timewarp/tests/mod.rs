//! Tests that reach inside the executor. Those of its public face are in the crate's `tests` folder.

mod paper_examples;
mod space_time;
