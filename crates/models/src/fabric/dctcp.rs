//! Data Center TCP.

use straggler_engine::Error;

use super::control::{Ack, CongestionControl, Egress, Loss, Marking, Path};
use crate::require;

/// DCTCP, as in RFC 8257. Once a round trip it cuts its window in proportion to the share of bytes that are marked. Otherwise it is Reno.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dctcp {
    /// The weight of the latest round trip in the marked share: *g*, 1/16 by default.
    pub gain: f64,
    /// The queue above which a port marks: *K*. By default it is what the port sends in half the longest round trip, or 8 packets if
    /// that is more; but a quarter of the buffer at most.
    pub mark_at: Option<f64>,
    /// In packets. By default, enough to fill the flow's path.
    pub initial_window: Option<u32>,
}

impl Default for Dctcp {
    fn default() -> Self {
        Self { gain: 1.0 / 16.0, mark_at: None, initial_window: None }
    }
}

/// What [`Dctcp`] remembers of a flow.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct DctcpState {
    payload: f64,
    window: f64,
    slow_start_until: f64,
    alpha: f64,
    /// When the present window of observation began, and its bytes.
    observed_since: f64,
    acked: f64,
    marked: f64,
    /// Packets that left before this say nothing of the present window.
    last_cut: f64,
}

impl DctcpState {
    fn cut(&mut self, now: f64, factor: f64) {
        self.window = (self.window * factor).max(self.window.min(2.0 * self.payload));
        (self.slow_start_until, self.last_cut) = (self.window, now);
    }
}

impl CongestionControl for Dctcp {
    type State = DctcpState;

    fn start(&self, path: &Path) -> DctcpState {
        let payload = f64::from(path.payload);
        DctcpState {
            payload,
            window: self.initial_window.map_or(path.full_window(), |it| f64::from(it) * payload),
            slow_start_until: f64::INFINITY,
            alpha: 1.0,
            observed_since: path.now,
            acked: 0.0,
            marked: 0.0,
            last_cut: path.now,
        }
    }

    #[inline]
    fn window(&self, state: &DctcpState) -> f64 {
        state.window
    }

    #[inline]
    fn on_ack(&self, state: &mut DctcpState, ack: &Ack) {
        let bytes = f64::from(ack.bytes);
        state.acked += bytes;
        state.marked += if ack.is_marked { bytes } else { 0.0 };
        if ack.sent >= state.observed_since {
            state.alpha += self.gain * (state.marked / state.acked - state.alpha);
            (state.observed_since, state.acked, state.marked) = (ack.now, 0.0, 0.0);
        }
        // A window that is not being used does not grow, or a flow that its own link holds back would have one of any size.
        let in_flight = ack.in_flight as f64;
        if ack.sent < state.last_cut {
        } else if ack.is_marked {
            state.cut(ack.now, 1.0 - state.alpha / 2.0);
        } else if state.window < state.slow_start_until.min(2.0 * in_flight) {
            state.window += bytes;
        } else if state.window < in_flight + 2.0 * state.payload {
            state.window += state.payload * bytes / state.window;
        }
    }

    fn on_loss(&self, state: &mut DctcpState, loss: &Loss) {
        // A second timeout in a row leaves the threshold as it was (RFC 5681).
        if loss.sent >= state.last_cut && !(loss.is_timeout && state.window <= state.payload) {
            state.cut(loss.now, 0.5);
        }
        if loss.is_timeout {
            (state.window, state.last_cut) = (state.payload, loss.now);
        }
    }

    fn marking(&self, egress: &Egress) -> Marking {
        let suited =
            (egress.rate / 8.0 * egress.round_trip / 2.0).max(8.0 * f64::from(egress.packet));
        Marking::above(self.mark_at.unwrap_or(suited.min(egress.buffer as f64 / 4.0)))
    }

    fn validate(&self) -> Result<(), Error> {
        let is_gain = self.gain > 0.0 && self.gain <= 1.0;
        require(is_gain, "gain", "must be more than 0, and 1 at most")?;
        require(self.mark_at.is_none_or(|it| it >= 0.0), "mark_at", "must be 0 or more")?;
        require(self.initial_window != Some(0), "initial_window", "must be 1 or more")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_cut_the_window_once_a_round_trip_by_half_their_share() {
        let dctcp = Dctcp { gain: 0.5, initial_window: Some(64), ..Dctcp::default() };
        let mut state = dctcp.start(&Path::for_tests());
        let mut ack = |now, sent, is_marked| {
            dctcp.on_ack(&mut state, &Ack { now, sent, bytes: 1000, is_marked, in_flight: 64_000 });
            (state.alpha, state.window)
        };
        assert_eq!(ack(1.0, 0.0, false), (0.5, 65_000.0));
        assert_eq!(ack(1.2, 0.2, true), (0.5, 48_750.0));
        assert_eq!(ack(1.4, 0.4, true), (0.5, 48_750.0));
        assert_eq!(ack(1.6, 0.6, true), (0.5, 48_750.0));
        assert_eq!(ack(2.2, 1.2, false), (0.625, 48_750.0 + 1e6 / 48_750.0));
        for (now, sent) in [(9.0, 2.0), (20.0, 9.0)] {
            dctcp.on_loss(&mut state, &Loss { now, sent, is_timeout: true });
            assert_eq!((state.window, state.slow_start_until.round()), (1000.0, 24_385.0));
        }
    }
}
