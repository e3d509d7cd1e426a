//! Declared lookahead under Time Warp. A certain event cannot be undone, so one that runs too soon spoils the states.

use straggler_engine::internals::Setup;

use crate::harness::{PAIR, Pair, check, deliver_late, run, run_after};
use crate::relay::{Chain, Relay, STRAGGLER};

const DECLARED: Setup = Setup { uses_lookahead: true, ..PAIR };

/// LP 0's message is due just before LP 1's own event, which is a lookahead after the first event of all.
const NARROW_MISS: Relay = Relay {
    chains: &[
        Chain { at: 0, time: 1.0, then: &[(1, 11.0), (0, 21.0)] },
        Chain { at: 1, time: 11.5, then: &[] },
        Chain { at: 0, time: 21.5, then: &[] },
    ],
    ..STRAGGLER
};

#[test]
fn no_event_is_certain_while_an_earlier_one_may_yet_be_sent() {
    let declared = |model| run(model, DECLARED, |_, _| ());
    assert!(check(1, NARROW_MISS, declared, |counts| counts.certain_events) > 0);
}

/// The receiver's own event is then the earliest that any worker holds.
#[test]
fn no_event_is_certain_while_an_earlier_one_is_in_transit() {
    let late = |model| {
        let opening = |pair: &mut Pair| pair[0].delay_mail();
        run_after(model, DECLARED, opening, |_, first| deliver_late(first, false))
    };
    assert!(check(1, NARROW_MISS, late, |counts| counts.rolled_back_events) > 0);
}
