//! Generated models, settings and schedules, each compared with the sequential executor.
//!
//! A failure prints its seed. Replay it with `STRAGGLER_SEED=<seed> cargo test --test engine replay`.

mod annex;
#[cfg(all(feature = "process", feature = "checkpoint"))]
mod busy;
#[cfg(all(feature = "process", feature = "checkpoint"))]
pub mod crowd;
#[cfg(all(feature = "process", feature = "checkpoint"))]
mod crowd_tools;
pub mod model;
#[cfg(all(feature = "process", feature = "checkpoint"))]
pub mod processes;
#[cfg(feature = "checkpoint")]
pub mod ranks;
#[cfg(all(feature = "process", feature = "checkpoint"))]
pub mod runs;
mod sharing;
#[cfg(feature = "checkpoint")]
pub mod systems;
mod tracked;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};
use straggler::trace::{Entry, Filter};
use straggler::{
    Builder, Cancellation, Conservative, Counts, Error, Interleaving, Outcome, Simulation,
    StopReason,
};

use model::{Generated, State};
use sharing::Values;
use tracked::Tracked;

/// Seeds from here on run on real threads; those below run under a seeded schedule.
pub const FIRST_THREADED_SEED: u64 = 1 << 32;
/// Events undone, and heap values held, beyond what is in proportion to the sequential run.
const WASTE_PER_WORKER: u64 = 30_000;
const DEEPEST_ROLLBACK: u64 = 4096;
const HANG_AFTER: Duration = Duration::from_secs(300);

/// The reason, the time, the digest, the count of events, the states in this process and the shared variables.
type Ending = (StopReason, f64, u64, u64, Vec<(usize, State)>, Option<Values>);

/// Everything that a user can see at the end of one run.
#[derive(Debug, PartialEq)]
struct Stage {
    ending: Result<Ending, String>,
    outputs: Vec<Tracked>,
    trace: Vec<Entry>,
}

/// One case in four has a trace, of everything or of a part.
fn filter_of(seed: u64) -> Option<Filter> {
    let filters = [Filter::all(), Filter::all().lps([0]), Filter::all().during(1.0..)];
    filters.into_iter().nth(seed as usize % 13)
}

/// One in three has a source, with bursts, gaps and now and then an item for no LP.
fn items_of(model: &Generated, seed: u64) -> impl Iterator<Item = (usize, f64, model::Event)> {
    let (mut rng, mut ticks) = (Pcg64Mcg::seed_from_u64(!seed), 0);
    let item = move |_| {
        ticks += [0, 0, 0, 0, 1, 1, 9][rng.random_range(0..7)];
        let lp = if rng.random_ratio(1, 200) { model.lps } else { rng.random_range(0..model.lps) };
        (lp, model.scale * f64::from(ticks), model.work(model.fuel.min(3), 1))
    };
    (0..seed % 100).map(item)
}

/// Runs to a series of end times, injecting an event after each run, until none is left.
/// With `interrupt_after`, the run is also stopped and continued after every so many outputs. Each run that goes
/// through its end starts with up to `steps` single steps.
fn play(
    builder: Builder<Generated>,
    script_seed: u64,
    (interrupt_after, steps): (Option<usize>, usize),
) -> (Vec<Stage>, Counts) {
    let mut rng = Pcg64Mcg::seed_from_u64(script_seed);
    let (mut stages, mut counts) = (Vec::new(), Counts::default());
    let is_traced = filter_of(script_seed).is_some();
    let builder = filter_of(script_seed).into_iter().fold(builder, Builder::trace);
    let mut simulation = match builder.seed(script_seed).build() {
        Ok(simulation) => simulation,
        Err(error) => {
            let ending = Err(error.to_string());
            return (vec![Stage { ending, outputs: Vec::new(), trace: Vec::new() }], counts);
        }
    };
    let (model, stop) = (simulation.model().clone(), simulation.stop_handle());
    let mut items = (script_seed % 3 == 1).then(|| items_of(&model, script_seed));
    loop {
        let span = (
            model.scale * f64::from(rng.random_range(0..20)),
            stages.len() < 4 && rng.random_bool(0.6),
        );
        let end = if span.1 { simulation.now() + span.0 } else { f64::INFINITY };
        let (mut outputs, is_through) = (Vec::new(), end.is_infinite() || rng.random_bool(0.5));
        let (mut steps, mut trace) = (if is_through { steps } else { 0 }, Vec::new());
        let result = loop {
            let sink = |output| {
                outputs.push(output);
                if interrupt_after.is_some_and(|count| outputs.len() % count == 0) {
                    stop.stop();
                }
                Ok(())
            };
            steps = steps.saturating_sub(1);
            let is_step = steps > 0 && simulation.next_time().is_some_and(|next| next <= end);
            let mut runner = simulation.runner().sink(sink);
            if let Some(items) = &mut items {
                runner = runner.source(items);
            }
            if is_traced {
                runner = runner.trace(|entry| {
                    trace.push(entry.clone());
                    Ok(())
                });
            }
            let result = match is_through {
                _ if is_step => runner.step(),
                true => runner.through(end).run(),
                false => runner.until(end).run(),
            };
            match result {
                Ok(Outcome {
                    stop_reason: StopReason::Interrupted | StopReason::Stepped, ..
                }) => {}
                result => break result,
            }
        };
        let can_go_on = matches!(result, Err(Error::Source { .. }));
        let ending = result.map_err(|error: Error| error.to_string()).map(|outcome| {
            counts = outcome.counts;
            let states = simulation.own_states().map(|(lp, state)| (lp, state.clone())).collect();
            let values = model.sharing.as_ref().map(|sharing| sharing.values(&simulation));
            (
                outcome.stop_reason,
                outcome.time,
                outcome.digest,
                counts.committed_events,
                states,
                values,
            )
        });
        let is_over = ending
            .as_ref()
            .map_or(!can_go_on, |ending| ending.0 == StopReason::NoEvents && rng.random_bool(0.8));
        stages.push(Stage { ending, outputs, trace });
        if is_over || stages.len() > 12 {
            return (stages, counts);
        }
        model.sharing.iter().for_each(|sharing| sharing.meddle(&mut simulation, &mut rng));
        let delay = model.scale * f64::from(rng.random_range(0..3));
        simulation
            .inject(rng.random_range(0..model.lps), delay, model.work(model.fuel.min(30), 1))
            .unwrap();
    }
}

fn assert_same(stages: &[Stage], expected: &[Stage], model: &Generated) {
    for (index, (stage, expected)) in stages.iter().zip(expected).enumerate() {
        let brief = |stage: &Stage| {
            stage.ending.clone().map(|ending| (ending.0, ending.1, ending.2, ending.3))
        };
        assert_eq!(brief(stage), brief(expected), "stage {index} of {model:?}");
        assert!(
            stage.outputs == expected.outputs,
            "the outputs differ in stage {index} of {model:?}"
        );
        assert!(stage.trace == expected.trace, "the traces differ in stage {index} of {model:?}");
    }
    assert!(stages == expected, "the states or the variables differ in {model:?}");
}

/// The seed that `STRAGGLER_SEED` asks for, or else the usual ones.
pub fn seeds_to_replay(usual: std::ops::Range<u64>) -> std::ops::Range<u64> {
    let chosen = std::env::var("STRAGGLER_SEED").map(|seed| seed.parse::<u64>().unwrap());
    chosen.map_or(usual, |seed| seed..seed + 1)
}

/// Runs the case of one seed. Returns the engine's counts, and its speculative faults.
pub fn check(seed: u64) -> (Counts, u64) {
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let is_threaded = seed >= FIRST_THREADED_SEED;
    let events = if is_threaded { 20_000 } else { [300, 600, 1000, 3000][rng.random_range(0..4)] };
    let mut model = Generated::new(rng, events);
    if seed % 5 >= 3 {
        model = model.with_sharing(rng);
    }
    let has_variables = model.sharing.as_ref().is_some_and(|sharing| sharing.has_variables);
    let builder = || Simulation::builder(model.clone());

    let oracle = if rng.random_bool(0.1) { builder().check() } else { builder().oracle() };
    let (expected, _) = play(oracle, seed, (None, 0));
    let needed_values = model.census.max_live_values.swap(0, Relaxed);
    let kept_values = model.census.live_values.load(Relaxed);
    let real_faults = model.census.speculative_faults.swap(0, Relaxed);

    // A round costs in proportion to the workers, and null messages to their square.
    let variant = rng.random_range(0..12);
    let max_workers = match rng.random_range(0..200) {
        _ if is_threaded => 8,
        0 if variant != 3 => 256,
        0..6 => 48,
        _ => [2, 2, 3, 3, 4, 4, 8, 8, 8, 16][rng.random_range(0..10)],
    };
    let workers = rng.random_range(2..=max_workers);
    let mut subject = builder().workers(workers);
    subject = match rng.random_range(0..10) {
        _ if is_threaded => subject.workers([2, 2, 3, 8][rng.random_range(0..4)]),
        0 => subject.interleave(Interleaving::timed(seed)),
        _ => subject.interleave(Interleaving::hostile(seed)),
    };
    subject = match variant {
        0 if seed.is_multiple_of(2) => subject.use_lookahead().cancellation(Cancellation::Lazy),
        0 | 1 => subject.cancellation(Cancellation::Lazy),
        2 => subject.cancellation(Cancellation::Adaptive),
        3 | 4 if has_variables => subject,
        3 => subject.conservative(Conservative::NullMessage),
        4 => subject.conservative(Conservative::Windowed),
        5 => {
            let limit = u64::from(events) * 200
                + rng.random_range(100_000..300_000)
                + model.sharing.as_ref().map_or(0, |sharing| sharing.bytes())
                + if model.has_hubs() { 600_000 } else { 0 };
            // The sequential run must fit, with its states and a few events for each.
            subject.memory_limit(limit.max((model.lps * (size_of::<State>() + 400)) as u64))
        }
        6 => subject.profile(),
        7 => subject.use_lookahead(),
        8 if seed.is_multiple_of(3) => builder().sequential(),
        _ => subject,
    };
    let interrupt_after = rng.random_bool(0.2).then_some(events as usize / 20);
    let steps = if rng.random_bool(0.2) { 1 << rng.random_range(1..9) } else { 0 };
    let (stages, counts) = play(subject, seed, (interrupt_after, steps));

    assert_same(&stages, &expected, &model);
    let held_values = model.census.max_live_values.load(Relaxed) - kept_values;
    // A hostile schedule wastes much by design, but a runaway has no bound at all.
    let waste = WASTE_PER_WORKER * if is_threaded { max_workers } else { workers } as u64;
    assert!(
        counts.rolled_back_events <= 20 * counts.committed_events + waste,
        "{counts:?} in {model:?}"
    );
    // Lazy cancellation holds two copies of the state for each event of a rollback.
    // A stage that ends in a fault gives no counts.
    let is_counted = stages.iter().all(|stage| stage.ending.is_ok());
    let undone = if is_counted { counts.rolled_back_events } else { u64::MAX };
    let deepest = undone.min(DEEPEST_ROLLBACK) as i64;
    let copies = if variant < 3 { 2 * deepest * needed_values / model.lps as i64 } else { 0 };
    assert!(
        held_values <= 20 * needed_values + waste as i64 + copies,
        "{held_values} values held in {model:?}"
    );
    drop((stages, expected));
    assert_eq!(model.census.live_values.load(Relaxed), 0, "values were leaked or dropped twice");
    (counts, model.census.speculative_faults.load(Relaxed).saturating_sub(real_faults))
}

/// Checks each seed, naming one that fails or hangs. Returns what `check` does for each.
fn check_all<T>(seeds: Range<u64>, check: fn(u64) -> T) -> Vec<T> {
    let (started, starts) = channel();
    let watchdog = std::thread::spawn(move || {
        let mut seed = 0;
        loop {
            match starts.recv_timeout(HANG_AFTER) {
                Ok(next) => seed = next,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    use std::io::Write;
                    // Past the test harness's capture, which `exit` would discard.
                    _ = writeln!(std::io::stderr(), "hung; replay with STRAGGLER_SEED={seed}");
                    std::process::exit(1);
                }
            }
        }
    });
    let run = |seed| {
        started.send(seed).unwrap();
        catch_unwind(AssertUnwindSafe(|| check(seed))).unwrap_or_else(|panic| {
            eprintln!("replay with STRAGGLER_SEED={seed}");
            resume_unwind(panic)
        })
    };
    let results = seeds.map(run).collect();
    drop(started);
    watchdog.join().unwrap();
    results
}

fn assert_some<T>(results: &[T], what: &str, count: impl Fn(&T) -> u64) {
    let cases = results.iter().filter(|result| count(result) > 0).count();
    println!("{cases} of {} cases had {what}", results.len());
    assert!(cases > 0, "no case had {what}");
}

pub fn check_scheduled(seeds: Range<u64>) {
    let results = check_all(seeds, check);
    assert_some(&results, "rollbacks", |result| result.0.rollbacks);
    assert_some(&results, "anti-messages", |result| result.0.anti_messages);
    assert_some(&results, "migrations", |result| result.0.migrations);
    assert_some(&results, "memory retreats", |result| result.0.memory_retreats);
    assert_some(&results, "coasting", |result| result.0.coasted_events);
    assert_some(&results, "lazy hits", |result| result.0.lazy_hits);
    assert_some(&results, "jumps forward", |result| result.0.jumped_events);
    assert_some(&results, "null messages", |result| result.0.null_messages);
    assert_some(&results, "deadlock recoveries", |result| result.0.deadlock_recoveries);
    assert_some(&results, "late writes", |result| result.0.late_writes);
    assert_some(&results, "retracted writes", |result| result.0.retracted_writes);
    assert_some(&results, "coasting over reads", |it| it.0.coasted_events.min(it.0.late_writes));
    assert_some(&results, "migrations of readers", |it| it.0.migrations.min(it.0.late_writes));
    assert_some(&results, "certain events", |result| result.0.certain_events);
    assert_some(&results, "failed assumptions", |result| result.0.restores);
    assert_some(&results, "regroupings", |result| result.0.regroupings);
    assert_some(&results, "speculative faults", |result| result.1);
    let total =
        |count: fn(&Counts) -> u64| results.iter().map(|result| count(&result.0)).sum::<u64>();
    assert!(total(|counts| counts.rolled_back_events) < total(|counts| counts.committed_events));
}

pub fn check_threaded(runs: u64) {
    let results = check_all(FIRST_THREADED_SEED..FIRST_THREADED_SEED + runs, check);
    assert_some(&results, "rollbacks", |result| result.0.rollbacks);
    assert_some(&results, "late writes", |result| result.0.late_writes);
}
