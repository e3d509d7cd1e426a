//! `experiment`: repeats published experiments, and prints the published figures beside the new.

use serde_json::{Value, json};
use straggler_engine::stats::Summary;
use straggler_engine::{Interleaving, Simulation};
use straggler_models::pcs::Pcs;
use straggler_models::topology::{Grid, Shape};

use crate::failure::Result;
use crate::findings::object;
use crate::parameters::key;
use crate::parameters::{ALLOWED_CPUS, Object, Parameters, catalog};
use crate::report::{Chart, Mark, Page};
use crate::session::Request;
use crate::{arguments, interrupt, report, studies, terminal};
use straggler_models::olvt::{Rollbacks, Surface};

/// Malloy and Montroy's Table 1: portables per cell, mean residence in minutes, null messages,
/// portable messages, and portables per message, over 250,000 ticks.
const TABLE_1: [(u32, u32, f64, f64, f64); 9] = [
    (75, 75, 582_084.0, 499_195.0, 1.07),
    (75, 45, 449_781.0, 796_027.0, 1.12),
    (75, 15, 126_179.0, 1_946_284.0, 1.37),
    (50, 75, 677_452.0, 340_205.0, 1.05),
    (50, 45, 555_602.0, 551_352.0, 1.08),
    (50, 15, 243_214.0, 1_434_406.0, 1.24),
    (25, 75, 819_870.0, 174_164.0, 1.02),
    (25, 45, 717_697.0, 286_152.0, 1.04),
    (25, 15, 449_490.0, 798_846.0, 1.12),
];
const TABLE_1_TICKS: f64 = 250_000.0;

/// Some of the OLVT paper's mean times between moves.
const RESIDENCES: [f64; 7] = [300.0, 450.0, 600.0, 1000.0, 1500.0, 3000.0, 4500.0];
/// What an event costs under `Interleaving::timed`.
const EVENT_SECONDS: f64 = 50e-9;

fn print(name: &str, parameters: &Parameters, rows: &[Object]) -> Result<()> {
    let fields =
        || object(json!({ "experiment": name, "parameters": parameters.to_json(), "rows": rows }));
    terminal::print_as_asked(parameters, fields, || terminal::aligned(&terminal::table_of(rows)))
}

pub fn keeping_secrets(parameters: &Parameters) -> Result<()> {
    let (end, mut rows) = (parameters.number(key::END), Vec::new());
    let defaults = Parameters::defaults(&[catalog::STRIPES.groups, arguments::RUN].concat());
    let common = defaults
        .with(key::STRIPES, 8)?
        .with(key::END, end)?
        .with(key::SEED, parameters.count::<u64>(key::SEED))?;
    for (portables, minutes, nulls, messages, per_message) in TABLE_1 {
        terminal::note(&format!("row {} of {}", rows.len() + 1, TABLE_1.len()));
        let row = common
            .with(key::PORTABLES, portables)?
            .with(key::CHANNELS, portables * 2 / 5)?
            .with(key::RESIDENCE, 60 * minutes)?;
        let row = studies::prepare(catalog::STRIPES.name, row)?;
        let findings = studies::run(Request::new(catalog::STRIPES.name, row))?;
        if interrupt::was_requested() {
            break;
        }
        let traffic = findings.engine.traffic.unwrap_or_default();
        let published = |count: f64| (count * end / TABLE_1_TICKS).round() as u64;
        rows.push(object(json!({
            "portables": portables,
            "residence_min": minutes,
            "portable_messages": traffic.portable_messages,
            "paper_portable": published(messages),
            "per_message": traffic.portables_sent as f64 / traffic.portable_messages as f64,
            "paper_per_message": per_message,
            "null_messages": traffic.null_messages,
            "paper_null": published(nulls),
        })));
    }
    print("keeping-secrets", parameters, &rows)
}

pub fn olvt(parameters: &Parameters) -> Result<()> {
    let (end, seed) = (parameters.number(key::END), parameters.count(key::SEED));
    if !(1000.0..f64::INFINITY).contains(&end) {
        return Err(parameters.refuse(key::END, "must be 1000 or more, and finite"));
    }
    let mut rows = Vec::new();
    for (window, interleaving) in
        [("on", Interleaving::timed(seed)), ("off", Interleaving::timed_without_window(seed))]
    {
        for residence in RESIDENCES {
            terminal::note(&format!("window {window}, residence {residence} s"));
            let Some(measured) = measure(residence, interleaving, seed, end)? else { break };
            rows.push(
                object(json!({ "window": window, "residence": residence as u64 }))
                    .into_iter()
                    .chain(measured)
                    .collect(),
            );
        }
    }
    print("olvt", parameters, &rows)?;

    let Some(path) = parameters.path(key::REPORT) else { return Ok(()) };
    let marks = |window: &'static str, field: &'static str| {
        let mark = move |row: &Object| {
            Some(Mark::at(row["residence"].as_f64()?, row.get(field).and_then(Value::as_f64)?))
        };
        rows.iter().filter(move |row| row["window"] == window).filter_map(mark)
    };
    let chart = |title, window, measured, modelled| {
        Chart::new(title, "Mean residence (s)")
            .series("PCS", marks(window, measured))
            .guide("OLVT at the same p and q", marks(window, modelled))
    };
    let mut page = Page::new(parameters, "PCS on 64 simulated workers, beside OLVT");
    let range = |field: &'static str| {
        let velocities = || marks("on", field).map(|mark| mark.y);
        let [least, most] = [f64::min, f64::max].map(|it| velocities().reduce(it).unwrap_or(0.0));
        format!("{least:.2} to {most:.2}")
    };
    let (measured, modelled) = (range("velocity"), range("olvt_velocity"));
    page.lead(&format!(
        "With the optimism window on, the velocity is {measured}, where OLVT gives {modelled}."
    ));
    page.charts(&[
        chart("Velocity, window on", "on", "velocity", "olvt_velocity"),
        chart("Velocity, window off", "off", "velocity", "olvt_velocity"),
        chart("Square width, window on", "on", "square_width", "olvt_square_width"),
        chart("Square width, window off", "off", "square_width", "olvt_square_width"),
    ]);
    report::add_parameters(page.table(&terminal::table_of(&rows)), &parameters.to_json());
    page.write(path)
}

/// Runs 256 cells on 64 simulated workers, then OLVT at the p and q measured. `None` after Ctrl-C.
fn measure(
    residence: f64,
    interleaving: Interleaving,
    seed: u64,
    end: f64,
) -> Result<Option<Object>> {
    let mut network = Pcs::default();
    (network.grid, network.cell.residence) = (Grid::new(Shape::Square, 16, 16), residence);
    let mut simulation = Simulation::builder(network)
        .seed(seed)
        .workers(64)
        .interleave(interleaving)
        .profile()
        .build()?;
    let stop = simulation.stop_handle();
    let counts = simulation
        .runner()
        .until(end)
        .progress(|_| _ = interrupt::was_requested().then(|| stop.stop()))
        .run()?
        .counts;
    let samples = simulation.profile().unwrap_or_default().samples;
    let (Some(last), false) = (samples.last(), interrupt::was_requested()) else { return Ok(None) };

    let events = counts.committed_events as f64;
    let (p, q) = (
        simulation.states().map(|cell| cell.statistics(end).moves).sum::<u64>() as f64 / events,
        counts.efficiency(),
    );
    // OLVT's unit of time is one step of one LP, so widths are in mean gaps between an LP's events.
    let gap = end * 256.0 / events;
    let steady = samples.iter().filter(|sample| (0.25 * end..0.75 * end).contains(&sample.gvt));
    let square_width: Summary =
        steady.map(|sample| sample.lvt_square_width / (gap * gap)).collect();
    let surface = Surface {
        is_interrupted: crate::interrupt::was_requested,
        side: 16,
        steps: 3000,
        runs: 8,
        rollbacks: Rollbacks::Exponential,
        seed,
        threads: *ALLOWED_CPUS,
    };
    let modelled = surface.measure(p, q);
    Ok(Some(object(json!({
        "p": p,
        "q": q,
        "velocity": events * EVENT_SECONDS / (64.0 * last.wall_seconds),
        "olvt_velocity": modelled.velocity.mean(),
        "square_width": square_width.mean(),
        "olvt_square_width": modelled.square_width.mean(),
    }))))
}
