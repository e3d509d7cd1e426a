//! GVT must not pass a reader while a write, a retraction or a subscription that concerns it is in transit.

use crate::harness::{
    PAIR, Pair, check, deliver_late, deliver_old_straggler, run, run_after, step_until,
};
use crate::relay::{Chain, Quirk, Relay};

const ONE_EACH: &[Chain] =
    &[Chain { at: 0, time: 1.1, then: &[] }, Chain { at: 1, time: 1.0, then: &[] }];

#[test]
fn a_guess_is_put_right_by_the_home() {
    let quirks = &[(1.0, Quirk::Writes), (1.1, Quirk::Reads)];
    let model = Relay { lps: 2, chains: ONE_EACH, quirks };
    assert_eq!(
        check(1, model, |model| run(model, PAIR, |_, _| ()), |counts| counts.late_writes),
        1
    );
}

#[test]
fn a_guess_holds_gvt_back_while_its_subscription_is_in_transit() {
    let quirks = &[(1.0, Quirk::Writes), (1.1, Quirk::Reads)];
    let opening = |pair: &mut Pair| {
        pair[0].delay_mail();
        step_until(pair, |pair| pair.iter().all(|it| it.counts().executed_events == 1));
    };
    let late = move |model| run_after(model, PAIR, opening, |_, first| deliver_late(first, false));
    let model = Relay { lps: 2, chains: ONE_EACH, quirks };
    assert_eq!(check(1, model, late, |counts| counts.late_writes), 1);
}

#[test]
fn a_retraction_in_transit_holds_gvt_back() {
    let chains = &[
        Chain { at: 2, time: 1.0, then: &[(0, 1.1)] },
        Chain { at: 0, time: 1.2, then: &[] },
        Chain { at: 3, time: 1.3, then: &[] },
    ];
    let model = Relay { lps: 4, chains, quirks: &[(1.2, Quirk::Writes), (1.3, Quirk::Reads)] };
    let late = |model| {
        run_after(model, PAIR, deliver_old_straggler, |_, first| deliver_late(first, false))
    };
    assert_eq!(check(1, model, late, |counts| counts.retracted_writes), 1);
}
