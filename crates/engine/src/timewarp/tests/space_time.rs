//! Replays Figure 5 of Fujimoto, "Parallel Discrete Event Simulation: Will the Field Survive?".
//!
//! Computation C1, at time 10, reads and writes the object O1, and schedules C2, which writes it again at
//! 25. C3 reads it at 18. Each runs on a worker of its own.

use crate::event::{Event, Key, Origin, Stamp};
use crate::shared::{Space, Store};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::Partition;
use crate::timewarp::partition::pending::Order;
use crate::timewarp::steering::Horizon;
use crate::{Context, Journal, Model, SharedArray, Variables, When};

const OBJECTS: SharedArray<u32> = SharedArray::new("objects");
const C1: usize = 0;
const C2: usize = 1;
const C3: usize = 2;
const BYSTANDER: usize = 3;

#[derive(Clone, Copy)]
enum Computation {
    /// Adds 1 to O1 and schedules C2, unless its LP has been upset.
    First,
    /// Adds 10 to O1.
    Second,
    Read(usize),
    Upset,
}

/// An LP's state is what it has read.
struct Figure;

impl Model for Figure {
    type State = Vec<u32>;
    type Event = Computation;
    type Output = ();

    fn lp_count(&self) -> usize {
        4
    }

    fn init(&self, _: &mut Context<Self>) -> Vec<u32> {
        Vec::new()
    }

    fn handle(&self, seen: &mut Journal<Vec<u32>>, event: &Computation, cx: &mut Context<Self>) {
        match *event {
            Computation::First if seen.is_empty() => {
                *cx.edit(OBJECTS.at(1)) += 1;
                cx.send(C2, When::at(25.0), Computation::Second);
            }
            Computation::First => {}
            Computation::Second => *cx.edit(OBJECTS.at(1)) += 10,
            Computation::Read(object) => seen.push(cx.get(OBJECTS.at(object))),
            Computation::Upset => seen.push(0),
        }
    }
}

struct Workers(Vec<Partition<Figure>>);

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(Partition::end_run);
    }
}

impl Workers {
    /// The objects' home is the bystander's worker, so every write goes by way of a third.
    fn new() -> Self {
        let layout = Layout::new(4, 4, &|_| None).unwrap();
        let share = |variables: &mut Variables| _ = variables.array(OBJECTS, 3, 0);
        let replicas = Store::declared_by(&share, u64::MAX).unwrap().lend(0..4, 4, &|_| BYSTANDER);
        let worker = |(lp, replica)| {
            let mut partition = *Partition::new(&layout, lp, 16, false, u64::MAX);
            partition.init_lp(&Figure, Origin::of_init(1, lp as u32, lp as u32)).unwrap();
            partition.lps.adopt(lp, 1);
            partition.restart(Key::ZERO);
            partition.effects.shared = Space::of_replica(replica);
            partition
        };
        Self(replicas.into_iter().enumerate().map(worker).collect())
    }

    /// Gives an LP an event, and runs all that it has.
    fn run(&mut self, lp: usize, time: f64, event: Computation) {
        let stamp = Stamp::new(Key::first_at(time.to_bits()).successor(), 0, lp as u32);
        self.0[lp].receive(&mut vec![Event::new(stamp, Some(event))]);
        self.catch_up(lp);
    }

    fn catch_up(&mut self, lp: usize) {
        let (partition, horizon) =
            (&mut self.0[lp], Horizon { reach: u64::MAX - 1, cut: u64::MAX });
        while !partition.pending.open.is_empty()
            || partition.pending.open_next(&mut partition.lps, horizon, Order::Strict)
        {
            partition.run_batch(&Figure, 1, Key::NEVER, Some(&|_| false));
        }
    }

    /// Enough rounds for a subscription and its answer, and for a retraction that leads to another.
    fn deliver_mail(&mut self) {
        for sender in (0..4).cycle().take(20) {
            let mut parcels = Vec::new();
            self.0[sender].effects.shared.replica_mut().unwrap().dispatch(&mut |worker, parcel| {
                parcels.push((worker, Some(parcel)));
                None
            });
            for (worker, mut parcel) in parcels {
                self.0[worker]
                    .undoing(&Figure, |it, scope| it.receive_parcel(scope, sender, &mut parcel));
            }
            for event in std::mem::take(&mut self.0[sender].remote) {
                self.0[event.address as usize].receive(&mut vec![event]);
            }
        }
    }

    fn seen(&self, lp: usize) -> &[u32] {
        &self.0[lp].lps.get(lp as u32).state
    }

    /// Each worker's undone events, and its rollbacks for late and for retracted writes.
    fn undone(&self) -> Vec<[u64; 3]> {
        let counts = self.0.iter().map(|partition| partition.tally.counts);
        counts.map(|it| [it.rolled_back_events, it.late_writes, it.retracted_writes]).collect()
    }

    /// The figure, after every worker has subscribed to O1. The bystander reads it before C1, and O2 after.
    fn at_figure() -> Self {
        let mut workers = Self::new();
        workers.run(C2, 1.0, Computation::Read(1));
        workers.run(C3, 1.0, Computation::Read(1));
        workers.run(BYSTANDER, 9.0, Computation::Read(1));
        workers.run(BYSTANDER, 30.0, Computation::Read(2));
        workers.run(C1, 10.0, Computation::First);
        workers.deliver_mail();
        workers.catch_up(C2);
        workers.deliver_mail();
        workers.run(C3, 18.0, Computation::Read(1));
        workers
    }
}

#[test]
fn each_read_sees_the_version_of_its_time_though_later_ones_exist() {
    let mut workers = Workers::at_figure();
    workers.run(C3, 26.0, Computation::Read(1));
    assert_eq!(workers.seen(C3), [0, 1, 11]);
    assert_eq!(workers.undone(), [[0; 3]; 4]);
}

#[test]
fn rolling_c1_back_retracts_its_write_undoes_c3_and_cancels_c2() {
    let mut workers = Workers::at_figure();
    workers.run(C1, 5.0, Computation::Upset);
    workers.deliver_mail();
    assert_eq!(workers.seen(C3), [0]);
    [C2, C3].into_iter().for_each(|lp| workers.catch_up(lp));
    workers.deliver_mail();
    workers.run(C3, 26.0, Computation::Read(1));
    assert_eq!(workers.seen(C3), [0, 0, 0]);
    assert_eq!(workers.undone(), [[1, 0, 0], [1, 0, 1], [1, 0, 1], [0; 3]]);
    assert_eq!(workers.0[C2].tally.counts.executed_events, 2, "C2 ran again");
}

#[test]
fn a_late_write_undoes_only_those_who_read_before_the_next_version() {
    let mut workers = Workers::at_figure();
    workers.run(BYSTANDER, 31.0, Computation::Read(1));
    workers.run(C1, 20.0, Computation::Second);
    workers.deliver_mail();
    // C2 read what it added to, and its write goes with it. C3 read before time 20.
    assert_eq!(workers.undone(), [[0; 3], [1, 1, 0], [0; 3], [1, 0, 1]]);
    workers.catch_up(C2);
    workers.deliver_mail();
    workers.catch_up(BYSTANDER);
    assert_eq!(workers.seen(BYSTANDER), [0, 0, 21]);
}

#[test]
fn a_first_read_is_a_guess_that_holds_gvt_back_until_the_home_has_answered() {
    let mut workers = Workers::new();
    workers.run(C1, 10.0, Computation::First);
    workers.deliver_mail();
    workers.run(C3, 18.0, Computation::Read(1));
    assert_eq!((workers.seen(C3), workers.0[C3].earliest().seconds()), (&[0][..], 18.0));
    workers.deliver_mail();
    workers.catch_up(C3);
    assert_eq!((workers.seen(C3), workers.0[C3].earliest()), (&[1][..], Key::NEVER));
}
