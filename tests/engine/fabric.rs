//! Generated data-centre networks against the oracle. `tests/cli/fabric` holds the model to theory.

use rand_pcg::Pcg64Mcg;
use straggler::component::{Record, System};
use straggler::models::fabric::{
    Dctcp, Fabric, Flow, FlowRecord, Network, Parts, Routing, Sizes, Status, Subject, Topology,
    Traffic,
};
use straggler::rand::{RngExt, SeedableRng};
use straggler::{Builder, Counts, Interleaving, Simulation};

use crate::support::assert_rollbacks_happened;

const HOSTS: usize = 10;

/// A ring of switches with chords. Some hosts have two links, and some links lose packets or fail.
fn topology(rng: &mut Pcg64Mcg) -> Topology {
    let (mut topology, switches) = (Topology::new(), rng.random_range(3..7));
    (0..HOSTS).for_each(|host| _ = topology.add_host(format!("h{host}")));
    (0..switches).for_each(|it| _ = topology.add_switch(format!("s{it}"), (it % 2) as f64 * 1e-7));
    let ring = (0..switches).map(|it| [it, (it + 1) % switches].map(|it| HOSTS + it));
    let homes = (0..HOSTS + 3).map(|it| [it % HOSTS, HOSTS + rng.random_range(0..switches)]);
    let ends = Vec::from_iter(ring.chain([[HOSTS, HOSTS + 2]]).chain(homes));
    let (is_lossy, fails) = (rng.random_ratio(1, 3), rng.random_ratio(1, 3));
    for [a, b] in ends {
        let (rate, latency) = ([10e9, 25e9][rng.random_range(0..2)], rng.random_range(2e-7..2e-6));
        let link = topology.connect(a, b, rate, latency);
        link.loss = if is_lossy && rng.random() { 0.03 } else { 0.0 };
        if fails && rng.random_ratio(1, 8) {
            link.fails_at = rng.random_range(1e-6..1e-4);
        }
    }
    topology
}

/// Half of them have triggers between hosts, and so no lookahead.
fn traffic(rng: &mut Pcg64Mcg) -> Traffic {
    let sizes = Sizes::new([(1.0, 0.0), (3000.0, 0.8), (40_000.0, 1.0)]).unwrap();
    let (mut traffic, has_triggers) = (Traffic::new().with_poisson(sizes, 0.1, 5e-5), rng.random());
    let (barrier, multishot) = (traffic.barrier(3), traffic.multishot());
    for index in 0..24 {
        let source = rng.random_range(1..HOSTS);
        let destination =
            if rng.random() { 0 } else { (source + rng.random_range(1..HOSTS)) % HOSTS };
        let flow = Flow::new(source, destination, rng.random_range(1..60_000));
        traffic.add(match index {
            0..4 if has_triggers => flow.when_completed(barrier),
            4..8 if has_triggers => flow.after(barrier).when_delivered(multishot),
            8..12 if has_triggers => flow.after(multishot),
            _ => flow.at(f64::from(rng.random_range(0..3)) * 1e-5),
        });
    }
    traffic
}

fn generated(seed: u64) -> Fabric<Dctcp> {
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let mut fabric = Fabric::new(topology(rng), traffic(rng), Dctcp::default());
    fabric.routing = if rng.random() { Routing::Spray } else { Routing::Ecmp };
    (fabric.pfc, fabric.payload, fabric.reroute) = (rng.random(), 1000, 2e-5);
    fabric.buffer = Some(if fabric.pfc { 170_000 } else { 20_000 });
    fabric.watch = vec![(HOSTS, HOSTS + 1)];
    fabric
}

type Records = Vec<Record<Parts<Dctcp>>>;

fn finish(
    builder: Builder<System<Parts<Dctcp>>>,
) -> (Simulation<System<Parts<Dctcp>>>, Records, Counts) {
    let (mut simulation, mut records) = (builder.build().unwrap(), Vec::new());
    let runner = simulation.runner().sink(|record| {
        records.push(record);
        Ok(())
    });
    let counts = runner.run().unwrap().counts;
    (simulation, records, counts)
}

fn builder(network: &Network<Dctcp>) -> Builder<System<Parts<Dctcp>>> {
    Simulation::builder(network.model())
}

#[test]
fn states_and_records_match_the_oracle_while_rollbacks_happen() {
    let mut counts = Vec::new();
    for seed in 0..24 {
        let network = generated(seed).build().unwrap();
        let (oracle, expected, _) = finish(builder(&network).oracle());
        let hostile = builder(&network)
            .workers(2 + seed as usize % 4)
            .interleave(Interleaving::hostile(seed));
        let other = [
            builder(&network).workers(2),
            builder(&network).sequential(),
            builder(&network).check(),
        ];
        for subject in [hostile].into_iter().chain(other.into_iter().nth(seed as usize % 3)) {
            let (simulation, records, count) = finish(subject);
            assert!(records == expected && simulation.states().eq(oracle.states()), "seed {seed}");
            counts.push(count);
        }
    }
    assert_rollbacks_happened(&counts);
}

#[test]
fn every_packet_and_byte_is_accounted_for_and_flow_control_drops_none() {
    let mut seen = [0; 5];
    for seed in 0..150 {
        let fabric = generated(seed);
        let (pfc, never_fails) =
            (fabric.pfc, fabric.topology.links().iter().all(|it| it.fails_at.is_infinite()));
        let network = fabric.build().unwrap();
        let (simulation, records, _) = finish(builder(&network).sequential());
        let census = network.census(&simulation);
        let (totals, flows) =
            (census.totals, Vec::from_iter(records.iter().filter_map(FlowRecord::of)));
        let listed = flows.iter().copied().chain(&census.open_flows).filter_map(|flow| flow.index);
        let mut listed = Vec::from_iter(listed);
        listed.sort_unstable();
        assert_eq!(listed, Vec::from_iter(0..24), "seed {seed}");
        assert!(!pfc || census.links.iter().all(|link| link.drops == 0), "seed {seed}");
        if census.deadlock().is_none() {
            assert_eq!(
                totals.data_packets,
                totals.received_packets + totals.dropped_packets,
                "seed {seed}"
            );
        }
        if never_fails && census.deadlock().is_none() {
            assert!(
                census.open_flows.is_empty()
                    && flows.iter().all(|it| it.status == Status::Completed),
                "seed {seed}"
            );
            assert_eq!(
                totals.delivered_bytes,
                flows.iter().map(|flow| flow.bytes).sum::<u64>(),
                "seed {seed}"
            );
            let packets: u64 = flows.iter().map(|flow| flow.bytes.div_ceil(1000)).sum();
            assert_eq!(totals.data_packets, packets + totals.resent_packets, "seed {seed}");
        }
        let abandoned = flows.iter().filter(|flow| flow.status == Status::Abandoned).count() as u64;
        let counts = [
            totals.dropped_packets,
            totals.pauses,
            totals.marked_packets,
            totals.timeouts,
            abandoned,
        ];
        seen.iter_mut().zip(counts).for_each(|(seen, count)| *seen += count);
    }
    assert!(seen.iter().all(|&count| count > 0), "{seen:?}");
}

#[test]
fn a_host_keeps_nothing_of_a_finished_flow() {
    let size_after = |until: f64| {
        let sizes = Sizes::new([(1000.0, 1.0)]).unwrap();
        let traffic = Traffic::new().with_poisson(sizes, 0.3, until);
        let network =
            Fabric::new(Topology::fat_tree(2, 10e9, 1e-6).unwrap(), traffic, Dctcp::default())
                .build()
                .unwrap();
        let (simulation, records, _) = finish(builder(&network).sequential());
        (records.len(), format!("{:?}", simulation.state(0)).len())
    };
    let (few, many) = (size_after(1e-4), size_after(1e-2));
    assert!(many.0 > 50 * few.0 && many.1 < few.1 + 100, "{few:?} {many:?}");
}

#[test]
fn what_cannot_run_is_refused_by_its_index() {
    let refusal = |change: &dyn Fn(&mut Fabric<Dctcp>)| {
        let mut fabric = generated(1);
        change(&mut fabric);
        fabric.build().unwrap_err().subject
    };
    let foreign = (0..9).fold((Traffic::new(), None), |(mut other, _), _| {
        let trigger = other.barrier(1);
        (other, Some(trigger))
    });
    for flow in [
        Flow::new(0, HOSTS, 1),
        Flow::new(0, usize::MAX, 1),
        Flow::new(0, 1, 1).at(f64::NAN),
        Flow::new(0, 1, 1).after(foreign.1.unwrap()),
    ] {
        assert_eq!(refusal(&|it| _ = it.traffic.add(flow)), Subject::Flow(24));
    }
    assert_eq!(refusal(&|it| it.topology.links_mut()[2].ends[0] = 99), Subject::Link(2));
    assert_eq!(refusal(&|it| it.topology.links_mut()[3].rate = f64::NAN), Subject::Link(3));
    assert_eq!(refusal(&|it| _ = it.topology.add_host("apart")), Subject::Setting("topology"));
    assert_eq!(refusal(&|it| _ = it.topology.add_switch("s0", 0.0)), Subject::Setting("topology"));
    assert_eq!(refusal(&|it| it.watch.push((99, 0))), Subject::Setting("watch"));
    assert_eq!(refusal(&|it| it.control.gain = 0.0), Subject::Control);
}
