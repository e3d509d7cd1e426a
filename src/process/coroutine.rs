//! The future in a slot.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Waker};

use sync_wrapper::SyncWrapper;

use super::current;
use crate::hints::prefetch_lines;
use crate::model::contain;

type Endless = Pin<Box<dyn Future<Output = Infallible> + Send>>;

/// Runs one lap after another, of whichever process is in its slot, so that no lap, spawn or replay allocates.
/// Abandoning a lap has no effect on the simulation, whatever its guards hold.
#[derive(Default)]
pub(super) struct Coroutine {
    future: Option<SyncWrapper<Endless>>,
    /// Whether it has come exactly as far as the tape.
    pub is_in_step: bool,
    /// Where the future lies.
    address: usize,
}

impl Coroutine {
    /// Abandons its lap. `make` gives a future that does so when it is polled outside a turn.
    #[inline(always)]
    pub fn restart(&mut self, make: impl FnOnce() -> Endless) {
        if !self.abandon_lap() {
            let future = make();
            self.address = std::ptr::from_ref(&*future).addr();
            self.future = Some(SyncWrapper::new(future));
        }
        self.is_in_step = true;
    }

    /// Says whether there is a future to go on with. A destructor is told only zeros here, and may panic at that.
    fn abandon_lap(&mut self) -> bool {
        let poll = || current::discarding(|| self.poll(&mut Context::from_waker(Waker::noop())));
        contain(poll).is_ok() && self.future.is_some()
    }

    #[inline(never)]
    fn discard(&mut self) {
        let future = self.future.take();
        _ = contain(|| current::discarding(|| drop(future)));
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_lines(std::ptr::without_provenance::<u8>(self.address), 3);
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
