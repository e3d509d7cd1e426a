//! Looks over a whole simulation at rest: its pending events, and a fingerprint of its states.

use std::fmt::Debug;

use super::Simulation;
use super::control::Control;
use crate::Model;
use crate::comparison::fingerprint;
use crate::event::{Key, scramble};
use crate::peers::Purpose;
use crate::shared::Space;

const LPS_AT_A_TIME: usize = 1 << 16;

/// An event that has been sent and has not run. See [`Simulation::pending_events`].
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub struct PendingEvent<'a, E> {
    /// The LP that it is for.
    pub lp: usize,
    /// When it is due.
    pub time: f64,
    /// What it says.
    pub event: &'a E,
}

impl<M: Model> Simulation<M> {
    /// The events still to run, in order: the work in progress. Cancelled timers are left out. In a cluster
    /// these are only this rank's; see `reduce_pending`.
    pub fn pending_events(&mut self) -> impl Iterator<Item = PendingEvent<'_, M::Event>> {
        self.engine.executor.purge();
        let mut events = Vec::new();
        self.engine.executor.visit_events(&mut |lp, event| events.push((lp, event)));
        in_order(events.len(), &|index| events[index].1.key()).into_iter().filter_map(
            move |index| {
                let (lp, event) = events[index];
                let time = event.key().seconds();
                Some(PendingEvent { lp: lp as usize, time, event: event.payload.as_ref()? })
            },
        )
    }

    /// A fingerprint of every LP's state, shared variable and total, to compare between runs of one build.
    ///
    /// [`Outcome::digest`](crate::Outcome::digest) says only which events ran. This also differs if
    /// they left other states behind, as they do in a model that breaks
    /// [the one rule](index.html#the-one-rule).
    ///
    /// It is taken from what `Debug` prints. The order within braces is ignored, so states may hold
    /// hash maps and sets.
    ///
    /// In a cluster every rank must call this, and it panics if one has failed.
    ///
    #[cfg_attr(not(doctest), doc = include_str!("../../doc/pending_events.md"))]
    pub fn state_digest(&self) -> u64
    where
        M::State: Debug,
    {
        let of_lp = |lp| self.holds(lp).then(|| fingerprint(self.state(lp)));
        with_variables(of_states(&self.control, &of_lp), &self.control.options.shared)
    }
}

/// `of_lp` is `None` for an LP on another rank.
fn of_states(control: &Control, of_lp: &dyn Fn(usize) -> Option<u64>) -> u64 {
    let (lp_count, mut digest) = (control.resources.lp_count, 0);
    for block in
        (0..lp_count).step_by(LPS_AT_A_TIME).map(|first| first..lp_count.min(first + LPS_AT_A_TIME))
    {
        let mut all = Vec::from_iter(block.filter_map(|lp| Some([lp as u64, of_lp(lp)?])));
        if let Some(peers) = control.resources.peers() {
            let words = peers.gather_words(Purpose::Gather, all.as_flattened());
            all = words.unwrap_or_else(|error| panic!("{error}")).concat().as_chunks().0.to_vec();
            all.sort_unstable();
        }
        digest = all.into_iter().fold(digest, |digest, [_, state]| scramble(digest ^ state));
    }
    digest
}

fn with_variables(mut digest: u64, shared: &Space) -> u64 {
    if let Space::Direct(store) = shared {
        store.visit(&mut |value| digest = scramble(digest ^ fingerprint(value)));
    }
    digest
}

/// The indexes below `len`, sorted by their keys.
fn in_order(len: usize, key: &dyn Fn(usize) -> Key) -> Vec<usize> {
    let mut indexes: Vec<usize> = (0..len).collect();
    indexes.sort_unstable_by_key(|&index| key(index));
    indexes
}
