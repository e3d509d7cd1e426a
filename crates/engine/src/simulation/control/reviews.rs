//! The pauses at which what the workers have observed is put to use: for a new placement, and for an assumed lookahead.

use std::sync::Arc;
use std::time::Instant;

use super::Control;
use super::assumption::Assumption;
use crate::executor::{Pauses, Rest};
use crate::model::Declarations;
use crate::shared::Space;
use crate::simulation::engine::AnyEngine;
use crate::simulation::memory::has_room_to_spare;
use crate::simulation::watch::{Callbacks, Request};
use crate::timewarp::Options;
use crate::tuning::{Controller, TUNING};
use crate::{Error, Interleaving};

pub(super) struct Reviews {
    /// How many events the workers have run since the last, and how many they are to.
    since_last: u64,
    interval: u64,
    /// Whether they are held however little they promise, as under a hostile schedule.
    are_forced: bool,
    assumption: Assumption,
    /// How many events the last run committed, and how many had been when the present one began.
    last_run_len: u64,
    committed_at_start: u64,
}

impl Reviews {
    pub fn new(interleaving: Option<Interleaving>) -> Self {
        let forced = interleaving.and_then(Interleaving::first_review);
        Self {
            since_last: 0,
            interval: forced.unwrap_or(TUNING.placement.first_review.0),
            are_forced: forced.is_some(),
            assumption: Assumption::new(forced),
            last_run_len: 0,
            committed_at_start: 0,
        }
    }

    pub fn begin_run(&mut self, committed: u64) {
        self.last_run_len = committed - std::mem::replace(&mut self.committed_at_start, committed);
    }
}

fn may_regroup(engine: &dyn AnyEngine) -> bool {
    engine.workers() > 1 && Controller::Placement.is_on()
}

impl Control {
    /// The count of LPs and pending events.
    fn size(&self, engine: &dyn AnyEngine) -> u64 {
        self.resources.lp_count as u64 + engine.population()
    }

    /// A pause undoes events, which a conservative protocol never should.
    fn has_reviews(&self, engine: &dyn AnyEngine) -> bool {
        engine.workers() > 0 && self.resources.rank_map.is_none() && self.options.protocol.is_none()
    }

    fn until_review(&self, engine: &dyn AnyEngine) -> u64 {
        let Reviews { interval, since_last, .. } = self.reviews;
        interval.max(TUNING.placement.first_review.1 * self.size(engine)).saturating_sub(since_last)
    }

    /// If a review is due, places the LPs anew where that promises to pay.
    pub(super) fn review(&mut self, engine: &mut dyn AnyEngine) -> Result<(), Error> {
        if !self.has_reviews(engine) || self.until_review(engine) > 0 {
            return Ok(());
        }
        self.reviews.interval =
            std::mem::take(&mut self.reviews.since_last).saturating_mul(TUNING.placement.backoff);
        let workers = engine.workers();
        if may_regroup(engine)
            && has_room_to_spare(engine, &self.resources)
            && engine.find_grouping()
        {
            self.position.tally.counts.regroupings += 1;
            return self.change_workers(engine, workers);
        } else if !self.reviews.are_forced && self.reviews.assumption.lookahead == 0.0 {
            self.reviews.interval = self.reviews.interval.saturating_mul(TUNING.placement.backoff);
        }
        Ok(())
    }

    /// Whether the observed lookahead may be assumed, as far as the model and the settings go. Simulated clocks
    /// could not charge for that.
    fn may_assume(&self) -> bool {
        let Options { declarations, shared, interleaving, .. } = &self.options;
        Controller::Assumption.is_on()
            && declarations.is_none()
            && matches!(shared, Space::Empty)
            && interleaving.is_none_or(Interleaving::is_hostile)
    }

    /// How many events must yet commit before a restore point is taken.
    fn until_restore_point(&self, engine: &dyn AnyEngine) -> u64 {
        let Reviews { assumption, last_run_len, committed_at_start, .. } = &self.reviews;
        let run_len = (self.committed() - committed_at_start).max(*last_run_len);
        let wait = assumption.wait(self.committed(), run_len, self.size(engine));
        let is_worth_copying = self.resources.sizes.state <= TUNING.assumption.max_copied_state
            || self.position.tally.counts.snapshots > 0;
        let is_possible = || self.may_assume() && has_room_to_spare(engine, &self.resources);
        if wait < u64::MAX && is_worth_copying && is_possible() { wait } else { u64::MAX }
    }

    /// Runs on, for as long as nothing needs a pause, with the observed lookahead assumed if that pays.
    pub(super) fn run_on(
        &mut self,
        engine: &mut dyn AnyEngine,
        end: u64,
        callbacks: &mut Callbacks,
    ) -> Result<(Rest, Option<Request>), Error> {
        let mut plan = self.plan(end);
        if !self.has_reviews(engine) {
            let (rest, request, _) = self.run_to_rest(engine, plan, callbacks)?;
            return Ok((rest, request));
        }
        let (size, started) = (self.size(engine), Instant::now());
        let wait = self.until_restore_point(engine);
        let is_assuming = wait == 0 && engine.take_restore_point();
        if is_assuming {
            let assumption = &mut self.reviews.assumption;
            assumption.copying = started.elapsed();
            // Each pause takes a new copy, so a review waits for the next.
            plan.pauses.always = assumption.life(size);
            self.options.declarations = Some(Arc::new(Declarations::assumed(assumption.lookahead)));
        } else {
            plan.pauses = self.pauses(engine, if wait == 0 { u64::MAX } else { wait });
        }

        let (before, started) = (self.position.tally, Instant::now());
        let ran = self.run_to_rest(engine, plan, callbacks);
        self.options.declarations.take_if(|declared| declared.is_assumed);
        let (rest, request, tally) = ran.inspect_err(|_| engine.drop_restore_point())?;
        self.reviews.since_last += tally.counts.executed_events;
        if let Rest::Unforeseen(key) = rest {
            let workers = engine.workers();
            self.position.tally = before;
            self.position.tally.add(&tally.undone());
            self.position.tally.add(&engine.restore(plan, key, &self.resources)?);
            self.reviews.assumption.note_failure(self.committed());
            self.move_if_room(engine, workers)?;
        } else {
            engine.drop_restore_point();
            let (committed, observed) =
                (self.committed(), engine.steady_lookahead(self.reviews.are_forced));
            let assumption = &mut self.reviews.assumption;
            assumption.lookahead = observed.unwrap_or(assumption.lookahead);
            if assumption.note_run(&tally.counts, started.elapsed(), size) && is_assuming {
                assumption.note_failure(committed);
            }
        }
        Ok((rest, request))
    }

    fn pauses(&self, engine: &dyn AnyEngine, until_restore_point: u64) -> Pauses {
        let review_if = |is_wanted| if is_wanted { self.until_review(engine) } else { u64::MAX };
        let to_assume = review_if(self.may_assume() && until_restore_point == u64::MAX);
        let is_first = self.committed() == 0 && to_assume < u64::MAX;
        let early =
            TUNING.assumption.first_look.max(TUNING.placement.first_review.1 * self.size(engine));
        Pauses {
            always: until_restore_point.min(review_if(self.reviews.are_forced)),
            to_regroup: review_if(may_regroup(engine)),
            to_assume: if is_first { to_assume.min(early) } else { to_assume },
        }
    }
}
