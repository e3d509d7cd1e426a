//! Generated systems of components, with a source and a trace. Each is run in stages, on other executors and ranks each time, by way of checkpoints.

use std::ops::Range;
use std::path::Path;

use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};
use straggler::component::{
    Component, In, Inlet, Message, Node, Out, Ports, Record, Scope, System,
};
use straggler::rand::{RngExt, SeedableRng};
use straggler::stats::{Percentiles, Series};
use straggler::trace::{Entry, Filter};
use straggler::{
    Builder, Cancellation, Checkpoint, Conservative, Counts, Interleaving, Journal, Shared,
    SimulatedNetwork, Simulation, Timer, When, kinds,
};

use super::{FIRST_THREADED_SEED, assert_some, check_all};

const LAST: Shared<u64> = Shared::new("last");
const END: u64 = 60;

kinds!(Mesh: Relay, Tap);

/// Its number on its link, and how many more hops it makes.
type Token = (u32, u8);

/// Passes tokens on, and fails if one overtakes another on a link.
#[derive(Clone, Debug)]
struct Relay {
    is_sharing: bool,
    inputs: Vec<In<Token>>,
    start: In<u8>,
    outputs: Vec<Out<Token>>,
    news: Out<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Ledger {
    hash: u64,
    received: Vec<u32>,
    sent: Vec<u32>,
    /// When its last token leaves.
    busy_until: u64,
    idle: Option<Timer>,
    hops: Percentiles,
    level: Series,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Call {
    Token(usize, Token),
    Start(u8),
    Idle,
}

impl Component for Relay {
    type State = Ledger;
    type Event = Call;
    type Output = u64;

    fn init(&self, cx: &mut impl Scope<Self>) -> Ledger {
        cx.schedule(cx.uniform(0..3), Call::Start(12));
        let (received, sent) = (vec![0; self.inputs.len()], vec![0; self.outputs.len()]);
        let (hops, level) = (Percentiles::new(), Series::new(4.0));
        Ledger { hash: 0, received, sent, busy_until: 0, idle: None, hops, level }
    }

    fn handle(&self, ledger: &mut Journal<Ledger>, call: &Call, cx: &mut impl Scope<Self>) {
        let hops = match *call {
            Call::Token(input, (number, hops)) => {
                assert_eq!(ledger.received[input], number, "a link has reordered");
                *ledger.edit(move |it| &mut it.received[input]) += 1;
                hops
            }
            Call::Start(hops) => hops,
            Call::Idle => return cx.emit(ledger.hash),
        };
        let seen = if self.is_sharing { std::mem::replace(cx.edit(LAST), ledger.hash) } else { 0 };
        let hash = ledger.hash.wrapping_mul(31) ^ cx.uniform(0..u64::MAX) ^ seen;
        *ledger.edit(|it| &mut it.hash) = hash;
        Percentiles::record_in(ledger, |it| &mut it.hops, hops.into());
        Series::set_in(ledger, |it| &mut it.level, cx.now(), hops.into());
        cx.settle();
        for _ in 0..u8::from(hops > 0) + u8::from(hops > 0 && hash.is_multiple_of(8)) {
            let output = (hash >> 8) as usize % self.outputs.len();
            let leaves = ledger.busy_until.max(cx.now().ceil() as u64 + u64::from(cx.chance(0.2)));
            *ledger.edit(|it| &mut it.busy_until) = leaves;
            cx.send_after(
                self.outputs[output],
                When::at_tick(leaves),
                (ledger.sent[output], hops - 1),
            );
            *ledger.edit(move |it| &mut it.sent[output]) += 1;
        }
    }

    fn settle(&self, ledger: &mut Journal<Ledger>, cx: &mut impl Scope<Self>) {
        ledger.idle.into_iter().for_each(|timer| cx.cancel(timer));
        ledger.idle = Some(cx.schedule(3, Call::Idle));
        cx.send(self.news, format!("{:x}", ledger.hash % 4096));
    }
}

#[derive(Clone, Debug)]
struct Tap(In<String>);

impl Component for Tap {
    type State = u32;
    type Event = String;
    type Output = String;

    fn init(&self, _: &mut impl Scope<Self>) -> u32 {
        0
    }

    fn handle(&self, heard: &mut Journal<u32>, news: &String, cx: &mut impl Scope<Self>) {
        **heard += 1;
        cx.emit(format!("{heard:?} {news}"));
    }
}

struct Case {
    system: System<Mesh>,
    starts: Vec<Inlet<Mesh, u8>>,
    is_sharing: bool,
    seed: u64,
}

/// All that a user has seen.
#[derive(Debug, Default, PartialEq)]
struct Seen {
    states: Vec<(usize, Node<Mesh>)>,
    output: Vec<Record<Mesh>>,
    trace: Vec<Entry>,
}

impl Case {
    fn new(seed: u64, rng: &mut Pcg64Mcg) -> Self {
        let (mut system, is_sharing) = (System::assemble(), rng.random_bool(0.2));
        let (count, degree) = (rng.random_range(2..24), rng.random_range(1..4));
        let relays = system.add_array("relay", count, |ports, _| Relay {
            is_sharing,
            inputs: ports.inputs("input", degree, Call::Token),
            start: ports.input("start", Call::Start),
            outputs: ports.outputs("output", degree),
            news: ports.output("news"),
        });
        let taps = system.add_array("tap", 3, |ports, _| Tap(ports.input("news", |news| news)));
        let least = [0.0, 0.5, 1.0, 3.0][rng.random_range(0..4)];
        for port in 0..degree {
            let shift = rng.random_range(0..count);
            for (relay, to) in relays.iter().zip(relays.iter().cycle().skip(shift)) {
                let latency =
                    least * f64::from(rng.random_range(1..3)) + f64::from(rng.random_range(0..2));
                system.connect(relay.outputs[port], to.inputs[port], latency);
            }
        }
        for (index, relay) in relays.iter().enumerate() {
            taps.iter().skip(index % 3).for_each(|tap| system.connect(relay.news, tap.0, least));
        }
        if is_sharing {
            system.share(|variables| variables.single(LAST, 0).saved());
        }
        let starts = relays.iter().map(|relay| system.inlet(relay.start)).collect();
        Self { system: system.finish().unwrap(), starts, is_sharing, seed }
    }

    fn items(&self) -> impl Iterator<Item = (usize, When, Message<Mesh>)> {
        let inlets = self.starts.iter().cycle().step_by(7).zip(0..100u64);
        inlets.map(|(inlet, count)| inlet.item(count / 3 * (self.seed % 3), 3))
    }

    /// Runs to `end`, from the checkpoint if there is one, and saves the next.
    fn stage(&self, builder: Builder<System<Mesh>>, end: u64, files: [&Path; 2]) -> (Seen, Counts) {
        let is_traced = self.seed % 3 != 2;
        let builder = builder.seed(self.seed);
        let builder = if is_traced { builder.trace(Filter::all()) } else { builder };
        let mut simulation = match files[0].exists() {
            true => builder.resume(Checkpoint::open(files[0]).unwrap()).unwrap(),
            false => builder.build().unwrap(),
        };
        let (mut seen, items) = (Seen::default(), self.items().skip(simulation.items_read()));
        let mut runner = simulation.runner().until(end as f64).source(items).sink(|record| {
            seen.output.push(record);
            Ok(())
        });
        if is_traced {
            runner = runner.trace(|entry| {
                seen.trace.push(entry.clone());
                Ok(())
            });
        }
        let counts = runner.run().unwrap().counts;
        simulation.save(files[1]).unwrap();
        seen.states = simulation.own_states().map(|(lp, node)| (lp, node.clone())).collect();
        (seen, counts)
    }
}

/// Runs the case of one seed, and returns its counts.
pub fn check(seed: u64) -> Counts {
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let (case, folder) = (Case::new(seed, rng), tempfile::tempdir().unwrap());
    let file = |stage: u64| folder.path().join(stage.to_string());
    let builder = || Simulation::builder(case.system.clone());
    let oracle = if seed.is_multiple_of(5) { builder().check() } else { builder().oracle() };
    let (expected, _) = case.stage(oracle, END, [&file(98), &file(99)]);

    let (mut seen, mut counts) = (Seen::default(), Counts::default());
    for (stage, end) in (0..).zip([rng.random_range(0..8), rng.random_range(8..30), END]) {
        let (files, workers) = ([&*file(stage), &*file(stage + 1)], rng.random_range(1..6));
        let subject = |rank: usize| match seed {
            FIRST_THREADED_SEED.. => builder().workers(2),
            _ => builder().workers(workers).interleave(Interleaving::hostile(seed + rank as u64)),
        };
        let alone = |builder| vec![case.stage(builder, end, files)];
        let parts = match rng.random_range(0..10) {
            0 | 1 => SimulatedNetwork::hostile(seed).run(2, |cluster| {
                case.stage(subject(cluster.rank()).cluster(cluster).workers(1), end, files)
            }),
            2 => alone(builder().sequential()),
            3 => alone(subject(0).cancellation(Cancellation::Lazy)),
            4 if !case.is_sharing => alone(subject(0).conservative(Conservative::NullMessage)),
            _ => alone(subject(0)),
        };
        seen.states.clear();
        for (mut part, all) in parts {
            seen.states.append(&mut part.states);
            seen.output.append(&mut part.output);
            seen.trace.append(&mut part.trace);
            counts = all;
        }
    }
    seen.states.sort_by_key(|state| state.0);
    assert!(seen.output == expected.output, "the outputs differ");
    assert!(seen.trace == expected.trace, "the traces differ");
    assert!(seen.states == expected.states, "the states differ");
    counts
}

pub fn check_scheduled(seeds: Range<u64>) {
    let results = check_all(seeds, check);
    assert_some(&results, "anti-messages", |counts| counts.anti_messages);
    assert_some(&results, "certain events", |counts| counts.certain_events);
    assert_some(&results, "coasting", |counts| counts.coasted_events);
    assert_some(&results, "late writes", |counts| counts.late_writes);
}

pub fn check_threaded(runs: u64) {
    let results = check_all(FIRST_THREADED_SEED..FIRST_THREADED_SEED + runs, check);
    assert_some(&results, "mail", |counts| counts.remote_messages);
}
