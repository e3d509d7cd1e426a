//! The part of a report that is about a queueing network: its drawing, and its queues over time.

use super::chart::{Chart, Mark};
use super::diagram;
use super::page::Page;
use crate::analysis::history::History;
use crate::findings::{Part, QueueFindings};
use crate::terminal::unit_of_time;

const MAX_PLOTTED: usize = 6;
pub(super) const HOW_TO_READ: &str = "A figure's 95% interval is within its ±; one without rests on too few jobs. A node's mean time includes service, \
    and an array's throughput and jobs are those of all its nodes. Rows of theory are exact, and are given where the network has a product form.";

/// With `is_pooled`, the results are of several runs.
pub(super) fn add(page: &mut Page, found: &QueueFindings, all: Part, is_pooled: bool) {
    let waiting =
        |node: usize| all.node(&found.nodes[node].name).value("mean_waiting_jobs").unwrap_or(0.0);
    let mut nodes =
        Vec::from_iter((0..found.nodes.len()).filter(|&it| !found.nodes[it].servers.is_empty()));
    nodes.sort_by(|&a, &b| waiting(b).total_cmp(&waiting(a)));
    let chart = |history: &History,
                 title: &str,
                 axis: &str,
                 points: fn(&History, usize) -> Vec<[f64; 2]>| {
        let lines = Vec::from_iter(
            nodes.iter().take(MAX_PLOTTED).map(|&node| (&found.nodes[node], points(history, node))),
        );
        let (seconds, unit) = unit_of_time(lines.first()?.1.last()?[0] / 1.01);
        Some(lines.into_iter().fold(
            Chart::new(title, &format!("{axis} ({unit})")),
            |chart, (node, points)| {
                let count = f64::from(node.count.unwrap_or(1));
                let name = node
                    .count
                    .map_or_else(|| node.name.clone(), |_| format!("{} (each)", node.name));
                chart
                    .series(
                        &name,
                        points
                            .into_iter()
                            .map(|[time, jobs]| Mark::at(time / seconds, jobs / count)),
                    )
                    .with_legend()
            },
        ))
    };
    let charts = found.history.iter().flat_map(|history| {
        let cycle = if history.period == Some(86_400.0) { "day" } else { "period" };
        [
            chart(
                history,
                &format!("Jobs at each node, over the {cycle}"),
                &format!("Time into the {cycle}"),
                History::over_period,
            ),
            chart(history, "Jobs at each node, over the run", "Simulated time", History::over_time),
        ]
    });
    let (drawing, note) = diagram::draw(found, all);
    page.heading("Network")
        .figures([drawing].into_iter().chain(charts.flatten().map(|it| it.draw())));
    let which = if is_pooled { " of the first run" } else { "" };
    page.text(&format!(
        "{note}The plots count the jobs{which} that wait or are in service, at up to {MAX_PLOTTED} nodes with the longest queues. \
         Each point is the mean over its stretch of time."
    ));
}
