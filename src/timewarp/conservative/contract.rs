//! Holds one worker's LPs to their declared neighbours and lookahead.
//!
//! Constant lookaheads are checked a batch at a time. A computed one needs the state before each event,
//! and a breach must be pinned on its event, so either makes the worker go one event at a time.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::declarations::Declarations;
use crate::model::{Event, Stamp};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::{Admission, Extension, Lp, Lps, Partition};
use crate::{FaultKind, Lookahead};

pub(crate) struct Contract {
    declared: Arc<Declarations>,
    layout: Arc<Layout>,
    /// The latest time promised so far by each LP that computes its lookahead.
    promised: FxHashMap<u32, f64>,
    /// The promise that binds the running handler.
    binding: f64,
    /// Where the present batch starts in the history.
    first_record: usize,
}

impl Contract {
    pub fn new(declared: Arc<Declarations>, layout: Arc<Layout>) -> Self {
        Self { declared, layout, promised: FxHashMap::default(), binding: 0.0, first_record: 0 }
    }

    fn bind(&mut self, lp: u32, now: f64, computed: Option<f64>) {
        self.binding = match computed {
            Some(time) => *self
                .promised
                .entry(lp)
                .and_modify(|latest| *latest = latest.max(time))
                .or_insert(time),
            None => now + self.declared.lookahead(lp),
        };
    }

    fn breach(&self, lp: u32, sent: Stamp) -> Option<FaultKind> {
        let (to, time) = (self.layout.lp_at(sent.address), sent.key().seconds());
        if to == lp {
            None
        } else if self.declared.neighbours(lp).is_some_and(|list| list.binary_search(&to).is_err())
        {
            Some(FaultKind::UndeclaredNeighbour(to as usize))
        } else {
            let promised = self.binding;
            (time < promised).then_some(FaultKind::BrokenLookahead {
                to: to as usize,
                time,
                promised,
            })
        }
    }
}

impl<M: Lookahead> Extension<M> for Contract {
    fn is_stepwise(&self, model: &M, lps: &Lps<M::State>) -> bool {
        lps.iter().any(|lp| self.computed_send(model, lp, 0.0).is_some())
    }

    fn before_handlers(&mut self, first_record: usize) {
        self.first_record = first_record;
    }

    fn after_batch(&mut self, model: &M, partition: &mut Partition<M>) {
        let Partition { history, effects, is_stepwise: false, .. } = &*partition else { return };
        let mut is_kept = true;
        for (event, sends) in history.unlogged_sends(self.first_record, effects.sends.len()) {
            let lp = self.layout.lp_at(event.address);
            let promised = (f64::from_bits(event.time) + self.declared.lookahead(lp)).to_bits();
            for sent in &effects.sends[sends] {
                let is_own = sent.address == event.address;
                is_kept &= is_own | (sent.time >= promised);
                is_kept &= self.declared.neighbours(lp).is_none_or(|neighbours| {
                    is_own || neighbours.binary_search(&self.layout.lp_at(sent.address)).is_ok()
                });
            }
        }
        if !is_kept {
            partition.redo_stepwise(model, self.first_record);
        }
    }

    fn before_handler(&mut self, model: &M, event: Stamp, lp: &Lp<M::State>) -> Admission {
        let now = event.key().seconds();
        self.bind(lp.number, now, self.computed_send(model, lp, now));
        Admission::Run
    }

    fn objection(&self, lp: u32, sends: &[Event<M::Event>]) -> Option<FaultKind> {
        sends.iter().find_map(|event| self.breach(lp, event.stamp()))
    }

    fn computed_send(&self, model: &M, lp: &Lp<M::State>, from: f64) -> Option<f64> {
        // Nothing is ever sent into the past, whatever the model answers.
        model.earliest_send(lp.number as usize, &lp.state, from).map(|time| time.max(from).abs())
    }
}
