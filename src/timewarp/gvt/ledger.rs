//! Counts batches by colour, so that a round can tell what is still in transit.

use crate::model::Key;

/// At most three colours are in transit at once, and a colour's counts sum to zero before reuse.
const COLOURS: u64 = 4;

/// One worker's account of the batches it has sent and received.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ledger {
    epoch: u64,
    /// Sent minus received, by colour.
    balance: [i32; COLOURS as usize],
    /// The least key sent in the epoch before this one, and in this one.
    least_sent: [Key; 2],
    /// How many it has sent in all.
    pub batches: u64,
}

impl Ledger {
    pub const NEW: Self =
        Self { epoch: 0, balance: [0; COLOURS as usize], least_sent: [Key::NEVER; 2], batches: 0 };

    pub fn enter_epoch(&mut self, epoch: u64) {
        self.least_sent = match epoch - self.epoch {
            0 => self.least_sent,
            1 => [self.least_sent[1], Key::NEVER],
            _ => [Key::NEVER; 2],
        };
        self.epoch = epoch;
    }

    /// Whether a key at this time could be the least sent in this epoch.
    #[inline]
    pub fn may_be_least(&self, time: u64) -> bool {
        time <= self.least_sent[1].time
    }

    /// Says that the next batch to be sent stands for this key too.
    pub fn cover(&mut self, key: Key) {
        self.least_sent[1] = self.least_sent[1].min(key);
    }

    /// Counts a batch whose least key is `least`, and returns its colour.
    pub fn send(&mut self, least: Key) -> u8 {
        let colour = (self.epoch % COLOURS) as usize;
        self.balance[colour] = self.balance[colour].wrapping_add(1);
        self.cover(least);
        self.batches += 1;
        colour as u8
    }

    pub fn receive(&mut self, colour: u8) {
        let balance = &mut self.balance[usize::from(colour)];
        *balance = balance.wrapping_sub(1);
    }

    /// The account to report, from a worker with nothing unprocessed below `earliest`.
    pub fn statement(&self, earliest: Key) -> Statement {
        let least_sent = self.least_sent[0].min(self.least_sent[1]);
        Statement { epoch: self.epoch, balance: self.balance, least_sent, earliest }
    }
}

/// A worker's side of a cut. It stays true for as long as the worker rests.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Statement {
    epoch: u64,
    balance: [i32; COLOURS as usize],
    least_sent: Key,
    pub earliest: Key,
}

/// Adds up the statements of one round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cut {
    pub epoch: u64,
    pub old_in_transit: i32,
    pub least: Key,
    /// The least key that may be in transit.
    pub least_sent: Key,
}

impl Cut {
    pub fn new(epoch: u64) -> Self {
        Self { epoch, old_in_transit: 0, least: Key::NEVER, least_sent: Key::NEVER }
    }

    #[inline]
    pub fn add(&mut self, statement: &Statement) {
        let old_colour = ((self.epoch + COLOURS - 2) % COLOURS) as usize;
        self.old_in_transit = self.old_in_transit.wrapping_add(statement.balance[old_colour]);
        self.least = self.least.min(statement.earliest);
        if statement.epoch + 1 >= self.epoch {
            self.least_sent = self.least_sent.min(statement.least_sent);
        }
    }

    /// Adds the statements of another rank.
    pub fn merge(&mut self, other: &Self) {
        self.old_in_transit = self.old_in_transit.wrapping_add(other.old_in_transit);
        self.least = self.least.min(other.least);
        self.least_sent = self.least_sent.min(other.least_sent);
    }

    /// A bound below everything unprocessed or in transit; `None` if the round must be repeated.
    pub fn bound(&self) -> Option<Key> {
        (self.old_in_transit == 0).then_some(self.least.min(self.least_sent))
    }
}
