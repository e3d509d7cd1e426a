//! A run's answer in a sentence or two.

use indicatif::HumanCount;
use serde_json::Value;

use crate::analysis;
use crate::findings::{FabricFindings, Findings, NetworkFindings, Part, QueueFindings};
use crate::parameters::key;
use crate::terminal::{
    counted, duration, label, listed, long_duration, percent, percent_range, readable, significant,
};
use straggler_models::theory::ratio::Ratio;

pub fn of_run(findings: &Findings) -> String {
    if findings.results.values().all(Value::is_null) {
        return "The run was interrupted before anything was measured.".into();
    } else if let Some(network) = &findings.network {
        let sentences =
            network.targets.each().map(|(ratio, target)| of_ratio(network, ratio, target));
        return Vec::from_iter(sentences.chain(of_cells(network))).join(" ");
    } else if let Some(fabric) = &findings.fabric {
        return of_fabric(fabric, findings);
    } else if let Some(queues) = &findings.queues {
        return of_queues(queues, findings.whole());
    }
    let figure = |(index, (name, value)): (usize, (&String, &Value))| match index {
        0 => format!("{} came to {}", label(name), readable(name, value)),
        _ => format!(", {} to {}", label(name).to_lowercase(), readable(name, value)),
    };
    String::from_iter(findings.results.iter().take(3).enumerate().map(figure)) + "."
}

fn of_queues(found: &QueueFindings, all: Part) -> String {
    let mut sentences =
        Vec::from_iter(found.deadlock.as_ref().map(|_| "The network is in a deadlock.".to_owned()));
    sentences.push(match [all.value("mean_sojourn_seconds"), all.value("p95_sojourn_seconds")] {
        [Some(mean), Some(tail)] => {
            let trip = if found.is_closed { "A round trip" } else { "From end to end, a job" };
            format!(
                "{trip} takes {} on average, and 95% take up to {}.",
                long_duration(mean),
                long_duration(tail)
            )
        }
        _ => "No job got through the network.".into(),
    });
    sentences.extend(
        all.value("loss_probability")
            .filter(|&it| it > 0.0)
            .map(|it| format!("{} of the jobs leave unserved.", percent(it))),
    );
    sentences.extend(found.bottleneck(all).map(|node| {
        let (name, part) = (&found.nodes[node].name, all.node(&found.nodes[node].name));
        let wait = part
            .value("mean_wait_seconds")
            .map_or(String::new(), |it| format!(", with a mean wait of {}", long_duration(it)));
        format!(
            "The bottleneck is {name:?}: it is busy {} of the time{wait}.",
            percent(part.value("utilization").unwrap_or_default())
        )
    }));
    sentences.join(" ")
}

fn of_fabric(fabric: &FabricFindings, findings: &Findings) -> String {
    let (runs, has_warmup) =
        (findings.replications.len(), findings.parameters.number(key::WARMUP) > 0.0);
    let (completed, unfinished) = (fabric.tally.completed(), fabric.unfinished());
    let deadlock = fabric
        .cycle()
        .map_or(String::new(), |it| format!("The network is in a pause deadlock, round {it}. "));
    let (count, left) = (
        completed.slowdowns.count(),
        unfinished.as_ref().map_or(String::new(), |it| format!(", leaving {it}")),
    );
    let [Some(median), Some(tail)] = [0.5, 0.99].map(|it| completed.slowdowns.quantile(it)) else {
        let which = if has_warmup { " that started after the warm-up" } else { "" };
        let busiest = fabric
            .busiest
            .first()
            .map(|it| readable("utilization", &fabric.link(it)["utilization"]));
        let links = busiest
            .map_or(String::new(), |it| format!(" The busiest link was in use {it} of the time."));
        return format!("{deadlock}No flow{which} completed{left}.{links}");
    };
    let all = if unfinished.is_none() && count > 1 { "All " } else { "" };
    let when = match fabric.tally.last_completion {
        Some(last) if runs < 2 => format!("within {}", duration(last - fabric.span.start)),
        _ => format!("in {}", counted(runs as u64, "run")),
    };
    let [median, tail] = [median, tail].map(|it| significant(it, 3));
    format!(
        "{deadlock}{all}{} completed {when}, with a median slowdown of {median} and a 99th percentile of {tail}{left}.",
        counted(count, "flow")
    )
}

fn of_ratio(network: &NetworkFindings, ratio: Ratio, target: f64) -> String {
    let (figures, goal) = (network.peak(), percent(target));
    let when = network
        .busy
        .as_ref()
        .map_or(String::new(), |it| format!(" in the busy hour, {}", it.clock()));
    let (name, whole) =
        (if ratio == Ratio::Blocking { "Blocking" } else { "Dropping" }, figures.sample.whole());
    if ratio.terms(&whole).1 == 0.0 {
        return format!("{name} is not known, as there were no calls to measure{when}.");
    }
    let finding = match figures.interval(ratio) {
        None => format!("; the run is too short to compare it with the target of {goal}"),
        Some(interval) => {
            let side = match () {
                () if interval.high < target => "meets",
                () if interval.low > target => "misses",
                () => "is too close to call against",
            };
            format!(
                " (95% interval {}), which {side} the target of {goal}",
                percent_range(analysis::bounds(interval))
            )
        }
    };
    format!("{name} averages {}{when}{finding}.", percent(ratio.of(&whole)))
}

/// Which cells miss the targets; nothing if there is only one cell, or no interval.
pub fn of_cells(network: &NetworkFindings) -> Option<String> {
    let (cells, missing) = (network.judgements.len(), network.cells_where(|it| it.misses));
    network.peak().interval(Ratio::Blocking).filter(|_| cells > 1)?;
    let target = if network.targets.dropped.is_some() { "a target" } else { "the target" };
    let describe = |&cell: &usize| {
        let mut losses =
            Vec::from_iter(network.targets.each().map(|it| network.cell_loss(cell, it.0)));
        losses.dedup();
        format!("{} ({})", network.layout.describe(cell), losses.join(", "))
    };
    Some(match missing.len() {
        0 => format!("No cell is shown to miss {target}."),
        count if count == cells => {
            let (all, marked) = (counted(cells as u64, "cell"), network.marked());
            let worst = if marked.is_empty() { "" } else { ", above all " };
            format!("All {all} miss {target}{worst}{}.", listed(marked.iter().map(describe)))
        }
        count => format!(
            "{} of the {} {} {target}: {}.",
            HumanCount(count as u64),
            counted(cells as u64, "cell"),
            if count == 1 { "misses" } else { "miss" },
            listed(missing.iter().map(describe))
        ),
    })
}
