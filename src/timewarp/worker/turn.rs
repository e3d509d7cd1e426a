//! A worker's turn in a GVT round: it adopts the last verdict, and in due course reports.

use super::Worker;
use crate::model::{Key, Model};
use crate::profile::Reading;
use crate::timewarp::balance::Balancer;
use crate::timewarp::conservative::Gate;
use crate::timewarp::link::Enclosure;
use crate::timewarp::output::Outlet;
use crate::timewarp::partition::{HaltReason, Partition};
use crate::timewarp::round::{Report, Verdict};

/// A busy worker reports after this many steps, however few events they ran.
const MOST_STEPS_PER_REPORT: usize = 16;

impl<M: Model> Worker<M> {
    pub(super) fn is_time_to_report(&self) -> bool {
        if self.gate.as_ref().is_some_and(Gate::is_windowed) {
            // A window ends when everyone has reported, so report early only to keep GVT moving.
            return self.steps_since_report >= 4 * MOST_STEPS_PER_REPORT;
        }
        // Inside a bucket, finding the earliest event takes a look at every ready LP.
        let cost = 2 * self.partition.pending.open.ready_lps();
        self.events_since_report >= self.verdict.throttle.report_interval().max(cost)
            || self.steps_since_report >= MOST_STEPS_PER_REPORT
    }

    pub(super) fn adopt(&mut self, verdict: Verdict) {
        self.verdict = verdict;
        let (partition, outlet) = (&mut *self.partition, &mut self.outlet);
        partition.pending.target = verdict.throttle.bucket_target(partition.lps.len());
        partition.commit(verdict.gvt, |key, output| {
            if let Some(outlet) = outlet {
                outlet.records.push((key, output));
            }
        });
        if let Some(outlet) = outlet {
            outlet.flush(verdict.output_floor);
        }
        if verdict.halt_is_certain && verdict.ending.is_none() && partition.retry(verdict.gvt) {
            // It runs alone, as it may need all the memory that is free.
            partition.pending.open.order(&mut partition.lps);
            self.brake.apply(&partition.tally.counts);
        }
        self.ration_memory();
    }

    /// Ends this worker's turn. Until then GVT stands still, so this is where artificial rollbacks
    /// are safe.
    pub(super) fn report(&mut self, model: &M, rest: bool) {
        self.hand_over_claimed();
        let (is_ordered, gvt) = (self.wants_order(), self.verdict.gvt);
        let Partition { pending, lps, .. } = &mut *self.partition;
        if pending.open.is_empty() && pending.earliest(lps) <= gvt {
            // A shut bucket stands for its start, and would hold GVT back amid ties after each purge.
            pending.open_next(lps, self.verdict.horizon, is_ordered);
        }
        if self.is_history_full() && self.partition.earliest() <= gvt {
            // The history is clogged with work that is ahead of this worker's own earliest event.
            self.partition.retract(|_| true);
            self.partition.history.collect(gvt);
            self.partition.pending.open.order(&mut self.partition.lps);
        }
        self.send_mail();

        let reserve = self.reserve_memory();
        let partition = &*self.partition;
        let (earliest, halt) = (partition.earliest(), partition.first_halt());
        let (width, occupancy) = partition.pending.pace();
        let window_gate = self.gate.as_ref().filter(|gate| gate.is_windowed());
        let mut report = Report {
            statement: self.link.statement(earliest),
            halt: halt.map_or(Key::NEVER, |halt| halt.key),
            halt_ends_run: halt.is_some_and(|halt| halt.reason != HaltReason::GivenUp),
            first_output: partition.first_output(),
            earliest_send: window_gate
                .map_or(0, |gate| gate.earliest_send(model, &partition.lps, earliest)),
            width,
            occupancy: occupancy as u32,
            executed: partition.tally.counts.executed_events,
            rolled_back: partition.tally.counts.rolled_back_events,
            idle_nanos: self.idle_nanos,
            bytes: partition.bytes() as u64,
            reserve,
            measured: self.footprint.measured,
            is_hungry: self.balancer.as_ref().is_some_and(Balancer::is_hungry),
            ..Report::blank()
        };
        if rest {
            self.set_alarms(&mut report);
        }
        if self.partition.probe.as_mut().is_some_and(|probe| probe.take_request() || rest) {
            self.answer_probe();
        }
        (self.events_since_report, self.steps_since_report) = (0, 0);
        self.link.report(report, rest);
    }

    /// Publishes this worker's figures, if the run is being profiled.
    pub fn answer_probe(&self) {
        let Some(probe) = &self.partition.probe else { return };
        let counts = &self.partition.tally.counts;
        let reading = Reading {
            busy: self.busy_nanos as f64 / 1e9,
            idle: self.idle_nanos as f64 / 1e9,
            rounds: self.verdict.rounds as f64,
            executed: counts.executed_events as f64,
            rolled_back: counts.rolled_back_events as f64,
            rollbacks: counts.rollbacks as f64,
            remote: counts.remote_messages as f64,
            gvt: self.verdict.gvt.seconds().min(f64::from_bits(self.link.network.bounds.end)),
            window: self.verdict.window,
            uncommitted: self.partition.history.len() as f64,
            bytes: self.partition.bytes() as f64,
            ..Reading::default()
        };
        probe.answer(reading, &self.partition.lps);
    }

    /// Names the times at which a resting worker would have something to do.
    fn set_alarms(&self, report: &mut Report) {
        let earliest = report.statement.earliest.time;
        let release = self.outlet.as_ref().map_or(u64::MAX, Outlet::next_release);
        report.wake_at_slowest =
            earliest.min(report.halt.time).min(report.first_output.time).min(release);
        if self.is_history_full() {
            report.wake_at_slowest =
                report.wake_at_slowest.min(self.partition.history.next_fossil_time());
        } else if earliest <= report.halt.time
            && earliest < self.link.network.bounds.end
            && self.gate.as_ref().is_none_or(Gate::is_windowed)
        {
            report.wake_at_reach = earliest;
        }
    }

    fn hand_over_claimed(&mut self) {
        for (thief, groups) in std::mem::take(&mut self.claims) {
            let (layout, mut events) = (&self.link.network.layout, Vec::new());
            let transfer = self.partition.pack(&groups, layout.shift, &mut events);
            transfer.groups().for_each(|group| layout.set_owner(group, thief));
            self.link.send_enclosure(thief, Enclosure::Transfer(transfer), events);
            self.balancer.iter_mut().for_each(Balancer::restart);
        }
    }
}
