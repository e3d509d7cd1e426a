//! `sweep`: runs a model for every combination of some flags' values.

mod axes;
mod outcome;
mod row;

use std::collections::btree_map::{BTreeMap, Entry};

use serde_json::Value;

use crate::failure::Result;
use crate::parameters::{Parameters, field_name};
use crate::session::Request;
use crate::{interrupt, output_file, studies, terminal};
use outcome::{Sweep, setting};
use row::Row;

/// Varying one of these changes only the speed, so the table then shows the engine.
const ENGINE_FLAGS: [&str; 5] = ["workers", "protocol", "cancellation", "memory-limit", "stripes"];

/// These change how a cell table is read.
const READING_FLAGS: [&str; 6] =
    ["topology", "column", "sheet", "traffic", "busy-hour", "trx-channels"];

pub fn sweep(model: &'static str, base: &Parameters) -> Result<()> {
    let (names, plans) = axes::combinations(base)?;
    let plans: Vec<_> =
        plans.into_iter().map(|it| studies::prepare(model, it)).collect::<Result<_>>()?;
    // Each network's files are read once, and every run is checked before the first starts.
    let paths =
        |plan: &Parameters| output_file::INPUTS.map(|it| plan.path(it).map(ToOwned::to_owned));
    let reading = |plan: &Parameters| {
        (paths(plan), READING_FLAGS.map(|it| plan.value(it).to_json().to_string()))
    };
    let mut files = BTreeMap::new();
    for plan in
        plans.iter().filter(|plan| model == "fabric" || paths(plan).iter().any(Option::is_some))
    {
        let read = match files.entry(reading(plan)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(studies::read_files(model, plan)?),
        };
        studies::check_files(plan, read)?;
    }
    let fields: Vec<String> = names.iter().map(|name| field_name(name)).collect();
    let (total, mut runs, mut failure) = (plans.len(), Vec::new(), None);
    for plan in plans.into_iter().take_while(|_| !interrupt::was_requested()) {
        let mut values = Value::from(plan.to_json());
        // Only a switch that is off has no value.
        fields.iter().for_each(|field| {
            if values[field].is_null() {
                values[field] = false.into()
            }
        });
        let setting = setting(&fields, &values);
        terminal::note(&format!("run {} of {total}: {setting}", runs.len() + 1));
        let measurements = files.get(&reading(&plan)).cloned();
        match studies::run(Request { measurements, ..Request::new(model, plan) }) {
            Ok(findings) => {
                findings
                    .notes()
                    .iter()
                    .filter(|_| runs.is_empty())
                    .for_each(|note| terminal::note(&format!("note: {note}")));
                findings
                    .warnings
                    .iter()
                    .for_each(|warning| terminal::note(&format!("warning: {setting}: {warning}")));
                // A flag that had no effect still tells the rows apart.
                let mut shown = findings.parameters.to_json();
                for field in &fields {
                    if shown[field].is_null() {
                        shown[field] = values[field].clone();
                    }
                }
                runs.push(Row::new(findings, shown, &names));
            }
            Err(error) => {
                failure = Some(error);
                break;
            }
        }
    }
    let sweep = Sweep {
        model,
        base,
        shows_engine: names.iter().any(|name| ENGINE_FLAGS.contains(&name.as_str())),
        fields,
        runs,
    };
    sweep.publish(failure)
}
