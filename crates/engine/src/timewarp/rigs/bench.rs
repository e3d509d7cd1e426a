//! The engine's parts, each set up as a closure for `benches/parts.rs` to time.

use std::collections::BinaryHeap;
use std::hint::black_box;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use crate::calendar::{Buckets, Shape};
use crate::event::{Earliest, Event, Key, Origin, Stamp};
use crate::model::{Journal, Model};
use crate::saving::UndoLog;
use crate::sys::sync::{Envelope, Rounds, mailbox};
use crate::timewarp::gvt::{Bounds, Conclusion, Ledger, Report, Summary};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::Partition;
use crate::timewarp::partition::pairing_heap::{Heap, PairingHeaps};
use crate::timewarp::partition::pending::Order;
use crate::timewarp::steering::{Horizon, Throttle};

pub use crate::tuning::Controller;

/// How many operations one call of each closure stands for, unless it says otherwise.
pub const OPERATIONS: usize = 1024;

fn event_after(time: u64, rng: &mut Pcg64Mcg) -> Event<()> {
    let time = (f64::from_bits(time) + rng.sample::<f64, _>(Exp1)).to_bits();
    Event::new(Stamp::new(Key { id: rng.random(), ..Key::first_at(time) }, 0, 0), Some(()))
}

/// Fills a pairing heap with `size` events and empties it, over and over.
pub fn pairing_heap(size: usize) -> impl FnMut() {
    let (mut rng, mut slab, mut events) =
        (Pcg64Mcg::seed_from_u64(1), PairingHeaps::new(), Vec::new());
    move || {
        for _ in 0..OPERATIONS / size {
            events.extend((0..size).map(|_| event_after(0, &mut rng)));
            slab.clear();
            slab.appended().append(&mut events);
            let mut heap = Heap::EMPTY;
            slab.make_nodes().for_each(|index| slab.slab().add(&mut heap, index));
            while !heap.is_empty() {
                black_box(slab.slab().pop(&mut heap).take());
            }
        }
    }
}

/// The same with the standard library's heap.
pub fn binary_heap(size: usize) -> impl FnMut() {
    let (mut rng, mut heap) = (Pcg64Mcg::seed_from_u64(1), BinaryHeap::new());
    move || {
        for _ in 0..OPERATIONS / size {
            (0..size).for_each(|_| heap.push(Earliest(event_after(0, &mut rng))));
            (0..size).for_each(|_| _ = black_box(heap.pop()));
        }
    }
}

/// Takes events from the earliest bucket and puts successors in later ones, among `size` in all.
pub fn buckets(size: usize) -> impl FnMut() {
    let (mut rng, mut buckets, mut sends) =
        (Pcg64Mcg::seed_from_u64(1), Buckets::new(16), Vec::new());
    buckets.reshape(
        Shape {
            width: 128.0 / size as f64,
            buckets: (size / 16).max(64),
            chunk_len: 16,
            is_frugal: false,
        },
        0,
    );
    (0..size).for_each(|_| buckets.push(event_after(0, &mut rng)));
    let mut surplus = 0;
    move || {
        while surplus < OPERATIONS {
            let start = buckets.earliest();
            let until = buckets.turn_to(start);
            buckets.take(start, until, |chunk| {
                sends.extend(chunk.drain(..).map(|_| event_after(until, &mut rng)))
            });
            surplus += sends.len();
            buckets.sort(&mut sends, 0, |_| true);
        }
        surplus -= OPERATIONS;
    }
}

/// Sends and drains envelopes on one thread, which is the cost without cache misses.
pub fn mailbox_round_trips() -> impl FnMut() {
    let (sender, mut receiver) = mailbox(Arc::default());
    let mut envelopes: Vec<_> = (0..4).map(Envelope::new).collect();
    move || {
        for _ in 0..OPERATIONS / 4 {
            envelopes.drain(..).for_each(|envelope| sender.send(envelope));
            envelopes.extend(receiver.drain());
        }
    }
}

/// Edits one word of a state of `WORDS`, either alone or by saving the whole state.
pub fn journal<const WORDS: usize>(saves_whole: bool) -> impl FnMut() {
    let (mut state, mut log) = ([0u64; WORDS], UndoLog::new());
    move || {
        for index in (0..OPERATIONS).map(|index| index % WORDS) {
            let mut journal = Journal::new(black_box(&mut state), Some(&mut log));
            *if saves_whole {
                &mut journal[index]
            } else {
                journal.edit(move |words| &mut words[index])
            } += 1;
        }
        log.clear();
    }
}

/// Runs a model's events, and then either commits them or rolls them back.
pub fn run_events(model: impl Model, rolls_back: bool) -> impl FnMut() {
    let layout = Layout::new(model.lp_count(), 1, &|_| None).expect("there is no placement");
    let mut partition = Partition::new(&layout, 0, 256, false, u64::MAX);
    for group in 0..layout.group_count() {
        for lp in layout.addresses_in(group) {
            partition.init_lp(&model, Origin::of_init(1, lp, lp)).expect("the model does not fail");
        }
        partition.lps.adopt(group, layout.addresses_in(group).len());
    }
    partition.store_first_sends(|_| true);
    partition.pending.calendar.calibrate();
    move || {
        let target = partition.tally.counts.executed_events + OPERATIONS as u64;
        while partition.tally.counts.executed_events < target {
            if partition.pending.open.is_empty() {
                let partition = &mut *partition;
                partition.pending.open_next(
                    &mut partition.lps,
                    Horizon { reach: u64::MAX, cut: u64::MAX },
                    Order::Loose { max_unsorted: 0 },
                );
            }
            let left = target - partition.tally.counts.executed_events;
            partition.run_batch(&model, left.min(64) as usize, Key::NEVER, Some(&|_| false));
        }
        if rolls_back {
            partition.roll_back_all(&model);
        }
        partition.commit(partition.earliest());
    }
}

/// One whole GVT round among this many workers, on one thread.
pub fn gvt_round(workers: usize) -> impl FnMut() {
    let mut participants = Rounds::open(
        workers,
        Report::blank(),
        Conclusion::first(Key::ZERO, Throttle::new(workers, workers)),
    );
    let (mut ledger, bounds) = (Ledger::NEW, Bounds::NONE);
    move || {
        for participant in &mut participants {
            ledger.enter_epoch(participant.poll().expect("a round is open").result.epoch);
            let report = Report { statement: ledger.statement(Key::ZERO), ..Report::blank() };
            participant.report(report, false, |conclusion, reports| {
                conclusion
                    .draw(&Summary::of(reports, conclusion.result.epoch, bounds, false), bounds)
            });
        }
    }
}
