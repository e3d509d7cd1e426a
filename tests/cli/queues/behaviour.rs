//! Small networks with constant times, whose every visit can be worked out by hand.

use super::{RUN, run, warnings, with_nodes};
use crate::support::number;

const CLASSES: &str = "class = [{ name = 'low', priority = 2 }, { name = 'high', priority = 1 }]";

/// Each visit to the node `a`, as `job@left`, with how it ended unless it was served. `T(5)` in a node is a constant time.
fn visits(top: &str, arrivals: &str, nodes: &[&str]) -> String {
    let nodes = Vec::from_iter(
        nodes.iter().map(|it| it.replace("T(", "{ law = 'constant', value = ").replace(')', " }")),
    );
    let folder = with_nodes(top, &Vec::from_iter(nodes.iter().map(String::as_str)));
    folder.write("in.csv", format!("time,class\n{}", arrivals.replace(' ', "\n")));
    folder.text(&format!("{RUN} --records out.csv"));
    let [node, job, left, outcome] =
        ["node", "job", "left_seconds", "outcome"].map(|it| folder.column("out.csv", it));
    let rows = (0..node.len()).filter(|&at| node[at] == "a");
    Vec::from_iter(
        rows.map(|at| format!("{}@{}{}", job[at], left[at], outcome[at].replace("served", ""))),
    )
    .join(" ")
}

#[test]
fn each_discipline_serves_in_its_own_order() {
    for (discipline, expected) in [
        ("fcfs", "1@6 2@12 3@18 4@24"),
        ("lcfs", "1@6 4@12 3@18 2@24"),
        ("priority", "1@6 3@12 2@18 4@24"),
        ("preemptive", "3@9 1@12 2@18 4@24"),
        ("ps", "1@15 2@21 3@23 4@24"),
    ] {
        let node =
            format!("name = 'a', arrivals = 'in.csv', service = T(6), discipline = '{discipline}'");
        let times = if discipline == "ps" { "0 2 4 7" } else { "0 2 3,high 4" };
        assert_eq!(visits(CLASSES, times, &[&node]), expected, "{discipline}");
    }
}

#[test]
fn a_blocked_job_keeps_its_server_and_a_place_is_kept_for_one_that_travels() {
    let first = "name = 'a', arrivals = 'in.csv', service = T(1), to = 'b', travel = T(2)";
    assert_eq!(
        visits(
            "",
            "0 0.5 0.75",
            &[first, "name = 'b', service = T(5), buffer = 0, full = 'block'"]
        ),
        "1@1 2@8 3@15"
    );
    assert_eq!(
        visits("", "0 0.5 0.75", &[first, "name = 'b', service = T(5), buffer = 0"]),
        "1@1 2@2 3@3"
    );
}

#[test]
fn jobs_are_lost_baulk_and_renege_but_take_a_place_that_frees_as_they_come() {
    let node = |rest: &str| format!("name = 'a', arrivals = 'in.csv', service = T(4), {rest}");
    assert_eq!(visits("", "0 1 4", &[&node("buffer = 0")]), "2@1lost 1@4 3@8");
    assert_eq!(visits("", "0 1 2", &[&node("baulk = 1")]), "3@2baulked 1@4 2@8");
    assert_eq!(visits("", "0 1 2", &[&node("patience = T(2)")]), "2@3reneged 1@4 3@8");
}

#[test]
fn a_shift_that_ends_finishes_its_jobs_and_the_next_stays_or_relieves() {
    let shifts = "period = 20, shifts = [{ from = 2, servers = 1 }, { from = 5, servers = 1 }, { from = 9, servers = 0 }]";
    let node = |change: &str| {
        format!(
            "name = 'a', arrivals = 'in.csv', service = T(6), {shifts}, shift_change = '{change}'"
        )
    };
    assert_eq!(visits("", "0 1 3", &[&node("stay")]), "1@8 2@14 3@28");
    assert_eq!(visits("", "0 1 3", &[&node("relieve")]), "1@8 2@11 3@28");
}

#[test]
fn a_job_waits_for_all_its_tasks_nested_ones_too_and_is_lost_with_any() {
    let mut nodes = vec![
        "name = 'in', arrivals = 'in.csv', fork = ['quick', 'inner'], join = 'a'",
        "name = 'quick', service = T(1), to = 'a'",
        "name = 'inner', fork = 'slow', join = 'check'",
        "name = 'check', service = T(2)",
        "name = 'a'",
        "name = 'slow', count = 3, service = T(4)",
    ];
    assert_eq!(visits("", "0 1", &nodes), "1@6 2@10");
    nodes[5] = "name = 'slow', count = 3, service = T(4), buffer = 0";
    assert_eq!(visits("", "0 1 5", &nodes), "1@6 3@11");
}

#[test]
fn the_shortest_queue_counts_jobs_that_are_on_their_way() {
    let nodes = [
        "name = 'in', interarrival = { law = 'constant', value = 10 }, batch = 4, to = ['a', 'b'], choose = 'shortest-queue', travel = 0.01",
        "name = 'a', service = { law = 'constant', value = 3 }",
        "name = 'b', count = 3, service = { law = 'constant', value = 3 }",
    ];
    let nodes = &run("end = 1005", &nodes)["results"]["nodes"];
    assert_eq!(
        [&nodes["a"]["served"], &nodes["b"]["served"], &nodes["b"]["p99_wait_seconds"]].map(number),
        [100.0, 300.0, 0.0]
    );
}

#[test]
fn a_local_route_keeps_to_its_own_part_of_an_array() {
    let nodes = [
        "name = 'rack', count = 2, interarrival = 1, to = 'host', local = true",
        "name = 'host', count = 6",
    ];
    let folder = with_nodes("end = 100", &nodes);
    folder.text(&format!("{RUN} --records out.csv"));
    let [node, member, source] =
        ["node", "member", "source_member"].map(|it| folder.column("out.csv", it));
    let pairs = (0..node.len())
        .filter(|&at| node[at] == "host")
        .map(|at| format!("{}{} ", source[at], member[at]));
    assert_eq!(
        String::from_iter(std::collections::BTreeSet::from_iter(pairs)),
        "11 12 13 24 25 26 "
    );
}

#[test]
fn rates_follow_the_day() {
    let folder = with_nodes("end = '40d'", &["name = 'a', per_hour = [0, 10, 40], service = 1"]);
    let run = folder.json(&format!("{RUN} --records out.csv"));
    let mut counts = [0.0f64; 3];
    folder
        .numbers("out.csv", "arrived_seconds")
        .iter()
        .for_each(|time| counts[(time / 28_800.0) as usize % 3] += 1.0 / 320.0);
    assert!(
        counts[0] == 0.0 && (counts[1] - 10.0).abs() < 0.6 && (counts[2] - 40.0).abs() < 1.2,
        "{counts:?}"
    );
    assert!((number(&run["results"]["nodes"]["a"]["load"]) - 50.0 / 10_800.0).abs() < 1e-12);
}

#[test]
fn overload_and_deadlock_are_named() {
    let nodes = [
        "name = 'fast', interarrival = 1, service = 0.1, to = { slow = 0.5 }",
        "name = 'slow', service = 4, servers = 2",
    ];
    let exactly_one = run("end = 5000", &nodes);
    assert!(
        warnings(&exactly_one)
            .starts_with("the load is 1 or more at \"slow\" (1.00), so the queue grows")
    );
    assert!(
        exactly_one["analytic"].is_null()
            && exactly_one["intervals"]["mean_sojourn_seconds"].is_null()
    );
    // What gets past a full node is less than what was offered to it.
    let shielded = run(
        "end = 50000",
        &[
            "name = 'a', interarrival = 1, service = 2, buffer = 0, to = 'b'",
            "name = 'b', service = 1.5",
        ],
    );
    assert_eq!(
        warnings(&shielded),
        "the load is 1 or more at \"a\" (2.00), so some jobs must be turned away or held back"
    );

    let nodes = |extra: &str| {
        [
            "name = 'in', interarrival = 3, service = 0.1, to = 'a'".to_owned(),
            "name = 'a', service = 1, buffer = 1, full = 'block', to = { b = 0.7 }".into(),
            format!(
                "name = 'b', service = 1, buffer = 1, full = 'block', to = {{ a = 0.7 }}{extra}"
            ),
        ]
    };
    let stuck = run("end = 5000", &nodes("").each_ref().map(String::as_str));
    assert!(
        warnings(&stuck).starts_with("blocking deadlock: \"a\" and \"b\" are full"),
        "{}",
        warnings(&stuck)
    );
    assert_eq!(stuck["deadlock"], serde_json::json!(["a", "b"]));
    for end in 5000..5020 {
        let impatient =
            run(&format!("end = {end}"), &nodes(", patience = 50").each_ref().map(String::as_str));
        assert!(impatient["deadlock"].is_null());
    }
    assert!(warnings(&run(CLASSES, &["name = 'a', jobs = 1"])).contains("with the class \"high\""));
    let leaking = run(
        "end = 500",
        &[
            "name = 'a', jobs = 3, service = 1, to = 'b'",
            "name = 'b', service = 1, buffer = 0, to = 'a'",
        ],
    );
    assert!(warnings(&leaking).contains("closed class left unserved at \"b\""));
    assert!(
        warnings(&run("end = 500", &["name = 'a', interarrival = 1, service = 0.1, to = 'a'"]))
            .contains("can never leave")
    );
}

#[test]
fn a_queue_that_grows_is_named_whatever_the_cause_and_one_that_is_only_blocked_is_not() {
    let blocking = "name = 'b', service = 1, buffer = 0, full = 'block'";
    for nodes in [
        &["name = 'a', interarrival = 0.5, service = 1, baulk = [0, 0.1]"][..],
        &["name = 'a', interarrival = 0.5, to = 'b'", blocking],
    ] {
        let run = run("end = 20000", nodes);
        assert!(
            warnings(&run).starts_with("the queue grew all through the run at \"a\""),
            "{}",
            warnings(&run)
        );
        assert!(run["intervals"]["throughput"].is_null());
    }
    let shared = run(
        "end = 1e5",
        &["name = 'a', interarrival = 1.4, service = 0.7, discipline = 'ps', to = 'b'", blocking],
    );
    assert_eq!(warnings(&shared), "");
}

#[test]
fn joins_and_turns_are_shared_out_and_the_first_class_may_have_its_own_arrivals() {
    let nodes = [
        "name = 'in', interarrival = 1, fork = 'a', join = 'out'",
        "name = 'a'",
        "name = 'out', count = 4",
    ];
    let folder = with_nodes("end = 4000", &nodes);
    folder.text(&format!("{RUN} --csv out.csv"));
    assert!(folder.numbers("out.csv", "served")[4..].iter().all(|it| (900.0..1100.0).contains(it)));

    let every = "{ law = 'constant', value = 1 }";
    let first = format!(
        "name = 'in', interarrival = 7, choose = 'in-turn', class = {{ low = {{ interarrival = {every}, to = ['a', 'b'] }}, high = {{ interarrival = {every}, to = ['c', 'd'] }} }}"
    );
    let turns = run(
        &format!("end = 100.5\n{CLASSES}"),
        &[&first, "name = 'a'", "name = 'b'", "name = 'c'", "name = 'd'"],
    );
    assert_eq!(
        ["a", "b", "c", "d"].map(|node| number(&turns["results"]["nodes"][node]["served"])),
        [50.0; 4]
    );
    assert!(warnings(&turns).contains("priorities have no effect"));
}
