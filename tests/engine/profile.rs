//! The profile names the real cause of a slow run. Simulated clocks keep these tests repeatable.

use straggler::profile::Profile;
use straggler::rand::RngExt;
use straggler::{Interleaving, Model, Simulation};

use crate::support::{Sketch, finish, gossip};

#[path = "../../benches/compare/ordinary/heap.rs"]
mod heap;
#[path = "../../benches/compare/ordinary/scalefree.rs"]
mod scalefree;

fn profile_of<M: Model + Clone>(model: M, end: f64) -> Profile {
    let mut simulation = Simulation::builder(model.clone())
        .workers(2)
        .interleave(Interleaving::timed(1))
        .profile()
        .build()
        .unwrap();
    let digest = simulation.run_until(end).unwrap().digest;
    assert_eq!(digest, finish(Simulation::builder(model).sequential(), end).0.digest);
    simulation.profile().unwrap()
}

#[test]
fn one_overloaded_lp_is_named() {
    let pace = |lp| if lp == 5 { 0.002 } else { 1.0 };
    let model = Sketch::<(), ()>::new(
        64,
        |cx| _ = cx.schedule(0.0, ()),
        move |_, (), cx| _ = cx.schedule(pace(cx.lp()), ()),
    );
    let diagnosis = profile_of(model, 400.0).diagnosis();
    assert!(
        diagnosis[0].starts_with("Worker 1 is idle") && diagnosis[0].contains("LP 5 alone"),
        "{diagnosis:?}"
    );
}

#[test]
fn the_lp_that_causes_the_rollbacks_is_named() {
    let model = Sketch::<(), bool>::new(
        64,
        |cx| _ = cx.schedule(0.0, true),
        |_, &is_tick, cx| {
            if is_tick {
                let delay = cx.exponential(if cx.lp() == 12 { 0.1 } else { 1.0 });
                cx.schedule(delay, true);
            }
            if is_tick && cx.lp() == 12 {
                let to = cx.rng().random_range(0..64);
                cx.send(to, 0.0, false);
            }
        },
    );
    let diagnosis = profile_of(model, 2000.0).diagnosis();
    assert!(
        diagnosis.iter().any(|finding| finding.contains("Most rollbacks come from LP 12")),
        "{diagnosis:?}"
    );
}

#[test]
fn samples_follow_the_run_across_several_stretches() {
    let mut simulation = Simulation::builder(gossip(512))
        .workers(2)
        .interleave(Interleaving::timed(1))
        .profile()
        .build()
        .unwrap();
    simulation.run_until(200.0).unwrap();
    let outcome = simulation.run_until(400.0).unwrap();
    let profile = simulation.profile().unwrap();
    assert!(
        profile.samples.len() > 4
            && profile
                .samples
                .is_sorted_by(|a, b| a.gvt <= b.gvt && a.wall_seconds <= b.wall_seconds)
    );
    assert!((profile.efficiency - outcome.counts.efficiency()).abs() < 1e-9);
    // An LP's latest event is on average one mean gap behind the present, which is about 1.
    let last = profile.samples.last().unwrap();
    assert!(
        last.gvt == 400.0
            && (398.0..400.0).contains(&last.lvt_mean)
            && (0.3..3.0).contains(&last.lvt_square_width),
        "{last:?}"
    );
    assert!(Simulation::new(gossip(4)).unwrap().profile().is_none());
}

#[test]
fn saving_the_depots_states_is_named() {
    // On real threads, as the simulated clock charges nothing for it.
    let builder = Simulation::builder(heap::Depots::plain(256));
    let mut simulation = builder.workers(1).profile().build().unwrap();
    simulation.run_until(1000.0).unwrap();
    let profile = simulation.profile().unwrap();
    let diagnosis = profile.diagnosis();
    assert!(diagnosis[0].starts_with("Saving state takes"), "{diagnosis:?}");
    assert!(!diagnosis.concat().contains("azy"), "{diagnosis:?}");
    assert!(profile.time.queues > 0.0 && profile.time.handlers > 0.0, "{:?}", profile.time);

    let builder = Simulation::builder(heap::Depots::piecemeal(256));
    let mut simulation = builder.workers(1).profile().build().unwrap();
    simulation.run_until(100.0).unwrap();
    assert_eq!(simulation.profile().unwrap().time.saving_state, 0.0);
}

#[test]
fn the_outbreaks_hub_is_named() {
    let builder = Simulation::builder(scalefree::Outbreak::random(50_000));
    let mut simulation =
        builder.workers(2).interleave(Interleaving::timed(1)).profile().build().unwrap();
    simulation.run_until(30.0).unwrap();
    let profile = simulation.profile().unwrap();
    let (hub, diagnosis) = (profile.hubs[0].lp, profile.diagnosis().concat());
    assert!(simulation.model().contacts[hub].len() > 2000, "{:?}", profile.hubs);
    assert!(diagnosis.contains(&format!("LP {hub} is a hub")), "{diagnosis}");
    assert!(!diagnosis.contains("No one LP") && !diagnosis.contains("100%"), "{diagnosis}");
}

/// LP 7 hears at once of a tenth of all ticks, and answers one in 500 of those with 6,000 messages.
fn hub() -> Sketch<(), bool> {
    Sketch::new(
        1000,
        |cx| _ = cx.schedule(0.0, true),
        |_, &is_tick, cx| {
            if is_tick {
                let delay = cx.exponential(1.0);
                cx.schedule(delay, true);
                if cx.rng().random_ratio(1, 10) {
                    cx.send(7, 0.0, false);
                }
            } else if cx.lp() == 7 && cx.rng().random_ratio(1, 500) {
                for to in 0..6000 {
                    let delay = cx.exponential(1.0);
                    cx.send(8 + to % 992, delay, false);
                }
            }
        },
    )
}

#[test]
fn a_hub_is_named_and_remote_events_are_told_from_remote_messages() {
    let profile = profile_of(hub(), 100.0);
    let diagnosis = profile.diagnosis().concat();
    assert!(diagnosis.contains("LP 7 is a hub") && !diagnosis.contains("No one LP"), "{diagnosis}");
    // Half of a tenth of the ticks send to the other worker, and the ticks are about half the events.
    assert!((0.01..0.05).contains(&profile.remote_share), "{}", profile.remote_share);
}

#[test]
fn a_hub_does_not_send_until_it_is_certain() {
    let builder = Simulation::builder(hub()).workers(2).interleave(Interleaving::timed(1));
    let counts = finish(builder, 100.0).0.counts;
    assert!(counts.committed_events > 200_000 && counts.rollbacks > 100, "{counts:?}");
    assert!(counts.anti_messages < 2 * counts.rolled_back_events, "{counts:?}");
}
