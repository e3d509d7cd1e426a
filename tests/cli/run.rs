//! `run`: flags, JSON and exit statuses.

use crate::support::{Folder, answer, json, number};

const SHORT_RUNS: [&str; 5] = [
    "pcs --grid 6x6 --min-residence 5min --warmup 500 --end 3000",
    "phold --lps 64 --end 20",
    "airport --airports 8 --end 1d",
    "queueing --transit 0.5 --end 500",
    "highway --length 12 --end 2000",
];

#[test]
fn every_model_gives_one_answer_under_every_engine_setting() {
    let settings = [
        "",
        "--workers 1",
        "--workers 8",
        "--cancellation lazy",
        "--cancellation adaptive",
        "--protocol null-message",
        "--protocol windowed",
        "--memory-limit 1MiB",
        "--profile",
    ];
    for model in SHORT_RUNS {
        let expected = json(&format!("run {model} --protocol sequential"));
        for setting in settings {
            assert_eq!(
                answer(&json(&format!("run {model} {setting}"))),
                answer(&expected),
                "{model} {setting}"
            );
        }
        assert_ne!(json(&format!("run {model} --seed 2"))["digest"], expected["digest"]);
    }
}

#[test]
fn the_json_has_the_promised_fields_and_its_parameters_repeat_the_run() {
    let run = json(
        "run pcs --grid 5x4 --holding 3min --residence inf --routing 1,2,3,4,5,6 --end 1h --seed 18446744073709551615",
    );
    let results = "call_attempts busy_lines blocked completed moves handoffs forced_terminations blocking_probability handoff_failure_probability";
    let engine =
        "committed_events executed_events rolled_back_events anti_messages gvt_rounds wall_seconds";
    assert!(
        results.split(' ').all(|name| run["results"][name].is_number())
            && engine.split(' ').all(|name| run["engine"][name].is_number())
    );
    assert_eq!(
        (&run["model"], &run["stop_reason"], number(&run["parameters"]["holding"])),
        (&"pcs".into(), &"end-time".into(), 180.0)
    );

    let set = run["parameters"].as_object().unwrap().iter().filter(|(_, value)| !value.is_null());
    let flags: String = set
        .map(|(name, value)| {
            format!(
                " --{} {}",
                name.replace('_', "-"),
                value.to_string().replace(['"', '[', ']'], "")
            )
        })
        .collect();
    assert_eq!(answer(&json(&format!("run pcs{flags}"))), answer(&run));
}

#[test]
fn the_summary_shows_results_rate_efficiency_and_memory() {
    let summary = Folder::new().text("run pcs --grid 4x4 --end 1000");
    let memory = if cfg!(target_os = "linux") { "Peak memory" } else { "" };
    assert!(
        ["Blocking probability", "M events/s", "Efficiency", memory]
            .iter()
            .all(|text| summary.contains(text)),
        "{summary}"
    );
}

#[test]
fn a_bad_value_exits_2_and_names_its_flag() {
    let cases = [
        "pcs --channels -1",
        "pcs --channels 2.5",
        "pcs --grid 0x5",
        "pcs --grid 32",
        "pcs --topology round",
        "pcs --holding 0",
        "pcs --holding inf",
        "pcs --interarrival nan",
        "pcs --residence 0",
        "pcs --min-residence 3000",
        "pcs --guard-channels 21",
        "pcs --routing 1,1",
        "pcs --routing 0,0,0,0,0,0",
        "pcs --holding-distribution gamma:0",
        "pcs --warmup 250000",
        "pcs --end inf",
        "pcs --end -5",
        "pcs --workers 0",
        "pcs --memory-limit lots",
        "pcs --seed x",
        "pcs --grid 1000000x1000000",
        "pcs --portables 4000000000",
        "phold --remote 2",
        "phold --lookahead 2",
        "phold --mean 0",
        "airport --min-flight 3h",
        "queueing --service-b 0",
        "highway --residence 0",
        "pcs-stripes --stripes 33",
        "pcs-stripes --holding 0.5",
        "pcs-stripes --end 10.5",
        "pcs-stripes --protocol windowed",
        "pcs-stripes --topology hex",
    ];
    for case in cases {
        Folder::new().assert_fails(&format!("run {case}"), 2, case.split(' ').nth(1).unwrap());
    }
}

#[test]
fn a_run_that_cannot_fit_its_memory_limit_exits_1() {
    Folder::new().assert_fails(
        "run phold --memory-limit 100kB",
        1,
        "would not fit sequentially either",
    );
}

#[test]
fn empty_models_and_runs_work() {
    assert_eq!(json("run phold --lps 0")["stop_reason"], "no-events");
    assert_eq!(json("run pcs --portables 0")["results"]["call_attempts"], 0);
    assert_eq!(
        json("run pcs --grid 1x1 --channels 0 --end 1000")["results"]["blocking_probability"],
        1.0
    );
    assert_eq!(json("run pcs --end 0")["engine"]["committed_events"], 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_process_confined_to_one_cpu_uses_one_worker_unless_told_otherwise() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let confined = |flags: &str| -> serde_json::Value {
        let mut command = std::process::Command::new("taskset");
        command.args([
            "-c",
            allowed.trim().rsplit([',', '-']).next().unwrap(),
            env!("CARGO_BIN_EXE_straggler"),
        ]);
        serde_json::from_slice(
            &command
                .args(format!("run phold --end 20 --json{flags}").split(' '))
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    let (default, four) = (confined(""), confined(" --workers 4"));
    assert_eq!(
        (&default["parameters"]["workers"], &four["engine"]["workers"]),
        (&1.into(), &4.into())
    );
    assert_eq!(answer(&default), answer(&four));
}

#[test]
fn models_without_ties_keep_the_digests_of_the_first_release() {
    assert_eq!(json("run pcs --grid 8x8 --end 20000")["digest"], "b871ecc09b6ed537");
    assert_eq!(json("run phold --lps 64 --end 50")["digest"], "83aead29d0f5992a");
}

#[test]
fn the_state_digest_is_given_on_request_and_follows_the_states() {
    let states =
        |flags| json(&format!("run pcs --grid 4x4 --end 900 {flags}"))["state_digest"].clone();
    let expected = states("--state-digest --protocol sequential");
    assert!(expected.is_string() && states("").is_null());
    assert_eq!(states("--state-digest --workers 3"), expected);
    assert_ne!(states("--state-digest --channels 2"), expected);
}

#[test]
fn landings_under_way_at_the_end_count() {
    let run = |aircraft, end| {
        let flags = "--airports 2 --gate 0 --min-flight 100 --flight 100 --landing 60";
        let results =
            &json(&format!("run airport {flags} --aircraft {aircraft} --end {end}"))["results"];
        ["mean_wait_seconds", "runway_utilization"].map(|name| number(&results[name]))
    };
    assert_eq!(run(1, 319), [0.0, 119.0 / 319.0]);
    assert_eq!(run(1, 130), [0.0, 30.0 / 130.0]);
    // Three arrive together at 100, to wait 0, 60 and 120.
    assert_eq!(run(3, 200), [60.0, 0.5]);
}

/// However short the run, a stay averages the mean residence where portables may overtake.
#[test]
fn stays_under_way_at_the_end_count_in_full() {
    let run = json("run highway --length 2000 --presampling min-residence --residence 60 --end 30");
    assert!((number(&run["results"]["mean_seconds_in_cell"]) - 60.0).abs() < 2.0, "{run}");
}

#[test]
fn a_warm_up_leaves_out_exactly_what_came_before_it() {
    let counts = [
        ("phold --lps 16", "events", false),
        ("airport --airports 4", "landings", false),
        ("airport --airports 4", "runway_utilization", true),
        ("airport --airports 4", "mean_on_the_ground", true),
        ("queueing", "throughput", true),
        ("queueing --streams", "mean_jobs_b", true),
        ("highway --length 8", "crossings", false),
    ];
    for (model, result, is_per_second) in counts {
        let amount = |warmup: f64, end: f64| {
            let run = json(&format!("run {model} --warmup {warmup} --end {end}"));
            number(&run["results"][result]) * if is_per_second { end - warmup } else { 1.0 }
        };
        let (before, after) = (amount(0.0, 8000.0), amount(8000.0, 20_000.0));
        assert!(before > 0.0 && after > 0.0, "{model}");
        assert!(((before + after) / amount(0.0, 20_000.0) - 1.0).abs() < 1e-9, "{model} {result}");
        Folder::new().assert_fails(&format!("run {model} --warmup 9 --end 9"), 2, "--warmup");
    }
    assert!(json("run pcs-stripes --grid 8x8 --warmup 100 --end 200")["results"].is_object());
}

#[cfg(not(feature = "mpi"))]
#[test]
fn mpi_on_a_build_without_it_says_how_to_get_it() {
    for line in ["run pcs --mpi", "resume saved --mpi"] {
        Folder::new().assert_fails(line, 2, "cargo install --path . --features mpi");
    }
}
