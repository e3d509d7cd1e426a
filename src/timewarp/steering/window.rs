//! How far workers may run ahead of the slowest, steered by how much work is rolled back.
//!
//! The lead is counted in events, so it means the same at every time scale.

const LEAST_LEAD: f64 = 16.0;
const MOST_LEAD: f64 = 4096.0;
/// At or below this lead, even the disorder inside one bucket costs too much.
const ORDERED_LEAD: f64 = 32.0;
/// Shares of executed events that were rolled back.
const TOO_WASTEFUL: f64 = 0.06;
const TOO_CAUTIOUS: f64 = 0.03;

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
    executed: u64,
    rolled_back: u64,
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
            executed: 0,
            rolled_back: 0,
        }
    }

    /// The same lead, for a run whose totals start from zero and in which a worker has room for
    /// about this many uncommitted events.
    pub fn restarted(self, room: u64) -> Self {
        // GVT trails the slowest worker by about as much again, and a bucket commits only as a whole.
        let most_lead = (room as f64 / 4.0).clamp(LEAST_LEAD, MOST_LEAD);
        Self { most_lead, ..Self::with_lead(self.lead.min(most_lead)) }
    }

    /// Reviews the lead, given the run's totals over all `workers`.
    pub fn steer(&mut self, executed: u64, rolled_back: u64, workers: usize) {
        let (new_executed, new_waste) =
            ((executed - self.executed) as f64, (rolled_back - self.rolled_back) as f64);
        let sample = (4.0 * self.lead).max(1024.0) * workers as f64;
        if new_executed < sample && new_waste < sample * TOO_WASTEFUL {
            return;
        }
        (self.executed, self.rolled_back) = (executed, rolled_back);
        let factor = match new_waste / new_executed.max(1.0) {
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
        (lps / 4).clamp(16, 2048).min(self.lead as usize / 2)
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

    pub fn wants_order(&self) -> bool {
        self.lead <= ORDERED_LEAD
    }
}
