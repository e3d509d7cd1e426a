//! One worker's part in the GVT rounds.

use std::sync::Arc;

use super::conclusion::Conclusion;
use super::ledger::Ledger;
use super::report::{Bounds, Report, Summary};
use super::signals::Signals;
use crate::Error;
use crate::sys::sync::{Participant, Rounds};

pub(crate) struct Member {
    participant: Participant<Report, Conclusion>,
    pub ledger: Ledger,
    pub bounds: Bounds,
    pub signals: Arc<Signals>,
    sleepers: Vec<usize>,
    /// How many reports it has made, and how many of them closed a round.
    pub reports: u64,
    pub reductions: u64,
}

impl Member {
    /// Opens the first round among this many workers.
    pub fn all(
        workers: usize,
        first: Conclusion,
        bounds: Bounds,
        signals: &Arc<Signals>,
    ) -> Vec<Self> {
        let member = |participant| Self {
            participant,
            ledger: Ledger::NEW,
            bounds,
            signals: Arc::clone(signals),
            sleepers: Vec::new(),
            reports: 0,
            reductions: 0,
        };
        Rounds::open(workers, Report::blank(), first).into_iter().map(member).collect()
    }

    pub fn has_turn(&self) -> bool {
        self.participant.has_turn()
    }

    /// Whether the worker has gone to rest, and not yet taken a turn again.
    pub fn has_left(&self) -> bool {
        !self.participant.is_member()
    }

    /// Takes this worker's turn if a new round has opened.
    #[inline]
    pub fn poll(&mut self) -> Option<Conclusion> {
        self.participant
            .poll()
            .inspect(|conclusion| self.ledger.enter_epoch(conclusion.result.epoch))
    }

    /// Takes a turn in the open round, even after reporting in it or resting.
    pub fn demand_turn(&mut self) -> Option<Conclusion> {
        self.participant
            .demand_turn()
            .inspect(|conclusion| self.ledger.enter_epoch(conclusion.result.epoch))
    }

    /// Ends the turn, and with `leave` the worker's part in the rounds. If that closes the round, it
    /// calls `close`, and returns the resting workers that must be woken.
    pub fn report(
        &mut self,
        report: Report,
        leave: bool,
        close: impl FnOnce(&mut Conclusion, &Summary, Bounds) -> Result<(), Error>,
    ) -> std::vec::Drain<'_, usize> {
        self.reports += 1;
        self.participant.report(report, leave, |conclusion, reports| {
            self.reductions += 1;
            let (must_pause, bounds) = (self.signals.pause.is_raised(), self.bounds);
            let summary = Summary::of(reports.clone(), conclusion.result.epoch, bounds, must_pause);
            close(conclusion, &summary, bounds).unwrap_or_else(|_| self.signals.abort());
            let woken = reports.enumerate().filter(|(_, report)| conclusion.wakes(report));
            self.sleepers.extend(woken.map(|(worker, _)| worker));
            self.signals.publish(conclusion.pulse);
        });
        self.sleepers.drain(..)
    }
}
