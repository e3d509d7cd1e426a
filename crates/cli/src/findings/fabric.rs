//! What a run of a data-centre network found.

use std::ops::Range;

use serde_json::{Value, json};
use straggler_models::fabric::{Census, FlowRecord, LinkFigures, Status, Topology, Totals};

use super::object;
use crate::analysis::flows::{Completed, Tally};
use crate::parameters::Object;
use crate::terminal::{counted, duration, listed};

const MAX_BUSIEST: usize = 10;

pub struct FabricFindings {
    pub topology: Topology,
    pub tally: Tally,
    totals: Totals,
    /// The time over which links were measured.
    pub span: Range<f64>,
    pub busiest: Vec<LinkFigures>,
    /// Those that dropped, lost, or were paused the most.
    pub troubled: Vec<LinkFigures>,
    pub deadlock: Option<Vec<usize>>,
}

/// To a picosecond, which hides the rounding of sums.
pub fn rounded(seconds: f64) -> f64 {
    (seconds * 1e12).round() / 1e12
}

pub const FLOW_COLUMNS: [&str; 10] = [
    "source",
    "destination",
    "bytes",
    "start_seconds",
    "delivered_seconds",
    "completed_seconds",
    "slowdown",
    "status",
    "resent_packets",
    "flow",
];

/// A flow's row of `--csv`.
pub fn flow_row(topology: &Topology, flow: &FlowRecord) -> [Value; 10] {
    let status = match flow.status {
        Status::Completed => "completed",
        Status::Abandoned => "abandoned",
        Status::NotStarted => "not-started",
        _ => "unfinished",
    };
    [
        topology.name(flow.source).into(),
        topology.name(flow.destination).into(),
        flow.bytes.into(),
        flow.start.map(rounded).into(),
        flow.delivered.map(rounded).into(),
        flow.completed.map(rounded).into(),
        flow.slowdown.map(|it| (it * 1e6).round() / 1e6).into(),
        status.into(),
        flow.resent_packets.into(),
        flow.index.map(|index| index + 1).into(),
    ]
}

pub const LINK_COLUMNS: [&str; 14] = [
    "from",
    "to",
    "rate",
    "utilization",
    "bytes",
    "data_packets",
    "drops",
    "losses",
    "marks",
    "pauses",
    "paused_seconds",
    "mean_queue_bytes",
    "max_queue_bytes",
    "link",
];

/// One direction's row of `--links`, measured over so many seconds.
pub fn link_row(topology: &Topology, link: &LinkFigures, seconds: f64) -> [Value; 14] {
    [
        topology.name(link.from).into(),
        topology.name(link.to).into(),
        topology.links()[link.link].rate.into(),
        (link.busy_seconds / seconds).clamp(0.0, 1.0).into(),
        link.bytes.into(),
        link.packets.into(),
        link.drops.into(),
        link.losses.into(),
        link.marks.into(),
        link.pauses.into(),
        rounded(link.paused_seconds).into(),
        (link.queued_byte_seconds / seconds).into(),
        link.max_queue.into(),
        (link.link + 1).into(),
    ]
}

fn fields<const N: usize>(columns: [&str; N], row: [Value; N]) -> Object {
    columns.map(String::from).into_iter().zip(row).collect()
}

fn percentiles(flows: &Completed) -> Object {
    let count = flows.slowdowns.count() as f64;
    object(json!({
        "mean_slowdown": flows.total_slowdown / count,
        "median_slowdown": flows.slowdowns.quantile(0.5),
        "p95_slowdown": flows.slowdowns.quantile(0.95),
        "p99_slowdown": flows.slowdowns.quantile(0.99),
        "mean_completion_seconds": flows.total_time / count,
        "median_completion_seconds": flows.times.quantile(0.5),
        "p99_completion_seconds": flows.times.quantile(0.99),
    }))
}

impl FabricFindings {
    pub fn new(topology: Topology, tally: Tally, census: Census, span: Range<f64>) -> Self {
        let (deadlock, Census { totals, mut links, .. }) = (census.deadlock(), census);
        let mut greatest = |figure: fn(&LinkFigures) -> f64| {
            links.sort_by(|a, b| figure(b).total_cmp(&figure(a)));
            Vec::from_iter(links.iter().take(MAX_BUSIEST).filter(|it| figure(it) > 0.0).copied())
        };
        let busiest = greatest(|link| link.busy_seconds);
        let troubled = greatest(|link| (link.drops + link.losses) as f64 + link.paused_seconds);
        Self { topology, tally, totals, span, busiest, troubled, deadlock }
    }

    /// Adds another run's flows. The links and queues stay the first's.
    pub fn pool(&mut self, other: Self) {
        self.tally.pool(&other.tally);
        self.deadlock = self.deadlock.take().or(other.deadlock);
    }

    pub fn link(&self, link: &LinkFigures) -> Object {
        fields(LINK_COLUMNS, link_row(&self.topology, link, self.span.end - self.span.start))
    }

    pub fn results(&self) -> Object {
        let (completed, totals) = (self.tally.completed(), self.totals);
        let mut results = object(json!({
            "flows_completed": completed.slowdowns.count(),
            "flows_unfinished": self.tally.unfinished_count(),
            "last_completion_seconds": self.tally.last_completion.map(rounded),
        }));
        results.extend(percentiles(&completed));
        results.extend(object(json!({
            "data_packets": totals.data_packets,
            "dropped_packets": totals.dropped_packets,
            "resent_packets": totals.resent_packets,
            "marked_packets": totals.marked_packets,
            "timeouts": totals.timeouts,
            "pauses": totals.pauses,
            "delivered_bytes": totals.delivered_bytes,
            "max_link_utilization": self.busiest.first().map(|link| self.link(link)["utilization"].clone()),
        })));
        results
    }

    /// A row for each class of size that has completed flows.
    pub fn by_size(&self) -> Vec<Object> {
        let row = |(&limit, flows): (&u64, &Completed)| {
            let mut row = object(json!({ "up_to_bytes": limit, "flows": flows.slowdowns.count() }));
            row.extend(percentiles(flows));
            row
        };
        self.tally.by_size.iter().map(row).collect()
    }

    /// The deadlock's cycle, as in `a → b → c → a`.
    pub fn cycle(&self) -> Option<String> {
        let nodes = self.deadlock.as_ref()?;
        Some(
            Vec::from_iter(nodes.iter().chain(nodes.first()).map(|&it| self.topology.name(it)))
                .join(" → "),
        )
    }

    /// How many flows are unfinished in each way, if any are, as in `3 flows under way and 1 flow not started`.
    pub fn unfinished(&self) -> Option<String> {
        let Tally { abandoned, under_way, not_started, .. } = self.tally;
        let ways = [
            (under_way, "under way"),
            (abandoned, "abandoned after 16 timeouts"),
            (not_started, "not started"),
        ];
        let ways = Vec::from_iter(
            ways.iter()
                .filter(|it| it.0 > 0)
                .map(|it| format!("{} {}", counted(it.0, "flow"), it.1)),
        );
        (!ways.is_empty()).then(|| listed(ways.into_iter()))
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let deadlock = self
            .cycle()
            .map(|it| format!("pause deadlock: each of {it} is paused by the next, for ever"));
        let mut failures = self.topology.links().iter().map(|link| link.fails_at);
        let late = failures.find(|&time| time.is_finite() && time > self.span.end);
        let late =
            late.map(|it| format!("a link fails at {}, too late to affect this run", duration(it)));
        deadlock.into_iter().chain(late).chain(
            self.unfinished().map(|it| {
                format!("unfinished, and left out of slowdowns and completion times: {it}")
            }),
        )
    }

    pub fn to_json(&self) -> Object {
        let (tally, names) = (&self.tally, |nodes: &Vec<usize>| {
            json!(Vec::from_iter(nodes.iter().map(|&it| self.topology.name(it))))
        });
        object(json!({
            "by_size": self.by_size(),
            "busiest_links": Vec::from_iter(self.busiest.iter().map(|link| self.link(link))),
            "unfinished": {
                "under_way": tally.under_way,
                "abandoned": tally.abandoned,
                "not_started": tally.not_started,
                "flows": Vec::from_iter(tally.unfinished.iter().map(|it| fields(FLOW_COLUMNS, flow_row(&self.topology, it)))),
            },
            "deadlock": self.deadlock.as_ref().map(names),
        }))
    }
}
