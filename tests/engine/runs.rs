//! Busy LPs, events that are certain, and placement by traffic. The generated cases in `oracle` mix these with all else.

use straggler::rand::RngExt;
use straggler::{
    Builder, Context, Counts, Error, FaultKind, Interleaving, Journal, Lookahead, Model,
    Simulation, When,
};

use crate::support::{
    Sketch, assert_all_agree, assert_rollbacks_happened, executors, finish, gossip,
};

const LATENCY: f64 = 16.0;

/// Pairs of LPs that pass tokens to and fro, on whole ticks, and do chores. The first LPs of all the pairs are numbered
/// first, and then the second ones.
#[derive(Clone)]
struct Pairs {
    pairs: usize,
    /// From this time on, tokens take a single tick.
    shortens_at: f64,
    is_placed: bool,
}

const PAIRS: Pairs = Pairs { pairs: 16, shortens_at: f64::INFINITY, is_placed: false };

#[derive(Clone, Debug, Default, PartialEq)]
struct Diary {
    hash: u64,
    /// The time and priority of its latest event.
    latest: (f64, i8),
    ballast: Vec<u8>,
}

/// It owns heap data, and cannot be copied.
struct Job {
    is_token: Box<bool>,
    priority: i8,
}

impl Pairs {
    fn post(&self, to: usize, delay: f64, is_token: bool, cx: &mut Context<Self>) {
        let priority = cx.rng().random_range(-1..=1);
        let job = Job { is_token: Box::new(is_token), priority };
        cx.send(to, When::after(delay).priority(priority), job);
    }

    fn builder(&self) -> Builder<Self> {
        Simulation::builder(self.clone())
    }

    fn timed(&self, workers: usize) -> Builder<Self> {
        self.builder().workers(workers).interleave(Interleaving::timed(1))
    }
}

impl Model for Pairs {
    type State = Diary;
    type Event = Job;
    type Output = ();

    fn lp_count(&self) -> usize {
        2 * self.pairs
    }

    fn init(&self, cx: &mut Context<Self>) -> Diary {
        (0..64).for_each(|token| self.post(cx.lp(), f64::from(1 + token % 16), true, cx));
        Diary { ballast: vec![0; 64], ..Diary::default() }
    }

    fn handle(&self, diary: &mut Journal<Diary>, job: &Job, cx: &mut Context<Self>) {
        // The order is held to its definition, and not only to the oracle's.
        assert!(diary.latest <= (cx.now(), job.priority), "an event is out of order");
        diary.latest = (cx.now(), job.priority);
        diary.hash = diary.hash.wrapping_mul(31) ^ cx.rng().random::<u64>();
        if *job.is_token {
            let jitter = (diary.hash % 4) as f64;
            let latency = if cx.now() < self.shortens_at { LATENCY } else { 1.0 };
            self.post(cx.lp(), 1.0 + jitter, false, cx);
            self.post((cx.lp() + self.pairs) % self.lp_count(), latency + jitter, true, cx);
        }
    }

    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.is_placed.then(|| lp * workers / self.lp_count())
    }
}

impl Lookahead for Pairs {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(vec![(lp + self.pairs) % self.lp_count()])
    }

    fn lookahead(&self, _: usize) -> f64 {
        LATENCY
    }
}

fn counts_of(model: &Pairs, builder: Builder<Pairs>, end: f64) -> Counts {
    assert_all_agree([model.builder().oracle(), builder], end)[1]
}

#[test]
fn a_busy_lp_sees_its_events_in_order_even_once_delays_shorten() {
    let model = Pairs { shortens_at: 100.0, ..PAIRS };
    assert_rollbacks_happened(&assert_all_agree(executors(&model), 130.0));
}

#[test]
fn declared_lookahead_spares_nearly_every_event_its_history() {
    let plain = counts_of(&PAIRS, PAIRS.timed(2), 1000.0);
    let declared = counts_of(&PAIRS, PAIRS.timed(2).use_lookahead(), 1000.0);
    assert_eq!(plain.certain_events, 0);
    assert!(declared.certain_events > declared.committed_events / 10 * 9, "{declared:?}");
    assert!(declared.snapshots < plain.snapshots / 4, "{declared:?} against {plain:?}");
}

#[test]
fn a_broken_declaration_is_the_same_fault_on_every_executor() {
    let fault = |builder: Builder<Pairs>| match builder.use_lookahead().build().unwrap().run() {
        Err(Error::Model(fault)) => fault,
        other => panic!("{other:?}"),
    };
    let faults = Vec::from_iter(executors(&Pairs { shortens_at: 100.0, ..PAIRS }).map(fault));
    assert!(matches!(faults[0].kind, FaultKind::BrokenLookahead { promised: 116.0, .. }));
    assert!(faults.iter().all(|fault| *fault == faults[0]), "{faults:?}");
}

#[test]
fn an_observed_lookahead_that_fails_costs_one_restore_and_no_result() {
    let model = Pairs { shortens_at: 1000.0, ..PAIRS };
    let counts = counts_of(&model, model.builder().workers(1), 1020.0);
    assert!(counts.certain_events > 0 && counts.restores == 1, "{counts:?}");
}

#[test]
fn lps_numbered_by_kind_are_regrouped_unless_the_model_places_them() {
    let free = counts_of(&PAIRS, PAIRS.timed(4), 2500.0);
    assert!(free.regroupings == 1 && free.remote_messages < free.committed_events / 8, "{free:?}");
    let placed = Pairs { is_placed: true, ..PAIRS };
    let fixed = counts_of(&placed, placed.timed(4), 1000.0);
    assert!(
        fixed.regroupings == 0 && fixed.remote_messages > fixed.committed_events / 4,
        "{fixed:?}"
    );
}

#[test]
fn one_lp_is_never_given_a_worker() {
    let outcome = finish(Simulation::builder(gossip(1)), 1e6).0;
    assert_eq!((outcome.workers, outcome.counts.gvt_rounds), (0, 0));
}

#[test]
fn simulated_clocks_charge_for_saving_state() {
    fn nanos_an_event<const WORDS: usize>() -> f64 {
        let init = |cx: &mut Context<Sketch<[u64; WORDS], ()>>| {
            cx.schedule(1.0, ());
            [0; WORDS]
        };
        let model = Sketch::new(1000, init, |state, (), cx| {
            state[0] += 1;
            let delay = cx.exponential(1.0);
            cx.schedule(delay, ());
        });
        let builder = Simulation::builder(model).workers(1).interleave(Interleaving::timed(1));
        let mut simulation = builder.profile().build().unwrap();
        let events = simulation.run_until(50.0).unwrap().counts.executed_events;
        1e9 * simulation.profile().unwrap().samples.last().unwrap().wall_seconds / events as f64
    }
    // 504 more bytes, at 32 a nanosecond.
    let extra = nanos_an_event::<64>() - nanos_an_event::<1>();
    assert!((14.0..18.0).contains(&extra), "{extra}");
}
