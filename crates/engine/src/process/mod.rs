//! Models written as processes: `async` code that waits for time, for resources and for other processes.
//! Start with [the tutorial](../index.html#processes).
//!
//! | To | See |
//! |---|---|
//! | define a model, and run it | [`ProcessModel`], [`Processes`] |
//! | act in a process | [`Process`] |
//! | wait for several things | [`first`], [`both`], [`first_of`], [`all_of`], [`Process::timeout`] |
//! | queue | [`Resource`], [`Store`], [`Container`], [`Shifts`] |
//! | be served by several at once, or by another LP's | [`Process::at_once`], [`Put::at_lp`], [`Acquire::at_lp`] |
//! | wake many | [`Broadcast`] |
//! | set up an LP, or write a plain handler | [`Scope`] |
//! | read the results | [`Site`], [`Usage`], [`Monitor`] |
//! | see who waits for what | [`Overview`], [`Outcome::blocked`](crate::Outcome::blocked) |

mod actions;
mod adapter;
mod brief;
mod broadcast;
mod cache;
mod canonical;
mod claims;
mod combine;
mod copying;
mod coroutine;
mod current;
mod deadlock;
mod directory;
mod discard;
mod editor;
mod errands;
mod facility;
#[cfg(feature = "checkpoint")]
mod format4;
mod frame;
mod handles;
mod id;
mod joint;
mod lines;
mod mail;
mod monitor;
mod ordered;
mod ordered_ties;
mod outside;
mod overview;
mod packets;
mod preemption;
mod queueing;
mod race;
mod ready;
mod records;
mod request;
mod roster;
mod scope;
mod sender;
mod shifts;
mod sifting;
mod signal;
mod site;
mod stakes;
mod stand_in;
mod steps;
mod stores;
mod tape;
mod ticket;
mod tokens;
mod trap;
mod turns;
mod usage;
mod waits;
mod work;

use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ops::Deref;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};

pub use claims::{Acquire, Claim};
pub use combine::{Either, all_of, both, first, first_of};
pub use errands::RemoteClaim;
pub use handles::{Broadcast, Container, Facility, Resource, Store};
pub use id::ProcessId;
pub use joint::Request;
pub use monitor::Monitor;
pub use overview::{FacilityStatus, Overview, Party, ProcessStatus};
pub use queueing::Transfer;
pub use scope::Scope;
pub use shifts::Shifts;
pub use signal::Signal;
pub use site::Site;
pub use stores::{Put, Take};
pub use tape::Value;
pub use tokens::Token;
pub use usage::{Queue, Usage};
pub use waits::Interrupt;

use crate::{Error, Journal, Variables};

/// A model whose LPs host processes. Run it as [`Processes::new(model)`](Processes::new).
///
/// A process is run again from the start of its lap after a rollback or a checkpoint, and is given the same
/// answers. So, like a handler, it must depend only on the model, its role and what its [`Process`] tells it.
pub trait ProcessModel: Send + Sync + Sized + 'static {
    /// What one LP remembers, which all its processes share.
    type State: Clone + Send + Sync + 'static;
    /// What a process is to do, with whatever it starts from. It is usually an enum.
    type Role: Value + Debug;
    /// What processes are [told](Process::tell), and the cause of an [interrupt](Process::interrupt); `()` if nothing.
    type Message: Value;
    /// What goes to the plain [`handle`](Self::handle); `()` if nothing.
    type Event: Send + Sync + 'static;
    /// What is [emitted](Process::emit) to the outside world; `()` if nothing.
    type Output: Send + 'static;

    /// How often a process may wait in one lap. More is a fault, as a lap is kept whole to be replayed.
    const MOST_WAITS: u32 = 1 << 16;

    /// Whether what happens at one time at an LP goes in SimPy's order: timers fire in the order that they were set, and a
    /// process that is served goes on after those that are already due. Otherwise timers that tie fire in a random order,
    /// and a process goes on at once, which takes fewer events. See [the tutorial](../index.html#ties-as-in-simpy).
    const ORDERED_TIES: bool = false;

    /// Whether a deadlock is a result that the model expects. If not, the first run to end with one prints
    /// [`Outcome::blocked`](crate::Outcome::blocked) to standard error.
    const MAY_DEADLOCK: bool = false;

    /// How many LPs there are. Processes at different LPs run in parallel.
    fn lp_count(&self) -> usize;

    /// Makes the state of one LP at time 0, declares what its processes queue for, and spawns the first of them.
    fn init(&self, cx: &mut Scope<Self>) -> Self::State;

    /// One *lap* of a process. Write it as an `async fn`.
    ///
    /// It returns `None` to end the process, or a role in which to go round again at once. The process then keeps its
    /// id and its unread messages, and all else is forgotten. That is how one lives for ever in flat memory.
    fn run(
        &self,
        role: Self::Role,
        p: Process<Self>,
    ) -> impl Future<Output = Option<Self::Role>> + Send;

    /// Handles a plain event, as [`Model::handle`](crate::Model::handle) does. A model that sends any must have this.
    fn handle(&self, state: &mut Journal<Self::State>, event: &Self::Event, cx: &mut Scope<Self>) {
        let _ = (state, event, cx);
        panic!("a plain event was sent, and the model has no `handle` for it");
    }

    /// See [`Model::validate`](crate::Model::validate).
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }

    /// See [`Model::share`](crate::Model::share).
    fn share(&self, variables: &mut Variables) {
        let _ = variables;
    }

    /// See [`Model::place`](crate::Model::place).
    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        let _ = (lp, workers);
        None
    }

    /// See [`Model::lp_name`](crate::Model::lp_name).
    fn lp_name(&self, lp: usize) -> Option<String> {
        let _ = lp;
        None
    }

    /// See [`Lookahead::lookahead`](crate::Lookahead::lookahead). It covers all that goes to another LP, and to
    /// [join](Process::join) or [interrupt](Process::interrupt) a process there takes no time.
    fn lookahead(&self, lp: usize) -> f64 {
        let _ = lp;
        0.0
    }

    /// See [`Lookahead::may_stop`](crate::Lookahead::may_stop).
    fn may_stop(&self) -> bool {
        false
    }
}

/// Makes a [`Model`](crate::Model) of a [`ProcessModel`], and reads like that. Its states are [`Site`]s.
pub struct Processes<M>(Arc<Inner<M>>);

struct Inner<M> {
    model: M,
    /// The shared variables at time 0, if a destructor has needed them. See `discard`.
    first_values: AssertUnwindSafe<OnceLock<crate::shared::Store>>,
}

impl<M: ProcessModel> Processes<M> {
    /// The model to give a [`Simulation`](crate::Simulation).
    pub fn new(model: M) -> Self {
        Self(Arc::new(Inner { model, first_values: AssertUnwindSafe::default() }))
    }
}

impl<M> Clone for Processes<M> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M> Deref for Processes<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.0.model
    }
}

impl<M: Debug> Debug for Processes<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Processes").field(&self.0.model).finish()
    }
}

/// A process's view of the simulation: all that it can see, do and wait for. Copy it to any helper, `async` or not.
///
/// The methods that wait do nothing until they are awaited. Dropping one gives it up, and leaves no trace.
pub struct Process<M>(PhantomData<fn() -> M>);

impl<M> Copy for Process<M> {}

impl<M> Clone for Process<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> fmt::Debug for Process<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Process")
    }
}

/// A [`ProcessModel`] whose simulations can be saved and resumed, as with [`Resumable`](crate::Resumable).
///
/// A process is resumed by replaying its lap. So if the code of [`run`](ProcessModel::run) changes what it asks
/// for, change the identity too.
#[cfg(feature = "checkpoint")]
pub trait ResumableProcesses: ProcessModel<State: Value, Event: Value> {
    /// See [`Resumable::identity`](crate::Resumable::identity).
    fn identity(&self) -> String;
}

#[cfg(feature = "checkpoint")]
impl<M: ResumableProcesses> crate::Resumable for Processes<M> {
    fn identity(&self) -> String {
        self.0.model.identity()
    }

    const FIRST_FORMAT: u32 = crate::simulation::checkpoint::WITH_PROCESS_TOOLS;

    fn read_state(format: u32, record: &[u8]) -> Result<Site<M::State>, crate::BoxError> {
        let mut site: Site<M::State> = match format < Self::FIRST_FORMAT {
            true => format4::read(record)?,
            false => crate::simulation::checkpoint::decode(record)?,
        };
        site.tables.print_role.0 = Some(overview::print_role::<M::Role>);
        Ok(site)
    }
}
