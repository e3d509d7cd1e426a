//! Notices that a thread has to share its CPU with other programs.

use std::time::Duration;

use crate::tuning::{Controller, TUNING};

/// All times are since the thread started.
#[derive(Default)]
pub(super) struct Crowding {
    last_look: Duration,
    descheduled: Duration,
    was_kept_off: bool,
    crowded_until: Duration,
}

impl Crowding {
    #[inline]
    pub fn is_due(&self, now: Duration) -> bool {
        now >= self.last_look + TUNING.crowding.look_every
    }

    /// Takes in how long the thread has been descheduled in all. Returns how much of that is new.
    pub fn look(&mut self, now: Duration, descheduled: Duration) -> Duration {
        let new = descheduled.saturating_sub(self.descheduled);
        let is_kept_off = TUNING.crowding.tolerated_part * new > now - self.last_look;
        if is_kept_off && (self.was_kept_off || self.is_crowded()) {
            self.crowded_until = now + TUNING.crowding.wariness;
        }
        (self.last_look, self.descheduled, self.was_kept_off) = (now, descheduled, is_kept_off);
        new
    }

    /// As of the last look.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.last_look < self.crowded_until && Controller::Crowding.is_on()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the CPU seems crowded after each look, given the milliseconds lost before each.
    fn conclusions(losses: &[u64]) -> Vec<bool> {
        let (mut crowding, mut now, mut lost) =
            (Crowding::default(), Duration::ZERO, Duration::ZERO);
        let look = |&loss: &u64| {
            (now, lost) = (now + TUNING.crowding.look_every, lost + Duration::from_millis(loss));
            assert!(crowding.is_due(now));
            assert_eq!(crowding.look(now, lost), Duration::from_millis(loss));
            crowding.is_crowded()
        };
        losses.iter().map(look).collect()
    }

    #[test]
    fn a_busy_neighbour_is_noticed_and_in_time_forgotten_but_a_hiccup_is_not() {
        assert_eq!(conclusions(&[0, 7, 0, 1, 1, 7, 0]), [false; 7]);
        let after_neighbour = conclusions(&[&[4, 4][..], &[0; 70]].concat());
        assert_eq!(after_neighbour[..3], [false, true, true]);
        assert_eq!(after_neighbour.last(), Some(&false));
    }
}
