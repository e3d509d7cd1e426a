//! What the HTML reports say and draw.

use std::collections::BTreeSet;

use crate::support::Folder;

fn report(folder: &Folder, line: &str) -> String {
    folder.text(&format!("{line} --report out.html"));
    folder.read("out.html")
}

/// The text between the first `start` and the next `end`.
fn between<'a>(html: &'a str, start: &str, end: &str) -> &'a str {
    html.split_once(start).and_then(|it| it.1.split_once(end)).expect(start).0
}

#[test]
fn each_kind_of_report_has_its_figures_and_stays_small() {
    let cases = [
        (
            "run pcs --grid 320x320 --portables 2 --channels 1 --end 300",
            "Blocking probability by block of 3 by 3 cells",
        ),
        ("calibrate pcs --grid 4x4", "Simulated, with 95% interval"),
        (
            "sweep phold --end 5 --vary protocol=sequential,windowed --vary lps=8,16",
            "Events per second",
        ),
        ("run airport --end 3d", "LVT square width"),
        ("olvt --p 0.2 --q 0.1,0.2,0.3,0.4 --steps 100", "Steady-state velocity"),
    ];
    for (line, figure) in cases {
        let html = report(&Folder::new(), line);
        assert!(between(&html, "</h1>\n", ">").contains("lead"), "{line}");
        assert!(html.contains(figure) && html.len() < 600_000 && !html.contains("NaN"), "{line}");
    }
}

#[test]
fn a_report_opens_with_the_scenarios_name_and_the_answer() {
    let folder = Folder::new();
    folder.write("harbour.toml", "grid = \"4x4\"\nchannels = 15\nend = 40000\n");
    let html = report(&folder, "run pcs --scenario harbour.toml --checkpoint saved");
    assert!(report(&folder, "resume saved").contains("<h1>harbour</h1>"));
    assert_eq!(between(&html, "<h1>", "</h1>"), "harbour");
    let answer = between(&html, "class=\"lead\">", "</p>");
    assert!(
        answer.starts_with("Blocking averages") && answer.contains("misses the target of 1.00%")
    );
    assert!(
        report(&folder, "run pcs --scenario harbour.toml --title A&B").contains("<h1>A&amp;B</h1>")
    );
}

#[test]
fn the_map_shows_real_differences_in_bands_of_the_target_with_text_on_hover() {
    let folder = Folder::new();
    let colours = |html: &str| {
        let fills = between(html, "class=\"map\"", "</svg>").split("fill=\"").skip(1);
        BTreeSet::from_iter(fills.map(|fill| &fill[..7])).len()
    };
    let line = "run pcs --grid 12x12 --warmup 9000 --end 60000 --target-blocking 0.8%";
    let alike = report(&folder, line);
    assert!(
        colours(&alike) == 1 && !alike.contains("class=\"marked\"") && !alike.contains("stand out")
    );
    assert!(alike.contains("to 0.800%, the target") && alike.contains("over 3.20%"));

    folder.write("c.csv", "cell,name,channels\n13,Depot,12\n");
    let hot = report(&folder, &format!("{line} --cells c.csv"));
    assert!(
        between(&hot, "class=\"marked\"><title>", "</title>")
            .starts_with("Depot at x 1, y 1\nBlocking 2")
    );
    assert_eq!(hot.matches("class=\"marked\"").count(), 1);
}

#[test]
fn named_cells_are_drawn_where_they_are() {
    let folder = Folder::new();
    folder.write("n.csv", "from,to\nLow,High\nHigh,Low\n");
    folder.write("c.csv", "name,x,y\nLow,10,0\nHigh,30,10\n");
    let html = report(&folder, "run pcs --neighbours n.csv --cells c.csv --end 1000");
    let place = |name: &str| {
        let tag =
            html.split_once(&format!(">{name}</text>")).unwrap().0.rsplit_once("<text").unwrap().1;
        [" x=\"", " y=\""].map(|start| between(tag, start, "\"").parse::<i32>().unwrap())
    };
    let (low, high) = (place("Low"), place("High"));
    assert_eq!([high[0] - low[0], low[1] - high[1]], [500, 250]);
}

#[test]
fn small_probabilities_get_a_log_axis() {
    let sweep = |range: &str| {
        report(&Folder::new(), &format!("sweep pcs --grid 4x4 --end 50000 --vary channels={range}"))
    };
    let wide = sweep("16..24:2");
    assert!(wide.contains("Blocking probability (log scale)") && wide.contains(">0.1%</text>"));
    assert!(!sweep("10..12").contains("log scale"));
}

#[test]
fn the_engine_folds_away_unless_it_was_profiled() {
    let (folder, line) = (Folder::new(), "run phold --end 5");
    assert!(report(&folder, line).contains("<details><summary>Engine"));
    assert!(
        report(&folder, &format!("{line} --profile")).contains("<details open><summary>Engine")
    );
}

#[test]
fn the_olvt_fit_comes_with_its_caveat() {
    let html = report(&Folder::new(), "olvt --p 0.2 --q 0.1,0.2,0.3,0.4 --steps 100");
    assert!(
        html.contains(
            "above zero at every q tried, so the fitted q_c is no evidence of a transition"
        )
    );
}
