//! What a modeller touches: the [`Model`] trait, its context and its journalled state.

mod context;
mod declarations;
mod effects;
mod journal;
mod line;
mod lookahead;
mod own_sends;
mod part;
mod patience;
mod priority_queue;
mod random;
mod sharing;
mod timer;
mod when;

pub use context::Context;
pub(crate) use context::{Overtaken, init_lp, unseeded};
pub(crate) use declarations::Declarations;
pub(crate) use effects::Effects;
pub use journal::Journal;
pub use line::Line;
pub use lookahead::Lookahead;
pub(crate) use own_sends::OwnSends;
pub use part::Part;
pub use priority_queue::PriorityQueue;
pub use random::Stream;
pub use timer::Timer;
pub use when::When;

use crate::trace::Activity;
use crate::{Error, Variables};

/// What a model has found of the processes that a run has left waiting.
#[derive(Debug)]
pub struct Blocked {
    pub(crate) report: Option<String>,
    /// Whether it is to be printed, as nobody may think to ask.
    pub(crate) is_alarming: bool,
    /// How many LPs and processes were looked at.
    pub(crate) cost: u64,
}

/// A simulation model: a fixed number of logical processes (LPs) that exchange timed events.
///
/// The model value holds the parameters and is shared by all workers. Everything that changes
/// belongs in [`State`](Model::State), in an event or in a [shared variable](Model::share). A handler may
/// be run several times for one event, so it must depend on nothing else and touch nothing else: no files,
/// clocks, locks or atomics.
///
/// For several kinds of LP, make `State` and `Event` enums.
#[diagnostic::on_unimplemented(note = "a `ProcessModel` runs as `Processes::new(model)`")]
pub trait Model: Sync + Sized {
    /// What one LP remembers. `Sync` keeps out `Cell` and `RefCell`, whose writes could not be undone.
    type State: Clone + Send + Sync + 'static;
    /// What LPs send one another. It may own heap data.
    type Event: Send + Sync + 'static;
    /// What handlers [`emit`](Context::emit) to the outside world; `()` if nothing.
    type Output: Send + 'static;

    /// How many LPs there are, at most 2³¹. They are numbered from 0.
    fn lp_count(&self) -> usize;

    /// Makes the state of LP [`cx.lp()`](Context::lp) at time 0, and sends its first events.
    fn init(&self, cx: &mut Context<Self>) -> Self::State;

    /// Handles one event at one LP.
    fn handle(&self, state: &mut Journal<Self::State>, event: &Self::Event, cx: &mut Context<Self>);

    /// Checks the parameters before anything else is called. See [`Error::invalid`].
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Declares the [shared variables](index.html#shared-variables) and totals, with their first values.
    ///
    /// If there are any, the LPs' `init`s run one after another, in order, and may use them too.
    fn share(&self, variables: &mut Variables) {
        let _ = variables;
    }

    /// Which of `workers` workers starts out with `lp`. LPs that talk a lot belong together.
    ///
    /// The default, `None` for every LP, gives contiguous blocks, and lets the engine place the LPs anew once it
    /// has seen who talks to whom. Placement never changes results.
    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        let _ = (lp, workers);
        None
    }

    /// What faults, [traces](crate::trace) and the profile call `lp`, besides its number.
    fn lp_name(&self, lp: usize) -> Option<String> {
        let _ = lp;
        None
    }

    /// At least how many events `init` sends over all LPs. With this, a model too large for memory
    /// is refused before any of it is built.
    fn initial_events(&self) -> u64 {
        0
    }

    /// An event for [`state_mut`](crate::Simulation::state_mut) to inject at an LP in this state, which is
    /// about to be changed from outside.
    fn on_outside_change(&self, state: &Self::State) -> Option<Self::Event> {
        let _ = state;
        None
    }

    /// Not part of the API. If the LPs are wired together: a lookahead that holds without being asked for, or 0.
    /// [`place`](Self::place) then goes by the wiring, and traffic may overrule it.
    #[doc(hidden)]
    fn wired_lookahead(&self) -> Option<f64> {
        None
    }

    /// Not part of the API. For a trace: the processes that the event which has just left this state has touched.
    #[doc(hidden)]
    fn activities(&self, state: &Self::State, event: &Self::Event) -> Vec<Activity> {
        let _ = (state, event);
        Vec::new()
    }

    /// Not part of the API. Looks over the LPs at the end of a run, which `is_over` if no event is left.
    #[doc(hidden)]
    fn blocked<'a>(
        &self,
        states: impl Iterator<Item = (usize, &'a Self::State)>,
        is_over: bool,
    ) -> Option<Blocked> {
        let _ = (states, is_over);
        None
    }

    /// Not part of the API. Starts fetching the heap data that an event will need: first what the state points
    /// to, and when the event `is_next`, what that points to. Other events may yet change the state.
    #[doc(hidden)]
    #[inline(always)]
    fn prefetch(&self, lp: u32, state: &Self::State, event: &Self::Event, is_next: bool) {
        let _ = (lp, state, event, is_next);
    }
}

/// For unit tests. Each event sends its LP another, one unit of time later.
#[cfg(test)]
pub(crate) struct Ticking(pub usize);

#[cfg(test)]
impl Model for Ticking {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0
    }

    fn init(&self, _: &mut Context<Self>) {}

    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        cx.schedule(1.0, ());
    }
}
