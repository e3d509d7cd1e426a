//! Holds one worker's LPs to their declared neighbours and lookahead.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::declarations::Declarations;
use crate::model::{Event, Stamp};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::{Extension, Lp};
use crate::{FaultKind, Lookahead};

pub(crate) struct Contract {
    declared: Arc<Declarations>,
    layout: Arc<Layout>,
    /// The latest time promised so far by each LP that computes its lookahead.
    promised: FxHashMap<u32, f64>,
    /// The promise that binds the running handler.
    binding: f64,
}

impl Contract {
    pub fn new(declared: Arc<Declarations>, layout: Arc<Layout>) -> Self {
        Self { declared, layout, promised: FxHashMap::default(), binding: 0.0 }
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
    fn is_stepwise(&self) -> bool {
        true
    }

    fn before_handler(&mut self, model: &M, event: Stamp, lp: &Lp<M::State>) -> bool {
        let now = event.key().seconds();
        self.bind(lp.number, now, self.computed_send(model, lp, now));
        true
    }

    fn objection(&self, lp: u32, sends: &[Event<M::Event>]) -> Option<FaultKind> {
        sends.iter().find_map(|event| self.breach(lp, event.stamp()))
    }

    fn computed_send(&self, model: &M, lp: &Lp<M::State>, from: f64) -> Option<f64> {
        // Nothing is ever sent into the past, whatever the model answers.
        model.earliest_send(lp.number as usize, &lp.state, from).map(|time| time.max(from).abs())
    }
}
