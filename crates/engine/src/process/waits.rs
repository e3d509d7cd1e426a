//! Waits for a time, a condition, a message, an interrupt or another process.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll};

use serde::{Deserialize, Serialize};

use super::combine::{Either, first};
use super::frame::{Ending, Frame, call, on_drop, poll};
use super::id::ProcessId;
use super::mail::Register;
use super::signal::{Kind, Signal};
use super::site::Letter;
use super::tape::{Call, Coded};
use super::{Process, ProcessModel};
use crate::{Timer, When};

/// Why a process was interrupted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Interrupt<Message> {
    /// By a call of [`interrupt`](Process::interrupt), with this cause.
    Sent(Message),
    /// The unit of one of its [`Claim`](super::Claim)s has gone to this process.
    Preempted(ProcessId),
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
        match first(future, self.wait(when)).await {
            Either::Left(output) => Some(output),
            Either::Right(()) => None,
        }
    }

    /// Waits until a condition holds, which it may already: `p.until(|gate| gate.is_open).await`.
    ///
    /// It is tried again after each change to this LP's state or to its facilities, and not as time passes. Processes that
    /// wait so are tried in order, and each costs a little at every such change.
    pub async fn until(self, condition: impl Fn(&M::State) -> bool) {
        let holds = |frame: &Frame<M>| frame.inside(|| condition(frame.site_to_read().state));
        let [is_waiting, ticket] = call::<M, _>(Call::Ticket, 0, |frame| {
            if holds(frame) { [0, 0] } else { [1, frame.enrol(Register::Watchers)] }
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
                (!is_tried && frame.inside(|| condition(frame.site_to_read().state)))
                    .then_some([0; 0])
            })
        })
        .await;
    }

    /// Waits for the next message that it has been [told](Self::tell). They are kept until they are received, oldest first.
    pub async fn receive(self) -> M::Message {
        poll_fn(|_| poll::<M, _>(Call::Message, |frame| frame.collect(Letter::Message).map(Coded)))
            .await
            .0
    }

    /// Waits to be interrupted or pre-empted.
    pub async fn interrupted(self) -> Interrupt<M::Message> {
        let attempt = |frame: &Frame<M>| {
            let loss = frame.site().hear_of_loss(frame.slot.get());
            let loss = loss.map(|loss| Interrupt::Preempted(loss.to));
            loss.or_else(|| frame.collect(Letter::Interrupt).map(Interrupt::Sent)).map(Coded)
        };
        poll_fn(|_| poll::<M, _>(Call::Interrupt, attempt)).await.0
    }

    /// Waits for `future`, but gives it up if this process is interrupted or pre-empted, or has been and does not know it.
    pub async fn unless_interrupted<F: Future>(
        self,
        future: F,
    ) -> Result<F::Output, Interrupt<M::Message>> {
        match first(future, self.interrupted()).await {
            Either::Left(output) => Ok(output),
            Either::Right(interrupt) => Err(interrupt),
        }
    }

    /// Waits until a process at any LP has ended, which it may have already. To get a result from it, have it send a
    /// message.
    pub async fn join(self, process: ProcessId) {
        let [ticket] = call::<M, _>(Call::Ticket, process.check(), |frame| {
            let ticket = frame.enrol(Register::Joins);
            frame.post_join(process, ticket, true);
            [ticket]
        });
        let _enrolled = Enrolled::<M>(ticket, Some(process), PhantomData);
        poll_fn(|_| {
            poll::<M, _>(Call::Join, |frame| {
                frame.site().tables.joins.get(ticket).is_none().then_some([0; 0])
            })
        })
        .await;
    }
}

impl<M: ProcessModel> Frame<'_, M> {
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

    fn enrol(&self, register: Register) -> u64 {
        let ticket = self.next_number();
        self.site().enrol(register, ticket, self.slot.get());
        ticket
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
            if let Some(process) = self.1.filter(|_| was_waiting) {
                frame.post_join(process, self.0, false);
            }
        });
    }
}

enum Stage {
    Before(When),
    Timing([u64; 3]),
    Over,
}

/// Its site keeps nothing for it: it is over once the LP's events have come as far as its timer.
pub(super) struct Sleep<M: ProcessModel>(Stage, PhantomData<fn() -> M>);

impl<M: ProcessModel> Future for Sleep<M> {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<()> {
        self.poll_unless(|_| false)
    }
}

impl<M: ProcessModel> Sleep<M> {
    #[inline(always)]
    pub fn new(when: When) -> Self {
        Self(Stage::Before(when), PhantomData)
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
                        frame
                            .cx
                            .borrow_mut()
                            .schedule(when.in_order(), Signal(Kind::Wake(frame.slot.get())))
                            .to_words()
                    },
                ));
                Poll::Pending
            }
            Stage::Timing(timer) => {
                let attempt = |frame: &Frame<M>| {
                    let is_over = frame.has_fired(timer)
                        || is_cut_short(frame).then(|| frame.cancel(timer)).is_some();
                    is_over.then_some([0; 0])
                };
                poll::<M, _>(Call::Timer, attempt).map(|_| self.0 = Stage::Over)
            }
            Stage::Over => Poll::Ready(()),
        }
    }
}

impl<M: ProcessModel> Drop for Sleep<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Stage::Timing(timer) = self.0 {
            on_drop::<M>(move |frame| frame.cancel(timer));
        }
    }
}
