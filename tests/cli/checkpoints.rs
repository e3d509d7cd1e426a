//! `--checkpoint`, `resume`, and being stopped by a signal.

use std::process::{Child, Stdio};
use std::time::Duration;

use straggler::rand::{RngExt, SeedableRng};

use crate::support::{Folder, answer, json, number, wait_until};

const NETWORK: &str = "pcs --grid 12x12 --channels 15 --warmup 3000";

fn start(folder: &Folder, line: &str) -> Child {
    folder.command(line).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()
}

fn wait_for_a_save(folder: &Folder) {
    wait_until(|| folder.path("saved").exists());
}

#[test]
fn a_finished_run_can_be_extended_without_its_input_files() {
    let folder = Folder::new();
    folder.write("cells.csv", "cell,channels,name\n7,3,Depot\n");
    let expected = folder.json(&format!("run {NETWORK} --cells cells.csv --end 40000"));
    folder.json(&format!(
        "run {NETWORK} --cells cells.csv --end 7777 --workers 2 --checkpoint saved"
    ));
    std::fs::remove_file(folder.path("cells.csv")).unwrap();
    assert_eq!(
        answer(&folder.json("resume saved --end 40000 --workers 3 --csv out.csv")),
        answer(&expected)
    );
    assert!(folder.read("out.csv").contains("7,7,0,Depot,3,"));
    folder.assert_fails(
        "resume saved --end 5000",
        2,
        "--end: the checkpoint is already at time 7777",
    );
}

#[test]
fn every_model_resumes() {
    for model in ["phold --lps 32", "airport --airports 4", "queueing", "highway --length 8"] {
        let folder = Folder::new();
        folder.json(&format!("run {model} --seed 5 --end 300 --checkpoint saved"));
        assert_eq!(
            answer(&folder.json("resume saved --end 900")),
            answer(&json(&format!("run {model} --seed 5 --end 900")))
        );
    }
}

#[test]
fn a_run_saved_after_its_warm_up_resumes_to_the_same_answer() {
    let models =
        ["phold --lps 32", "airport --airports 4", "queueing --streams", "highway --length 8"];
    for model in models {
        let (folder, run) = (Folder::new(), format!("run {model} --warmup 200"));
        folder.json(&format!("{run} --end 300 --checkpoint saved"));
        let whole = json(&format!("{run} --end 9000"));
        assert_eq!(answer(&folder.json("resume saved --end 9000")), answer(&whole), "{model}");
    }
    let stored = json("resume @/tests/fixtures/v2/warm_streams.checkpoint --end 9000");
    assert_eq!(answer(&stored), answer(&json("run queueing --streams --warmup 200 --end 9000")));
}

/// With saves as close together as they go, about a tenth of the kills land in one.
#[test]
fn a_run_killed_at_random_moments_resumes_to_the_same_answer() {
    let (folder, mut rng) = (Folder::new(), rand_pcg::Pcg64Mcg::seed_from_u64(1));
    let (run, saving) =
        (format!("run {NETWORK} --end 200000"), "--checkpoint saved --checkpoint-every 0");
    let mut child = start(&folder, &format!("{run} {saving}"));
    wait_for_a_save(&folder);
    for kill in 0..25 {
        std::thread::sleep(Duration::from_micros(rng.random_range(0..80_000)));
        child.kill().unwrap();
        child.wait().unwrap();
        straggler::Checkpoint::open(folder.path("saved")).unwrap();
        child = start(&folder, &format!("resume saved --json --workers {} {saving}", 1 + kill % 3));
    }
    let resumed = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(answer(&resumed), answer(&json(&run)));
}

#[cfg(unix)]
#[test]
fn ctrl_c_prints_what_has_committed_saves_it_and_exits_130() {
    let folder = Folder::new();
    let child = start(
        &folder,
        "run phold --lps 64 --end 1e12 --json --checkpoint saved --checkpoint-every 0",
    );
    wait_for_a_save(&folder);
    crate::support::signal(&child, "kill -INT PID");
    let output = child.wait_with_output().unwrap();
    let stopped: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &stopped["stop_reason"]), (Some(130), &"interrupted".into()));
    assert_eq!(
        straggler::Checkpoint::open(folder.path("saved")).unwrap().time(),
        number(&stopped["time"])
    );
    let end = number(&stopped["time"]) + 10.0;
    assert_eq!(
        answer(&folder.json(&format!("resume saved --end {end}"))),
        answer(&json(&format!("run phold --lps 64 --end {end}")))
    );
}

#[test]
fn a_run_meant_to_be_far_longer_can_be_finished_early_with_the_same_intervals() {
    let folder = Folder::new();
    let mut child =
        start(&folder, "run pcs --grid 2x2 --end 1e15 --checkpoint saved --checkpoint-every 0");
    wait_for_a_save(&folder);
    child.kill().and_then(|()| child.wait()).unwrap();
    let end = straggler::Checkpoint::open(folder.path("saved")).unwrap().time() + 40_000.0;
    assert_eq!(
        answer(&folder.json(&format!("resume saved --end {end}"))),
        answer(&json(&format!("run pcs --grid 2x2 --end {end}")))
    );
}

#[test]
fn a_damaged_checkpoint_is_bad_input() {
    let folder = Folder::new();
    folder.json("run queueing --end 10 --checkpoint saved");
    folder.write("short", &std::fs::read(folder.path("saved")).unwrap()[..100]);
    folder.assert_fails("resume short", 2, "checkpoint short: the file is truncated");
    folder.assert_fails("resume missing", 2, "checkpoint missing:");
    folder.assert_fails("resume saved --csv saved", 2, "it is also the checkpoint file");
}

/// Each fixture was written by the first release of its format, and must never be regenerated.
#[test]
fn checkpoints_of_every_format_still_resume() {
    let runs = [
        ("pcs", "--scenario @/tests/fixtures/v1/scenario.toml"),
        ("phold", "--lps 4 --start-events 2"),
        ("airport", "--airports 2 --aircraft 3"),
        ("queueing", ""),
        ("highway", "--length 3 --portables 2"),
    ];
    for (version, (model, flags)) in
        [1, 2].into_iter().flat_map(|version| runs.map(|run| (version, run)))
    {
        let resumed =
            json(&format!("resume @/tests/fixtures/v{version}/{model}.checkpoint --end 20000"));
        let whole = json(&format!("run {model} {flags} --end 20000"));
        match (version, model) {
            // These two have ties, which fell in another order before format 2. The network's are all
            // at time 0, so it ends as it did under the first release.
            (1, "queueing") => assert_eq!(resumed["digest"], "a47f5b8489da34cf"),
            (1, "highway") => assert_eq!(resumed["results"], whole["results"]),
            _ => assert_eq!(answer(&resumed), answer(&whole), "{model} in format {version}"),
        }
    }
}
