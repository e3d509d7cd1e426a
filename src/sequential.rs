//! The reference executor: one heap, one event at a time, nothing ever undone.

use std::collections::BinaryHeap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::check::Checker;
use crate::executor::{Observer, Plan, Pulse, Resources, Rest, Snapshot, Tally};
use crate::memory::{Overrun, Trim, drain_releasing, is_large};
use crate::metronome::Metronome;
use crate::model::{
    Context, Earliest, Effects, Event, Journal, Key, Origin, Quiet, Space, contain, init_lp,
};
use crate::{Error, Fault, FaultKind, Model};

/// The keys of cancelled timers. A type of its own, so that the hash table is compiled once.
#[derive(Default)]
struct Cancelled(FxHashSet<Key>);

impl Cancelled {
    fn add(&mut self, timers: &mut Vec<Key>) {
        self.0.extend(timers.drain(..));
    }

    fn contains(&self, key: Key) -> bool {
        self.0.contains(&key)
    }

    fn remove(&mut self, key: Key) -> bool {
        self.0.remove(&key)
    }

    fn clear(&mut self) {
        let expected = self.0.len();
        self.0.clear();
        // Clearing costs as much as the set has room for, which may date from one burst.
        self.0.shrink_to(4 * expected + 64);
    }
}

pub(crate) struct Sequential<M: Model> {
    pub states: Vec<M::State>,
    queue: BinaryHeap<Earliest<M::Event>>,
    cancelled: Cancelled,
    effects: Effects<M>,
    resources: Resources,
    most_events: u64,
    pub tally: Tally,
}

impl<M: Model> Sequential<M> {
    pub fn init(
        model: &M,
        resources: &Resources,
        seed: u64,
        shared: &mut Space,
    ) -> Result<Box<Self>, Error> {
        let mut this = Self::empty(resources);
        this.swap_variables(shared);
        let _quiet = Quiet::begin();
        let (mut metronome, mut overrun) = (Metronome::new(), Overrun::default());
        for lp in 0..resources.lp_count as u32 {
            this.states.push(init_lp(model, Origin::of_init(seed, lp, lp), &mut this.effects)?);
            drain_releasing(&mut this.effects.sends, &mut |sent| {
                Earliest::push(&mut this.queue, sent)
            });
            this.cancelled.add(&mut this.effects.cancels);
            this.ensure_fits()?;
            if let Some(meter) = resources.meter.as_ref().filter(|_| metronome.is_due()) {
                overrun.check(meter, false)?;
            }
        }
        this.swap_variables(shared);
        Ok(this)
    }

    /// It has the shared variables only while it runs.
    pub fn swap_variables(&mut self, shared: &mut Space) {
        self.effects.shared.swap(shared);
    }

    pub fn empty(resources: &Resources) -> Box<Self> {
        Self::from_snapshot(Snapshot { states: Vec::new(), events: Vec::new() }, resources)
    }

    #[inline(never)]
    pub fn from_snapshot(
        Snapshot { states, events }: Snapshot<M>,
        resources: &Resources,
    ) -> Box<Self> {
        Box::new(Self {
            states,
            queue: Earliest::heap_of(events),
            cancelled: Cancelled::default(),
            effects: Effects::new(resources.lp_count, Arc::default(), resources.memory_limit),
            resources: resources.clone(),
            most_events: resources.most_events(),
            tally: Tally::default(),
        })
    }

    /// Leaves the executor with no LPs and no events.
    pub fn take_snapshot(&mut self) -> Snapshot<M> {
        self.drop_cancelled();
        let events = std::mem::take(&mut self.queue).into_vec();
        Snapshot { states: std::mem::take(&mut self.states), events }
    }

    pub fn inject(&mut self, event: Event<M::Event>) {
        Earliest::push(&mut self.queue, event);
    }

    pub fn has_events(&mut self) -> bool {
        if self.queue.len() <= self.cancelled.0.len() {
            self.drop_cancelled();
        }
        !self.queue.is_empty()
    }

    /// The key of the next event that will run.
    pub fn next_key(&mut self) -> Option<Key> {
        while self.cancelled.remove(self.queue.peek()?.0.key()) {
            self.queue.pop();
        }
        self.queue.peek().map(|next| next.0.key())
    }

    pub fn population(&self) -> u64 {
        self.queue.len() as u64
    }

    /// The pending events. Call `drop_cancelled` first.
    pub fn events(&self) -> impl Iterator<Item = &Event<M::Event>> {
        self.queue.iter().map(|event| &event.0)
    }

    #[inline(never)]
    pub fn drop_cancelled(&mut self) {
        if !self.cancelled.0.is_empty() {
            Earliest::retain(&mut self.queue, &mut |event| !self.cancelled.contains(event.key()));
            self.cancelled.clear();
            self.effects.cancels.trim();
        }
    }

    #[inline]
    fn queue_sends(&mut self) {
        if is_large(&self.effects.sends) {
            drain_releasing(&mut self.effects.sends, &mut |sent| {
                Earliest::push(&mut self.queue, sent)
            });
        }
        while let Some(sent) = self.effects.sends.pop() {
            self.queue.push(Earliest(sent));
        }
    }

    #[inline]
    fn ensure_fits(&mut self) -> Result<(), Error> {
        if self.population() <= self.most_events {
            return Ok(());
        }
        self.drop_cancelled();
        self.resources.ensure_fits(self.population())
    }

    /// Runs the events before the plan's end.
    pub fn run(
        &mut self,
        model: &M,
        Plan { end, seeds, is_stepwise, .. }: Plan,
        checker: Option<Checker<M>>,
        observer: &mut dyn Observer,
    ) -> Result<Rest, Error> {
        self.effects.keeps_output = observer.wants_output() || checker.is_some();
        self.effects.seeds = seeds;
        let quiet = Quiet::begin();
        let mut metronome = Metronome::unless_constant(is_stepwise);
        while let Some(key) =
            self.queue.peek().map(|next| next.0.key()).filter(|key| key.time < end)
        {
            if metronome.is_due() {
                self.queue.trim();
                let executed = self.tally.counts.executed_events;
                let pulse = Pulse { time: key.seconds(), executed, ..Pulse::default() };
                if !quiet.aloud(|| observer.keep_going(pulse)) {
                    return Ok(Rest::Paused(key));
                }
            }
            let Some(Earliest(Event { address: lp, payload: Some(event), .. })) = self.queue.pop()
            else {
                unreachable!("the queue holds no anti-messages");
            };
            if !self.cancelled.0.is_empty() && self.cancelled.remove(key) {
                continue;
            }
            self.execute(model, lp, key, &event, checker)
                .map_err(|kind| Fault::at(lp, key, kind))?;
            self.queue_sends();
            self.ensure_fits()?;
            if std::mem::take(&mut self.effects.notable) {
                self.tally.counts.lost_delays += std::mem::take(&mut self.effects.lost_delays);
                self.cancelled.add(&mut self.effects.cancels);
                if self.cancelled.0.len() > self.queue.len() / 2 {
                    self.drop_cancelled();
                }
                quiet.aloud(|| {
                    self.effects.outputs.drain(..).try_for_each(|o| observer.deliver(&mut Some(o)))
                })?;
                if std::mem::take(&mut self.effects.stop) {
                    return Ok(Rest::Stopped(key));
                }
            }
        }
        Ok(Rest::End)
    }

    #[inline]
    fn execute(
        &mut self,
        model: &M,
        lp: u32,
        key: Key,
        event: &M::Event,
        checker: Option<Checker<M>>,
    ) -> Result<(), FaultKind> {
        let (state, effects) = (&mut self.states[lp as usize], &mut self.effects);
        let origin = Origin { key, lp, address: lp, serial: 0 };
        let returned = contain(|| match checker {
            Some(check) => check(model, state, event, origin, effects),
            None => {
                let rng = &mut None;
                let cx = &mut Context::new(effects, origin, None, rng);
                model.handle(&mut Journal::new(state, None), event, cx);
            }
        });
        self.effects.verdict(returned)?;
        self.tally.counts.committed_events += 1;
        self.tally.counts.executed_events += 1;
        self.tally.digest = self.tally.digest.wrapping_add(key.fingerprint(lp));
        self.tally.latest = key.time;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_cancels_does_not_make_later_purges_dear() {
        let mut cancelled = Cancelled::default();
        for burst in [100_000, 1] {
            cancelled.add(&mut (0..burst).map(Key::first_at).collect());
            cancelled.clear();
        }
        assert!(cancelled.0.capacity() < 1000);
    }
}
