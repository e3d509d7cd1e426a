//! When an event happens.

use crate::FaultKind;
use crate::event::Key;

/// When an event happens. A plain `f64` or a whole number converts to a delay, so this type is needed only for
/// absolute times, priorities and keeping ties in order.
///
/// An infinite time means never: the event is dropped.
///
/// ```
/// # use straggler_engine as straggler;
/// use straggler::When;
///
/// let noon = When::at(12.0 * 3600.0);
/// let before_other_events_then = When::after(5.0).priority(-1);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct When {
    value: f64,
    is_delay: bool,
    priority: i8,
    pub(crate) is_in_order: bool,
}

impl When {
    /// This long after the current event. Zero is allowed.
    #[inline]
    pub fn after(delay: f64) -> Self {
        Self { value: delay, is_delay: true, priority: 0, is_in_order: false }
    }

    /// At this time, which must not be in the past.
    #[inline]
    pub fn at(time: f64) -> Self {
        Self { value: time, is_delay: false, priority: 0, is_in_order: false }
    }

    /// As [`at`](Self::at), for a model that counts [whole ticks](index.html#exact-time).
    #[inline]
    pub fn at_tick(tick: u64) -> Self {
        Self::at(tick as f64)
    }

    /// Among events at one time, lower priorities run first; the default is 0. An event sent for the
    /// present time cannot overtake its sender, nor the events that tie with its sender; see
    /// [the order of events](index.html#the-order-of-events).
    #[inline]
    pub fn priority(self, priority: i8) -> Self {
        Self { priority, ..self }
    }

    /// Events that ask for this run in the order that they were sent, if they tie in time and priority
    /// and come from one call of a handler, or from [`inject`](crate::Simulation::inject). Their place
    /// among other ties is still random. To keep order from one call to the next, use a [`Line`](crate::Line).
    #[inline]
    pub fn in_order(self) -> Self {
        Self { is_in_order: true, ..self }
    }

    #[inline]
    pub(crate) fn is_valid(self, now: f64) -> bool {
        self.value >= if self.is_delay { 0.0 } else { now }
    }

    /// The time that it stands for, if it is valid.
    #[inline]
    pub(crate) fn time(self, now: f64) -> f64 {
        // Adding zero makes negative zero positive.
        self.value + if self.is_delay { now } else { 0.0 }
    }

    /// Whether this is a delay above zero that is too small to change the parent's time.
    #[inline]
    pub(crate) fn is_lost(self, parent: Key) -> bool {
        let now = f64::from_bits(parent.time);
        self.is_delay && self.value > 0.0 && now + self.value == now
    }

    /// What `key` gives in the usual case, of a finite time after the parent's.
    #[inline(always)]
    pub(crate) fn later_key(self, parent: Key, id: u64) -> Option<Key> {
        let now = f64::from_bits(parent.time);
        // The bits of a NaN or a negative number are above infinity's.
        let time = if self.is_delay { now + self.value } else { self.value }.to_bits();
        let is_usual = parent.time < time && time < f64::INFINITY.to_bits();
        if is_usual { parent.child(time, self.priority, id) } else { None }
    }

    /// The key of a child of `parent`.
    #[inline]
    pub(crate) fn key(self, parent: Key, id: u64) -> Result<Key, FaultKind> {
        let now = f64::from_bits(parent.time);
        let time = match self.is_delay {
            true if self.value >= 0.0 => now + self.value,
            true => return Err(FaultKind::BadDelay(self.value)),
            // Negative zero would sort last.
            false if self.value >= now => self.value.abs(),
            false => return Err(FaultKind::BadTime(self.value)),
        };
        match parent.child(time.to_bits(), self.priority, id) {
            Some(key) => Ok(key),
            None => Err(FaultKind::EndlessChain),
        }
    }
}

#[cfg(feature = "process")]
impl When {
    /// This, or else `earliest` if it is valid and before that.
    #[inline]
    pub(crate) fn not_before(self, now: f64, earliest: f64) -> Self {
        if self.is_valid(now) && self.time(now) < earliest {
            Self { value: earliest, is_delay: false, ..self }
        } else {
            self
        }
    }

    /// This, or else the present time if rounding has put it before that.
    pub(crate) fn not_in_the_past(self, now: f64) -> Self {
        if self.is_valid(now) { self } else { Self { value: now, is_delay: false, ..self } }
    }

    /// Whether it asks for nothing but the present time.
    #[inline]
    pub(crate) fn is_now(self) -> bool {
        self.is_delay && self.value == 0.0 && self.priority == 0
    }

    #[inline]
    pub(crate) fn hash(self) -> u64 {
        self.value.to_bits()
            ^ u64::from(self.priority.cast_unsigned()) << 1
            ^ u64::from(self.is_delay)
    }
}

impl From<f64> for When {
    #[inline]
    fn from(delay: f64) -> Self {
        Self::after(delay)
    }
}

macro_rules! from_ticks {
    ($($whole:ty),*) => {$(
        impl From<$whole> for When {
            #[inline]
            fn from(ticks: $whole) -> Self {
                Self::after(ticks as f64)
            }
        }
    )*};
}

from_ticks!(u8, u16, u32, u64, usize, i32, i64);
