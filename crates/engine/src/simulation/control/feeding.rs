//! Decides when a source is read. Workers under Time Warp get its items as they run. The sequential executor, a conservative protocol
//! and a cluster run up to the last item that has been read, and then rest while more are.

use super::{Control, End};
use crate::Error;
use crate::event::Key;
use crate::executor::Plan;
use crate::simulation::engine::AnyEngine;
use crate::simulation::source::Reading;
use crate::simulation::watch::Callbacks;

/// How many items are read at a time: enough that waking the caller's thread does not show, and few enough to stay cached.
/// Far fewer if they may own heap data.
const LOT_LEN: (usize, usize) = (8192, 1024);
const MAX_LOT_BYTES: u64 = 1 << 20;

/// A `Reading` that borrows only the fields that it needs.
macro_rules! reading {
    ($control:ident, $end:expr, $lot_len:expr) => {
        crate::simulation::source::Reading {
            lot_len: $lot_len,
            end: $end,
            frontier: $control.position.frontier,
            lp_count: $control.resources.lp_count,
            seed: $control.position.seed,
            bookmark: &mut $control.position.bookmark,
            failure: &mut $control.failed_read,
            calls: &mut $control.calls,
        }
    };
}
pub(super) use reading;

impl Control {
    pub(super) fn lot_len(&self) -> usize {
        let sizes = self.resources.sizes;
        let usual = if sizes.payload_owns_heap { LOT_LEN.1 } else { LOT_LEN.0 };
        // Ranks must read alike, and their schedules and memory limits may differ.
        if self.resources.rank_map.is_some() {
            return usual.min((MAX_LOT_BYTES / sizes.event).max(1) as usize);
        }
        let bytes = MAX_LOT_BYTES.min(self.resources.memory_limit / 64);
        let forced = self.options.interleaving.and_then(|it| it.lot_len());
        forced.unwrap_or(usual.min((bytes / sizes.event).max(1) as usize))
    }

    fn unread_from(&self) -> u64 {
        self.position.bookmark.unread_from(self.position.frontier)
    }

    /// Results would otherwise depend on how far the source had been read ahead.
    pub(super) fn ensure_source_is_given(&self, callbacks: &Callbacks) -> Result<(), Error> {
        let reason = "the last run's source has not ended, so this run needs the rest of it; \
                      to drop that, give it an empty one, such as `source.take(0)`";
        let is_missing = self.position.bookmark.is_open && callbacks.source.is_none();
        if is_missing { Err(Error::invalid("source", reason)) } else { Ok(()) }
    }

    /// Fails if a run to `end` has got as far as a bad item lets it.
    pub(super) fn ensure_source_is_sound(&mut self, end: u64) -> Result<(), Error> {
        let until = self.unread_from();
        let is_reached = until <= self.position.frontier.time && until < end;
        let failure = self.failed_read.take_if(|_| is_reached);
        failure.map_or(Ok(()), |reason| Err(self.position.bookmark.refuse(reason)))
    }

    /// Reads until some events can run, and says in the plan how far they can.
    pub(super) fn read_at_rest(
        &mut self,
        engine: &mut dyn AnyEngine,
        plan: &mut Plan,
        callbacks: &mut Callbacks,
    ) -> Result<(), Error> {
        let Some(source) = &mut callbacks.source else { return Ok(()) };
        let reading: &mut Reading = &mut reading!(self, plan.end, self.lot_len());
        while reading.wants_more() && reading.unread_from() <= plan.from.time {
            engine.inject_all(source(reading));
        }
        // Or a run that often comes to rest would read further ahead each time.
        let is_in_last_lot = reading.bookmark.lot_start <= plan.from.time;
        let is_streamed = engine.workers() > 0
            && reading.wants_more()
            && is_in_last_lot
            && self.resources.rank_map.is_none()
            && self.options.protocol.is_none();
        match is_streamed {
            true => plan.unread_from = self.unread_from(),
            false => plan.end = plan.end.min(self.unread_from()),
        }
        // A read that fails on one rank alone is the cause of their differing.
        self.ensure_ranks_are_in_step(Some(End::Before(f64::from_bits(plan.end)))).map_err(
            |error| {
                self.failed_read
                    .take()
                    .map_or(error, |reason| self.position.bookmark.refuse(reason))
            },
        )
    }

    /// The key of the next event, which may be an item that has yet to be read.
    pub(super) fn next_key(
        &mut self,
        engine: &mut dyn AnyEngine,
        callbacks: &mut Callbacks,
    ) -> Result<Option<Key>, Error> {
        loop {
            let next = engine.next_key();
            let end = next.map_or(f64::INFINITY.to_bits(), |key| key.time + 1);
            let until = self.unread_from();
            let Some(source) = callbacks.source.as_mut().filter(|_| until < end) else {
                return Ok(next);
            };
            if self.failed_read.is_some() {
                self.position.frontier = self.position.frontier.max(Key::first_at(until));
                self.ensure_source_is_sound(end)?;
            }
            engine.inject_all(source(&mut reading!(self, end, 1)));
        }
    }
}
