//! Finds out which LPs cause rollbacks, and which suffer them.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};

use crate::model::Model;
use crate::profile::Blame;
use crate::sync::Gauge;
use crate::timewarp::partition::{Extension, Partition};

/// Messages do not name their senders, so some have their senders written down: one in this many,
/// in one batch in this many.
const TRACED: u64 = 4;
const TRACES_PER_WORKER: usize = 4096;

fn is_traced(id: u64) -> bool {
    id.is_multiple_of(TRACED)
}

/// What the tracers of one run share.
pub(crate) struct Traces {
    /// The top half of a traced message's id over its sender's LP number. Newer entries overwrite.
    senders: Vec<Gauge>,
    /// Each tracer hands in its findings as it is dropped.
    findings: (Sender<Blame>, Receiver<Blame>),
}

impl Traces {
    pub fn new(workers: usize) -> Arc<Self> {
        let len = (workers * TRACES_PER_WORKER).next_power_of_two();
        let senders = (0..len).map(|_| Gauge::default()).collect();
        Arc::new(Self { senders, findings: crossbeam_channel::unbounded() })
    }

    pub fn findings(&self) -> impl Iterator<Item = Blame> {
        self.findings.1.try_iter()
    }

    fn of(&self, id: u64) -> &Gauge {
        &self.senders[(id / TRACED) as usize & (self.senders.len() - 1)]
    }
}

pub(crate) struct Tracer {
    traces: Arc<Traces>,
    blame: Blame,
}

impl Tracer {
    pub fn new(traces: Arc<Traces>) -> Self {
        Self { traces, blame: Blame::default() }
    }

    fn note_rollback(&mut self, lp: u32, undone: u64, straggler: Option<u64>) {
        *self.blame.suffered.entry(lp).or_default() += undone;
        if let Some(id) = straggler.filter(|&id| is_traced(id)) {
            let trace = self.traces.of(id).get();
            if trace >> 32 == id >> 32 {
                *self.blame.caused.entry(trace as u32).or_default() += undone * TRACED * TRACED;
            }
        }
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        // The receiver lives as long as the sender.
        _ = self.traces.findings.0.send(std::mem::take(&mut self.blame));
    }
}

impl<M: Model> Extension<M> for Tracer {
    fn is_stepwise(&self) -> bool {
        false
    }

    /// Writes down the senders of a few of the messages that could be stragglers.
    fn after_batch(&mut self, partition: &mut Partition<M>) {
        let Partition { effects, pending, lps, history, .. } = partition;
        if !effects.sends.first().is_some_and(|first| is_traced(first.id >> 32)) {
            return;
        }
        for (index, event) in effects.sends.iter().enumerate() {
            if is_traced(event.id)
                && (pending.is_open_at(event.time) || !lps.hosts(event.address))
                && let Some(sender) = history.sender_of_unlogged(index)
            {
                self.traces
                    .of(event.id)
                    .set(event.id >> 32 << 32 | u64::from(lps.get(sender).number));
            }
        }
    }

    fn after_rollback(&mut self, lp: u32, undone: u64, straggler: Option<u64>) {
        self.note_rollback(lp, undone, straggler);
    }
}
