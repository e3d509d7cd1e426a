//! Which cells stand out, and `calibrate --each-cell`.

use crate::support::{Folder, answer, erlang_b, json, number};

const HOT: &str = "cell,name,portables,residence\n14,Stadium,80,4320\n";

#[test]
fn a_hot_spot_is_marked_and_its_like_neighbours_are_not() {
    let folder = Folder::new();
    folder.write("c.csv", HOT);
    let run = folder.json(
        "run pcs --grid 6x6 --channels 21 --cells c.csv --warmup 9000 --end 1e5 --csv out.csv",
    );
    assert_eq!(
        (&run["cells_missing_target"], &run["marked_cells"][0]["name"]),
        (&1.into(), &"Stadium".into())
    );
    let verdicts = folder.column("out.csv", "verdict");
    assert_eq!(verdicts.iter().filter(|verdict| !verdict.is_empty()).count(), 1);
    assert_eq!(verdicts[14], "misses the target");
}

#[test]
fn cells_intervals_cover_the_figure_that_they_share() {
    let folder = Folder::new();
    let run =
        folder.json("run pcs --grid 20x20 --channels 17 --warmup 9000 --end 5e4 --csv out.csv");
    let truth = number(&run["results"]["blocking_probability"]);
    let [lows, highs] = ["low", "high"]
        .map(|end| folder.numbers("out.csv", &format!("blocking_probability_{end}")));
    let covering =
        lows.iter().zip(highs).filter(|&(&low, high)| (low..high).contains(&truth)).count();
    assert!((372..400).contains(&covering), "{covering}");
    // They all miss the target, and none is worse than another.
    assert_eq!(
        (&run["cells_missing_target"], run["marked_cells"].to_string()),
        (&400.into(), "[]".into())
    );
}

#[test]
fn calibration_says_that_it_is_of_the_average_and_names_the_cells_that_miss() {
    let folder = Folder::new();
    folder.write("c.csv", "cell,name,channels,erlangs\n5,Stadium,10,6\n9,Market,10,5.5\n");
    let text = folder.text("calibrate pcs --grid 8x8 --erlangs 4 --residence inf --cells c.csv");
    let answer = text.lines().last().unwrap();
    for part in [
        "10 channels",
        "on average",
        "2 of the 64 cells",
        "Stadium at x 5",
        "Market at x 1",
        "--each-cell",
    ] {
        assert!(answer.contains(part), "{answer}");
    }
}

/// The share of attempts that are blocked, with a call every 600 s that lasts 180 s.
fn engset(portables: u32, channels: u32) -> f64 {
    let step = |b: f64, n: u32| {
        let load = 0.3 * f64::from(portables.saturating_sub(n)) * b;
        load / (f64::from(n) + load)
    };
    (1..=channels).fold(1.0, step)
}

#[test]
fn each_still_cell_gets_engsets_or_erlangs_answer() {
    let folder = Folder::new();
    folder.write(
        "c.csv",
        "cell,portables,erlangs,guard-channels\n0,3\n1,25\n2,400\n3,,7.5\n4,25,,2\n",
    );
    let found = folder
        .json("calibrate pcs --grid 3x2 --residence inf --cells c.csv --each-cell --csv out.csv");
    let fewest =
        |blocking: &dyn Fn(u32) -> f64| f64::from((1..).find(|&n| blocking(n) <= 0.01).unwrap());
    let [few, some, many, usual] =
        [3, 25, 400, 50].map(|portables| fewest(&|n| engset(portables, n)));
    let expected = [few, some, many, fewest(&|n| erlang_b(7.5, n)), some + 2.0, usual];
    assert_eq!(folder.numbers("out.csv", "channels"), expected);
    assert_eq!(number(&found["answer"]["total_channels"]), expected.iter().sum::<f64>());
}

#[test]
fn sized_cells_read_back_and_meet_both_targets_with_little_to_spare() {
    let folder = Folder::new();
    folder.write("c.csv", "cell,name,erlangs,residence\n5,=Stadium,15,\n6,Road,0,60\n");
    let network =
        "pcs --grid 4x4 --erlangs 3 --residence 200 --target-blocking 3% --target-dropped 2%";
    let found = folder
        .json(&format!("calibrate {network} --cells c.csv --each-cell --end 5e5 --csv sized.csv"));
    let (warmup, end) = (&found["parameters"]["warmup"], &found["parameters"]["end"]);
    let again = folder.json(&format!(
        "run {network} --cells sized.csv --warmup {warmup} --end {end} --csv again.csv"
    ));
    assert_eq!((answer(&again), again["warnings"].to_string()), (answer(&found), "[]".into()));
    assert_eq!(folder.column("again.csv", "name"), folder.column("sized.csv", "name"));

    let long =
        folder.json(&format!("run {network} --cells sized.csv --seed 7 --end 1e6 --csv long.csv"));
    let worst = |name: &str| folder.numbers("long.csv", name).into_iter().fold(0.0, f64::max);
    assert!(worst("blocking_probability") < 0.03 && worst("dropped_call_probability") < 0.02);
    assert!(folder.numbers("long.csv", "handoff_failure_probability")[6] < 0.02);
    assert!(number(&long["results"]["dropped_call_probability"]) > 0.007);
}

#[test]
fn sizing_that_makes_no_sense_is_refused() {
    let folder = Folder::new();
    folder.assert_fails(
        "calibrate pcs --each-cell --vary portables",
        2,
        "goes with --vary channels",
    );
    folder.assert_fails(
        "calibrate pcs --each-cell --assignment dynamic",
        2,
        "no channels of their own",
    );
    folder.write("c.csv", "cell,channels\n0,5\n1,6\n");
    folder.assert_fails("calibrate pcs --grid 2x1 --cells c.csv", 2, "give --each-cell");
    assert_eq!(
        json("calibrate pcs --grid 2x1 --erlangs 0 --each-cell")["answer"]["total_channels"],
        2
    );
}

const ROAD: &str = "pcs --neighbours n.csv --two-way --residence 2min";

/// Four cells in a line, of which the first has most of the new calls.
fn road(elsewhere: f64) -> Folder {
    let folder = Folder::new();
    folder.write("n.csv", "from,to\nA,B\nB,C\nC,D\n");
    folder.write(
        "c.csv",
        format!("name,erlangs\nA,40\nB,{elsewhere}\nC,{elsewhere}\nD,{elsewhere}\n"),
    );
    folder
}

#[test]
fn cells_that_calls_pass_through_are_sized_so_that_the_network_meets_its_target_too() {
    for elsewhere in [0.0, 0.01, 1.0] {
        let (folder, targets) = (road(elsewhere), "--target-dropped 1%");
        folder.json(&format!(
            "calibrate {ROAD} {targets} --cells c.csv --each-cell --end 1e6 --csv sized.csv"
        ));
        let long =
            folder.json(&format!("run {ROAD} {targets} --cells sized.csv --seed 7 --end 3e6"));
        let dropped = number(&long["results"]["dropped_call_probability"]);
        assert!(
            (0.001..0.01).contains(&dropped) && long["cells_missing_target"] == 0,
            "{elsewhere}: {dropped}"
        );
        // Theory follows the calls from cell to cell.
        let ratio =
            number(&long["analytic"]["utilization"]) / number(&long["results"]["utilization"]);
        assert!((ratio - 1.0).abs() < 0.01, "{ratio}");
    }
}

#[test]
fn a_cell_with_no_calls_of_its_own_is_judged_and_sized_by_its_handoffs() {
    let folder = road(0.0);
    let text = folder.text(&format!("run {ROAD} --cells c.csv --channels 5 --end 1e5"));
    assert!(text.contains(" of handoffs failed)"), "{text}");
    let sized = folder.json(&format!("calibrate {ROAD} --cells c.csv --each-cell --end 1e6"));
    assert!(number(&sized["results"]["handoff_failure_probability"]) < 0.01);
    let hasty = folder.text(&format!("calibrate {ROAD} --cells c.csv --each-cell --end 0"));
    assert!(hasty.contains("too short to confirm"));
}
