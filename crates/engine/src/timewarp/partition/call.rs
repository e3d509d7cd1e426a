//! One call of a handler, with its writes saved as its LP and its batch need.

use super::lps::Lp;
use super::state_queues::{Moment, StateQueues};
use crate::event::Stamp;
use crate::executor::Tally;
use crate::model::{Context, Effects, Journal, Model, Overtaken, unseeded};
use crate::saving::{UndoLog, may_be_expensive_to_copy};
use crate::timewarp::steering::Saving;

/// What stays the same for all the calls of a batch.
pub(super) struct Calls<'a, M: Model> {
    pub model: &'a M,
    pub tally: &'a mut Tally,
    pub state_queues: &'a mut StateQueues<M::State>,
    pub saving: &'a mut Saving,
    pub overtaken: Option<Overtaken<'a>>,
    /// See [`Batch::until`](super::run::Batch::until).
    pub until: u64,
    /// Whether the executions may be undone.
    pub saves: bool,
    /// Present if they may take snapshots, or run under one.
    pub snapshot_moment: Option<Moment>,
}

impl<M: Model> Calls<'_, M> {
    /// Calls the handler for the event that has just become the latest of the LP in `slot`. With `IS_PLAIN`, its writes
    /// are logged whatever `saves` and `snapshot_moment` say.
    #[inline(always)]
    pub fn call<const IS_PLAIN: bool>(
        &mut self,
        (lp, slot): (&mut Lp<M::State>, usize),
        (stamp, payload): (Stamp, &M::Event),
        undo: &mut UndoLog<M::State>,
        effects: &mut Effects<M>,
    ) {
        let Self { model, tally, state_queues, saving, overtaken, until, saves, snapshot_moment } =
            self;
        let (origin, mut rng) = (lp.origin_of(stamp), unseeded());
        tally.digest = tally.digest.wrapping_add(origin.key.fingerprint(lp.number));
        let (may_coast, mut is_in_interval) =
            (const { may_be_expensive_to_copy::<M::State>() && !IS_PLAIN }, false);
        if may_coast && let Some(now) = &*snapshot_moment {
            is_in_interval = state_queues.cover_execution(
                slot,
                lp,
                saves.then_some(now),
                saving,
                &mut tally.counts,
            );
            effects.shared.record(is_in_interval.then_some(origin.position));
        }
        let (is_logged, mut was_written_whole) = (IS_PLAIN || *saves & !is_in_interval, false);
        let mut journal = Journal::new(&mut lp.state, is_logged.then_some(undo));
        if may_coast && *saves {
            journal = journal.watched(&mut was_written_whole);
        }
        model.handle(
            &mut journal,
            payload,
            &mut Context::new(effects, origin, *overtaken, &mut rng).in_run(*until),
        );
        if may_coast && snapshot_moment.is_some() & was_written_whole {
            state_queues.note_plain_write(slot, is_logged.then_some(&lp.state), saving);
        }
    }
}
