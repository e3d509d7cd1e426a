//! One order of events, and one stream of random numbers, everywhere.

use straggler::models::Phold;
use straggler::{Interleaving, Journal, Simulation, When};

use crate::support::{
    Sketch, assert_all_agree, assert_rollbacks_happened, executors, finish, gossip,
};

fn phold(adjust: impl FnOnce(&mut Phold)) -> Phold {
    let mut model = Phold::default();
    adjust(&mut model);
    model
}

#[test]
fn phold_is_the_same_on_any_number_of_workers() {
    assert_rollbacks_happened(&assert_all_agree(executors(&Phold::default()), 10.0));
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
