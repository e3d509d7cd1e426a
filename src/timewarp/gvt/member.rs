//! One worker's part in the GVT rounds.

use std::sync::Arc;

use super::across;
use super::ledger::Ledger;
use super::report::{Bounds, Report, Summary};
use super::signals::Signals;
use super::verdict::Verdict;
use crate::link::Gateway;
use crate::sync::{Rounds, Seat};

pub(crate) struct Member {
    seat: Seat<Report, Verdict>,
    pub ledger: Ledger,
    pub bounds: Bounds,
    pub signals: Arc<Signals>,
    /// Present in a cluster.
    pub gateway: Option<Arc<Gateway>>,
    sleepers: Vec<usize>,
    /// How many reports it has made, and how many of them closed a round.
    pub reports: u64,
    pub reductions: u64,
}

impl Member {
    /// Opens the first round among this many workers.
    pub fn all(
        workers: usize,
        first: Verdict,
        bounds: Bounds,
        signals: &Arc<Signals>,
    ) -> Vec<Self> {
        let member = |seat| Self {
            seat,
            ledger: Ledger::NEW,
            bounds,
            signals: Arc::clone(signals),
            gateway: None,
            sleepers: Vec::new(),
            reports: 0,
            reductions: 0,
        };
        Rounds::open(workers, Report::blank(), first).into_iter().map(member).collect()
    }

    pub fn has_turn(&self) -> bool {
        self.seat.has_turn()
    }

    /// Whether the worker has gone to rest, and not yet taken a turn again.
    pub fn has_left(&self) -> bool {
        !self.seat.is_member()
    }

    /// Takes this worker's turn if a new round has opened.
    #[inline]
    pub fn poll(&mut self) -> Option<Verdict> {
        self.seat.poll().inspect(|verdict| self.ledger.enter_epoch(verdict.epoch))
    }

    /// Takes a turn in the open round, even after reporting in it or resting.
    pub fn demand_turn(&mut self) -> Option<Verdict> {
        self.seat.demand_turn().inspect(|verdict| self.ledger.enter_epoch(verdict.epoch))
    }

    /// Ends the turn, and with `leave` the worker's part in the rounds. If that closes the round, it
    /// calls `wake` for each resting worker that the verdict concerns.
    pub fn report(&mut self, report: Report, leave: bool, wake: impl FnMut(usize)) {
        self.reports += 1;
        self.seat.report(report, leave, |verdict, reports| {
            self.reductions += 1;
            let (must_pause, bounds) = (self.signals.pause.is_raised(), self.bounds);
            let summary = Summary::of(reports.clone(), verdict.epoch, bounds, must_pause);
            match &self.gateway {
                None => verdict.draw(&summary, bounds),
                Some(gateway) => across::draw(verdict, &summary, bounds, gateway)
                    .unwrap_or_else(|_| self.signals.abort()),
            }
            let woken = reports.enumerate().filter(|(_, report)| verdict.wakes(report));
            self.sleepers.extend(woken.map(|(worker, _)| worker));
            self.signals.publish(verdict.pulse);
        });
        self.sleepers.drain(..).for_each(wake);
    }
}
