//! Finds out where a partition's time goes, who sends what, and which LPs cause and suffer rollbacks.

use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};

use crate::model::Model;
use crate::profile::Findings;
use crate::sys::sync::Gauge;
use crate::timewarp::partition::{Extension, Partition};

/// Messages do not name their senders, so some have their senders written down: one in this many,
/// in one batch in this many.
const FOLLOWED: u64 = 4;
/// An event that sends more than this is a burst.
const BURST: usize = 256;
/// One batch in this many is timed and counted. It is odd, as batches come in regular patterns.
const SAMPLED: u64 = 7;
const SENDERS_PER_WORKER: usize = 4096;

fn is_followed(id: u64) -> bool {
    id.is_multiple_of(FOLLOWED)
}

/// What the samplers of one run share.
pub(crate) struct Samples {
    /// The top half of a followed message's id over its sender's LP number. Newer entries overwrite.
    senders: Vec<Gauge>,
    /// Each sampler hands in its findings as it is dropped.
    findings: (Sender<Findings>, Receiver<Findings>),
    /// False under an interleaving, whose time is simulated.
    reads_clock: bool,
}

impl Samples {
    pub fn new(workers: usize, reads_clock: bool) -> Arc<Self> {
        let len = (workers * SENDERS_PER_WORKER).next_power_of_two();
        let senders = (0..len).map(|_| Gauge::default()).collect();
        Arc::new(Self { senders, findings: crossbeam_channel::unbounded(), reads_clock })
    }

    pub fn findings(&self) -> impl Iterator<Item = Findings> {
        self.findings.1.try_iter()
    }

    fn of(&self, id: u64) -> &Gauge {
        &self.senders[(id / FOLLOWED) as usize & (self.senders.len() - 1)]
    }
}

pub(crate) struct Sampler {
    samples: Arc<Samples>,
    findings: Findings,
    batches: u64,
    /// Where the present batch starts in the history.
    first_record: usize,
    /// When the handlers of a sampled batch were called, and when a rollback began.
    handling_since: Option<Instant>,
    undoing_since: Option<Instant>,
}

impl Sampler {
    pub fn new(samples: Arc<Samples>) -> Self {
        Self {
            samples,
            findings: Findings::default(),
            batches: 0,
            first_record: 0,
            handling_since: None,
            undoing_since: None,
        }
    }

    fn now(&self) -> Option<Instant> {
        self.samples.reads_clock.then(Instant::now)
    }

    /// Counts the events of the batch that has just run, and their sends.
    fn count<M: Model>(&mut self, partition: &Partition<M>, is_sampled: bool) {
        let Partition { effects, lps, history, .. } = partition;
        for (event, sends) in history.unlogged_sends(self.first_record, effects.sends.len()) {
            if sends.len() > BURST {
                *self.findings.bursts.entry(lps.get(event.address).number).or_default() +=
                    sends.len() as u64;
            }
            if is_sampled {
                let remote = effects.sends[sends.clone()]
                    .iter()
                    .filter(|sent| !lps.hosts(sent.address))
                    .count();
                let Findings { sampled_events: events, sampled_messages: messages, .. } =
                    &mut self.findings;
                *events = [events[0] + 1, events[1] + u64::from(remote > 0)];
                *messages = [messages[0] + sends.len() as u64, messages[1] + remote as u64];
            }
        }
    }

    fn note_rollback(&mut self, lp: u32, undone: u64, straggler: Option<u64>) {
        let took = self.undoing_since.take().map(|since| since.elapsed());
        self.findings.time.undoing += took.unwrap_or_default().as_secs_f64();
        // That was no handler's time.
        self.handling_since = self.handling_since.map(|since| since + took.unwrap_or_default());
        *self.findings.suffered.entry(lp).or_default() += undone;
        if let Some(id) = straggler.filter(|&id| is_followed(id)) {
            let sender = self.samples.of(id).get();
            if sender >> 32 == id >> 32 {
                *self.findings.caused.entry(sender as u32).or_default() +=
                    undone * FOLLOWED * FOLLOWED;
            }
        }
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        // The receiver lives as long as the sender.
        _ = self.samples.findings.0.send(std::mem::take(&mut self.findings));
    }
}

impl<M: Model> Extension<M> for Sampler {
    fn before_handlers(&mut self, first_record: usize) {
        (self.batches, self.first_record) = (self.batches + 1, first_record);
        self.handling_since = self.batches.is_multiple_of(SAMPLED).then(|| self.now()).flatten();
    }

    fn before_rollback(&mut self) {
        self.undoing_since = self.now();
    }

    fn after_batch(&mut self, _: &M, partition: &mut Partition<M>) {
        let took = self.handling_since.take().map(|since| since.elapsed());
        self.findings.time.handlers += took.unwrap_or_default().as_secs_f64() * SAMPLED as f64;
        let (sends, is_sampled) =
            (partition.effects.sends.len(), self.batches.is_multiple_of(SAMPLED));
        self.findings.messages += sends as u64;
        if is_sampled || sends > BURST {
            self.count(partition, is_sampled);
        }

        // Write down the senders of a few of the messages that could be stragglers.
        let Partition { effects, pending, lps, history, .. } = partition;
        if !effects.sends.first().is_some_and(|first| is_followed(first.id >> 32)) {
            return;
        }
        for (index, event) in effects.sends.iter().enumerate() {
            if is_followed(event.id)
                && (pending.is_open_at(event.time) || !lps.hosts(event.address))
                && let Some(sender) = history.sender_of_unlogged(index)
            {
                self.samples
                    .of(event.id)
                    .set(event.id >> 32 << 32 | u64::from(lps.get(sender).number));
            }
        }
    }

    fn after_rollback(&mut self, lp: u32, undone: u64, straggler: Option<u64>) {
        self.note_rollback(lp, undone, straggler);
    }
}
