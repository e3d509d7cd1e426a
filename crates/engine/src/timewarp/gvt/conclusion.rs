//! What the last worker to report in a round publishes, and every worker reads before it reports in the next.

use super::report::{Bounds, Report, Summary};
use super::result::GvtResult;
use crate::event::Key;
use crate::executor::Pulse;
use crate::timewarp::steering::{Advice, Rear, Throttle, Work};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Conclusion {
    pub result: GvtResult,
    pub advice: Advice,
    pub pulse: Pulse,
    /// In a cluster: the slowest worker of the other ranks, and the last two output floors, oldest first. Output below
    /// those may still be on its way to rank 0.
    pub remote: (Rear, [Key; 2]),
}

impl Conclusion {
    pub fn first(gvt: Key, throttle: Throttle) -> Self {
        Self {
            result: GvtResult::first(gvt),
            advice: Advice::first(gvt.time, throttle),
            pulse: Pulse::default(),
            remote: (Rear { time: gvt.time, ..Rear::NONE }, [gvt; 2]),
        }
    }

    /// Closes a round of the only process.
    pub fn draw(&mut self, all: &Summary, bounds: Bounds) {
        self.take_stock(all);
        self.result.output_floor = self.conclude(all, bounds).unwrap_or(self.result.output_floor);
        self.advice.pace(all.rear, bounds.end);
    }

    /// Notes what concerns only this process.
    pub fn take_stock(&mut self, own: &Summary) {
        self.result.rounds += 1;
        self.result.halt_is_certain = false;
        (self.advice.free_bytes, self.advice.hungry_workers) = (own.free_bytes, own.hungry_workers);
    }

    /// Takes in the reports of all the workers. See [`GvtResult::advance`].
    pub fn conclude(&mut self, all: &Summary, bounds: Bounds) -> Option<Key> {
        let Self { result, advice, pulse, .. } = self;
        let must_pause = all.must_pause
            || result.gvt > bounds.from && advice.is_pause_due(&all.work, bounds.pauses);
        let floor = result.advance(all, bounds, must_pause);
        advice.throttle.steer(all.work, all.lookahead.max(bounds.lookahead));
        let Work { executed, rolled_back, saving_nanos, descheduled_nanos, .. } = all.work;
        *pulse = Pulse {
            time: result.gvt.seconds(),
            executed,
            rolled_back,
            lost_nanos: all.work.idle_nanos + all.work.undo_nanos + saving_nanos,
            saving_nanos,
            descheduled_nanos,
            pending: all.pending,
        };
        floor
    }

    /// Whether a worker that made this report and then rested has something to do now.
    pub fn wakes(&self, report: &Report) -> bool {
        let reached = |time: u64, wake_at: u64| wake_at <= time && wake_at != u64::MAX;
        let reach = if report.earliest_send > 0 {
            self.result.window_end
        } else {
            self.advice.horizon.reach
        };
        self.result.ending.is_some()
            || reached(self.advice.slowest, report.wake_at_slowest)
            || reached(reach, report.wake_at_reach)
    }
}
