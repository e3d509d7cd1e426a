//! A run's findings as text.

use indicatif::{HumanBytes, HumanCount};

use crate::analysis::batches::Ratio;
use crate::findings::{Findings, object};
use crate::terminal::{
    Table, aligned, counted, label, percent, percent_range, rate, readable, significant,
};

/// The results, with a network's intervals and analytic estimates beside them.
pub fn results_table(findings: &Findings) -> Table {
    let mut table = vec![vec!["Result".to_owned(), "Value".to_owned()]];
    table.extend(
        findings.results.iter().map(|(name, value)| vec![label(name), readable(name, value)]),
    );
    let Some(network) = &findings.network else { return table };
    let mut counts = table.split_off(1);
    let ratios = counts.split_off(counts.len() - Ratio::ALL.len());
    table[0].extend(["95% interval".into(), "Analytic".into()]);
    for (mut row, ratio) in ratios.into_iter().zip(Ratio::ALL) {
        let interval = ratio.interval(&network.batches);
        row.push(
            interval.map_or("-".into(), |interval| percent_range([interval.low, interval.high])),
        );
        let analytic = network
            .analytic
            .map(|estimate| readable(ratio.name(), &object(estimate)[ratio.name()]));
        row.push(analytic.unwrap_or("-".into()));
        table.push(row);
    }
    table.into_iter().chain(counts).collect()
}

pub fn engine_table(findings: &Findings) -> Table {
    let number = |name| findings.engine_number(name);
    let count = |name| HumanCount(number(name) as u64).to_string();
    let workers =
        if number("workers") == 0.0 { "none (sequential)".into() } else { count("workers") };
    let mut rows = vec![
        ("Engine", String::new()),
        ("Workers", workers),
        ("Committed events", count("committed_events")),
        ("Wall time", format!("{} s", significant(number("wall_seconds"), 3))),
        ("Event rate", rate(number("events_per_second"))),
        ("Efficiency", percent(number("efficiency"))),
    ];
    let optional = [
        ("Ranks", "ranks"),
        ("Rolled-back events", "rolled_back_events"),
        ("Portable messages", "portable_messages"),
        ("Null messages", "null_messages"),
    ];
    rows.extend(
        optional
            .into_iter()
            .filter(|(_, name)| number(name) > 0.0)
            .map(|(label, name)| (label, count(name))),
    );
    if findings.network.is_some() {
        rows.push((
            "OLVT p' and q'",
            format!("{:.4} and {:.4}", number("olvt_p"), number("olvt_q")),
        ));
    }
    if number("peak_memory_bytes") > 0.0 {
        rows.push(("Peak memory", HumanBytes(number("peak_memory_bytes") as u64).to_string()));
    }
    rows.push(("Digest", format!("{:016x}", findings.digest)));
    rows.extend(findings.state_digest.map(|digest| ("State digest", format!("{digest:016x}"))));
    rows.into_iter().map(|(label, value)| vec![label.to_owned(), value]).collect()
}

/// What ran, and for how long.
pub fn headline(findings: &Findings) -> String {
    let size = findings.network.as_ref().map_or(String::new(), |network| {
        let cells = counted(network.cells.len() as u64, "cell");
        if findings.parameters.word("assignment") != "dynamic" {
            return format!(", {cells}");
        }
        let (pool, reuse) =
            (network.network.cell.channels, findings.parameters.count::<u64>("reuse"));
        format!(
            ", {cells} sharing {} with a reuse distance of {reuse}",
            counted(pool.into(), "channel")
        )
    });
    let ending = if findings.stop_reason == "end-time" {
        String::new()
    } else {
        format!(" ({})", findings.stop_reason.replace('-', " "))
    };
    let time = if (findings.time.fract() == 0.0 || findings.time > 1e5) && findings.time < 1e15 {
        HumanCount(findings.time as u64).to_string()
    } else {
        significant(findings.time, 6)
    };
    format!("{}{size}, {time} s simulated{ending}", findings.model)
}

pub fn text(findings: &Findings) -> String {
    let mut parts = vec![
        headline(findings),
        aligned(&results_table(findings)),
        aligned(&engine_table(findings)),
    ];
    parts.extend(findings.worker_changes.last().cloned());
    parts.extend(
        findings
            .profile
            .iter()
            .filter(|_| findings.parameters.is_on("profile"))
            .flat_map(|profile| profile.diagnosis()),
    );
    parts.join("\n\n")
}
