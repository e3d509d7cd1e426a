//! Generated models of processes, each compared with the sequential executor, which takes no checkpoints.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use rand_pcg::Pcg64Mcg;
use straggler::process::{Facility, Overview, Processes, Site};
use straggler::rand::{RngExt, SeedableRng};
use straggler::{Builder, Cancellation, Checkpoint, Counts, Error, Interleaving, Simulation};

use super::crowd::{CRANE, Crowd, Hall, Life, MARKS, STEPS};
use super::crowd_tools::{BELL, BERTH, CRIB, DOCK, GANG, HOOK};
use super::{FIRST_THREADED_SEED, assert_some, check_all};

type Halls<const ORDERED: bool> = Processes<Crowd<ORDERED>>;
/// The digest, the sites, the shared variables and the total.
type Ending = (u64, Vec<Site<Hall>>, Vec<u64>, u64);

/// Everything that a user can see at the end of one run. A site holds its processes' tapes and its queues.
#[derive(Debug, PartialEq)]
struct Stage {
    outputs: Vec<(usize, u64)>,
    ending: Result<Ending, String>,
    /// They hold more than equal sites must agree on.
    overviews: Vec<Overview>,
}

/// Does something between two runs.
fn meddle<const ORDERED: bool>(
    simulation: &mut Simulation<Halls<ORDERED>>,
    rng: &mut Pcg64Mcg,
) -> Result<(), Error> {
    let (lp, news) = (rng.random_range(0..simulation.model().lps), rng.random());
    let known = simulation.state(lp).known[0];
    match rng.random_range(0..7) {
        0 => {
            let life = Life { fuel: simulation.model().fuel, memory: news, luggage: Vec::new() };
            simulation.spawn_at(lp, 0.0, life)?;
        }
        1 => simulation.tell(known, 1.0, (news, known))?,
        2 => simulation.interrupt(known, (news, known))?,
        3 => simulation.state_mut(lp).memory = news,
        4 => simulation.reseed(news),
        5 => _ = simulation.step()?,
        _ => {
            let now = simulation.now();
            simulation.change_states(|_, site| site.reset_usage(now));
        }
    }
    Ok(())
}

/// Holds an overview to the site's own levels. Once the run `is_over`, nobody may wait for what is free.
fn assert_adds_up(overview: &Overview, is_over: bool) {
    for resource in overview.facilities.iter().filter(|it| it.name.starts_with("the resource")) {
        let claims = resource.holders.len() as f64;
        assert!((claims..=2.0 * claims).contains(&resource.level), "{overview:#}");
        let has_two_free = resource.capacity >= resource.level + 2.0;
        assert!(!is_over || !has_two_free || resource.queue.is_empty(), "{overview:#}");
    }
    let awaits = || overview.processes.iter().flat_map(|process| &process.awaits);
    assert!(!is_over || !awaits().any(|it| it.contains("time")), "{overview:#}");
}

fn play<const ORDERED: bool>(
    builder: &dyn Fn() -> Builder<Halls<ORDERED>>,
    seed: u64,
    saves: bool,
) -> (Vec<Stage>, Counts) {
    let (rng, mut stages) = (&mut Pcg64Mcg::seed_from_u64(seed), Vec::new());
    let (mut simulation, mut counts) = (builder().seed(seed).build().unwrap(), Counts::default());
    for stage in (0..rng.random_range(1..5)).rev() {
        let span = if stage > 0 { rng.random_range(0..15).into() } else { f64::INFINITY };
        let (end, mut outputs) = (simulation.now() + span, Vec::new());
        let sink = |output| {
            outputs.push(output);
            Ok(())
        };
        let runner = simulation.runner().sink(sink);
        let runner = if rng.random_bool(0.5) { runner.until(end) } else { runner.through(end) };
        let mut overviews = Vec::new();
        let ending = runner.run().and_then(|outcome| {
            counts = outcome.counts;
            let sites = simulation.states().cloned().collect();
            overviews.extend(simulation.states().map(Site::process_overview));
            overviews.iter().for_each(|it| assert_adds_up(it, end.is_infinite()));
            let marks = simulation.read_all(MARKS)?.copied().collect();
            let ending = (outcome.digest, sites, marks, simulation.total(STEPS)?);
            meddle(&mut simulation, rng).map(|()| ending)
        });
        stages.push(Stage {
            outputs,
            overviews,
            ending: ending.map_err(|error| error.to_string()),
        });
        if stages.last().unwrap().ending.is_err() {
            break;
        }
        if saves && stage > 0 {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("crowd");
            simulation.save(&path).unwrap();
            simulation = builder().resume(Checkpoint::open(path).unwrap()).unwrap();
        }
    }
    (stages, counts)
}

/// What happened in one case.
pub struct Coverage {
    counts: Counts,
    resumes: u64,
    faults: u64,
    interrupts: u64,
    preemptions: u64,
    spawned: u64,
    has_ordered_ties: bool,
    /// How many requests each of the tools' facilities has served.
    served: [u64; 6],
}

/// Runs the case of one seed.
pub fn check(seed: u64) -> Coverage {
    if seed % 4 == 3 { check_crowd::<true>(seed) } else { check_crowd::<false>(seed) }
}

fn check_crowd<const ORDERED: bool>(seed: u64) -> Coverage {
    let (rng, is_threaded) = (&mut Pcg64Mcg::seed_from_u64(seed), seed >= FIRST_THREADED_SEED);
    let steps = if is_threaded { 10_000 } else { [200, 500, 1500][rng.random_range(0..3)] };
    let model = Processes::new(Crowd::<ORDERED>::new(rng, steps));
    let builder = || Simulation::builder(model.clone());
    let (expected, _) = play(&|| builder().oracle(), seed, false);

    let (workers, variant) = ([2, 2, 3, 4, 8, 64][rng.random_range(0..6)], rng.random_range(0..10));
    let subject = || {
        let parallel = match is_threaded {
            true => builder().workers(workers.min(4)),
            false => builder().workers(workers).interleave(Interleaving::hostile(seed)),
        };
        match variant {
            0 => builder().check(),
            1 => parallel.cancellation(Cancellation::Lazy),
            2 => parallel.cancellation(Cancellation::Adaptive),
            3 => parallel.profile(),
            _ => parallel,
        }
    };
    let saves = rng.random_bool(0.3);
    let (stages, counts) = play(&subject, seed, saves);
    for (index, (stage, expected)) in stages.iter().zip(&expected).enumerate() {
        let brief = |stage: &Stage| stage.ending.as_ref().map(|it| it.0).map_err(String::clone);
        assert_eq!(brief(stage), brief(expected), "stage {index} of {model:?}");
        assert!(stage.outputs == expected.outputs, "the outputs of stage {index} of {model:?}");
        assert!(stage == expected, "the sites or the variables in stage {index} of {model:?}");
    }
    assert_eq!(model.impossible_sights.load(Relaxed), 0, "a destructor was misled in {model:?}");
    let ending = &stages.last().unwrap().ending;
    assert!(ending.as_ref().err().is_none_or(|it| it.contains("a planted fault")), "{ending:?}");
    let sum = |count: fn(&Site<Hall>) -> u64| ending.iter().flat_map(|it| &it.1).map(count).sum();
    let tools: [Facility; 6] =
        [BELL.into(), BERTH.into(), CRIB.into(), DOCK.into(), GANG.into(), HOOK.into()];
    let sites = || ending.iter().flat_map(|it| &it.1);
    let waits =
        |tool| sites().filter_map(move |site| site.usage(tool)).map(|it| it.queue().waits());
    Coverage {
        has_ordered_ties: ORDERED,
        served: tools.map(|tool| waits(tool).map(|it| it.count()).sum()),
        counts,
        resumes: if saves { stages.len() as u64 - 1 } else { 0 },
        faults: ending.is_err().into(),
        interrupts: sum(|site| site.interrupts.into()),
        preemptions: sum(|site| site.usage(CRANE).unwrap().preemptions()),
        spawned: sum(|site| site.spawned.into()),
    }
}

pub fn check_scheduled(seeds: Range<u64>) {
    let mut results = check_all(seeds, check);
    assert_some(&results, "faults", |it| it.faults);
    results.retain(|it| it.counts.rolled_back_events > 0);
    assert_some(&results, "anti-messages", |it| it.counts.anti_messages);
    assert_some(&results, "migrations", |it| it.counts.migrations);
    assert_some(&results, "coasting", |it| it.counts.coasted_events);
    assert_some(&results, "lazy hits", |it| it.counts.lazy_hits);
    assert_some(&results, "late writes", |it| it.counts.late_writes);
    assert_some(&results, "checkpoints", |it| it.resumes);
    assert_some(&results, "interrupts", |it| it.interrupts);
    assert_some(&results, "pre-emptions", |it| it.preemptions);
    assert_some(&results, "spawning", |it| it.spawned);
    assert_some(&results, "ordered ties", |it| it.has_ordered_ties.into());
    (0..6).for_each(|tool| assert_some(&results, "every tool", |it| it.served[tool]));
}

pub fn check_threaded(runs: u64) {
    let results = check_all(FIRST_THREADED_SEED..FIRST_THREADED_SEED + runs, check);
    assert_some(&results, "rollbacks", |it| it.counts.rollbacks);
}
