//! Congestion control for RDMA over Ethernet.

use straggler_engine::Error;

use super::control::{Ack, CongestionControl, Egress, Marking, Path};
use crate::require;

/// The rate for which the paper gives its sizes and steps.
const PAPER_RATE: f64 = 40e9;
/// *F*: the increases that only recover the last cut.
const FAST_RECOVERY: u32 = 5;

/// DCQCN, as in Zhu and others, "Congestion Control for Large-Scale RDMA Deployments", SIGCOMM 2015. It paces, and has no window, so it is
/// meant to go with priority flow control.
///
/// The defaults are the paper's, with queue lengths and steps in proportion to the link's rate.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dcqcn {
    /// *g*: 1/256.
    pub gain: f64,
    /// The queue at which marking starts: *Kmin*, 5 kB for each 40 Gb/s.
    pub mark_at: Option<f64>,
    /// The queue above which all are marked: *Kmax*, 40 times `mark_at`, or by default a quarter of the buffer if that is less.
    pub mark_all_at: Option<f64>,
    /// The chance of a mark just below that: *Pmax*, 1%.
    pub mark_chance: f64,
    /// The least time between two congestion notifications: 50 µs.
    pub notify_every: f64,
    /// The period of the timers that raise the rate and decay alpha: 55 µs.
    pub timer: f64,
    /// The bytes that also raise the rate: 10 MB.
    pub byte_counter: u64,
    /// The additive step, and the least rate, as a share of the line rate: 0.1%, which is 40 Mb/s of 40 Gb/s.
    pub step: f64,
    /// The step of hyper increase: 1%.
    pub hyper_step: f64,
}

impl Default for Dcqcn {
    fn default() -> Self {
        Self {
            gain: 1.0 / 256.0,
            mark_at: None,
            mark_all_at: None,
            mark_chance: 0.01,
            notify_every: 50e-6,
            timer: 55e-6,
            byte_counter: 10_000_000,
            step: 0.001,
            hyper_step: 0.01,
        }
    }
}

/// What [`Dcqcn`] remembers of a flow.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct DcqcnState {
    line_rate: f64,
    rate: f64,
    target: f64,
    alpha: f64,
    last_cut: f64,
    /// When the marks since then will be notified; infinite if there are none.
    next_cut: f64,
    /// The timers start at the first cut.
    next_tick: f64,
    /// Since the last cut.
    ticks: u32,
    bytes: u64,
}

impl Dcqcn {
    fn raise(&self, state: &mut DcqcnState) {
        let counted = (state.bytes / self.byte_counter).min(u32::MAX.into()) as u32;
        let step = match (state.ticks.min(counted), state.ticks.max(counted)) {
            (_, ..FAST_RECOVERY) => 0.0,
            (..=FAST_RECOVERY, _) => self.step,
            (least, _) => self.hyper_step * f64::from(least - FAST_RECOVERY),
        };
        state.target = (state.target + step * state.line_rate).min(state.line_rate);
        state.rate = state.rate.midpoint(state.target);
    }

    fn cut(&self, state: &mut DcqcnState) {
        state.target = state.rate;
        state.rate = (state.rate * (1.0 - state.alpha / 2.0)).max(self.step * state.line_rate);
        state.alpha += self.gain * (1.0 - state.alpha);
        state.last_cut = std::mem::replace(&mut state.next_cut, f64::INFINITY);
        (state.next_tick, state.ticks, state.bytes) = (state.last_cut + self.timer, 0, 0);
    }

    #[inline]
    fn catch_up(&self, state: &mut DcqcnState, now: f64) {
        while state.next_tick.min(state.next_cut) <= now {
            if state.next_cut <= state.next_tick {
                self.cut(state);
            } else {
                state.next_tick += self.timer;
                state.alpha *= 1.0 - self.gain;
                state.ticks = state.ticks.saturating_add(1);
                self.raise(state);
            }
        }
    }
}

impl CongestionControl for Dcqcn {
    type State = DcqcnState;

    fn start(&self, path: &Path) -> DcqcnState {
        DcqcnState {
            line_rate: path.line_rate,
            rate: path.line_rate,
            target: path.line_rate,
            alpha: 1.0,
            last_cut: f64::NEG_INFINITY,
            next_cut: f64::INFINITY,
            next_tick: f64::INFINITY,
            ticks: 0,
            bytes: 0,
        }
    }

    #[inline]
    fn rate(&self, state: &DcqcnState) -> f64 {
        state.rate
    }

    #[inline]
    fn on_ack(&self, state: &mut DcqcnState, ack: &Ack) {
        if ack.is_marked {
            self.catch_up(state, ack.now);
            state.next_cut = ack.now.max(state.last_cut + self.notify_every);
            self.catch_up(state, ack.now);
        }
    }

    #[inline]
    fn on_send(&self, state: &mut DcqcnState, now: f64, bytes: u32) {
        self.catch_up(state, now);
        state.bytes += u64::from(bytes);
        if state.bytes % self.byte_counter < u64::from(bytes) {
            self.raise(state);
        }
    }

    fn marking(&self, egress: &Egress) -> Marking {
        let scaled = (200e3 * egress.rate / PAPER_RATE).max(16.0 * f64::from(egress.packet));
        let suited = self.mark_at.map_or(scaled.min(egress.buffer as f64 / 4.0), |it| 40.0 * it);
        let all_at = self.mark_all_at.unwrap_or(suited);
        Marking::ramp(self.mark_at.unwrap_or(all_at / 40.0), all_at, self.mark_chance)
    }

    fn validate(&self) -> Result<(), Error> {
        let shares = [
            ("gain", self.gain),
            ("mark_chance", self.mark_chance),
            ("step", self.step),
            ("hyper_step", self.hyper_step),
        ];
        for (name, share) in shares {
            require(share > 0.0 && share <= 1.0, name, "must be more than 0, and 1 at most")?;
        }
        let from = self.mark_at.unwrap_or(0.0);
        require(from >= 0.0, "mark_at", "must be 0 or more")?;
        let is_above = self.mark_all_at.is_none_or(|it| it >= from);
        require(is_above, "mark_all_at", "must not be below where marking starts")?;
        require(self.notify_every >= 0.0, "notify_every", "must be 0 or more")?;
        require(self.timer >= 1e-6, "timer", "must be 1 µs or more")?;
        require(self.byte_counter > 0, "byte_counter", "must be 1 or more")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notification_halves_the_rate_which_recovers_by_halves_and_then_by_steps() {
        let dcqcn = Dcqcn::default();
        let state = &mut dcqcn.start(&Path::for_tests());
        let rates = [0.0, 20e-6, 49e-6].map(|now| {
            dcqcn
                .on_ack(state, &Ack { now, sent: 0.0, bytes: 1000, is_marked: true, in_flight: 0 });
            state.rate
        });
        assert_eq!(rates, [20e9; 3]);
        // The later two are notified together, at 50 µs.
        let rates = [0.9, 1.1, 4.1, 5.1].map(|ticks| {
            dcqcn.on_send(state, 50e-6 + ticks * 55e-6, 1000);
            state.rate
        });
        assert_eq!(rates, [10e9, 15e9, 19.375e9, (19.375e9 + 20.04e9) / 2.0]);
        assert!((state.alpha - (255f64 / 256.0).powi(5)).abs() < 1e-12);
    }
}
