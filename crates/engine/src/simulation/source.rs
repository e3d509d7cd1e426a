//! Reads a source, a lot at a time: checks each item, and gives it its key.

use crate::event::{Event, Key, Seeds, Stamp, scramble};
use crate::executor::Items;
use crate::{BoxError, Error, FaultKind, When};

/// A source, whatever its types. It reads for as long as it is asked to.
pub(super) type Source<'a> = Box<dyn FnMut(&mut Reading) -> Items + 'a>;

pub(super) fn erase<'a, W: Into<When>, E: Send + 'static, F: Into<BoxError>>(
    mut items: impl Iterator<Item = Result<(usize, W, E), F>> + 'a,
) -> Source<'a> {
    Box::new(move |reading| {
        reading.bookmark.lot_start = reading.bookmark.time;
        let mut events = Vec::with_capacity(reading.lot_len);
        while events.len() < reading.lot_len && reading.wants_more() {
            match items.next() {
                Some(Ok((lp, when, event))) => match reading.stamp(lp, when.into()) {
                    Ok(stamp) => events.push(Event::new(stamp, Some(event))),
                    Err(reason) => *reading.failure = Some(reason.into()),
                },
                Some(Err(reason)) => *reading.failure = Some(reason.into()),
                None => reading.bookmark.is_open = false,
            }
        }
        Items::new(events)
    })
}

/// How far a simulation has read. What it has read and not run is among its pending events.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Bookmark {
    pub items: u64,
    /// The time of the last item.
    pub time: u64,
    /// What that was before the last lot was read.
    pub lot_start: u64,
    /// Whether more may come.
    pub is_open: bool,
}

impl Bookmark {
    /// No unread item is due before this time, in a simulation that has come so far.
    pub(super) fn unread_from(self, frontier: Key) -> u64 {
        if self.is_open { self.time.max(frontier.time) } else { u64::MAX }
    }

    /// Passes the next item, which is bad.
    pub(super) fn refuse(&mut self, reason: BoxError) -> Error {
        (self.items, self.is_open) = (self.items + 1, false);
        Error::Source { item: self.items, reason }
    }
}

/// Reads for one run.
pub(super) struct Reading<'a> {
    pub bookmark: &'a mut Bookmark,
    /// What is wrong with the next item. It is reported once the run gets that far.
    pub failure: &'a mut Option<BoxError>,
    /// See [`Control::calls`](super::control::Control::calls).
    pub calls: &'a mut u64,
    pub frontier: Key,
    /// Reading stops after the first item that is not before this time.
    pub end: u64,
    pub lot_len: usize,
    pub lp_count: usize,
    pub seed: u64,
}

impl Reading<'_> {
    #[inline]
    pub fn unread_from(&self) -> u64 {
        self.bookmark.unread_from(self.frontier)
    }

    #[inline]
    pub fn wants_more(&self) -> bool {
        self.unread_from() < self.end && self.failure.is_none()
    }

    #[inline]
    fn stamp(&mut self, lp: usize, when: When) -> Result<Stamp, String> {
        let time = when.time(0.0);
        let id = Seeds::id_of_item(self.seed, time, self.bookmark.items);
        let is_in_order = |key: &Key| {
            (self.bookmark.time..f64::INFINITY.to_bits()).contains(&key.time)
                && *key >= self.frontier
        };
        match when.key(Key::ZERO, id).ok().filter(is_in_order) {
            Some(key) if lp < self.lp_count => {
                (self.bookmark.items, self.bookmark.time) = (self.bookmark.items + 1, key.time);
                *self.calls = scramble(*self.calls ^ key.time).wrapping_add(lp as u64);
                Ok(Stamp::new(key, 0, lp as u32))
            }
            _ => Err(self.objection(lp, time)),
        }
    }

    #[cold]
    fn objection(&self, lp: usize, time: f64) -> String {
        let last = f64::from_bits(self.bookmark.time);
        if lp >= self.lp_count {
            FaultKind::UnknownLp(lp).to_string()
        } else if !(0.0..f64::INFINITY).contains(&time) {
            format!("its time is {time}; a time must be finite, and zero or more")
        } else if time < last {
            format!(
                "its time, {time}, is before that of the item before it, {last}; items must be in order of time"
            )
        } else {
            format!(
                "its time, {time}, has passed: the simulation is at {}",
                self.frontier.seconds()
            )
        }
    }
}
