//! The governor, against machines that are made up.

use super::*;
use crate::executor::Sizes;

fn governor_for(most: Workers, lp_count: usize) -> Governor {
    let sizes = Sizes::of::<crate::model::Ticking>();
    let (memory_limit, meter, rank_map) = (u64::MAX, None, None);
    Governor::new(
        most,
        &Resources { lp_count, sizes, variable_bytes: 0, memory_limit, meter, rank_map },
    )
}

/// Ten simulated seconds on a machine where `rate` gives the events per microsecond and the
/// useful share. Returns the mean rate.
fn governed_rate(most: Workers, population: u64, rate: impl Fn(Workers) -> (u64, f64)) -> f64 {
    let (mut governor, mut workers, mut total) = (governor_for(most, 1000), most, 0);
    let tick = Duration::from_millis(2);
    for _ in 0..5000 {
        let (events, used) = rate(workers);
        let lost = tick.mul_f64((1.0 - used) * workers as f64);
        let interval = Totals { wall: tick, executed: events * 2000, lost, ..Totals::default() };
        total += events;
        if let Some(next) = governor.review(workers, interval, population) {
            workers = next;
            governor.note_change(Duration::ZERO);
        }
    }
    total as f64 / 5000.0
}

#[test]
fn checking_on_busy_workers_costs_under_a_hundredth() {
    assert!(governed_rate(64, 20_000, |workers| (10 * workers.max(1) as u64, 0.9)) > 0.99 * 640.0);
}

#[test]
fn workers_that_only_seem_busy_give_way_to_the_sequential_executor() {
    assert!(governed_rate(2, 1000, |workers| (if workers == 0 { 100 } else { 4 }, 0.95)) > 90.0);
}

#[test]
fn a_serial_model_ends_up_on_the_sequential_executor() {
    let rate = |workers| {
        if workers == 0 { (30, 1.0) } else { (1 + 14 / workers as u64, 1.0 / workers as f64) }
    };
    assert!(governed_rate(64, 100, rate) > 28.0);
}

#[test]
fn one_stall_does_not_call_the_workers_into_question() {
    let (mut governor, wall) = (governor_for(2, 1000), TUNING.governor.min_sample);
    for (executed, lost) in [(1000, Duration::ZERO); 10].into_iter().chain([(200, wall)]) {
        let interval = Totals { wall, executed, lost, ..Totals::default() };
        assert_eq!(governor.review(2, interval, 1000), None);
    }
}

#[test]
fn nor_does_one_straight_after_their_first_sample() {
    let (mut governor, wall) = (governor_for(2, 1000), TUNING.governor.min_sample);
    for (executed, lost) in [(1000, wall / 3), (16 * 2, 2 * wall)] {
        let interval = Totals { wall, executed, lost, ..Totals::default() };
        assert_eq!(governor.review(2, interval, 1000), None);
    }
}

#[test]
fn workers_that_lose_at_the_start_are_soon_back_though_they_are_slow_to_wake() {
    let (ticks, awake) = (std::cell::Cell::new(0), std::cell::Cell::new(0));
    let rate = |workers| {
        let awake = awake.replace(if workers == 0 { 0 } else { awake.get() + 1 });
        match (ticks.replace(ticks.get() + 1), workers) {
            (_, 0) => (100, 1.0),
            (..40, _) => (20, 0.3),
            _ if awake < 5 => (1, 0.1),
            _ => (300, 0.9),
        }
    };
    // Ten seconds at 300, less under half a second at 100.
    assert!(governed_rate(2, 1000, rate) > 290.0);
}

#[test]
fn many_workers_come_back_after_a_serial_start_though_two_would_lose() {
    let ticks = std::cell::Cell::new(0);
    let rate = |workers| match (ticks.replace(ticks.get() + 1), workers) {
        (_, 0) => (10, 1.0),
        (..100, _) => (2, 1.0 / workers as f64),
        (_, 1..=2) => (9, 0.9),
        _ => (80, 0.9),
    };
    assert!(governed_rate(32, 20_000, rate) > 60.0);
}

#[test]
fn workers_are_not_judged_by_their_first_snapshots() {
    let (mut governor, wall) = (governor_for(2, 1000), Duration::from_millis(10));
    let cold =
        Totals { wall, executed: 200, lost: 2 * wall, saving: 2 * wall, ..Totals::default() };
    let warm = Totals { wall, executed: 60_000, ..Totals::default() };
    for interval in [[cold; 10], [warm; 10]].concat() {
        assert_eq!(governor.review(2, interval, 1000), None);
    }
    governor = governor_for(2, 1_000_000);
    let ticks = (0..100).position(|_| governor.review(2, cold, 1000) == Some(0));
    assert!(ticks.is_some(), "a warm-up that never ends is judged within a second");
}

#[test]
fn workers_that_share_their_cpus_go_at_the_first_sample_and_are_seldom_tried_again() {
    let (mut governor, wall) = (governor_for(8, 1000), Duration::from_millis(10));
    let (mut workers, mut history) = (8, Vec::new());
    // Three busy loops. A worker that shares a CPU with one stalls them all, yet nobody looks idle.
    for _ in 0..500 {
        let sharing = workers.max(5) as u32 - 5;
        let executed = 100_000 * workers as u64 / if sharing > 0 { 2 } else { 1 } + 50_000;
        let descheduled = wall * sharing / 2;
        let interval = Totals { wall, executed, descheduled, ..Totals::default() };
        if let Some(next) = governor.review(workers, interval, 100_000) {
            workers = next;
            governor.note_change(Duration::ZERO);
        }
        history.push(workers);
    }
    assert_eq!(history[..2], [8, 5]);
    assert!(history.iter().filter(|&&workers| workers != 5).count() < 10, "{history:?}");
}

#[test]
fn crowded_workers_that_beat_fewer_are_still_timed_against_the_sequential_executor() {
    let (mut governor, wall, mut workers) = (governor_for(2, 1000), Duration::from_millis(10), 2);
    let reaches_it = (0..300).any(|_| {
        let (executed, descheduled) = (1000 * workers as u64, wall / 2);
        let interval = Totals { wall, executed, descheduled, ..Totals::default() };
        if let Some(next) = governor.review(workers, interval, 1000) {
            workers = next;
            governor.note_change(Duration::ZERO);
        }
        workers == 0
    });
    assert!(reaches_it);
}

#[test]
fn workers_are_not_judged_while_they_are_still_gathering_speed() {
    let (mut governor, wall) = (governor_for(2, 1000), TUNING.governor.min_sample);
    for (executed, lost) in [(1000, wall), (2000, wall), (4000, wall), (9000, Duration::ZERO)] {
        let interval = Totals { wall, executed, lost, ..Totals::default() };
        assert_eq!(governor.review(2, interval, 1000), None);
    }
}

#[test]
fn workers_that_win_a_trial_and_then_slow_down_are_soon_tried_again() {
    let ticks = std::cell::Cell::new(0);
    let rate = |workers| match (ticks.replace(ticks.get() + 1), workers) {
        (_, 0) => (10, 1.0),
        (..40, _) => (20, 0.5),
        _ => (1, 0.5),
    };
    assert!(governed_rate(2, 1000, rate) > 9.75);
}

#[test]
fn short_runs_go_to_the_sequential_executor_and_stay_there() {
    let (mut governor, mut workers, mut changes) = (governor_for(2, 100_000), 2, 0);
    for run in 0..1_000_000 {
        assert!(run < 500 || workers == 0, "only a routine trial would come so late");
        let wall = Duration::from_micros(if workers == 0 { 5 } else { 200 });
        let interval = Totals { wall, executed: 10, runs: 1, ..Totals::default() };
        if let Some(next) = governor.review(workers, interval, 100_000) {
            (workers, changes) = (next, changes + 1);
            governor.note_change(Duration::ZERO);
        }
    }
    assert_eq!((workers, changes), (0, 1));
}

#[test]
fn searches_between_runs_count_against_the_workers() {
    let mut governor = governor_for(2, 100_000);
    let run = Totals { wall: Duration::from_micros(50), executed: 1, runs: 1, ..Totals::default() };
    let runs = (0..1000).position(|_| {
        governor.note_standstill(Duration::from_millis(2), 2);
        governor.review(2, run, 100_000) == Some(0)
    });
    assert!(runs.is_some_and(|runs| runs < 20), "{runs:?}");
}

#[test]
fn two_events_are_enough_if_their_time_went_to_copies() {
    let (wall, lost) = (TUNING.governor.min_sample, TUNING.governor.min_sample.mul_f64(1.9));
    let interval = Totals { wall, executed: 2, lost, ..Totals::default() };
    assert_eq!(governor_for(2, 100).review(2, interval, 100), Some(0));
}

#[test]
fn the_sequential_executor_is_not_blamed_for_replaying_what_workers_undid() {
    let (mut governor, wall) = (governor_for(2, 64), TUNING.governor.min_sample);
    let on_workers = Totals { wall, executed: 1000, lost: 2 * wall, ..Totals::default() };
    assert_eq!(governor.review(2, on_workers, 64), Some(0));
    governor.note_change(Duration::ZERO);
    let replaying = Totals { wall, executed: 64, lost: wall.mul_f64(0.99), ..Totals::default() };
    assert_eq!(governor.review(0, replaying, 64), None);
}

#[test]
fn half_idle_workers_stay_if_they_are_still_fastest() {
    assert!(governed_rate(8, 20_000, |workers| (5 * workers as u64, 0.5)) > 39.0);
}
