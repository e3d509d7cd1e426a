//! A worker's turn in a GVT round: it adopts the last conclusion, and in due course reports.

use super::Worker;
use super::host::Survey;
use crate::event::Key;
use crate::profile::Reading;
use crate::timewarp::conservative::Gate;
use crate::timewarp::gvt::{Conclusion, GvtResult, Report};
use crate::timewarp::mail::Outlet;
use crate::timewarp::partition::HaltReason;
use crate::timewarp::steering::{Balancer, Work, later_by};

/// A busy worker reports after this many steps, however few events they ran.
const MAX_STEPS_PER_REPORT: usize = 16;
/// Or once it has lost this many nanoseconds to work that is done again, which the caller should soon hear of.
const MAX_UNREPORTED_LOSS: u64 = 1_000_000;
/// GVT allows for what was sent in the last two rounds.
const MAX_TURNS_WAITED: u32 = 4;
/// Handing output over wakes the caller's thread, on a CPU that a worker needs. So it waits for this long, or for
/// this many records, or for far fewer if they may own heap data.
const OUTPUT_NANOS: u64 = 8_000_000;
const OUTPUT_RECORDS: (usize, usize) = (2048, 64);

impl Worker<'_> {
    pub(super) fn is_time_to_report(&mut self) -> bool {
        if self.gate.as_ref().is_some_and(Gate::is_windowed) {
            // A window ends when everyone has reported, so report early only to keep GVT moving.
            return self.steps_since_report >= 4 * MAX_STEPS_PER_REPORT;
        }
        self.events_since_report >= self.round.advice.throttle.report_interval()
            || self.steps_since_report >= MAX_STEPS_PER_REPORT + 2 * self.workers
            || self.host.saving().restore_nanos >= self.restoring_at_report + MAX_UNREPORTED_LOSS
    }

    pub(super) fn adopt(&mut self, conclusion: Conclusion) {
        if conclusion.result.gvt > self.round.result.gvt {
            self.is_amid_ties = conclusion.result.gvt.time == self.round.result.gvt.time;
        }
        self.round = conclusion;
        // A lone worker never has to wait for certainty, and so never finds out what its states cost.
        let is_saving_nothing = self.awaits_certainty
            || self.workers == 1
                && conclusion.result.is_certifying
                && self.host.may_have_large_states();
        self.host.commit(
            conclusion.result.gvt,
            conclusion.result.certain_until,
            conclusion.advice.throttle.sizing(self.host.lp_count(), is_saving_nothing),
        );
        self.hand_over_output(false);
        self.take_items(conclusion.result.gvt);
        if conclusion.result.halt_is_certain
            && conclusion.result.ending.is_none()
            && self.host.retry(conclusion.result.gvt)
        {
            // It runs alone, as it may need all the memory that is free.
            self.host.order();
            self.brake.apply(self.host.counts());
        }
        self.awaits_certainty = self.is_waiting_cheaper();
        if let Some(balancer) = &mut self.balancer {
            balancer.is_expensive = self.host.saving().is_worthwhile && !self.awaits_certainty;
        }
        self.ration_memory();
    }

    fn hand_over_output(&mut self, at_once: bool) {
        let now = self.busy_nanos + self.idle_nanos;
        // In a cluster, commits are rare enough as it is.
        let is_prompt = self.resources.is_interleaved() || self.is_in_cluster();
        let least = if at_once || now >= self.next_output || is_prompt {
            self.next_output = now + OUTPUT_NANOS;
            1
        } else if self.resources.sizes.payload_owns_heap {
            OUTPUT_RECORDS.1
        } else {
            OUTPUT_RECORDS.0
        };
        let records = self.host.take_output(least);
        let records = self.export_output(records);
        if let Some(outlet) = &mut self.outlet {
            outlet.send(records, self.round.result.output_floor);
        }
    }

    /// Ends this worker's turn. If the round is binding, GVT stands still until then, so this is where
    /// artificial rollbacks are safe. With `rest`, and no mail waiting, the worker also leaves the rounds and marks its
    /// mailbox asleep; it is woken by mail, or by a conclusion that concerns it.
    pub(super) fn report(&mut self, rest: bool) {
        let GvtResult { gvt, is_binding, .. } = self.round.result;
        let rest = rest && is_binding;
        if is_binding {
            self.hand_over_claimed(rest);
        }
        if rest {
            self.hand_over_output(true);
        }
        // A shut bucket stands for its start, and would hold GVT back amid ties after each purge.
        self.host.open_at(gvt, self.round.advice.horizon, self.order());
        let awaits_mail = self.host.shared().earliest(Key::NEVER) <= gvt;
        if is_binding
            && !awaits_mail
            && self.is_history_full()
            && self.host.earliest_roughly() <= gvt
            && self.host.earliest() <= gvt
            && self.round.result.certain_until <= gvt.time
        {
            // The history is clogged with work that is ahead of this worker's own earliest event.
            self.host.roll_back_all();
            self.host.order();
        }
        let is_brief = !rest && self.gate.is_none();
        let mut earliest = if is_brief { self.earliest_to_report() } else { self.host.earliest() };
        if let Some(intake) = &self.intake {
            // Unread items have no lookahead, so they count as in transit. They pace the workers too.
            self.member.ledger.cover(intake.bound());
            earliest = earliest.min(intake.bound());
        }
        // Mail that is still held is then later than that key, which stands for it, and is not certain.
        let due =
            if is_brief { later_by(earliest.time, self.member.bounds.lookahead) } else { u64::MAX };
        self.host.send_mail(self.host.present().0, due, &mut self.member.ledger);

        let survey = self.host.survey();
        let mut report = self.draft_report(&survey, earliest);
        if rest {
            self.set_alarms(&mut report, &survey);
        }
        if self.probe.as_mut().is_some_and(|probe| probe.take_request() || rest) {
            self.answer_probe();
        }
        (self.events_since_report, self.steps_since_report) = (0, 0);
        self.restoring_at_report = self.host.saving().restore_nanos;
        // Asleep first: a reducer that finds the participant empty must also find the mark to clear.
        let leave = rest && self.host.post().try_sleep();
        let post = self.host.post();
        let sleepers = self.member.report(report, leave, |last, own, bounds| match post.remote() {
            Some(remote) => remote.close_round(last, own, bounds),
            None => {
                last.draw(own, bounds);
                Ok(())
            }
        });
        sleepers.for_each(|worker| post.wake(worker));
    }

    /// Finding the earliest event of an open bucket takes a look at them all. That is done only where it could move GVT,
    /// and a busy worker first tries finishing the bucket.
    fn earliest_to_report(&mut self) -> Key {
        let rough = self.host.earliest_roughly();
        let executed = self.host.counts().executed_events;
        let unpaid = match self.events_since_report {
            0 => 0,
            _ => 4 * self.host.open_intake() as u64,
        };
        if rough > self.round.result.gvt {
            self.executed_at_last_look = executed;
        } else if executed >= self.executed_at_last_look + unpaid {
            self.executed_at_last_look = executed;
            return self.host.earliest();
        }
        rough
    }

    fn draft_report(&mut self, survey: &Survey, earliest: Key) -> Report {
        let (reserve, counts) = (self.reserve_memory(survey), *self.host.counts());
        let work = Work {
            undone_in_bucket: survey.undone_in_bucket,
            busy_nanos: self.busy_nanos,
            idle_nanos: self.idle_nanos,
            descheduled_nanos: self.descheduled_nanos,
            steps: self.steps,
            ..Work::counted(&counts, self.host.saving())
        };
        let halt = self.host.first_halt();
        let computed = |address, from| self.host.computed_send(address, from);
        let window_gate = self.gate.as_ref().filter(|gate| gate.is_windowed());
        Report {
            statement: self.member.ledger.statement(earliest),
            halt: halt.map_or(Key::NEVER, |halt| halt.key),
            halt_ends_run: halt.is_some_and(|halt| halt.reason != HaltReason::GivenUp),
            first_output: survey.first_output,
            earliest_send: window_gate
                .map_or(0, |gate| gate.earliest_send(&computed, self.or_given_up(earliest))),
            width: survey.width,
            occupancy: survey.occupancy as u32,
            lookahead: survey.lookahead,
            work,
            pending: survey.pending as u64,
            bytes: survey.bytes as u64,
            reserve,
            measured: self.footprint.measured,
            is_hungry: self.balancer.as_ref().is_some_and(Balancer::is_hungry),
            ..Report::blank()
        }
    }

    /// Publishes this worker's figures, if the run is being profiled.
    pub fn answer_probe(&self) {
        let Some(probe) = &self.probe else { return };
        let (counts, survey) = (self.host.counts(), self.host.survey());
        let reading = Reading {
            busy: self.busy_nanos as f64 / 1e9,
            idle: self.idle_nanos as f64 / 1e9,
            rounds: self.round.result.rounds as f64,
            executed: counts.executed_events as f64,
            rolled_back: counts.rolled_back_events as f64,
            rollbacks: counts.rollbacks as f64,
            gvt: self.round.result.gvt.seconds().min(f64::from_bits(self.member.bounds.end)),
            window: self.round.advice.window,
            uncommitted: survey.uncommitted as f64,
            bytes: survey.bytes as f64,
            ..Reading::default()
        };
        probe.answer(reading, self.host.lp_count(), |index| self.host.local_time(index));
    }

    /// Names the times at which a resting worker would have something to do.
    fn set_alarms(&self, report: &mut Report, survey: &Survey) {
        let earliest = report.statement.earliest.time;
        let release = self.outlet.as_ref().map_or(u64::MAX, Outlet::next_release);
        report.wake_at_slowest =
            earliest.min(report.halt.time).min(report.first_output.time).min(release);
        if self.is_history_full() {
            report.wake_at_slowest = report.wake_at_slowest.min(survey.next_fossil_time);
        } else if earliest <= report.halt.time
            && earliest < self.member.bounds.end
            && self.gate.as_ref().is_none_or(Gate::is_windowed)
        {
            report.wake_at_reach = earliest;
        }
    }

    /// The groups go back to GVT, and the further that is, the more of their neighbours go with them.
    fn hand_over_claimed(&mut self, at_once: bool) {
        let GvtResult { certain_until, gvt, .. } = self.round.result;
        if certain_until > gvt.time && self.host.first_halt().is_some() {
            // Its execution would not be undone, and so could not leave with its LP.
            self.claims.clear();
        }
        let may_wait = !self.claims.is_empty() && !at_once && self.turns_waited < MAX_TURNS_WAITED;
        if may_wait && self.round.advice.throttle.outruns_gvt(self.host.survey().uncommitted) {
            self.turns_waited += 1;
            return;
        }
        self.turns_waited = 0;
        for (thief, groups) in self.claims.drain(..) {
            self.host.hand_over(&groups, thief, &mut self.member.ledger);
            self.balancer.iter_mut().for_each(Balancer::restart);
        }
    }
}
