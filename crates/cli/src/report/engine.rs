//! The engine section of a report: how the run went, and why.

use straggler_engine::profile::{Profile, Sample, Share};

use super::{Chart, Mark, Page};
use crate::findings::Findings;
use crate::parameters::key;
use crate::summary;
use crate::terminal::{Table, percent};

/// With more workers than this, their busy shares are drawn as a range.
const MAX_WORKER_LINES: usize = 8;

pub(super) fn add(page: &mut Page, findings: &Findings) {
    page.fold("Engine", findings.parameters.is_on(key::PROFILE), |page| fill(page, findings));
}

fn fill(page: &mut Page, findings: &Findings) {
    let profile = findings.profile.as_ref().filter(|profile| !profile.samples.is_empty());
    profile
        .iter()
        .flat_map(|profile| profile.diagnosis())
        .for_each(|finding| _ = page.lead(&finding));
    findings.engine.changes().for_each(|change| _ = page.text(&change));
    let rows = summary::engine_table(findings).into_iter().skip(1);
    page.pairs(rows.map(|row| (row[0].clone(), row[1].clone())));
    if let Some(profile) = profile {
        page.charts(&charts(&profile.samples)).table(&leaders(profile));
    }
}

fn charts(samples: &[Sample]) -> Vec<Chart> {
    let over_time = |figure: &dyn Fn(&Sample) -> f64| {
        samples
            .iter()
            .map(|sample| Mark::at(sample.wall_seconds, figure(sample)))
            .collect::<Vec<_>>()
    };
    let blank = |title| Chart::new(title, "Running time (s)");
    let plain = |title, figure: fn(&Sample) -> f64| blank(title).series(title, over_time(&figure));
    let busy = blank("Share of time busy").of_shares();
    let busy = match samples[0].busy.len() {
        workers @ ..=MAX_WORKER_LINES => (0..workers).fold(busy, |chart, worker| {
            chart.series(&format!("Worker {worker}"), over_time(&|sample| sample.busy[worker]))
        }),
        workers => busy
            .series(
                "Busiest worker",
                over_time(&|sample| sample.busy.iter().copied().fold(0.0, f64::max)),
            )
            .series("Mean", over_time(&|sample| sample.busy.iter().sum::<f64>() / workers as f64))
            .series(
                "Idlest worker",
                over_time(&|sample| sample.busy.iter().copied().fold(1.0, f64::min)),
            ),
    };
    vec![
        busy,
        plain("Efficiency", |sample| sample.efficiency).of_shares(),
        plain("Events per second", |sample| sample.event_rate),
        plain("Events undone by a rollback", |sample| sample.rollback_depth),
        blank("Simulated time")
            .series("GVT", over_time(&|sample| sample.gvt))
            .guide("Mean local virtual time (LVT)", over_time(&|sample| sample.lvt_mean)),
        plain("Optimism window, in simulated time", |sample| sample.window),
        plain("LVT velocity, per GVT round", |sample| sample.lvt_velocity),
        plain("LVT square width", |sample| sample.lvt_square_width),
        plain("Engine memory (bytes)", |sample| sample.memory_bytes as f64),
    ]
}

fn leaders(profile: &Profile) -> Table {
    let lists = [&profile.busiest_lps, &profile.rollback_causes, &profile.rollback_victims];
    let entry = |share: Option<&Share>| {
        share.map_or(String::new(), |share| format!("LP {} ({})", share.lp, percent(share.share)))
    };
    let rows = (0..profile.busiest_lps.len())
        .map(|rank| lists.iter().map(|list| entry(list.get(rank))).collect());
    [["Runs most events", "Causes most rollbacks", "Suffers most rollbacks"]
        .map(String::from)
        .to_vec()]
    .into_iter()
    .chain(rows)
    .collect()
}
