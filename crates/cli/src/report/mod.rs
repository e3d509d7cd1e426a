//! Self-contained HTML reports: no script, and nothing fetched.

mod axis;
mod chart;
mod diagram;
mod engine;
mod fabric;
mod map;
mod markup;
mod network;
mod page;
mod queues;
mod tiling;

pub use chart::{Chart, Mark};
pub use network::add_changes;
pub use page::Page;

use crate::findings::Findings;
use crate::parameters::choices::Assignment;
use crate::parameters::{Object, key, plain_text};
use crate::summary;

/// Adds the figures of one run to a page that has its answer and its warnings.
pub fn add_run(page: &mut Page, findings: &Findings) {
    if let Some(found) = &findings.fabric {
        fabric::add(page, found, findings.replications.len() > 1);
    }
    if let Some(found) = &findings.queues {
        queues::add(page, found, findings.whole(), findings.replications.len() > 1);
    }
    page.heading("Results");
    summary::results_tables(findings).iter().for_each(|table| _ = page.table(table));
    if findings.queues.is_some() {
        page.text(queues::HOW_TO_READ);
    }
    if let Some(found) = &findings.network {
        network::add(
            page,
            found,
            findings.parameters.is(Assignment::Dynamic),
            findings.parameters.is_on(key::EACH_CELL),
        );
    }
    add_parameters(page, &findings.parameters.to_json());
    engine::add(page, findings);
}

pub fn add_parameters(page: &mut Page, parameters: &Object) {
    let set = parameters.iter().filter(|(_, value)| !value.is_null());
    page.heading("Parameters").text("Times are in seconds.").pairs(
        set.map(|(name, value)| (name.replace('_', "-"), plain_text(value).replace(',', ", "))),
    );
}
