//! `straggler run --mpi` and `straggler resume --mpi`.

use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use straggler::Checkpoint;
use straggler::rand::{RngExt, SeedableRng};

use crate::support::{Folder, answer, json, number};
use crate::{SHARED_MEMORY, TCP, mpirun};

const PROGRAM: &str = env!("CARGO_BIN_EXE_straggler");

/// In `line`, ` : ` starts the arguments of one more rank.
fn job(folder: &Folder, ranks: usize, transport: &str, line: &str) -> Command {
    let mut command = mpirun(ranks, transport);
    for (index, part) in line.split(" : ").enumerate() {
        command.args(if index > 0 { &[":", "-np", "1"][..] } else { &[] });
        command.arg(PROGRAM).args(part.split_whitespace()).args(["--mpi", "--json"]);
    }
    command
        .current_dir(folder.path(""))
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

/// It would not parse if more than one rank had printed.
fn printed(output: &Output) -> Value {
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

#[test]
fn the_standard_models_agree_with_the_sequential_executor() {
    let models = [
        "pcs --topology square --warmup 500 --end 2000",
        "pcs --topology square --grid 80x80 --portables 25 --channels 10 --end 300",
        "phold --lps 256 --mean 1 --lookahead 1 --end 40",
        "pcs --assignment dynamic --grid 16x16 --channels 110 --end 1500",
        concat!(
            "fabric --fat-tree 4 --transport dcqcn --pfc --end 300us --load 50% --sizes ",
            env!("CARGO_MANIFEST_DIR"),
            "/examples/fabric/sizes.txt"
        ),
    ];
    for model in models {
        let (run, mut rollbacks) = (format!("run {model} --state-digest"), 0.0);
        let expected = json(&format!("{run} --protocol sequential"));
        for (ranks, workers) in [1, 2, 3].into_iter().flat_map(|ranks| [(ranks, 1), (ranks, 2)]) {
            for transport in [SHARED_MEMORY, TCP] {
                let line = format!("{run} --workers {workers}");
                let got = printed(&job(&Folder::new(), ranks, transport, &line).output().unwrap());
                assert_eq!(
                    (answer(&got), &got["state_digest"]),
                    (answer(&expected), &expected["state_digest"])
                );
                assert_eq!(
                    [&got["engine"]["ranks"], &got["engine"]["workers"]],
                    [ranks, ranks * workers]
                );
                rollbacks += if ranks > 1 && workers == 1 {
                    number(&got["engine"]["rollbacks"])
                } else {
                    0.0
                };
            }
        }
        assert!(rollbacks > 0.0, "{model}");
    }
}

#[test]
fn the_other_models_and_the_files_are_those_of_one_machine() {
    let folder = Folder::new();
    for model in [
        "airport --airports 9 --warmup 3000",
        "queueing --end 500",
        "highway --length 9",
        "fabric --fat-tree 4 --pattern ring-allreduce --bytes 200kB --routing spray --loss 0.5% --warmup 20us",
        "pcs --grid 5x5 --end 999",
    ] {
        let run = format!("run {model} --end 9000");
        let got =
            job(&folder, 3, SHARED_MEMORY, &format!("{run} --csv ranks.csv --report ranks.html"))
                .output()
                .unwrap();
        assert_eq!(
            answer(&printed(&got)),
            answer(&folder.json(&format!("{run} --csv alone.csv"))),
            "{model}"
        );
        assert_eq!(folder.read("ranks.csv"), folder.read("alone.csv"));
        assert!(folder.read("ranks.html").contains("</html>"));
    }
}

#[test]
fn a_mistake_on_any_rank_is_told_once_and_ends_the_job() {
    let mistakes = [
        ("run phold : run phold --seed 2", "rank 1: its seed differs"),
        ("run phold : run phold --remote 0.5", "rank 1: its model's identity differs"),
        ("run phold : run pcs", "rank 1: its model differs"),
        ("run phold --end 5 : run phold --end 6", "another end"),
        ("run pcs : run pcs --cells missing.csv", "missing.csv"),
        ("run pcs --csv no/such.csv : run pcs", "cannot write no/such.csv"),
        ("run pcs --protocol sequential : run pcs --protocol sequential", "only time-warp"),
        ("run pcs-stripes : run pcs-stripes", "pcs-stripes runs on one machine"),
    ];
    for (line, expected) in mistakes {
        let output = job(&Folder::new(), 1, SHARED_MEMORY, line).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && output.stdout.is_empty(), "{line}");
        assert_eq!(said.matches(expected).count(), 1, "{line}: {said}");
    }
}

#[test]
fn another_build_is_refused() {
    let folder = Folder::new();
    std::fs::copy(PROGRAM, folder.path("other")).unwrap();
    // Another process writes it, as one that this has open cannot be run while a sibling test forks.
    assert!(
        Command::new("sh")
            .args(["-c", "cp other odd; echo >> odd"])
            .current_dir(folder.path(""))
            .status()
            .unwrap()
            .success()
    );
    let mut command = job(&folder, 1, SHARED_MEMORY, "run phold");
    let output =
        command.args([":", "-np", "1", "./odd", "run", "phold", "--mpi"]).output().unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("rank 1: its build differs"),
        "{output:?}"
    );
}

const LONG_RUN: &str = "run pcs --grid 24x24 --channels 15 --warmup 3000 --end 150000";
/// With saves as close together as they go, about a tenth of the time is spent in one.
const SAVING: &str = "--checkpoint saved --checkpoint-every 0";

fn saved_time(folder: &Folder) -> f64 {
    Checkpoint::open(folder.path("saved")).map_or(-1.0, |checkpoint| checkpoint.time())
}

/// Waits until the job has saved a later time than this, and returns its ranks' process ids.
fn ranks_once_saved(folder: &Folder, launcher: &Child, after: f64) -> Vec<String> {
    let started = Instant::now();
    while saved_time(folder) <= after {
        assert!(started.elapsed() < Duration::from_secs(120), "no checkpoint appeared");
        std::thread::sleep(Duration::from_millis(2));
    }
    let is_child = |pid: &String| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.contains(&format!("PPid:\t{}\n", launcher.id()))
    };
    let all = std::fs::read_dir("/proc").unwrap().flatten();
    all.flat_map(|entry| entry.file_name().into_string()).filter(is_child).collect()
}

fn signal(name: &str, pid: &str) {
    assert!(
        Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]).status().unwrap().success()
    );
}

/// Whether a process has a file open in the folder, as it has only during a save.
fn is_saving(pid: &str, folder: &Folder) -> bool {
    let files = std::fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
    files.flat_map(|file| file.path().read_link()).any(|file| file.starts_with(folder.path("")))
}

#[test]
fn a_job_killed_at_random_moments_ends_and_resumes_on_other_ranks_to_the_same_answer() {
    let (folder, mut rng) = (Folder::new(), rand_pcg::Pcg64Mcg::seed_from_u64(1));
    for kill in 0..8 {
        let (line, before) =
            (if kill == 0 { LONG_RUN } else { "resume saved" }, saved_time(&folder));
        let transport = [SHARED_MEMORY, TCP][kill / 4];
        let launcher =
            job(&folder, 2 + kill % 2, transport, &format!("{line} {SAVING}")).spawn().unwrap();
        let ranks = ranks_once_saved(&folder, &launcher, before);
        std::thread::sleep(Duration::from_micros(rng.random_range(0..50_000)));
        let started = Instant::now();
        while kill % 4 >= 2 && !ranks.iter().any(|rank| is_saving(rank, &folder)) {
            assert!(started.elapsed() < Duration::from_secs(120), "no save was seen");
        }
        signal("KILL", &ranks[rng.random_range(0..ranks.len())]);
        let output = launcher.wait_with_output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains("signal 9"), "{said}");
        assert!(saved_time(&folder) > before);
    }
    let resumed = printed(&job(&folder, 2, SHARED_MEMORY, "resume saved").output().unwrap());
    assert_eq!(answer(&resumed), answer(&json(LONG_RUN)));
}

#[test]
fn sigterm_to_any_rank_saves_first() {
    let folder = Folder::new();
    let line = format!("{LONG_RUN} --checkpoint saved --checkpoint-every 0.2");
    let launcher = job(&folder, 3, SHARED_MEMORY, &line).spawn().unwrap();
    let ranks = ranks_once_saved(&folder, &launcher, -1.0);
    (0..2).for_each(|_| signal("TERM", &ranks[2]));
    let output = launcher.wait_with_output().unwrap();
    let stopped = printed(&output);
    assert_eq!(
        (output.status.code(), stopped["stop_reason"].as_str()),
        (Some(130), Some("interrupted"))
    );
    assert_eq!(saved_time(&folder), number(&stopped["time"]));
    assert_eq!(answer(&folder.json("resume saved")), answer(&json(LONG_RUN)));
}

#[test]
fn a_task_that_finds_itself_alone_among_many_is_refused() {
    for name in ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"] {
        for (tasks, is_refused) in [(1, false), (16, true)] {
            // The launcher's own variables are replaced on the way in.
            let mut command = mpirun(1, SHARED_MEMORY);
            command.args([
                "env",
                &format!("{name}={tasks}"),
                PROGRAM,
                "run",
                "phold",
                "--end",
                "1",
                "--mpi",
            ]);
            let output = command.output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr);
            assert_eq!(said.contains(&format!("{name} says that 16 tasks")), is_refused, "{said}");
            assert_eq!(output.status.success(), !is_refused, "{said}");
        }
    }
}

#[test]
fn a_ranks_own_ulimit_is_not_divided() {
    let limits = [1, 2].map(|ranks| {
        let script = format!("ulimit -d 1000000; exec {PROGRAM} run pcs --grid 9000x9000 --mpi");
        let output = mpirun(ranks, SHARED_MEMORY).args(["sh", "-c", &script]).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        let limit = said.split("over the limit of ").nth(1).expect(&said);
        limit.split(" MiB").next().unwrap().parse::<f64>().expect(&said)
    });
    assert!(limits[1] > 0.9 * limits[0], "{limits:?}");
}
