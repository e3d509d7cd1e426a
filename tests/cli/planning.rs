//! Intervals, `calibrate`, `sweep` and reports.

use crate::support::{Folder, answer, json, number};

#[test]
fn the_interval_covers_the_engset_value_about_19_times_in_20() {
    let seeds: Vec<String> = (1..=200).map(|seed| seed.to_string()).collect();
    let network = "--grid 2x2 --portables 25 --channels 10 --residence inf --warmup 2000 --end 200000 --protocol sequential";
    let sweep = json(&format!("sweep pcs {network} --vary seed={}", seeds.join(",")));
    let intervals = sweep["runs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|run| &run["intervals"]["blocking_probability"]);
    let covering = intervals
        .filter(|bounds| (number(&bounds[0])..number(&bounds[1])).contains(&0.021_589))
        .count();
    println!("{covering} of 200 intervals cover the Engset value");
    assert!((180..=198).contains(&covering), "{covering}");
}

#[test]
fn a_short_or_cold_run_is_warned_about_and_a_sound_one_is_not() {
    let warnings =
        |flags: &str| json(&format!("run pcs --channels 15 {flags}"))["warnings"].to_string();
    let cold = warnings("--end 1500");
    assert!(cold.contains("too short") && cold.contains("start-up bias"), "{cold}");
    assert_eq!(warnings("--grid 8x8 --warmup 9000 --end 60000"), "[]");
}

#[test]
fn the_warm_up_is_left_out_of_the_results() {
    let attempts = |flags: &str| {
        number(&json(&format!("run pcs --grid 4x4 {flags}"))["results"]["call_attempts"])
    };
    assert_eq!(
        attempts("--warmup 1000 --end 3000"),
        attempts("--end 3000") - attempts("--end 1000")
    );
}

#[test]
fn twenty_channels_are_the_fewest_for_one_percent() {
    let calibrated =
        json("calibrate pcs --grid 12x12 --topology square --vary channels --target-blocking 1%");
    assert_eq!(
        (&calibrated["parameters"]["channels"], &calibrated["answer"]["too_close_to_call"]),
        (&20.into(), &false.into())
    );
    let trials = calibrated["trials"].as_array().unwrap();
    assert!(trials.iter().any(|trial| trial["value"] == 19.0 && trial["verdict"] == "misses"));
    let (warmup, end) = (&calibrated["parameters"]["warmup"], &calibrated["parameters"]["end"]);
    assert_eq!(
        answer(&json(&format!(
            "run pcs --grid 12x12 --topology square --warmup {warmup} --end {end}"
        ))),
        answer(&calibrated)
    );
}

/// Engset gives 2.16% for 25 portables and 2.81% for 26; and 2.5% at a call every 581 s.
#[test]
fn portables_and_traffic_calibrate_to_engsets_answers() {
    let network = "calibrate pcs --grid 8x8 --portables 25 --channels 10 --residence inf --target-blocking 2.5%";
    assert_eq!(json(&format!("{network} --vary portables"))["parameters"]["portables"], 25);
    let traffic = json(&format!("{network} --vary interarrival --end 150000"));
    assert!(
        (575.0..610.0).contains(&number(&traffic["parameters"]["interarrival"])),
        "{}",
        traffic["answer"]
    );
    assert_eq!(traffic["answer"]["too_close_to_call"], true);
}

#[test]
fn a_target_out_of_reach_or_without_limit_is_said_to_be() {
    let folder = Folder::new();
    folder.assert_fails(
        "calibrate pcs --grid 3x3 --channels 0 --vary portables",
        1,
        "is out of reach",
    );
    folder.assert_fails(
        "calibrate pcs --grid 3x3 --portables 5 --residence inf --vary interarrival",
        1,
        "sets no limit",
    );
    folder.assert_fails("calibrate pcs --target-blocking 0", 2, "--target-blocking");
}

#[test]
fn a_sweep_runs_every_combination_as_run_would() {
    let folder = Folder::new();
    let sweep = folder.json("sweep pcs --grid 3x3 --end 5000 --vary channels=10,12 --vary holding=2min,3min --csv out.csv");
    assert_eq!(
        answer(&sweep["runs"][2]),
        answer(&json("run pcs --grid 3x3 --end 5000 --channels 12 --holding 120"))
    );
    let csv = folder.read("out.csv");
    let settings: Vec<String> =
        csv.lines().map(|line| line.split(',').take(2).collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(settings, ["channels holding", "10 120", "10 180", "12 120", "12 180"]);
    folder.assert_fails(
        "sweep pcs --end 1e15 --vary holding=60,0",
        2,
        "--vary holding: must be more than 0",
    );
    folder.assert_fails("sweep pcs --vary chanels=1", 2, "did you mean \"channels\"?");
}

#[test]
fn per_cell_results_add_up_to_the_totals() {
    let folder = Folder::new();
    let run =
        folder.json("run pcs --grid 5x3 --channels 12 --warmup 1000 --end 9000 --csv out.csv");
    let csv = folder.read("out.csv");
    let column = csv.lines().next().unwrap().split(',').position(|name| name == "blocked").unwrap();
    let blocked: Vec<f64> = csv
        .lines()
        .skip(1)
        .map(|row| row.split(',').nth(column).unwrap().parse().unwrap())
        .collect();
    assert_eq!(
        (blocked.len(), blocked.iter().sum::<f64>()),
        (15, number(&run["results"]["blocked"]))
    );
}

#[test]
fn each_kind_of_report_has_its_figures_and_stays_small() {
    let cases = [
        (
            "run pcs --grid 320x320 --portables 2 --channels 1 --end 300",
            "Blocking probability by block of 3 by 3 cells",
        ),
        ("calibrate pcs --grid 4x4", "Simulated, with 95% interval"),
        (
            "sweep phold --end 5 --vary protocol=sequential,windowed --vary lps=8,16",
            "Events per second",
        ),
        ("run airport --end 3d", "LVT square width"),
        ("olvt --p 0.2 --q 0.1,0.2,0.3,0.4 --steps 100", "Steady-state velocity"),
    ];
    for (line, figure) in cases {
        let folder = Folder::new();
        folder.text(&format!("{line} --report out.html"));
        let html = folder.read("out.html");
        assert!(html.contains(figure) && html.len() < 600_000 && !html.contains("NaN"), "{line}");
    }
}
