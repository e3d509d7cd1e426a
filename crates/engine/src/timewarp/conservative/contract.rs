//! Holds LPs to lookaheads that they compute from their states.
//!
//! Such a promise needs the state before each event, so the worker goes one event at a time. Where all lookaheads
//! are constant, each send is checked as it is made, and this does nothing.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::event::{Event, Stamp};
use crate::model::Declarations;
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::{Admission, Extension, Lp, Lps};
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
}

impl<M: Lookahead> Extension<M> for Contract {
    fn is_stepwise(&self, model: &M, lps: &Lps<M::State>) -> bool {
        lps.iter().any(|lp| self.computed_send(model, lp, 0.0).is_some())
    }

    fn before_handler(&mut self, model: &M, event: Stamp, lp: &Lp<M::State>) -> Admission {
        let now = event.key().seconds();
        self.bind(lp.number, now, self.computed_send(model, lp, now));
        Admission::Run
    }

    fn objection(&self, lp: u32, sends: &[Event<M::Event>]) -> Option<FaultKind> {
        sends.iter().find_map(|sent| {
            self.declared.breach(
                lp,
                self.layout.lp_at(sent.address),
                sent.key().seconds(),
                self.binding,
            )
        })
    }

    fn computed_send(&self, model: &M, lp: &Lp<M::State>, from: f64) -> Option<f64> {
        // Nothing is ever sent into the past, whatever the model answers.
        model.earliest_send(lp.number as usize, &lp.state, from).map(|time| time.max(from).abs())
    }
}
