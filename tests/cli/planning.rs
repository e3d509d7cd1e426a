//! The warm-up, `calibrate` and `sweep`.

use crate::support::{Folder, answer, erlang_b, json, number};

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
    let blocked = folder.numbers("out.csv", "blocked");
    assert_eq!(
        (blocked.len(), blocked.iter().sum::<f64>()),
        (15, number(&run["results"]["blocked"]))
    );
}

#[test]
fn a_sweep_takes_ranges() {
    let folder = Folder::new();
    let cases: [(&str, &[f64]); 6] = [
        ("holding=0:01:00..0:02:00:0:00:30", &[60.0, 90.0, 120.0]),
        ("channels=16..19", &[16.0, 17.0, 18.0, 19.0]),
        ("channels=3,24..15:4", &[3.0, 24.0, 20.0, 16.0]),
        ("holding=1min..3min", &[60.0, 120.0, 180.0]),
        ("holding=1min..2min:30s", &[60.0, 90.0, 120.0]),
        ("erlangs=0.3..0:0.1", &[0.3, 0.2, 0.1, 0.0]),
    ];
    for (axis, values) in cases {
        folder.text(&format!("sweep pcs --grid 1x1 --end 10 --vary {axis} --csv out.csv"));
        assert_eq!(folder.numbers("out.csv", axis.split('=').next().unwrap()), values);
    }
    folder.assert_fails("sweep pcs --vary seed=1..1e15", 2, "the limit of 10000 runs");
    folder.assert_fails("sweep pcs --vary channels=1..5:0", 2, "a step of more than 0");
    folder.assert_fails("sweep pcs --vary residence=1..inf", 2, "needs finite ends");
}

/// Twenty channels block 0.67% there, but with this seed they start with a long lull.
#[test]
fn calibration_is_not_taken_in_by_a_lull_between_open_edges() {
    let line = "calibrate pcs --grid 8x8 --edges open --target-blocking 0.6% --seed 11 --end 2e5";
    assert_eq!(json(line)["answer"]["value"], 21);
}

#[test]
fn a_target_on_dropped_calls_counts_as_well() {
    let line = "calibrate pcs --grid 6x6 --erlangs 5 --residence 300 --target-blocking 5%";
    let (plain, strict) = (json(line), json(&format!("{line} --target-dropped 0.2%")));
    assert!(number(&plain["results"]["dropped_call_probability"]) > 0.01);
    assert!(number(&strict["intervals"]["dropped_call_probability"][1]) < 0.002);
    let (chosen, trials) =
        (number(&strict["answer"]["value"]), strict["trials"].as_array().unwrap());
    let below = trials.iter().find(|trial| number(&trial["value"]) == chosen - 1.0).unwrap();
    assert!(
        number(&below["dropped_call_interval"][1]) > 0.002 && number(&below["interval"][1]) < 0.05
    );
    Folder::new().assert_fails("calibrate pcs --target-dropped 0", 2, "--target-dropped");
}

#[test]
fn the_traffic_that_channels_can_carry_is_erlang_bs() {
    let line = "calibrate pcs --grid 8x8 --residence inf --channels 10 --vary erlangs --end 1e5";
    let blocking = erlang_b(number(&json(line)["answer"]["value"]), 10);
    assert!((0.008..0.01).contains(&blocking), "{blocking}");
    Folder::new().assert_fails("calibrate pcs --erlangs 3 --vary portables", 2, "given in Erlangs");
}

#[test]
fn a_flag_that_varies_to_no_effect_is_warned_about_and_still_labels_its_rows() {
    let folder = Folder::new();
    folder.write("c.csv", "cell,channels\n0,5\n1,6\n");
    for (flags, name) in [("--cells c.csv", "channels"), ("--erlangs 3", "portables")] {
        let sweep = folder.json(&format!(
            "sweep pcs --grid 2x1 --end 10 {flags} --vary {name}=10,11 --csv out.csv"
        ));
        assert!(
            sweep["runs"][0]["warnings"].to_string().contains(&format!("--{name} has no effect"))
        );
        assert_eq!(folder.numbers("out.csv", name), [10.0, 11.0]);
    }
    folder.assert_fails("calibrate pcs --erlangs 0", 1, "no traffic");
}
