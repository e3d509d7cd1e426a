//! A fabric under the other commands and flags.

use super::{star, write_flows};
use crate::support::{Folder, answer, number};

const BUSY: &str = "fabric --topology @/examples/fabric/pods.topo --flows @/examples/fabric/chained.cm \
                    --sizes @/examples/fabric/sizes.txt --load 20% --loss 0.1% --routing spray --watch tor0:0";

#[test]
fn every_engine_gives_the_same_results_and_files() {
    let folder = Folder::new();
    for transport in ["dctcp", "dcqcn --pfc", "line-rate --buffer 200kB"] {
        let run = |engine: &str| {
            let files = "--csv a --links b --queues c --state-digest";
            let run = folder
                .json(&format!("run {BUSY} --end 400us --transport {transport} {files} {engine}"));
            (
                answer(&run).map(Clone::clone),
                run["state_digest"].clone(),
                ["a", "b", "c"].map(|it| folder.read(it)),
            )
        };
        let expected = run("--protocol sequential");
        for engine in ["", "--workers 2", "--workers 3 --cancellation lazy"] {
            assert!(run(engine) == expected, "{transport} {engine}");
        }
    }
}

#[test]
fn a_resumed_run_needs_no_files_and_ends_as_an_unbroken_one() {
    let folder = star(3);
    write_flows(&folder, (0..40).map(|it| format!("h{},h0,30000,{}us", 1 + it % 2, 15 * it)));
    let run = "run fabric --topology star.csv --flows flows.csv --fail h1:s@1s --fail h2:s@2s --watch s:h0 --warmup 20us";
    let whole = folder.json(&format!("{run} --links whole.csv --csv all.csv"));
    folder.text(&format!("{run} --end 300us --checkpoint saved --csv out.csv"));
    ["star.csv", "flows.csv"].iter().for_each(|it| std::fs::remove_file(folder.path(it)).unwrap());
    let resumed = folder.json("resume saved --end inf --workers 2 --links links.csv --csv out.csv");
    assert_eq!((answer(&resumed), &resumed["by_size"]), (answer(&whole), &whole["by_size"]));
    assert_eq!(folder.read("links.csv"), folder.read("whole.csv"));
    assert!(
        whole["results"]["flows_completed"] == 38
            && folder.read("out.csv") == folder.read("all.csv")
    );
    let elsewhere = folder.json("resume saved --end inf --csv links.csv");
    assert!(elsewhere["warnings"].to_string().contains("--csv has no rows"));

    folder.text("run phold --lps 4 --end 1 --checkpoint saved");
    folder.assert_fails("resume saved --links links.csv", 2, "--links: it is for a fabric");
}

#[test]
fn a_stored_checkpoint_ends_as_a_fresh_run_does() {
    let folder = Folder::new();
    let resumed = folder.json("resume @/tests/fixtures/v5/fabric.checkpoint --end 200us");
    let fresh = folder.json(&format!("run {BUSY} --transport dcqcn --pfc --end 200us"));
    assert_eq!(answer(&resumed), answer(&fresh));
}

#[test]
fn sweeps_and_replications_pool_runs() {
    let folder = Folder::new();
    let flags = "fabric --fat-tree 4 --bytes 100kB";
    let sweep = folder.json(&format!(
        "sweep {flags} --vary rate=10G,100G --vary transport=dctcp,line-rate --csv table.csv"
    ));
    let times = folder.numbers("table.csv", "last_completion_seconds");
    assert!(times.len() == 4 && times[0] > 3.0 * times[2]);
    assert_eq!(answer(&sweep["runs"][2]), answer(&folder.json(&format!("run {flags}"))));
    let steps = folder.json(&format!("sweep {flags} --vary rate=10Gb/s..12Gb/s"));
    assert_eq!(steps["runs"].as_array().unwrap().len(), 3);
    folder.assert_fails(
        &format!("sweep {flags} --vary buffer=1MB,1kB"),
        2,
        "--vary buffer: switch tor0 needs 4160 bytes",
    );

    let pooled = folder.json(&format!("run {flags} --replications 3 --csv out.csv"));
    let mut seeds = folder.column("out.csv", "seed");
    assert!(seeds.len() == 48 && pooled["by_size"][0]["flows"] == 48);
    seeds.dedup();
    assert!(
        seeds.len() == 3
            && number(&pooled["intervals"]["mean_slowdown"][1])
                > number(&pooled["results"]["mean_slowdown"])
    );
}

#[test]
fn the_report_opens_with_the_answer_and_names_stay_text() {
    let folder = Folder::new();
    folder.write("t.csv", "=a(),<b>,10G,1us\n<i>,<b>,10G,1us\nc,<b>,10G,1us");
    write_flows(&folder, ["=a(),c,1MB,0", "<i>,c,1kB,0", "c,<i>,1MB,0"].map(String::from));
    let summary = folder.text("run fabric --topology t.csv --flows flows.csv --fail <i>:<b>@100us --csv out.csv --report r.html");
    let (page, answer) = (folder.read("r.html"), summary.lines().last().unwrap());
    assert!(
        answer.starts_with("2 flows completed within")
            && answer.ends_with("leaving 1 flow abandoned after 16 timeouts."),
        "{answer}"
    );
    let places = [answer, "Slowdown by size", "Busiest links", "Unfinished flows"]
        .map(|it| page.find(it).expect(it));
    assert!(places.is_sorted() && page.contains("&lt;b&gt; → c") && !page.contains("<b>"));
    assert!(folder.read("out.csv").contains("\n'=a(),c,"));
}

#[test]
fn flags_that_cannot_work_are_refused_by_name() {
    let folder = star(2);
    folder.write("s", "100 100");
    let cases = [
        ("--fat-tree 5", "--fat-tree: must be an even number"),
        ("--rate 100", "--rate: a rate must be from 1 Mb/s"),
        ("--latency 2", "--latency: a latency must be"),
        ("--topology star.csv --rate 1G", "--rate: cannot go with --topology"),
        ("--load 0.5", "--load: goes with --sizes"),
        ("--sizes s --end inf", "--end: must be finite"),
        ("--pfc --buffer 100kB", "for its ports' headroom"),
        ("--transport dcqcn --mark-at 9kB --mark-all-at 1kB", "--mark-all-at: must not be below"),
        ("--payload 64KiB", "--payload: must be"),
        ("--bytes 2TB", "--bytes: a flow may have 1 TB"),
        ("--fat-tree 32 --pattern all-to-all", "--pattern: 67100672 flows are more than the limit"),
        ("--fail tor0:tor1@0", "--fail: no link joins tor0:tor1"),
        ("--fail 0:tor0@0", "no path leads from"),
        ("--watch tor0:nowhere", "--watch: unknown node \"nowhere\"; one link is tor0:0"),
        ("--watch 0:tor0", "--watch: only a switch has queues"),
        ("--queues q.csv", "--queues: say which queues"),
        ("--topology star.csv --csv star.csv", "it is also the topology file"),
    ];
    cases.iter().for_each(|(flags, message)| {
        folder.assert_fails(&format!("run fabric {flags}"), 2, message)
    });
}

#[cfg(unix)]
#[test]
fn rows_are_streamed_and_an_interrupted_run_spares_earlier_ones() {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;

    let folder = Folder::new();
    folder.write("links.csv", "earlier");
    let mut command = folder.command(&format!("run {BUSY} --end 1h --csv - --links links.csv"));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut rows = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(rows.nth(10).unwrap().contains(",completed,"));
    crate::support::signal(&child, "kill -INT PID");
    assert!(rows.filter(|row| row.contains(",unfinished,")).count() > 0);
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(
        folder.read("links.csv") == "earlier"
            && folder.read("links.partial.csv").starts_with("from,to,")
    );
}

#[test]
fn watching_a_queue_changes_no_result() {
    let run = "run fabric --fat-tree 4 --pattern all-to-all --bytes 200kB --pfc --transport dcqcn --buffer 500kB";
    let [plain, watched] = ["", "--watch tor0:0,agg0:tor0,agg1:tor0,tor0:agg0 --sample-every 70ns"]
        .map(|it| Folder::new().json(&format!("{run} {it}")));
    assert!(plain["results"] == watched["results"] && plain["digest"] != watched["digest"]);
}

#[test]
fn a_flag_overrides_a_scenarios_other_way_to_say_the_same() {
    let folder = star(3);
    folder.write("tree.toml", "fat_tree = 2\nrate = \"1G\"\npattern = \"incast\"\nbytes = 1");
    folder.write("file.toml", "topology = \"star.csv\"\nbytes = 1");
    for (flags, flows) in
        [("tree.toml", 1), ("tree.toml --topology star.csv", 2), ("file.toml --fat-tree 4", 16)]
    {
        assert_eq!(
            folder.json(&format!("run fabric --scenario {flags}"))["results"]["flows_completed"],
            flows
        );
    }
}
