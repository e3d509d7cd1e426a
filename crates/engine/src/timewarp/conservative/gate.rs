//! Works out which of a worker's events are safe, and what it can promise the others.

use super::Conservative;
use super::channels::Channels;
use crate::event::Key;
use crate::model::Declarations;
use crate::timewarp::gvt::GvtResult;
use crate::timewarp::mail::Layout;

/// The lookahead of the LP at an address, from a time, if it computes one from its state.
type Computed<'a> = &'a dyn Fn(u32, f64) -> Option<f64>;

/// The LPs of one worker that can send to another.
#[derive(Clone, Debug)]
struct Senders {
    /// The least among those with a constant lookahead.
    min_lookahead: f64,
    /// The addresses of those that compute theirs, each with its constant one to fall back on.
    computing: Vec<(u32, f64)>,
}

impl Senders {
    const NONE: Self = Self { min_lookahead: f64::INFINITY, computing: Vec::new() };

    fn earliest_send(&self, computed: Computed, from: f64) -> f64 {
        if from == f64::INFINITY {
            return from;
        }
        let each = self.computing.iter();
        let each =
            each.map(|&(address, constant)| computed(address, from).unwrap_or(from + constant));
        each.fold(from + self.min_lookahead, f64::min)
    }
}

/// The workers that `worker` can send to, each with the LPs that do so.
fn outputs_of(
    worker: usize,
    declared: &Declarations,
    layout: &Layout,
    computed: Computed,
) -> Vec<(usize, Senders)> {
    let mut senders = vec![None; layout.workers];
    for address in layout.groups_of(worker).into_iter().flat_map(|group| layout.addresses_in(group))
    {
        let lp = layout.lp_at(address);
        let mut targets: Vec<usize> = match declared.neighbours(lp) {
            Some(lps) => {
                lps.iter().map(|&lp| layout.owner_of(layout.address_of(lp as usize))).collect()
            }
            None => (0..layout.workers).collect(),
        };
        targets.sort_unstable();
        targets.dedup();
        for target in targets.into_iter().filter(|&target| target != worker) {
            let senders: &mut Senders = senders[target].get_or_insert(Senders::NONE);
            match computed(address, 0.0) {
                None => senders.min_lookahead = senders.min_lookahead.min(declared.lookahead(lp)),
                Some(_) => senders.computing.push((address, declared.lookahead(lp))),
            }
        }
    }
    senders
        .into_iter()
        .enumerate()
        .filter_map(|(target, senders)| Some((target, senders?)))
        .collect()
}

/// The least time that a message between two of a worker's LPs takes.
fn inner_lookahead(
    worker: usize,
    declared: &Declarations,
    layout: &Layout,
    computed: Computed,
) -> f64 {
    let addresses = layout.groups_of(worker).into_iter().flat_map(|it| layout.addresses_in(it));
    let lookahead = |address| match computed(address, 0.0) {
        None => declared.lookahead(layout.lp_at(address)),
        Some(_) => 0.0,
    };
    addresses.map(lookahead).fold(f64::INFINITY, f64::min)
}

pub(crate) struct Gate {
    outputs: Vec<(usize, Senders)>,
    /// Events at different LPs here that are closer than this cannot affect one another.
    pub inner_lookahead: f64,
    /// `None` under the windowed protocol.
    channels: Option<Channels>,
    /// Scratch for `nulls`.
    nulls: Vec<(usize, u64)>,
}

impl Gate {
    /// One gate for each worker.
    pub fn for_all(
        protocol: Conservative,
        declared: &Declarations,
        layout: &Layout,
        computed: Computed,
    ) -> Vec<Self> {
        let outputs: Vec<_> = (0..layout.workers)
            .map(|worker| outputs_of(worker, declared, layout, computed))
            .collect();
        let mut inputs = vec![Vec::new(); layout.workers];
        for (worker, outputs) in outputs.iter().enumerate() {
            outputs.iter().for_each(|&(target, _)| inputs[target].push(worker));
        }
        let gate = |(worker, (outputs, inputs)): (usize, (Vec<_>, Vec<_>))| Self {
            inner_lookahead: inner_lookahead(worker, declared, layout, computed),
            channels: (protocol == Conservative::NullMessage)
                .then(|| Channels::new(inputs, outputs.len())),
            outputs,
            nulls: Vec::new(),
        };
        outputs.into_iter().zip(inputs).enumerate().map(gate).collect()
    }

    pub fn is_windowed(&self) -> bool {
        self.channels.is_none()
    }

    /// The protocol's own bound: events below it are safe.
    pub fn bound(&self, result: &GvtResult) -> Key {
        Key::first_at(self.channels.as_ref().map_or(result.window_end, Channels::input_clock))
    }

    pub fn receive_null(&mut self, sender: usize, time: u64) {
        self.channels.iter_mut().for_each(|channels| channels.receive(sender, time));
    }

    /// The promises that have improved, and whom they are for, from a worker with no event before
    /// `earliest`.
    pub fn nulls(
        &mut self,
        computed: Computed,
        earliest: u64,
        (gvt, end): (u64, u64),
    ) -> &[(usize, u64)] {
        self.nulls.clear();
        if let Some(channels) = &mut self.channels {
            let promise =
                |output: usize, from| self.outputs[output].1.earliest_send(computed, from);
            channels.promise(earliest, (gvt, end), promise, |output, time| {
                self.nulls.push((self.outputs[output].0, time));
            });
        }
        &self.nulls
    }

    /// For a window: the earliest time for which this worker could, unprompted, send to another.
    pub fn earliest_send(&self, computed: Computed, earliest: Key) -> u64 {
        let each = self
            .outputs
            .iter()
            .map(|(_, senders)| senders.earliest_send(computed, earliest.seconds()));
        each.fold(f64::INFINITY, f64::min).to_bits()
    }
}
