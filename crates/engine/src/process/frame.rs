//! What a running process's calls go through. They are answered by the simulation and recorded on its tape, or in
//! a replay are answered from the tape.

use std::cell::{Cell, OnceCell, Ref, RefCell, RefMut};
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Poll;

use super::current::{self, Family};
use super::editor::Editor;
use super::id::{ProcessId, Serial};
use super::race::is_behind;
use super::sender::Sender;
use super::signal::{Addressed, Signal};
use super::stakes::AwaitsChange;
use super::stand_in::StandIn;
use super::tape::{Answer, Call, NOT_YET, Unfit, Value, decode, encode};
use super::{ProcessModel, Processes};
use crate::containment::{contain, raise};
use crate::{Context, FaultKind, Timer, When};

/// A tape's limit, which catches a loop that never waits.
const MAX_TAPE_BYTES: usize = 64 << 20;

pub(super) const DIVERGED: &str = "did not do the same when it was replayed; it must depend only on the model, its \
    role and what its calls return, and not on a clock, a global, a generator of its own or a hash map's order";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Live,
    /// Live, in what a replay does not run: a closure, or the destructors of a lap that is being discarded.
    Unrecorded,
    Replay,
    /// It has failed, and its destructors are running. They too are live and unrecorded.
    Failed,
}

/// How a turn has gone.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// It has waited for nothing that will wake it.
    Adrift,
    Waiting,
    Done,
}

/// Counts the processes that one turn starts at once.
#[derive(Clone, Copy, Default)]
pub(super) struct Brood {
    /// The `turns_left` after the last of them.
    pub turn: isize,
    pub size: u32,
    pub largest: u32,
}

pub(super) struct Frame<'a, M: ProcessModel> {
    pub cx: RefCell<Context<'a, Processes<M>>>,
    pub site: RefCell<Editor<'a, M::State>>,
    pub now: f64,
    pub lp: u32,
    pub sender: Sender<M>,

    /// How many more turns and laps it may have.
    pub turns_left: Cell<isize>,
    pub brood: Cell<Brood>,
    /// Whether a letter for this LP has gone as an event. Later ones must not overtake it.
    pub has_posted_here: Cell<bool>,
    /// Whether a wait has found that this event is its timer.
    pub is_timer_heard: Cell<bool>,
    /// With ordered ties: whether this event is among the starts of its time, and a slot whose next hop has been sent.
    pub is_a_start: Cell<bool>,
    pub reserved_hop: Cell<Option<(u32, u64)>>,
    /// Set by a look at the time or at a shared variable, for `until`.
    pub has_peeked: Cell<bool>,

    pub slot: Cell<u32>,
    pub id: Cell<ProcessId>,
    /// The slot's tape, for the length of its turn.
    pub tape: RefCell<Vec<u8>>,
    /// How much of the tape was there before this turn, or in a replay how much has been read.
    pub cursor: Cell<usize>,
    pub hash: Cell<u64>,
    pub awaits: AwaitsChange,
    pub mode: Cell<Mode>,
    /// Whether this turn has done more in its lap than find that its waits are not over.
    pub has_moved: Cell<bool>,
    /// Whether it has begun a new lap, whose undo covers the rest of the turn.
    pub has_lapped: Cell<bool>,
    pub ending: Cell<Ending>,
    /// The first rule that the process has broken.
    pub problem: OnceCell<Box<str>>,
    /// Present if this is no event, and only discards laps.
    pub stand_in: Option<&'a StandIn<'a, M>>,
}

pub(super) struct Frames<M>(PhantomData<M>);

impl<M: ProcessModel> Family for Frames<M> {
    type Member<'a> = Frame<'a, M>;
}

/// Makes a call that is answered at once. `arguments` stands for what a replay must ask again.
#[inline(always)]
pub(super) fn call<M: ProcessModel, A: Answer>(
    call: Call,
    arguments: u64,
    answer: impl FnOnce(&Frame<M>) -> A,
) -> A {
    current::with::<Frames<M>, _>(
        #[inline(always)]
        |frame| {
            let mode = frame.mode.get();
            if mode == Mode::Replay
                && let Some(answer) = answer_again(frame, call, arguments)
            {
                return answer;
            }
            let answer = answer(frame);
            if mode == Mode::Live { frame.record(call, arguments, answer) } else { answer }
        },
        || refuse_outsider(),
    )
}

/// Makes a call that has no answer.
#[inline(always)]
pub(super) fn act<M: ProcessModel>(kind: Call, arguments: u64, act: impl FnOnce(&Frame<M>)) {
    call(kind, arguments, |frame| {
        act(frame);
        [0; 0]
    });
}

/// Looks at a wait, which is over if `attempt` has an answer.
#[inline(always)]
pub(super) fn poll<M: ProcessModel, A: Answer>(
    call: Call,
    attempt: impl FnOnce(&Frame<M>) -> Option<A>,
) -> Poll<A> {
    current::with::<Frames<M>, _>(
        #[inline(always)]
        |frame| match frame.mode.get() {
            _ if is_behind::<M>() => Poll::Pending,
            Mode::Live => match attempt(frame) {
                Some(answer) => {
                    frame.record(call, 0, Some(answer)).map_or(Poll::Pending, Poll::Ready)
                }
                None => frame.go_on_waiting(),
            },
            _ if is_still_waiting(frame) => Poll::Pending,
            _ => answer_again(frame, call, 0).flatten().map_or(Poll::Pending, Poll::Ready),
        },
        || Poll::Pending,
    )
}

/// Tidies up after a wait or a claim that is being dropped, unless that has been done before or does not count.
#[inline(never)]
pub(super) fn on_drop<M: ProcessModel>(tidy: impl FnOnce(&Frame<M>)) {
    let tidy_if_live = |frame: &Frame<M>| {
        if frame.mode.get() == Mode::Live {
            frame.has_moved.set(true);
            // A second panic would end the program.
            if std::thread::panicking() { tidy_quietly(frame, tidy) } else { tidy(frame) }
        }
    };
    current::with::<Frames<M>, _>(tidy_if_live, || ());
}

#[cold]
#[inline(never)]
fn tidy_quietly<M: ProcessModel>(frame: &Frame<M>, tidy: impl FnOnce(&Frame<M>)) {
    _ = contain(|| tidy(frame));
}

#[cold]
#[inline(never)]
fn is_still_waiting<M: ProcessModel>(frame: &Frame<M>) -> bool {
    if frame.mode.get() != Mode::Replay {
        return true;
    }
    let is_waiting = frame.tape.borrow().get(frame.cursor.get()) == Some(&NOT_YET);
    frame.cursor.set(frame.cursor.get() + usize::from(is_waiting));
    is_waiting
}

/// The answer on the tape. It is `None` only for a destructor in a lap that is already failing.
#[cold]
#[inline(never)]
fn answer_again<M: ProcessModel, A: Answer>(
    frame: &Frame<M>,
    call: Call,
    arguments: u64,
) -> Option<A> {
    let answer = frame.replay(call, arguments);
    if answer.is_none() {
        frame.fail_unless_failing(DIVERGED.into());
    }
    answer
}

#[cold]
#[inline(never)]
fn refuse_outsider() -> ! {
    panic!("a `Process` was used outside the process that it was given to")
}

/// Runs a closure of the model's. A second panic would end the program, so it is swallowed if no answer is needed.
#[inline(always)]
pub(super) fn sparing_destructors<T: Value>(closure: impl FnOnce() -> T) -> T {
    if size_of::<T>() > 0 {
        return closure();
    }
    catch_unwind(AssertUnwindSafe(closure)).unwrap_or_else(|panic| match decode(&[]) {
        Ok(nothing) if std::thread::panicking() => nothing,
        _ => resume_unwind(panic),
    })
}

impl<'a, M: ProcessModel> Frame<'a, M> {
    #[inline(always)]
    pub fn new(site: Editor<'a, M::State>, cx: Context<'a, Processes<M>>) -> Self {
        Self {
            now: cx.now(),
            lp: cx.lp() as u32,
            sender: Sender::new(site.tables.counter, &site.tables.line),
            cx: RefCell::new(cx),
            site: RefCell::new(site),
            turns_left: Cell::new(0),
            brood: Cell::default(),
            is_timer_heard: Cell::new(false),
            has_posted_here: Cell::new(false),
            is_a_start: Cell::new(false),
            reserved_hop: Cell::new(None),
            has_peeked: Cell::new(false),
            awaits: AwaitsChange::default(),
            slot: Cell::new(0),
            id: Cell::new(ProcessId::from_words([0; 3])),
            tape: RefCell::default(),
            has_lapped: Cell::new(false),
            mode: Cell::new(Mode::Live),
            cursor: Cell::new(0),
            hash: Cell::new(0),
            has_moved: Cell::new(false),
            ending: Cell::new(Ending::Adrift),
            problem: OnceCell::new(),
            stand_in: None,
        }
    }

    #[inline(always)]
    pub fn site(&self) -> RefMut<'_, Editor<'a, M::State>> {
        self.site.try_borrow_mut().unwrap_or_else(|_| self.refuse_nesting())
    }

    #[inline(always)]
    pub fn site_to_read(&self) -> Ref<'_, Editor<'a, M::State>> {
        self.site.try_borrow().unwrap_or_else(|_| self.refuse_nesting())
    }

    #[cold]
    fn refuse_nesting(&self) -> ! {
        self.fail("used its LP's state or a facility inside the closure of an `update` or a `take_if`, or changed one inside that of `state` or `until`; do that before the closure".into())
    }

    /// Runs a closure of the model's, which a replay will not run.
    #[inline(always)]
    pub fn inside<T>(&self, closure: impl FnOnce() -> T) -> T {
        struct Restore<'a>(&'a Cell<Mode>, Mode);
        impl Drop for Restore<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                if self.0.get() == Mode::Unrecorded {
                    self.0.set(self.1);
                }
            }
        }
        let _restore = Restore(&self.mode, self.mode.replace(Mode::Unrecorded));
        closure()
    }

    #[inline]
    pub fn next_number(&self) -> u64 {
        self.sender.next_number()
    }

    #[inline]
    pub fn next_serial(&self) -> Serial {
        self.sender.next_serial(self.lp)
    }

    #[inline]
    pub fn post(&self, signal: Addressed<M::Role, M::Message, M::Event>) {
        self.send_steps();
        self.sender.post(&mut self.cx.borrow_mut(), signal);
    }

    #[inline(always)]
    pub fn schedule(&self, when: When, signal: Signal<M::Role, M::Message, M::Event>) -> Timer {
        self.send_steps();
        self.sender.schedule(&mut self.cx.borrow_mut(), when, signal)
    }

    /// Puts a value in the scratch bytes.
    #[inline]
    pub fn stash<T: Value>(&self, site: &mut Editor<M::State>, value: &T) {
        site.tables.scratch.0.bytes.clear();
        encode(value, &mut site.tables.scratch.0.bytes).unwrap_or_else(|unfit| self.refuse(&unfit));
    }

    #[inline]
    pub fn unstash<T: Value>(&self, site: &Editor<M::State>) -> T {
        decode(&site.tables.scratch.0.bytes).unwrap_or_else(|unfit| self.refuse(&unfit))
    }

    #[inline(always)]
    fn record<A: Answer>(&self, call: Call, arguments: u64, answer: A) -> A {
        self.hash.set(call.stir(self.hash.get(), arguments));
        self.has_moved.set(true);
        let mut tape = self.tape.borrow_mut();
        if size_of::<A>() > 0 && tape.len() >= MAX_TAPE_BYTES {
            self.refuse_long_tape();
        }
        answer.write(&mut tape).unwrap_or_else(|unfit| self.refuse(&unfit))
    }

    #[inline]
    fn go_on_waiting<A>(&self) -> Poll<A> {
        self.tape.borrow_mut().push(NOT_YET);
        self.ending.set(Ending::Waiting);
        Poll::Pending
    }

    #[cold]
    fn refuse_long_tape(&self) {
        // A destructor's call must return, and the limit will be met again.
        if !std::thread::panicking() {
            self.fail(format!(
                "has been told more than {} MiB in one lap, all of which is kept to replay it; unless a wait or \
                 an `.await` is missing from a loop, return `Some(role)` to start a new lap, read less at a time, or wait for fewer things at once",
                MAX_TAPE_BYTES >> 20
            ));
        }
    }

    fn replay<A: Answer>(&self, call: Call, arguments: u64) -> Option<A> {
        self.hash.set(call.stir(self.hash.get(), arguments));
        let tape = self.tape.borrow();
        let (answer, rest) = A::read(&tape[self.cursor.get()..])?;
        self.cursor.set(tape.len() - rest.len());
        Some(answer)
    }

    /// Has the event end in a fault, once this turn is over.
    #[cold]
    pub fn object(&self, problem: String) {
        self.problem.get_or_init(|| problem.into());
    }

    /// Ends the turn, and the event, in a fault.
    #[cold]
    pub fn fail(&self, problem: String) -> ! {
        self.object(problem.clone());
        self.mode.set(Mode::Failed);
        raise(FaultKind::Process { process: String::new(), problem })
    }

    /// The same, but it returns to a destructor that a panic is running.
    #[cold]
    pub fn fail_unless_failing(&self, problem: String) {
        if std::thread::panicking() { self.object(problem) } else { self.fail(problem) }
    }

    #[cold]
    pub fn refuse(&self, unfit: &Unfit) -> ! {
        self.fail(unfit.problem())
    }
}
