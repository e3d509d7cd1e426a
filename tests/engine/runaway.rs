//! Wrong speculation and bursts cost a bounded amount of time and memory.

use straggler::rand::RngExt;
use straggler::{Cancellation, Context, Interleaving, Simulation, When};

use crate::support::{
    Gossip, Sketch, assert_all_agree, assert_rollbacks_happened, executors, finish,
};

const LPS: usize = 256;
const TICK: u64 = 0;
const PERMIT: u64 = 1;
const REQUEST: u64 = 2;
const WRONG: u64 = 3;
/// Added to the LP that a permit is to be passed on to.
const RELAY: u64 = 4;

/// Every request follows its permit, by a shorter route. One that finds no permit, which only
/// speculation can bring about, calls `go_wrong`; so does every `WRONG` event.
fn permits(go_wrong: fn(&mut Context<Gossip>)) -> Gossip {
    let tick = |cx: &mut Context<Gossip>| {
        let gap = cx.exponential(1.0);
        cx.schedule(gap, TICK);
        0
    };
    Gossip::new(LPS, tick, move |permits, &event, cx| match event {
        TICK => {
            tick(cx);
            let [via, to] = [(); 2].map(|()| cx.rng().random_range(0..LPS));
            if cx.rng().random_bool(0.1) {
                cx.send(via, 0.001, RELAY + to as u64);
                cx.send(to, 0.003, REQUEST);
            }
        }
        PERMIT => **permits += 1,
        REQUEST if **permits > 0 => **permits -= 1,
        REQUEST | WRONG => go_wrong(cx),
        relay => cx.send((relay - RELAY) as usize, 0.001, PERMIT),
    })
}

fn send_anywhere(delay: f64, cx: &mut Context<Gossip>) {
    let to = cx.rng().random_range(0..LPS);
    cx.send(to, delay, WRONG);
}

#[test]
fn anti_messages_catch_an_endless_speculative_chain() {
    let chains: [fn(&mut Context<Gossip>); 5] = [
        |cx| cx.send(cx.lp() / 16 * 16 + (cx.lp() + 1) % 16, 0.0, WRONG),
        |cx| cx.send((cx.lp() + LPS / 2 + 1) % LPS, 0.0, WRONG),
        |cx| cx.send(cx.lp(), 1e-12, WRONG),
        |cx| send_anywhere(0.0, cx),
        |cx| (0..2).for_each(|_| send_anywhere(1e-12, cx)),
    ];
    for (index, chain) in chains.into_iter().enumerate() {
        let builder = || Simulation::builder(permits(chain));
        let timed = |workers| builder().workers(workers).interleave(Interleaving::timed(1));
        let lazy = timed(2).cancellation(Cancellation::Lazy);
        let builders =
            [builder().sequential(), builder().workers(2), timed(1), timed(2), timed(5), lazy];
        for counts in &assert_all_agree(builders, 150.0)[2..] {
            let (undone, kept) = (counts.rolled_back_events, counts.committed_events);
            assert!(0 < undone && undone < 4 * kept, "chain {index}: {counts:?}");
        }
    }
}

#[test]
fn cancelled_messages_for_the_far_future_do_not_pile_up() {
    // More for each bucket than its last chunk holds, so that most are not found there at once.
    let model = permits(|cx| (0..40).for_each(|lp| cx.send(6 * lp, 1e9, WRONG)));
    for workers in [1, 3] {
        let builder = Simulation::builder(model.clone()).workers(workers);
        let mut simulation = builder.interleave(Interleaving::timed(1)).profile().build().unwrap();
        let counts = simulation.run_until(2000.0).unwrap().counts;
        let samples = simulation.profile().unwrap().samples;
        let most = samples.iter().map(|sample| sample.memory_bytes).max().unwrap();
        let piled_up = 2 * 48 * counts.anti_messages;
        assert!(most < 7 << 19 && piled_up > 3 * most, "{most} bytes; {counts:?}");
    }
}

#[test]
fn a_fan_out_is_held_back_until_it_is_certain_and_run_sequentially_if_it_must_be() {
    let model = |fan_out: u64| {
        let init = |cx: &mut Context<Gossip>| {
            cx.schedule(1.0 + cx.lp() as f64, cx.lp() as u64);
            0
        };
        Gossip::new(4, init, move |hash, &event, cx| {
            **hash = hash.wrapping_mul(31).wrapping_add(event);
            if event == 0 {
                (1..=fan_out).for_each(|event| cx.send(event as usize % 4, 0.0, event));
            }
        })
    };
    for (fan_out, workers) in [(6000, 4), (30_000, 0)] {
        let builder = || Simulation::builder(model(fan_out));
        let timed =
            || builder().memory_limit(4 << 20).workers(4).interleave(Interleaving::timed(1));
        let counts = assert_all_agree([builder().sequential(), timed()], 5.0);
        assert!(counts[1].rolled_back_events > 0 && counts[1].anti_messages == 0, "{counts:?}");
        assert_eq!(finish(timed(), 5.0).0.workers, workers);
    }
}

#[test]
fn a_speculative_flood_of_sends_does_not_end_or_serialize_the_run() {
    let model = permits(|cx| (0..100_000).for_each(|_| cx.send(0, 1.0, WRONG)));
    let builder = || Simulation::builder(model.clone()).memory_limit(2 << 20);
    let timed = || builder().workers(2).interleave(Interleaving::timed(1));
    let counts = assert_all_agree([builder().sequential(), timed()], 20.0);
    assert!(counts[1].rolled_back_events > 0 && counts[1].memory_retreats == 0, "{counts:?}");
}

#[test]
fn a_wrong_chain_of_ties_that_multiplies_makes_no_room_for_itself_while_gvt_stands_still() {
    let init = |cx: &mut Context<Gossip>| {
        cx.schedule(1.0, if cx.lp() == 0 { TICK } else { REQUEST });
        0
    };
    let model = Gossip::new(2, init, |permits, &event, cx| match event {
        TICK => {
            std::thread::sleep(std::time::Duration::from_millis(300));
            cx.send(1, 0.0, PERMIT);
        }
        PERMIT => **permits += 1,
        REQUEST => _ = cx.schedule(When::after(0.0).priority(1), WRONG),
        // It ends, so that a failure of this test does not take all of the memory.
        _ if **permits > 0 || event == WRONG + 18 => {}
        _ => (0..2).for_each(|_| _ = cx.schedule(When::after(0.0).priority(1), event + 1)),
    });
    let builder = || Simulation::builder(model.clone());
    let counts = assert_all_agree([builder().sequential(), builder().workers(2)], 2.0);
    assert!(counts[1].rolled_back_events < 10_000, "{counts:?}");
}

/// A speculative handler would write for ever, on a balance that only speculation makes negative.
#[test]
fn a_handler_with_too_many_writes_to_log_runs_again_once_it_is_certain() {
    let model = Sketch::<(i64, [u64; 4]), i64>::new(
        8,
        |cx| {
            cx.schedule(0.0, 0);
            cx.schedule(0.5, -1);
            (0, [0; 4])
        },
        |state, &change, cx| {
            *state.edit(|state| &mut state.0) += change;
            let writes = if state.0 < 0 { u64::MAX } else { 30_000 * u64::from(cx.chance(0.05)) };
            (0..writes).for_each(|n| *state.edit(move |it| &mut it.1[n as usize % 4]) ^= n / 3);
            if change == 0 {
                cx.send((cx.lp() + 4) % 8, 0.25, 1);
            }
            if change <= 0 {
                cx.schedule(1.0, change);
            }
        },
    );
    let builders = executors(&model).map(|it| it.memory_limit(4 << 20));
    let counts = assert_all_agree(builders, 15.0);
    assert_rollbacks_happened(&counts);
}
