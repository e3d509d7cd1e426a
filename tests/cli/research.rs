//! `pcs-stripes`, `olvt`, `experiment`, `scale` and profiles.

use crate::support::{Folder, answer, json, number};

#[test]
fn stripes_change_no_result_even_when_portables_move_every_few_ticks() {
    let networks = [
        "--grid 16x6 --end 3000",
        "--grid 19x4 --residence 3 --end 400",
        "--grid 8x3 --residence 1 --end 200",
        "--grid 27x3 --residence 40 --min-residence 2 --end 1500",
    ];
    for network in networks {
        let run = |stripes| {
            json(&format!(
                "run pcs-stripes --portables 6 --channels 2 --interarrival 40 --holding 12 {network} --stripes {stripes}"
            ))
        };
        let (one, mut secrets) = (run(1), 0.0);
        assert!(number(&one["results"]["forced_terminations"]) > 0.0);
        for striped in [2, 3, 8].map(run) {
            assert_eq!(answer(&striped), answer(&one), "{network}");
            secrets += number(&striped["engine"]["secrets_kept"]);
        }
        assert!(secrets > 0.0 || !network.contains("27x3"));
    }
}

#[test]
fn stripes_agree_with_the_event_driven_model() {
    let network = "--grid 16x16 --topology square --portables 25 --channels 10 --residence 900 --warmup 3000 --end 60000";
    let (ticks, events) = (
        json(&format!("run pcs-stripes --stripes 2 {network}")),
        json(&format!("run pcs {network}")),
    );
    // Within a tick, handoffs come after completions and before new calls, which favours them a little.
    for (name, tolerance) in [
        ("call_attempts", 0.01),
        ("moves", 0.01),
        ("utilization", 0.01),
        ("blocking_probability", 0.05),
        ("handoff_failure_probability", 0.12),
    ] {
        assert!(
            (number(&ticks["results"][name]) / number(&events["results"][name]) - 1.0).abs()
                < tolerance,
            "{name}"
        );
    }
}

#[test]
fn a_short_table_1_is_near_the_published_one() {
    let table = json("experiment keeping-secrets --end 3000");
    assert_eq!(table["rows"].as_array().unwrap().len(), 9);
    for row in table["rows"].as_array().unwrap() {
        for (measured, published) in [
            ("portable_messages", "paper_portable"),
            ("per_message", "paper_per_message"),
            ("null_messages", "paper_null"),
        ] {
            assert!((number(&row[measured]) / number(&row[published]) - 1.0).abs() < 0.1, "{row}");
        }
    }
}

#[test]
fn olvt_gives_a_point_or_a_sweep_with_a_fit() {
    let point = json("olvt --p 0.0666 --q 0.5 --steps 1000");
    assert!(
        (number(&point["results"]["velocity"]) - 0.74).abs() < 0.03
            && number(&point["results"]["square_width"]) > 0.0
    );
    let sweep = json("olvt --p 0.18 --q 0.1,0.15,0.2,0.3 --steps 200 --rollbacks poisson");
    assert!(
        sweep["results"]["points"][3]["velocity_error"].is_number()
            && number(&sweep["results"]["fit"]["exponent"]) > 0.0
    );
    Folder::new().assert_fails("olvt --p 0.1 --q 0", 2, "--q");
    Folder::new().assert_fails("olvt --p 0.1 --q 0.5 --lps 200", 2, "--lps");
}

#[test]
fn a_profile_is_saved_as_json_or_csv() {
    let folder = Folder::new();
    let run = folder.json("run phold --end 100 --workers 2 --profile p.json");
    let saved: serde_json::Value = serde_json::from_str(&folder.read("p.json")).unwrap();
    assert!(
        saved == run["profile"]
            && saved["diagnosis"][0].is_string()
            && saved["workers"][1].is_object()
    );
    folder.json("run phold --end 100 --workers 2 --profile p.csv");
    assert!(
        folder.read("p.csv").lines().next().unwrap().ends_with("lvt_square_width,busy_0,busy_1")
    );
}

#[test]
fn a_scaling_curve_is_printed_and_written_as_a_table_and_a_page() {
    let (folder, model) = (Folder::new(), "pcs --grid 8x8 --end 3000");
    let curve = folder.json(&format!("scale {model} --workers 3 --csv s.csv --report s.html"));
    let rows = curve["rows"].as_array().unwrap();
    assert!(rows.iter().map(|row| number(&row["workers"])).eq([0.0, 1.0, 2.0, 3.0]));
    assert_eq!(curve["digest"], json(&format!("run {model}"))["digest"]);
    let rate = |row: usize| number(&rows[row]["events_per_second"]);
    assert!((number(&rows[3]["times_one_worker"]) * rate(1) / rate(3) - 1.0).abs() < 1e-3);
    assert!((number(&rows[3]["times_sequential"]) * rate(0) / rate(3) - 1.0).abs() < 1e-3);
    assert!((number(&rows[2]["least"])..=number(&rows[2]["greatest"])).contains(&rate(2)));
    assert_eq!(folder.read("s.csv").lines().count(), 5);
    assert!(folder.read("s.html").contains("Speed-up over one worker"));

    folder.assert_fails("scale phold --protocol sequential", 2, "--protocol");
    folder.assert_fails("scale phold --end 0", 2, "nothing to time");
    folder.assert_fails("scale phold --repeats 0", 2, "--repeats");
}
