//! The part of a report that is about a data-centre network's flows, links and queues.

use straggler_engine::stats::Percentiles;
use straggler_models::fabric::LinkFigures;

use super::chart::{Chart, Mark};
use super::page::Page;
use crate::findings::{FabricFindings, flow_row};
use crate::parameters::plain_text;
use crate::summary;
use crate::terminal::{Table, counted, duration, readable, size};

const MAX_LISTED: usize = 20;

/// With `is_pooled`, the flows are of several runs.
pub(super) fn add(page: &mut Page, fabric: &FabricFindings, is_pooled: bool) {
    if !fabric.tally.by_size.is_empty() {
        let all = fabric.tally.completed();
        let slowdown = match fabric.tally.by_size.len() {
            1 => by_percentile("Slowdown", &all.slowdowns, 1.0),
            _ => by_size(fabric),
        };
        page.heading("Slowdown by size")
            .charts(&[slowdown, by_percentile("Completion time (µs)", &all.times, 1e6)]);
        page.table(&summary::size_table(fabric)).text(
            "A flow's slowdown is the time until its sender knows that it is delivered, over what that would be on an empty network. \
             Percentiles are within 0.8%.",
        );
    }
    let which = if is_pooled { " in the first run" } else { "" };
    if !fabric.busiest.is_empty() {
        page.heading(&format!("Busiest links{which}")).table(&link_table(fabric, &fabric.busiest));
        let span = duration(fabric.span.end - fabric.span.start);
        page.text(&format!(
            "Each row is one direction, measured over {span}. --links lists them all."
        ));
    }
    if !fabric.troubled.is_empty() {
        page.heading(&format!("Most drops and pauses{which}"))
            .table(&link_table(fabric, &fabric.troubled));
    }
    if !fabric.tally.queues.is_empty() {
        page.heading(&format!("Watched queues{which}")).charts(&[queues(fabric)]);
    }
    if !fabric.tally.unfinished.is_empty() {
        page.heading("Unfinished flows").table(&unfinished_table(fabric));
        if let Some(more @ 1..) = fabric.tally.unfinished_count().checked_sub(MAX_LISTED as u64) {
            page.text(&format!("And {}; --csv lists every flow.", counted(more, "more flow")));
        }
    }
}

fn by_size(fabric: &FabricFindings) -> Chart {
    let classes = &fabric.tally.by_size;
    let chart = Chart::new("Slowdown", "Flows up to this size")
        .of_categories(classes.keys().map(|&it| size(it as f64)).collect());
    [("Median", 0.5), ("95th percentile", 0.95), ("99th percentile", 0.99)].into_iter().fold(
        chart,
        |chart, (name, share)| {
            let marks = (0..)
                .zip(classes.values())
                .filter_map(|(x, it)| Some(Mark::at(f64::from(x), it.slowdowns.quantile(share)?)));
            chart.series(name, marks)
        },
    )
}

fn by_percentile(title: &str, values: &Percentiles, scale: f64) -> Chart {
    let shares = (0..=99).map(|percent| f64::from(percent) / 100.0);
    let marks = shares.filter_map(|it| Some(Mark::at(100.0 * it, scale * values.quantile(it)?)));
    Chart::new(title, "Percentile of flows, up to the 99th").series("", marks)
}

fn queues(fabric: &FabricFindings) -> Chart {
    // A lone line has no legend.
    let title = match &fabric.tally.queues[..] {
        [only] => format!("Greatest depth of {} (kB)", direction(fabric, only.from, only.to)),
        _ => "Greatest depth (kB)".into(),
    };
    fabric.tally.queues.iter().fold(Chart::new(&title, "Simulated time (µs)"), |chart, queue| {
        let mark = |(time, bytes): (f64, u64)| Mark::at(1e6 * time, bytes as f64 / 1e3);
        chart.series(&direction(fabric, queue.from, queue.to), queue.points().into_iter().map(mark))
    })
}

fn direction(fabric: &FabricFindings, from: usize, to: usize) -> String {
    format!("{} → {}", fabric.topology.name(from), fabric.topology.name(to))
}

fn link_table(fabric: &FabricFindings, links: &[LinkFigures]) -> Table {
    // A figure and its unit stay on one line.
    let [size, duration] = [size, duration].map(|show| move |it| show(it).replace(' ', "\u{a0}"));
    let row = |link: &LinkFigures| {
        let row = fabric.link(link);
        let count = |count: u64| readable("", &count.into());
        vec![
            direction(fabric, link.from, link.to),
            readable("utilization", &row["utilization"]),
            size(row["mean_queue_bytes"].as_f64().unwrap_or_default()),
            size(link.max_queue as f64),
            count(link.drops + link.losses),
            count(link.marks),
            if link.paused_seconds > 0.0 { duration(link.paused_seconds) } else { "-".into() },
        ]
    };
    let header = ["Link", "Busy", "Mean queue", "Longest", "Drops", "Marks", "Paused"];
    let mut table: Table =
        [header.map(String::from).to_vec()].into_iter().chain(links.iter().map(row)).collect();
    // Without the last column it fits a phone.
    if links.iter().all(|link| link.paused_seconds == 0.0) {
        table.iter_mut().for_each(|row| _ = row.pop());
    }
    table
}

fn unfinished_table(fabric: &FabricFindings) -> Table {
    let rows = fabric.tally.unfinished.iter().take(MAX_LISTED).map(|flow| {
        let [.., status, _, _] = flow_row(&fabric.topology, flow);
        let (ends, start) = (
            direction(fabric, flow.source, flow.destination),
            flow.start.map_or("-".into(), duration),
        );
        vec![ends, size(flow.bytes as f64), start, plain_text(&status).replace('-', " ")]
    });
    [["Flow", "Size", "Start", "Status"].map(String::from).to_vec()]
        .into_iter()
        .chain(rows)
        .collect()
}
