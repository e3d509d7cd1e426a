//! Generated queueing networks with every feature, against the oracle and against their own books.

use std::collections::BTreeMap;

use straggler::models::queueing::multiclass::*;
use straggler::rand::{RngExt, SeedableRng};
use straggler::{Builder, Conservative, Counts, Interleaving, Simulation};

use crate::support::{assert_all_agree, assert_rollbacks_happened, executors};

const END: f64 = 150.0;
const CLASSES: [&str; 3] = ["x", "y", "z"];

/// Odd seeds have whole times, so that events tie.
fn network(seed: u64) -> Option<Network> {
    let rng = &std::cell::RefCell::new(rand_pcg::Pcg64Mcg::seed_from_u64(seed));
    let below = |count: usize| rng.borrow_mut().random_range(0..count);
    let time = |mean: f64| match seed % 2 {
        0 => Distribution::exponential(mean),
        _ => Distribution::listed([(0.0, 1.0), (mean, 2.0), (2.0 * mean, 1.0)]).unwrap(),
    };
    let name = |node: usize| format!("n{node}");
    let route = |to: usize| {
        let choices =
            [Choice::Random, Choice::InTurn, Choice::ShortestQueue, Choice::ShortestOf(2)];
        let route = Route::to([name(to), name(below(5))].into_iter().take(1 + below(2)))
            .choose(choices[below(4)]);
        let route = if below(4) == 0 { route.local() } else { route };
        if below(2) == 0 { route.travel(time(1.0)) } else { route }
    };
    let node = |at: usize| {
        use Discipline::*;
        let discipline =
            [FirstCome, LastCome, Random, ProcessorSharing, Priority, Preemptive][below(6)];
        let handling = || {
            let mut it = Handling::new().service(time(1.0)).becomes(CLASSES[below(3)], 0.3);
            it = if below(4) == 0 && discipline != ProcessorSharing {
                it.patience(time(2.0))
            } else {
                it
            };
            it = if below(5) == 0 { it.baulk([0.0, 0.5]) } else { it };
            match at == 0 && seed.is_multiple_of(3) {
                true => it.fork(Route::to(["n1", "n2"]), "n4"),
                false => it
                    .route(route((at + 1).min(4)).share(0.6))
                    .route(route(1 + below(4)).share(0.2)),
            }
        };
        let mut node = Node::new(name(at))
            .count(1 << below(3))
            .discipline(discipline)
            .servers(1 + below(2) as u32);
        if below(3) == 0 && discipline != ProcessorSharing {
            let change = if below(2) == 0 || discipline == Preemptive {
                ShiftChange::Stay
            } else {
                ShiftChange::Relieve
            };
            node = node.shifts(12.0, [(0.0, 2), (5.0, 0), (7.0, 3)], change);
        }
        node = match below(4) {
            0 => node.buffer(below(3) as u32),
            1 => node.buffer(below(3) as u32).blocking(),
            _ => node,
        };
        for class in CLASSES.iter().filter(|_| at == 0) {
            let arrivals = Arrivals::every(time(6.0))
                .class(*class)
                .batch(Distribution::geometric(1.5).unwrap());
            node = node.arrivals(arrivals.profile(16.0, [0.0, 2.0])).jobs(u32::from(*class == "x"));
        }
        node.handling(handling()).handling_of("y", handling())
    };
    let classes =
        CLASSES.iter().zip([1, 0, 1]).map(|(name, priority)| Class::new(*name).priority(priority));
    Network::new(classes, (0..5).map(node)).ok()
}

fn run(builder: Builder<Network>) -> (Vec<Station>, Vec<Record>, Counts) {
    let (mut simulation, mut records) = (builder.build().unwrap(), Vec::new());
    let sink = |record| {
        records.push(record);
        Ok(())
    };
    let counts = simulation.runner().until(END).sink(sink).run().unwrap().counts;
    (simulation.states().cloned().collect(), records, counts)
}

#[test]
fn generated_networks_match_the_oracle_and_keep_their_books() {
    let (mut counts, mut fates, mut blocked) = (Vec::new(), BTreeMap::new(), 0);
    for (seed, network) in (0..200).filter_map(|seed| Some((seed, network(seed)?))) {
        let builder = || Simulation::builder(network.clone()).seed(seed);
        let (stations, records, _) = run(builder().oracle());
        let hostile = builder().workers(3).interleave(Interleaving::hostile(seed));
        for other in [builder().sequential(), hostile, builder().workers(2)].map(run) {
            assert!(other.0 == stations && other.1 == records, "seed {seed}");
            counts.push(other.2);
        }
        for (lp, station) in stations.iter().enumerate() {
            let all: Totals = (0..3).map(|class| station.totals(class, END)).sum();
            let (here, gone) = (
                Vec::from_iter(records.iter().filter(|it| it.lp == lp)),
                all.served + all.lost + all.baulked + all.reneged,
            );
            assert_eq!(
                [all.arrivals - u64::from(station.jobs()), here.len() as u64],
                [gone; 2],
                "seed {seed}"
            );
            // Little's law, which is exact once a node is empty.
            let stays: f64 = here.iter().map(|it| it.left - it.arrived).sum();
            assert!(station.jobs() > 0 || (stays - all.job_seconds).abs() < 1e-6, "seed {seed}");
            let service: f64 = here.iter().map(|it| it.finished - it.arrived - it.wait).sum();
            assert!(station.jobs() > 0 || (service - all.busy_seconds).abs() < 1e-6, "seed {seed}");
        }
        records.iter().for_each(|it| *fates.entry(format!("{:?}", it.fate)).or_insert(0) += 1);
        blocked += records.iter().filter(|it| it.left > it.finished).count();
    }
    assert_rollbacks_happened(&counts);
    assert!(
        counts.len() > 300 && blocked > 1000 && fates.len() == 4,
        "{} {blocked} {fates:?}",
        counts.len()
    );
}

#[test]
fn the_least_travel_time_is_a_lookahead_and_check_mode_finds_nothing() {
    let route = Route::to(["a"]).share(0.7).travel(Distribution::uniform(0.5, 1.0).unwrap());
    let node = Node::new("a").count(8).arrivals(Arrivals::every(2.0));
    let ring =
        Network::new([], [node.handling(Handling::new().service(0.4).route(route))]).unwrap();
    let protocols = [Conservative::NullMessage, Conservative::Windowed];
    let conservative =
        protocols.map(|it| Simulation::builder(ring.clone()).workers(2).conservative(it));
    assert_all_agree(executors(&ring).chain(conservative), END);
    for network in (0..12).filter_map(network) {
        Simulation::builder(network).check().build().unwrap().run_until(END).unwrap();
    }
}
