//! How far workers may run ahead of the slowest, and out of order among their own LPs.
//!
//! A longer lead saves waiting and steps, and costs undoing. Most events commit a second where the two
//! losses balance, so that is what the lead is steered to. It is counted in events, so it means the
//! same at every time scale.
//!
//! Within the observed lookahead, neither a lead nor disorder costs anything. So a bucket may be half that wide, which
//! makes runs long, and the window takes the rest. If that guess brings rollbacks, such buckets may hold fewer events.

use super::work::Work;
use crate::calendar::Sizing;
use crate::event::Key;
use crate::tuning::{Controller, TUNING};

/// A time moved by `span`, and no earlier than 0.
#[inline]
pub(crate) fn later_by(time: u64, span: f64) -> u64 {
    (Key::first_at(time).seconds() + span).max(0.0).to_bits()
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
    /// The most that the lead may ever be, and the most that there is room for in this run.
    ceiling: f64,
    max_lead: f64,
    workers: usize,
    /// How many LPs a worker has, on average.
    lps: f64,
    /// What undoing an ordinary event takes, besides running it again.
    pub undo_nanos: u64,
    /// False in experiments on unbounded optimism.
    pub has_window: bool,
    /// The totals when the lead was last reviewed.
    reviewed: Work,
    /// How many times smaller than usual buckets are, because rollbacks are expensive.
    caution: f64,
    /// The least delay between two LPs, as observed or declared.
    lookahead: f64,
    /// How many events a bucket may hold on the strength of that, the most that it ever may, and the most that there is room for.
    span_len: f64,
    span_ceiling: f64,
    max_span_len: f64,
    /// How many events of the slowest worker's that lookahead lets the others lead by.
    safe_lead: f64,
    /// How many that worker has in a unit of time, and in a bucket.
    density: f64,
    occupancy: f64,
}

impl Throttle {
    pub fn new(lp_count: usize, workers: usize) -> Self {
        let lps = (lp_count / workers) as f64;
        let ceiling = (lps / 10.0).clamp(TUNING.window.max_lead, TUNING.window.max_lead_of_all);
        let span_ceiling = (TUNING.window.span_per_lp * lps)
            .clamp(TUNING.window.span_lens.1, TUNING.window.span_lens.2);
        Self {
            lead: (2.0 * lps).clamp(TUNING.window.min_lead, ceiling),
            ceiling,
            max_lead: ceiling,
            workers,
            lps,
            undo_nanos: TUNING.window.undo_nanos,
            has_window: true,
            reviewed: Work::default(),
            caution: 1.0,
            lookahead: 0.0,
            span_len: span_ceiling / 2.0,
            span_ceiling,
            max_span_len: span_ceiling,
            safe_lead: 0.0,
            density: 0.0,
            occupancy: 0.0,
        }
    }

    /// For a model with shared variables. A retraction undoes its readers, whose writes are retracted in
    /// turn, and beyond some lead that spreads to everything. So the lead starts from below.
    pub fn starting_short(self) -> Self {
        self.with_lead((self.lead / 8.0).min(TUNING.window.thrifty_lead))
    }

    /// The lead grows beyond one machine's limit only while waiting costs more than undoing does.
    pub fn in_cluster(self) -> Self {
        Self { ceiling: TUNING.window.max_lead_in_cluster, ..self }
    }

    /// The part of the lead that the lengths of steps and rounds go by. The rest is there to outlast them.
    #[inline]
    fn near_lead(&self) -> usize {
        self.lead.min(TUNING.window.max_lead_of_all) as usize
    }

    pub fn with_lead(self, lead: f64) -> Self {
        Self { lead: lead.max(TUNING.window.min_lead), ..self }
    }

    /// The same lead, for a run whose totals start from zero and in which a worker has room for
    /// about this many uncommitted events.
    pub fn restarted(self, room: u64) -> Self {
        // GVT trails the slowest worker by about as much again, and a bucket commits only as a whole.
        let max_lead = (room as f64 / 4.0).clamp(TUNING.window.min_lead, self.ceiling);
        let (lead, max_span_len) = (self.lead.min(max_lead), self.span_ceiling);
        Self { lead, max_lead, max_span_len, reviewed: Work::default(), ..self }
            .with_spans_for(room)
    }

    /// Keeps buckets that are widened on the strength of the lookahead within room for this many events.
    pub fn with_spans_for(self, room: u64) -> Self {
        let max_span_len = (room as f64 / 8.0).clamp(TUNING.window.span_lens.0, self.max_span_len);
        Self { max_span_len, span_len: self.span_len.min(max_span_len), ..self }
    }

    /// Reviews the lead, given the run's totals over all the workers and the lookahead that they see.
    pub fn steer(&mut self, totals: Work, lookahead: f64) {
        self.lookahead = lookahead;
        let new = totals.since(self.reviewed);
        let sample = (4.0 * self.lead).max(1024.0) * self.workers as f64;
        if (new.executed as f64) < sample
            && (new.rolled_back as f64) < sample * TUNING.window.too_wasteful
        {
            return;
        }
        self.reviewed = totals;
        let share_of_time = |nanos: u64| nanos as f64 / new.busy_nanos.max(1) as f64;
        let (undoing, idle) = (share_of_time(new.undo_nanos), share_of_time(new.idle_nanos));
        let undone = new.rolled_back as f64 / new.executed.max(1) as f64;
        let in_bucket = (new.undone_in_bucket as f64 / new.rolled_back.max(1) as f64).min(1.0);

        let disorder = (undone + undoing) * in_bucket;
        if disorder > TUNING.window.too_wasteful && Controller::Caution.is_on() {
            // The best size for a bucket goes as one over the root of what a rollback costs.
            let cost = new.undo_nanos as f64 / new.rollbacks.max(1) as f64;
            let most = if undone * in_bucket > TUNING.window.too_wasteful {
                512.0
            } else {
                (1.0 + cost / TUNING.window.cheap_rollback_nanos).sqrt()
            };
            self.caution = (self.caution * 1.5).min(most);
        } else if disorder < TUNING.window.too_cautious {
            self.caution = (self.caution * 0.95).max(1.0);
        }
        // Expensive rollbacks count twice, as they bring more snapshots too.
        let waste = undone + share_of_time(new.rolled_back * self.undo_nanos) + 2.0 * undoing;
        let is_to_blame = self.safe_lead > self.lead || disorder > TUNING.window.too_wasteful;
        if waste > TUNING.window.too_wasteful && is_to_blame {
            self.span_len = (self.span_len / 2.0).max(TUNING.window.span_lens.0);
        } else if waste < TUNING.window.too_cautious || !is_to_blame {
            let growth = if self.safe_lead > self.lead { 1.25 } else { 1.05 };
            self.span_len = (self.span_len * growth).min(self.max_span_len);
        }
        if !Controller::Window.is_on() {
            return;
        }
        let loss = idle + share_of_time(new.steps * TUNING.window.step_nanos);
        let wanted = (TUNING.window.free_waste + TUNING.window.undoing_per_loss * loss)
            .min(TUNING.window.max_waste);
        // Smaller buckets see to their part, unless it is so large that they must have failed to.
        let error =
            wanted / (waste - (waste * in_bucket).min(2.0 * TUNING.window.too_wasteful)).max(0.001);
        let least = if undone < TUNING.window.too_wasteful {
            TUNING.window.thrifty_lead
        } else {
            TUNING.window.min_lead
        };
        self.lead = (self.lead * error.powf(TUNING.window.gain).clamp(0.5, 1.5))
            .max(least.min(self.lead))
            .min(self.max_lead);
    }

    /// The lead as a time, where the slowest worker's buckets have this width and about `occupancy` events.
    pub fn window(&mut self, width: f64, occupancy: usize) -> f64 {
        if !self.has_window {
            return f64::INFINITY;
        }
        let occupancy = occupancy as f64;
        let most = TUNING.window.max_safe_buckets * (self.span_len / occupancy).min(1.0);
        let safe_buckets = (self.free_span() / width - 1.0).max(0.0).min(most);
        (self.safe_lead, self.density) = (safe_buckets * occupancy, occupancy / width);
        self.occupancy = occupancy;
        width * (self.lead / occupancy).max(0.5).max(safe_buckets)
    }

    /// Whether a worker has enough events within this lookahead for rounds to keep showing that they are certain.
    pub fn can_certify(&self, lookahead: f64) -> bool {
        self.density * lookahead >= TUNING.window.min_certain_events
    }

    /// Whether buckets hold more events than a worker has LPs.
    pub fn has_busy_lps(&self) -> bool {
        self.occupancy > self.lps
    }

    pub fn lookahead(&self) -> f64 {
        self.lookahead
    }

    /// How far apart LPs can be at no cost.
    fn free_span(&self) -> f64 {
        if Controller::Spans.is_on() { self.lookahead } else { 0.0 }
    }

    /// What buckets should be like on a worker with this many LPs. With `is_saving_nothing`, its states may be large, and it runs only certain events.
    pub fn sizing(&self, lps: usize, is_saving_nothing: bool) -> Sizing {
        let if_certain =
            if is_saving_nothing { TUNING.window.certain_span_per_lp * lps } else { 0 };
        Sizing {
            target: self.bucket_target(lps),
            free_width: self.free_span() / 2.0,
            lens: (TUNING.window.min_run * lps, if_certain.max(self.span_len as usize)),
        }
    }

    /// How many events a bucket should hold on a worker with this many LPs.
    pub fn bucket_target(&self, lps: usize) -> usize {
        self.tolerable_bucket(lps).max(TUNING.window.bucket_lens.0).min(self.lead as usize / 2)
    }

    /// How many events can run out of order at little cost.
    #[inline]
    fn tolerable_bucket(&self, lps: usize) -> usize {
        let len = (lps / TUNING.window.lps_per_event.0)
            .clamp(TUNING.window.bucket_lens.0, TUNING.window.one_batch)
            .max(lps / TUNING.window.lps_per_event.1);
        (len.min(TUNING.window.bucket_lens.1) as f64 / self.caution) as usize
    }

    /// So few events seldom have two at one of this many LPs, and a rollback can sort those out.
    #[inline]
    pub fn max_unsorted(&self, lps: usize) -> usize {
        if self.caution > 1.0 { 0 } else { lps / 10 }
    }

    /// How many events a worker runs between looks at its mail.
    #[inline]
    pub fn quantum(&self) -> usize {
        let lead = self.near_lead();
        // Past a few hundred events, longer steps save little and only delay the mail.
        (lead / 4).min(192 + lead / 16).max(8)
    }

    /// The part of the window that a step may cover.
    #[inline]
    pub fn share_of_quantum(&self) -> f64 {
        self.quantum() as f64 / self.lead
    }

    /// How many windows the workers may move on until the next conclusion, some three reports later.
    pub fn slack(&self) -> f64 {
        1.0 + 3.0 * self.report_interval() as f64 / self.lead
    }

    /// How many events a busy worker runs between reports.
    #[inline]
    pub fn report_interval(&self) -> usize {
        // Closing a round takes time for each worker, so more workers have rarer rounds. But a short
        // lead means that much goes wrong, which only a round can put a stop to.
        let lead = self.near_lead();
        let max_leads = (lead / 16).max(self.workers / 2).min(16);
        (lead / 4).max((256 * self.workers).min(2048).min(max_leads * lead))
    }

    /// Whether so many uncommitted events are far more than the window accounts for, so that GVT must be
    /// well behind.
    pub fn outruns_gvt(&self, uncommitted: usize) -> bool {
        uncommitted > 512 + 4 * self.lead.max(self.safe_lead) as usize
    }

    /// The most uncommitted events on a worker. It holds back runs of ties, where a window cannot.
    #[inline]
    pub fn max_records(&self) -> usize {
        if self.has_window {
            (8 * self.lead.max(self.safe_lead) as usize).max(1024).max(6 * self.report_interval())
        } else {
            usize::MAX
        }
    }

    /// The same amid ties, where writes to shared variables come late. One such write can undo a
    /// worker's whole run of ties, which not even the narrowest window prevents.
    #[inline]
    pub fn max_contended(&self) -> usize {
        let has_failed = self.has_window && self.lead <= TUNING.window.ordered_lead;
        if has_failed { 2 * self.lead as usize } else { usize::MAX }
    }

    /// A handler that sends more than this waits until its event is certain.
    pub fn max_sends(&self) -> usize {
        ((TUNING.window.max_sends / self.caution) as usize).max(TUNING.window.fewest_sends)
    }

    /// Whether a worker with this many LPs should run its events in strict order.
    pub fn wants_order(&self, lps: usize) -> bool {
        let is_disorder_expensive = self.lead <= TUNING.window.ordered_lead
            || self.caution > 1.0 && self.tolerable_bucket(lps) < TUNING.window.min_bucket;
        is_disorder_expensive
            && self.safe_lead < TUNING.window.min_lead
            && Controller::StrictOrder.is_on()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LPS: usize = 512;

    /// Two workers after this many reviews, in each of which they did the same `work` in 100,000 events and 5 ms.
    fn steered(reviews: usize, lookahead: f64, work: Work) -> Throttle {
        let (mut throttle, mut totals) = (Throttle::new(2 * LPS, 2), Work::default());
        for _ in 0..reviews {
            totals = totals.plus(Work { executed: 100_000, busy_nanos: 5_000_000, ..work });
            throttle.steer(totals, lookahead);
        }
        throttle
    }

    #[test]
    fn the_lead_grows_while_workers_wait_and_shrinks_while_they_undo() {
        let first = steered(0, 0.0, Work::default()).lead;
        let waiting = steered(9, 0.0, Work { idle_nanos: 2_000_000, ..Work::default() });
        assert!(first < waiting.lead && waiting.lead == TUNING.window.max_lead);
        let undoing = steered(30, 0.0, Work { rolled_back: 40_000, ..Work::default() });
        assert_eq!(undoing.lead, TUNING.window.min_lead);
        assert!(undoing.wants_order(LPS) && !waiting.wants_order(LPS));
    }

    #[test]
    fn disorder_inside_buckets_shrinks_them_and_fan_outs_and_leaves_the_lead() {
        let disorder = Work { rolled_back: 7000, undone_in_bucket: 7000, ..Work::default() };
        let (calm, wary) = (
            steered(3, 0.0, Work::default()),
            steered(3, 0.0, Work { idle_nanos: 2_000_000, ..disorder }),
        );
        assert!(3 * wary.bucket_target(LPS) < calm.bucket_target(LPS));
        assert!(wary.max_sends() < calm.max_sends() && wary.max_unsorted(LPS) == 0);
        assert_eq!(wary.lead, calm.lead);
    }

    #[test]
    fn a_bucket_takes_half_the_lookahead_and_the_window_the_rest() {
        let mut throttle = steered(1, 8.0, Work::default()).with_lead(16.0);
        assert_eq!(
            (throttle.sizing(LPS, false).free_width, throttle.window(2.0, 1000)),
            (4.0, 6.0)
        );
        let (fewest, most) = throttle.sizing(100_000, true).lens;
        assert!(fewest < most, "however many LPs there are, certain events make runs");
        assert_eq!(steered(1, 0.0, Work::default()).with_lead(16.0).window(2.0, 1000), 1.0);
    }
}
