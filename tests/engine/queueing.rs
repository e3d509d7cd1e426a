//! The queueing kit against queueing theory.

use straggler::Simulation;
use straggler::models::Law;
use straggler::models::queueing::{Network, Node, Station};

use crate::support::{assert_all_agree, assert_rollbacks_happened, executors, finish};

const END: f64 = 400_000.0;

fn assert_near(measured: f64, expected: f64) {
    assert!((measured / expected - 1.0).abs() < 0.025, "{measured} is not near {expected}");
}

fn stations(network: Network) -> Vec<Station> {
    let mut simulation = Simulation::new(network).unwrap();
    simulation.run_until(END).unwrap();
    simulation.states().cloned().collect()
}

/// One job a second, through `queue`, to a sink.
fn open(queue: Node) -> Network {
    let mut network = Network::new();
    let [source, queue, sink] =
        [Node::source(1.0), queue, Node::sink()].map(|node| network.add(node));
    network.route(source, queue, 1.0).route(queue, sink, 1.0);
    network
}

#[test]
fn mm1() {
    let stations = stations(open(Node::queue(0.6)));
    assert_near(stations[1].jobs().mean(END), 0.6 / 0.4);
    assert_near(stations[1].busy_servers().mean(END), 0.6);
    assert_near(stations[2].sojourn().mean(), 0.6 / 0.4);
}

#[test]
fn mmck() {
    let (servers, capacity, load) = (3, 5, 2.7);
    let weights: Vec<f64> = (0..=capacity)
        .map(|jobs| (1..=jobs).map(|k| load / f64::from(k.min(servers))).product())
        .collect();
    let chance = |jobs: u32| weights[jobs as usize] / weights.iter().sum::<f64>();
    let mean_jobs: f64 = (0..=capacity).map(|jobs| f64::from(jobs) * chance(jobs)).sum();

    let queue = &stations(open(Node::queue(load).servers(servers).buffer(capacity - servers)))[1];
    assert_near(queue.lost() as f64 / queue.arrivals() as f64, chance(capacity));
    assert_near(queue.jobs().mean(END), mean_jobs);
    assert_near(queue.sojourn().mean(), mean_jobs / (1.0 - chance(capacity)));
}

#[test]
fn the_central_server_matches_mean_value_analysis() {
    let demands = [1.0, 0.7 * 1.25, 0.3 * 2.5];
    let (mut lengths, mut throughput) = ([0.0; 3], 0.0);
    for jobs in 1..=10 {
        let times: [f64; 3] = std::array::from_fn(|queue| demands[queue] * (1.0 + lengths[queue]));
        throughput = f64::from(jobs) / times.iter().sum::<f64>();
        lengths = times.map(|time| time * throughput);
    }
    let stations = stations(Network::default());
    assert_near(stations[0].sojourn().count() as f64 / END, throughput);
    stations
        .iter()
        .zip(lengths)
        .for_each(|(station, length)| assert_near(station.jobs().mean(END), length));
}

#[test]
fn networks_are_the_same_on_any_number_of_workers() {
    assert_rollbacks_happened(&assert_all_agree(executors(&Network::default()), 2000.0));
    assert_rollbacks_happened(&assert_all_agree(
        executors(&open(Node::queue(2.0).servers(2).buffer(1))),
        2000.0,
    ));
}

/// Every second `jobs` jobs arrive together, at a queue that takes a constant time over each.
fn lockstep(jobs: usize, queue: Node, transit: f64) -> Network {
    let mut network = Network::new();
    let [queue, sink] = [queue.law(Law::Constant), Node::sink()].map(|node| network.add(node));
    for _ in 0..jobs {
        let source = network.add(Node::source(1.0).law(Law::Constant));
        network.route(source, queue, 1.0);
    }
    network.route(queue, sink, 1.0).transit(transit);
    network
}

#[test]
fn a_completion_makes_room_for_an_arrival_at_the_same_instant() {
    for transit in [0.0, 0.5, 1.0] {
        let lost = |jobs, queue| {
            let network = lockstep(jobs, queue, transit);
            assert_all_agree(executors(&network), 100.25 + transit);
            let queue = &finish(Simulation::builder(network), 100.25 + transit).1[0];
            assert_eq!(queue.arrivals(), 100 * jobs as u64);
            queue.lost()
        };
        assert_eq!(lost(1, Node::queue(1.0).buffer(0)), 0);
        assert_eq!(lost(2, Node::queue(2.0).servers(4).buffer(0)), 0);
        assert_eq!(lost(1, Node::queue(2.0).buffer(0)), 50);
        // Three are taken in the first second, and after that one for each that leaves.
        assert_eq!(lost(3, Node::queue(1.0).buffer(2)), 300 - 3 - 99);
    }
}

/// Both figures are the first release's.
#[test]
fn a_full_queue_without_ties_keeps_its_results() {
    let network = open(Node::queue(1.0).law(Law::Constant).buffer(1));
    let (outcome, stations) = finish(Simulation::builder(network), 1000.0);
    assert_eq!((outcome.digest, stations[1].lost()), (0xdcc3f6c9e4cd2797, 245));
}

#[test]
fn a_queue_with_no_way_out_is_refused() {
    let mut network = Network::new();
    network.add(Node::queue(1.0));
    assert!(
        Simulation::new(network)
            .unwrap_err()
            .to_string()
            .starts_with("route: node 0: needs a route out")
    );
}
