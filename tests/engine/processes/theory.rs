//! Resources against queueing theory.

use straggler::Simulation;
use straggler::process::{Processes, Resource, Site, Usage};
use straggler::stats::Summary;

use super::{Board, Story, story};

const SERVERS: Resource = Resource::new("servers");
const LPS: usize = 16;
const END: f64 = 20_000.0;

#[track_caller]
fn assert_near(measured: f64, expected: f64) {
    assert!((measured / expected - 1.0).abs() < 0.025, "{measured} is not near {expected}");
}

fn sites(model: Processes<Story>) -> Vec<Site<Board>> {
    let mut simulation = Simulation::new(model).unwrap();
    simulation.run_until(END).unwrap();
    simulation.states().cloned().collect()
}

fn mean(sites: &[Site<Board>], measure: impl Fn(&Usage) -> f64) -> f64 {
    sites.iter().map(|site| measure(site.usage(SERVERS).unwrap())).sum::<f64>() / LPS as f64
}

const RATES: [f64; 2] = [0.4, 0.2];
const SERVICES: [f64; 2] = [0.5, 2.0];
const LOADS: [f64; 2] = [RATES[0] * SERVICES[0], RATES[1] * SERVICES[1]];
/// The mean work left of the job in service, from each class.
const RESIDUES: [f64; 2] = [LOADS[0] * SERVICES[0], LOADS[1] * SERVICES[1]];

/// Roles 0 and 1 are the sources of two classes, and 2 and 3 their jobs. Returns each class's time in the system.
fn two_classes(is_preemptive: bool) -> ([f64; 2], Vec<Site<Board>>) {
    let sites = sites(story(
        (LPS, 2),
        move |cx| match is_preemptive {
            true => cx.preemptive_resource(SERVERS, 1),
            false => cx.resource(SERVERS, 1),
        },
        async |role, p| {
            let (class, arrived) = (role as usize % 2, p.now());
            if role < 2 {
                p.wait(p.exponential(1.0 / RATES[class])).await;
                p.spawn(role + 2);
                return Some(role);
            }
            p.acquire(SERVERS).priority(role).await.work(p.exponential(SERVICES[class])).await;
            p.update(|board| board.times[class].record(p.now() - arrived));
            None
        },
    ));
    assert_near(mean(&sites, |usage| usage.utilization(END)), LOADS[0] + LOADS[1]);
    ([0, 1].map(|class| sites.iter().map(|it| &it.times[class]).sum::<Summary>().mean()), sites)
}

#[test]
fn priorities_match_cobhams_formula() {
    let (times, sites) = two_classes(false);
    let urgent = (RESIDUES[0] + RESIDUES[1]) / (1.0 - LOADS[0]);
    let waits = [urgent, urgent / (1.0 - LOADS[0] - LOADS[1])];
    assert_near(times[0], waits[0] + SERVICES[0]);
    assert_near(times[1], waits[1] + SERVICES[1]);
    let waiting = RATES[0] * waits[0] + RATES[1] * waits[1];
    assert_near(mean(&sites, |usage| usage.queue().length().mean(END)), waiting);
    assert_near(
        mean(&sites, |usage| usage.queue().waits().mean()),
        waiting / (RATES[0] + RATES[1]),
    );
}

#[test]
fn preemption_matches_the_preemptive_resume_formula() {
    let (times, sites) = two_classes(true);
    let (free, idle) = (1.0 - LOADS[0], 1.0 - LOADS[0] - LOADS[1]);
    assert_near(times[0], SERVICES[0] / free);
    assert_near(times[1], SERVICES[1] / free + (RESIDUES[0] + RESIDUES[1]) / (free * idle));
    assert_near(mean(&sites, |usage| usage.preemptions() as f64) / END, RATES[0] * LOADS[1]);
}

#[test]
fn reneging_matches_erlang_a() {
    let (rate, servers, patience) = (2.8, 3, 2.0);
    let sites = sites(story(
        (LPS, 1),
        move |cx| cx.resource(SERVERS, servers),
        move |role, p| async move {
            if role == 0 {
                p.wait(p.exponential(1.0 / rate)).await;
                p.spawn(1);
                return Some(0);
            }
            let _server = p.timeout(p.exponential(patience), p.acquire(SERVERS)).await?;
            p.wait(p.exponential(1.0)).await;
            None
        },
    ));
    let queued = |callers: usize| callers.saturating_sub(servers) as f64;
    let leaving = |callers: usize| callers.min(servers) as f64 + queued(callers) / patience;
    let weight = |callers: usize| (1..=callers).map(|k| rate / leaving(k)).product::<f64>();
    let waiting = (0..100).map(|callers| queued(callers) * weight(callers)).sum::<f64>()
        / (0..100).map(weight).sum::<f64>();
    assert_near(mean(&sites, |usage| usage.queue().length().mean(END)), waiting);
    assert_near(mean(&sites, |usage| usage.queue().abandoned() as f64) / END, waiting / patience);
    assert_near(mean(&sites, |usage| usage.level().mean(END)), rate - waiting / patience);
}
