//! A simulation's settings.

use std::fmt::{self, Debug};
use std::sync::Arc;

use super::Simulation;
use super::control::Control;
use super::engine::{AnyEngine, Engine, Executor};
use super::settings::{Settings, Workers};
use super::tracing::{self, Start};
use crate::check::{Checker, handle_twice};
use crate::comparison::{ByBytes, ByText};
use crate::executor::Sizes;
use crate::model::Declarations;
use crate::peers::RankMap;
use crate::timewarp::Extensions;
use crate::trace::Filter;
use crate::{Cancellation, Conservative, Error, Interleaving, Lookahead, Model};

type Declare<M> = fn(&M, usize, bool) -> Result<Arc<Declarations>, Error>;
type MakeExecutor<'a, M> =
    &'a mut dyn FnMut(&M, &mut Control, Workers) -> Result<Executor<M>, Error>;

/// Chooses a simulation's settings. Only the seed affects its results.
#[must_use]
pub struct Builder<M: Model> {
    pub(crate) model: M,
    pub(crate) settings: Settings,
    pub(crate) extensions: Extensions<M>,
    pub(crate) checker: Option<Checker<M>>,
    pub(crate) declare: Option<Declare<M>>,
    pub(crate) protocol: Option<Conservative>,
    pub(crate) trace: Option<(Filter, Start<M>)>,
    #[cfg(feature = "checkpoint")]
    pub(crate) membership: Option<super::Membership<M>>,
    /// Once the ranks of its cluster have met.
    pub(crate) rank_map: Option<Arc<RankMap>>,
}

impl<M: Model> Builder<M> {
    pub(super) fn new(model: M) -> Self {
        let (settings, extensions) = (Settings::DEFAULT, Extensions::NONE);
        Self {
            model,
            settings,
            extensions,
            checker: None,
            declare: None,
            protocol: None,
            trace: None,
            #[cfg(feature = "checkpoint")]
            membership: None,
            rank_map: None,
        }
    }

    /// Seeds every random draw, and the order of tied events. The default is 1.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Uses exactly this many workers, from 1 to 1,024. Workers beyond the allowed CPUs share threads.
    ///
    /// By default there is one for each allowed CPU, and fewer while more turn out not to pay.
    pub fn workers(mut self, workers: usize) -> Self {
        self.settings.workers = Some(workers);
        self
    }

    /// Uses the sequential executor: one event at a time on the calling thread, with no rollback.
    pub fn sequential(mut self) -> Self {
        self.settings.is_sequential = true;
        self
    }

    /// Not part of the API. The sequential executor on a plain binary heap, which is the tests' oracle.
    #[doc(hidden)]
    pub fn oracle(mut self) -> Self {
        self.settings.keeps_heap = true;
        self.sequential()
    }

    /// Lets Time Warp use the model's [`Lookahead`]. Events that nothing can precede any more then run with nothing
    /// saved, and a worker speculates only where it would otherwise wait. Results stay the same.
    ///
    /// It goes by the least constant lookahead of any LP. A broken declaration is a [`Fault`](crate::Fault) under every
    /// executor. No event is certain in a model that has shared variables or totals, or that
    /// [may stop](Lookahead::may_stop), nor under lazy cancellation.
    pub fn use_lookahead(mut self) -> Self
    where
        M: Lookahead,
    {
        self.declare = Some(|model, lp_count, is_conservative| {
            let ask = |lp| (model.neighbours(lp), model.lookahead(lp));
            // A conservative protocol keeps its history, and so can always stop.
            Declarations::new(lp_count, is_conservative || model.may_stop(), &ask).map(Arc::new)
        });
        self
    }

    /// Chooses what a rollback does about messages already sent. The default is aggressive.
    ///
    /// The lazy kinds treat values that are `==` as the same, so they need an `==` that looks at
    /// everything a handler does. They copy every message, and the state at every rollback.
    pub fn cancellation(mut self, cancellation: Cancellation) -> Self
    where
        M: Model<State: PartialEq, Event: Clone + PartialEq>,
    {
        self.extensions.cancel(cancellation);
        self
    }

    /// Uses a conservative protocol in place of Time Warp. A model with shared variables is refused, as
    /// a read has no lookahead; one with only totals is not.
    pub fn conservative(mut self, protocol: Conservative) -> Self
    where
        M: Lookahead,
    {
        self.extensions.hold_to_declarations();
        self.protocol = Some(protocol);
        self.use_lookahead()
    }

    /// Records a [`Profile`](crate::profile::Profile). The number of workers then stays fixed.
    pub fn profile(mut self) -> Self {
        self.settings.is_profiled = true;
        self.extensions.profile();
        self
    }

    /// As [`profile`](Self::profile), but the engine still chooses the number of workers. The profile
    /// then covers the parts of the run that had as many workers as its start.
    pub fn profile_adaptively(mut self) -> Self {
        self.settings.adapts_while_profiled = true;
        self.profile()
    }

    /// Keeps a [trace](crate::trace) of the events that `filter` lets through. [`Runner::trace`](crate::Runner::trace) takes its entries, and a
    /// [`Fault`](crate::Fault) then shows the events that led to it.
    ///
    /// Workers go one event at a time under a trace, whatever the filter, and a run can show about a million events a second. In a cluster every rank must ask for the
    /// same trace, and rank 0 gets it.
    pub fn trace(mut self, filter: Filter) -> Self
    where
        M::Event: Debug,
    {
        self.trace = Some((filter, tracing::start));
        self.extensions.trace();
        self
    }

    /// Limits how much the process may grow for this simulation, in bytes: states, events, history,
    /// and the heap data that they own. The default is nine tenths of what the machine, the
    /// process's control groups and `ulimit` leave available.
    ///
    /// Near the limit the engine speculates less, and in the end runs sequentially. Only a run that
    /// does not fit even so fails, with [`Error::OutOfMemory`].
    ///
    /// What the caller allocates is not counted. Under the sequential executor a sink's data cannot
    /// be told from the states' heap data, so with a sink only the machine's limit holds for either.
    pub fn memory_limit(mut self, bytes: u64) -> Self {
        self.settings.memory_limit = Some(bytes);
        self
    }

    /// Runs all workers on the calling thread in a repeatable order, for testing or study.
    pub fn interleave(mut self, interleaving: Interleaving) -> Self {
        self.settings.interleaving = Some(interleaving);
        self
    }

    /// Check mode: runs sequentially, and runs, undoes and runs again each event. If the two runs
    /// differ, the result is a [`FaultKind::NotRepeatable`](crate::FaultKind::NotRepeatable) that
    /// names the LP and the event.
    ///
    /// `==` cannot compare a state or an output that holds a NaN. Its bytes are compared instead, so one that also owns
    /// heap data always fails, and one with padding may. Use [`check_by_debug`](Self::check_by_debug) for those.
    pub fn check(mut self) -> Self
    where
        M: Model<State: PartialEq, Event: PartialEq + Debug, Output: PartialEq>,
    {
        self.checker = Some(handle_twice::<M, ByBytes>);
        self.oracle()
    }

    /// As [`check`](Self::check), but states and outputs that hold a NaN are compared by what they print.
    pub fn check_by_debug(mut self) -> Self
    where
        M: Model<State: PartialEq + Debug, Event: PartialEq + Debug, Output: PartialEq + Debug>,
    {
        self.checker = Some(handle_twice::<M, ByText>);
        self.oracle()
    }

    /// Runs every LP's [`init`](Model::init), and returns the simulation at time 0.
    pub fn build(
        #[allow(unused_mut, reason = "for a cluster")] mut self,
    ) -> Result<Simulation<M>, Error> {
        #[cfg(feature = "checkpoint")]
        if let Some(membership) = self.membership.take() {
            return (membership.build)(self, &membership.peers, None);
        }
        self.assemble(None, &mut |model, control, workers| {
            let Control { resources, position, options, .. } = control;
            Executor::init(model, resources, workers, position.seed, &mut options.shared)
        })
    }

    /// Checks the settings and the size, then has `make_executor` supply the LPs and their events.
    pub(crate) fn assemble(
        self,
        events: Option<u64>,
        make_executor: MakeExecutor<M>,
    ) -> Result<Simulation<M>, Error> {
        let Self {
            model, settings, extensions, checker, declare, protocol, trace, rank_map, ..
        } = self;
        model.validate()?;
        let is_new = events.is_none();
        let (lp_count, events) =
            (model.lp_count(), events.unwrap_or_else(|| model.initial_events()));
        let (mut boxed, workers) = Control::new(
            &settings,
            Sizes::of::<M>(),
            (lp_count, events),
            rank_map,
            &|variables| model.share(variables),
        )?;
        let control: &mut Control = &mut boxed;
        if protocol.is_some() {
            control.ensure_unshared()?;
        }
        control.options.protocol = protocol;
        control.options.declarations = match declare {
            Some(declare) => Some(declare(&model, lp_count, protocol.is_some())?),
            None => model
                .wired_lookahead()
                .filter(|&it| it > 0.0)
                .map(Declarations::uniform)
                .map(Arc::new),
        };
        let executor = trace
            .map_or(Ok(()), |(filter, start)| start(&model, control, filter, is_new))
            .and_then(|()| make_executor(&model, control, workers))
            .map_err(|error| control.explain(error, &|lp| model.lp_name(lp)))?;
        let engine = Engine {
            model,
            executor,
            extensions,
            checker,
            grouping: None,
            restore_point: None,
            run_in_cluster: None,
        };
        control.begin(engine.workers());
        Ok(Simulation {
            engine,
            control: boxed,
            #[cfg(feature = "checkpoint")]
            save_in_cluster: None,
        })
    }
}

impl<M: Model> Debug for Builder<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("seed", &self.settings.seed)
            .field("workers", &self.settings.workers)
            .finish_non_exhaustive()
    }
}
