//! Check mode: runs each event, undoes it and runs it again, to find what rollback would break.

use std::fmt::Debug;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};

use crate::comparison::{ByText, Comparison};
use crate::event::Origin;
use crate::model::{Context, Effects, Journal, unseeded};
use crate::saving::UndoLog;
use crate::shared::Store;
use crate::{FaultKind, Model};

/// Stands in for one handler call. A function pointer, so that only check mode needs `PartialEq`.
pub(crate) type Checker<M> =
    fn(&M, &mut <M as Model>::State, &<M as Model>::Event, Origin, &mut Effects<M>);

pub(crate) fn handle_twice<
    M: Model<State: PartialEq, Event: PartialEq + Debug, Output: PartialEq>,
    C: Comparison<M::State> + Comparison<M::Output>,
>(
    model: &M,
    state: &mut M::State,
    event: &M::Event,
    origin: Origin,
    effects: &mut Effects<M>,
) {
    let before = state.clone();
    let mut log = UndoLog::new();
    effects.shared.store().map(Store::begin_trial);
    model.handle(
        &mut Journal::new(state, Some(&mut log)),
        event,
        &mut Context::new(effects, origin, None, &mut unseeded()),
    );
    if effects.fault.is_some() {
        return;
    }
    let after = state.clone();
    let sends = std::mem::take(&mut effects.sends);
    let outputs = std::mem::take(&mut effects.outputs);
    let control = (std::mem::take(&mut effects.cancels), std::mem::take(&mut effects.stop));
    effects.lost_delays = 0;

    log.undo(0..log.len(), state);
    effects.shared.store().map(Store::undo_trial);
    if !same_state::<_, C>(&before, state) {
        let caveat = caveat::<_, C>(state);
        let cause = match writing_selector::<M, C>(model, before, event, origin, effects) {
            Some(place) => format!(
                ", because the selector at {place} writes to it; a selector must only pick a \
                 part. To add to a map, use `part(..).entry(key)`"
            ),
            None => caveat.into(),
        };
        let text = format!("event {event:?}: undoing it did not restore the state{cause}");
        effects.fault = None;
        return effects.fail(FaultKind::NotRepeatable(text));
    }
    model.handle(
        &mut Journal::new(state, None),
        event,
        &mut Context::new(effects, origin, None, &mut unseeded()),
    );

    let headers_match = sends.iter().map(|e| e.stamp()).eq(effects.sends.iter().map(|e| e.stamp()));
    let wrote = effects.shared.store().and_then(Store::end_trial);
    let wrote = wrote.map(|variable| format!("run again, it left another value in {variable}"));
    let other_output = outputs.iter().zip(&effects.outputs).find(|(a, b)| !C::same(*a, *b));
    let difference = if !same_state::<_, C>(&after, state) {
        &format!("run again, it left another state{}", caveat::<_, C>(state))
    } else if !headers_match || !ByText::same(&sends, &effects.sends) {
        "run again, it sent other events"
    } else if outputs.len() != effects.outputs.len() || other_output.is_some() {
        let caveat = other_output.map_or("", |pair| caveat::<_, C>(pair.0));
        &format!("run again, it emitted other output{caveat}")
    } else if (&control.0, control.1) != (&effects.cancels, effects.stop) {
        "run again, it cancelled or stopped differently"
    } else if let Some(wrote) = &wrote {
        wrote
    } else {
        return;
    };
    effects.fail(FaultKind::NotRepeatable(format!("event {event:?}: {difference}")));
}

/// Copies that are made one after the other have their padding alike far more often than the originals do.
fn same_state<S: Clone + PartialEq, C: Comparison<S>>(first: &S, second: &S) -> bool {
    #[inline(never)]
    fn copy<S: Clone>(state: &S) -> Box<S> {
        Box::write(Box::new(MaybeUninit::zeroed()), state.clone())
    }
    C::same(first, second) || C::same(&copy(first), &copy(second))
}

#[allow(clippy::eq_op)]
fn caveat<T: PartialEq, C: Comparison<T>>(value: &T) -> &'static str {
    if value == value { "" } else { C::CAVEAT }
}

/// Runs the handler once more, and returns the place of the first selector that changes the state.
fn writing_selector<M: Model<State: PartialEq>, C: Comparison<M::State>>(
    model: &M,
    mut state: M::State,
    event: &M::Event,
    origin: Origin,
    effects: &mut Effects<M>,
) -> Option<&'static Location<'static>> {
    let journal = &mut Journal::audited(&mut state, |state, select, place| {
        let mut copy = state.clone();
        select(&mut copy);
        // A state that cannot be told from its own copy says nothing of the selector.
        if !same_state::<_, C>(state, &copy) && same_state::<_, C>(state, &state.clone()) {
            resume_unwind(Box::new(place));
        }
    });
    let handle =
        || model.handle(journal, event, &mut Context::new(effects, origin, None, &mut unseeded()));
    catch_unwind(AssertUnwindSafe(handle)).err()?.downcast_ref().copied()
}
