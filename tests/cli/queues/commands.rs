//! The outputs, `sweep`, `resume` and the scenarios that come with the project.

use super::{RUN, warnings, with_nodes};
use crate::support::{Folder, answer, json, number};

const CLINIC: &str = "queueing --scenario @/examples/scenarios/clinic.toml";

#[test]
fn the_examples_run_with_no_warning_and_alike_on_any_workers() {
    for (name, end) in [("clinic", "60d"), ("call-centre", "33d"), ("server-farm", "12")] {
        let line = format!("run queueing --scenario @/examples/scenarios/{name}.toml");
        assert_eq!(warnings(&json(&format!("{line} --protocol sequential"))), "", "{name}");
        let [one, three] = ["--protocol sequential", "--workers 3"]
            .map(|it| json(&format!("{line} --end {end} {it}")));
        assert_eq!(answer(&one), answer(&three), "{name}");
    }
}

#[test]
fn a_sweep_varies_a_nodes_values_and_its_runs_see_the_same_jobs() {
    let folder = Folder::new();
    folder.text(&format!(
        "sweep {CLINIC} --vary doctor.servers=2..6 --end 30d --csv out.csv --report out.html"
    ));
    assert_eq!(folder.numbers("out.csv", "doctor.servers"), [2.0, 3.0, 4.0, 5.0, 6.0]);
    assert!(
        folder
            .numbers("out.csv", "doctor.mean_wait_seconds")
            .is_sorted_by(|more, fewer| more > fewer)
    );
    for column in ["triage.mean_wait_seconds", "doctor.arrivals"] {
        assert!(
            folder.numbers("out.csv", column).windows(2).all(|pair| pair[0] == pair[1]),
            "{column}"
        );
    }
    let sweep = format!("sweep {CLINIC} --end 30d --csv out.csv --vary");
    folder.text(&format!(
        "{sweep} x-ray.service=10min..20min:10min --vary doctor.class.urgent.service.sd=0"
    ));
    let busy = folder.numbers("out.csv", "x-ray.utilization");
    assert!((busy[1] / busy[0] - 2.0).abs() < 0.02, "{busy:?}");
    folder.assert_fails(&format!("{sweep} docter.servers=2"), 2, "did you mean \"doctor\"");
    folder.assert_fails(
        &format!("{sweep} doctor.server=2"),
        2,
        "--vary: doctor: unknown key \"server\"",
    );
    folder.assert_fails(
        &format!("{sweep} doctor.servers=0..2"),
        2,
        "--vary: doctor.servers: must be 1 or more",
    );
}

#[test]
fn a_run_resumes_to_the_same_answer_without_its_files() {
    let folder = with_nodes(
        "warmup = 50",
        &["name = 'a', interarrival = 3, service = { file = 'times.csv' }"],
    );
    folder.write("times.csv", "1\n2\n3.5\n");
    let whole = folder.json(&format!("{RUN} --end 90000"));
    folder.json(&format!("{RUN} --end 777 --checkpoint saved --records first.csv"));
    ["net.toml", "times.csv"]
        .iter()
        .for_each(|file| std::fs::remove_file(folder.path(file)).unwrap());
    assert_eq!(answer(&folder.json("resume saved --end 90000 --report out.html")), answer(&whole));
    folder.assert_fails("resume saved --end 900 --records first.csv", 2, "name a new file");
}

#[test]
fn a_stored_checkpoint_with_every_feature_resumes() {
    let stored = json("resume @/tests/fixtures/v3/multiclass.checkpoint --end 3000");
    assert_eq!(
        answer(&stored),
        answer(&json("run queueing --scenario @/tests/fixtures/v3/multiclass.toml --end 3000"))
    );
    assert_eq!(stored["digest"], "6ff3d86a17095ed2");
}

#[test]
fn replications_are_pooled_at_every_depth() {
    let pooled = json(&format!("run {CLINIC} --end 20d --replications 4"));
    let wait = |it: &serde_json::Value| {
        it["nodes"]["doctor"]["classes"]["urgent"]["mean_wait_seconds"].clone()
    };
    let mean = pooled["replications"]
        .as_array()
        .unwrap()
        .iter()
        .map(|run| number(&wait(&run["results"])))
        .sum::<f64>()
        / 4.0;
    assert!(
        (number(&wait(&pooled["results"])) - mean).abs() < 1e-9
            && number(&wait(&pooled["intervals"])[0]) < mean
    );
}

#[test]
fn the_csv_has_every_node_class_and_member_and_names_stay_text() {
    let nodes = [
        "name = '=<b>in', interarrival = 1, service = 0.2, to = 'a'",
        "name = 'a', count = 2, service = 1.6",
    ];
    let folder = with_nodes("end = 9000\nclass = [{ name = '@<i>' }]", &nodes);
    let run = folder.json(&format!("{RUN} --csv out.csv --records visits.csv --report out.html"));
    assert_eq!(
        folder.column("out.csv", "node"),
        ["", "", "'=<b>in", "'=<b>in", "a", "a", "a", "a"]
    );
    assert_eq!(folder.column("out.csv", "class")[..4], ["", "'@<i>", "", "'@<i>"]);
    let served = folder.numbers("out.csv", "served");
    assert_eq!([served[6] + served[7], served[0]], [number(&run["results"]["served"]); 2]);
    let trips = Vec::from_iter(
        folder
            .column("visits.csv", "in_network_seconds")
            .iter()
            .filter_map(|it| it.parse::<f64>().ok()),
    );
    assert!(
        (trips.iter().sum::<f64>() / served[0] - number(&run["results"]["mean_sojourn_seconds"]))
            .abs()
            < 1e-9
    );
    assert_eq!(folder.column("visits.csv", "source")[0], "'=<b>in");
    let page = folder.read("out.html");
    assert!(page.contains("=&lt;b&gt;in") && !page.contains("<b>") && !page.contains("@<i>"));
    assert!(
        page.contains("\"node bottleneck\"><title>a<")
            && page.contains("over the run")
            && page.contains("(theory)")
    );
}

#[test]
fn flags_of_the_central_server_do_not_mix_with_nodes() {
    let folder = with_nodes("", &["name = 'a', interarrival = 1, service = 0.5"]);
    folder.assert_fails(
        &format!("{RUN} --servers 2"),
        2,
        "--servers: it is for the central-server network",
    );
    folder.assert_fails(&format!("{RUN} --end inf"), 2, "must be finite");
    folder.assert_fails("run queueing --records out.csv", 2, "[[node]] tables");
}
