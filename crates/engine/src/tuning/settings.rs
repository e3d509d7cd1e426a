//! Every number that the controllers go by. None can change a result.

use std::time::Duration;

/// Declares a struct for each group, and gives each field its value where it is declared.
macro_rules! settings {
    ($($(#[$about:meta])* $group:ident: $type:ident {
        $($(#[$doc:meta])* $name:ident: $kind:ty = $value:expr,)+
    })+) => {
        pub(crate) struct Tuning {
            $($(#[$about])* pub $group: $type,)+
        }
        $(pub(crate) struct $type {
            $($(#[$doc])* pub $name: $kind,)+
        })+
        pub(crate) const TUNING: Tuning = Tuning { $($group: $type { $($name: $value,)+ },)+ };
    };
}

settings! {
    /// How far a worker may lead, and how large and how disorderly its buckets are.
    window: Window {
        min_lead: f64 = 16.0,
        /// A longer lead costs memory and gains nothing, unless many LPs make a worker's buckets large.
        max_lead: f64 = 2048.0,
        max_lead_of_all: f64 = 4096.0,
        /// In a cluster the lead must also cover a round among the ranks, which on a slow network takes milliseconds.
        max_lead_in_cluster: f64 = 131_072.0,
        /// Below this lead, steps cost more than a narrower window saves on rollbacks that are expensive and few.
        thrifty_lead: f64 = 64.0,
        /// At or below this lead, even the disorder inside one bucket costs too much.
        ordered_lead: f64 = 32.0,
        /// Shares of the time that go to disorder inside buckets.
        too_wasteful: f64 = 0.06,
        too_cautious: f64 = 0.015,
        /// Undoing grows as about the square of the lead, so it may take half the time that is lost for want of
        /// one, and a share that is too small to matter. It never pays beyond the last of these.
        undoing_per_loss: f64 = 0.5,
        free_waste: f64 = 0.01,
        max_waste: f64 = 0.3,
        /// A review moves the lead by this power of its error: short of the square root, so as not to overshoot.
        gain: f64 = 0.35,
        /// What a step takes, with its mail, beyond its events.
        step_nanos: u64 = 400,
        /// What undoing an ordinary event takes on real cores, besides running it again.
        undo_nanos: u64 = 100,
        /// What the full size of a bucket allows for a rollback.
        cheap_rollback_nanos: f64 = 400.0,
        /// A bucket of about this many events fits in one batch, which is the quickest way to run it.
        one_batch: usize = 128,
        /// A bucket holds one event for every four LPs, so that most are alone at theirs, unless that is more than one batch. It then grows
        /// again from one for every twenty.
        lps_per_event: (usize, usize) = (4, 20),
        bucket_lens: (usize, usize) = (16, 2048),
        /// Where buckets would have to be smaller than this, strict order is cheaper.
        min_bucket: usize = 6,
        /// How many events a bucket may hold on the strength of the lookahead: after any number of rollbacks, and the bounds on
        /// the most. More than this many for each LP only fill the cache.
        span_lens: (f64, f64, f64) = (4.0, 4096.0, 16_384.0),
        span_per_lp: f64 = 12.0,
        /// But where states are large and every event is certain, it is the states that fill it, and longer runs fetch them less often.
        certain_span_per_lp: usize = 32,
        /// Unless it has this many for each LP, lone events are cheaper than runs.
        min_run: usize = 2,
        /// Such a bucket is over a quarter of the lookahead, unless it has to be cut to that count. So the rest is at most
        /// this many buckets.
        max_safe_buckets: f64 = 3.0,
        /// With fewer events than this within a lookahead, waiting for each round takes longer than any snapshots.
        min_certain_events: f64 = 128.0,
        /// The most sends of a batch that may yet be undone, at the least caution and at the greatest.
        max_sends: f64 = 4096.0,
        fewest_sends: usize = 512,
        /// What undoing takes for each anti-message, beyond the one of a typical event.
        anti_message_nanos: u64 = 60,
        max_watched: usize = 6,
    }
    /// When a worker takes itself to be chasing a wrong chain of events.
    brake: Brake {
        /// How many more wasteful steps than others it takes. An ordinary deep rollback can look like a
        /// chase for a while, so it takes many, unless there was a chase within the last `recent` events.
        steps_at_first: u32 = 24,
        steps_again: u32 = 3,
        recent: u64 = 1 << 15,
        /// A first chase must also have undone this many events, as on many workers a false alarm stalls them all.
        undone_at_first: u64 = 2048,
        /// Late writes to shared variables undo whole short steps in the ordinary course. So where there are any, a
        /// later chase must have undone this many events for each worker beyond two.
        undone_again: u64 = 16,
        /// The most that a worker may undo for each event that it keeps, and besides.
        most_undone: (u64, u64) = (15, 1 << 13),
    }
    /// When a state is copied now and then, and not at every write.
    snapshots: Snapshots {
        /// What keeping an event for coasting costs, in nanoseconds.
        bookkeeping: f64 = 20.0,
        /// A quicker copy is no reason to start taking snapshots, and once they are being taken, to take any of that LP.
        expensive_copy: [u64; 2] = [100, 25],
        /// What each byte of events that an LP keeps adds to the cost of its others, by filling caches.
        crowding_per_byte: f64 = 0.003,
        /// A checkpoint interval that is ended for its age costs the worker at most this much an event.
        quiet_cost: u64 = 25,
        longest_interval: f64 = 1024.0,
        min_reach: u64 = 4096,
        longest_reach: u64 = 1 << 16,
        /// How far memory may grow under snapshots, as a multiple and then in bytes, before the heap data of the
        /// events that they keep is taken to be the cause.
        tolerated_growth: (u64, u64) = (3, 32 << 20),
        /// Costs are averaged over about this many events.
        memory: f64 = 50_000.0,
        /// The running time between two looks at whether copies have become expensive. It doubles from the first
        /// of these to the second.
        sample_nanos: (u64, u64) = (250_000, 16_000_000),
        copies_per_sample: u32 = 8,
    }
    /// The sample of messages that shows the lookahead and who sends to whom.
    traffic: Traffic {
        /// Every batch is sampled at first, and one fewer with each so many events, down to one in `max_stride`. That
        /// is odd, as batches come in regular patterns.
        events_per_stride: u64 = 1 << 13,
        max_stride: u64 = 63,
        /// The lookahead is the least delay in a sample of this many events, apart from `outliers` shorter ones. The
        /// first samples are smaller, and have fewer outliers.
        sample_lens: (usize, usize) = (32, 4096),
        outliers: usize = 3,
        /// Runs pay where one event in this many sends its own LP another for the open bucket.
        events_per_own_send: usize = 6,
        /// The newest so many messages are kept, over all the workers.
        max_messages: usize = 1 << 16,
        min_messages_per_worker: usize = 1 << 9,
    }
    /// When a waiting worker takes LPs from a busy one.
    balancer: Balancer {
        /// A worker wants LPs once its idle share, less this allowance, adds up over periods to `patience`.
        /// A gross imbalance is thus answered in two periods, and a slight one only if it lasts.
        tolerated_idleness: f64 = 0.05,
        patience: f64 = 0.5,
        /// Where states are saved by snapshots, a move costs new ones, and parting LPs that talk brings expensive
        /// rollbacks. The allowance is then larger, and periods are this many times as long.
        tolerated_if_expensive: f64 = 0.25,
        periods_if_expensive: u64 = 32,
        /// A worker offers LPs while it is idle less than this.
        overloaded: f64 = 0.03,
        /// A period has at least this many steps that ran events, or is ten times its usual length.
        min_steps: u32 = 16,
        /// Packing passes over every pending event, and a review over every LP. Reviews are spaced to keep both a small cost.
        nanos_per_pending_event: u64 = 50,
        nanos_per_lp: u64 = 300,
        /// Workers wait a bucket at a time, so a period must span several.
        min_buckets: u64 = 16,
        /// A group that is this much more attached than the loosest is still offered.
        slight_attachment: f64 = 0.05,
        /// A thief must be idle for this many times a group's attachment. The host's noise passes, and messages that have been
        /// made remote stay so.
        parting_cost: f64 = 4.0,
        victims_tried: usize = 16,
        /// The shortest time between two reviews of a worker's load, in nanoseconds.
        balance_period: u64 = 1_000_000,
        /// How many of the newest sampled messages show how groups are attached.
        attachment_sample: usize = 8192,
    }
    /// When all the LPs are placed anew.
    placement: Placement {
        /// A placement is in doubt once waiting, and messages between workers at an event's cost each, add this share to the time.
        bad_placement: f64 = 0.2,
        /// The first review waits until the workers have run this many events, and this many for each LP and each pending
        /// event, as a new placement moves them all. Each wait is then this many times the last, and as many times again
        /// after a search in vain.
        first_review: (u64, u64) = (1 << 16, 4),
        backoff: u64 = 8,
        /// What a message between workers costs each of them, in events.
        remote_cost: f64 = 0.5,
        /// Snapshots that take this many nanoseconds double the cost of an LP's events. That goes as the root of their time.
        doubling_copy: f64 = 10_000.0,
        /// A new placement must promise to take at most this share of the time.
        max_new_cost: f64 = 0.85,
        /// None is looked for unless a perfect one, with even loads and no remote messages, would take at most this share.
        max_ideal_cost: f64 = 0.8,
        /// More LPs than this are placed in blocks of consecutive numbers, as the sample would say too little of each.
        max_blocks: usize = 1 << 12,
        /// More messages than this for each block only make the search slower.
        max_messages_per_block: usize = 16,
    }
    /// When the observed lookahead is assumed, from a restore point.
    assumption: Assumption {
        /// The first may come after this many events, sooner than a review: until then the workers may be too slow to keep.
        first_look: u64 = 1 << 13,
        /// A restore point serves for this many times as long as it took to make.
        life_per_copy: f64 = 200.0,
        /// And for at least this many events, and this many for each LP and pending event.
        min_life: (u64, u64) = (1 << 20, 16),
        /// One is not made for a run that is likely to last less than this many times as long.
        min_run_per_copy: f64 = 8.0,
        /// An assumption has failed too if it makes fewer than one event in this many certain.
        events_per_certain: u64 = 4,
        /// After a failure, no assumption is made until the simulation has run this many times the events.
        backoff: u64 = 4,
        /// A larger state that has needed no snapshots is cheaper to journal than to copy for a restore point.
        max_copied_state: u64 = 512,
        /// A sample seldom holds the very least of delays that are drawn at random, so only this share of it is assumed.
        margin: f64 = 0.9,
        /// With fewer sampled events than this, the workers have no opinion.
        min_sample: u64 = 32,
    }
    /// When another number of workers is tried.
    governor: Governor {
        /// Below this share of useful time, fewer workers might do better.
        good_use: f64 = 0.7,
        /// Workers that do less useful work than the first of these many would may be losing to the sequential executor. Below the
        /// second, they have no time to waste on warming up.
        sure_gain: f64 = 1.5,
        dire: f64 = 0.4,
        /// Workers are still warming up while a sample is this many times as fast as those before it.
        rising: f64 = 1.25,
        /// All workers stall while one is descheduled. Above this share of the time, fewer are tried at once.
        crowded: f64 = 0.2,
        /// A trial that is far behind after this long is given up.
        glimpse: Duration = Duration::from_millis(4),
        /// A trial starts with cold caches and an untuned window. If it comes this close, either way, it is
        /// timed once more.
        close: f64 = 0.75,
        /// How much of their weight earlier samples keep, so that one stall decides nothing.
        memory: f64 = 0.75,
        /// About what it takes to move an event to another executor and back.
        round_trip: Duration = Duration::from_nanos(300),
        /// And to move a byte of state one way.
        nanos_per_byte: f64 = 0.5,
        /// Trials that nothing calls for take at most one part in this many of the time. They come sooner where snapshots or
        /// shared variables hide their cost in that of the events.
        routine_share: u32 = 100,
        suspicious_share: u32 = 4,
        /// Each LP's first events on new workers pay for its first snapshot, and for the pages that it takes. So
        /// this many for each LP are left out of the sample, unless they take longer than this.
        warm_up: (u64, Duration) = (4, Duration::from_millis(500)),
        /// About what it takes to start and stop workers. Runs that are not several times as long may be faster without them.
        run_overhead: Duration = Duration::from_micros(200),
        short_run: u32 = 8,
        min_sample: Duration = Duration::from_millis(20),
        first_hold: Duration = Duration::from_millis(60),
        /// A winner that slows down may be tried again after one part in this many of its hold.
        early_review: u32 = 8,
        /// A hold lasts at least this many times what the next trial will cost: the first hold, and the others.
        hold_per_trial: (u32, u32) = (12, 50),
        longest_hold: Duration = Duration::from_secs(60),
    }
    /// When a thread gives up a CPU that other programs want.
    crowding: Crowding {
        /// A look costs several microseconds.
        look_every: Duration = Duration::from_millis(8),
        /// A CPU is crowded if the thread has been kept off it for over one part in this many, twice running.
        tolerated_part: u32 = 6,
        /// It counts as crowded for this long afterwards.
        wariness: Duration = Duration::from_millis(500),
    }
    /// How buckets find their width, and the sequential executor's their size.
    calendar: Calendar {
        /// A bucket with this many times the wanted events is split without waiting for a vote.
        overfull: usize = 8,
        /// A bucket is no wider than the lookahead, and so has no disorder to undo, if it then still holds this many events.
        min_orderly: f64 = 64.0,
        /// A width stays while it is within this many doublings of the best, so that it does not flip to and fro.
        dead_band: f64 = 0.75,
        /// The fewest events between two votes on the width.
        min_votes: usize = 512,
        max_patience: usize = 16,
        /// A smaller bucket takes longer to open than its events would spend in the heap.
        min_bucket: usize = 32,
        /// Buckets shrink until about one event in this many is sorted by the heap, as where a few delays are very long and
        /// most are short. That is reviewed after every so many.
        events_per_heaped: f64 = 8.0,
        review_every: usize = 2048,
    }
    /// How much output may be on its way to rank 0.
    backlog: Backlog {
        /// Output spends a few rounds on the way, and is held both encoded and decoded. So one round's takes at most one part in
        /// this many of the memory limit.
        share_of_memory: u64 = 32,
        max_bytes: u64 = 64 << 20,
        min_records: u64 = 4,
    }
}
