//! Self-contained HTML reports: no script, and nothing fetched.

mod chart;
mod engine;
mod heat_map;
mod markup;
mod page;

use serde_json::json;

pub use chart::{Chart, Mark};
pub use page::Page;

use crate::analysis::batches::Ratio;
use crate::findings::{Findings, NetworkFindings};
use crate::parameters::{Object, plain_text};
use crate::{summary, terminal};

const WORST_CELLS: usize = 10;

/// Adds everything about one run to `page`.
pub fn run_page(findings: &Findings, mut page: Page) -> Page {
    findings.warnings.iter().for_each(|warning| _ = page.warning(warning));
    page.heading("Results").table(&summary::results_table(findings));
    if let Some(network) = &findings.network {
        add_network(&mut page, network, findings.parameters.word("assignment") == "dynamic");
    }
    add_parameters(&mut page, &findings.parameters.to_json());
    engine::add(&mut page, findings);
    page
}

pub fn add_parameters(page: &mut Page, parameters: &Object) {
    let set = parameters.iter().filter(|(_, value)| !value.is_null());
    page.heading("Parameters")
        .text("Times are in seconds.")
        .pairs(set.map(|(name, value)| (name.replace('_', "-"), plain_text(value))));
}

fn add_network(page: &mut Page, findings: &NetworkFindings, is_dynamic: bool) {
    let rest = if is_dynamic {
        "Utilization is the share of the pool, or of its own limit, that a cell is using. There is an analytic figure only where \
         no two cells compete for channels, or all do."
    } else {
        "Utilization is the share of channel time in use. The analytic estimate takes each cell to be among others like \
         it, with exponential times."
    };
    page.text(&format!(
        "Blocking is blocked calls over attempts. Handoff failure is forced terminations over handoffs, and dropped calls \
         are the same over connected calls. {rest}"
    ));
    page.heading("Where and when calls are blocked");
    let batches = || findings.batches.iter().map(|batch| ((batch.start + batch.end) / 2.0, batch));
    let over_time = Chart::new("Blocking probability in each batch", "Simulated time (s)")
        .of_shares()
        .series(
            "Simulated",
            batches().map(|(time, batch)| Mark::at(time, Ratio::Blocking.of(batch))),
        )
        .guide(
            "Analytic",
            batches().filter_map(|(time, _)| {
                Some(Mark::at(time, findings.analytic?.blocking_probability))
            }),
        );
    page.figures([heat_map::draw(findings), over_time.draw()]);

    let blocking = |&cell: &usize| findings.cells[cell].blocking_probability();
    let mut worst: Vec<usize> =
        (0..findings.cells.len()).filter(|cell| blocking(cell) > 0.0).collect();
    worst.sort_by(|a, b| blocking(b).total_cmp(&blocking(a)));
    let shown = [
        "cell",
        "x",
        "y",
        "name",
        "channels",
        "call_attempts",
        "blocking_probability",
        "utilization",
    ];
    let row = |&cell: &usize| {
        let mut row = findings.cell_row(cell);
        row.retain(|field, _| {
            shown.contains(&field.as_str()) && (field != "name" || !findings.names.is_empty())
        });
        // As text, so that it has no thousands mark and can be copied into a cell table.
        row["cell"] = json!(cell.to_string());
        row
    };
    if !worst.is_empty() {
        page.heading("Cells with the most blocking").table(&terminal::table_of(
            &worst.iter().take(WORST_CELLS).map(row).collect::<Vec<_>>(),
        ));
    }
}
