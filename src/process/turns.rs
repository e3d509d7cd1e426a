//! Gives processes their turns in an event, and replays one whose future has been lost.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{self, Poll, Wake, Waker};

use super::current;
use super::frame::{DIVERGED, Ending, Frame, Frames, Mode};
use super::signal::{Kind, Signal};
use super::site::Coroutine;
use super::tape::decode;
use super::{Process, ProcessModel};
use crate::model::{contain, raise};
use crate::{FaultKind, When};

/// The turns that one event may have, and how many more for each process that is there or is spawned at once.
const MOST_TURNS: (usize, usize) = (1 << 18, 16);
const LONGEST_NAME: usize = 120;

const FOREIGN: &str = "awaited a foreign future; it can wait only for its `Process`'s own, and for `async` code and \
    the combinators in `straggler::process` that are made of those";

/// No wait of ours touches the waker, so one that is woken or kept shows a foreign future.
struct Trap;

thread_local! {
    static TRAP: (Arc<Trap>, Waker) = {
        let trap = Arc::new(Trap);
        (Arc::clone(&trap), trap.into())
    };
    static WAS_WOKEN: Cell<bool> = const { Cell::new(false) };
}

impl Wake for Trap {
    fn wake(self: Arc<Self>) {
        WAS_WOKEN.set(true);
    }
}

fn with_frame<M: ProcessModel, T>(call: impl FnOnce(&Frame<M>) -> T) -> T {
    current::with::<Frames<M>, _>(|frame| call(frame.expect("it is polled only in a turn")))
}

async fn run_laps<M: ProcessModel>(model: Arc<Arc<M>>) -> Infallible {
    loop {
        let role = with_frame::<M, _>(|frame| frame.role());
        let next = model.run(role, Process::new()).await;
        with_frame::<M, _>(|frame| frame.end_lap(next));
        let mut has_yielded = false;
        poll_fn(|_| {
            if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    /// Runs the processes that are ready, and those that they make ready, until none is.
    #[inline]
    pub fn run_all(&self, model: &Arc<M>) {
        TRAP.with(|trap| current::lend::<Frames<M>, _>(self, || self.run_ready(model, trap)));
        let mut site = self.site();
        if site.tables.counter != self.counter.get() {
            *site.edit(|tables| &mut tables.counter) = self.counter.get();
        }
    }

    #[inline]
    fn run_ready(&self, model: &Arc<M>, trap: &(Arc<Trap>, Waker)) {
        let processes = self.site().tables.slots_by_serial.len();
        let (mut turns, mut most_spawned) = (0, 0);
        while let Some(slot) = self.next_ready() {
            let before = self.counter.get();
            self.slot.set(slot);
            if turns > MOST_TURNS.0 + MOST_TURNS.1 * (processes + most_spawned) {
                self.report(format!(
                    "is among processes that have taken {turns} turns in one event; if that is meant, have one \
                     `wait(0.0)` now and then"
                ));
            }
            turns += usize::from(self.take_turn(model, trap));
            most_spawned = most_spawned.max((self.counter.get() - before) as usize);
        }
    }

    #[inline]
    fn next_ready(&self) -> Option<u32> {
        let site = &mut *self.site();
        let (ready, slots) = (&mut site.tables.scratch.0.ready, &site.tables.slots);
        loop {
            match ready.pop_front() {
                Some(slot) if slots.get(slot as usize).is_some_and(|slot| slot.id.is_some()) => {
                    return Some(slot);
                }
                Some(_) => {}
                None if site.tables.watchers.is_empty()
                    || !std::mem::take(&mut site.has_changed) =>
                {
                    return None;
                }
                None => ready.extend(site.tables.watchers.values()),
            }
        }
    }

    /// Says whether the process moved on. If it did not, the turn leaves no trace.
    #[inline]
    fn take_turn(&self, model: &Arc<M>, (trap, waker): &(Arc<Trap>, Waker)) -> bool {
        let (slot, task) = (self.slot.get(), &mut task::Context::from_waker(waker));
        let (future, len, progress) = {
            let found = &mut self.site().tables.slots[slot as usize];
            (found.future.0.take(), found.tape.len(), found.progress)
        };
        let mut future = future.unwrap_or_else(|| self.rebuild(model, task));
        self.hash.set(progress.hash);
        self.has_moved.set(false);
        self.ending.set(Ending::Adrift);
        WAS_WOKEN.set(false);
        let wakers = Arc::strong_count(trap);
        let returned = contain(|| future.poll(task));

        let ending = self.ending.get();
        let is_foreign =
            ending == Ending::Adrift || WAS_WOKEN.get() || Arc::strong_count(trap) > wakers;
        let is_too_long =
            ending == Ending::Waiting && self.has_moved.get() && progress.turns >= M::MOST_WAITS;
        let problem = self.problem.take();
        if problem.is_some() || returned.is_err() || is_foreign || is_too_long {
            self.site().tables.slots[slot as usize].tape.truncate(len);
            self.give_up(problem, returned, is_foreign);
        }

        let mut site = self.site();
        site.tables.slots[slot as usize].future.0 = Some(future);
        match ending {
            Ending::Again => site.restart(slot, len),
            Ending::Done => site.end(slot, len, |lp, ticket| {
                self.post((
                    lp as usize,
                    When::after(0.0).in_order(),
                    Signal(Kind::Ended { ticket }),
                ))
            }),
            _ if self.has_moved.get() => site.keep_turn(slot, len, self.hash.get()),
            _ => {
                site.tables.slots[slot as usize].tape.truncate(len);
                return false;
            }
        }
        true
    }

    #[cold]
    fn give_up(
        &self,
        problem: Option<String>,
        returned: Result<(), FaultKind>,
        is_foreign: bool,
    ) -> ! {
        match (problem, returned) {
            (Some(problem), _) => self.report(problem),
            (None, Err(FaultKind::Panic { message, location })) => {
                raise(FaultKind::Panic { message: format!("{message}, in the process `{}`", self.name()), location })
            }
            (None, Err(fault)) => raise(fault),
            (None, Ok(())) if is_foreign => self.report(FOREIGN.into()),
            (None, Ok(())) => self.report(format!(
                "has waited {} times in one lap, all of which is kept to replay it, so its memory would grow \
                 without bound; in place of a `loop`, return `Some(role)` to go round again, or else raise \
                 `ProcessModel::MOST_WAITS`",
                M::MOST_WAITS
            )),
        }
    }

    /// Makes a future, and brings it as far as the tape goes.
    #[inline(never)]
    fn rebuild(&self, model: &Arc<M>, task: &mut task::Context) -> Coroutine {
        let (mut future, len, progress) = {
            let tables = &mut *self.site().tables;
            let cached = tables.scratch.0.model.take().and_then(|model| model.downcast().ok());
            let model: Arc<Arc<M>> = cached.unwrap_or_else(|| Arc::new(Arc::clone(model)));
            tables.scratch.0.model = Some(Arc::clone(&model) as _);
            let slot = &tables.slots[self.slot.get() as usize];
            (Coroutine::new(Box::pin(run_laps(model))), slot.tape.len(), slot.progress)
        };
        self.mode.set(Mode::Replay);
        self.cursor.set(progress.role_len as usize);
        self.hash.set(0);
        let returned = contain(|| (0..progress.turns).for_each(|_| future.poll(task)));
        if self.problem.take().is_some()
            || returned.is_err()
            || (self.cursor.get(), self.hash.get()) != (len, progress.hash)
        {
            self.report(DIVERGED.into());
        }
        self.mode.set(Mode::Live);
        future
    }

    #[inline]
    fn role(&self) -> M::Role {
        let site = self.site();
        let slot = &site.tables.slots[self.slot.get() as usize];
        decode(&slot.tape[..slot.progress.role_len as usize])
            .unwrap_or_else(|unfit| self.refuse(&unfit))
    }

    #[inline]
    fn end_lap(&self, next: Option<M::Role>) {
        if self.mode.get() != Mode::Live {
            self.fail(DIVERGED.into());
        }
        self.ending.set(if next.is_some() { Ending::Again } else { Ending::Done });
        if let Some(role) = next {
            self.stash(&mut self.site(), &role);
        }
    }

    fn name(&self) -> String {
        let site = self.site();
        let slot = &site.tables.slots[self.slot.get() as usize];
        let role = decode::<M::Role>(&slot.tape[..slot.progress.role_len as usize]);
        let name = role.map_or("?".into(), |role| format!("{role:?}"));
        name.char_indices()
            .nth(LONGEST_NAME)
            .map_or(name.clone(), |(end, _)| format!("{}…", &name[..end]))
    }

    /// Ends the event in a fault that names the process.
    #[cold]
    fn report(&self, problem: String) -> ! {
        raise(FaultKind::Process { process: self.name(), problem })
    }
}
