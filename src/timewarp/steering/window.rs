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
use crate::model::Key;

const LEAST_LEAD: f64 = 16.0;
/// A longer lead costs memory and gains nothing, unless many LPs make a worker's buckets large.
const MOST_LEAD: f64 = 2048.0;
const MOST_LEAD_OF_ALL: f64 = 4096.0;
/// In a cluster the lead must also cover a round among the ranks, which on a slow network takes milliseconds.
const MOST_LEAD_ACROSS_RANKS: f64 = 131_072.0;
/// Below this lead, steps cost more than a narrower window saves on rollbacks that are dear and few.
const THRIFTY_LEAD: f64 = 64.0;
/// At or below this lead, even the disorder inside one bucket costs too much.
const ORDERED_LEAD: f64 = 32.0;
/// Shares of the time that go to disorder inside buckets.
const TOO_WASTEFUL: f64 = 0.06;
const TOO_CAUTIOUS: f64 = 0.015;
/// Undoing grows as about the square of the lead, so it may take half the time that is lost for want of
/// one, and a share that is too small to matter. It never pays beyond the last of these.
const UNDOING_PER_LOSS: f64 = 0.5;
const FREE_WASTE: f64 = 0.01;
const MOST_WASTE: f64 = 0.3;
/// A review moves the lead by this power of its error: short of the square root, so as not to overshoot.
const GAIN: f64 = 0.35;

/// What a step takes, with its mail, beyond its events.
const STEP_NANOS: u64 = 400;
/// What undoing an ordinary event takes on real cores, besides running it again.
const UNDO_NANOS: u64 = 100;
/// What the full size of a bucket allows for a rollback.
const CHEAP_ROLLBACK_NANOS: f64 = 400.0;
/// A bucket of about this many events fits in one batch, which is the quickest way to run it.
const ONE_BATCH: usize = 128;
/// Where buckets would have to be smaller than this, strict order is cheaper.
const LEAST_BUCKET: usize = 6;

/// How many events a bucket may hold on the strength of the lookahead: after any number of rollbacks, and the bounds on
/// the most. More than this many for each LP only fill the cache.
const SPAN_LENS: (f64, f64, f64) = (4.0, 4096.0, 16_384.0);
const SPAN_PER_LP: f64 = 12.0;
/// Unless it has this many for each LP, lone events are cheaper than runs.
const MIN_RUN: usize = 2;
/// Such a bucket is over a quarter of the lookahead, unless it has to be cut to that count. So the rest is at most
/// this many buckets.
const MAX_SAFE_BUCKETS: f64 = 3.0;

/// With fewer events than this within a lookahead, waiting for each round takes longer than any snapshots.
const MIN_CERTAIN_EVENTS: f64 = 128.0;

/// The most sends of a batch that may yet be undone, at the least caution and at the greatest.
const MOST_SENDS: f64 = 4096.0;
const FEWEST_SENDS: usize = 512;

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
    most_lead: f64,
    workers: usize,
    /// How many LPs a worker has, on average.
    lps: f64,
    /// What undoing an ordinary event takes, besides running it again.
    pub undo_nanos: u64,
    /// False in experiments on unbounded optimism.
    pub has_window: bool,
    /// The totals when the lead was last reviewed.
    reviewed: Work,
    /// How many times smaller than usual buckets are, because rollbacks are dear.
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
        let ceiling = (lps / 10.0).clamp(MOST_LEAD, MOST_LEAD_OF_ALL);
        let span_ceiling = (SPAN_PER_LP * lps).clamp(SPAN_LENS.1, SPAN_LENS.2);
        Self {
            lead: (2.0 * lps).clamp(LEAST_LEAD, ceiling),
            ceiling,
            most_lead: ceiling,
            workers,
            lps,
            undo_nanos: UNDO_NANOS,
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
        self.with_lead((self.lead / 8.0).min(THRIFTY_LEAD))
    }

    /// The lead grows beyond one machine's limit only while waiting costs more than undoing does.
    pub fn across_ranks(self) -> Self {
        Self { ceiling: MOST_LEAD_ACROSS_RANKS, ..self }
    }

    /// The part of the lead that the lengths of steps and rounds go by. The rest is there to outlast them.
    #[inline]
    fn near_lead(&self) -> usize {
        self.lead.min(MOST_LEAD_OF_ALL) as usize
    }

    pub fn with_lead(self, lead: f64) -> Self {
        Self { lead: lead.max(LEAST_LEAD), ..self }
    }

    /// The same lead, for a run whose totals start from zero and in which a worker has room for
    /// about this many uncommitted events.
    pub fn restarted(self, room: u64) -> Self {
        // GVT trails the slowest worker by about as much again, and a bucket commits only as a whole.
        let most_lead = (room as f64 / 4.0).clamp(LEAST_LEAD, self.ceiling);
        let (lead, max_span_len) = (self.lead.min(most_lead), self.span_ceiling);
        Self { lead, most_lead, max_span_len, reviewed: Work::default(), ..self }
            .with_spans_for(room)
    }

    /// Keeps buckets that are widened on the strength of the lookahead within room for this many events.
    pub fn with_spans_for(self, room: u64) -> Self {
        let max_span_len = (room as f64 / 8.0).clamp(SPAN_LENS.0, self.max_span_len);
        Self { max_span_len, span_len: self.span_len.min(max_span_len), ..self }
    }

    /// Reviews the lead, given the run's totals over all the workers and the lookahead that they see.
    pub fn steer(&mut self, totals: Work, lookahead: f64) {
        self.lookahead = lookahead;
        let new = totals.since(self.reviewed);
        let sample = (4.0 * self.lead).max(1024.0) * self.workers as f64;
        if (new.executed as f64) < sample && (new.rolled_back as f64) < sample * TOO_WASTEFUL {
            return;
        }
        self.reviewed = totals;
        let share_of_time = |nanos: u64| nanos as f64 / new.busy_nanos.max(1) as f64;
        let (undoing, idle) = (share_of_time(new.undo_nanos), share_of_time(new.idle_nanos));
        let undone = new.rolled_back as f64 / new.executed.max(1) as f64;
        let in_bucket = (new.undone_in_bucket as f64 / new.rolled_back.max(1) as f64).min(1.0);

        let disorder = (undone + undoing) * in_bucket;
        if disorder > TOO_WASTEFUL {
            // The best size for a bucket goes as one over the root of what a rollback costs.
            let cost = new.undo_nanos as f64 / new.rollbacks.max(1) as f64;
            let most = if undone * in_bucket > TOO_WASTEFUL {
                512.0
            } else {
                (1.0 + cost / CHEAP_ROLLBACK_NANOS).sqrt()
            };
            self.caution = (self.caution * 1.5).min(most);
        } else if disorder < TOO_CAUTIOUS {
            self.caution = (self.caution * 0.95).max(1.0);
        }
        // Dear rollbacks count twice, as they bring more snapshots too.
        let waste = undone + share_of_time(new.rolled_back * self.undo_nanos) + 2.0 * undoing;
        let is_to_blame = self.safe_lead > self.lead || disorder > TOO_WASTEFUL;
        if waste > TOO_WASTEFUL && is_to_blame {
            self.span_len = (self.span_len / 2.0).max(SPAN_LENS.0);
        } else if waste < TOO_CAUTIOUS || !is_to_blame {
            let growth = if self.safe_lead > self.lead { 1.25 } else { 1.05 };
            self.span_len = (self.span_len * growth).min(self.max_span_len);
        }
        let loss = idle + share_of_time(new.steps * STEP_NANOS);
        let wanted = (FREE_WASTE + UNDOING_PER_LOSS * loss).min(MOST_WASTE);
        // Smaller buckets see to their part, unless it is so large that they must have failed to.
        let error = wanted / (waste - (waste * in_bucket).min(2.0 * TOO_WASTEFUL)).max(0.001);
        let least = if undone < TOO_WASTEFUL { THRIFTY_LEAD } else { LEAST_LEAD };
        self.lead = (self.lead * error.powf(GAIN).clamp(0.5, 1.5))
            .max(least.min(self.lead))
            .min(self.most_lead);
    }

    /// The lead as a time, where the slowest worker's buckets have this width and about `occupancy` events.
    pub fn window(&mut self, width: f64, occupancy: usize) -> f64 {
        if !self.has_window {
            return f64::INFINITY;
        }
        let occupancy = occupancy as f64;
        let most = MAX_SAFE_BUCKETS * (self.span_len / occupancy).min(1.0);
        let safe_buckets = (self.lookahead / width - 1.0).max(0.0).min(most);
        (self.safe_lead, self.density) = (safe_buckets * occupancy, occupancy / width);
        self.occupancy = occupancy;
        width * (self.lead / occupancy).max(0.5).max(safe_buckets)
    }

    /// Whether a worker has enough events within this lookahead for rounds to keep showing that they are certain.
    pub fn can_certify(&self, lookahead: f64) -> bool {
        self.density * lookahead >= MIN_CERTAIN_EVENTS
    }

    /// Whether buckets hold more events than a worker has LPs.
    pub fn has_busy_lps(&self) -> bool {
        self.occupancy > self.lps
    }

    pub fn lookahead(&self) -> f64 {
        self.lookahead
    }

    /// What buckets should be like on a worker with this many LPs.
    pub fn sizing(&self, lps: usize) -> Sizing {
        Sizing {
            target: self.bucket_target(lps),
            free_width: self.lookahead / 2.0,
            lens: (MIN_RUN * lps, self.span_len as usize),
        }
    }

    /// How many events a bucket should hold on a worker with this many LPs.
    pub fn bucket_target(&self, lps: usize) -> usize {
        self.tolerable_bucket(lps).max(16).min(self.lead as usize / 2)
    }

    /// How many events can run out of order at little cost.
    #[inline]
    fn tolerable_bucket(&self, lps: usize) -> usize {
        ((lps / 4).clamp(16, ONE_BATCH).max(lps / 20).min(2048) as f64 / self.caution) as usize
    }

    /// So few events seldom have two at one of this many LPs, and a rollback can sort those out.
    #[inline]
    pub fn most_unsorted(&self, lps: usize) -> usize {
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

    /// How many windows the workers may move on until the next verdict, some three reports later.
    pub fn slack(&self) -> f64 {
        1.0 + 3.0 * self.report_interval() as f64 / self.lead
    }

    /// How many events a busy worker runs between reports.
    #[inline]
    pub fn report_interval(&self) -> usize {
        // Closing a round takes time for each worker, so more workers have rarer rounds. But a short
        // lead means that much goes wrong, which only a round can put a stop to.
        let lead = self.near_lead();
        let most_leads = (lead / 16).max(self.workers / 2).min(16);
        (lead / 4).max((256 * self.workers).min(2048).min(most_leads * lead))
    }

    /// Whether so many uncommitted events are far more than the window accounts for, so that GVT must be
    /// well behind.
    pub fn outruns_gvt(&self, uncommitted: usize) -> bool {
        uncommitted > 512 + 4 * self.lead.max(self.safe_lead) as usize
    }

    /// The most uncommitted events on a worker. It holds back runs of ties, where a window cannot.
    #[inline]
    pub fn most_records(&self) -> usize {
        if self.has_window {
            (8 * self.lead.max(self.safe_lead) as usize).max(1024).max(6 * self.report_interval())
        } else {
            usize::MAX
        }
    }

    /// The same amid ties, where writes to shared variables come late. One such write can undo a
    /// worker's whole run of ties, which not even the narrowest window prevents.
    #[inline]
    pub fn most_contended(&self) -> usize {
        let has_failed = self.has_window && self.lead <= ORDERED_LEAD;
        if has_failed { 2 * self.lead as usize } else { usize::MAX }
    }

    /// A handler that sends more than this waits until its event is certain.
    pub fn most_sends(&self) -> usize {
        ((MOST_SENDS / self.caution) as usize).max(FEWEST_SENDS)
    }

    /// Whether a worker with this many LPs should run its events in strict order.
    pub fn wants_order(&self, lps: usize) -> bool {
        let is_disorder_dear = self.lead <= ORDERED_LEAD
            || self.caution > 1.0 && self.tolerable_bucket(lps) < LEAST_BUCKET;
        is_disorder_dear && self.safe_lead < LEAST_LEAD
    }
}
