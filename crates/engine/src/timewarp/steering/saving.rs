//! How often a state that is written plainly should be copied.
//!
//! With a snapshot every *k* events, and a share *r* of events causing a rollback, an event costs about
//! `copy / k + r (copy + k handler / 2) + k crowding`. That is least at
//! `k = √(copy / (r handler / 2 + crowding))`.

use crate::tuning::{Controller, TUNING};

/// Whether states may be saved by snapshots.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Snapshots {
    Never,
    /// At this interval for every LP, whatever it costs.
    Every(u32),
    /// Where the clock says that they pay.
    Measured,
    /// The same, on a clock by which a copy and an event take these times, in nanoseconds.
    Simulated {
        copy: u64,
        event: u64,
    },
}

impl Snapshots {
    fn are_timed(self) -> bool {
        matches!(self, Self::Measured | Self::Simulated { .. })
    }

    /// What a copy counts as having taken.
    fn copy_nanos(self, measured: u64) -> u64 {
        if let Self::Simulated { copy, .. } = self { copy } else { measured }
    }
}

/// What is to follow a snapshot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spacing {
    /// How many of its LP's events.
    pub interval: u32,
    /// For how many more of its worker's events a snapshot may stay in use, while this one is.
    pub reach: u32,
    /// False if saving at every event is cheaper.
    pub pays: bool,
}

#[derive(Debug)]
pub(crate) struct Saving {
    pub snapshots: Snapshots,
    /// Whether there is memory for them.
    pub has_room: bool,
    /// Whether a copy has lately been expensive.
    pub is_worthwhile: bool,
    /// How many more copies may be timed in the next batch, which is then a sample.
    copies_to_time: u32,
    until_sample: u64,
    sample_gap: u64,
    crowding: f64,
    /// The simulation's memory before snapshots were taken.
    bytes_without: u64,
    /// For how many of the worker's events the oldest snapshot has been in use.
    pub age: u64,
    /// Once memory has grown too much: what it had come to, and the `age` that must not be passed.
    freeze: Option<(u64, u64)>,
    /// What copying the expensive states at every event would have taken, and in how many events.
    at_stake: (u64, usize),
    /// Decaying totals: events run without saving and the rollbacks among them; events run again and
    /// the time that took.
    events: f64,
    restores: f64,
    coasted: f64,
    coasting_nanos: f64,
    /// The time spent on copies, and on rebuilding states from them and other work that is done again.
    pub snapshot_nanos: u64,
    pub restore_nanos: u64,
}

impl Saving {
    /// For events of this size, which may own heap data besides.
    pub fn new(event_bytes: usize, events_own_heap: bool) -> Self {
        Self {
            crowding: TUNING.snapshots.crowding_per_byte
                * event_bytes as f64
                * if events_own_heap { 3.0 } else { 1.0 },
            snapshots: Snapshots::Never,
            has_room: true,
            is_worthwhile: false,
            copies_to_time: 0,
            until_sample: 0,
            sample_gap: TUNING.snapshots.sample_nanos.0,
            bytes_without: 0,
            age: 0,
            freeze: None,
            at_stake: (0, 0),
            // Until there is experience: one rollback in 200 events, and handlers of 100 ns.
            events: 200.0,
            restores: 1.0,
            coasted: 1.0,
            coasting_nanos: 100.0,
            snapshot_nanos: 0,
            restore_nanos: 0,
        }
    }

    /// Gets ready for a run.
    pub fn restart(&mut self, snapshots: Snapshots) {
        let snapshots = if Controller::Snapshots.is_on() { snapshots } else { Snapshots::Never };
        (self.snapshots, self.snapshot_nanos, self.restore_nanos) = (snapshots, 0, 0);
    }

    /// Takes note of running time.
    pub fn spend(&mut self, nanos: u64) {
        self.until_sample = self.until_sample.saturating_sub(nanos);
        if self.until_sample == 0 && self.snapshots.are_timed() && self.has_room {
            (self.until_sample, self.copies_to_time) =
                (self.sample_gap, TUNING.snapshots.copies_per_sample);
            self.sample_gap = (2 * self.sample_gap).min(TUNING.snapshots.sample_nanos.1);
        }
    }

    pub fn is_measured(&self) -> bool {
        self.snapshots == Snapshots::Measured
    }

    /// Whether new snapshots may be taken.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.has_room && (self.is_worthwhile || matches!(self.snapshots, Snapshots::Every(_)))
    }

    #[inline]
    pub fn is_sampling(&self) -> bool {
        self.copies_to_time > 0
    }

    /// A whole state has just been saved. Says whether to time a copy of it.
    #[inline]
    pub fn wants_copy_timed(&mut self) -> bool {
        let wants = self.is_sampling() && !self.is_on();
        self.copies_to_time -= u32::from(wants);
        wants
    }

    /// Times a copy of a state. Returns how long it takes if that is expensive, and otherwise 0.
    pub fn note_copy(&mut self, time_copy: &dyn Fn() -> u64) -> u32 {
        // A cache miss or an interrupt can make one reading long, and seldom two.
        let least = TUNING.snapshots.expensive_copy[usize::from(self.is_worthwhile)];
        let time = || Some(self.snapshots.copy_nanos(time_copy())).filter(|&nanos| nanos > least);
        let nanos = time().and_then(|first| Some(first.min(time()?)));
        self.is_worthwhile |= nanos.is_some();
        nanos.map_or(0, |nanos| nanos.min(u32::MAX.into()) as u32)
    }

    /// An event is about to run at an LP whose copies take this long.
    #[inline]
    pub fn note_expensive_copy(&mut self, nanos: u32) {
        self.at_stake.0 += u64::from(nanos);
    }

    /// A snapshot has taken this long. `usual` is what the same LP's have taken, or 0.
    pub fn note_snapshot(&mut self, nanos: u64, usual: &mut u32) -> Spacing {
        if let Snapshots::Every(interval) = self.snapshots {
            return Spacing { interval, reach: 2 * interval, pays: true };
        }
        let nanos = self.snapshots.copy_nanos(nanos);
        self.snapshot_nanos += nanos;
        // The thread may have lost its CPU meanwhile, so one reading moves the estimate only so far.
        let before = if *usual > 0 { u64::from(*usual) } else { nanos };
        let nanos = before.midpoint(nanos.min(5 * before));
        *usual = nanos.min(u32::MAX.into()) as u32;
        let Some(interval) =
            self.interval_for(nanos).filter(|_| nanos > TUNING.snapshots.expensive_copy[0])
        else {
            return Spacing { interval: 1, reach: 0, pays: false };
        };
        let reach =
            (nanos / TUNING.snapshots.quiet_cost).min(TUNING.snapshots.longest_reach) as u32;
        Spacing { interval, reach: reach.max(interval + interval / 2), pays: true }
    }

    /// For how many of the worker's events a snapshot may stay in use, given the sum of the reaches.
    pub fn longest_age(&self, reach: u64) -> u64 {
        let least = if self.snapshots.are_timed() { TUNING.snapshots.min_reach } else { 0 };
        reach.max(least).min(self.freeze.map_or(u64::MAX, |(_, age)| age))
    }

    /// Takes in the simulation's measured memory. Nothing else shows what the kept events own.
    pub fn review_memory(&mut self, bytes: u64) {
        // If memory doubles even after a freeze, it is the model that grows.
        if !self.is_worthwhile || self.freeze.is_some_and(|(then, _)| bytes > 2 * then) {
            (self.bytes_without, self.freeze) = (bytes, None);
        } else if bytes
            > TUNING.snapshots.tolerated_growth.0 * self.bytes_without
                + TUNING.snapshots.tolerated_growth.1
        {
            self.freeze.get_or_insert((bytes, self.age));
        }
    }

    /// Call after a batch of this many events that may be undone.
    #[inline]
    pub fn note_batch(&mut self, events: usize) {
        self.copies_to_time = 0;
        if !self.is_on() {
            return;
        }
        self.at_stake.1 += events;
        if self.at_stake.1 as f64 >= TUNING.snapshots.memory {
            // Snapshots slow down every LP a little, so expensive states that are rare are better copied.
            let (nanos, events) = std::mem::take(&mut self.at_stake);
            self.is_worthwhile = nanos as f64 >= TUNING.snapshots.bookkeeping * events as f64;
        }
        self.events += events as f64;
        if self.events > TUNING.snapshots.memory {
            (self.events, self.restores) = (self.events / 2.0, self.restores / 2.0);
        }
    }

    /// Handlers have spent this long on replaying processes and copying shared values.
    #[inline]
    pub fn note_overhead(&mut self, nanos: u64) {
        // Under an interleaving the real clock must decide nothing.
        self.restore_nanos += if self.is_measured() { nanos } else { 0 };
    }

    /// A state has been rebuilt: it was copied, and then this many events were run again.
    pub fn note_restore(&mut self, copy_nanos: u64, events: u64, coasting_nanos: u64) {
        if !self.snapshots.are_timed() {
            return;
        }
        let (copy_nanos, coasting_nanos) = match self.snapshots {
            Snapshots::Simulated { copy, event } => (copy, events * event),
            _ => (copy_nanos, coasting_nanos),
        };
        self.restore_nanos += copy_nanos + coasting_nanos;
        self.restores += 1.0;
        self.coasted += events as f64;
        self.coasting_nanos += coasting_nanos as f64;
        if self.coasted > TUNING.snapshots.memory {
            (self.coasted, self.coasting_nanos) = (self.coasted / 2.0, self.coasting_nanos / 2.0);
        }
    }

    /// How many events should follow a snapshot that took this long. `None` if saving at every event
    /// is cheaper.
    fn interval_for(&self, copy_nanos: u64) -> Option<u32> {
        let (copy, handler) = (copy_nanos as f64, (self.coasting_nanos / self.coasted).max(1.0));
        let share = (self.restores / self.events).max(1.0 / TUNING.snapshots.memory);
        let interval = (copy / (share * handler / 2.0 + self.crowding))
            .sqrt()
            .clamp(1.0, TUNING.snapshots.longest_interval);
        let cost = copy / interval
            + share * (copy + interval * handler / 2.0)
            + TUNING.snapshots.bookkeeping;
        (cost < copy).then_some(interval as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After 20,000 events, of which one in `gap` caused a rollback.
    fn experienced(gap: u32, handler_nanos: u64) -> Saving {
        let mut saving = Saving {
            snapshots: Snapshots::Measured,
            is_worthwhile: true,
            ..Saving::new(100, false)
        };
        for _ in 0..20_000 / gap {
            saving.note_batch(gap as usize);
            saving.note_restore(0, 50, 50 * handler_nanos);
        }
        saving
    }

    #[test]
    fn the_interval_is_the_one_that_theory_finds_cheapest() {
        // √(14,000 / (0.01 × 280 / 2 + 0.3)) = 90.7.
        assert!((89..=92).contains(&experienced(100, 280).interval_for(14_000).unwrap()));
    }

    #[test]
    fn an_expensive_state_that_seldom_has_an_event_is_no_reason_for_snapshots() {
        for (gap, is_worthwhile) in [(10, true), (1000, false)] {
            let mut saving = experienced(100, 280);
            for _ in 0..100_000 / gap {
                saving.note_expensive_copy(2000);
                saving.note_batch(gap);
            }
            assert_eq!(saving.is_worthwhile, is_worthwhile);
        }
    }

    #[test]
    fn cheap_copies_slow_handlers_and_constant_rollbacks_each_rule_snapshots_out() {
        assert_eq!(experienced(100, 280).interval_for(25), None);
        assert_eq!(experienced(100, 10_000_000).interval_for(14_000), None);
        assert_eq!(experienced(1, 280).interval_for(14_000), None);
    }
}
