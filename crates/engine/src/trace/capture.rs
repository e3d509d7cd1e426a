//! What an executor notes of one execution.
//!
//! An event does not carry its sender, as every run would pay for that. So an execution lists the keys of its sends instead.

use std::fmt::Debug;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Activity, Filter};
use crate::event::{Event, Key, Stamp};

/// An execution that is in the trace, or has sent or cancelled what would be.
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Execution {
    pub(super) key: [u64; 3],
    pub(super) lp: u32,
    /// Present if it is in the trace itself.
    pub(super) payload: Option<String>,
    pub(super) activities: Vec<Activity>,
    pub(super) sent: Vec<[u64; 3]>,
    pub(super) cancelled: Vec<[u64; 3]>,
}

/// A function pointer, so that only a trace needs `Debug`.
pub(crate) type Capture<E> =
    fn(&Filter, &Event<E>, &[Event<E>], &[Key], &dyn Fn(u32) -> u32) -> Option<Execution>;

/// `lp_at` turns an address into an LP. An event with no payload stands for an `init`.
pub(crate) fn capture<E: Debug>(
    filter: &Filter,
    event: &Event<E>,
    sends: &[Event<E>],
    cancels: &[Key],
    lp_at: &dyn Fn(u32) -> u32,
) -> Option<Execution> {
    let payload = event.payload.as_ref().map(|payload| payload as &dyn Debug);
    Execution::new(
        filter,
        (event.stamp(), payload),
        &mut sends.iter().map(Event::stamp),
        cancels,
        lp_at,
    )
}

impl Execution {
    fn new(
        filter: &Filter,
        (event, payload): (Stamp, Option<&dyn Debug>),
        sends: &mut dyn Iterator<Item = Stamp>,
        cancels: &[Key],
        lp_at: &dyn Fn(u32) -> u32,
    ) -> Option<Self> {
        let is_shown = |event: &Stamp| filter.admits(lp_at(event.address), event.key().time);
        // It may be a value that only speculation can reach.
        let print = |payload| {
            catch_unwind(AssertUnwindSafe(|| format!("{payload:?}")))
                .unwrap_or_else(|_| "(its Debug panicked)".into())
        };
        let payload = payload.filter(|_| is_shown(&event)).map(print);
        let sent = Vec::from_iter(sends.filter(is_shown).map(|sent| sent.key().to_words()));
        let (key, lp) = (event.key().to_words(), lp_at(event.address));
        let cancels = cancels.iter().filter(|timer| filter.admits(lp, timer.time));
        let cancelled = Vec::from_iter(cancels.map(|timer| timer.to_words()));
        let matters = payload.is_some() || !sent.is_empty() || !cancelled.is_empty();
        matters.then_some(Self { key, lp, payload, activities: Vec::new(), sent, cancelled })
    }

    /// Adds what the event has left its LP's processes doing, if it is in the trace.
    pub fn with_activities(self, activities: &dyn Fn() -> Vec<Activity>) -> Self {
        let found =
            self.payload.as_ref().and_then(|_| catch_unwind(AssertUnwindSafe(activities)).ok());
        Self { activities: found.unwrap_or_default(), ..self }
    }
}
