//! A handle on an event that can be cancelled.

use crate::event::Key;

/// An event that an LP has scheduled for itself. Keep it in the state to
/// [`cancel`](super::Context::cancel) the event later, or ignore it. Timers compare in the order
/// they fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(into = "Stored", try_from = "Stored")
)]
pub struct Timer {
    pub(super) key: Key,
    pub(super) lp: u32,
}

impl Timer {
    /// When the event is due.
    pub fn time(&self) -> f64 {
        self.key.seconds()
    }
}

#[cfg(feature = "process")]
impl Timer {
    #[inline]
    pub(crate) fn to_words(self) -> [u64; 3] {
        self.key.to_words()
    }

    #[inline]
    pub(crate) fn from_words(words: [u64; 3], lp: u32) -> Self {
        Self { key: Key::from_words(words), lp }
    }

    /// The event that `cx` is for.
    #[inline]
    pub(crate) fn of_present<M: super::Model>(cx: &super::Context<M>) -> Self {
        Self { key: cx.origin.key, lp: cx.origin.lp }
    }

    #[inline]
    pub(crate) fn is_same_event(self, other: Self) -> bool {
        self.key.id == other.key.id && self.key.time == other.key.time
    }
}

/// A timer as users' files hold it.
#[cfg(feature = "serde")]
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(rename = "Timer")]
struct Stored {
    time: u64,
    #[serde(rename = "rank")]
    tie_break: u64,
    id: u64,
    lp: u32,
}

#[cfg(feature = "serde")]
impl From<Timer> for Stored {
    fn from(Timer { key, lp }: Timer) -> Self {
        Self { time: key.time, tie_break: key.stored_tie_break(), id: key.id, lp }
    }
}

#[cfg(feature = "serde")]
impl TryFrom<Stored> for Timer {
    type Error = &'static str;

    fn try_from(Stored { time, tie_break, id, lp }: Stored) -> Result<Self, Self::Error> {
        let key = Key::from_stored(time, tie_break, id).ok_or("a timer's rank is out of range")?;
        Ok(Self { key: if time == Key::NEVER.time { Key::NEVER } else { key }, lp })
    }
}
