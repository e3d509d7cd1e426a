//! A model on either executor, behind one face, and the change from one executor to another.

use super::settings::Workers;
use crate::check::Checker;
use crate::containment::contain;
use crate::event::{Event, Key};
use crate::executor::{AtRest, Items, Observer, Plan, Resources, Rest, Tally};
use crate::peers::RankMap;
use crate::sequential::Sequential;
use crate::shared::Space;
use crate::sys::memory::return_freed_memory;
use crate::timewarp::{Extensions, Grouping, Options, RestorePoint, Team, min_bytes};
use crate::{Error, Model};

pub(crate) enum Executor<M: Model> {
    Sequential(Box<Sequential<M>>),
    Parallel(Box<Team<M>>),
}

impl<M: Model> Executor<M> {
    pub fn init(
        model: &M,
        resources: &Resources,
        workers: Workers,
        seed: u64,
        shared: &mut Space,
    ) -> Result<Self, Error> {
        // An `init` may use what those before it have written.
        let is_in_order = shared.store().is_some();
        if workers > 0 && !is_in_order {
            match Team::init(model, resources, workers, seed) {
                // The sequential executor needs less, so it has the last word.
                Err(Error::OutOfMemory { .. }) => return_freed_memory(),
                built => return built.map(Self::Parallel),
            }
        }
        let mut sequential = Sequential::init(model, resources, seed, shared)?;
        if is_in_order && min_bytes(resources, sequential.population()) <= resources.memory_limit {
            return Self::from_at_rest(model, sequential.take_at_rest(), resources, workers);
        }
        Ok(Self::Sequential(sequential))
    }

    pub fn from_at_rest(
        model: &M,
        at_rest: AtRest<M>,
        resources: &Resources,
        workers: Workers,
    ) -> Result<Self, Error> {
        Self::placed(&|lp, workers| model.place(lp, workers), at_rest, resources, workers)
    }

    fn placed(
        place: &dyn Fn(usize, usize) -> Option<usize>,
        at_rest: AtRest<M>,
        resources: &Resources,
        workers: Workers,
    ) -> Result<Self, Error> {
        match workers {
            0 => Ok(Self::Sequential(Sequential::from_at_rest(at_rest, resources))),
            _ => Team::from_at_rest(place, at_rest, resources, workers).map(Self::Parallel),
        }
    }

    /// A rank always has workers.
    pub fn team(&mut self) -> &mut Team<M> {
        match self {
            Self::Sequential(_) => unreachable!("it is in a cluster"),
            Self::Parallel(team) => team,
        }
    }

    pub fn holds(&self, lp: usize) -> bool {
        match self {
            Self::Sequential(_) => true,
            Self::Parallel(team) => team.holds(lp),
        }
    }

    pub fn state(&self, lp: usize) -> &M::State {
        match self {
            Self::Sequential(sequential) => &sequential.states[lp],
            Self::Parallel(team) => team.state(lp),
        }
    }

    pub fn state_mut(&mut self, lp: usize) -> &mut M::State {
        match self {
            Self::Sequential(sequential) => &mut sequential.states[lp],
            Self::Parallel(team) => team.state_mut(lp),
        }
    }

    /// The key of the next event that will run.
    pub fn next_key(&mut self) -> Option<Key> {
        if let Self::Sequential(sequential) = self {
            return sequential.next_key();
        }
        self.purge();
        let mut next = Key::NEVER;
        self.visit_events(&mut |_, event| next = next.min(event.key()));
        (next != Key::NEVER).then_some(next)
    }

    pub fn inject(&mut self, event: Event<M::Event>) {
        match self {
            Self::Sequential(sequential) => sequential.inject(event),
            Self::Parallel(team) => team.inject(event),
        }
    }

    /// Leaves only events that will run, so that `population` counts what `visit_events` shows.
    pub fn purge(&mut self) {
        match self {
            Self::Sequential(sequential) => sequential.drop_cancelled(),
            Self::Parallel(team) => team.purge(),
        }
    }

    /// Shows `visit` each pending event, with its LP. Call `purge` first.
    pub fn visit_events<'a>(&'a self, visit: &mut dyn FnMut(u32, &'a Event<M::Event>)) {
        match self {
            Self::Sequential(sequential) => {
                sequential.visit_events(&mut |event| visit(event.address, event))
            }
            Self::Parallel(team) => team.visit_events(visit),
        }
    }
}

type RunInCluster<M> = fn(
    &mut Engine<M>,
    &RankMap,
    Plan,
    &mut Options,
    &mut dyn Observer,
) -> Result<(Rest, Tally), Error>;

/// All of a simulation that depends on the model's types.
pub(crate) struct Engine<M: Model> {
    pub model: M,
    pub executor: Executor<M>,
    pub extensions: Extensions<M>,
    pub checker: Option<Checker<M>>,
    /// The placement that the LPs' traffic has led to.
    pub grouping: Option<Grouping>,
    /// Present while a lookahead is assumed.
    pub restore_point: Option<RestorePoint<M>>,
    /// Present in a cluster.
    pub run_in_cluster: Option<RunInCluster<M>>,
}

/// What can be done with an engine without knowing those types.
pub(crate) trait AnyEngine {
    fn run(
        &mut self,
        plan: Plan,
        rank_map: Option<&RankMap>,
        options: &mut Options,
        observer: &mut dyn Observer,
    ) -> (Result<Rest, Error>, Tally);
    /// Moves the simulation onto another number of workers.
    fn change(&mut self, workers: Workers, resources: &Resources) -> Result<(), Error>;
    /// Looks for a better placement, unless the model has its own. Says whether the next `change` will use one.
    fn find_grouping(&mut self) -> bool;
    /// See [`Team::steady_lookahead`].
    fn steady_lookahead(&self, is_eager: bool) -> Option<f64>;
    /// Says whether it could.
    fn take_restore_point(&mut self) -> bool;
    fn drop_restore_point(&mut self);
    /// Goes back to the restore point, and replays the plan on the sequential executor, up to a key.
    fn restore(&mut self, plan: Plan, until: Key, resources: &Resources) -> Result<Tally, Error>;
    /// Replaces the sequential executor's states with copies. Snapshots leave their heap data strewn
    /// over several times the pages that it needs, and the copies lie together.
    fn gather_states(&mut self);
    /// See [`Team::shrink`]. `None` for the sequential executor.
    fn shrink(&mut self) -> Option<(u64, usize)>;
    fn workers(&self) -> Workers;
    fn has_events(&mut self) -> bool;
    fn next_key(&mut self) -> Option<Key>;
    fn inject_all(&mut self, items: Items);
    /// How many events are pending, counting cancelled ones that have not been purged.
    fn population(&self) -> u64;
    /// Shows `visit` how many events each LP has executed on the present workers.
    fn visit_executions(&self, visit: &mut dyn FnMut(u32, u64));
}

impl<M: Model> AnyEngine for Engine<M> {
    fn run(
        &mut self,
        plan: Plan,
        rank_map: Option<&RankMap>,
        options: &mut Options,
        observer: &mut dyn Observer,
    ) -> (Result<Rest, Error>, Tally) {
        if let Some((run, rank_map)) = self.run_in_cluster.zip(rank_map) {
            return match run(self, rank_map, plan, options, observer) {
                Ok((rest, tally)) => (Ok(rest), tally),
                Err(error) => (Err(error), Tally::default()),
            };
        }
        match &mut self.executor {
            Executor::Sequential(sequential) => {
                sequential.swap_variables(&mut options.shared);
                sequential.trace = options.trace.clone().zip(self.extensions.capture);
                let contract = options.declarations.clone().filter(|_| options.protocol.is_none());
                let rest = sequential.run(&self.model, plan, self.checker, contract, observer);
                sequential.swap_variables(&mut options.shared);
                (rest, sequential.take_tally())
            }
            Executor::Parallel(team) => (
                team.run(&self.model, plan, options, &self.extensions, observer),
                team.take_tally(),
            ),
        }
    }

    fn change(&mut self, workers: Workers, resources: &Resources) -> Result<(), Error> {
        let at_rest = match &mut self.executor {
            Executor::Sequential(sequential) => sequential.take_at_rest(),
            Executor::Parallel(team) => team.take_at_rest(),
        };
        // What is left of the old executor goes first, as the new one may need the room.
        self.executor = Executor::Sequential(Sequential::empty(resources));
        let place = |lp, workers| match &self.grouping {
            Some(grouping) => grouping.place(lp, workers),
            None => self.model.place(lp, workers),
        };
        self.executor = Executor::placed(&place, at_rest, resources, workers)?;
        Ok(())
    }

    fn find_grouping(&mut self) -> bool {
        let Executor::Parallel(team) = &self.executor else { return false };
        let is_free = self.model.wired_lookahead().is_some()
            || contain(|| !team.is_placed_by(&self.model)) == Ok(true);
        let better = is_free.then(|| team.better_grouping()).flatten();
        better.map(|grouping| self.grouping = Some(grouping)).is_some()
    }

    fn steady_lookahead(&self, is_eager: bool) -> Option<f64> {
        match &self.executor {
            Executor::Parallel(team) if !self.extensions.is_lazy() => {
                team.steady_lookahead(is_eager)
            }
            _ => None,
        }
    }

    fn take_restore_point(&mut self) -> bool {
        if let Executor::Parallel(team) = &mut self.executor {
            self.restore_point = team.restore_point();
        }
        self.restore_point.is_some()
    }

    fn drop_restore_point(&mut self) {
        if let Executor::Parallel(team) = &mut self.executor {
            team.forget_restore_point();
        }
        self.restore_point = None;
    }

    fn restore(&mut self, plan: Plan, until: Key, resources: &Resources) -> Result<Tally, Error> {
        let (Executor::Parallel(team), Some(point)) =
            (&mut self.executor, self.restore_point.take())
        else {
            unreachable!("only workers with a restore point assume a lookahead")
        };
        let mut sequential = Sequential::from_at_rest(team.go_back_to(point), resources);
        let replayed = sequential.replay(&self.model, plan, until);
        let tally = sequential.take_tally();
        self.executor = Executor::Sequential(sequential);
        replayed.map(|()| tally)
    }

    fn gather_states(&mut self) {
        if const { std::mem::needs_drop::<M::State>() }
            && let Executor::Sequential(sequential) = &mut self.executor
        {
            // If a copy panics, the states stay as they are.
            _ = contain(|| sequential.states = sequential.states.clone());
        }
    }

    fn shrink(&mut self) -> Option<(u64, usize)> {
        match &mut self.executor {
            Executor::Sequential(_) => None,
            Executor::Parallel(team) => Some(team.shrink()),
        }
    }

    fn workers(&self) -> Workers {
        match &self.executor {
            Executor::Sequential(_) => 0,
            Executor::Parallel(team) => team.workers(),
        }
    }

    fn has_events(&mut self) -> bool {
        match &mut self.executor {
            Executor::Sequential(sequential) => sequential.has_events(),
            Executor::Parallel(team) => team.has_events(),
        }
    }

    fn next_key(&mut self) -> Option<Key> {
        self.executor.next_key()
    }

    fn inject_all(&mut self, items: Items) {
        items.into_events().into_iter().for_each(|event| self.executor.inject(event));
    }

    fn visit_executions(&self, visit: &mut dyn FnMut(u32, u64)) {
        if let Executor::Parallel(team) = &self.executor {
            team.visit_executions(visit);
        }
    }

    fn population(&self) -> u64 {
        match &self.executor {
            Executor::Sequential(sequential) => sequential.population(),
            Executor::Parallel(team) => team.population(),
        }
    }
}
