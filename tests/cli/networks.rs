//! Traffic in Erlangs, named cells, and the load over a day.

use straggler::topology::{Grid, Shape};

use crate::support::{Folder, answer, covers, erlang_b, json, number};

const LINKS: &str = "from,to,weight\nNorth,Café,2.5\nNorth,#3,1\nCafé,North,1\n#3,North,1\n";
const CELLS: &str = "name,x,y,erlangs,channels\nNorth,0,1.5,4,8\nCafé,-1,0,2.5,5\n#3,1,0,1,3\n";
const NAMED: &str = "run pcs --neighbours n.csv --cells c.csv --residence 200 --end 20000";
const DAY: &str = "--load-profile 1,1,4,10,6,3";

fn named_network() -> Folder {
    let folder = Folder::new();
    folder.write("n.csv", LINKS);
    folder.write("c.csv", CELLS);
    folder
}

#[test]
fn erlangs_on_a_still_network_give_erlang_b() {
    let run = json(
        "run pcs --grid 8x8 --erlangs 12 --channels 18 --residence inf --warmup 2000 --end 2e5",
    );
    let exact = erlang_b(12.0, 18);
    assert!(covers(&run["intervals"]["blocking_probability"], exact));
    assert!((number(&run["analytic"]["blocking_probability"]) / exact - 1.0).abs() < 1e-9);
    for (name, erlangs) in [("offered_erlangs", 12.0), ("carried_erlangs", 12.0 * (1.0 - exact))] {
        assert!((number(&run["results"][name]) / erlangs - 1.0).abs() < 0.006, "{name}");
    }
    assert!(run["parameters"]["portables"].is_null());
}

#[test]
fn a_list_that_spells_out_a_grid_gives_the_grids_statistics() {
    let (folder, grid) = (Folder::new(), Grid::new(Shape::Hex, 6, 6));
    let links =
        (0..36).flat_map(|from| grid.neighbours(from).map(move |to| format!("c{from},c{to}\n")));
    folder.write("n.csv", String::from_iter(links));
    let flags = "--channels 16 --residence 600 --warmup 5000 --end 3e5";
    let (listed, laid) = (
        folder.json(&format!("run pcs --neighbours n.csv {flags}")),
        json(&format!("run pcs --grid 6x6 {flags}")),
    );
    for (name, tolerance) in [
        ("blocking_probability", 0.05),
        ("handoffs", 0.015),
        ("moves", 0.006),
        ("utilization", 0.005),
    ] {
        let ratio = number(&listed["results"][name]) / number(&laid["results"][name]);
        assert!((ratio - 1.0).abs() < tolerance, "{name}: {ratio}");
    }
    assert_eq!(listed["warnings"].to_string(), "[]");
}

#[test]
fn a_named_network_reads_the_same_however_it_was_saved() {
    let (folder, line) = (named_network(), format!("{NAMED} --csv out.csv"));
    let (expected, rows) = (folder.json(&line), folder.read("out.csv"));
    assert!(rows.contains("\n1,-1,0,Café,5,0,") && rows.contains("\n2,1,0,#3,3,0,"));
    let respelled = [
        (
            "n.csv",
            "Export\n\nSource;Target;Weight\nnorth;CAFÉ;2,5\n# a note\nNorth;#3;1\nCafé;North;7\n#3;North;1\n",
        ),
        ("n.csv", "North,Cafe\u{301},2.5\nNorth,#3,1\nCafé,North\n#3,North\n"),
        (
            "c.csv",
            "Site name\tTraffic (Erl)\tChannels\tEasting (km)\tNorthing (km)\nNorth\t4\t8\t0\t1,5\nCafé\t2,5\t5\t-1\t0\n#3\t1\t3\t1\t0\n",
        ),
        ("c.csv", &rows),
    ];
    for (file, text) in respelled {
        folder.write(file, text);
        let run = folder.json(&line);
        assert_eq!(
            (answer(&run), &run["warnings"]),
            (answer(&expected), &expected["warnings"]),
            "{text}"
        );
        assert_eq!(folder.read("out.csv"), rows);
    }
    folder.write("n.csv", "from,to,weight\nNorth,Café,2.5\nNorth,#3,1\n");
    assert_eq!(answer(&folder.json(&format!("{NAMED} --two-way"))), answer(&expected));
    assert!(
        folder.json(NAMED)["warnings"].to_string().contains("no link leads out of Café and #3")
    );
}

#[test]
fn a_list_may_know_cells_by_numbers_that_the_table_gives_names() {
    let folder = Folder::new();
    folder.write("n.csv", "from,to\n1,0\n0,1\n");
    folder.write("c.csv", "Cell ID,Site name,erlangs\n1,Hill,30\n0,Hill,2\n");
    let run = folder.json(&format!("{NAMED} --csv out.csv"));
    assert_eq!(folder.column("out.csv", "cell"), ["1", "0"]);
    assert_eq!(run["marked_cells"][0]["cell"], "1");
    assert_eq!(answer(&folder.json(&format!("{NAMED} --cells out.csv"))), answer(&run));
}

#[test]
fn an_unknown_or_duplicate_cell_is_refused_with_its_row() {
    let cases = [
        ("c.csv", "north,0,0,1,1", "c.csv:5: the cell \"north\" is already listed on line 2"),
        (
            "n.csv",
            "North,Cafe,1",
            "n.csv:6: c.csv does not list the unknown cell \"Cafe\"; did you mean \"Café\"?",
        ),
        (
            "n.csv",
            "North,Café,1",
            "n.csv:6: the link from \"North\" to \"Café\" is already listed on line 2",
        ),
        ("n.csv", "North,North,1", "n.csv:6: \"North\" cannot be its own neighbour"),
        ("n.csv", "Café,#3,-1", "n.csv:6: weight: \"-1\" is not a number"),
        ("n.csv", "Café,#3,1,5", "n.csv:6: \"5\" is in no named column"),
        ("n.csv", "End of list", "n.csv:6: \"End of list\" stands alone"),
        ("n.csv", ",North,1", "n.csv:6: the row has no cell under `from`"),
    ];
    for (file, row, message) in cases {
        let folder = named_network();
        folder.write(file, folder.read(file) + row);
        folder.assert_fails(NAMED, 2, message);
    }
    let folder = named_network();
    folder.assert_fails(&format!("{NAMED} --csv n.csv"), 2, "it is also the neighbours file");
    folder.write("n.csv", "von,nach\nA,B\nB,A\n");
    folder.assert_fails("run pcs --neighbours n.csv", 2, "n.csv:1: this is not the header");
    folder.write("n.csv", "from,to\n");
    folder.assert_fails("run pcs --neighbours n.csv", 2, "there are no links");
}

#[test]
fn the_busy_hour_has_the_traffic_as_given_and_the_others_their_share() {
    let run = json(&format!("run pcs --grid 4x4 --erlangs 8 --channels 10 --residence inf {DAY}"));
    let busy = &run["busy_hour"];
    assert_eq!((&busy["hour"], number(&run["time"])), (&15.into(), 16.0 * 86_400.0));
    assert!(covers(&busy["intervals"]["blocking_probability"], erlang_b(8.0, 10)));
    assert!((number(&busy["results"]["offered_erlangs"]) / 8.0 - 1.0).abs() < 0.02);
    assert!((number(&run["results"]["offered_erlangs"]) / (8.0 * 25.0 / 60.0) - 1.0).abs() < 0.01);
    let attempts = |hour: usize| number(&run["hours"][hour]["call_attempts"]);
    assert_eq!(attempts(15), number(&busy["results"]["call_attempts"]));
    assert_eq!((0..24).map(attempts).sum::<f64>(), number(&run["results"]["call_attempts"]));
    assert!((attempts(9) / attempts(15) - 0.4).abs() < 0.02);
    assert_eq!(run["cells_missing_target"], 16);

    let sized = json(&format!("calibrate pcs --grid 4x4 --erlangs 8 --residence inf {DAY}"));
    assert_eq!(sized["answer"]["value"], (1..).find(|&n| erlang_b(8.0, n) < 0.01).unwrap());
    Folder::new().assert_fails("run pcs --load-profile 1,2,3,4,5", 2, "give 24 numbers");
}

/// The fixture was saved by the same command, in the middle of a busy hour.
#[test]
fn a_named_network_resumes_in_its_busy_hour_without_its_files() {
    let (folder, run) = (named_network(), format!("{NAMED} {DAY} --warmup 1000"));
    let whole = folder.json(&format!("{run} --end 9d --csv whole.csv"));
    folder.json(&format!("{run} --end 39.5h --checkpoint saved"));
    ["n.csv", "c.csv"].iter().for_each(|file| std::fs::remove_file(folder.path(file)).unwrap());
    for saved in ["saved", "@/tests/fixtures/v2/named.checkpoint"] {
        let resumed = folder.json(&format!("resume {saved} --end 9d --csv resumed.csv"));
        assert_eq!(
            (answer(&resumed), &resumed["busy_hour"]),
            (answer(&whole), &whole["busy_hour"])
        );
        assert_eq!(folder.read("resumed.csv"), folder.read("whole.csv"));
    }
}

#[test]
fn an_hour_that_blocks_more_than_the_busy_one_is_pointed_out() {
    let day = ["100", "0", "0", "0", "99", "99", "99", "99"].into_iter().chain(["0"; 16]);
    let line = "run pcs --grid 6x6 --erlangs 20 --holding 40min --residence inf --load-profile";
    let run = json(&format!("{line} {}", Vec::from_iter(day.map(|it| format!("{it}%"))).join(",")));
    assert!(run["warnings"].to_string().contains("more than the busy hour"), "{}", run["warnings"]);
}

#[test]
fn names_that_differ_only_by_a_slip_are_pointed_out() {
    let folder = Folder::new();
    folder.write("n.csv", "from,to\nMill,Pass\nPass,Mill.\n");
    let warnings =
        folder.json("run pcs --neighbours n.csv --two-way --end 10")["warnings"].to_string();
    assert!(
        warnings.contains("n.csv:3: ") && warnings.contains("are taken to be two cells"),
        "{warnings}"
    );
}
