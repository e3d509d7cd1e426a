//! The part of a report that is about a network's cells and hours.

use super::chart::{Chart, Mark};
use super::map;
use super::page::Page;
use super::tiling::Tiling;
use crate::analysis;
use crate::findings::{Findings, NetworkFindings};
use crate::terminal::{Table, counted, percent_range, readable};
use straggler_models::theory::ratio::{Period, Ratio};

const MAX_MARKED: usize = 20;
const MAX_LISTED: usize = 1000;

/// What each cell lacks or can spare beside what is installed, as a map and as `tables`.
pub fn add_changes(
    page: &mut Page,
    findings: &Findings,
    to_add: &[Option<i64>],
    noun: &str,
    tables: &[Table],
) {
    let map = findings
        .network
        .iter()
        .map(|it| map::of_capacity(it, &Tiling::new(&it.layout), to_add, noun));
    page.heading("What to change").tables(tables).figures(map);
}

/// With `is_sized`, each cell has been given the channels that it needs.
pub(super) fn add(page: &mut Page, findings: &NetworkFindings, is_dynamic: bool, is_sized: bool) {
    let rest = if is_dynamic {
        "Utilization is the share of the pool, or of its own limit, that a cell is using. There is an analytic figure only where \
         no two cells compete for channels, or all do."
    } else {
        "Utilization is the share of channel time in use. The analytic estimate takes each cell on its own, with \
         exponential times."
    };
    page.text(&format!(
        "Blocking is blocked calls over attempts. Handoff failure is forced terminations over handoffs, and dropped calls \
         are the same over connected calls. {rest}"
    ));
    if findings.peak().sample.whole().seconds == 0.0 {
        return;
    }
    page.heading("Where and when calls are blocked");
    let tiling = Tiling::new(&findings.layout);
    let has_spare_map = !is_dynamic && !is_sized && findings.cells.kinds.list.len() > 1;
    let spare = has_spare_map
        .then(|| map::of_capacity(findings, &tiling, &findings.channels_to_add(), "channel"));
    page.figures([map::of_blocking(findings, &tiling)].into_iter().chain(spare).chain([over_time(findings).draw()])).text(
        "A cell that is like many others has their colour, unless its figure differs by more than chance explains. \
         Outlined cells miss a target or are above the average. Point at a cell for its own figures.",
    );
    if has_spare_map {
        page.text(
            "Spare channels are a best guess from this run; calibrate --each-cell checks them.",
        );
    }

    let marked = findings.marked();
    if !marked.is_empty() {
        page.heading("Cells that stand out")
            .table(&cell_table(findings, marked.iter().take(MAX_MARKED)))
            .text("The figures are each cell's own. Its verdict also draws on the cells that are like it.");
    }
    if let Some(more @ 1..) = marked.len().checked_sub(MAX_MARKED) {
        page.text(&format!("And {}; --csv lists every cell.", counted(more as u64, "more cell")));
    }
    let labels = findings.layout.labels.iter();
    let named = Vec::from_iter(labels.filter(|it| !it.1.name.is_empty()).map(|it| it.0));
    if (1..=MAX_LISTED).contains(&named.len()) {
        page.fold("All named cells", false, |page| {
            _ = page.table(&cell_table(findings, named.into_iter()))
        });
    }
}

fn over_time(findings: &NetworkFindings) -> Chart {
    let blocking = |x: f64, period: &Period| Mark::at(x, Ratio::Blocking.of(period));
    let (chart, marks, analytic) = match &findings.busy {
        Some(busy) => {
            let hours = (0..).zip(&busy.hours).filter(|(_, period)| period.seconds > 0.0);
            let marks = Vec::from_iter(hours.map(|(hour, period)| blocking(hour.into(), period)));
            (Chart::new("Blocking probability over the day", "Hour that starts at"), marks, None)
        }
        None => {
            let marks =
                findings.all.sample.batches.iter().map(|(time, batch)| blocking(*time, batch));
            let chart = Chart::new("Blocking probability in each batch", "Simulated time (s)");
            (chart, marks.collect(), findings.all.analytic.map(|it| it.blocking_probability))
        }
    };
    let level = |y: Option<f64>| marks.iter().filter_map(move |mark| Some(Mark::at(mark.x, y?)));
    let chart = chart.of_shares().series("Simulated", marks.iter().copied());
    chart.guide("Analytic", level(analytic)).guide("Target", level(Some(findings.targets.blocking)))
}

fn cell_table<'a>(findings: &NetworkFindings, cells: impl Iterator<Item = &'a usize>) -> Table {
    let row = |&cell: &usize| {
        let results = findings.cell_results(&findings.peak().sample, cell);
        let result = |name: &str| readable(name, &results[name]);
        let interval = findings.cell_interval(cell, Ratio::Blocking);
        vec![
            findings.layout.describe(cell),
            result(Ratio::Blocking.name()),
            interval.map_or("-".into(), |interval| percent_range(analysis::bounds(interval))),
            findings.cell_loss(cell, Ratio::Dropping).trim_end_matches(" dropped").into(),
            findings.layout.network.plan(cell).channels.to_string(),
            result("offered_erlangs"),
            findings.judgements[cell].verdict().unwrap_or_default().into(),
        ]
    };
    let first = if findings.busy.is_some() { "Cell, in the busy hour" } else { "Cell" };
    let header = [first, "Blocking", "95% interval", "Dropping", "Channels", "Erlangs", "Verdict"];
    [header.map(String::from).to_vec()].into_iter().chain(cells.map(row)).collect()
}
