//! The rounds that carry GVT. Loom watches the cells of the reports and the conclusion.

use loom::thread;
use straggler_engine::internals::{Participant, Rounds};

use crate::explore;

/// A conclusion is the number of rounds closed, and the sum of the reports in the last.
type Conclusion = (u32, u32);

fn report(participant: &mut Participant<u32, Conclusion>, value: u32, leave: bool) {
    participant.report(value, leave, |conclusion, reports| {
        *conclusion = (conclusion.0 + 1, reports.sum())
    });
}

fn wait_for<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    loop {
        match attempt() {
            Some(value) => return value,
            None => thread::yield_now(),
        }
    }
}

fn two_participants() -> [Participant<u32, Conclusion>; 2] {
    Rounds::open(2, 0, (0, 0)).try_into().ok().unwrap()
}

#[test]
fn every_round_sums_every_members_report_for_that_round() {
    explore(3, || {
        let take_part = |mut participant: Participant<u32, Conclusion>, unit: u32| {
            for round in 0..3 {
                assert_eq!(wait_for(|| participant.poll()), (round, 11 * round));
                report(&mut participant, unit * (round + 1), false);
            }
        };
        let [first, second] = two_participants();
        let other = thread::spawn(move || take_part(second, 10));
        take_part(first, 1);
        other.join().unwrap();
    });
}

#[test]
fn a_participant_that_left_holds_nothing_up_and_can_come_back() {
    explore(3, || {
        let [mut stayer, mut leaver] = two_participants();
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
        let leave = |mut participant: Participant<u32, Conclusion>| {
            wait_for(|| participant.poll());
            report(&mut participant, 1, false);
            wait_for(|| participant.demand_turn());
            report(&mut participant, 2, true);
            participant.is_member()
        };
        let [first, second] = two_participants();
        let other = thread::spawn(move || leave(second));
        assert_ne!(leave(first), other.join().unwrap());
    });
}
