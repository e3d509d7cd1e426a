//! One call of a handler, with its writes saved as its LP and its batch need.

use super::lps::Lp;
use super::notes::Notes;
use super::position::Position;
use super::timers::Timers;
use super::trails::{Moment, Trails};
use crate::executor::Tally;
use crate::model::{
    Context, Effects, Event, Journal, Model, Overtaken, Stamp, UndoLog, may_be_dear_to_copy,
    unseeded,
};
use crate::timewarp::steering::Saving;

/// What stays the same for all the calls of a batch.
pub(super) struct Calls<'a, M: Model> {
    pub model: &'a M,
    pub tally: &'a mut Tally,
    pub trails: &'a mut Trails<M::State>,
    pub saving: &'a mut Saving,
    pub overtaken: Option<Overtaken<'a>>,
    /// See [`Batch::until`](super::run::Batch::until).
    pub until: u64,
    /// Whether the executions may be undone.
    pub saves: bool,
    /// The moment, if they must be shown to `trails`.
    pub sparing: Option<Moment>,
}

impl<M: Model> Calls<'_, M> {
    /// Calls the handler for the event that has just become the latest of the LP in `slot`. With `IS_PLAIN`, its writes
    /// are logged whatever `saves` and `sparing` say.
    #[inline(always)]
    pub fn call<const IS_PLAIN: bool>(
        &mut self,
        (lp, slot): (&mut Lp<M::State>, usize),
        (stamp, payload): (Stamp, &M::Event),
        undo: &mut UndoLog<M::State>,
        effects: &mut Effects<M>,
    ) {
        let Self { model, tally, trails, saving, overtaken, until, saves, sparing } = self;
        let (origin, mut rng) = (lp.origin_of(stamp), unseeded());
        tally.digest = tally.digest.wrapping_add(origin.key.fingerprint(lp.number));
        let (may_coast, mut is_in_stretch) =
            (const { may_be_dear_to_copy::<M::State>() && !IS_PLAIN }, false);
        if may_coast && let Some(now) = &*sparing {
            is_in_stretch =
                trails.cover_execution(slot, lp, saves.then_some(now), saving, &mut tally.counts);
            effects.shared.record(is_in_stretch.then_some(origin.position));
        }
        let (is_logged, mut was_written_whole) = (IS_PLAIN || *saves & !is_in_stretch, false);
        let mut journal = Journal::new(&mut lp.state, is_logged.then_some(undo));
        if may_coast && *saves {
            journal = journal.watched(&mut was_written_whole);
        }
        model.handle(
            &mut journal,
            payload,
            &mut Context::new(effects, origin, *overtaken, &mut rng).in_run(*until),
        );
        if may_coast && sparing.is_some() & was_written_whole {
            trails.note_plain_write(slot, is_logged.then_some(&lp.state), saving);
        }
    }
}

/// Takes note of the newest execution's output and cancellations. Returns a time beyond which its LP's run cannot go on.
#[inline(never)]
pub(super) fn keep_routine_effects<M: Model>(
    effects: &mut Effects<M>,
    timers: &mut Timers,
    outputs: &mut Notes<M::Output>,
    (event, position): (&Event<M::Event>, Position),
    earlier_sends: usize,
) -> u64 {
    effects.notable = false;
    if !effects.outputs.is_empty() {
        for output in effects.outputs.drain(..) {
            outputs.push(position, event.key(), output);
        }
    }
    let limit = if std::mem::take(&mut effects.own.ends_run) { 0 } else { u64::MAX };
    let limit = effects.cancels.iter().fold(limit, |limit, timer| limit.min(timer.time));
    timers.rearmed.extend(effects.rearmed(event.address, earlier_sends));
    timers.ask(&mut effects.cancels, event.stamp(), position);
    limit
}
