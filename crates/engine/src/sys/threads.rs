//! Starts pinned threads, and turns whatever goes wrong with them into an error.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::Error;
use crate::containment::Quiet;
use crate::opaque::Opaque;
use crate::sys::memory::STACK;
use crate::sys::sync::{Affinity, Cores, allowed_cpus};

/// In bytes. Less than this stays in a cache, whichever node it is on.
const WORTH_A_TOUR: u64 = 8 << 20;

/// Runs `job` on each item in its own pinned thread, and `meanwhile` on this one. If a thread
/// fails, `on_failure` must make the others return.
pub fn on_pinned_threads<T: Send, R: Send>(
    items: Vec<T>,
    job: impl Fn(T, Affinity) -> R + Sync,
    on_failure: impl Fn() + Sync,
    meanwhile: impl FnOnce(),
) -> Result<Vec<R>, Error> {
    let cores = Cores::reserve(items.len());
    let guarded = |index, item| {
        cores.affinity(index).pin();
        let _quiet = Quiet::begin();
        catch_unwind(AssertUnwindSafe(|| job(item, cores.affinity(index)))).map_err(|panic| {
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

/// One worker's part in setting up.
pub(crate) type Job<'a> = Box<dyn FnMut() -> Result<(), Error> + Send + 'a>;

/// Runs each worker's job on the thread that the worker will have, or else all on this one.
/// Returns the errors of those that failed.
pub(crate) fn run_jobs(mut jobs: Vec<Job>, on_own_threads: bool) -> Result<Vec<Error>, Error> {
    let run =
        |share: &mut [Job]| share.iter_mut().filter_map(|job| job().err()).collect::<Vec<_>>();
    if !on_own_threads {
        return Ok(run(&mut jobs));
    }
    let shares = share_among(allowed_cpus().min(jobs.len()), &mut jobs);
    Ok(on_pinned_threads(shares, |share, _| run(share), || (), || ())?
        .into_iter()
        .flatten()
        .collect())
}

/// Takes the calling thread from one worker's CPU to another's. Linux puts a page on the node of the CPU
/// that first writes it, so what is built for a worker there is near it.
pub(crate) struct Tour {
    cores: Cores,
    workers: usize,
    threads: usize,
    at: usize,
}

impl Tour {
    /// It stays where it is unless what it is to build takes a good many pages.
    #[inline(never)]
    pub fn new(workers: usize, bytes: u64) -> Opaque<Self> {
        let threads = if bytes >= WORTH_A_TOUR { allowed_cpus().min(workers) } else { 0 };
        Opaque::new(Self { cores: Cores::reserve(threads), workers, threads, at: usize::MAX })
    }

    pub fn is_moving(&self) -> bool {
        self.threads > 1
    }

    #[inline]
    pub fn go_to(&mut self, worker: usize) {
        if std::mem::replace(&mut self.at, worker) != worker {
            self.cores.affinity(thread_of(worker, self.workers, self.threads)).pin();
        }
    }
}

impl Drop for Tour {
    fn drop(&mut self) {
        self.cores.affinity(0).unpin();
    }
}

/// Which thread a worker is on, when workers are dealt over threads in order.
pub(crate) fn thread_of(worker: usize, workers: usize, threads: usize) -> usize {
    worker * threads / workers
}

/// Each thread's share of some per-worker items.
pub(crate) fn share_among<T>(threads: usize, mut items: &mut [T]) -> Vec<&mut [T]> {
    let (count, mut lens) = (items.len(), vec![0; threads]);
    (0..count).for_each(|worker| lens[thread_of(worker, count, threads)] += 1);
    lens.into_iter().filter_map(|len| items.split_off_mut(..len)).collect()
}
