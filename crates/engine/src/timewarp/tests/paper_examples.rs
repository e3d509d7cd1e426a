//! Replays the figures of Lin and Fishwick, "Asynchronous Parallel Discrete Event Simulation".

use crate::event::{Event, Key, Origin, Stamp};
use crate::timewarp::gvt::{Bounds, Conclusion, Ledger, Report, Summary};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::pending::Order;
use crate::timewarp::partition::{Cancellation, Lazy, Partition};
use crate::timewarp::steering::{Horizon, Throttle};
use crate::{Context, Journal, Model, When};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const D: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Act {
    MoveIn,
    Call,
    HangUp,
    MoveOutTo(usize),
}

type Plan = &'static [(f64, Act)];

/// A portable: what it does now and next, with the times, and whether it is in a call.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Portable {
    plan: Plan,
    is_busy: bool,
}

/// Four cells. The state is the number of idle channels.
struct Cells {
    channels: u32,
}

impl Model for Cells {
    type State = u32;
    type Event = Portable;
    type Output = ();

    fn lp_count(&self) -> usize {
        4
    }

    fn init(&self, _: &mut Context<Self>) -> u32 {
        self.channels
    }

    fn handle(&self, idle: &mut Journal<u32>, portable: &Portable, cx: &mut Context<Self>) {
        let (mut to, mut is_busy) = (cx.lp(), portable.is_busy);
        match portable.plan[0].1 {
            Act::Call if **idle > 0 => (**idle, is_busy) = (**idle - 1, true),
            Act::HangUp => (**idle, is_busy) = (**idle + u32::from(is_busy), false),
            Act::MoveOutTo(cell) => (**idle, to) = (**idle + u32::from(is_busy), cell),
            Act::MoveIn | Act::Call => {}
        }
        if let [_, (time, _), ..] = portable.plan {
            cx.send(to, When::at(*time), Portable { plan: &portable.plan[1..], is_busy });
        }
    }
}

/// A worker that hosts one cell.
struct Host {
    model: Cells,
    cell: u32,
    partition: Partition<Cells>,
}

impl Drop for Host {
    fn drop(&mut self) {
        self.partition.end_run();
    }
}

impl Host {
    fn new(cell: usize, channels: u32, cancellation: Cancellation) -> Self {
        let (model, cell) = (Cells { channels }, cell as u32);
        let layout = Layout::new(4, 4, &|_| None).unwrap();
        let mut partition = *Partition::new(&layout, cell as usize, 16, false, u64::MAX);
        partition.init_lp(&model, Origin::of_init(1, cell, cell)).unwrap();
        partition.lps.adopt(cell as usize, 1);
        if cancellation == Cancellation::Lazy {
            partition.extend(&model, Box::new(Lazy::new(false)));
        }
        partition.restart(Key::ZERO);
        Self { model, cell, partition }
    }

    fn message(&self, plan: Plan) -> Event<Portable> {
        let key = Key::first_at(plan[0].0.to_bits()).successor();
        Event::new(Stamp::new(key, 0, self.cell), Some(Portable { plan, is_busy: false }))
    }

    fn receive(&mut self, plan: Plan) {
        self.partition.receive(&mut vec![self.message(plan)]);
    }

    fn run_before(&mut self, time: f64) {
        let (Partition { pending, lps, .. }, bound) =
            (&mut self.partition, Key::first_at(time.to_bits()));
        if pending.open.is_empty() {
            pending.open_next(lps, Horizon { reach: u64::MAX - 1, cut: u64::MAX }, Order::Strict);
        }
        while self.partition.run_batch(&self.model, 1, bound, Some(&|_| false)) > 0 {}
    }

    fn idle_channels(&self) -> u32 {
        self.partition.lps.get(self.cell).state
    }

    /// What has been sent to other cells: each time, and whether it is a call, idle, or cancelled.
    fn sent(&mut self) -> Vec<(f64, Option<bool>)> {
        let describe = |event: Event<Portable>| {
            (event.key().seconds(), event.payload.map(|portable| portable.is_busy))
        };
        self.partition.remote.drain(..).map(describe).collect()
    }
}

const PORTABLE_1: Plan =
    &[(16.0, Act::MoveIn), (20.0, Act::Call), (24.0, Act::MoveOutTo(D)), (24.0, Act::MoveIn)];
const LONG_CALLER: Plan = &[(10.0, Act::MoveIn), (13.0, Act::Call), (21.0, Act::HangUp)];

/// Figs. 11 and 12: cell C runs m1, m2 and m3, and sends m4, a handoff, to D. Then `straggler` comes.
fn cell_c_with_straggler(channels: u32, cancellation: Cancellation, straggler: Plan) -> Host {
    let mut host = Host::new(C, channels, cancellation);
    host.receive(PORTABLE_1);
    host.run_before(21.0);
    assert_eq!(host.idle_channels(), channels - 1);
    host.run_before(100.0);
    assert_eq!(host.sent(), [(24.0, Some(true))]);
    host.receive(straggler);
    host
}

#[test]
fn figures_10_to_13_a_straggler_undoes_three_events_and_cancels_three_messages() {
    let mut host = cell_c_with_straggler(1, Cancellation::Aggressive, LONG_CALLER);
    host.run_before(11.0);
    let counts = host.partition.tally.counts;
    assert_eq!((counts.rolled_back_events, counts.anti_messages), (3, 3));
    assert_eq!((host.idle_channels(), host.sent()), (1, vec![(24.0, None)]));

    host.run_before(100.0);
    assert_eq!(host.sent(), [(24.0, Some(false))], "portable 1's call is now blocked");
    assert_eq!(host.partition.tally.counts.executed_events, 3 + 6);
}

#[test]
fn an_anti_message_annihilates_its_message_pending_processed_or_not_yet_arrived() {
    for order in ["message anti run", "message run anti run", "anti run message run"] {
        let mut host = Host::new(D, 1, Cancellation::Aggressive);
        let stamp = host.message(&[(5.0, Act::Call)]).stamp();
        for step in order.split(' ') {
            match step {
                "message" => host.receive(&[(5.0, Act::Call)]),
                "anti" => host.partition.receive(&mut vec![Event::new(stamp, None)]),
                _ => host.run_before(100.0),
            }
        }
        let counts = host.partition.tally.counts;
        assert_eq!((host.idle_channels(), host.partition.earliest()), (1, Key::NEVER), "{order}");
        assert_eq!(counts.executed_events, u64::from(order.starts_with("message run")), "{order}");
        assert_eq!(counts.executed_events, counts.rolled_back_events, "{order}");
    }
}

/// The anti-messages sent, the events jumped over, and what goes to other cells.
fn lazily(channels: u32, straggler: Plan) -> (u64, u64, Vec<(f64, Option<bool>)>) {
    let mut host = cell_c_with_straggler(channels, Cancellation::Lazy, straggler);
    host.run_before(100.0);
    assert_eq!(host.idle_channels(), channels);
    (
        host.partition.tally.counts.anti_messages,
        host.partition.tally.counts.jumped_events,
        host.sent(),
    )
}

#[test]
fn figure_14a_a_straggler_that_makes_no_call_re_executes_nothing() {
    assert_eq!(lazily(1, &[(10.0, Act::MoveIn), (28.0, Act::MoveOutTo(B))]), (0, 3, vec![]));
}

#[test]
fn figure_14b_a_call_that_ends_in_time_cancels_nothing() {
    assert_eq!(
        lazily(1, &[(10.0, Act::MoveIn), (13.0, Act::Call), (18.0, Act::HangUp)]),
        (0, 2, vec![])
    );
}

#[test]
fn figure_14c_a_call_on_a_second_channel_cancels_nothing() {
    assert_eq!(lazily(2, LONG_CALLER), (0, 1, vec![]));
}

#[test]
fn lazy_cancellation_still_cancels_what_changed() {
    assert_eq!(lazily(1, LONG_CALLER), (2, 0, vec![(24.0, None), (24.0, Some(false))]));
}

/// The moves into each cell. Cells A, B and C have run all they have before times 60, 20 and 8.
#[test]
fn figure_15_gvt_is_8_and_only_earlier_events_are_fossils() {
    let queues: [(usize, f64, &[Plan]); 3] = [
        (A, 60.0, &[&[(4.0, Act::MoveIn), (60.0, Act::MoveOutTo(B))]]),
        (
            B,
            20.0,
            &[
                &[(1.0, Act::MoveIn), (15.0, Act::MoveOutTo(C))],
                &[(10.0, Act::MoveIn)],
                &[(20.0, Act::MoveOutTo(A))],
            ],
        ),
        (C, 8.0, &[&[(7.0, Act::MoveIn)], &[(8.0, Act::MoveIn)], &[(15.0, Act::MoveIn)]]),
    ];
    let mut hosts = queues.map(|(cell, before, plans)| {
        let mut host = Host::new(cell, 1, Cancellation::Aggressive);
        plans.iter().for_each(|plan| host.receive(plan));
        host.run_before(before);
        host
    });
    let report = |host: &Host| Report {
        statement: Ledger::NEW.statement(host.partition.earliest()),
        ..Report::blank()
    };
    let mut conclusion = Conclusion::first(Key::ZERO, Throttle::new(1, 1));
    let bounds = Bounds::NONE;
    conclusion.draw(
        &Summary::of(hosts.iter().map(report), conclusion.result.epoch, bounds, false),
        bounds,
    );
    assert_eq!(conclusion.result.gvt.seconds(), 8.0);

    let standing = hosts.each_mut().map(|host| {
        host.partition.commit(conclusion.result.gvt);
        host.partition.roll_back_all(&host.model);
        let counts = host.partition.tally.counts;
        counts.executed_events - counts.rolled_back_events
    });
    assert_eq!(standing, [1, 1, 1], "the moves at times 4, 1 and 7 can no longer be undone");
}
