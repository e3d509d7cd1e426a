//! How far workers may run ahead of the slowest, and out of order among their own LPs. Both are
//! steered by the time that undoing takes.
//!
//! The lead is counted in events, so it means the same at every time scale.

use super::saving::Saving;
use crate::Counts;

const LEAST_LEAD: f64 = 16.0;
const MOST_LEAD: f64 = 4096.0;
/// At or below this lead, even the disorder inside one bucket costs too much.
const ORDERED_LEAD: f64 = 32.0;
/// Below this lead, rounds cost more than a narrower window saves on dear rollbacks.
const THRIFTY_LEAD: f64 = 64.0;
/// Shares of the time for events that went to undone ones and their undoing.
const TOO_WASTEFUL: f64 = 0.06;
const TOO_CAUTIOUS: f64 = 0.03;

/// What undoing takes for each anti-message, beyond the one of a typical event.
const ANTI_MESSAGE_NANOS: u64 = 60;
/// What the full size of a bucket allows for a rollback.
const CHEAP_ROLLBACK_NANOS: f64 = 400.0;
/// Where buckets would have to be smaller than this, strict order is cheaper.
const LEAST_BUCKET: usize = 6;

/// The most sends of a batch that may yet be undone, at the least caution and at the greatest.
const MOST_SENDS: f64 = 4096.0;
const FEWEST_SENDS: usize = 512;

/// What workers have done in a run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub executed: u64,
    pub rolled_back: u64,
    pub rollbacks: u64,
    /// Those that a smaller bucket, rather than a narrower window, would have spared.
    pub bucket_rollbacks: u64,
    /// The time for undoing that no count of events shows.
    pub undo_nanos: u64,
    /// The time for taking snapshots.
    pub saving_nanos: u64,
    pub busy_nanos: u64,
    pub idle_nanos: u64,
}

impl Work {
    pub fn counted(counts: &Counts, saving: &Saving) -> Self {
        let extra_antis = counts.anti_messages.saturating_sub(counts.rolled_back_events);
        Self {
            executed: counts.executed_events,
            rolled_back: counts.rolled_back_events,
            rollbacks: counts.rollbacks,
            undo_nanos: saving.restore_nanos + extra_antis * ANTI_MESSAGE_NANOS,
            saving_nanos: saving.snapshot_nanos,
            ..Self::default()
        }
    }

    #[inline]
    fn combine(self, other: Self, with: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            executed: with(self.executed, other.executed),
            rolled_back: with(self.rolled_back, other.rolled_back),
            rollbacks: with(self.rollbacks, other.rollbacks),
            bucket_rollbacks: with(self.bucket_rollbacks, other.bucket_rollbacks),
            undo_nanos: with(self.undo_nanos, other.undo_nanos),
            saving_nanos: with(self.saving_nanos, other.saving_nanos),
            busy_nanos: with(self.busy_nanos, other.busy_nanos),
            idle_nanos: with(self.idle_nanos, other.idle_nanos),
        }
    }

    #[inline]
    pub fn plus(self, other: Self) -> Self {
        self.combine(other, u64::wrapping_add)
    }
}

/// How far a worker may open its buckets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Horizon {
    /// A bucket that starts after this time stays shut.
    pub reach: u64,
    /// Events from this time on stay behind when their bucket opens.
    pub cut: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Throttle {
    lead: f64,
    most_lead: f64,
    /// False in experiments on unbounded optimism.
    pub has_window: bool,
    /// The totals when the lead was last reviewed.
    reviewed: Work,
    /// How many times smaller than usual buckets are, because rollbacks are dear.
    caution: f64,
}

impl Throttle {
    pub fn new(lps_per_worker: usize) -> Self {
        Self::with_lead(2.0 * lps_per_worker as f64)
    }

    pub fn with_lead(lead: f64) -> Self {
        Self {
            lead: lead.clamp(LEAST_LEAD, MOST_LEAD),
            most_lead: MOST_LEAD,
            has_window: true,
            reviewed: Work::default(),
            caution: 1.0,
        }
    }

    /// The same lead, for a run whose totals start from zero and in which a worker has room for
    /// about this many uncommitted events.
    pub fn restarted(self, room: u64) -> Self {
        // GVT trails the slowest worker by about as much again, and a bucket commits only as a whole.
        let most_lead = (room as f64 / 4.0).clamp(LEAST_LEAD, MOST_LEAD);
        Self { most_lead, caution: self.caution, ..Self::with_lead(self.lead.min(most_lead)) }
    }

    /// Reviews the lead, given the run's totals over all `workers`.
    pub fn steer(&mut self, totals: Work, workers: usize) {
        let new = totals.combine(self.reviewed, u64::saturating_sub);
        let sample = (4.0 * self.lead).max(1024.0) * workers as f64;
        if (new.executed as f64) < sample && (new.rolled_back as f64) < sample * TOO_WASTEFUL {
            return;
        }
        self.reviewed = totals;
        let share_of_time = |nanos: u64| nanos as f64 / new.busy_nanos.max(1) as f64;
        let undoing = share_of_time(new.undo_nanos);
        let disorder = undoing * new.bucket_rollbacks as f64 / new.rollbacks.max(1) as f64;
        if disorder > TOO_WASTEFUL {
            // The best size for a bucket goes as one over the root of what a rollback costs.
            let cost = new.undo_nanos as f64 / new.rollbacks.max(1) as f64;
            self.caution = (self.caution * 1.5).min((1.0 + cost / CHEAP_ROLLBACK_NANOS).sqrt());
        } else if disorder < TOO_CAUTIOUS / 2.0 {
            self.caution = (self.caution * 0.95).max(1.0);
        }
        // Dear rollbacks count twice, as they bring more snapshots too. A narrower window adds to
        // waiting, though only to the part of it that is not due to stalls.
        let excess = undoing - disorder - share_of_time(new.idle_nanos) / 3.0;
        let undone = new.rolled_back as f64 / new.executed.max(1) as f64;
        let waste = undone + if self.lead > THRIFTY_LEAD { 2.0 * excess.max(0.0) } else { 0.0 };
        let factor = match waste {
            waste if waste > 3.0 * TOO_WASTEFUL => 0.5,
            waste if waste > TOO_WASTEFUL => 0.8,
            waste if waste < TOO_CAUTIOUS => 1.1,
            _ => 1.0,
        };
        self.lead = (self.lead * factor).clamp(LEAST_LEAD, self.most_lead);
    }

    /// The lead as a time, where a bucket of this width holds about `occupancy` events.
    pub fn window(&self, width: f64, occupancy: usize) -> f64 {
        if self.has_window {
            width * (self.lead / occupancy as f64).max(0.5)
        } else {
            f64::INFINITY
        }
    }

    /// How many events a bucket should hold on a worker with this many LPs.
    pub fn bucket_target(&self, lps: usize) -> usize {
        self.tolerable_bucket(lps).max(16).min(self.lead as usize / 2)
    }

    /// How many events can run out of order at little cost.
    #[inline]
    fn tolerable_bucket(&self, lps: usize) -> usize {
        ((lps / 4).clamp(16, 2048) as f64 / self.caution) as usize
    }

    /// How many events a worker runs between looks at its mail.
    #[inline]
    pub fn quantum(&self) -> usize {
        (self.lead as usize / 8).max(8)
    }

    /// How many events a busy worker runs between reports.
    #[inline]
    pub fn report_interval(&self) -> usize {
        (self.lead as usize / 4).max(8)
    }

    /// The most uncommitted events on a worker. It holds back runs of ties, where a window cannot.
    #[inline]
    pub fn most_records(&self) -> usize {
        if self.has_window { (8 * self.lead as usize).max(1024) } else { usize::MAX }
    }

    /// A handler that sends more than this waits until its event is certain.
    pub fn most_sends(&self) -> usize {
        ((MOST_SENDS / self.caution) as usize).max(FEWEST_SENDS)
    }

    /// Whether a worker with this many LPs should run its events in strict order.
    pub fn wants_order(&self, lps: usize) -> bool {
        self.lead <= ORDERED_LEAD || self.caution > 1.0 && self.tolerable_bucket(lps) < LEAST_BUCKET
    }
}
