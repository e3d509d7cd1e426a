//! A run's findings as text.

pub mod queues;

use indicatif::{HumanBytes, HumanCount};
use serde_json::Value;

use crate::findings::{Ending, FabricFindings, Findings, object};
use crate::parameters::Object;
use crate::parameters::choices::Assignment;
use crate::parameters::key;
use crate::terminal::{
    Table, aligned, counted, duration, label, long_duration, percent, rate, readable, significant,
    size,
};
use straggler_models::theory::analytic::Estimate;
use straggler_models::theory::ratio::Ratio;

/// Those with intervals come first, with the intervals and any analytic estimates beside them.
fn table_of(
    title: &str,
    results: &Object,
    intervals: Option<&Object>,
    analytic: Option<Option<Estimate>>,
) -> Table {
    let mut header = vec![title.to_owned(), "Value".to_owned()];
    header.extend(intervals.map(|_| "95% interval".into()));
    header.extend(analytic.map(|_| "Analytic".into()));
    let row = |(name, value): (&String, &Value)| {
        let mut row = vec![label(name), readable(name, value)];
        if let Some(bounds) = intervals.and_then(|intervals| intervals.get(name)) {
            let [low, high] = [0, 1].map(|end| readable(name, &bounds[end]));
            row.push(if bounds.is_null() { low } else { format!("{low} to {high}") });
            row.extend(
                analytic.map(|it| it.map_or("-".into(), |it| readable(name, &object(it)[name]))),
            );
        }
        row
    };
    let mut rows = Vec::from_iter(results.iter().map(row));
    rows.sort_by_key(|row| (row.len() == 2, !row[0].ends_with("per cell")));
    [header].into_iter().chain(rows).collect()
}

/// The results, and before them the busy hour's if there is one.
pub fn results_tables(findings: &Findings) -> Vec<Table> {
    if let Some(found) = &findings.queues {
        return queues::tables(found, findings.whole());
    }
    let (network, intervals) = (findings.network.as_ref(), findings.intervals.as_ref());
    let busy = network.and_then(|network| {
        let (busy, is_ratio) =
            (network.busy.as_ref()?, |name: &str| Ratio::ALL.iter().any(|it| it.name() == name));
        let mut results = busy.results(&network.layout.network);
        results.retain(|name, _| is_ratio(name) || name.ends_with("_erlangs"));
        let (title, intervals) = (format!("Busy hour, {}", busy.clock()), busy.figures.intervals());
        Some(table_of(&title, &results, Some(&intervals), Some(busy.figures.analytic)))
    });
    let title = if busy.is_some() { "Whole day" } else { "Result" };
    let all = table_of(title, &findings.results, intervals, network.map(|it| it.all.analytic));
    busy.into_iter().chain([all]).collect()
}

/// A fabric's slowdowns, for each class of size.
pub fn size_table(fabric: &FabricFindings) -> Table {
    let figures = ["flows", "median_slowdown", "p95_slowdown", "p99_slowdown"];
    let header = ["Flows up to", "Count", "Median slowdown", "95%", "99%", "Median time"];
    let row = |class: Object| {
        let number = |name: &str| class[name].as_f64().unwrap_or_default();
        let figures = figures.map(|name| readable(name, &class[name]));
        [
            &[size(number("up_to_bytes"))][..],
            &figures,
            &[duration(number("median_completion_seconds"))],
        ]
        .concat()
    };
    [header.map(String::from).to_vec()]
        .into_iter()
        .chain(fabric.by_size().into_iter().map(row))
        .collect()
}

pub fn engine_table(findings: &Findings) -> Table {
    let (engine, count) = (&findings.engine, |count: u64| HumanCount(count).to_string());
    let workers = match engine.workers {
        0 => "none (sequential)".into(),
        workers => count(workers as u64),
    };
    let mut rows = vec![
        ("Engine", String::new()),
        ("Workers", workers),
        ("Committed events", count(engine.counts.committed_events)),
        ("Wall time", format!("{} s", significant(engine.wall_seconds, 3))),
        ("Event rate", rate(engine.events_per_second)),
        ("Efficiency", percent(engine.counts.efficiency())),
    ];
    let optional = [
        ("Ranks", engine.ranks.unwrap_or(0) as u64),
        ("Rolled-back events", engine.counts.rolled_back_events),
        ("Portable messages", engine.traffic.unwrap_or_default().portable_messages),
        ("Null messages", engine.counts.null_messages),
    ];
    rows.extend(optional.into_iter().filter(|row| row.1 > 0).map(|row| (row.0, count(row.1))));
    rows.extend(engine.olvt.map(|[p, q]| ("OLVT p' and q'", format!("{p:.4} and {q:.4}"))));
    rows.extend(engine.peak_memory_bytes.map(|it| ("Peak memory", HumanBytes(it).to_string())));
    rows.push(("Digest", format!("{:016x}", findings.digest)));
    rows.extend(findings.state_digest.map(|digest| ("State digest", format!("{digest:016x}"))));
    rows.into_iter().map(|(label, value)| vec![label.to_owned(), value]).collect()
}

/// What ran, and for how long.
pub fn headline(findings: &Findings) -> String {
    let runs = findings.replications.len();
    let runs = if runs > 1 { format!(" {} times", HumanCount(runs as u64)) } else { String::new() };
    let size = findings.network.as_ref().map_or(String::new(), |network| {
        let cells = counted(network.layout.network.cells() as u64, "cell");
        if !findings.parameters.is(Assignment::Dynamic) {
            return format!(", {cells}");
        }
        let (pool, reuse) =
            (network.layout.network.cell.channels, findings.parameters.count::<u64>(key::REUSE));
        format!(
            ", {cells} sharing {} with a reuse distance of {reuse}",
            counted(pool.into(), "channel")
        )
    });
    if let Some(fabric) = &findings.fabric {
        let hosts = fabric.topology.hosts().count();
        let switches = HumanCount((fabric.topology.node_count() - hosts) as u64);
        let noun = if switches.0 == 1 { "switch" } else { "switches" };
        let ending = if findings.was_interrupted() { " (interrupted)" } else { "" };
        let (hosts, time) = (counted(hosts as u64, "host"), duration(findings.time));
        return format!("fabric, {hosts} and {switches} {noun}, {time} simulated{runs}{ending}");
    }
    let ending = if findings.ending == Ending::EndTime {
        String::new()
    } else {
        format!(" ({})", findings.ending.name().replace('-', " "))
    };
    if let Some(found) = &findings.queues {
        return format!(
            "queueing, {}, {} simulated{runs}{ending}",
            queues::size(found),
            long_duration(findings.time)
        );
    }
    let time = if (findings.time.fract() == 0.0 || findings.time > 1e5) && findings.time < 1e15 {
        HumanCount(findings.time as u64).to_string()
    } else {
        significant(findings.time, 6)
    };
    format!("{}{size}, {time} s simulated{runs}{ending}", findings.model)
}

/// The `conclusion` comes last, where a terminal leaves it in view.
pub fn text(findings: &Findings, conclusion: &[String]) -> String {
    let mut parts = vec![headline(findings)];
    let sizes = findings.fabric.as_ref().map(size_table).filter(|table| table.len() > 2);
    parts.extend(
        results_tables(findings).iter().chain(&sizes).chain([&engine_table(findings)]).map(aligned),
    );
    parts.extend(findings.engine.changes().last());
    parts.extend(
        findings
            .profile
            .iter()
            .filter(|_| findings.parameters.is_on(key::PROFILE))
            .flat_map(|profile| profile.diagnosis()),
    );
    parts.extend_from_slice(conclusion);
    parts.join("\n\n")
}
