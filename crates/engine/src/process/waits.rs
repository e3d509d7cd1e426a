//! Waits for a time, a condition, a message, an interrupt or another process.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::{Pin, pin};
use std::task::{self, Poll};

use serde::{Deserialize, Serialize};

use super::combine::{Either, poll_either};
use super::current;
use super::frame::{Ending, Frame, Frames, Mode, call, on_drop, poll};
use super::id::ProcessId;
use super::mail::Register;
use super::ordered_ties::Hops;
use super::race::{Race, even_if_behind, in_combinator};
use super::records::Letter;
use super::signal::{Kind, Signal};
use super::stakes::Stake;
use super::tape::{Answer, Call, Coded, Decoded};
use super::{Process, ProcessModel};
use crate::{Timer, When};

const BLIND: &str = "waits `until` a condition that looks at the time or at a shared variable, and neither of those would \
    wake it; for a time use `wait(When::at(..))` or `timeout`, and for another LP's news use `receive`";

/// Why a process was interrupted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Interrupt<Message> {
    /// By a call of [`interrupt`](Process::interrupt), with this cause.
    Sent(Message),
    /// The unit of one of its [`Claim`](super::Claim)s has gone to this process.
    Preempted(ProcessId),
    /// The unit of one of its claims has gone in a [cut in capacity](Process::preempt_to_capacity).
    Closed,
}

/// Waiting.
impl<M: ProcessModel> Process<M> {
    /// Lets time pass. `when` is a delay or a [`When`]; an infinite one never ends. A delay counts from when this is first
    /// awaited.
    #[inline]
    pub fn wait<W: Into<When>>(
        self,
        when: W,
    ) -> impl Future<Output = ()> + Send + Unpin + use<M, W> {
        Sleep::<M>::new(when.into())
    }

    /// Waits for `future`, but no longer than `when`: `p.timeout(5.0, p.receive()).await`. It is `None` if the time ran out.
    pub async fn timeout<F: Future>(self, when: impl Into<When>, future: F) -> Option<F::Output> {
        let (mut future, mut timer, mut race) =
            (pin!(future), pin!(self.wait(when)), Race::default());
        let either = poll_fn(|task| {
            in_combinator(|| poll_either(future.as_mut(), timer.as_mut(), &mut race, task))
        });
        match either.await {
            Either::Left(output) => Some(output),
            Either::Right(()) => None,
        }
    }

    /// Waits until a condition holds, which it may already: `p.until(|gate| gate.is_open).await`.
    ///
    /// It is tried again once the processes that are ready have had their turns, if they have changed this LP's state or its
    /// facilities. So it can miss what is true only for a moment, another process may get in first, and every waiter costs a
    /// little at each change. To wake many, use a [`Broadcast`](super::Broadcast), and to serve them in turn, a
    /// [`Store`](super::Store).
    ///
    /// Neither the time nor a shared variable would wake it, so it is a fault for a condition to look at one and be false.
    pub async fn until(self, condition: impl Fn(&M::State) -> bool) {
        let [is_waiting, ticket] =
            call::<M, _>(Call::Ticket, 0, |frame| match frame.try_condition(&condition) {
                true => [0, 0],
                false => [1, frame.enrol(Register::Watchers, |_| Stake::Condition)],
            });
        if is_waiting == 0 {
            return;
        }
        let _enrolled = Enrolled::<M>(ticket, None, PhantomData);
        let mut is_first = true;
        // Moved in, so that the condition need not be `Sync`.
        poll_fn(move |_| {
            let is_tried = std::mem::take(&mut is_first);
            poll::<M, _>(Call::Condition, |frame| {
                (!is_tried && frame.try_condition(&condition)).then_some([0; 0])
            })
        })
        .await;
    }

    /// Waits for the next message that it has been [told](Self::tell). They are kept until they are received, oldest first.
    pub async fn receive(self) -> M::Message {
        let mut listener = Listener::<M>::new(Letter::Message);
        let attempt = |frame: &Frame<M>| frame.collect(Letter::Message).map(Decoded);
        let Decoded(message) = poll_fn(move |_| listener.poll(Call::Message, attempt)).await;
        Hops::<M>::BINDING.begin(0).await;
        message
    }

    /// Waits to be interrupted or pre-empted.
    pub async fn interrupted(self) -> Interrupt<M::Message> {
        let attempt = |frame: &Frame<M>| {
            let loss = frame.site().hear_of_loss(frame.slot.get());
            let loss = loss.map(|loss| loss.to.map_or(Interrupt::Closed, Interrupt::Preempted));
            loss.or_else(|| frame.collect(Letter::Interrupt).map(Interrupt::Sent)).map(Coded)
        };
        let mut listener = Listener::<M>::new(Letter::Interrupt);
        poll_fn(move |_| listener.poll(Call::Interrupt, attempt)).await.0
    }

    /// Waits for `future`, but gives it up if this process is interrupted or pre-empted, or has been and does not know it.
    pub async fn unless_interrupted<F: Future>(
        self,
        future: F,
    ) -> Result<F::Output, Interrupt<M::Message>> {
        let (mut future, mut news, mut race) =
            (pin!(future), pin!(self.interrupted()), Race::WITH_AN_INTERRUPT);
        match poll_fn(|task| poll_either(future.as_mut(), news.as_mut(), &mut race, task)).await {
            Either::Left(output) => Ok(output),
            Either::Right(interrupt) => Err(interrupt),
        }
    }

    /// Waits until a process at any LP has ended, which it may have already. To get a result from it, have it send a
    /// message.
    pub async fn join(self, process: ProcessId) {
        let [ticket] = call::<M, _>(Call::Ticket, process.check(), |frame| {
            let stake = Stake::Join { lp: process.lp, of: process.serial };
            let ticket = frame.enrol(Register::Joins, |_| stake);
            if !(M::ORDERED_TIES && frame.join_here(process, ticket)) {
                frame.post_join(process, ticket, true);
            }
            [ticket]
        });
        let _enrolled = Enrolled::<M>(ticket, Some(process), PhantomData);
        self.answer(ticket).await;
        Hops::<M>::HARMLESS.begin(0).await;
    }

    /// Waits until a ticket has been struck from the joins.
    pub(super) fn answer(self, ticket: u64) -> impl Future<Output = [u64; 0]> {
        poll_fn(move |_| {
            poll::<M, _>(Call::Join, |frame| {
                frame.site().tables.joins.get(ticket).is_none().then_some([])
            })
        })
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    fn try_condition(&self, condition: &impl Fn(&M::State) -> bool) -> bool {
        self.has_peeked.set(false);
        let holds = self.inside(|| condition(self.site_to_read().state));
        if !holds && self.has_peeked.get() {
            self.fail(BLIND.into());
        }
        holds
    }

    fn collect(&self, letter: Letter) -> Option<M::Message> {
        let mut site = self.site();
        site.collect(self.slot.get(), letter).then(|| self.unstash(&site))
    }

    #[inline(always)]
    fn has_fired(&self, timer: [u64; 3]) -> bool {
        let (timer, present) =
            (Timer::from_words(timer, self.lp), Timer::of_present(&self.cx.borrow()));
        if timer.is_same_event(present) {
            self.is_timer_heard.set(true);
            return true;
        }
        // An event that is injected after `run_through` can sort before some that have run.
        timer.time() <= self.now && (timer < present || Some(timer) <= self.site().tables.unheard)
    }

    fn cancel(&self, timer: [u64; 3]) {
        self.cx.borrow_mut().cancel(Timer::from_words(timer, self.lp));
    }

    #[cold]
    pub fn note_unheard_timer(&self) {
        let (present, mut site) = (Timer::of_present(&self.cx.borrow()), self.site());
        let unheard = site.edit(|tables| &mut tables.unheard);
        *unheard = Some(present).max(*unheard);
    }

    #[cold]
    fn refuse_wait(&self, when: When) -> ! {
        self.fail(format!(
            "asked to wait until time {}, which is not now or later",
            when.time(self.now)
        ))
    }

    /// Returns the ticket, from which `stake` is made too.
    pub fn enrol(&self, register: Register, stake: impl FnOnce(u64) -> Stake) -> u64 {
        let (ticket, mut site) = (self.next_number(), self.site());
        site.enrol(register, ticket, self.slot.get());
        site.add_stake(self.slot.get(), stake(ticket));
        ticket
    }

    /// Joins a process of this LP with no event, which with ordered ties would be a step too many. Says whether it could.
    fn join_here(&self, process: ProcessId, ticket: u64) -> bool {
        let site = &mut *self.site();
        // One that is not alive, and starts now, may be on its way.
        process.lp == self.lp
            && (site.add_joiner(process.serial, (self.lp, ticket))
                || process.start_time() < self.now
                    && site.strike(Register::Joins, ticket).is_some())
    }

    fn post_join(&self, of: ProcessId, ticket: u64, is_waiting: bool) {
        let signal = Signal(Kind::Join { of: of.serial, lp: self.lp, ticket, is_waiting });
        self.post(signal.for_process(of, self.now, When::after(0.0)));
    }
}

/// A ticket among the watchers, or with a process among the joins.
struct Enrolled<M: ProcessModel>(u64, Option<ProcessId>, PhantomData<fn() -> M>);

impl<M: ProcessModel> Drop for Enrolled<M> {
    fn drop(&mut self) {
        on_drop::<M>(|frame| {
            let register = if self.1.is_some() { Register::Joins } else { Register::Watchers };
            let was_waiting = frame.site().strike(register, self.0).is_some();
            let stake =
                self.1.map_or(Stake::Condition, |it| Stake::Join { lp: it.lp, of: it.serial });
            frame.site().drop_stake(frame.slot.get(), |it| *it == stake);
            if let Some(process) = self.1.filter(|_| was_waiting) {
                frame.post_join(process, self.0, false);
            }
        });
    }
}

/// A wait for a letter. Its process counts it for as long as it has to wait.
struct Listener<M: ProcessModel> {
    letter: Letter,
    is_counted: bool,
    model: PhantomData<fn() -> M>,
}

impl<M: ProcessModel> Listener<M> {
    fn new(letter: Letter) -> Self {
        Self { letter, is_counted: false, model: PhantomData }
    }

    #[inline]
    fn poll<A: Answer>(
        &mut self,
        call: Call,
        attempt: impl FnOnce(&Frame<M>) -> Option<A>,
    ) -> Poll<A> {
        let polled = poll::<M, _>(call, attempt);
        self.set_counted(polled.is_pending());
        polled
    }

    #[inline]
    fn set_counted(&mut self, is_counted: bool) {
        let by =
            i8::from(is_counted) - i8::from(std::mem::replace(&mut self.is_counted, is_counted));
        let count = |frame: &Frame<M>| {
            if frame.mode.get() == Mode::Live {
                frame.awaits.count_listener(self.letter, by);
            }
        };
        if by != 0 {
            current::with::<Frames<M>, _>(count, || ());
        }
    }
}

impl<M: ProcessModel> Drop for Listener<M> {
    #[inline]
    fn drop(&mut self) {
        self.set_counted(false);
    }
}

enum Stage {
    Before(When),
    Timing([u64; 3]),
    Over,
}

/// Its site keeps nothing for it: it is over once the LP's events have come as far as its timer.
pub(super) struct Sleep<M: ProcessModel>(Stage, Hops<M>);

impl<M: ProcessModel> Future for Sleep<M> {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, task: &mut task::Context) -> Poll<()> {
        if !matches!(self.0, Stage::Over) {
            std::task::ready!(even_if_behind::<M, _>(
                #[inline(always)]
                || self.poll_unless(|_| false)
            ));
            self.1 = Hops::HARMLESS.begin(0);
        }
        Pin::new(&mut self.1).poll(task)
    }
}

impl<M: ProcessModel> Sleep<M> {
    #[inline(always)]
    pub fn new(when: When) -> Self {
        Self(Stage::Before(when), Hops::HARMLESS)
    }

    /// Once it has started, it is over at once if `is_cut_short`.
    #[inline(always)]
    pub fn poll_unless(&mut self, is_cut_short: impl FnOnce(&Frame<M>) -> bool) -> Poll<()> {
        match self.0 {
            Stage::Before(when) => {
                self.0 = Stage::Timing(call::<M, _>(
                    Call::StartTimer,
                    when.hash(),
                    #[inline(always)]
                    |frame| {
                        if !when.is_valid(frame.now) {
                            frame.refuse_wait(when);
                        }
                        frame.ending.set(Ending::Waiting);
                        let wake = Signal(Kind::Wake(frame.slot.get()));
                        let timer = frame.schedule(when.in_order(), wake).to_words();
                        frame.awaits.count_timer(timer[0], 1);
                        timer
                    },
                ));
                Poll::Pending
            }
            Stage::Timing(timer) => {
                let polled = poll::<M, _>(
                    Call::Timer,
                    #[inline(always)]
                    |frame| {
                        let is_over = frame.has_fired(timer)
                            || is_cut_short(frame).then(|| frame.cancel(timer)).is_some();
                        is_over.then(|| frame.awaits.count_timer(timer[0], -1)).map(|()| [0; 0])
                    },
                );
                polled.map(|_| self.0 = Stage::Over)
            }
            Stage::Over => Poll::Ready(()),
        }
    }
}

impl<M: ProcessModel> Drop for Sleep<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Stage::Timing(timer) = self.0 {
            on_drop::<M>(move |frame| {
                frame.cancel(timer);
                frame.awaits.count_timer(timer[0], -1);
            });
        }
    }
}
