//! Topologies, flows and sizes, in each format.

use straggler::models::fabric::{Dctcp, Fabric, read_flows, read_sizes, read_topology};
use straggler::rand::seq::IndexedRandom;
use straggler::rand::{RngExt, SeedableRng};

use super::{assert_near, in_order, star};
use crate::support::{Folder, number};

const TOPO: &str = include_str!("../../../examples/fabric/pods.topo");
const MATRIX: &str = include_str!("../../../examples/fabric/chained.cm");
const RDMA_TOPOLOGY: &str = "4 1 3\n3\n0 3 10Gbps 0.001ms 0\n1 3 10Gbps 1000ns 0.000000\n2 3 10Gb/s 1us 0\n\nFirst line: 3 counts\n";
const RDMA_FLOWS: &str = "2\n1 0 3 100 50000 0.000002\n2 0 3 100 1500 0.00001\n\nsrc0 dst0 3 dst_port0 size0 start_time0\n";
const LINKS: &str = "from,to,rate,latency\n0,3,10Gbps,1us\n1,3,10Gbps,1us\n2,3,10Gbps,1us\n";
const FLOWS: &str = "source,destination,bytes,start\n1,0,50000,2us\n2,0,1500,10us\n";
const SIZES: &str = "0 0\n1500 62.5\n20000 100\n";
const RUN: &str = "run fabric --topology t --flows f --csv out.csv";

#[test]
fn every_format_and_spelling_of_one_network_gives_one_result() {
    let folder = Folder::new();
    let rows = |topology: &str, flows: &str| {
        folder.write("t", topology);
        folder.write("f", flows);
        folder.text(RUN);
        folder.read("out.csv")
    };
    let expected = rows(LINKS, FLOWS);
    assert_eq!(in_order(&folder, "start_seconds"), [2e-6, 1e-5]);
    let topologies = [
        RDMA_TOPOLOGY,
        &RDMA_TOPOLOGY.replace('\n', " \r\n").replace(' ', "\t"),
        "0,3,1e10,0.000001\n1,3,10G,1 µs\n2,3,1.25GB/s,1000ns",
        "\u{feff}Our rack\n\nDelay (µs);To;From;Rate_Gbps;Note\n1,0;3;0;10;a\n# spare\n1;3;1;10;\n1;3;2;10;\n;;;;",
    ];
    topologies.iter().for_each(|it| assert_eq!(rows(it, FLOWS), expected, "{it}"));
    let flows = [
        RDMA_FLOWS,
        "2\n1 0 3 50000 2e-6\n2 0 3 1500 0.00001\n1 2 3 999 1\n",
        "Nodes 3\nConnections 2\n1->0 id 1 start 2 size 50000\n2->0 id 2 start 10 size 1500",
        "# picoseconds\nnodes 3\nconnections 2\n1 -> 0  size 50000\tstart 2000000 # first\n2->0 start 10000000 size 1500 prio 1",
        "src\tdst\tsize (kB)\tstart_us\n1.0\t0\t50\t2\n02\t0\t1.5\t10",
        &expected
            .lines()
            .take(1)
            .chain(expected.lines().skip(1).collect::<Vec<_>>().into_iter().rev())
            .collect::<Vec<_>>()
            .join("\n"),
    ];
    flows.iter().for_each(|it| assert_eq!(rows(LINKS, it), expected, "{it}"));
}

#[test]
fn the_unit_of_a_start_in_a_matrix_is_said_and_can_be_chosen() {
    let folder = Folder::new();
    folder.write("t", LINKS);
    folder.write("f", "Connections 1\n1->0 start 40 size 1");
    let run = folder.json(RUN);
    assert!(run["warnings"][0].as_str().unwrap().starts_with("f:2: reading start in microseconds"));
    let run = folder.json(&format!("{RUN} --start-unit ps"));
    assert!(in_order(&folder, "start_seconds") == [40e-12] && run["warnings"][0].is_null());
}

#[test]
fn a_topo_file_has_its_tiers_bundles_and_latencies() {
    let folder = Folder::new();
    folder.write("t", TOPO);
    let (topology, warnings) = read_topology(folder.path("t")).unwrap();
    let neighbours = |name: &str| {
        let links = topology.links().iter().filter(|it| topology.name(it.ends[0]) == name);
        Vec::from_iter(links.map(|it| topology.name(it.ends[1]))).join(" ")
    };
    assert_eq!(
        (topology.node_count(), topology.links().len(), warnings.len()),
        (16 + 4 + 4 + 2, 16 + 8 + 8, 0)
    );
    assert_eq!(["13", "tor3", "agg3"].map(neighbours), ["tor3", "agg2 agg3", "core1 core1"]);

    folder.write("f", "0,15,936,0");
    folder.text(RUN);
    let one_way =
        2.0 * (8e-8 + 500e-9 + 8e-8 + 1e-6 + 8e-8 + 2e-6) + 2.0 * 200e-9 + 2.0 * 300e-9 + 400e-9;
    assert_near(in_order(&folder, "delivered_seconds")[0], one_way, 1e-6);

    folder.write("f", "Connections 1\nFailures 2\n0->15 start 0 size 1000000\nfailure switch_type AGG switch_id 0 link_id 0\nfailure switch_type AGG switch_id 0 link_id 1");
    let run = folder.json(&format!("{RUN} --routing spray --links links.csv"));
    assert!(
        run["results"]["dropped_packets"] == 0
            && super::of_link(&folder, ["tor0", "agg0"], "data_packets") == 0.0
    );
}

#[test]
fn triggers_start_flows_at_once_on_any_host() {
    let folder = Folder::new();
    folder.write("t", TOPO);
    folder.write("f", MATRIX);
    folder.text(RUN);
    let [start, delivered, completed] =
        ["start_seconds", "delivered_seconds", "completed_seconds"].map(|it| in_order(&folder, it));
    let barrier = delivered[..3].iter().copied().fold(0.0, f64::max);
    let (first, second) = (completed[3].min(completed[4]), completed[3].max(completed[4]));
    assert_eq!(start[3..], [barrier, barrier, first, second, completed[5]]);
    assert!(first < second);

    let run = folder.json(&format!("{RUN} --end 30us"));
    assert_eq!([&run["unfinished"]["under_way"], &run["unfinished"]["not_started"]], [3, 5]);
}

#[test]
fn sizes_may_be_percentages_or_fractions_in_any_columns() {
    let folder = Folder::new();
    for text in [
        SIZES,
        "0 1 0\n1500 1 0.625\n20000 1 1",
        "bytes,percent\n0,0\n1500,62.5%\n20kB,100%\nFrom a trace",
        "0;0\n1.500;62,5\n20000;100",
    ] {
        folder.write("s", text);
        assert_eq!(
            read_sizes(folder.path("s")).unwrap().0.mean(),
            750.0 * 0.625 + 10_750.0 * 0.375,
            "{text}"
        );
    }
}

#[test]
fn a_bad_file_is_refused_with_its_name_and_line() {
    let folder = Folder::new();
    let matrix = |rest: &str| {
        format!("Nodes 3\n1->0 start 0 size 1 send_done_trigger 1\n{rest}\ntrigger id 1 oneshot")
    };
    let bad_flows = [
        (FLOWS.replace("2,0", "7,0"), "f:3: unknown host \"7\"; the topology has 0, 1 and 2"),
        (FLOWS.replace("2,0", "3,0"), "f:3: \"3\" is a switch"),
        (FLOWS.replace("2,0", "0,0"), "f:3: a flow cannot go from a host to itself"),
        (FLOWS.replace("10us", "10 parsecs"), "f:3: start: \"10parsecs\" is not a time"),
        (FLOWS.replace("10us", "1700000000"), "f:3: a flow must start between 0 and 3,600 s"),
        (FLOWS.replace("10us", ""), "f:3: start is missing"),
        (FLOWS.replace("1500", "1.5"), "f:3: size: \"1.5\" is not a whole number"),
        (FLOWS.replace("1500", "2TB"), "f:3: a flow may have 1 TB"),
        (FLOWS.replace("start", "start (cycles)"), "f:1: the unit in the heading"),
        (FLOWS.replace("start", "strat"), "f:1: unknown column \"strat\""),
        (FLOWS.replace("bytes", "packets"), "f:1: there is no \"bytes\" column"),
        (RDMA_FLOWS.replacen('2', "3", 1), "f:1: this says 3 flows, but only 2 follow"),
        ("1\n2 1 3 10000000 2.0 9.5".into(), "f:2: this has no port and size in bytes"),
        ("0".into(), "f: it has no flows"),
        (RDMA_TOPOLOGY.into(), "f: this looks like a file of a topology"),
        (matrix("2->0 trigger 2 size 1"), "f:3: trigger 2 is not defined"),
        (
            matrix("2->0 trigger 2 size 1 send_done_trigger 2\ntrigger id 2 oneshot"),
            "f:3: this flow's trigger can never fire",
        ),
        (
            matrix("2->0 trigger 1 size 1").replace("oneshot", "barrier count 2"),
            "it needs 2 activations, and can have only 1",
        ),
        (
            matrix("2->0 trigger 1 size 1\n2->1 trigger 1 size 1").replace("oneshot", "multishot"),
            "f:4: this flow's trigger can never",
        ),
        (matrix("2->0 start 0 size 0"), "f:3: a flow of size 0"),
        (matrix("2->0 size 5"), "f:3: a connection needs a start or a trigger"),
        (matrix("Connections 2"), "f:3: this says 2 connections, but the file has 1"),
    ];
    folder.write("t", LINKS);
    for (text, message) in bad_flows {
        folder.write("f", text);
        folder.assert_fails(RUN, 2, message);
    }
    let bad_topologies = [
        (LINKS.replace("2,3,", "2,4,"), "f:3: no path leads from 2 to 0"),
        (LINKS.replace("1,3,10Gbps", "1,3,10"), "t:3: a rate must be from 1 Mb/s"),
        (LINKS.replace("1,3,10Gbps", "1,3,10Gbs"), "t:3: rate: \"10Gbs\" is not a rate"),
        (LINKS.replace("1us", "1"), "t:2: a latency must be from 0 to under a second"),
        (
            RDMA_TOPOLOGY.replace("2 3 10", "9 3 10"),
            "t:5: node: \"9\" is not a whole number from 0 to 3",
        ),
        (RDMA_TOPOLOGY.replace("4 1 3", "4 2 3"), "t:1: the switches that follow"),
        (
            "999999999 1 1\n0".into(),
            "t:1: nodes: \"999999999\" is not a whole number from 0 to 200000",
        ),
        (TOPO.replace("Podsize 8", "Podsize 7"), "t:4: nodes, 16, is not a multiple of podsize, 7"),
        (TOPO.replace("Radix_Down 2", "Radix_Down 3"), "t:16: radix_down must be 2"),
        (TOPO.replace("Bundle", "Bundel"), "did you mean \"bundle\"?"),
        (String::new(), "t: it has no links"),
    ];
    folder.write("f", FLOWS);
    for (text, message) in bad_topologies {
        folder.write("t", text);
        folder.assert_fails(RUN, 2, message);
    }
    for (text, message) in [
        ("0 0\n10 60\n20 40\n30 100", "s:3: the share is less"),
        ("0 0\n10 60", "s:2: the last share must be 100%"),
    ] {
        folder.write("s", text);
        folder.assert_fails("run fabric --sizes s", 2, message);
    }
    assert!(!folder.path("out.csv").exists());
}

#[test]
fn a_row_that_is_skipped_as_a_comment_is_named_if_it_looks_like_a_flow() {
    let folder = star(2);
    super::write_flows(
        &folder,
        ["# the first", "h0,h1,100,0us", "#h1,h0,100,0us"].map(String::from),
    );
    let run = folder.json("run fabric --topology star.csv --flows flows.csv");
    let warnings = run["warnings"].to_string();
    assert_eq!(run["results"]["flows_completed"], 1);
    assert!(warnings.contains("flows.csv:4: skipping") && !warnings.contains(":2:"), "{warnings}");
}

#[test]
fn a_long_table_is_read_whole() {
    let folder = star(2);
    super::write_flows(&folder, (0..9000).map(|it| format!("h0,h1,{},{it}us", it % 100 + 1)));
    let run = folder.json("run fabric --topology star.csv --flows flows.csv");
    assert_eq!(number(&run["results"]["delivered_bytes"]), 90.0 * 5050.0);
}

/// `STRAGGLER_FUZZ` sets how many cases there are.
#[test]
fn damaged_files_are_read_or_refused_and_never_cause_a_panic() {
    let cases = std::env::var("STRAGGLER_FUZZ").map_or(4000, |it| it.parse().unwrap());
    let (folder, mut outcomes) = (Folder::new(), [0; 2]);
    let words = [
        "0",
        "1",
        "2",
        "-1",
        "1e308",
        "nan",
        "inf",
        "4294967296",
        "199999",
        "0.5",
        "",
        "\n",
        " ",
        ",",
        ";",
        "\"",
        "#",
        "->",
        "é",
        "Tier 2",
        "trigger",
    ];
    for seed in 0..cases {
        let rng = &mut rand_pcg::Pcg64Mcg::seed_from_u64(seed);
        let (topology, flows) =
            *[(TOPO, MATRIX), (RDMA_TOPOLOGY, RDMA_FLOWS), (LINKS, FLOWS)].choose(rng).unwrap();
        let mut files = [topology, flows, SIZES]
            .map(|it| Vec::from_iter(it.split_inclusive([' ', ',', '\n']).map(String::from)));
        let file = &mut files[rng.random_range(0..5) / 2];
        for _ in 0..rng.random_range(1..4) {
            let [at, other] = [(); 2].map(|()| rng.random_range(0..file.len()));
            let (word, end) = (words.choose(rng).unwrap(), file[at].chars().last().unwrap_or(' '));
            match rng.random_range(0..6) {
                0 => file.truncate(at + 1),
                1 => file[at] = file[other].clone(),
                2 => file[at] = (*word).into(),
                _ => file[at] = format!("{word}{end}"),
            }
        }
        ["t", "f", "s"]
            .into_iter()
            .zip(&files)
            .for_each(|(name, it)| folder.write(name, it.concat()));
        let read = || {
            let (mut topology, sizes) =
                (read_topology(folder.path("t"))?.0, read_sizes(folder.path("s"))?.0);
            let traffic =
                read_flows(folder.path("f"), &mut topology)?.0.with_poisson(sizes, 0.1, 1e-6);
            Ok::<_, straggler::Error>(Fabric::new(topology, traffic, Dctcp::default()).build()?)
        };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
        outcomes
            [usize::from(outcome.unwrap_or_else(|_| panic!("seed {seed}: {files:?}")).is_ok())] +=
            1;
    }
    assert!(outcomes.iter().all(|&count| count > cases / 20), "{outcomes:?}");
}
