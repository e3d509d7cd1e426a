//! Plain writes to a state that is expensive to copy: snapshots, and coasting forward from them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::rand::RngExt;
use straggler::{Builder, Cancellation, Counts, Interleaving, Journal, Simulation, Timer};

use crate::support::{Sketch, finish, gossip};

type Diary = Sketch<Vec<String>, u64, u64>;

/// Each LP rewrites one of its `lines` at every event, plainly. `calls` counts the handler's.
fn diaries(lps: usize, lines: usize, calls: Arc<AtomicU64>) -> Diary {
    Sketch::new(
        lps,
        move |cx| {
            cx.schedule(0.5, 0);
            vec!["0".into(); lines]
        },
        move |diary: &mut Journal<Vec<String>>, &rumour, cx| {
            calls.fetch_add(1, Relaxed);
            let line = cx.rng().random_range(0..lines);
            let news = diary[0].parse::<u64>().unwrap().wrapping_mul(31).wrapping_add(rumour + 1);
            (diary[line], diary[0]) = (rumour.to_string(), news.to_string());
            let (to, delay) = (cx.rng().random_range(0..lps), cx.exponential(1.0));
            cx.emit(news);
            cx.send(to, delay, news % 1000);
        },
    )
}

fn play(builder: Builder<Diary>, end: f64) -> (Counts, (Vec<Vec<String>>, Vec<u64>)) {
    let (mut simulation, mut outputs) = (builder.build().unwrap(), Vec::new());
    let sink = |output| {
        outputs.push(output);
        Ok(())
    };
    let counts = simulation.runner().until(end).sink(sink).run().unwrap().counts;
    (counts, (simulation.states().cloned().collect(), outputs))
}

#[test]
fn every_interval_gives_the_sequential_states_and_output() {
    let calls = Arc::new(AtomicU64::new(0));
    let builder = || Simulation::builder(diaries(12, 3, Arc::clone(&calls)));
    let expected = play(builder().sequential(), 300.0).1;
    for interval in 1..=64 {
        let cancellation =
            if interval % 4 == 3 { Cancellation::Lazy } else { Cancellation::Aggressive };
        let hostile = Interleaving::hostile(2 * interval - 1);
        calls.store(0, Relaxed);
        let (counts, ending) =
            play(builder().workers(3).interleave(hostile).cancellation(cancellation), 300.0);
        assert!(ending == expected, "interval {interval}");
        // Undoing an event can renew a snapshot, which then stands in for the next.
        let stretches = counts.snapshots + counts.rolled_back_events;
        assert!(stretches >= counts.committed_events / interval, "interval {interval}: {counts:?}");
        assert!(
            counts.rolled_back_events > 0 && counts.snapshots >= 12,
            "interval {interval}: {counts:?}"
        );
        assert_eq!(counts.coasted_events > 0, interval > 1, "interval {interval}");
        assert_eq!(calls.load(Relaxed), counts.executed_events + counts.coasted_events);
    }
}

/// Each LP keeps four timers, and at every message cancels one and sets it again, for soon or for much
/// later. Its state is those timers and a hash of all that it has seen.
fn alarms(lps: usize) -> Sketch<(Vec<Option<Timer>>, u64), bool> {
    Sketch::new(
        lps,
        |cx| {
            cx.schedule(0.5, true);
            (vec![None; 4], 0)
        },
        move |state: &mut Journal<(Vec<Option<Timer>>, u64)>, &is_message, cx| {
            state.1 = state.1.wrapping_mul(31).wrapping_add(cx.now().to_bits() >> 8);
            if is_message {
                let (slot, mean) = (state.1 as usize % 4, [0.5, 20.0][cx.rng().random_range(0..2)]);
                let (alarm, delay) = (cx.exponential(mean), cx.exponential(1.0));
                let (timer, to) = (cx.schedule(alarm, false), cx.rng().random_range(0..lps));
                let earlier = state.0[slot].replace(timer);
                let cancelled = if cx.rng().random_ratio(1, 5) { Some(timer) } else { earlier };
                cancelled.into_iter().for_each(|timer| cx.cancel(timer));
                cx.send(to, delay, true);
            }
        },
    )
}

#[test]
fn cancelled_timers_are_revived_and_coasted_over_at_every_interval() {
    let expected = finish(Simulation::builder(alarms(12)).sequential(), 300.0);
    for seed in 0..128 {
        let hostile = Interleaving::hostile(seed);
        let (outcome, states) =
            finish(Simulation::builder(alarms(12)).workers(3).interleave(hostile), 300.0);
        assert!(states == expected.1 && outcome.digest == expected.0.digest, "seed {seed}");
        assert!(outcome.counts.rolled_back_events > 0, "seed {seed}");
    }
}

#[test]
fn a_state_that_is_expensive_to_copy_is_seldom_copied() {
    let builder = || Simulation::builder(diaries(64, 1000, Arc::default()));
    let (counts, ending) = play(builder().workers(1), 1000.0);
    assert!(ending == play(builder().sequential(), 1000.0).1);
    assert!((64..counts.committed_events / 10).contains(&counts.snapshots), "{counts:?}");
}

#[test]
fn a_small_state_is_never_snapshotted() {
    let hostile = Simulation::builder(gossip(12)).workers(3).interleave(Interleaving::hostile(9));
    let counts = finish(hostile, 100.0).0.counts;
    assert!(counts.rolled_back_events > 0 && counts.snapshots == 0, "{counts:?}");
}
