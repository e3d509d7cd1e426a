//! GVT across the ranks of a cluster.
//!
//! A rank sums up one of its own rounds, and the ranks all-gather those summaries. Together they are one round of all the
//! workers, and every rank draws the same GVT and ending from them. Meanwhile a rank's rounds go on, in the same epoch.

use crate::cluster::communicator::Gateway;
use crate::encoding::{Reader, put_word};
use crate::event::Key;
use crate::timewarp::{Bounds, Conclusion, Rear, Summary};
use crate::{BoxError, Error};

/// Closes one of a rank's own rounds.
pub(super) fn close_round(
    last: &mut Conclusion,
    own: &Summary,
    bounds: Bounds,
    gateway: &Gateway,
) -> Result<(), Error> {
    last.take_stock(own);
    if std::mem::take(&mut last.result.is_binding) {
        gateway.contribute(own.to_bytes());
    } else if let Some(parts) = gateway.outcome() {
        let (communicator, mut all, mut rear) =
            (&gateway.communicator, None::<Summary>, Rear::NONE);
        for (rank, part) in parts.iter().enumerate() {
            let part = own.with_bytes(part).map_err(|why| communicator.garbled(rank, why))?;
            rear = rear.or(if rank == communicator.rank { Rear::NONE } else { part.rear });
            match &mut all {
                Some(all) => all.merge(&part),
                None => all = Some(part),
            }
        }
        if let Some(floor) = all.and_then(|all| last.conclude(&all, bounds)) {
            // This round has shown that all the mail of two epochs ago has been read.
            let [oldest, older] = last.remote.1;
            (last.result.output_floor, last.remote.1) = (oldest, [older, floor]);
        }
        (last.remote.0, last.result.is_binding) = (rear, true);
    }
    last.advice.pace(own.rear.or(last.remote.0), bounds.end);
    Ok(())
}

impl Summary {
    /// Adds what concerns every rank of another's.
    fn merge(&mut self, other: &Self) {
        self.cut.merge(&other.cut);
        self.rear = self.rear.or(other.rear);
        self.halt = self.halt.min(other.halt);
        self.first_output = self.first_output.min(other.first_output);
        self.work = self.work.plus(other.work);
        self.pending += other.pending;
        self.free_bytes = self.free_bytes.min(other.free_bytes);
        self.lookahead = self.lookahead.min(other.lookahead);
        self.is_short_of_memory |= other.is_short_of_memory;
        self.must_pause |= other.must_pause;
    }

    fn to_bytes(mut self) -> Vec<u8> {
        let Self { cut, rear, halt, .. } = self;
        let keys = [cut.least, cut.least_sent[0], cut.least_sent[1], halt.0, self.first_output]
            .map(Key::to_words);
        let numbers = [
            cut.in_transit[0] as u64,
            cut.in_transit[1] as u64,
            rear.time,
            rear.width.to_bits(),
            rear.occupancy.into(),
            halt.1.into(),
            self.pending,
            self.free_bytes,
            self.must_pause.into(),
            self.lookahead.to_bits(),
            self.is_short_of_memory.into(),
        ];
        let (work, mut bytes) = (self.work.fields().map(|field| *field), Vec::with_capacity(256));
        keys.into_iter()
            .flatten()
            .chain(numbers)
            .chain(work)
            .for_each(|word| put_word(&mut bytes, word));
        bytes
    }

    /// What does not cross between ranks is taken from this one.
    fn with_bytes(mut self, bytes: &[u8]) -> Result<Self, BoxError> {
        let mut bytes = Reader(bytes);
        let [last_sent, least_sent] = &mut self.cut.least_sent;
        for key in
            [&mut self.cut.least, last_sent, least_sent, &mut self.halt.0, &mut self.first_output]
        {
            *key = Key::from_words(bytes.words()?);
        }
        self.cut.in_transit = bytes.words()?.map(|count| count as i32);
        let [time, width, occupancy, ends_run, pending, free_bytes, pause] = bytes.words()?;
        let [lookahead, is_short] = bytes.words()?;
        (self.lookahead, self.is_short_of_memory) = (f64::from_bits(lookahead), is_short != 0);
        for field in self.work.fields() {
            *field = bytes.word()?;
        }
        self.halt.1 = ends_run != 0;
        let rear = Rear { time, width: f64::from_bits(width), occupancy: occupancy as u32 };
        bytes.finish().map(|()| Self { rear, pending, free_bytes, must_pause: pause != 0, ..self })
    }
}
