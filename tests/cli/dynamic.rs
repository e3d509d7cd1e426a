//! Dynamic channel assignment under every command.

use serde_json::Value;

use crate::support::{Folder, answer, json};

const SMALL: &str =
    "--assignment dynamic --grid 6x6 --portables 4 --channels 12 --guard-channels 1";

fn blocking(run: &Value) -> f64 {
    run["results"]["blocking_probability"].as_f64().unwrap()
}

#[test]
fn it_has_one_answer_whatever_the_engine_and_across_a_checkpoint() {
    let folder = Folder::new();
    let whole = folder.json(&format!("run pcs {SMALL} --end 4000 --protocol sequential"));
    assert!(blocking(&whole) > 0.01 && whole["analytic"].is_null());
    for engine in ["--workers 3", "--workers 2 --cancellation lazy --report report.html"] {
        let run = folder.json(&format!("run pcs {SMALL} --end 4000 {engine}"));
        assert_eq!(answer(&run), answer(&whole));
    }
    assert!(folder.read("report.html").contains("share of the pool"));
    folder.text(&format!("run pcs {SMALL} --end 1500 --checkpoint saved"));
    for saved in ["saved", "@/tests/fixtures/v3/pcs.checkpoint"] {
        assert_eq!(answer(&folder.json(&format!("resume {saved} --end 4000"))), answer(&whole));
    }
}

#[test]
fn its_two_extremes_have_their_analytic_figures() {
    let fixed = json("run pcs --grid 4x4 --end 9000");
    let apart = json("run pcs --grid 4x4 --end 9000 --assignment dynamic --reuse 0");
    assert_eq!((answer(&apart), &apart["analytic"]), (answer(&fixed), &fixed["analytic"]));

    let group = json(
        "run pcs --assignment dynamic --grid 5x5 --portables 1 --channels 10 --reuse 9 --end 4e6",
    );
    let theory = |name: &str| group["analytic"][name].as_f64().unwrap();
    assert!((theory("blocking_probability") - 0.021_589).abs() < 1e-6);
    for (name, tolerance) in [("blocking_probability", 0.1), ("utilization", 0.02)] {
        assert!((group["results"][name].as_f64().unwrap() / theory(name) - 1.0).abs() < tolerance);
    }
    assert_eq!(group["results"]["forced_terminations"], 0);
}

#[test]
fn calibration_finds_the_smallest_pool() {
    let group = "--assignment dynamic --grid 5x2 --portables 5 --residence inf --reuse 9";
    // Engset gives 0.58% for 19 channels, and 1.2% for 18.
    assert_eq!(
        json(&format!("calibrate pcs {group} --target-blocking 0.9%"))["answer"]["value"],
        19
    );

    let found = json(
        "calibrate pcs --assignment dynamic --grid 6x6 --portables 5 --target-blocking 3% --end 2e5",
    );
    let pool = found["answer"]["value"].as_f64().unwrap();
    let trials = found["trials"].as_array().unwrap();
    assert!(trials.iter().any(|trial| trial["value"] == pool - 1.0 && trial["verdict"] != "meets"));
    assert!(blocking(&found) < 0.03 && trials.iter().all(|trial| trial["analytic"].is_null()));
}

#[test]
fn under_a_hot_spot_it_blocks_fewer_calls_than_fixed_assignment_on_the_same_spectrum() {
    let sweep =
        json("sweep pcs --scenario @/examples/scenarios/hot-spot.toml --warmup 1h --end 5h");
    let [fixed, dynamic] = &sweep["runs"].as_array().unwrap()[..] else { panic!("{sweep}") };
    assert_eq!([&fixed["parameters"]["channels"], &dynamic["parameters"]["channels"]], [20, 140]);
    assert!(blocking(dynamic) < 0.8 * blocking(fixed), "{} {}", blocking(dynamic), blocking(fixed));
}

#[test]
fn what_it_cannot_do_is_refused_or_warned_of() {
    let folder = Folder::new();
    for (line, message) in [
        (
            "run pcs --assignment dynamic --protocol windowed",
            "--protocol: under dynamic assignment",
        ),
        ("sweep pcs --assignment dynamic --vary protocol=sequential,null-message", "no lookahead"),
        ("run pcs --assignment dynamic --channels 200000", "--channels: a pool is limited"),
        ("run pcs --assignment dynamic --grid 999x999 --reuse 999", "--reuse: is too far"),
        ("sweep pcs --vary assignment+channels=fixed+20,dynamic", "needs a value for each"),
    ] {
        folder.assert_fails(line, 2, message);
    }
    folder.write("cells.csv", "cell,channels\n3,2\n");
    let flags = [
        ("--assignment dynamic --channels 130 --grid 12x12 --cells cells.csv", "only limit"),
        ("--assignment dynamic --channels 130 --grid 12x11", "use 12x12 or more"),
        ("--assignment dynamic --grid 12x12", "to match 20 in each cell, give 140"),
        ("--reuse 3 --grid 2x2", "no effect"),
    ];
    for (line, warning) in flags {
        let warnings = folder.json(&format!("run pcs {line} --end 100"))["warnings"].to_string();
        assert!(
            flags.iter().all(|other| warnings.contains(other.1) == (other.1 == warning)),
            "{warnings}"
        );
    }
}

#[test]
fn a_scenario_for_a_sweep_can_be_calibrated() {
    let line = "calibrate pcs --scenario @/examples/scenarios/hot-spot.toml --vary channels --target-blocking 10%";
    assert!(json(&format!("{line} --warmup 1h --end 3h"))["answer"]["value"].is_number());
}
