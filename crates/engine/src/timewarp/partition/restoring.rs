//! A partition's part in a restore point.

use super::Partition;
use crate::containment::contain;
use crate::event::{Event, Key};
use crate::model::Model;

/// The number and state of each LP that a partition had at rest.
pub(crate) type Share<S> = Vec<(u32, S)>;

impl<M: Model> Partition<M> {
    /// Copies the states and marks the pending events. `None` if copying a state panics.
    #[inline(never)]
    pub fn mark_restore_point(&mut self) -> Option<Share<M::State>> {
        let states = contain(|| self.lps.iter().map(|lp| (lp.number, lp.state.clone())).collect());
        let mut events = 0;
        self.purge();
        self.pending.calendar.visit_mut(&mut |event| {
            event.mark();
            events += 1;
        });
        self.history.originals.start(events);
        states.ok()
    }

    /// Hands over the marked events that it has, whatever has become of them. It must be at rest, and is of no more use.
    #[inline(never)]
    pub fn give_up_originals(&mut self) -> Vec<Event<M::Event>> {
        let Self { history, pending, side_effects, tally, .. } = self;
        // What was certain may have run beyond GVT.
        history.collect(Key::NEVER, false);
        side_effects.commit(Key::NEVER, &mut tally.counts, |it| history.originals.dispose_of(it));
        pending.calendar.drain(&mut |mut event| history.originals.dispose_of(&mut event));
        history.originals.stop()
    }
}
