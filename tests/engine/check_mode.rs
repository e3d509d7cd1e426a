//! Check mode finds what rollback would break.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::{Context, Journal, Simulation};

use crate::support::{Sketch, assert_all_agree, gossip};

type Suspect = Sketch<[u64; 2], &'static str, u64>;

/// What check mode says of a model in which LP 1 misuses a hidden counter at time 3.
fn complaint(misuse: fn(&Arc<AtomicU64>, &mut Journal<[u64; 2]>, &mut Context<Suspect>)) -> String {
    let hidden = Arc::default();
    let model = Suspect::new(
        2,
        |cx| {
            cx.schedule(1.0, "tick");
            [0; 2]
        },
        move |state, _, cx| {
            cx.schedule(1.0, "tick");
            if (cx.lp(), cx.now()) == (1, 3.0) {
                misuse(&hidden, state, cx);
            }
        },
    );
    let message =
        Simulation::builder(model).check().build().unwrap().run_until(5.0).unwrap_err().to_string();
    let prefix =
        "LP 1 at time 3: the model keeps hidden state or is not deterministic: event \"tick\": ";
    message.strip_prefix(prefix).expect(&message).to_owned()
}

#[test]
fn hidden_state_is_found_wherever_it_leaks() {
    assert_eq!(
        complaint(|hidden, state, _| state[0] = hidden.fetch_add(1, Relaxed)),
        "run again, it left another state"
    );
    assert_eq!(
        complaint(|hidden, _, cx| cx.send(0, hidden.fetch_add(1, Relaxed) as f64, "x")),
        "run again, it sent other events"
    );
    assert_eq!(
        complaint(|hidden, _, cx| cx.emit(hidden.fetch_add(1, Relaxed))),
        "run again, it emitted other output"
    );
}

#[test]
fn a_selector_that_picks_another_part_on_undo_is_found() {
    let misuse =
        |hidden: &Arc<AtomicU64>, state: &mut Journal<[u64; 2]>, _: &mut Context<Suspect>| {
            let hidden = Arc::clone(hidden);
            *state.edit(move |state| &mut state[hidden.fetch_add(1, Relaxed) as usize % 2]) += 1;
        };
    assert_eq!(complaint(misuse), "undoing it did not restore the state");
}

#[test]
fn a_selector_that_writes_is_named_with_its_line() {
    fn mark_and_pick(state: &mut [u64; 2]) -> &mut u64 {
        state[1] = 1;
        &mut state[0]
    }
    let found = [
        (complaint(|_, state, _| *state.edit(mark_and_pick) += 1), line!()),
        (complaint(|_, state, _| _ = state.part(mark_and_pick)), line!()),
    ];
    for (complaint, line) in found {
        let place = format!("because the selector at {}:{line}:", file!());
        assert!(complaint.contains(&place) && complaint.contains("entry"), "{complaint}");
    }
}

#[test]
fn a_sound_model_passes_with_the_usual_result() {
    assert_all_agree(
        [Simulation::builder(gossip(8)).sequential(), Simulation::builder(gossip(8)).check()],
        50.0,
    );
}
