//! Conservative synchronization. The workers are the same; a gate holds each one to the events that
//! nothing can precede any more, so no rollback happens.

mod channels;
mod contract;

use std::sync::Arc;

pub(crate) use contract::{Contract, Declarations};

use super::layout::Layout;
use super::lps::Lps;
use super::round::Verdict;
use crate::model::{Key, Model};
use channels::Channels;

/// A protocol that never runs an event until it is safe. See
/// [`Builder::conservative`](crate::Builder::conservative).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Conservative {
    /// Chandy, Misra and Bryant's: workers promise their neighbours, in null messages, to send
    /// nothing before a time. Deadlock on a cycle with no lookahead is detected and broken.
    NullMessage,
    /// Synchronous rounds: all workers run up to the earliest time that any could send for, and
    /// then meet again.
    Windowed,
}

/// The LPs of one worker that can send to another.
#[derive(Clone, Debug)]
struct Senders {
    /// The least among those with a constant lookahead.
    least_lookahead: f64,
    /// The addresses of those that compute theirs.
    computed: Vec<u32>,
}

impl Senders {
    const NONE: Self = Self { least_lookahead: f64::INFINITY, computed: Vec::new() };

    fn earliest_send<M: Model>(
        &self,
        model: &M,
        declared: &Declarations<M>,
        lps: &Lps<M::State>,
        from: f64,
    ) -> f64 {
        if from == f64::INFINITY {
            return from;
        }
        let computed = self.computed.iter().map(|&address| lps.get(address));
        let each = computed.map(|lp| declared.earliest_send(model, lp.number, &lp.state, from));
        each.fold(from + self.least_lookahead, f64::min)
    }
}

pub(crate) struct Gate<M: Model> {
    declared: Arc<Declarations<M>>,
    /// The workers that this one can send to, each with the LPs that do so.
    outputs: Vec<(usize, Senders)>,
    /// `None` under the windowed protocol.
    channels: Option<Channels>,
}

impl<M: Model> Gate<M> {
    /// One gate for each worker, given the LPs of each.
    pub fn for_all(
        model: &M,
        declared: &Arc<Declarations<M>>,
        layout: &Layout,
        hosts: &[&Lps<M::State>],
    ) -> Vec<Self> {
        let outputs = |(worker, lps): (usize, &&Lps<M::State>)| {
            let mut senders = vec![None; hosts.len()];
            for lp in lps.iter() {
                let mut targets: Vec<usize> = match declared.neighbours(lp.number) {
                    Some(lps) => lps
                        .iter()
                        .map(|&lp| layout.owner_of(layout.address_of(lp as usize)))
                        .collect(),
                    None => (0..hosts.len()).collect(),
                };
                targets.sort_unstable();
                targets.dedup();
                for target in targets.into_iter().filter(|&target| target != worker) {
                    let senders: &mut Senders = senders[target].get_or_insert(Senders::NONE);
                    match declared.constant_lookahead(model, lp.number, &lp.state) {
                        Some(lookahead) => {
                            senders.least_lookahead = senders.least_lookahead.min(lookahead)
                        }
                        None => senders.computed.push(layout.address_of(lp.number as usize)),
                    }
                }
            }
            senders
                .into_iter()
                .enumerate()
                .filter_map(|(target, senders)| Some((target, senders?)))
                .collect()
        };
        let outputs: Vec<Vec<(usize, Senders)>> = hosts.iter().enumerate().map(outputs).collect();
        let mut inputs = vec![Vec::new(); hosts.len()];
        for (worker, outputs) in outputs.iter().enumerate() {
            outputs.iter().for_each(|&(target, _)| inputs[target].push(worker));
        }
        let gate = |(outputs, inputs): (Vec<_>, Vec<_>)| Self {
            declared: Arc::clone(declared),
            channels: (declared.protocol == Conservative::NullMessage)
                .then(|| Channels::new(inputs, outputs.len())),
            outputs,
        };
        outputs.into_iter().zip(inputs).map(gate).collect()
    }

    pub fn is_windowed(&self) -> bool {
        self.channels.is_none()
    }

    /// The protocol's own bound: events below it are safe.
    pub fn bound(&self, verdict: &Verdict) -> Key {
        Key::first_at(self.channels.as_ref().map_or(verdict.window_end, Channels::input_clock))
    }

    pub fn receive_null(&mut self, sender: usize, time: u64) {
        self.channels.iter_mut().for_each(|channels| channels.receive(sender, time));
    }

    /// Sends each promise that has improved, for a worker with no event before `earliest`.
    pub fn send_nulls(
        &mut self,
        model: &M,
        lps: &Lps<M::State>,
        earliest: u64,
        (gvt, end): (u64, u64),
        mut send: impl FnMut(usize, u64),
    ) {
        let Some(channels) = &mut self.channels else { return };
        let promise = |output: usize, from| {
            self.outputs[output].1.earliest_send(model, &self.declared, lps, from)
        };
        channels.promise(earliest, (gvt, end), promise, |output, time| {
            send(self.outputs[output].0, time)
        });
    }

    /// For a window: the earliest time for which this worker could, unprompted, send to another.
    pub fn earliest_send(&self, model: &M, lps: &Lps<M::State>, earliest: Key) -> u64 {
        let each = self.outputs.iter().map(|(_, senders)| {
            senders.earliest_send(model, &self.declared, lps, earliest.seconds())
        });
        each.fold(f64::INFINITY, f64::min).to_bits()
    }
}
