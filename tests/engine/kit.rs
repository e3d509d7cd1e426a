//! Streams, ordered ties, steps, forks, replications and exact time.

use straggler::models::queueing::{Network, Node};
use straggler::stats::{BatchMeans, Summary};
use straggler::{Builder, Error, Journal, Replications, Simulation, StopReason, When};

use crate::support::{
    Gossip, Sketch, assert_all_agree, assert_rollbacks_happened, executors, finish, gossip,
};

/// One job a second, through one server, to a sink.
fn mm1(service: f64, has_streams: bool) -> Network {
    let mut network = Network::new();
    let [source, queue, sink] =
        [Node::source(1.0), Node::queue(service), Node::sink()].map(|node| network.add(node));
    network.route(source, queue, 1.0).route(queue, sink, 1.0).streams(has_streams);
    network
}

#[test]
fn with_streams_the_slower_server_never_looks_faster_in_400_seeds() {
    let reversals = |has_streams| {
        let [quick, slow] = [0.80, 0.81].map(|service| {
            let measure = |simulation: &mut Simulation<Network>| {
                simulation.run_until(2000.0)?;
                Ok([simulation.state(1).jobs().mean(2000.0), simulation.state(2).sojourn().mean()])
            };
            Replications::new(400).run(&mm1(service, has_streams), measure).unwrap()
        });
        quick
            .iter()
            .zip(&slow)
            .filter(|(quick, slow)| slow[0] < quick[0] || slow[1] < quick[1])
            .count()
    };
    assert_eq!(reversals(true), 0);
    assert!(reversals(false) > 100);
}

#[test]
fn a_network_with_streams_matches_the_oracle_and_theory() {
    let mut network = Network::default();
    network.streams(true);
    assert_rollbacks_happened(&assert_all_agree(executors(&network), 2000.0));
    let (_, stations) = finish(Simulation::builder(mm1(0.6, true)), 400_000.0);
    assert!((stations[2].sojourn().mean() / 1.5 - 1.0).abs() < 0.025);
}

#[test]
fn a_stream_depends_on_the_seed_the_lp_and_the_key_alone() {
    let draws = |seed, delay: f64| {
        let model = Sketch::<[u64; 3], ()>::new(
            2,
            move |cx| {
                cx.schedule(cx.exponential(delay), ());
                [cx.stream(("a", 1_u8)).uniform(0..u64::MAX), 0, 0]
            },
            |draws, (), cx| {
                draws[1] = cx.stream(("a", 1_usize)).uniform(0..u64::MAX);
                draws[2] = cx.stream(("a", 2)).uniform(0..u64::MAX);
            },
        );
        finish(Simulation::builder(model).seed(seed), f64::INFINITY).1
    };
    let usual = draws(1, 1.0);
    assert_eq!(usual, draws(1, 2.0));
    assert_eq!(usual[0][0], usual[0][1]);
    assert!(![usual[0][2], usual[1][0], draws(2, 1.0)[0][0]].contains(&usual[0][0]));
    assert_eq!(usual[0][0], 16_464_464_067_998_545_554, "users' stored results depend on it");
}

/// Each LP sends bursts of numbers to the next, all for one time, and keeps those that it gets.
fn bursts(when: When) -> Sketch<Vec<u32>, Option<u32>> {
    Sketch::new(
        6,
        |cx| {
            cx.schedule(cx.exponential(1.0), None);
            Vec::new()
        },
        move |got: &mut Journal<Vec<u32>>, event, cx| match *event {
            Some(number) => got.push(number),
            None => {
                (0..10).for_each(|number| cx.send((cx.lp() + 1) % 6, when, Some(number)));
                cx.schedule(cx.exponential(1.0), None);
            }
        },
    )
}

#[test]
fn ties_that_ask_for_it_run_in_the_order_sent() {
    let is_in_order = |got: &Vec<u32>| got.len() > 100 && got.chunks(10).all(<[u32]>::is_sorted);
    for delay in [0.0, 0.25] {
        let model = bursts(When::after(delay).in_order());
        assert_rollbacks_happened(&assert_all_agree(executors(&model), 50.0));
        assert!(finish(Simulation::builder(model), 50.0).1.iter().all(is_in_order));
        let unordered = finish(Simulation::builder(bursts(When::after(delay))), 50.0).1;
        assert!(!unordered.iter().any(is_in_order));
    }
}

fn recorder() -> Sketch<Vec<u32>, u32> {
    Sketch::new(1, |_| Vec::new(), |got: &mut Journal<Vec<u32>>, &number, _| got.push(number))
}

#[test]
fn injected_ties_that_ask_for_it_run_in_order_even_across_runs() {
    for builder in executors(&recorder()) {
        let mut simulation = builder.build().unwrap();
        for number in 0..100 {
            simulation.inject(0, When::at(200.0).in_order(), number).unwrap();
            if number % 30 == 0 {
                simulation.run_until(number.into()).unwrap();
            }
        }
        simulation.run().unwrap();
        assert!(simulation.state(0).iter().copied().eq(0..100));
    }
}

#[test]
fn running_through_a_time_includes_its_events_of_every_priority() {
    for builder in executors(&recorder()) {
        let mut simulation = builder.build().unwrap();
        let whens = [When::at(2.0), When::at(2.0).priority(i8::MAX), When::at(2_f64.next_up())];
        whens.into_iter().zip(0..).for_each(|(when, at)| simulation.inject(0, when, at).unwrap());
        simulation.run_until(2.0).unwrap();
        assert_eq!((simulation.state(0).len(), simulation.next_time()), (0, Some(2.0)));
        simulation.run_through(2.0).unwrap();
        assert_eq!((simulation.state(0).len(), simulation.now()), (2, 2.0));
        simulation.inject(0, When::after(0.0).priority(-1), 9).unwrap();
        simulation.run().unwrap();
        assert_eq!((simulation.next_time(), &simulation.state(0)[..]), (None, &[0, 1, 9, 2][..]));
        assert_eq!(simulation.step().unwrap().stop_reason, StopReason::NoEvents);
    }
}

#[test]
fn steps_amid_runs_take_one_event_each_and_change_nothing() {
    let expected = finish(Simulation::builder(gossip(20)).sequential(), 100.0);
    for builder in executors(&gossip(20)) {
        let mut simulation = builder.build().unwrap();
        let before = simulation.run_until(40.0).unwrap();
        for steps in 1..50 {
            let (due, outcome) = (simulation.next_time(), simulation.step().unwrap());
            assert_eq!((Some(outcome.time), outcome.stop_reason), (due, StopReason::Stepped));
            assert_eq!(outcome.counts.committed_events, before.counts.committed_events + steps);
        }
        let after = simulation.run_until(100.0).unwrap();
        assert_eq!((after.digest, after.workers), (expected.0.digest, before.workers));
        assert!(simulation.states().eq(&expected.1));
    }
}

/// Runs to time 30, does something, and runs on to 80.
fn interrupted(builder: Builder<Gossip>, act: fn(&mut Simulation<Gossip>)) -> (u64, Vec<u64>) {
    let mut simulation = builder.build().unwrap();
    simulation.run_until(30.0).unwrap();
    act(&mut simulation);
    (simulation.run_until(80.0).unwrap().digest, simulation.states().copied().collect())
}

#[test]
fn changed_states_and_new_seeds_give_one_future_under_every_executor() {
    let acts: [fn(&mut Simulation<Gossip>); 5] = [
        |simulation| drop(simulation.fork(5).unwrap().run_until(50.0)),
        |simulation| simulation.change_states(|lp, state| *state = lp as u64),
        |simulation| simulation.reseed(1),
        |simulation| simulation.reseed(5),
        |simulation| *simulation = simulation.fork(5).unwrap(),
    ];
    let plain = || Simulation::builder(gossip(20)).sequential();
    let futures = acts.map(|act| interrupted(plain(), act));
    for (act, expected) in acts.into_iter().zip(&futures) {
        assert!(executors(&gossip(20)).all(|builder| interrupted(builder, act) == *expected));
    }
    assert_eq!((&futures[0], &futures[3]), (&interrupted(plain(), |_| ()), &futures[4]));
    assert!((0..4).all(|one| (0..one).all(|other| futures[one].1 != futures[other].1)));
}

#[test]
fn replications_are_the_runs_of_their_seeds_in_order() {
    let digest = |simulation: &mut Simulation<Gossip>| Ok(simulation.run_until(80.0)?.digest);
    let builder = |seed| Simulation::builder(gossip(20)).seed(seed);
    let mut warm = builder(1).build().unwrap();
    warm.run_until(30.0).unwrap();
    for at_once in [1, 2] {
        let replications = Replications::new(9).first_seed(4).at_once(at_once);
        let runs = replications.run(&gossip(20), digest).unwrap();
        assert!(runs.into_iter().eq((4..13).map(|seed| finish(builder(seed), 80.0).0.digest)));
        let forks = replications.run_forks(&mut warm, digest).unwrap().into_iter();
        assert!(forks.eq((4..13).map(|seed| digest(&mut warm.fork(seed).unwrap()).unwrap())));
    }
}

#[test]
fn a_failed_replication_names_the_first_seed_that_fails() {
    let model = Sketch::<(), ()>::new(1, |cx| assert!(!cx.chance(0.1)), |_, (), _| ());
    let first = (1..).find(|&seed| Simulation::builder(model.clone()).seed(seed).build().is_err());
    let error = Replications::new(1000).run(&model, |_| Ok(())).unwrap_err();
    assert!(matches!(error, Error::Replication { seed, .. } if Some(seed) == first), "{error}");
    assert!(Replications::new(usize::MAX).run(&model, |_| Ok(())).is_err());
}

/// The waits of an M/M/1 queue at a load of a half, whose mean is 0.5, by Lindley's recursion.
#[test]
fn batch_means_cover_a_correlated_mean_where_a_plain_interval_does_not() {
    let model = Sketch::<(BatchMeans, Summary), ()>::new(
        400,
        |cx| {
            let next =
                |wait: &f64| Some((wait + cx.exponential(0.5) - cx.exponential(1.0)).max(0.0));
            let waits = Vec::from_iter(std::iter::successors(Some(0.0), next).take(10_000));
            (waits.iter().copied().collect(), waits.into_iter().collect())
        },
        |_, (), _| (),
    );
    let runs = finish(Simulation::builder(model), 1.0).1;
    let batched = runs.iter().filter(|run| run.0.interval(0.95).unwrap().contains(0.5)).count();
    let plain = runs.iter().filter(|run| run.1.interval(0.95).unwrap().contains(0.5)).count();
    assert!((364..=392).contains(&batched) && plain < 250, "{batched} and {plain} of 400");
    let means: Vec<f64> = runs.iter().map(|run| run.1.mean()).collect();
    let pooled =
        means.chunks(4).map(|four| Summary::from_iter(four.iter().copied()).interval(0.95));
    assert!(pooled.filter(|interval| interval.unwrap().contains(0.5)).count() >= 89);
}

#[test]
fn delays_lost_to_rounding_are_counted_once_and_whole_ticks_are_exact() {
    for (start, lost, took) in [(1.7e18, 8000, 0.0), (2_f64.powi(53) - 1e5, 0, 1e5)] {
        let model = Sketch::<(), u32>::new(
            8,
            move |cx| _ = cx.schedule(When::at(start), 1000),
            |_, &hops, cx| {
                if hops > 0 {
                    cx.send(cx.uniform(0..8), 100.0, hops - 1);
                }
            },
        );
        for builder in executors(&model) {
            let outcome = builder.build().unwrap().run().unwrap();
            assert_eq!((outcome.counts.lost_delays, outcome.time - start), (lost, took));
        }
    }
}
