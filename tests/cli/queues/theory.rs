//! Against queueing theory, and against Ciw.

use serde_json::Value;

use super::{RUN, run, warnings, with_nodes};
use crate::support::{covers, json, number};

const LONG: &str = "warmup = 1000\nend = 400000";
const TWO_CLASSES: &str = "warmup = 1000\nend = 400000\nclass = [{ name = 'x', priority = 1 }, { name = 'y', priority = 2 }]";

/// The figure at a JSON pointer is within twice its interval of `expected`, and that interval is narrow.
#[track_caller]
fn assert_holds(run: &Value, pointer: &str, expected: f64) {
    let [value, bounds] =
        ["results", "intervals"].map(|part| run[part].pointer(pointer).expect(pointer));
    let width = number(&bounds[1]) - number(&bounds[0]);
    assert!(
        (number(value) - expected).abs() <= width && width < 0.15 * expected,
        "{pointer}: {value} {bounds} for {expected}"
    );
}

/// And theory's own figure is `expected`.
#[track_caller]
fn assert_exact(run: &Value, pointer: &str, expected: f64) {
    assert_holds(run, pointer, expected);
    let analytic = number(run["analytic"].pointer(pointer).expect(pointer));
    assert!((analytic / expected - 1.0).abs() < 1e-9, "{pointer}: {analytic} for {expected}");
}

/// The chances of 0, 1, 2 and so on jobs, given each number's rate of rising to it over that of falling from it.
fn birth_and_death(most: u32, ratio: impl Fn(f64) -> f64) -> Vec<f64> {
    let weights = Vec::from_iter(
        (0..=most).map(|jobs| (1..=jobs).map(|it| ratio(it.into())).product::<f64>()),
    );
    weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
}

fn mean_of(chances: &[f64], figure: impl Fn(f64) -> f64) -> f64 {
    chances.iter().enumerate().map(|(jobs, chance)| figure(jobs as f64) * chance).sum()
}

#[test]
fn jackson() {
    let nodes = [
        "name = 'a', interarrival = 2, service = 0.9, to = { b = { share = 0.5, travel = 3 }, c = 0.25 }",
        "name = 'b', servers = 3, service = 6, discipline = 'lcfs', to = { a = 0.5 }",
        "name = 'c', count = 2, service = { law = 'lognormal', mean = 6, sd = 4 }, discipline = 'ps'",
    ];
    let (run, rate) = (run(LONG, &nodes), 0.5 / 0.75);
    let jobs = [0.6 / 0.4, mean_of(&birth_and_death(200, |it| 2.0 / it.min(3.0)), |it| it), 2.0];
    for ((node, jobs), share) in ["a", "b", "c"].into_iter().zip(jobs).zip([1.0, 0.5, 0.25]) {
        assert_exact(&run, &format!("/nodes/{node}/mean_jobs"), jobs);
        assert_exact(&run, &format!("/nodes/{node}/throughput"), rate * share);
        assert_exact(&run, &format!("/nodes/{node}/mean_sojourn_seconds"), jobs / (rate * share));
    }
    assert_exact(&run, "/nodes/b/utilization", 2.0 / 3.0);
    assert_exact(&run, "/nodes/c/utilization", 0.5);
    assert_exact(&run, "/mean_sojourn_seconds", (jobs.iter().sum::<f64>() + 1.0) / 0.5);
    assert_eq!((run["bottleneck"].as_str(), warnings(&run).as_str()), (Some("b"), ""));
}

#[test]
fn the_percentiles_of_one_queue_are_those_of_its_exponential_sojourn() {
    let run = run(LONG, &["name = 'a', interarrival = 1, service = 0.5"]);
    for (percent, tail) in [(50, 0.5f64), (90, 0.1), (95, 0.05), (99, 0.01)] {
        assert_holds(&run, &format!("/p{percent}_sojourn_seconds"), -tail.ln());
        assert_holds(&run, &format!("/nodes/a/p{percent}_sojourn_seconds"), -tail.ln());
    }
    assert_holds(&run, "/nodes/a/p95_wait_seconds", 10f64.ln());
    assert_holds(&run, "/nodes/a/wait_probability", 0.5);
}

/// The truth is summed over every state of the product form, which shares nothing with the command's recursion.
#[test]
fn mean_value_analysis_with_two_classes() {
    let nodes = [
        "name = 'think', servers = 'inf', to = 'cpu', class = { x = { jobs = 3, service = 4 }, y = { jobs = 4, service = 6 } }",
        "name = 'cpu', discipline = 'ps', to = { disk = 0.5, think = 0.5 }, service = 0.5, class.y.service = 1",
        "name = 'disk', servers = 3, service = 5, to = 'cpu'",
    ];
    let (run, demands) = (run(TWO_CLASSES, &nodes), [[4.0f64, 6.0], [1.0, 2.0], [5.0, 5.0]]);
    let factorial = |jobs: i32| (1..=jobs).map(f64::from).product::<f64>();
    let weight = |node: usize, [x, y]: [i32; 2]| {
        let rate: f64 = (1..=x + y).map(|jobs| f64::from(jobs.min([99, 1, 3][node]))).product();
        factorial(x + y) / rate * demands[node][0].powi(x) * demands[node][1].powi(y)
            / (factorial(x) * factorial(y))
    };
    let splits =
        |jobs: i32| (0..=jobs).flat_map(move |a| (0..=jobs - a).map(move |b| [a, b, jobs - a - b]));
    let states = Vec::from_iter(
        splits(3).flat_map(|x| splits(4).map(move |y| [0, 1, 2].map(|node| [x[node], y[node]]))),
    );
    let chance =
        |state: &[[i32; 2]; 3]| (0..3).map(|node| weight(node, state[node])).product::<f64>();
    let jobs = |node: usize, class: usize| {
        states.iter().map(|it| chance(it) * f64::from(it[node][class])).sum::<f64>()
            / states.iter().map(chance).sum::<f64>()
    };
    for (class, name) in ["x", "y"].into_iter().enumerate() {
        for (at, node) in ["think", "cpu", "disk"].into_iter().enumerate() {
            assert_exact(&run, &format!("/nodes/{node}/classes/{name}/mean_jobs"), jobs(at, class));
        }
        let laps = jobs(0, class) / demands[0][class];
        assert_exact(&run, &format!("/classes/{name}/throughput"), laps);
        assert_exact(
            &run,
            &format!("/classes/{name}/mean_sojourn_seconds"),
            [3.0, 4.0][class] / laps,
        );
        assert_exact(
            &run,
            &format!("/nodes/cpu/classes/{name}/utilization"),
            laps * demands[1][class],
        );
    }
}

#[test]
fn open_and_closed_classes_share_a_node_and_jobs_change_class() {
    let nodes = [
        "name = 'cpu', service = 1, class = { x = { interarrival = 4 }, y = { to = 'think' } }",
        "name = 'think', servers = 'inf', class.y = { jobs = 1, service = 4, to = 'cpu' }",
    ];
    // The closed job sees a server of three quarters the speed, and so is there a quarter of the time.
    let mixed = run(TWO_CLASSES, &nodes);
    assert_exact(&mixed, "/nodes/cpu/classes/y/mean_jobs", 0.25);
    assert_exact(&mixed, "/nodes/cpu/classes/x/mean_jobs", 1.25 / 3.0);
    let node = "name = 'a', interarrival = 4, service = 1, class = { x = { becomes = { y = 0.6 } }, y = { to = { a = 0.5 } } }";
    let changing = run(TWO_CLASSES, &[node]);
    assert_exact(&changing, "/nodes/a/classes/y/throughput", 0.15);
    assert_holds(&changing, "/classes/y/throughput", 0.15);
}

#[test]
fn pollaczek_and_khinchine() {
    for (law, variance) in [
        ("law = 'constant', value = 0.6", 0.0),
        ("law = 'lognormal', mean = 0.6, sd = 0.6", 0.36),
        ("law = 'weibull', mean = 0.6, sd = 0.3", 0.09),
        ("law = 'uniform', mean = 0.6, sd = 0.2", 0.04),
        ("values = [0.2, 0.2, 1.4]", 0.32),
    ] {
        for discipline in ["fcfs", "lcfs", "random"] {
            let run = run(
                LONG,
                &[&format!(
                    "name = 'a', interarrival = 1, service = {{ {law} }}, discipline = '{discipline}'"
                )],
            );
            assert_holds(&run, "/nodes/a/mean_wait_seconds", (variance + 0.36) / 0.8);
            assert!(run["analytic"].is_null());
        }
    }
}

#[test]
fn shared_servers_serve_no_job_faster_than_one_would_whatever_the_law() {
    let node = "name = 'a', interarrival = 1, service = { law = 'constant', value = 2 }, servers = 3, discipline = 'ps'";
    let chances = birth_and_death(200, |jobs| 2.0 / jobs.min(3.0));
    assert_exact(&run(LONG, &[node]), "/nodes/a/mean_jobs", mean_of(&chances, |jobs| jobs));
}

#[test]
fn mmck_and_baulking() {
    let chances = birth_and_death(5, |jobs| 2.7 / jobs.min(3.0));
    for (key, figure) in [("buffer", "loss"), ("baulk", "baulk")] {
        let run = run(
            LONG,
            &[&format!("name = 'a', interarrival = 1, service = 2.7, servers = 3, {key} = 2")],
        );
        assert_holds(&run, &format!("/nodes/a/{figure}_probability"), chances[5]);
        assert_holds(&run, "/loss_probability", chances[5]);
        assert_holds(&run, "/nodes/a/mean_jobs", mean_of(&chances, |it| it));
        assert_holds(
            &run,
            "/nodes/a/mean_sojourn_seconds",
            mean_of(&chances, |it| it) / (1.0 - chances[5]),
        );
    }
}

#[test]
fn erlang_a() {
    let run =
        run(LONG, &["name = 'a', interarrival = 1, service = 4.5, servers = 5, patience = 3"]);
    let chances =
        birth_and_death(100, |jobs| 1.0 / (jobs.min(5.0) / 4.5 + (jobs - 5.0).max(0.0) / 3.0));
    let waiting = mean_of(&chances, |jobs| (jobs - 5.0).max(0.0));
    assert_holds(&run, "/nodes/a/mean_waiting_jobs", waiting);
    assert_holds(&run, "/nodes/a/renege_probability", waiting / 3.0);
}

#[test]
fn cobham_and_preemptive_resume() {
    let classes = "class = { x = { interarrival = 4, service = 1 }, y = { interarrival = 5, service = { law = 'constant', value = 2 } } }";
    let (of_x, of_both) = (0.25, 0.25 + 0.4);
    for (discipline, x, y) in [
        ("priority", 1.0 + of_both / 0.75, 2.0 + of_both / (0.75 * 0.35)),
        ("preemptive", 1.0 + of_x / 0.75, 2.0 / 0.75 + of_both / (0.75 * 0.35)),
    ] {
        let run =
            run(TWO_CLASSES, &[&format!("name = 'a', discipline = '{discipline}', {classes}")]);
        assert_holds(&run, "/classes/x/mean_sojourn_seconds", x);
        assert_holds(&run, "/classes/y/mean_sojourn_seconds", y);
        assert_holds(&run, "/nodes/a/classes/y/mean_wait_seconds", y - 2.0);
    }
}

#[test]
fn batches_forks_turns_and_the_shorter_of_two_queues() {
    let batches = run(
        LONG,
        &["name = 'a', interarrival = 6, batch = { law = 'geometric', mean = 3 }, service = 1"],
    );
    assert_holds(&batches, "/mean_sojourn_seconds", 3.0 / 0.5);
    // Nelson and Tantawi's, for two queues.
    let nodes = [
        "name = 'in', interarrival = 2, fork = 'a', join = 'out'",
        "name = 'a', count = 2, service = 1",
        "name = 'out'",
    ];
    assert_holds(&run(LONG, &nodes), "/mean_sojourn_seconds", (12.0 - 0.5) / 8.0 * 2.0);
    // Each then has Erlang arrivals, and the root of s = 1 / (2 - s)².
    let turns = run(
        LONG,
        &[
            "name = 'in', interarrival = 1, to = 'a', choose = 'in-turn'",
            "name = 'a', count = 2, service = 1",
        ],
    );
    assert_holds(&turns, "/mean_sojourn_seconds", 1.0 / (1.0 - (3.0 - 5f64.sqrt()) / 2.0));
    // Mitzenmacher's limit for many queues.
    let nodes = [
        "name = 'in', interarrival = 0.005, to = 'a', choose = 'shortest-queue', sample = 2",
        "name = 'a', count = 400, service = 1.4",
    ];
    let limit: f64 = (1..8).map(|jobs| 1.4 * 0.7f64.powi((1 << jobs) - 2)).sum();
    assert_holds(&run("warmup = 100\nend = 1500", &nodes), "/mean_sojourn_seconds", limit);
}

#[test]
fn intervals_with_no_warning_cover_the_truth_at_a_load_of_nine_tenths() {
    let folder = with_nodes("warmup = 1000", &["name = 'a', interarrival = 1, service = 0.9"]);
    assert!(warnings(&folder.json(&format!("{RUN} --end 20000"))).contains("too short"));
    let sweep = folder.json(
        "sweep queueing --scenario net.toml --end 100000 --protocol sequential --vary seed=1..200",
    );
    let trusted = Vec::from_iter(
        sweep["runs"].as_array().unwrap().iter().filter(|run| warnings(run).is_empty()),
    );
    assert!(trusted.len() > 150, "{}", trusted.len());
    for (figure, truth) in [
        ("mean_jobs", 9.0),
        ("mean_wait_seconds", 8.1),
        ("utilization", 0.9),
        ("p50_sojourn_seconds", 9.0 * 2f64.ln()),
    ] {
        let covered = trusted
            .iter()
            .filter(|run| covers(&run["intervals"]["nodes"]["a"][figure], truth))
            .count();
        assert!(
            100 * covered >= 92 * trusted.len()
                && (covered < trusted.len() || figure != "mean_jobs"),
            "{figure}: {covered} of {}",
            trusted.len()
        );
    }
}

/// `twins.py` beside the scenarios made the figures.
#[test]
fn networks_with_blocking_shifts_reneging_and_batches_agree_with_ciw() {
    let theirs: Value =
        serde_json::from_str(include_str!("../../fixtures/ciw/figures.json")).unwrap();
    assert_eq!(theirs.as_object().unwrap().len(), 5);
    for (network, nodes) in theirs.as_object().unwrap() {
        let ours = json(&format!(
            "run queueing --scenario @/tests/fixtures/ciw/{network}.toml --warmup 600 --end 600600 --protocol sequential"
        ));
        for (node, figures) in nodes.as_object().unwrap() {
            for (figure, interval) in figures.as_object().unwrap() {
                let ([mean, reach], bounds) = (
                    [0, 1].map(|at| number(&interval[at])),
                    &ours["intervals"]["nodes"][node][figure],
                );
                let overlap =
                    number(&bounds[0]) <= mean + reach && mean - reach <= number(&bounds[1]);
                assert!(overlap, "{network}, {node}, {figure}: {bounds} against {interval}");
            }
        }
    }
}

#[test]
fn closed_jobs_may_start_outside_their_loop() {
    let nodes = [
        "name = 'in', jobs = 3, to = 'a'",
        "name = 'a', service = 1, to = 'b'",
        "name = 'b', service = 1, to = 'a'",
    ];
    assert_exact(&run(LONG, &nodes), "/mean_sojourn_seconds", 4.0);
}

#[test]
fn a_law_that_is_swept_keeps_its_shape() {
    for (law, squared_variation) in [
        ("law = 'constant', value = 9", 0.0),
        ("law = 'uniform', min = 0, max = 9", 1.0 / 3.0),
        ("law = 'triangular', min = 0, mode = 3, max = 6", 1.0 / 6.0),
        ("values = [3, 9]", 0.25),
    ] {
        for path in ["a.service", "a.class.x.service"] {
            let folder = with_nodes(
                TWO_CLASSES,
                &[&format!("name = 'a', interarrival = 2, service = {{ {law} }}")],
            );
            let sweep = folder.json(&format!(
                "sweep queueing --scenario net.toml --protocol sequential --vary {path}=1"
            ));
            assert_holds(
                &sweep["runs"][0],
                "/nodes/a/mean_wait_seconds",
                (1.0 + squared_variation) / 2.0,
            );
        }
    }
}
