//! The rounds that carry GVT. Loom watches the cells of the reports and the verdict.

use loom::thread;
use straggler::internals::{Rounds, Seat};

use crate::explore;

/// A verdict is the number of rounds closed, and the sum of the reports in the last.
type Verdict = (u32, u32);

fn report(seat: &mut Seat<u32, Verdict>, value: u32, leave: bool) {
    seat.report(value, leave, |verdict, reports| *verdict = (verdict.0 + 1, reports.sum()));
}

fn wait_for<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    loop {
        match attempt() {
            Some(value) => return value,
            None => thread::yield_now(),
        }
    }
}

fn two_seats() -> [Seat<u32, Verdict>; 2] {
    Rounds::open(2, 0, (0, 0)).try_into().ok().unwrap()
}

#[test]
fn every_round_sums_every_members_report_for_that_round() {
    explore(3, || {
        let take_part = |mut seat: Seat<u32, Verdict>, unit: u32| {
            for round in 0..3 {
                assert_eq!(wait_for(|| seat.poll()), (round, 11 * round));
                report(&mut seat, unit * (round + 1), false);
            }
        };
        let [first, second] = two_seats();
        let other = thread::spawn(move || take_part(second, 10));
        take_part(first, 1);
        other.join().unwrap();
    });
}

#[test]
fn a_seat_that_left_holds_nothing_up_and_can_come_back() {
    explore(3, || {
        let [mut stayer, mut leaver] = two_seats();
        let other = thread::spawn(move || {
            wait_for(|| leaver.poll());
            report(&mut leaver, 10, true);
            assert!(!leaver.is_member());
            wait_for(|| leaver.demand_turn());
            report(&mut leaver, 20, true);
        });
        for round in 0..3 {
            let (closed, sum) = wait_for(|| stayer.poll());
            assert!(closed == round && (round == 0 || sum == 11 || sum == 21));
            report(&mut stayer, 1, false);
        }
        other.join().unwrap();
        stayer.poll().unwrap();
        report(&mut stayer, 1, false);
        assert_eq!(stayer.poll(), Some((4, 21)));
    });
}

#[test]
fn a_member_can_report_again_and_the_last_one_cannot_leave() {
    explore(3, || {
        let leave = |mut seat: Seat<u32, Verdict>| {
            wait_for(|| seat.poll());
            report(&mut seat, 1, false);
            wait_for(|| seat.demand_turn());
            report(&mut seat, 2, true);
            seat.is_member()
        };
        let [first, second] = two_seats();
        let other = thread::spawn(move || leave(second));
        assert_ne!(leave(first), other.join().unwrap());
    });
}
