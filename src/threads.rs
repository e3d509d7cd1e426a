//! Starts pinned threads, and turns whatever goes wrong with them into an error.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::Error;
use crate::memory::STACK;
use crate::model::Quiet;
use crate::sync::{Cores, allowed_cpus};

/// Runs `job` on each item in its own pinned thread, and `meanwhile` on this one. If a thread
/// fails, `on_failure` must make the others return.
pub(crate) fn on_pinned_threads<T: Send, R: Send>(
    items: Vec<T>,
    job: impl Fn(T) -> R + Sync,
    on_failure: impl Fn() + Sync,
    meanwhile: impl FnOnce(),
) -> Result<Vec<R>, Error> {
    let cores = Cores::reserve(items.len());
    let guarded = |index, item| {
        cores.pin(index);
        let _quiet = Quiet::begin();
        catch_unwind(AssertUnwindSafe(|| job(item))).map_err(|panic| {
            on_failure();
            Error::from_panic(panic)
        })
    };
    std::thread::scope(|scope| {
        let spawn = |(index, item)| {
            let builder = std::thread::Builder::new().name(format!("straggler-{index}"));
            builder
                .stack_size(STACK as usize)
                .spawn_scoped(scope, move || guarded(index, item))
                .map_err(|error| {
                    on_failure();
                    Error::Aborted(format!("a worker thread could not be started: {error}"))
                })
        };
        let threads: Vec<_> = items.into_iter().enumerate().map(spawn).collect();
        let watched = catch_unwind(AssertUnwindSafe(meanwhile));
        // Every thread is joined by hand, whatever failed: ThreadSanitizer cannot see a scope's own join.
        let lost = |_| Err(Error::Aborted("a worker thread was lost".into()));
        let results: Vec<_> =
            threads.into_iter().map(|thread| thread?.join().unwrap_or_else(lost)).collect();
        watched.unwrap_or_else(|panic| resume_unwind(panic));
        results.into_iter().collect()
    })
}

/// Splits per-worker items, in order, among as many threads as can run at once.
pub(crate) fn share_out<T>(items: Vec<T>) -> Vec<Vec<T>> {
    share_among(items.len().min(allowed_cpus()), items)
}

pub(crate) fn share_among<T>(threads: usize, items: Vec<T>) -> Vec<Vec<T>> {
    let (count, mut shares) = (items.len(), Vec::from_iter((0..threads).map(|_| Vec::new())));
    for (index, item) in items.into_iter().enumerate() {
        shares[index * threads / count].push(item);
    }
    shares
}
