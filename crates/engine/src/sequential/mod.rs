//! The sequential executor: one event at a time, in the order of their keys, with nothing ever undone.

mod few;
mod queue;

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::check::Checker;
use crate::containment::{Quiet, contain};
use crate::event::{Event, Key, Origin};
use crate::executor::{AtRest, Observer, Plan, Pulse, Resources, Rest, Tally};
use crate::model::{Context, Declarations, Effects, Journal, init_lp, unseeded};
use crate::shared::Space;
use crate::sys::hints::prefetch_value;
use crate::sys::memory::{Overrun, TRIM_EVERY, Trim, drain_releasing, is_large};
use crate::sys::metronome::Metronome;
use crate::trace::{Capture, Filter};
use crate::{Error, Fault, Model};
use queue::Queue;

/// A calendar can take this many times the memory of its events, while it sorts a tie of them all.
const CALENDAR_OVERHEAD: u64 = 4;
/// With fewer events than the first of these slots are quicker, and with more than the second a calendar is.
const FEW_EVENTS: (u64, u64) = (12, 24);

/// The keys of cancelled timers that are still in the queue. A type of its own, so that the hash table is compiled once.
struct Cancelled {
    keys: FxHashSet<Key>,
    /// No later than the time of any.
    earliest: u64,
}

impl Cancelled {
    fn new() -> Self {
        Self { keys: FxHashSet::default(), earliest: u64::MAX }
    }

    fn add(&mut self, timers: &mut Vec<Key>) {
        self.earliest = timers.iter().fold(self.earliest, |earliest, it| earliest.min(it.time));
        self.keys.extend(timers.drain(..));
    }

    fn contains(&self, key: Key) -> bool {
        self.keys.contains(&key)
    }

    fn remove(&mut self, key: Key) -> bool {
        let was_there = self.keys.remove(&key);
        if self.keys.is_empty() {
            self.earliest = u64::MAX;
        }
        was_there
    }

    fn clear(&mut self) {
        let expected = self.keys.len();
        self.keys.clear();
        // Clearing costs as much as the set has room for, which may date from one burst.
        self.keys.shrink_to(4 * expected + 64);
        self.earliest = u64::MAX;
    }
}

pub(crate) struct Sequential<M: Model> {
    pub states: Vec<M::State>,
    /// Under a trace every event is notable, so that other runs need not ask.
    pub trace: Option<(Arc<Filter>, Capture<M::Event>)>,
    queue: Queue<M::Event>,
    cancelled: Cancelled,
    effects: Effects<M>,
    resources: Resources,
    /// With more events than this, `make_room` is called.
    max_events: u64,
    /// The count of executed events at which spare room is next given up.
    next_trim: u64,
    tally: Tally,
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
            drain_releasing(&mut this.effects.sends, &mut |sent| this.queue.add(sent));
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
        Self::from_at_rest(AtRest { states: Vec::new(), events: Vec::new() }, resources)
    }

    #[inline(never)]
    pub fn from_at_rest(AtRest { states, events }: AtRest<M>, resources: &Resources) -> Box<Self> {
        Box::new(Self {
            states,
            trace: None,
            queue: Queue::new(events),
            cancelled: Cancelled::new(),
            effects: Effects::new(resources.lp_count, Arc::default(), resources.memory_limit),
            resources: resources.clone(),
            max_events: resources.max_events(),
            next_trim: 0,
            tally: Tally::default(),
        })
    }

    /// Leaves the executor with no LPs and no events.
    pub fn take_at_rest(&mut self) -> AtRest<M> {
        self.drop_cancelled();
        let events = self.queue.take_all();
        AtRest { states: std::mem::take(&mut self.states), events }
    }

    pub fn inject(&mut self, event: Event<M::Event>) {
        self.queue.add(event);
    }

    pub fn has_events(&mut self) -> bool {
        if self.queue.len() <= self.cancelled.keys.len() {
            self.drop_cancelled();
        }
        self.queue.len() > 0
    }

    /// The key of the next event that will run.
    pub fn next_key(&mut self) -> Option<Key> {
        let next =
            std::iter::from_fn(|| self.queue.pop()).find(|it| !self.cancelled.remove(it.key()))?;
        let key = next.key();
        self.queue.add(next);
        Some(key)
    }

    pub fn population(&self) -> u64 {
        self.queue.len() as u64
    }

    /// Shows `visit` each pending event. Call `drop_cancelled` first.
    pub fn visit_events<'a>(&'a self, visit: &mut dyn FnMut(&'a Event<M::Event>)) {
        self.queue.visit(visit);
    }

    #[inline(never)]
    pub fn drop_cancelled(&mut self) {
        if !self.cancelled.keys.is_empty() {
            self.queue.retain(&mut |event| !self.cancelled.contains(event.key()));
            self.cancelled.clear();
            self.effects.cancels.trim();
        }
    }

    #[inline(always)]
    fn queue_sends(&mut self) {
        if is_large(&self.effects.sends) {
            self.make_room_for(self.effects.sends.len());
            drain_releasing(&mut self.effects.sends, &mut |sent| self.queue.add(sent));
        }
        for sent in &mut self.effects.sends {
            self.queue.push(sent);
        }
        self.effects.sends.clear();
    }

    #[inline]
    fn ensure_fits(&mut self) -> Result<(), Error> {
        if self.population() <= self.max_events {
            return Ok(());
        }
        self.drop_cancelled();
        self.make_room_for(0);
        self.resources.ensure_fits(self.population())
    }

    /// Goes back to a plain heap, if with this many more events a calendar might not fit.
    #[cold]
    fn make_room_for(&mut self, more: usize) {
        if self.queue.has_calendar() && self.population() + more as u64 > self.max_events / 2 {
            self.use_heap();
        }
    }

    fn use_heap(&mut self) {
        self.queue = Queue::new(self.queue.take_all());
        self.max_events = self.resources.max_events();
    }

    /// Leaves the plain heap for slots or a calendar, where those pay.
    fn choose_queue(&mut self) {
        let max_events = self.resources.max_events() / CALENDAR_OVERHEAD;
        if self.queue.has_calendar() {
            return;
        }
        if self.population() < FEW_EVENTS.1 {
            self.queue.use_slots();
        } else if self.population() < max_events / 4 {
            self.queue.use_calendar();
            self.max_events = max_events;
        }
    }

    /// Runs the events before the plan's end.
    pub fn run(
        &mut self,
        model: &M,
        plan: Plan,
        checker: Option<Checker<M>>,
        contract: Option<Arc<Declarations>>,
        observer: &mut dyn Observer,
    ) -> Result<Rest, Error> {
        self.run_below(model, Key::first_at(plan.end), plan, (checker, contract), observer)
    }

    #[inline(never)]
    fn run_below(
        &mut self,
        model: &M,
        end: Key,
        Plan { seeds, is_stepwise, keeps_heap, .. }: Plan,
        (checker, contract): (Option<Checker<M>>, Option<Arc<Declarations>>),
        observer: &mut dyn Observer,
    ) -> Result<Rest, Error> {
        self.effects.keeps_output = observer.wants_output() || checker.is_some();
        (self.effects.seeds, self.effects.overhead.nanos) = (seeds, 0);
        self.effects.hold_to(contract);
        self.effects.notable = self.trace.is_some();
        let may_leave_heap = !keeps_heap && !is_stepwise;
        if may_leave_heap {
            self.choose_queue();
        }
        self.next_trim = TRIM_EVERY;
        let quiet = Quiet::begin();
        let mut metronome = Metronome::unless_constant(is_stepwise);
        let (mut event, mut has_event) = (Event::NONE, false);
        while std::mem::take(&mut has_event) || self.queue.pop_into(&mut event) {
            if event.time >= end.time && event.key() >= end {
                self.queue.add(event.take());
                break;
            }
            if metronome.is_due() {
                let key = event.key();
                if !self.keep_going(key, &quiet, observer) {
                    self.queue.add(event.take());
                    return Ok(Rest::Paused(key));
                } else if may_leave_heap {
                    self.choose_queue();
                }
            }
            if event.time >= self.cancelled.earliest && self.cancelled.remove(event.key()) {
                continue;
            }
            self.prefetch(model);
            self.execute(model, &event, checker);
            if self.effects.notable {
                if self.take_note(model, &event, &quiet, observer)? {
                    return Ok(Rest::Stopped(event.key()));
                }
            } else if let [sent] = &mut self.effects.sends[..]
                && self.queue.exchange(sent, &mut event)
            {
                self.effects.sends.clear();
                has_event = true;
            } else {
                self.queue_sends();
                self.ensure_fits()?;
            }
        }
        Ok(Rest::End)
    }

    /// Runs the events below `until` again. Their output has been delivered, and none of them stops the run.
    pub fn replay(&mut self, model: &M, plan: Plan, until: Key) -> Result<(), Error> {
        struct Silent;

        impl Observer for Silent {
            fn wants_output(&self) -> bool {
                false
            }

            fn deliver(&mut self, _: &mut dyn std::any::Any) -> Result<(), Error> {
                Ok(())
            }

            fn keep_going(&mut self, _: Pulse) -> bool {
                true
            }
        }

        self.run_below(model, until, plan, (None, None), &mut Silent).map(drop)
    }

    #[inline(never)]
    fn keep_going(&mut self, next: Key, quiet: &Quiet, observer: &mut dyn Observer) -> bool {
        let executed = self.tally.counts.executed_events;
        if executed >= self.next_trim {
            self.queue.trim();
            if self.queue.has_calendar() && self.population() < FEW_EVENTS.0 {
                self.use_heap();
            }
            self.next_trim = executed + TRIM_EVERY;
        }
        let lost_nanos = self.effects.overhead.nanos;
        let pulse = Pulse { time: next.seconds(), executed, lost_nanos, ..Pulse::default() };
        quiet.aloud(|| observer.keep_going(pulse))
    }

    /// Starts fetching what the coming events will need.
    #[inline(always)]
    fn prefetch(&self, model: &M) {
        if let Some(event) = self.queue.ahead(4).filter(|_| size_of::<M::State>() > 0) {
            prefetch_value(self.states.as_ptr().wrapping_add(event.address as usize));
        }
        for (ahead, is_next) in [(1, false), (0, true)] {
            if let Some(Event { address, payload: Some(payload), .. }) = self.queue.ahead(ahead)
                && let Some(state) = self.states.get(*address as usize)
            {
                model.prefetch(*address, state, payload, is_next);
            }
        }
    }

    /// Deals with all that the handler of this event has done, which is more than to send. Says whether it stopped the run.
    #[inline(never)]
    fn take_note(
        &mut self,
        model: &M,
        event: &Event<M::Event>,
        quiet: &Quiet,
        observer: &mut dyn Observer,
    ) -> Result<bool, Error> {
        let lp = event.address;
        self.effects.notable = self.trace.is_some();
        if let Some((filter, capture)) = &self.trace
            && let Some(execution) =
                capture(filter, event, &self.effects.sends, &self.effects.cancels, &|lp| lp)
        {
            let activities = || model.activities(&self.states[lp as usize], event.message());
            let mut execution = Some(execution.with_activities(&activities));
            quiet.aloud(|| observer.deliver(&mut execution))?;
        }
        self.effects.outcome(Ok(())).map_err(|kind| Fault::at(lp, event.key(), kind))?;
        self.tally.counts.lost_delays += std::mem::take(&mut self.effects.lost_delays);
        if let Some(timer) = self.effects.rearmed(lp, 0)
            && self.queue.shelve(&mut self.effects.sends[timer])
        {
            self.effects.sends.swap_remove(timer);
        }
        self.queue_sends();
        self.effects.cancels.retain(|&timer| !self.queue.withdraw(timer, lp));
        if !self.effects.cancels.is_empty() {
            self.cancelled.add(&mut self.effects.cancels);
            if self.cancelled.keys.len() > self.queue.cost_of_pass() / 2 {
                self.drop_cancelled();
            }
        }
        self.ensure_fits()?;
        if !self.effects.outputs.is_empty() {
            let mut outputs = self.effects.outputs.drain(..);
            quiet.aloud(|| outputs.try_for_each(|output| observer.deliver(&mut Some(output))))?;
        }
        Ok(std::mem::take(&mut self.effects.stop))
    }

    #[inline(always)]
    fn execute(&mut self, model: &M, event: &Event<M::Event>, checker: Option<Checker<M>>) {
        let (lp, Self { states, effects, tally, .. }) = (event.address, self);
        let (state, payload) = (&mut states[lp as usize], event.message());
        // A fault ends the simulation, so it does no harm to count its event.
        tally.digest = tally.digest.wrapping_add(event.key().fingerprint(lp));
        (tally.counts.executed_events, tally.latest) =
            (tally.counts.executed_events + 1, event.time);
        let origin = || Origin::unrecorded(event.key(), lp, lp);
        let returned = contain(|| match checker {
            Some(check) => check(model, state, payload, origin(), effects),
            None => {
                let rng = &mut unseeded();
                let cx = &mut Context::new(effects, origin(), None, rng);
                model.handle(&mut Journal::new(state, None), payload, cx);
            }
        });
        if let Err(panic) = returned {
            effects.fail(panic);
        }
    }

    /// What was done since this was last called.
    pub fn take_tally(&mut self) -> Tally {
        let mut tally = std::mem::take(&mut self.tally);
        tally.counts.committed_events = tally.counts.executed_events;
        tally
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_cancels_does_not_make_later_purges_expensive() {
        let mut cancelled = Cancelled::new();
        for burst in [100_000, 1] {
            cancelled.add(&mut (0..burst).map(Key::first_at).collect());
            cancelled.clear();
        }
        assert!(cancelled.keys.capacity() < 1000);
    }
}
