//! Joins the *ranks* of a cluster: processes that each hold some of one simulation's LPs. It deals only in bytes.
//!
//! All the ranks take the same *steps* in the same order. A step is an all-gather, whether of a GVT round or of
//! some question between runs. Apart from the steps there is *mail*, which is counted so that it can be drained.
//! Nothing relies on the order in which messages arrive.

mod gateway;
mod progress;

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) use gateway::{Gateway, Port};

use super::transport::Transport;
use crate::peers::{Peers, Purpose, garbled};
use crate::sys::sync::{Flag, TryLock};
use crate::{BoxError, Error};
use progress::ProgressEngine;

/// After a failure, ranks that have not all left by then are ended by force.
const GRACE: Duration = Duration::from_secs(5);

/// One rank's end. Its methods wait for the other ranks, so workers use a [`Gateway`].
pub(crate) struct Communicator {
    pub rank: usize,
    pub ranks: usize,
    /// Raised during a run, whose rounds are then the only steps.
    pub is_in_a_run: Flag,
    progress: TryLock<ProgressEngine>,
}

/// Tells the other ranks if this thread panics while it lasts.
pub(crate) struct PanicGuard<'a>(&'a Communicator);

impl Drop for PanicGuard<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.fail("it panicked");
        }
    }
}

fn wait<T>(
    progress: &mut ProgressEngine,
    mut attempt: impl FnMut(&mut ProgressEngine) -> Result<Option<T>, Error>,
) -> Result<T, Error> {
    let mut started = Instant::now();
    loop {
        progress.tick(None);
        let has_heard = progress.poll();
        if let Some(done) = attempt(progress)? {
            return Ok(done);
        } else if has_heard {
            started = Instant::now();
        } else {
            progress.idle(started.elapsed());
        }
    }
}

impl Peers for Communicator {
    fn gather_words(&self, purpose: Purpose, own: &[u64]) -> Result<Vec<Vec<u64>>, Error> {
        let all =
            self.all_gather(purpose, own.iter().flat_map(|word| word.to_le_bytes()).collect())?;
        let read = |bytes: &Vec<u8>| {
            bytes.as_chunks().0.iter().map(|it| u64::from_le_bytes(*it)).collect()
        };
        Ok(all.iter().map(read).collect())
    }

    fn fail(&self, reason: &str) -> Error {
        self.fail(reason)
    }
}

impl Communicator {
    /// The communicator behind what the rest of the engine holds.
    pub fn of(peers: &Arc<dyn Peers>) -> Arc<Self> {
        let peers: Arc<dyn Any + Send + Sync> = Arc::clone(peers) as _;
        peers.downcast().expect("nothing else joins ranks")
    }

    pub fn new(rank: usize, ranks: usize, transport: Box<dyn Transport>) -> Self {
        Self {
            rank,
            ranks,
            is_in_a_run: Flag::default(),
            progress: TryLock::new(ProgressEngine::new(rank, ranks, transport)),
        }
    }

    /// Every rank's contribution, in order.
    pub fn all_gather(&self, purpose: Purpose, own: Vec<u8>) -> Result<Vec<Vec<u8>>, Error> {
        if self.is_in_a_run.is_raised() && !matches!(purpose, Purpose::Run | Purpose::Drain) {
            return Err(self.fail("it used its cluster in a callback; do that between runs"));
        }
        let progress = &mut *self.progress.take();
        progress.begin_step(purpose, own);
        let all = wait(progress, ProgressEngine::finish_step)?;
        // A large message moves only while its sender polls.
        wait(progress, |progress| Ok((!progress.is_sending()).then_some(())))?;
        Ok(all)
    }

    pub fn peers(&self) -> &dyn Peers {
        self
    }

    /// Sends mail, which is there after the next `drain`.
    pub fn post(&self, to: usize, mail: &mut Vec<u8>) {
        self.progress.take().post(to, mail);
    }

    /// Waits for all the mail that has been sent here, and returns what has not been taken, with its senders.
    pub fn drain(&self) -> Result<Vec<(usize, Vec<u8>)>, Error> {
        let sent = self.progress.take().sent.clone();
        let mut due = 0;
        for (rank, counts) in self.gather_words(Purpose::Drain, &sent)?.iter().enumerate() {
            due += counts
                .get(self.rank)
                .ok_or_else(|| self.garbled(rank, "it is cut short".into()))?;
        }
        let (progress, mut mail) = (&mut *self.progress.take(), Vec::new());
        wait(progress, |progress| {
            mail.extend(std::iter::from_fn(|| progress.take_mail()));
            progress.end_phase(due)
        })?;
        Ok(mail)
    }

    /// See [`Peers::fail`].
    pub fn fail(&self, reason: &str) -> Error {
        self.progress.take().fail(reason)
    }

    /// Fails, for a message that cannot be read.
    pub fn garbled(&self, from: usize, why: BoxError) -> Error {
        self.fail(&garbled(from, &why))
    }

    pub fn panic_guard(&self) -> PanicGuard<'_> {
        PanicGuard(self)
    }

    #[cfg(feature = "_bench")]
    pub fn running_time(&self) -> Duration {
        Duration::from_nanos(self.progress.take().clock)
    }

    pub fn add_delay(&self, delay: Duration) {
        self.progress.take().delay = delay;
    }

    /// Waits until every rank has left and no message is under way, and drops the transport.
    pub fn close(&self) {
        let (progress, mut failed_at) = (&mut *self.progress.take(), None);
        progress.leave();
        _ = wait(progress, |progress| {
            if progress.has_failed && failed_at.get_or_insert_with(Instant::now).elapsed() > GRACE {
                progress.abort();
            }
            Ok(progress.try_to_close().then_some(()))
        });
    }
}
