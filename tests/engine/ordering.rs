//! One order of events, and one stream of random numbers, everywhere.

use std::collections::BTreeMap;

use straggler::models::{HashedPhold, Phold};
use straggler::{Context, Interleaving, Journal, Simulation, Timer, When};

use crate::support::{
    Gossip, Sketch, assert_all_agree, assert_rollbacks_happened, executors, finish, gossip,
};

fn phold(adjust: impl FnOnce(&mut Phold)) -> HashedPhold {
    let mut model = Phold::default();
    adjust(&mut model);
    model.hashed()
}

#[test]
fn phold_is_the_same_on_any_number_of_workers() {
    assert_rollbacks_happened(&assert_all_agree(executors(&phold(|_| ())), 10.0));
}

#[test]
fn phold_without_lookahead_is_the_same_on_any_number_of_workers() {
    let model = phold(|model| (model.start_events, model.remote, model.lookahead) = (1, 1.0, 0.0));
    assert_rollbacks_happened(&assert_all_agree(executors(&model), 100.0));
}

#[test]
fn phold_with_every_event_tied_is_the_same_on_any_number_of_workers() {
    let model = phold(|model| (model.lps, model.lookahead) = (64, 1.0));
    assert_rollbacks_happened(&assert_all_agree(executors(&model), 100.0));
}

#[test]
fn the_state_digest_is_the_same_everywhere_and_sees_what_the_digest_does_not() {
    let digests = |builder: straggler::Builder<Gossip>| {
        let mut simulation = builder.build().unwrap();
        (simulation.run_until(50.0).unwrap().digest, simulation.state_digest())
    };
    let all: Vec<_> = executors(&gossip(8)).map(digests).collect();
    assert!(all.iter().all(|found| *found == all[0]));

    let leaving = |first: u64| {
        let init = move |cx: &mut Context<Gossip>| (first + cx.lp() as u64) % 2;
        digests(Simulation::builder(Gossip::new(2, init, |_, _, _| ())))
    };
    assert!(leaving(0).0 == leaving(1).0 && leaving(0).1 != leaving(1).1);
}

/// Each state is a hash of every draw that reached it, in order.
#[test]
fn random_draws_are_the_same_after_a_rollback() {
    assert_rollbacks_happened(&assert_all_agree(executors(&gossip(50)), 200.0));
}

#[test]
fn the_seed_changes_the_run() {
    let digest = |seed| finish(Simulation::builder(gossip(8)).seed(seed), 10.0).0.digest;
    assert_eq!(digest(5), digest(5));
    assert_ne!(digest(5), digest(6));
}

#[test]
fn a_placement_of_the_models_own_changes_nothing_but_the_traffic() {
    let mut model = straggler::models::pcs::Pcs::default();
    model.cell.portables = 5;
    let tiled = Simulation::builder(model.clone()).workers(16).interleave(Interleaving::timed(1));
    let counts = assert_all_agree([Simulation::builder(model).sequential(), tiled], 2000.0);
    // Two-row stripes would send a third of the moves to another worker; 8 by 8 tiles send a sixth.
    let moves = 1024.0 * 5.0 * 2000.0 / 2700.0;
    assert!((0.1..0.25).contains(&(counts[1].remote_messages as f64 / moves)), "{counts:?}");
}

/// Runs one LP that notes its events, and returns them in order.
fn order_of(model: Sketch<Vec<&'static str>, &'static str>) -> Vec<&'static str> {
    assert_all_agree(executors(&model), f64::INFINITY);
    finish(Simulation::builder(model), f64::INFINITY).1.remove(0)
}

#[test]
fn priorities_order_tied_events_but_never_put_a_child_before_its_parent() {
    let model = Sketch::new(
        1,
        |cx| {
            for (priority, name) in [(5, "late"), (0, "plain"), (-5, "early"), (9, "last")] {
                cx.schedule(When::at(1.0).priority(priority), name);
            }
            Vec::new()
        },
        |seen: &mut Journal<Vec<&str>>, &name, cx| {
            seen.push(name);
            if name == "late" {
                cx.schedule(When::after(0.0).priority(-100), "child");
            }
        },
    );
    assert_eq!(order_of(model), ["early", "plain", "late", "child", "last"]);
}

/// An event's name and priority, and the children that it sends with no delay.
#[derive(Clone, Copy)]
struct Tree(&'static str, i8, &'static [Tree]);

/// Every order in which one of 200 LPs ran these events, all due at time 1.
fn orders_of(roots: &'static [Tree]) -> BTreeMap<String, usize> {
    let send = |trees: &[Tree], cx: &mut Context<Sketch<String, Tree>>| {
        trees.iter().for_each(|tree| _ = cx.schedule(When::at(1.0).priority(tree.1), *tree));
    };
    let model = Sketch::new(
        200,
        move |cx| {
            send(roots, cx);
            String::new()
        },
        move |seen: &mut Journal<String>, tree, cx| {
            seen.push_str(tree.0);
            send(tree.2, cx);
        },
    );
    assert_all_agree(executors(&model), 2.0);
    tally(finish(Simulation::builder(model).sequential(), 2.0).1)
}

fn tally<T: Ord>(values: Vec<T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    values.into_iter().for_each(|value| *counts.entry(value).or_default() += 1);
    counts
}

#[test]
fn children_with_no_delay_run_by_priority_among_themselves() {
    const CHILDREN: &[Tree] = &[
        Tree("c", 0, &[]),
        Tree("a", -128, &[]),
        Tree("e", 127, &[]),
        Tree("b", -1, &[]),
        Tree("d", 3, &[]),
    ];
    const PARENTS: [&[Tree]; 4] = [
        &[Tree("P", 0, CHILDREN)],
        &[Tree("P", 127, CHILDREN)],
        &[Tree("P", -128, CHILDREN)],
        &[Tree("", 5, &[Tree("P", -7, CHILDREN)])],
    ];
    for roots in PARENTS {
        assert_eq!(Vec::from_iter(orders_of(roots).keys()), ["Pabcde"]);
    }
}

/// The tutorial's example.
#[test]
fn an_urgent_child_does_not_overtake_an_event_that_was_already_due() {
    let roots = &[
        Tree("A", 0, &[Tree("c", 0, &[]), Tree("u", -1, &[])]),
        Tree("B", 0, &[]),
        Tree("L", 1, &[]),
    ];
    assert_eq!(Vec::from_iter(orders_of(roots).keys()), ["ABucL", "BAucL"]);
}

#[test]
fn every_order_of_tied_siblings_is_equally_likely() {
    const LPS: usize = 60_000;
    // They are sent by `init` or by a handler, and are next to one another among its sends or not.
    for (is_first, stride) in [(true, 1), (false, 1), (false, 3)] {
        let send = move |cx: &mut Context<Gossip>| {
            for sent in 0..5 * stride {
                cx.schedule(
                    if sent % stride == 0 { 1.0 } else { f64::INFINITY },
                    1 + sent / stride,
                );
            }
        };
        let init = move |cx: &mut Context<Gossip>| {
            if is_first {
                send(cx)
            } else {
                _ = cx.schedule(0.5, 0)
            }
            0
        };
        let model = Gossip::new(LPS, init, move |order, &sibling, cx| match sibling {
            0 => send(cx),
            _ => **order = 10 * **order + sibling,
        });
        let counts = tally(finish(Simulation::builder(model).sequential(), 2.0).1);
        let expected = LPS as f64 / 120.0;
        let chi_square: f64 =
            counts.values().map(|&count| (count as f64 - expected).powi(2) / expected).sum();
        // With 119 degrees of freedom, one fair trial in ten thousand passes 185.
        assert!(counts.len() == 120 && chi_square < 185.0, "{chi_square} for {counts:?}");
    }
}

#[test]
fn tied_timers_compare_in_the_order_they_fire_and_can_be_cancelled_until_then() {
    type Fired = (Vec<(Timer, usize)>, Vec<usize>);
    let model = Sketch::<Fired, usize>::new(
        50,
        |cx| {
            cx.schedule(1.0, 9);
            Fired::default()
        },
        |state, &number, cx| {
            if number == 9 {
                let when = |number: usize| When::after(0.0).priority(-((number % 2) as i8));
                state.0.extend((0..6).map(|number| (cx.schedule(when(number), number), number)));
                return state.0.sort();
            }
            state.1.push(number);
            if state.1.len() == 2 {
                [0, 2, 5].into_iter().for_each(|place| cx.cancel(state.0[place].0));
            }
        },
    );
    assert_all_agree(executors(&model), 2.0);
    for (timers, fired) in finish(Simulation::builder(model), 2.0).1 {
        assert_eq!(fired, [0, 1, 3, 4].map(|place| timers[place].1));
    }
}

/// Only a parent and its one child share a time here. The digest is the first release's.
#[test]
fn a_model_without_ties_keeps_its_digest_whatever_its_priorities() {
    let init = |cx: &mut Context<Gossip>| {
        let delay = cx.exponential(1.0);
        cx.schedule(delay, 0);
        0
    };
    let model = Gossip::new(4, init, |_, &step, cx| {
        let delay = if step % 4 == 0 { cx.exponential(1.0) } else { 0.0 };
        let priority = [5, 0, -3, 9, -128][step as usize % 5];
        cx.send((cx.lp() + 1) % 4, When::after(delay).priority(priority), step + 1);
    });
    assert_eq!(finish(Simulation::builder(model), 100.0).0.digest, 0xa2babf7314f7794e);
}

#[test]
fn a_delay_lost_to_rounding_still_runs_after_its_cause() {
    const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
    let model = Sketch::new(
        1,
        |cx| {
            cx.schedule(1e18, NAMES[0]);
            Vec::new()
        },
        |seen: &mut Journal<Vec<&str>>, &name, cx| {
            assert_eq!(cx.now(), 1e18);
            seen.push(name);
            if let Some(next) = NAMES.get(seen.len()) {
                cx.schedule(1e-9, next);
            }
        },
    );
    assert_eq!(order_of(model), NAMES);
}

#[test]
fn ties_do_not_favour_low_lp_numbers() {
    let model = Sketch::<Vec<usize>, usize>::new(
        100,
        |cx| {
            cx.send(0, 1.0, cx.lp());
            Vec::new()
        },
        |senders, &sender, _| senders.push(sender),
    );
    let senders = finish(Simulation::builder(model), 2.0).1.remove(0);
    let low_in_first_half = senders[..50].iter().filter(|&&sender| sender < 50).count();
    assert!((15..=35).contains(&low_in_first_half), "{senders:?}");
}

#[test]
fn a_long_zero_delay_chain_across_lps_works() {
    let model = Sketch::<u32, u32>::new(
        4,
        |cx| {
            if cx.lp() == 0 {
                cx.schedule(1.0, 50_000);
            }
            0
        },
        |count, &left, cx| {
            **count += 1;
            if left > 1 {
                cx.send(left as usize / 100 % 4, 0.0, left - 1);
            }
        },
    );
    assert_eq!(assert_all_agree(executors(&model), 2.0)[0].committed_events, 50_000);
}

#[test]
fn extreme_times_work_and_an_infinite_one_never_comes() {
    const TIMES: [f64; 7] = [-0.0, 5e-324, 1e-300, 1.0, 1e300, f64::MAX, f64::INFINITY];
    let model = Sketch::<Vec<f64>, ()>::new(
        2,
        |cx| {
            TIMES.iter().rev().for_each(|&time| cx.send(1 - cx.lp(), When::at(time), ()));
            Vec::new()
        },
        |times, (), cx| times.push(cx.now()),
    );
    assert_all_agree(executors(&model), f64::INFINITY);
    assert_eq!(finish(Simulation::builder(model), f64::INFINITY).1[0], TIMES[..6]);
}

#[test]
fn enums_give_one_model_several_kinds_of_lp() {
    #[derive(Clone, Debug, PartialEq)]
    enum Node {
        Client { replies: Vec<String> },
        Server { served: u32 },
    }
    #[derive(Clone)]
    enum Message {
        Request { from: usize },
        Reply(String),
    }
    let model = Sketch::<Node, Message>::new(
        20,
        |cx| match cx.lp() {
            0 => Node::Server { served: 0 },
            from => {
                cx.send(0, 0.0, Message::Request { from });
                Node::Client { replies: Vec::new() }
            }
        },
        |node, message, cx| match (&mut **node, message) {
            (Node::Server { served }, Message::Request { from }) => {
                *served += 1;
                cx.send(*from, 0.0, Message::Reply(format!("number {served}")));
            }
            (Node::Client { replies }, Message::Reply(text)) => {
                replies.push(text.clone());
                let think = cx.exponential(1.0);
                cx.send(0, think, Message::Request { from: cx.lp() });
            }
            _ => unreachable!(),
        },
    );
    assert_rollbacks_happened(&assert_all_agree(executors(&model), 50.0));
}

#[test]
fn a_line_keeps_its_order_from_call_to_call_and_two_lines_win_ties_equally_often() {
    // LPs 1 and 2 each send LP 0 ten numbered events for every tenth tick, one a tick. Each also has itself reminded.
    let model = Sketch::<(straggler::Line, Vec<u64>), u64>::new(
        3,
        |cx| {
            (0..2000 * cx.lp().min(1)).for_each(|tick| _ = cx.schedule(tick, 0));
            Default::default()
        },
        |state, &event, cx| {
            let (when, number) =
                (When::at_tick(cx.tick() / 10 * 10 + 10), 2 * cx.tick() + cx.lp() as u64);
            if event > 0 {
                return state.part(|state| &mut state.1).push(event);
            }
            cx.send_in_order(state.edit(|state| &mut state.0), 0, when, number);
            cx.schedule_in_order(state.edit(|state| &mut state.0), when, number);
        },
    );
    for builder in executors(&model) {
        let states = finish(builder, f64::INFINITY).1;
        for sender in [1, 2] {
            let sent = Vec::from_iter((0..2000).map(|tick| 2 * tick + sender));
            assert!(states[0].1.iter().filter(|&number| number % 2 == sender % 2).eq(&sent));
            assert_eq!(states[sender as usize].1, sent);
        }
        let wins = states[0].1.chunks(20).filter(|tie| tie[0] % 2 == 1).count();
        assert!((75..=125).contains(&wins), "{wins} of 200");
    }
}
