//! Check mode finds what rollback would break.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::{Builder, Context, Journal, Shared, Simulation};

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

/// Its state, events and output each hold a NaN.
type Murky = Sketch<(f64, u64), (f64, u64), (f64, u64)>;

#[test]
fn a_nan_hides_no_difference_and_makes_none() {
    const MEAN: Shared<(f64, u64)> = Shared::new("mean");
    type Leak = fn((f64, u64), &mut Journal<(f64, u64)>, &mut Context<Murky>);
    let leaks: [(Leak, &str); 4] = [
        (|value, state, _| **state = value, "another state"),
        (|value, _, cx| _ = cx.schedule(9.0, value), "other events"),
        (|value, _, cx| cx.emit(value), "other output"),
        (|value, _, cx| cx.set(MEAN, value), "another value in `mean`"),
    ];
    for ((leak, complaint), stride) in leaks.into_iter().flat_map(|it| [(it, 0), (it, 1)]) {
        let calls = AtomicU64::new(0);
        let model = Murky::new(
            1,
            |cx| (cx.schedule(1.0, (f64::NAN, 0)), (f64::NAN, 0)).1,
            move |state, _, cx| leak((f64::NAN, 7 + calls.fetch_add(stride, Relaxed)), state, cx),
        );
        let model = model.sharing(|variables| _ = variables.single(MEAN, (f64::NAN, 0)));
        for check in [Builder::check, Builder::check_by_debug] {
            let found = check(Simulation::builder(model.clone())).build().unwrap().run_until(5.0);
            let found = found.err().map(|error| error.to_string().contains(complaint));
            assert_eq!(found, (stride > 0).then_some(true), "{complaint}");
        }
    }
}

#[test]
fn a_nan_in_heap_data_is_checked_by_what_it_prints_or_else_refused() {
    for stride in [0, 1] {
        let calls = AtomicU64::new(0);
        let model = Sketch::<Vec<f64>, ()>::new(
            1,
            |cx| (cx.schedule(1.0, ()), vec![f64::NAN]).1,
            move |state, (), _| state.push(calls.fetch_add(stride, Relaxed) as f64),
        );
        let run = |builder: Builder<_>| builder.build().unwrap().run();
        let refusal = run(Simulation::builder(model.clone()).check()).unwrap_err().to_string();
        assert!(refusal.contains("holds a NaN") && refusal.contains("check_by_debug"), "{refusal}");
        assert_eq!(run(Simulation::builder(model).check_by_debug()).is_ok(), stride == 0);
    }
}
