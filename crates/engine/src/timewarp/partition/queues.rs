//! What the loop over events needs of the sorted events, and of the heaps.

use super::lps::Lp;
use crate::event::Event;
use crate::model::Model;

/// The LPs that are to take turns, each with its events in order.
pub(super) trait Queues<E> {
    /// If not, an LP whose first event is not plain, or that has a heap, forgoes its turn.
    const ARE_HEAPS: bool;

    /// The slot of the LP whose turn it is.
    fn next_slot(&self) -> Option<usize>;
    /// Starts fetching what the next turns will need.
    fn prefetch<M: Model<Event = E>>(&self, model: &M, lps: &[Lp<M::State>]);
    /// The time of that LP's earliest event; `u64::MAX` if it has none.
    fn first_time<S>(&self, lp: &Lp<S>, slot: usize) -> u64;
    /// That event, which there must be.
    fn first<S>(&self, lp: &Lp<S>) -> &Event<E>;
    /// The same event, which is the caller's to take.
    fn pop<S>(&mut self, lp: &mut Lp<S>) -> &mut Event<E>;
    /// Needed only where events run without records.
    fn last_popped(&mut self) -> Option<&mut Event<E>> {
        None
    }
    /// What the LP has left waits for another turn, in its heap.
    fn end_turn<S>(&mut self, lp: &Lp<S>, slot: usize);
}
