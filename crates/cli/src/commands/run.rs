//! `run` and `resume`.

use std::panic::{self, AssertUnwindSafe};
use std::path::Path;

use clap::ArgMatches;
use serde_json::Value;
use straggler_engine::Checkpoint;
use straggler_engine::profile::Profile;

use crate::failure::{Failure, Result};
use crate::findings::{Findings, object, profile_json};
use crate::output_file::write_csv;
use crate::parameters::choices::{OneOf, Protocol};
use crate::parameters::{Object, Parameters, normalize, plain_text};
use crate::parameters::{catalog, key};
use crate::report::Page;
use crate::session::{Note, Request};
use crate::{arguments, job, output_file, report, studies, summary, terminal, verdict};

pub fn run(model: &'static str, parameters: Parameters) -> Result<()> {
    execute(Request::new(model, parameters))
}

pub fn resume(matches: &ArgMatches) -> Result<()> {
    let path = Path::new(matches.get_one::<String>("file").expect("the grammar requires a file"));
    let checkpoint = Checkpoint::open(path).map_err(|error| Failure::Input(error.to_string()))?;
    let note = serde_json::from_str::<Note>(checkpoint.note()).ok();
    let Some((model, note)) = note
        .and_then(|note| Some((super::find_model(&note.model)?, note)))
        .filter(|found| found.0.name != "pcs-stripes")
    else {
        let saver: String = checkpoint.identity().chars().take(80).collect();
        return Err(Failure::Input(format!(
            "checkpoint {}: it was saved by another program, for the model {saver:?}",
            path.display()
        )));
    };
    // The model's flags and the seed carry over; the engine's suit the old machine, and do not.
    let mut parameters = Parameters::defaults(&[model.groups, &arguments::of_run(model)].concat());
    let carried = Parameters::defaults(model.groups);
    for (name, value) in note.parameters.iter().map(|(name, value)| (normalize(name), value)) {
        if !value.is_null() && (name == "seed" || carried.flags().any(|flag| flag.name == name)) {
            parameters.set(&name, &plain_text(value), format!("{}: {name}", path.display()))?;
        }
    }
    if let Some(title) = &note.title {
        parameters = parameters.with(key::TITLE, title)?;
    }
    arguments::apply(&mut parameters, matches)?;
    parameters.outline = note.outline;
    for (owner, outputs) in catalog::OWN_OUTPUTS {
        let mut names = outputs.flags.iter().map(|flag| flag.name);
        if let Some(name) = names.find(|name| matches.contains_id(name) && !parameters.is_on(name))
        {
            let owner = if owner.name == catalog::FABRIC.name { "a fabric" } else { owner.name };
            return Err(parameters
                .refuse(name, format!("it is for {owner}, and this run is of {}", model.name)));
        }
    }
    if parameters.number(key::END) < checkpoint.time() {
        return Err(parameters
            .refuse(key::END, format!("the checkpoint is already at time {}", checkpoint.time())));
    }
    output_file::check_all(&parameters, Some(path))?;
    let request = Request {
        resumed: Some(checkpoint),
        measurements: Some(note.network),
        ..Request::new(model.name, parameters)
    };
    refusing_nonsense(path, || execute(request))
}

/// A checksum does not show that states and statistics make sense, and code that trusts them panics if they do not.
fn refusing_nonsense(path: &Path, run: impl FnOnce() -> Result<()>) -> Result<()> {
    panic::set_hook(Box::new(|_| ()));
    panic::catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let why = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no reason is known");
        Err(Failure::Input(format!(
            "checkpoint {}: it holds values that no run could have left ({why})",
            path.display()
        )))
    })
}

fn execute(mut request: Request) -> Result<()> {
    let is_alone = job::ranks().is_none();
    request.is_profiled = is_alone
        && (request.parameters.is_on(key::PROFILE) || request.parameters.is_on(key::REPORT));
    request.streams_files = true;
    request.parameters = studies::prepare(request.model, request.parameters)?;
    if !is_alone {
        ensure_can_be_spread(&request)?;
    }
    let findings = studies::run(request)?;
    if !job::is_leader() {
        // The leader has any failure too, and may take long to write the results first.
        return Ok(());
    }
    let answer = verdict::of_run(&findings);
    let has_verdict =
        findings.network.is_some() || findings.fabric.is_some() || findings.queues.is_some();
    let summary = summary::text(&findings, has_verdict.then(|| answer.clone()).as_slice());
    publish(findings, Object::new(), &summary, |findings| {
        let mut page = Page::new(&findings.parameters, &summary::headline(findings));
        report::add_run(
            page.lead(&answer).warnings(&findings.warnings).notes(findings.notes()),
            findings,
        );
        page
    })
}

fn ensure_can_be_spread(Request { model, parameters, .. }: &Request) -> Result<()> {
    if *model == "pcs-stripes" {
        Err(Failure::Input("--mpi: pcs-stripes runs on one machine; across ranks, run pcs".into()))
    } else if !parameters.is(Protocol::TimeWarp) {
        Err(parameters.refuse(Protocol::KEY, "only time-warp runs across ranks"))
    } else if parameters.is_on(key::PROFILE) {
        Err(parameters.refuse(key::PROFILE, "it covers one machine, so it cannot go with --mpi"))
    } else {
        Ok(())
    }
}

/// Prints the findings, with `extra` JSON fields or as `summary`, and then writes each file that was
/// asked for. One failure does not keep the rest from being tried.
pub fn publish(
    findings: Findings,
    extra: Object,
    summary: &str,
    page: impl FnOnce(&Findings) -> Page,
) -> Result<()> {
    publish_with(findings, extra, summary, page, &|_, row| row)
}

/// The same, with what `finish_row` makes of each cell's row of the CSV.
pub fn publish_with(
    findings: Findings,
    extra: Object,
    summary: &str,
    page: impl FnOnce(&Findings) -> Page,
    finish_row: &dyn Fn(usize, Object) -> Object,
) -> Result<()> {
    let parameters = &findings.parameters;
    let mut fields = findings.to_json();
    fields.extend(extra);
    let printed = terminal::print_as_asked(parameters, || fields, || summary.to_owned());
    findings.notes().iter().for_each(|note| terminal::note(&format!("note: {note}")));
    findings.warnings.iter().for_each(|warning| terminal::note(&format!("warning: {warning}")));
    let written = [
        parameters.path(key::CSV).map(|path| write_results(path, &findings, finish_row)),
        parameters
            .path(key::PROFILE)
            .zip(findings.profile.as_ref())
            .map(|(path, profile)| write_profile(path, profile)),
        parameters.path(key::REPORT).map(|path| page(&findings).write(path)),
    ];
    written.into_iter().flatten().chain([printed]).chain(findings.failure.map(Err)).collect()
}

/// `NAME_low` and `NAME_high` for each interval.
pub fn interval_columns(intervals: &Object) -> impl Iterator<Item = (String, Value)> {
    intervals.iter().flat_map(|(name, bounds)| {
        [(format!("{name}_low"), bounds[0].clone()), (format!("{name}_high"), bounds[1].clone())]
    })
}

fn write_results(
    path: &Path,
    findings: &Findings,
    finish_row: &dyn Fn(usize, Object) -> Object,
) -> Result<()> {
    if let Some(queues) = &findings.queues {
        return write_csv(path, queues.rows(findings.whole()));
    }
    match &findings.network {
        Some(network) => write_csv(
            path,
            (0..network.judgements.len()).map(|cell| finish_row(cell, network.cell_row(cell))),
        ),
        // Its rows were written as it ran.
        None if findings.model == catalog::FABRIC.name => Ok(()),
        None => {
            let mut row = findings.results.clone();
            row.extend(findings.intervals.iter().flat_map(interval_columns));
            write_csv(path, [row].into_iter())
        }
    }
}

fn write_profile(path: &Path, profile: &Profile) -> Result<()> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv")) {
        return output_file::write(
            path,
            format!("{:#}\n", Value::Object(profile_json(profile))).as_bytes(),
        );
    }
    let rows = profile.samples.iter().map(|sample| {
        let mut row = object(sample);
        row.shift_remove("busy");
        row.extend(
            sample
                .busy
                .iter()
                .enumerate()
                .map(|(worker, &busy)| (format!("busy_{worker}"), busy.into())),
        );
        row
    });
    write_csv(path, rows)
}
