//! The future in a slot.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Waker};

use sync_wrapper::SyncWrapper;

use crate::containment::contain;
use crate::sys::hints::prefetch_lines;

const MAX_PREFETCHED: usize = 8;

type Endless = Pin<Box<dyn Future<Output = Infallible> + Send>>;

/// Runs one lap after another, of whichever process is in its slot, so that no lap, spawn or replay allocates.
#[derive(Default)]
pub(super) struct Coroutine {
    future: Option<SyncWrapper<Endless>>,
    /// Whether it has come exactly as far as the tape.
    pub is_in_step: bool,
    /// Where the future lies, and over how many cache lines.
    address: usize,
    lines: u8,
}

impl Coroutine {
    /// Gets it ready to start a lap. It must be in none.
    #[inline(always)]
    pub fn restart(&mut self, make: impl FnOnce() -> Endless) {
        if self.future.is_none() {
            let future = make();
            self.address = std::ptr::from_ref(&*future).addr();
            self.lines = (size_of_val(&*future) / 64 + 2).min(MAX_PREFETCHED) as u8;
            self.future = Some(SyncWrapper::new(future));
        }
        self.is_in_step = true;
    }

    /// Drops its lap, and goes on to wait for another unless a destructor panics. Call it only in a stand-in frame.
    pub fn abandon_lap(&mut self) {
        self.is_in_step = false;
        if contain(|| self.poll(&mut Context::from_waker(Waker::noop()))).is_err() {
            self.discard();
        }
    }

    #[inline(never)]
    fn discard(&mut self) {
        let future = self.future.take();
        _ = contain(|| drop(future));
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_lines(std::ptr::without_provenance::<u8>(self.address), self.lines.into());
    }

    #[inline]
    pub fn poll(&mut self, task: &mut Context) {
        if let Some(future) = &mut self.future {
            _ = future.get_mut().as_mut().poll(task);
        }
    }
}

impl Drop for Coroutine {
    #[inline]
    fn drop(&mut self) {
        if self.future.is_some() {
            self.discard();
        }
    }
}
