//! Every protocol and cancellation mode gives the sequential result on the bundled models.

use std::fmt::Debug;

use straggler::models::Phold;
use straggler::models::airport::AirTraffic;
use straggler::models::highway::{Highway, Presampling};
use straggler::models::pcs::Pcs;
use straggler::models::queueing::Network;
use straggler::topology::{Grid, Shape};
use straggler::{
    Cancellation, Conservative, Context, Counts, Interleaving, Journal, Lookahead, Model,
    Simulation,
};

use crate::support::{assert_all_agree, assert_rollbacks_happened, finish};

const PROTOCOLS: [Conservative; 2] = [Conservative::NullMessage, Conservative::Windowed];

/// Returns the counts of the conservative runs, null-message ones first.
fn assert_protocols_agree<M>(model: M, end: f64) -> Vec<Counts>
where
    M: Lookahead<State: PartialEq + Debug, Event: Clone + PartialEq> + Clone,
{
    let oracle = || [Simulation::builder(model.clone()).sequential()].into_iter();
    let parallel = || {
        let builder = |workers| Simulation::builder(model.clone()).workers(workers);
        [builder(2), builder(3), builder(3).interleave(Interleaving::hostile(3))]
    };
    let modes = [Cancellation::Aggressive, Cancellation::Lazy, Cancellation::Adaptive];
    let optimistic =
        modes.into_iter().flat_map(|mode| parallel().map(|builder| builder.cancellation(mode)));
    assert_rollbacks_happened(&assert_all_agree(oracle().chain(optimistic), end));

    let conservative = PROTOCOLS
        .into_iter()
        .flat_map(|protocol| parallel().map(|builder| builder.conservative(protocol)));
    let counts = assert_all_agree(oracle().chain(conservative), end).split_off(1);
    assert!(counts.iter().all(|counts| counts.rolled_back_events == 0), "{counts:?}");
    counts
}

/// Checks that null messages, and not deadlock recovery, did most of the work of the run that has
/// a repeatable schedule.
fn assert_lookahead_worked(counts: &[Counts]) {
    let Counts { null_messages, deadlock_recoveries, committed_events, .. } = counts[2];
    assert!(null_messages > 0 && deadlock_recoveries < committed_events / 3, "{:?}", counts[2]);
}

#[test]
fn phold() {
    let mut model = Phold::default();
    model.lps = 64;
    assert_lookahead_worked(&assert_protocols_agree(model.hashed(), 20.0));
}

#[test]
fn airport() {
    let mut model = AirTraffic::default();
    model.airports = 12;
    assert_lookahead_worked(&assert_protocols_agree(model, 100_000.0));
}

#[test]
fn queueing_with_and_without_transit_time() {
    let mut model = Network::default();
    let counts = assert_protocols_agree(model.clone(), 300.0);
    assert!(
        counts.iter().all(|counts| counts.deadlock_recoveries > 100),
        "a cycle with no lookahead deadlocks"
    );
    model.transit(2.0);
    assert_lookahead_worked(&assert_protocols_agree(model, 1000.0));
}

#[test]
fn pcs_with_and_without_a_least_residence() {
    let mut model = Pcs::default();
    (model.grid, model.cell.portables, model.cell.channels) = (Grid::new(Shape::Hex, 6, 6), 10, 4);
    assert_protocols_agree(model.clone(), 1000.0);
    model.min_residence = 600.0;
    assert_lookahead_worked(&assert_protocols_agree(model, 10_000.0));
}

#[test]
fn highway_with_each_presampling_method() {
    for presampling in [Presampling::Fifo, Presampling::MinCrossing(5.0), Presampling::MinResidence]
    {
        let mut model = Highway::default();
        (model.cells, model.portables, model.presampling) = (18, 2, presampling);
        assert_lookahead_worked(&assert_protocols_agree(model, 4000.0));
    }
}

#[test]
fn lazy_cancellation_sends_far_fewer_anti_messages_where_sends_ignore_the_state() {
    let mut model = Phold::default();
    (model.start_events, model.remote, model.lookahead) = (1, 1.0, 0.0);
    let antis = |mode| {
        finish(
            Simulation::builder(model.clone().hashed())
                .workers(4)
                .interleave(Interleaving::timed(1))
                .cancellation(mode),
            50.0,
        )
        .0
        .counts
        .anti_messages
    };
    assert!(antis(Cancellation::Aggressive) > 500);
    assert_eq!([antis(Cancellation::Lazy), antis(Cancellation::Adaptive)], [0, 0]);
}

/// Lin and Fishwick's Fig. 7: one portable goes round three cells, staying `stay` in each.
#[derive(Clone)]
struct Ring {
    lookahead: f64,
    stay: f64,
    step: usize,
}

impl Model for Ring {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        3
    }

    fn init(&self, cx: &mut Context<Self>) {
        if cx.lp() == 0 {
            cx.schedule(8.0, ());
        }
    }

    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        cx.send((cx.lp() + self.step) % 3, self.stay, ());
    }
}

impl Lookahead for Ring {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(vec![(lp + 1) % 3])
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.lookahead
    }
}

#[test]
fn figure_7_null_messages_avoid_the_deadlock_that_zero_lookahead_must_recover_from() {
    let run = |lookahead| {
        let builder = Simulation::builder(Ring { lookahead, stay: 8.0, step: 1 }).workers(3);
        finish(
            builder.conservative(Conservative::NullMessage).interleave(Interleaving::timed(1)),
            81.0,
        )
        .0
        .counts
    };
    let (with, without) = (run(6.0), run(0.0));
    assert_eq!((without.committed_events, without.deadlock_recoveries), (10, 10));
    // Now and then GVT frees a worker just before the null message that would have.
    assert!(with.committed_events == 10 && with.deadlock_recoveries < 5, "{with:?}");
}

#[test]
fn a_broken_declaration_names_both_lps_and_the_times() {
    let cases = [
        (
            Ring { lookahead: 6.0, stay: 5.0, step: 1 },
            "LP 0 at time 8: an event was sent to LP 1 for time 13, but its lookahead promised nothing before 14",
        ),
        (
            Ring { lookahead: 6.0, stay: 8.0, step: 2 },
            "LP 0 at time 8: an event was sent to LP 2, which is not among its declared neighbours",
        ),
    ];
    for (model, message) in cases {
        for (protocol, workers) in
            PROTOCOLS.into_iter().flat_map(|protocol| [(protocol, 1), (protocol, 3)])
        {
            let mut simulation = Simulation::builder(model.clone())
                .workers(workers)
                .conservative(protocol)
                .build()
                .unwrap();
            assert_eq!(simulation.run_until(100.0).unwrap_err().to_string(), message);
        }
    }
}

/// Each LP passes an event on every 8 time units. From time 40 on, the `cheats` do so after 5.
#[derive(Clone)]
struct Crowd {
    cheats: [usize; 2],
}

impl Model for Crowd {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        200
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.schedule(cx.lp() as f64 / 256.0, ());
    }

    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        let cheats = self.cheats.contains(&cx.lp()) && cx.now() >= 40.0;
        cx.send((cx.lp() + 199) % 200, if cheats { 5.0 } else { 8.0 }, ());
    }
}

impl Lookahead for Crowd {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        6.0
    }
}

#[test]
fn the_earliest_breach_in_a_batch_is_the_one_reported() {
    let message = "LP 59 at time 40.25: an event was sent to LP 58 for time 45.25, but its lookahead promised nothing before 46.25";
    for (protocol, workers) in PROTOCOLS.into_iter().flat_map(|it| [(it, 1), (it, 3)]) {
        let builder = Simulation::builder(Crowd { cheats: [61, 59] }).workers(workers);
        let error = builder.conservative(protocol).build().unwrap().run_until(100.0).unwrap_err();
        assert_eq!(error.to_string(), message);
    }
}

/// Busy until time 50, and then one event at a time beside which the lookahead is lost to rounding.
#[derive(Clone)]
struct Afterthought;

impl Model for Afterthought {
    type State = u32;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        64
    }

    fn init(&self, cx: &mut Context<Self>) -> u32 {
        let first = cx.exponential(1.0);
        cx.schedule(first, ());
        0
    }

    fn handle(&self, seen: &mut Journal<u32>, (): &(), cx: &mut Context<Self>) {
        **seen += 1;
        let delay = 1.0 + cx.exponential(1.0);
        if cx.now() < 50.0 {
            cx.send(cx.lp() ^ 1, delay, ());
        } else if cx.now() < 1e17 {
            cx.schedule(1e17, ());
        }
    }
}

impl Lookahead for Afterthought {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(vec![lp ^ 1])
    }

    fn lookahead(&self, _: usize) -> f64 {
        1.0
    }
}

#[test]
fn a_lookahead_that_is_lost_to_rounding_stops_nothing() {
    let builder = || Simulation::builder(Afterthought);
    let conservative = PROTOCOLS.into_iter().flat_map(|protocol| {
        let hostile = builder().workers(2).interleave(Interleaving::hostile(2));
        [hostile, builder().workers(1)].map(|builder| builder.conservative(protocol))
    });
    assert_all_agree([builder().sequential()].into_iter().chain(conservative), f64::INFINITY);
}

/// Pairs of LPs. Now and then the first of a pair writes very often, and then sends to the second, which ticks.
type Scribes = crate::support::Sketch<[u64; 40], bool>;

impl Lookahead for Scribes {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        Some(vec![lp ^ 1])
    }

    fn lookahead(&self, _: usize) -> f64 {
        1.0
    }
}

#[test]
fn a_handler_that_is_cut_off_for_its_writes_holds_its_workers_promises_back() {
    let init = |cx: &mut Context<Scribes>| (cx.schedule(0.5, true), [0; 40]).1;
    let model = Scribes::new(2, init, |state, &is_timer, cx| {
        *state.edit(|state| &mut state[0]) = 3 * (state[0] % 1000) + u64::from(is_timer);
        if cx.lp() == 0 {
            (0..50_000).for_each(|n| *state.edit(|state| &mut state[1]) ^= n / 3);
            cx.send(1, 1.0, false);
        }
        if is_timer {
            cx.schedule(if cx.lp() == 0 { 20.0 } else { 0.75 }, true);
        }
    });
    let builder = || Simulation::builder(model.clone()).memory_limit(4 << 20);
    let expected = finish(builder().oracle(), 100.0).1;
    for (protocol, seed) in PROTOCOLS.into_iter().flat_map(|it| (0..4).map(move |seed| (it, seed)))
    {
        let builder = builder().workers(2).conservative(protocol);
        let (outcome, states) = finish(builder.interleave(Interleaving::hostile(seed)), 100.0);
        // Only the five that were cut off are undone.
        assert_eq!((states, outcome.counts.rolled_back_events), (expected.clone(), 5));
    }
}
