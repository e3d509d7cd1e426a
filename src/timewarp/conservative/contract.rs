//! A model's declared neighbours and lookahead, and the check that its sends keep to them.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Conservative;
use crate::model::{Event, contain};
use crate::timewarp::layout::Layout;
use crate::{Error, FaultKind, Lookahead, Model};

type EarliestSend<M> = fn(&M, usize, &<M as Model>::State, f64) -> Option<f64>;

/// The answers of a [`Lookahead`] model, in a form that needs no bound on `M`.
pub(crate) struct Declarations<M: Model> {
    pub protocol: Conservative,
    /// Each LP's neighbours, sorted, and its constant lookahead.
    lps: Vec<(Option<Box<[u32]>>, f64)>,
    earliest_send: EarliestSend<M>,
}

impl<M: Lookahead> Declarations<M> {
    pub fn of(model: &M, lp_count: usize, protocol: Conservative) -> Result<Self, Error> {
        let declare = |lp| {
            let refuse = |reason| Error::invalid("lookahead", format!("LP {lp}: {reason}"));
            let declared = contain(|| (model.neighbours(lp), model.lookahead(lp)));
            let (mut neighbours, lookahead) =
                declared.map_err(|fault| refuse(fault.to_string()))?;
            if lookahead.is_nan() || lookahead < 0.0 {
                return Err(refuse(format!("a lookahead of {lookahead} is not zero or more")));
            }
            if let Some(unknown) =
                neighbours.iter().flatten().find(|&&neighbour| neighbour >= lp_count)
            {
                return Err(refuse(format!("its neighbour {unknown} does not exist")));
            }
            neighbours.iter_mut().for_each(|list| list.sort_unstable());
            Ok((neighbours.map(|list| list.into_iter().map(|lp| lp as u32).collect()), lookahead))
        };
        Ok(Self {
            protocol,
            lps: (0..lp_count).map(declare).collect::<Result<_, _>>()?,
            earliest_send: M::earliest_send,
        })
    }
}

impl<M: Model> Declarations<M> {
    pub(super) fn neighbours(&self, lp: u32) -> Option<&[u32]> {
        self.lps[lp as usize].0.as_deref()
    }

    /// `None` if the LP computes its lookahead from its state.
    pub(super) fn constant_lookahead(&self, model: &M, lp: u32, state: &M::State) -> Option<f64> {
        (self.earliest_send)(model, lp as usize, state, 0.0)
            .is_none()
            .then(|| self.lps[lp as usize].1)
    }

    pub(super) fn earliest_send(&self, model: &M, lp: u32, state: &M::State, from: f64) -> f64 {
        self.computed_send(model, lp, state, from).unwrap_or_else(|| from + self.lps[lp as usize].1)
    }

    fn computed_send(&self, model: &M, lp: u32, state: &M::State, from: f64) -> Option<f64> {
        // Nothing is ever sent into the past, whatever the model answers.
        (self.earliest_send)(model, lp as usize, state, from).map(|time| time.max(from).abs())
    }
}

/// Holds one worker's LPs to their declarations.
pub(crate) struct Contract<M: Model> {
    declared: Arc<Declarations<M>>,
    layout: Arc<Layout>,
    /// The latest time promised so far by each LP that computes its lookahead.
    promised: FxHashMap<u32, f64>,
    /// The promise that binds the running handler.
    binding: f64,
}

impl<M: Model> Contract<M> {
    pub fn new(declared: Arc<Declarations<M>>, layout: Arc<Layout>) -> Self {
        Self { declared, layout, promised: FxHashMap::default(), binding: 0.0 }
    }

    /// Call before `lp` handles an event.
    pub fn bind(&mut self, model: &M, lp: u32, state: &M::State, now: f64) {
        self.binding = match self.declared.computed_send(model, lp, state, now) {
            Some(time) => *self
                .promised
                .entry(lp)
                .and_modify(|latest| *latest = latest.max(time))
                .or_insert(time),
            None => now + self.declared.lps[lp as usize].1,
        };
    }

    /// The first way in which the handler's sends break the declaration.
    pub fn breach(&self, lp: u32, sends: &[Event<M::Event>]) -> Option<FaultKind> {
        sends.iter().find_map(|event| {
            let (to, time) = (self.layout.lp_at(event.address), event.key().seconds());
            if to == lp {
                None
            } else if self
                .declared
                .neighbours(lp)
                .is_some_and(|list| list.binary_search(&to).is_err())
            {
                Some(FaultKind::UndeclaredNeighbour(to as usize))
            } else {
                (time < self.binding).then_some(FaultKind::BrokenLookahead {
                    to: to as usize,
                    time,
                    promised: self.binding,
                })
            }
        })
    }
}
