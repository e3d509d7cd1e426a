//! Counts batches by colour, so that a round can tell what is still in transit.

use crate::event::Key;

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
        Statement {
            epoch: self.epoch,
            balance: self.balance,
            least_sent: self.least_sent,
            earliest,
        }
    }
}

/// A worker's side of a cut. It stays true for as long as the worker rests.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Statement {
    epoch: u64,
    balance: [i32; COLOURS as usize],
    least_sent: [Key; 2],
    pub earliest: Key,
}

/// Adds up the statements of one round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cut {
    pub epoch: u64,
    /// How many batches of the epoch before last, and of the last, are in transit.
    pub in_transit: [i32; 2],
    pub least: Key,
    /// The least key sent in the last epoch, and in this one.
    pub least_sent: [Key; 2],
}

impl Cut {
    pub fn new(epoch: u64) -> Self {
        Self { epoch, in_transit: [0; 2], least: Key::NEVER, least_sent: [Key::NEVER; 2] }
    }

    #[inline]
    pub fn add(&mut self, statement: &Statement) {
        let balance = |age| statement.balance[((self.epoch + COLOURS - age) % COLOURS) as usize];
        let least_sent = match self.epoch - statement.epoch {
            0 => statement.least_sent,
            1 => [statement.least_sent[1], Key::NEVER],
            _ => [Key::NEVER; 2],
        };
        let (in_transit, least) = ([balance(2), balance(1)], statement.earliest);
        self.merge(&Self { epoch: self.epoch, in_transit, least, least_sent });
    }

    /// Adds the statements of another rank.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        self.least = self.least.min(other.least);
        for index in 0..2 {
            self.in_transit[index] = self.in_transit[index].wrapping_add(other.in_transit[index]);
            self.least_sent[index] = self.least_sent[index].min(other.least_sent[index]);
        }
    }

    /// No key in transit is below this. Every batch of the last epoch was counted before its sender reported, so if
    /// those counts balance, all have arrived. That is not so of this epoch's.
    pub fn least_in_transit(&self) -> Key {
        let [last, present] = self.least_sent;
        if self.in_transit[1] == 0 { present } else { present.min(last) }
    }

    /// A bound below everything unprocessed or in transit; `None` if the round must be repeated.
    pub fn bound(&self) -> Option<Key> {
        (self.in_transit[0] == 0).then(|| self.least.min(self.least_in_transit()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_of_the_last_epoch_holds_the_bound_back_only_until_it_has_arrived() {
        let ([mut sender, mut receiver], [sent, next]) =
            ([Ledger::NEW; 2], [5, 9].map(Key::first_at));
        let bound = |epoch, ledgers: [&Ledger; 2]| {
            let mut cut = Cut::new(epoch);
            ledgers.iter().for_each(|ledger| cut.add(&ledger.statement(next)));
            cut.bound()
        };
        let colour = sender.send(sent);
        assert_eq!(bound(0, [&sender, &receiver]), Some(sent));
        sender.enter_epoch(1);
        receiver.enter_epoch(1);
        assert_eq!(bound(1, [&sender, &receiver]), Some(sent));
        receiver.receive(colour);
        assert_eq!(bound(1, [&sender, &receiver]), Some(next));
    }
}
