//! `straggler run fabric`.

mod commands;
mod files;
mod theory;

use crate::support::Folder;

/// A folder whose `star.csv` has hosts `h0`, `h1` and so on round the switch `s`, at 10 Gb/s and 1 µs.
fn star(hosts: usize) -> Folder {
    let folder = Folder::new();
    let links = String::from_iter((0..hosts).map(|host| format!("h{host},s,10Gbps,1us\n")));
    folder.write("star.csv", format!("from,to,rate,latency\n{links}"));
    folder
}

/// Writes `flows.csv`, from rows without a header.
fn write_flows(folder: &Folder, rows: impl IntoIterator<Item = String>) {
    let rows = Vec::from_iter(rows).join("\n");
    folder.write("flows.csv", format!("source,destination,bytes,start\n{rows}\n"));
}

/// A column of `out.csv`, in the order that the flows were listed.
fn in_order(folder: &Folder, name: &str) -> Vec<f64> {
    let mut rows = Vec::from_iter(
        folder.numbers("out.csv", "flow").into_iter().zip(folder.numbers("out.csv", name)),
    );
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    rows.into_iter().map(|row| row.1).collect()
}

/// One figure of one direction in `links.csv`.
fn of_link(folder: &Folder, [from, to]: [&str; 2], name: &str) -> f64 {
    let [froms, tos] = ["from", "to"].map(|it| folder.column("links.csv", it));
    let row = froms.iter().zip(&tos).position(|it| it.0 == from && it.1 == to).expect(from);
    folder.numbers("links.csv", name)[row]
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found / expected - 1.0).abs() <= tolerance, "{found} for {expected}");
}
