//! Model checks of Straggler's concurrent code. Run them with `cargo test --release`.
#![cfg(test)]
#![allow(clippy::disallowed_types, reason = "std atomics record what happened, unseen by loom")]

mod certainty;
mod features;
mod harness;
mod mailbox;
mod relay;
mod rounds;
mod sharing;
mod workers;

/// Explores every interleaving of `test` that has at most this many preemptions, besides the
/// switches at every yield and wait. `LOOM_MAX_PREEMPTIONS` overrides the number.
fn explore(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 5000;
    builder.check(test);
}
