//! What a process can do without waiting.

use std::hash::Hash;
use std::marker::PhantomData;

use rand::Rng;
use rand::distr::Distribution;
use rand::distr::uniform::{SampleRange, SampleUniform};

use super::current;
use super::frame::{Frame, Frames, Mode, act, call, sparing_destructors};
use super::id::ProcessId;
use super::records::Letter;
use super::signal::Signal;
use super::tape::{Call, Coded, Value};
use super::{Process, ProcessModel};
use crate::{Journal, Shared, SharedValue, Stream, Summand, Timer, Total, When};

/// Its time, its place and its LP's state.
impl<M: ProcessModel> Process<M> {
    pub(super) fn new() -> Self {
        Self(PhantomData)
    }

    /// The present time.
    #[inline(always)]
    pub fn now(self) -> f64 {
        let [bits] = call::<M, _>(Call::Now, 0, |frame| {
            frame.has_peeked.set(true);
            [frame.now.to_bits()]
        });
        f64::from_bits(bits)
    }

    /// The same, rounded down, for a model that counts whole ticks.
    #[inline(always)]
    pub fn tick(self) -> u64 {
        self.now() as u64
    }

    /// The LP that it lives at.
    #[inline]
    pub fn lp(self) -> usize {
        current::with::<Frames<M>, _>(|frame| frame.lp as usize, || 0)
    }

    /// Its own name, for others to reach it by.
    pub fn id(self) -> ProcessId {
        ProcessId::from_words(call::<M, _>(Call::Id, 0, |frame| frame.id.get().to_words()))
    }

    /// Reads the LP's state: `p.state(|shop| shop.orders)`.
    #[inline]
    pub fn state<T: Value>(self, read: impl Fn(&M::State) -> T) -> T {
        call::<M, _>(Call::Read, 0, |frame| {
            Coded(frame.inside(|| read(frame.site_to_read().state)))
        })
        .0
    }

    /// Changes the LP's state: `p.update(|shop| shop.orders += 1)`.
    ///
    /// A replay does not call the closure, and gives back what it returned. So it can change nothing that it
    /// captures, and must clone what it moves into the state. It may use this process to tell the time, draw, send
    /// and emit, and to learn its id.
    #[inline]
    pub fn update<T: Value>(self, change: impl Fn(&mut Journal<M::State>) -> T) -> T {
        call::<M, _>(Call::Write, 0, |frame| {
            Coded(frame.inside(|| {
                frame.site().change_state(|state, _| sparing_destructors(|| change(state)))
            }))
        })
        .0
    }

    /// See [`Context::emit`](crate::Context::emit).
    #[inline]
    pub fn emit(self, output: M::Output) {
        act::<M>(Call::Effect, 0, |frame| frame.cx.borrow_mut().emit(output));
    }

    /// Ends the run, once every process that this event wakes has had its turn.
    pub fn stop(self) {
        act::<M>(Call::Effect, 1, |frame| frame.cx.borrow_mut().stop());
    }

    /// See [`Context::is_doomed`](crate::Context::is_doomed).
    pub fn is_doomed(self) -> bool {
        let is_doomed = |frame: &Frame<M>| {
            let is_live = matches!(frame.mode.get(), Mode::Live | Mode::Unrecorded);
            let is_doomed =
                frame.stand_in.is_some() || is_live && frame.cx.borrow_mut().is_doomed();
            // Its future has then gone where no tape leads, and only a turn that is kept is undone.
            frame.has_moved.set(frame.has_moved.get() || is_doomed);
            is_doomed
        };
        current::with::<Frames<M>, _>(is_doomed, || false)
    }
}

/// Random numbers, as a [`Context`](crate::Context) draws them.
impl<M: ProcessModel> Process<M> {
    /// Draws an exponential time with this mean.
    #[inline(always)]
    pub fn exponential(self, mean: f64) -> f64 {
        f64::from_bits(
            call::<M, _>(Call::Draw, mean.to_bits(), |frame| {
                [frame.cx.borrow().exponential(mean).to_bits()]
            })[0],
        )
    }

    /// Draws from any [`rand`] or [`rand_distr`] distribution.
    #[inline]
    pub fn sample<T>(self, distribution: impl Distribution<T>) -> T {
        self.rng().sample(distribution)
    }

    /// Draws evenly from a range of whole or real numbers, such as `0..lps` or `1.0..=2.5`.
    #[inline]
    #[track_caller]
    pub fn uniform<T: SampleUniform>(self, range: impl SampleRange<T>) -> T {
        self.rng().uniform(range)
    }

    /// True with this probability, which must be from 0 to 1.
    #[inline]
    #[track_caller]
    pub fn chance(self, probability: f64) -> bool {
        self.rng().chance(probability)
    }

    /// A fresh generator, for any method of [`rand::RngExt`].
    #[inline]
    pub fn rng(self) -> Stream {
        Stream::starting_at(
            call::<M, _>(Call::Draw, 0, |frame| [frame.cx.borrow_mut().rng().next_u64()])[0],
        )
    }

    /// See [`Context::stream`](crate::Context::stream).
    #[inline]
    pub fn stream(self, key: impl Hash) -> Stream {
        Stream::starting_at(
            call::<M, _>(Call::Draw, 1, |frame| [frame.cx.borrow().start_of_stream(key)])[0],
        )
    }
}

/// Other processes, and plain events.
impl<M: ProcessModel> Process<M> {
    /// Starts a process at this LP. It has its first turn once this one waits.
    #[inline]
    pub fn spawn(self, role: M::Role) -> ProcessId {
        self.spawn_at(self.lp(), 0.0, role)
    }

    /// Starts a process at any LP. `when` is a delay or a [`When`], whose priority is ignored: it starts before the other
    /// events of that time. To move a process, spawn its sequel there and end it here.
    pub fn spawn_at(self, lp: usize, when: impl Into<When>, role: M::Role) -> ProcessId {
        let when = when.into();
        ProcessId::from_words(call::<M, _>(
            Call::Spawn,
            when.hash().rotate_left(32) ^ lp as u64,
            |frame| {
                let serial = frame.next_serial();
                if lp == frame.lp as usize
                    && when.is_now()
                    && let Ok(mut site) = frame.site.try_borrow_mut()
                {
                    let id = ProcessId { lp: frame.lp, serial, start: frame.now.to_bits() };
                    frame.stash(&mut site, &role);
                    site.start(id);
                    frame.allow_for_spawn();
                    return id.to_words();
                }
                let (id, signal) = Signal::spawn(serial, frame.now, lp, when, role);
                frame.post(signal);
                id.to_words()
            },
        ))
    }

    /// Sends a message for a process at any LP to [`receive`](Self::receive). `when` is a delay or a [`When`].
    ///
    /// Those sent in one turn for one time arrive in order. One for a process that has yet to start is held until it
    /// does, and one for a process that has ended is dropped.
    pub fn tell(self, process: ProcessId, when: impl Into<When>, message: M::Message) {
        self.write_to(process, when.into(), Letter::Message, message);
    }

    /// Interrupts a process at any LP, now. It learns of that in [`unless_interrupted`](Self::unless_interrupted) or
    /// [`interrupted`](Self::interrupted). Any other wait goes on, and the interrupt is kept for the next of those.
    pub fn interrupt(self, process: ProcessId, cause: M::Message) {
        self.write_to(process, When::after(0.0), Letter::Interrupt, cause);
    }

    fn write_to(self, to: ProcessId, when: When, letter: Letter, message: M::Message) {
        act::<M>(Call::Send, to.check() ^ when.hash().rotate_left(32) ^ letter as u64, |frame| {
            if to.lp == frame.lp
                && when.is_now()
                && !frame.has_posted_here.get()
                && !(M::ORDERED_TIES && letter == Letter::Message)
                && let Ok(mut site) = frame.site.try_borrow_mut()
                && site.tables.slot_of(to.serial).is_some()
            {
                frame.stash(&mut site, &message);
                return site.deliver(to.serial, letter);
            }
            if !M::ORDERED_TIES && to.lp == frame.lp && when.time(frame.now) == frame.now {
                frame.has_posted_here.set(true);
            }
            frame.post(Signal::letter(to, frame.now, when, letter, message));
        });
    }

    /// Sends a plain event to this LP's [handler](ProcessModel::handle).
    pub fn schedule(self, when: impl Into<When>, event: M::Event) -> Timer {
        let when = when.into();
        let words = call::<M, _>(Call::Send, when.hash(), |frame| {
            frame.schedule(when, Signal::plain(event)).to_words()
        });
        Timer::from_words(words, self.lp() as u32)
    }

    /// Sends a plain event to any LP's handler.
    pub fn send(self, lp: usize, when: impl Into<When>, event: M::Event) {
        let when = when.into();
        act::<M>(Call::Send, when.hash().rotate_left(32) ^ !(lp as u64), |frame| {
            frame.post((lp, when, Signal::plain(event)))
        });
    }

    /// Cancels a plain event that this LP scheduled.
    pub fn cancel(self, timer: Timer) {
        act::<M>(Call::Effect, timer.to_words()[2], |frame| frame.cx.borrow_mut().cancel(timer));
    }
}

/// [Shared variables](../index.html#shared-variables). A write wakes nobody, so [`until`](Self::until) cannot wait for one.
impl<M: ProcessModel> Process<M> {
    /// A copy of a shared variable's value.
    #[inline]
    pub fn get<T: SharedValue + Value>(self, variable: Shared<T>) -> T {
        call::<M, _>(Call::Shared, variable.place.index as u64, |frame| Coded(frame.get(variable)))
            .0
    }

    /// Replaces a shared variable's value.
    #[inline]
    pub fn set<T: SharedValue>(self, variable: Shared<T>, value: T) {
        act::<M>(Call::Effect, variable.place.index as u64, |frame| frame.set(variable, value));
    }

    /// Changes a shared variable, in a closure like that of [`update`](Self::update): `p.edit(COUNT, |count| *count += 1)`.
    pub fn edit<T: SharedValue, R: Value>(
        self,
        variable: Shared<T>,
        change: impl Fn(&mut T) -> R,
    ) -> R {
        let edited = call::<M, _>(Call::Shared, !(variable.place.index as u64), |frame| {
            let mut value = frame.get(variable);
            let result = frame.inside(|| sparing_destructors(|| change(&mut value)));
            frame.set(variable, value);
            Coded(result)
        });
        edited.0
    }

    /// Adds to a total.
    #[inline]
    pub fn add<T: Summand>(self, total: Total<T>, amount: T) {
        act::<M>(Call::Effect, 2, |frame| {
            if frame.stand_in.is_none() {
                frame.cx.borrow_mut().add(total, amount);
            }
        });
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    #[inline]
    fn get<T: SharedValue>(&self, variable: Shared<T>) -> T {
        self.has_peeked.set(true);
        self.stand_in.map_or_else(|| self.cx.borrow().get(variable), |it| it.get(variable))
    }

    #[inline]
    fn set<T: SharedValue>(&self, variable: Shared<T>, value: T) {
        match self.stand_in {
            Some(stand_in) => stand_in.set(variable, value),
            None => self.cx.borrow_mut().set(variable, value),
        }
    }
}
