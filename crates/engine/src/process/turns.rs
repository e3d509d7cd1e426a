//! Gives processes their turns in an event, and replays one whose future has been lost.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll};

use super::coroutine::Coroutine;
use super::discard::discard_lap;
use super::editor::fill;
use super::frame::{Brood, DIVERGED, Ending, Frame, Frames, Mode};
use super::overview::print_role;
use super::signal::{Kind, Signal};
use super::site::{Progress, Slot};
use super::stakes::Awaits;
use super::tape::{append, decode};
use super::ticket::Want;
use super::{Process, ProcessModel, Processes};
use super::{current, race, trap};
use crate::containment::{contain, raise};
use crate::{FaultKind, When};

/// The turns and laps that one event may have, and how many more for each process that is there or is spawned at once.
const MAX_TURNS: (isize, isize) = (1 << 18, 16);

const FOREIGN: &str = "awaited a foreign future; it can wait only for its `Process`'s own, and for `async` code and \
    the combinators in `straggler::process` that are made of those";

const ENDLESS: &str = "is among processes that go on and on in one event, past 262,144 turns and laps with no time \
    passing; is a wait or an `.await` missing? If not, have one `wait(0.0)` now and then";

#[inline(always)]
fn with_frame<M: ProcessModel, T>(call: impl FnOnce(&Frame<M>) -> T) -> T {
    current::with::<Frames<M>, _>(call, || unreachable!("it is polled only in a turn"))
}

#[inline(always)]
fn is_in_a_turn<M: ProcessModel>() -> bool {
    current::with::<Frames<M>, _>(|frame| frame.stand_in.is_none(), || false)
}

/// Polled outside a turn, it drops the lap that it is in, and waits to start another.
async fn run_laps<M: ProcessModel>(model: Arc<Processes<M>>) -> Infallible {
    loop {
        let mut next = is_in_a_turn::<M>().then(|| with_frame::<M, _>(|frame| frame.role()));
        while let Some(role) = next {
            let returned = {
                let mut lap = pin!(model.run(role, Process::new()));
                poll_fn(
                    #[inline(always)]
                    |task| match is_in_a_turn::<M>() {
                        true => lap.as_mut().poll(task).map(Some),
                        false => Poll::Ready(None),
                    },
                )
                .await
            };
            next =
                returned.and_then(|returned| with_frame::<M, _>(|frame| frame.end_lap(returned)));
        }
        let mut has_yielded = false;
        poll_fn(|_| {
            if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    /// Runs one process, and then those that are or become ready, until none is.
    #[inline(always)]
    pub fn run_all(&self, model: &Processes<M>, mut next: Option<u32>) {
        let processes = self.site().tables.processes() as isize;
        self.turns_left.set(MAX_TURNS.0 + MAX_TURNS.1 * processes);
        current::lend::<Frames<M>, _>(
            self,
            #[inline(always)]
            || {
                while let Some(slot) = next {
                    self.take_turn(slot, model);
                    self.send_steps();
                    let mut ready = std::iter::from_fn(|| self.site().next_ready());
                    next = ready.find(|&slot| !self.defers(slot));
                }
            },
        );
        let mut site = self.site();
        if site.tables.counter != self.sender.counter.get() {
            *site.edit(|tables| &mut tables.counter) = self.sender.counter.get();
        }
        if M::ORDERED_TIES {
            let before = std::mem::replace(&mut site.tables.line, self.sender.line.take());
            site.on_undo(|tables| tables.line = before);
        }
    }

    /// Only the largest brood adds to the allowance, or else processes that each spawn another would have no limit.
    #[inline]
    pub fn allow_for_spawn(&self) {
        let Brood { turn, size, largest } = self.brood.get();
        let size = if turn == self.turns_left.get() { size.saturating_add(1) } else { 1 };
        self.turns_left.update(|left| left + if size > largest { MAX_TURNS.1 } else { 0 });
        self.brood.set(Brood { turn: self.turns_left.get(), size, largest: largest.max(size) });
    }

    /// If the process does not move on, its turn leaves no trace.
    #[inline(always)]
    fn take_turn(&self, slot: u32, model: &Processes<M>) {
        let task = &mut task::Context::from_waker(trap::waker());
        if let Some(station) = Want::station_of_errands(slot) {
            return self.serve_errands(station);
        } else if M::ORDERED_TIES {
            race::begin_turn();
        }
        let (mut future, turns) = match self.site().tables.slots.get_mut(slot as usize) {
            Some(Slot { id: Some(id), tape, progress, future, .. }) => {
                self.id.set(*id);
                self.cursor.set(tape.len());
                self.hash.set(progress.hash);
                fill(&mut *self.tape.borrow_mut(), std::mem::take(tape));
                (std::mem::take(&mut future.0), progress.turns)
            }
            _ => return,
        };
        self.slot.set(slot);
        if !future.is_in_step {
            future = self.rebuild(future, model, task);
        }
        // A lap's first turn runs its code up to some wait, even if it makes no call on the way.
        self.has_moved.set(turns == 0);
        self.has_lapped.set(false);
        self.ending.set(Ending::Adrift);
        trap::set();
        if let Err(fault) = contain(|| future.poll(task)) {
            self.give_up(Some(fault));
        }
        let ending = self.ending.get();
        if ending == Ending::Adrift || trap::has_sprung() {
            self.object(FOREIGN.into());
        }
        if self.problem.get().is_some() {
            self.give_up(None);
        }
        self.keep_turn(slot, future);
        if ending == Ending::Done {
            self.site().end(slot, |lp, ticket| {
                let ended = Signal(Kind::Ended { ticket });
                self.post((lp as usize, When::after(0.0).in_order(), ended))
            });
        }
    }

    #[inline(always)]
    fn keep_turn(&self, slot: u32, future: Coroutine) {
        let (mut site, len, has_moved) = (self.site(), self.cursor.get(), self.has_moved.get());
        let turns = site.tables.slots[slot as usize].progress.turns;
        if !has_moved {
            self.tape.borrow_mut().truncate(len);
        } else if turns >= M::MOST_WAITS || !self.count_turn() {
            drop(site);
            self.refuse_turn(turns);
        } else if site.has_log() {
            let before = site.tables.slots[slot as usize].progress;
            // Being the turn's last entry, it finds the site as the lap last saw it.
            site.on_undo_of_site(move |site| {
                discard_lap::<M>(site, slot as usize);
                site.tables.slots[slot as usize].rewind(len, before);
            });
        }
        let Slot { tape, progress, future: home, .. } = &mut site.tables.slots[slot as usize];
        if has_moved {
            (progress.hash, progress.turns) = (self.hash.get(), turns + 1);
            progress.awaits.0.since = self.now;
            self.awaits.apply(&mut progress.awaits.0);
        }
        fill(tape, self.tape.take());
        fill(&mut home.0, future);
    }

    /// Says whether the event may go on.
    #[inline(always)]
    fn count_turn(&self) -> bool {
        self.turns_left.replace(self.turns_left.get() - 1) > 0
    }

    /// Returns the role for the next lap as a replay will read it.
    #[inline(always)]
    fn end_lap(&self, next: Option<M::Role>) -> Option<M::Role> {
        if self.mode.get() != Mode::Live || self.problem.get().is_some() || !self.count_turn() {
            self.fail(if self.mode.get() == Mode::Live { ENDLESS } else { DIVERGED }.into());
        }
        let (mut site, mut tape) = (self.site(), self.tape.borrow_mut());
        let next = next.map(|role| {
            self.stash(&mut site, &role);
            self.unstash(&site)
        });
        if !self.has_lapped.replace(true) {
            site.save_lap(self.slot.get(), &mut tape, self.cursor.get());
        }
        tape.clear();
        if next.is_some() {
            append(&mut tape, &site.tables.scratch.0.bytes);
        }
        site.tables.slots[self.slot.get() as usize].progress =
            Progress { role_len: tape.len() as u32, ..Progress::default() };
        self.awaits.apply(&mut Awaits::default());
        self.cursor.set(tape.len());
        self.hash.set(0);
        self.has_moved.set(next.is_some());
        self.ending.set(if next.is_some() { Ending::Adrift } else { Ending::Done });
        next
    }

    #[inline(never)]
    fn role(&self) -> M::Role {
        let len = self.site().tables.slots[self.slot.get() as usize].progress.role_len;
        decode(&self.tape.borrow()[..len as usize]).unwrap_or_else(|unfit| self.refuse(&unfit))
    }

    /// Starts the lap again, and brings it as far as the tape goes.
    #[inline(never)]
    fn rebuild(
        &self,
        mut future: Coroutine,
        model: &Processes<M>,
        task: &mut task::Context,
    ) -> Coroutine {
        future.restart(|| {
            let scratch = &mut self.site().tables.scratch.0;
            let cached = scratch.model.take().and_then(|model| model.downcast().ok());
            let model = cached.unwrap_or_else(|| Arc::new(model.clone()));
            scratch.model = Some(Arc::clone(&model) as _);
            Box::pin(run_laps(model))
        });
        self.mode.set(Mode::Replay);
        let progress = self.site().tables.slots[self.slot.get() as usize].progress;
        let len = self.cursor.replace(progress.role_len as usize);
        self.hash.set(0);
        let timing = (progress.turns > 1).then(|| self.cx.borrow_mut().overhead().start());
        let returned = contain(|| {
            for _ in 0..progress.turns {
                future.poll(task);
                if M::ORDERED_TIES {
                    race::begin_turn();
                }
            }
        });
        timing.into_iter().for_each(|timing| self.cx.borrow_mut().overhead().stop(timing));
        if (self.cursor.replace(len), self.hash.get()) != (len, progress.hash)
            || self.problem.get().is_some()
            || returned.is_err()
        {
            raise(FaultKind::Process { process: self.abandon_turn(), problem: DIVERGED.into() });
        }
        self.mode.set(Mode::Live);
        future
    }

    #[cold]
    fn refuse_turn(&self, waits: u32) -> ! {
        self.object(if waits < M::MOST_WAITS {
            ENDLESS.into()
        } else {
            format!(
                "has waited {waits} times in one lap, all of which is kept to replay it, so its memory would grow \
                 without bound; in place of a `loop`, return `Some(role)` to go round again, or else raise \
                 `ProcessModel::MOST_WAITS`"
            )
        });
        self.give_up(None)
    }

    /// Ends the event in a fault that names the process.
    #[cold]
    fn give_up(&self, fault: Option<FaultKind>) -> ! {
        let process = self.abandon_turn();
        raise(match (self.problem.get(), fault) {
            (Some(problem), _) => FaultKind::Process { process, problem: problem.to_string() },
            (None, Some(FaultKind::Panic { message, location })) => FaultKind::Panic {
                message: format!("{message}, in the process `{process}`"),
                location,
            },
            (None, fault) => fault.expect("something went wrong"),
        })
    }

    /// Gives the slot its tape back, without this turn, and returns the process's name.
    fn abandon_turn(&self) -> String {
        self.mode.set(Mode::Failed);
        let mut site = self.site();
        let slot = &mut site.tables.slots[self.slot.get() as usize];
        slot.tape = self.tape.take();
        slot.tape.truncate(self.cursor.get());
        print_role::<M::Role>(&slot.tape[..slot.progress.role_len as usize])
    }
}
