//! Output files among links, streams, signals and limits.

use std::fs::Permissions;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::support::{Folder, number, signal, wait_until};

const SMALL: &str = "run pcs --grid 2x2 --end 100";

/// A run that has saved itself once, and so is listening. `before` is shell code.
fn start_saving(folder: &Folder, before: &str, line: &str) -> Child {
    let script =
        format!("{before} exec \"$0\" {line} --json --checkpoint saved --checkpoint-every 0");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_straggler")]).current_dir(folder.path("."));
    let child = shell.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| folder.path("saved").exists());
    child
}

fn findings(child: Child) -> Value {
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_log_that_the_shell_opened_is_added_to() {
    for redirection in
        ["/dev/stdout >> log", "/dev/stderr 2>> log", "/dev/fd/5 5>> log", "log >> log", "- >> log"]
    {
        let folder = Folder::new();
        folder.write("log", "earlier\n");
        assert!(folder.shell(&format!("$S {SMALL} --csv {redirection}")).status.success());
        let log = folder.read("log");
        assert!(log.starts_with("earlier\n") && log.contains("cell,x,y,"), "{redirection}");
        assert_eq!(folder.path(".").read_dir().unwrap().count(), 1);
    }
}

#[test]
fn a_dash_is_standard_output_and_has_it_alone() {
    let folder = Folder::new();
    folder.text(&format!("{SMALL} --csv out.csv"));
    assert_eq!(folder.text(&format!("{SMALL} --csv -")), folder.read("out.csv"));
    assert!(folder.text("olvt --p 0.1 --q 0.5 --steps 9 --report -").starts_with("<!doctype"));
    assert!(folder.text("sweep phold --end 1 --vary lps=2,3 --csv -").starts_with("lps,events"));
    for (flags, cause) in [
        ("--csv - --json", "--json"),
        ("--csv - --report -", "also the csv"),
        ("--checkpoint -", "regular file"),
    ] {
        folder.assert_fails(&format!("{SMALL} {flags}"), 2, cause);
    }
}

#[test]
fn links_modes_and_long_names_are_respected() {
    for flag in ["--csv", "--report", "--checkpoint"] {
        let (folder, long) = (Folder::new(), "n".repeat(250));
        let mode = |name: &str| folder.path(name).metadata().unwrap().permissions().mode() & 0o777;
        let write = |name: &str| folder.text(&format!("{SMALL} {flag} {name}"));
        folder.write("usual", "");
        symlink("missing", folder.path("link")).unwrap();
        write("link");
        assert!(folder.path("link").is_symlink() && mode("missing") == mode("usual"));

        std::fs::set_permissions(folder.path("missing"), Permissions::from_mode(0o600)).unwrap();
        write("link");
        assert_eq!(mode("missing"), 0o600);

        std::fs::set_permissions(folder.path("usual"), Permissions::from_mode(0o444)).unwrap();
        folder.assert_fails(&format!("run pcs --end 1e15 {flag} usual"), 2, "it is read-only");
        write(&long);
        folder.assert_fails(&format!("run pcs --end 1e15 {flag} {long}{long}"), 2, "cannot write");
        assert_eq!(folder.path(".").read_dir().unwrap().count(), 4);
    }
}

/// Mounting needs a right that not every machine gives.
#[test]
fn a_mounted_file_is_written_in_place_or_refused_at_once() {
    let folder = Folder::new();
    ["host", "out"].iter().for_each(|name| folder.write(name, "old"));
    let mounted = |command: &str| {
        folder.shell(&format!("unshare -rm sh -c 'mount --bind host out && {command}'"))
    };
    if !mounted("true").status.success() {
        return eprintln!("skipped: no right to mount");
    }
    let refusal = mounted("$S run pcs --end 1e15 --checkpoint out");
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("it is mounted on its own"));
    assert!(mounted(&format!("$S {SMALL} --csv out")).status.success());
    assert!(folder.read("host").starts_with("cell,x,y,"));
    assert_eq!(folder.path(".").read_dir().unwrap().count(), 2);

    let fabric = "$S run fabric --fat-tree 4 --pattern incast --bytes 100kB";
    let resumed =
        "--checkpoint saved --csv out && cp out part && $S resume saved --end inf --csv out";
    let run = mounted(&format!("{fabric} --csv whole && {fabric} --end 100us {resumed}"));
    assert!(run.status.success() && folder.read("part").lines().count() > 1);
    assert_eq!(folder.read("host"), folder.read("whole"), "the rows from before a resume stay");
}

#[test]
fn an_interrupted_sweep_leaves_a_complete_table_alone() {
    let folder = Folder::new();
    folder.write("out.csv", "complete");
    let mut sweep = folder.command("sweep pcs --grid 2x2 --vary end=100,1e15 --csv out.csv");
    let mut child = sweep.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(said.any(|line| line.unwrap().starts_with("run 2")));
    signal(&child, "kill -INT PID");
    assert!(said.any(|line| line.unwrap().contains("writing out.partial.csv")));
    assert_eq!(
        (child.wait().unwrap().code(), folder.read("out.csv")),
        (Some(130), "complete".into())
    );
    assert_eq!(folder.column("out.partial.csv", "stop_reason"), ["end-time", "interrupted"]);
}

#[test]
fn a_run_interrupted_in_its_warm_up_reports_no_figure() {
    let folder = Folder::new();
    let child = start_saving(
        &folder,
        "",
        "run pcs --grid 2x2 --warmup 1e14 --end 1e15 --csv out.csv --report out.html",
    );
    signal(&child, "kill -INT PID");
    let run = findings(child);
    assert!(run["results"].as_object().unwrap().values().all(Value::is_null));
    assert_eq!(run["warnings"][0], "interrupted in the warm-up, so nothing was measured");
    assert_eq!(folder.column("out.csv", "blocking_probability"), [""; 4]);
    assert!(folder.read("out.html").contains("before anything was measured"));
}

#[test]
fn a_hang_up_stops_a_run_unless_it_is_ignored() {
    let (folder, line) = (Folder::new(), "run phold --lps 8 --end 1e15");
    let time = || straggler::Checkpoint::open(folder.path("saved")).unwrap().time();
    let mut child = start_saving(&folder, "trap '' HUP;", line);
    signal(&child, "kill -HUP PID");
    for _ in 0..4 {
        let before = time();
        wait_until(|| time() > before);
    }
    assert!(child.try_wait().unwrap().is_none());
    signal(&child, "kill -TERM PID");
    findings(child);

    // The tests themselves may be running under `nohup`.
    if folder.shell("kill -HUP $$").status.code().is_none() {
        let folder = Folder::new();
        let child = start_saving(&folder, "", line);
        signal(&child, "kill -HUP PID");
        assert_eq!(findings(child)["stop_reason"], "interrupted");
    }
}

#[test]
fn signals_in_quick_succession_count_as_one() {
    let folder = Folder::new();
    let child = start_saving(&folder, "", "run pcs --grid 64x64 --end 1e15");
    signal(&child, "kill -TERM PID; kill -INT PID; sleep 0.01; kill -TERM PID; true");
    let stopped = number(&findings(child)["time"]);
    assert_eq!(straggler::Checkpoint::open(folder.path("saved")).unwrap().time(), stopped);
}

#[test]
fn a_warm_up_adds_a_few_bytes_a_cell_to_a_checkpoint() {
    let folder = Folder::new();
    folder.json("run pcs --grid 300x300 --portables 1 --end 10 --warmup 5 --checkpoint saved");
    assert!(straggler::Checkpoint::open(folder.path("saved")).unwrap().note().len() < 30 * 90_000);
}

#[test]
fn more_threads_than_a_ulimit_has_room_for_are_refused() {
    let cases = [
        ("olvt --p 0.1 --q 0.5 --lps 16777216 --workers 16", "--workers"),
        ("run pcs-stripes --grid 1024x2 --stripes 1024", "--stripes"),
    ];
    for (line, flag) in cases {
        let output = Folder::new().shell(&format!("ulimit -v 900000; $S {line}"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(flag), "{line}: {said}");
    }
}

#[test]
fn ctrl_c_is_heard_between_hours_that_have_no_events() {
    let folder = Folder::new();
    let child =
        start_saving(&folder, "", "run pcs --grid 2x2 --erlangs 0 --load-profile 1,2 --end 1e15");
    signal(&child, "kill -INT PID");
    assert_eq!(findings(child)["stop_reason"], "interrupted");
}
