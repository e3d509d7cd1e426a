//! A handler's view of the simulation.

use std::cell::Cell;
use std::fmt;

use rand_pcg::Pcg64Mcg;

use super::{Effects, Line, Model, Timer, When};
use crate::containment::contain;
use crate::event::{Event, Key, Origin, Seeds, Stamp};
use crate::{Fault, FaultKind};

/// The step between the ids of an event's children: 2⁶⁴ over the golden ratio.
const ID_STEP: u64 = 0x9e37_79b9_7f4a_7c15;
/// Its inverse, modulo 2⁶⁴.
const PER_ID_STEP: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(ID_STEP.wrapping_mul(PER_ID_STEP) == 1);

/// Says whether a straggler or an anti-message for an execution is waiting in the mail.
pub(crate) type Overtaken<'a> = &'a dyn Fn(Origin) -> bool;

/// What a handler can see and do: the time, random numbers, sending, output and shared variables.
///
/// A mistake here, such as a negative delay, ends the run with a [`Fault`](crate::Fault) if the
/// event commits.
pub struct Context<'a, M: Model> {
    pub(super) effects: &'a mut Effects<M>,
    pub(super) origin: Origin,
    /// What the ids of its children start from, and how far they have come.
    fingerprint: u64,
    pub(crate) last_id: u64,
    /// Kept apart, so that lending it to a function does not force the rest out of registers.
    pub(super) rng: &'a mut Cell<Pcg64Mcg>,
    /// `None` where nothing is speculative.
    overtaken: Option<Overtaken<'a>>,
    /// What its LP sends itself for a time before this joins the present run.
    run_until: u64,
}

/// Room for a context's generator.
#[inline(always)]
pub(crate) fn unseeded() -> Cell<Pcg64Mcg> {
    Cell::new(Pcg64Mcg::new(0))
}

impl<'a, M: Model> Context<'a, M> {
    #[inline(always)]
    pub(crate) fn new(
        effects: &'a mut Effects<M>,
        origin: Origin,
        overtaken: Option<Overtaken<'a>>,
        rng: &'a mut Cell<Pcg64Mcg>,
    ) -> Self {
        let fingerprint = effects.seeds.of_event(&origin);
        rng.set(Pcg64Mcg::new(u128::from(origin.key.id) << 64 | u128::from(fingerprint)));
        Self { effects, origin, fingerprint, last_id: fingerprint, rng, overtaken, run_until: 0 }
    }

    /// For an LP that is running through its events before this time.
    #[inline(always)]
    pub(crate) fn in_run(self, until: u64) -> Self {
        Self { run_until: until, ..self }
    }

    /// The same, for a shorter time. Copy its `last_id` back afterwards.
    #[cfg(feature = "process")]
    #[inline]
    pub(crate) fn reborrow(&mut self) -> Context<'_, M> {
        Context { effects: self.effects, rng: self.rng, ..*self }
    }

    #[cfg(feature = "process")]
    #[inline]
    pub(crate) fn overhead(&mut self) -> &mut crate::saving::Overhead {
        &mut self.effects.overhead
    }

    /// The time of the event being handled.
    #[inline]
    pub fn now(&self) -> f64 {
        f64::from_bits(self.origin.key.time)
    }

    /// The same, rounded down, for a model that counts [whole ticks](index.html#exact-time).
    #[inline]
    pub fn tick(&self) -> u64 {
        self.now() as u64
    }

    /// The LP that is handling it.
    #[inline]
    pub fn lp(&self) -> usize {
        self.origin.lp as usize
    }

    /// Sends `event` to this LP. `when` is a delay or a [`When`].
    #[inline(always)]
    pub fn schedule(&mut self, when: impl Into<When>, event: M::Event) -> Timer {
        Timer { key: self.post(self.origin.address, when.into(), None, event), lp: self.origin.lp }
    }

    /// Sends `event` to any LP. `when` is a delay or a [`When`].
    #[inline(always)]
    pub fn send(&mut self, lp: usize, when: impl Into<When>, event: M::Event) {
        self.check_and_post(lp, when.into(), None, event);
    }

    /// As [`send`](Self::send), but the event runs after those that were sent earlier in this `line`, if they tie with it in
    /// time and priority.
    #[inline(always)]
    pub fn send_in_order(
        &mut self,
        line: &mut Line,
        lp: usize,
        when: impl Into<When>,
        event: M::Event,
    ) {
        self.check_and_post(lp, when.into(), Some(line), event);
    }

    /// As [`send_in_order`](Self::send_in_order), to this LP.
    #[inline(always)]
    pub fn schedule_in_order(
        &mut self,
        line: &mut Line,
        when: impl Into<When>,
        event: M::Event,
    ) -> Timer {
        let key = self.post(self.origin.address, when.into(), Some(line), event);
        Timer { key, lp: self.origin.lp }
    }

    #[inline(always)]
    fn check_and_post(&mut self, lp: usize, when: When, line: Option<&mut Line>, event: M::Event) {
        let now = self.now();
        if lp >= self.effects.first_checked_lp {
            let time = when.time(now);
            let is_sure = time >= now + self.effects.sure_delay && lp < self.effects.lp_count;
            // Whether the LP is its own is hard to predict, so that is asked last.
            if !is_sure
                && lp != self.lp()
                && !self.effects.check_send((self.origin.lp, now), lp, time)
            {
                return;
            }
        }
        let address = self.effects.addresses.get(lp).map_or(lp as u32, |&address| address);
        self.post(address, when, line, event);
    }

    #[inline(always)]
    fn post(&mut self, address: u32, when: When, line: Option<&mut Line>, event: M::Event) -> Key {
        self.last_id = self.last_id.wrapping_add(ID_STEP);
        let id = match line {
            Some(line) => line.next_id(self.last_id, when.time(self.now())),
            None if when.is_in_order => self.id_in_order(),
            None => self.last_id,
        };
        let key = match when.later_key(self.origin.key, id) {
            Some(key) => key,
            None => match when.key(self.origin.key, id) {
                Ok(key) if when.is_lost(self.origin.key) => {
                    self.effects.note_lost_delay();
                    key
                }
                Ok(key) if key.time < f64::INFINITY.to_bits() => key,
                Ok(_) => return Key::NEVER,
                Err(fault) => {
                    self.effects.fail(fault);
                    return Key::NEVER;
                }
            },
        };
        let (effects, stamp) = (&mut *self.effects, Stamp::new(key, self.origin.serial, address));
        let sender = (self.origin.key.time, self.origin.key.id);
        if key.time < self.run_until && address == self.origin.address {
            if effects.own.events.len() == effects.own.events.capacity() {
                effects.own.grow();
            }
            push_within_room(&mut effects.own.events, Event::new(stamp, Some(event)));
            if !effects.own.append_last(key.time) {
                effects.place_own_send(sender);
            }
        } else {
            if effects.sends.len() == effects.sends.capacity() {
                effects.grow_sends(sender);
            }
            push_within_room(&mut effects.sends, Event::new(stamp, Some(event)));
        }
        key
    }

    #[inline]
    fn id_in_order(&self) -> u64 {
        let place = self.last_id.wrapping_sub(self.fingerprint).wrapping_mul(PER_ID_STEP);
        Key::id_in_line(self.fingerprint, place)
    }

    /// Cancels an event that this LP scheduled. Does nothing if it has run or been cancelled.
    pub fn cancel(&mut self, timer: Timer) {
        if timer.lp != self.origin.lp {
            self.effects.fail(FaultKind::ForeignTimer(timer.lp as usize));
        } else if self.origin.key < timer.key && timer.key != Key::NEVER {
            self.effects.notable = true;
            self.effects.cancels.push(timer.key);
        }
    }

    /// Hands a record to the run's [sink](crate::Runner::sink), which gets it once the event has
    /// committed. Without a sink, and in `init`, the record is dropped.
    #[inline]
    pub fn emit(&mut self, output: M::Output) {
        if self.effects.keeps_output {
            self.effects.notable = true;
            self.effects.outputs.push(output);
        }
    }

    /// Ends the run after this event, with [`StopReason::Model`](crate::StopReason::Model).
    /// It has no effect in `init`.
    pub fn stop(&mut self) {
        self.effects.ask_to_stop();
    }

    /// Whether this execution is going to be thrown away. If so, return at once: whatever the
    /// handler did is undone, and the event runs again if it still stands.
    ///
    /// Call it now and then in a long computation, and in any loop that might never end on a state
    /// that only speculation can reach. It is always false for an execution that commits.
    pub fn is_doomed(&mut self) -> bool {
        let Some(overtaken) = self.overtaken else { return false };
        let origin = self.origin;
        self.effects.notable = true;
        self.effects.doubt(origin.position);
        self.effects.patience.gives_up(origin.key, || overtaken(origin))
    }
}

#[inline(always)]
fn push_within_room<T>(list: &mut Vec<T>, value: T) {
    // Which spares every send the code to grow it, and the copy of the value by way of the stack that goes with that.
    assert!(list.len() < list.capacity(), "room has been made");
    list.push(value);
}

/// Runs one LP's `init`, leaving its sends and cancellations in `effects`.
#[inline(never)]
pub(crate) fn init_lp<M: Model>(
    model: &M,
    origin: Origin,
    effects: &mut Effects<M>,
) -> Result<M::State, Fault> {
    effects.seeds = Seeds::of_init(&origin);
    let returned =
        contain(|| model.init(&mut Context::new(effects, origin, None, &mut unseeded())));
    (effects.notable, effects.stop) = (false, false);
    effects.outcome(returned).map_err(|kind| Fault::at(origin.lp, origin.key, kind))
}

impl<M: Model> fmt::Debug for Context<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("lp", &self.lp()).field("now", &self.now()).finish()
    }
}
