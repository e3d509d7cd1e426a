//! Joins the *ranks* of a cluster: processes that each hold some of one simulation's LPs. It deals only in bytes.
//!
//! All the ranks take the same *steps* in the same order. A step is an all-gather, whether of a GVT round or of
//! some question between runs. Apart from the steps there is *mail*, which is counted so that it can be drained.
//! Nothing relies on the order in which messages arrive.
#![cfg_attr(not(feature = "checkpoint"), allow(dead_code, reason = "a cluster needs that feature"))]

mod bytes;
mod desk;
mod gateway;
mod spread;

use std::time::{Duration, Instant};

pub(crate) use bytes::{Reader, put_word};
#[cfg(feature = "checkpoint")]
pub(crate) use bytes::{put_part, put_value};
#[cfg(feature = "checkpoint")]
pub(crate) use desk::garbled;
pub(crate) use desk::{Purpose, Transport};
pub(crate) use gateway::{Gateway, Port};
pub(crate) use spread::Spread;

use crate::sync::{Baton, Flag};
use crate::{BoxError, Error};
use desk::Desk;

/// After a failure, ranks that have not all left by then are ended by force.
const GRACE: Duration = Duration::from_secs(5);

/// One rank's end. Its methods wait for the other ranks, so workers use a [`Gateway`].
pub(crate) struct Link {
    pub rank: usize,
    pub ranks: usize,
    /// Raised during a run, whose rounds are then the only steps.
    pub is_in_a_run: Flag,
    desk: Baton<Desk>,
}

/// Tells the other ranks if this thread panics while it lasts.
pub(crate) struct Watchman<'a>(&'a Link);

impl Drop for Watchman<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.fail("it panicked");
        }
    }
}

fn wait<T>(
    desk: &mut Desk,
    mut attempt: impl FnMut(&mut Desk) -> Result<Option<T>, Error>,
) -> Result<T, Error> {
    let mut started = Instant::now();
    loop {
        desk.tick(None);
        let has_heard = desk.poll();
        if let Some(done) = attempt(desk)? {
            return Ok(done);
        } else if has_heard {
            started = Instant::now();
        } else {
            desk.idle(started.elapsed());
        }
    }
}

impl Link {
    pub fn new(rank: usize, ranks: usize, transport: Box<dyn Transport>) -> Self {
        Self {
            rank,
            ranks,
            is_in_a_run: Flag::default(),
            desk: Baton::new(Desk::new(rank, ranks, transport)),
        }
    }

    /// Every rank's contribution, in order.
    pub fn all_gather(&self, purpose: Purpose, own: Vec<u8>) -> Result<Vec<Vec<u8>>, Error> {
        if self.is_in_a_run.is_raised() && !matches!(purpose, Purpose::Run | Purpose::Drain) {
            return Err(self.fail("it used its cluster in a callback; do that between runs"));
        }
        let desk = &mut *self.desk.take();
        desk.begin_step(purpose, own);
        let all = wait(desk, Desk::finish_step)?;
        // A large message moves only while its sender polls.
        wait(desk, |desk| Ok((!desk.is_sending()).then_some(())))?;
        Ok(all)
    }

    pub fn all_words<const N: usize>(
        &self,
        purpose: Purpose,
        own: [u64; N],
    ) -> Result<Vec<[u64; N]>, Error> {
        let all = self.all_gather(purpose, own.map(u64::to_le_bytes).as_flattened().to_vec())?;
        let read = |(rank, bytes): (usize, &Vec<u8>)| {
            Reader(bytes).words().map_err(|why| self.garbled(rank, why))
        };
        all.iter().enumerate().map(read).collect()
    }

    pub fn any(&self, purpose: Purpose, own: bool) -> Result<bool, Error> {
        Ok(self.all_words(purpose, [own.into()])?.contains(&[1]))
    }

    /// Sends mail, which is there after the next `drain`.
    pub fn post(&self, to: usize, mail: &mut Vec<u8>) {
        self.desk.take().post(to, mail);
    }

    /// Waits for all the mail that has been sent here, and returns what has not been taken, with its senders.
    pub fn drain(&self) -> Result<Vec<(usize, Vec<u8>)>, Error> {
        let sent = self.desk.take().sent.iter().flat_map(|count| count.to_le_bytes()).collect();
        let mut due = 0;
        for (rank, counts) in self.all_gather(Purpose::Drain, sent)?.iter().enumerate() {
            let mut ours = Reader(counts.get(8 * self.rank..).unwrap_or_default());
            due += ours.word().map_err(|why| self.garbled(rank, why))?;
        }
        let (desk, mut mail) = (&mut *self.desk.take(), Vec::new());
        wait(desk, |desk| {
            mail.extend(std::iter::from_fn(|| desk.take_mail()));
            desk.end_phase(due)
        })?;
        Ok(mail)
    }

    /// Ends every rank's part in the cluster. Returns the error that they will have, which is the first.
    pub fn fail(&self, reason: &str) -> Error {
        self.desk.take().fail(reason)
    }

    /// Fails, for a message that cannot be read.
    pub fn garbled(&self, from: usize, why: BoxError) -> Error {
        self.fail(&desk::garbled(from, &why))
    }

    pub fn watchman(&self) -> Watchman<'_> {
        Watchman(self)
    }

    #[cfg(feature = "_bench")]
    pub fn running_time(&self) -> Duration {
        Duration::from_nanos(self.desk.take().clock)
    }

    pub fn add_delay(&self, delay: Duration) {
        self.desk.take().delay = delay;
    }

    /// Waits until every rank has left and no message is under way, and drops the transport.
    pub fn close(&self) {
        let (desk, mut failed_at) = (&mut *self.desk.take(), None);
        desk.leave();
        _ = wait(desk, |desk| {
            if desk.has_failed && failed_at.get_or_insert_with(Instant::now).elapsed() > GRACE {
                desk.abort();
            }
            Ok(desk.try_to_close().then_some(()))
        });
    }
}
