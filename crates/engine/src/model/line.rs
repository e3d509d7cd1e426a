//! Keeps an LP's events in the order of sending.

use crate::event::{Key, scramble};

/// Events that are [sent in one line](super::Context::send_in_order) and tie run in the order of sending, as on a
/// wire. Other ties fall at random, even between two messages from one LP to another.
///
/// Keep it in the sender's state. One line serves for all its receivers, and for 2⁴⁰ events.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Line {
    /// The usual id of its first event.
    id: u64,
    sent: u64,
}

impl Line {
    /// The id of its next event, which would otherwise be `usual_id`. Users' stored results depend on every bit of it.
    #[inline]
    pub(super) fn next_id(&mut self, usual_id: u64, time: f64) -> u64 {
        if self.sent == 0 {
            self.id = usual_id;
        }
        self.sent = self.sent.wrapping_add(1);
        // Lots are drawn anew for each time, so that no line always beats another. The last bits tell apart the
        // events of a line and of its clone.
        let place = self.sent << 16 | usual_id & 0xffff;
        Key::id_in_line_of::<56>(scramble(self.id ^ time.to_bits()), place)
    }
}
