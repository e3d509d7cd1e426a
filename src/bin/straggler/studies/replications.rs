//! Independent runs of one model, pooled into one set of findings.

use serde_json::{Value, json};
use straggler::stats::Summary;

use crate::analysis::Interval;
use crate::failure::{Failure, Result};
use crate::findings::Findings;
use crate::job;
use crate::session::Request;

/// The gap between the seeds of one set of runs. Sets whose own seeds are less far apart share no run.
const SEED_GAP: u64 = 1 << 32;
/// The whole numbers about the engine that do not add up over runs.
const LEVELS: [&str; 3] = ["workers", "ranks", "peak_memory_bytes"];

/// Runs the request `once`, or as often as `--replications` says. Results are then means over the runs.
/// A run that Ctrl-C cut short is left out, unless it is the first.
pub fn run(
    request: Request,
    once: &mut dyn FnMut(Request) -> Result<Findings>,
) -> Result<Findings> {
    let Some(count @ 2..) = request.parameters.optional_count("replications") else {
        return once(request);
    };
    let Request { model, parameters, measurements, is_profiled, .. } = request;
    let mut replicate = |index: u64| {
        let seed = parameters.count::<u64>("seed").wrapping_add(index * SEED_GAP);
        let plain = Request::new(model, parameters.with("seed", seed)?);
        let (measurements, is_profiled) = (measurements.clone(), is_profiled && index == 0);
        let run = once(Request { measurements, is_profiled, ..plain })?;
        let listing = json!({ "seed": seed, "digest": format!("{:016x}", run.digest), "results": run.results });
        Ok::<_, Failure>(Findings { replications: vec![listing], ..run })
    };
    let mut pooled = replicate(0)?;
    for index in 1..count {
        if pooled.was_interrupted() || job::was_interrupted()? {
            break;
        }
        let run = replicate(index)?;
        if !run.was_interrupted() {
            add(&mut pooled, run);
        }
    }
    let done = pooled.replications.len();
    if (done as u64) < count {
        let done = done - usize::from(pooled.was_interrupted());
        pooled.warnings.push(format!("interrupted after {done} of {count} replications"));
        pooled.stop_reason = "interrupted";
    }
    average(&mut pooled);
    Ok(pooled)
}

fn add(pooled: &mut Findings, run: Findings) {
    let mix = |digest: u64, next: u64| digest.rotate_left(1) ^ next;
    pooled.digest = mix(pooled.digest, run.digest);
    pooled.state_digest = pooled.state_digest.zip(run.state_digest).map(|it| mix(it.0, it.1));
    let seconds = pooled.engine_number("wall_seconds") + run.engine_number("wall_seconds");
    for (name, total) in &mut pooled.engine {
        if let Some((so_far, more)) = total.as_u64().zip(run.engine[name].as_u64()) {
            *total = if LEVELS.contains(&name.as_str()) { so_far.max(more) } else { so_far + more }
                .into();
        }
    }
    let [committed, executed] =
        ["committed_events", "executed_events"].map(|it| pooled.engine_number(it));
    pooled.engine["wall_seconds"] = seconds.into();
    pooled.engine["events_per_second"] = (committed / seconds).into();
    pooled.engine["efficiency"] = if executed > 0.0 { committed / executed } else { 1.0 }.into();
    let is_new = |warning: &String| !pooled.warnings.contains(warning);
    let warnings = Vec::from_iter(run.warnings.into_iter().filter(is_new));
    pooled.warnings.extend(warnings);
    pooled.replications.extend(run.replications);
}

fn average(pooled: &mut Findings) {
    let mut intervals = pooled.results.clone();
    for (name, result) in &mut pooled.results {
        let runs: Summary =
            pooled.replications.iter().filter_map(|run| run["results"][name].as_f64()).collect();
        let interval = Interval::of_mean(&runs);
        *result = if runs.count() > 0 { runs.mean().into() } else { Value::Null };
        intervals[name] = json!(interval.map(|interval| interval.bounds()));
    }
    pooled.intervals = Some(intervals);
}
