//! The reference executor: one heap, one event at a time, nothing ever undone.

use std::collections::BinaryHeap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::check::Checker;
use crate::executor::{Observer, Pulse, Rest, Snapshot, Tally, ensure_fits};
use crate::memory::{Meter, Overrun, Trim, drain_releasing};
use crate::metronome::Metronome;
use crate::model::{Context, Earliest, Effects, Event, Journal, Key, Origin, Quiet, contain};
use crate::{Error, Fault, FaultKind, Model};

pub(crate) struct Sequential<M: Model> {
    pub states: Vec<M::State>,
    queue: BinaryHeap<Earliest<M::Event>>,
    cancelled: FxHashSet<Key>,
    effects: Effects<M>,
    memory_limit: u64,
    pub tally: Tally,
}

impl<M: Model> Sequential<M> {
    pub fn init(
        model: &M,
        lp_count: usize,
        seed: u64,
        memory_limit: u64,
        meter: Option<&Meter>,
    ) -> Result<Self, Error> {
        let mut this = Self::with(Vec::new(), Vec::new(), lp_count, memory_limit);
        let _quiet = Quiet::begin();
        let (mut metronome, mut overrun) = (Metronome::new(), Overrun::default());
        for lp in 0..lp_count as u32 {
            this.states.push(this.effects.init_lp(model, Origin::of_init(seed, lp, lp))?);
            this.queue_sends();
            this.cancelled.extend(this.effects.cancels.drain(..));
            this.ensure_fits()?;
            if let Some(meter) = meter.filter(|_| metronome.is_due()) {
                overrun.check(meter, false)?;
            }
        }
        Ok(this)
    }

    pub fn from_snapshot(Snapshot { states, events }: Snapshot<M>, memory_limit: u64) -> Self {
        let lp_count = states.len();
        Self::with(states, events, lp_count, memory_limit)
    }

    fn with(states: Vec<M::State>, events: Vec<Event<M::Event>>, lps: usize, limit: u64) -> Self {
        Self {
            states,
            queue: events.into_iter().map(Earliest).collect::<Vec<_>>().into(),
            cancelled: FxHashSet::default(),
            effects: Effects::new(lps, Arc::default(), limit),
            memory_limit: limit,
            tally: Tally::default(),
        }
    }

    pub fn into_snapshot(mut self) -> Snapshot<M> {
        self.drop_cancelled();
        let events = self.queue.into_vec().into_iter().map(|event| event.0).collect();
        Snapshot { states: self.states, events }
    }

    pub fn inject(&mut self, event: Event<M::Event>) {
        self.queue.push(Earliest(event));
    }

    pub fn has_events(&mut self) -> bool {
        if self.queue.len() <= self.cancelled.len() {
            self.drop_cancelled();
        }
        !self.queue.is_empty()
    }

    pub fn population(&self) -> u64 {
        self.queue.len() as u64
    }

    /// The pending events. Call `drop_cancelled` first.
    pub fn events(&self) -> impl Iterator<Item = &Event<M::Event>> {
        self.queue.iter().map(|event| &event.0)
    }

    pub fn drop_cancelled(&mut self) {
        if !self.cancelled.is_empty() {
            self.queue.retain(|event| !self.cancelled.contains(&event.0.key()));
            let expected = self.cancelled.len();
            self.cancelled.clear();
            // Clearing costs as much as the set has room for, which may date from one burst.
            self.cancelled.shrink_to(4 * expected + 64);
            self.effects.cancels.trim();
        }
    }

    #[inline]
    fn queue_sends(&mut self) {
        drain_releasing(&mut self.effects.sends, |sent| self.queue.push(Earliest(sent)));
    }

    fn ensure_fits(&mut self) -> Result<(), Error> {
        let fits =
            |this: &Self| ensure_fits::<M>(this.states.len(), this.population(), this.memory_limit);
        fits(self).or_else(|_| {
            self.drop_cancelled();
            fits(self)
        })
    }

    /// Runs the events before time `end`.
    pub fn run(
        &mut self,
        model: &M,
        end: u64,
        checker: Option<Checker<M>>,
        observer: &mut dyn Observer<M::Output>,
    ) -> Result<Rest, Error> {
        self.effects.keeps_output = observer.wants_output() || checker.is_some();
        let quiet = Quiet::begin();
        let mut metronome = Metronome::new();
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
            if !self.cancelled.is_empty() && self.cancelled.remove(&key) {
                continue;
            }
            self.execute(model, lp, key, &event, checker)
                .map_err(|kind| Fault::at(lp, key, kind))?;
            self.queue_sends();
            self.ensure_fits()?;
            if std::mem::take(&mut self.effects.notable) {
                self.cancelled.extend(self.effects.cancels.drain(..));
                if self.cancelled.len() > self.queue.len() / 2 {
                    self.drop_cancelled();
                }
                quiet.aloud(|| {
                    self.effects.outputs.drain(..).try_for_each(|o| observer.deliver(o))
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
                let cx = &mut Context::new(effects, origin, None);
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
    use crate::models::Phold;

    #[test]
    fn a_burst_of_cancels_does_not_make_later_purges_dear() {
        let mut sequential = Sequential::init(&Phold::default(), 0, 1, u64::MAX, None).unwrap();
        for burst in [100_000, 1] {
            sequential.cancelled.extend((0..burst).map(Key::first_at));
            sequential.drop_cancelled();
        }
        assert!(sequential.cancelled.capacity() < 1000);
    }
}
