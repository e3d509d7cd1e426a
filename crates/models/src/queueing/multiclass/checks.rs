//! What makes a node or a network senseless. Errors name the keys of a scenario.

use rustc_hash::FxHashMap;
use straggler_engine::Error;

use super::flows::Flows;
use super::network::Network;
use super::plan::{Arrivals, Choice, Discipline, Handling, Node, Servers, ShiftChange, Timing};
use crate::{require, require_not_negative, require_positive};

const MAX_BATCH: f64 = 100_000.0;
const MAX_FIRST_JOBS: u64 = 50_000_000;

impl Arrivals {
    fn validate(&self) -> Result<(), Error> {
        match &self.timing {
            Timing::Renewal(gap) => require_positive("interarrival", gap.mean)?,
            Timing::Replay(times) => {
                times.iter().try_for_each(|&time| require_not_negative("arrivals", time))?;
                require(
                    self.profile.is_none(),
                    "profile",
                    "replayed arrivals have their own times",
                )?;
            }
        }
        let is_batch = self.batch.iter().all(|size| size.is_count(MAX_BATCH) && size.mean > 0.0);
        require(is_batch, "batch", "must be whole numbers up to 100000, and not always 0")?;
        self.profile.iter().try_for_each(|profile| profile.validate("profile"))
    }
}

impl Handling {
    pub(super) fn validate(&self, node: &Node) -> Result<(), Error> {
        let routes = || self.routes.iter().chain(self.fork.iter().map(|fork| &fork.0));
        let travel = routes().map(|route| ("travel", &route.travel));
        for (name, time) in
            [("service", &self.service), ("patience", &self.patience)].into_iter().chain(travel)
        {
            time.iter().try_for_each(|time| require_not_negative(name, time.mean))?;
        }
        let is_sample = |choice| !matches!(choice, Choice::ShortestOf(0 | 1001..));
        require(routes().all(|route| is_sample(route.choice)), "sample", "must be from 1 to 1000")?;
        let are_chances = self.baulking.iter().all(|chance| (0.0..=1.0).contains(chance));
        require(are_chances, "baulk", "a chance must be from 0 to 1")?;
        require(self.fork.is_none() || self.routes.is_empty(), "fork", "it cannot go with to")?;
        let has_queue = node.servers != Servers::Unlimited && node.has_service();
        let can_wait = has_queue && node.discipline != Discipline::ProcessorSharing;
        require(self.baulking.is_empty() || has_queue, "baulk", NO_QUEUE)?;
        require(self.patience.is_none() || can_wait, "patience", NO_QUEUE)
    }
}

const NO_QUEUE: &str = "it has no effect, as no job waits for service here";

impl Node {
    fn has_service(&self) -> bool {
        self.by_class.iter().map(|it| &it.1).chain([&self.handling]).any(|it| it.service.is_some())
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        self.arrivals.iter().try_for_each(Arrivals::validate)?;
        let is_replayed = self.arrivals.iter().any(|it| matches!(it.timing, Timing::Replay(_)));
        let reason =
            "each node of an array would replay them all; give them to a node that leads here";
        require(!is_replayed || self.count.unwrap_or(1) == 1, "arrivals", reason)?;
        let is_plain = matches!(self.servers, Servers::Fixed(1) | Servers::Unlimited)
            && self.buffer.is_none()
            && self.discipline == Discipline::FirstCome;
        require(
            self.has_service() || is_plain,
            "service",
            "it is missing, though the node has servers or a queue",
        )?;
        require(!self.blocks || self.buffer.is_some(), "full", "the node has no buffer to fill")?;
        let at_first = match &self.servers {
            Servers::Fixed(0) => return Err(Error::invalid("servers", "must be 1 or more")),
            Servers::Fixed(servers) => u64::from(*servers),
            Servers::Unlimited => return require(self.buffer.is_none(), "buffer", NO_QUEUE),
            Servers::Shifts(cycle, change) => {
                cycle.validate("shifts")?;
                let is_shared = self.discipline == Discipline::ProcessorSharing;
                require(!is_shared, "shifts", "they cannot go with processor sharing")?;
                let is_preempted = self.discipline == Discipline::Preemptive;
                let reason = "a new crew cannot go with pre-emption";
                require(*change == ShiftChange::Stay || !is_preempted, "shift_change", reason)?;
                cycle.span_at(0.0).level as u64
            }
        };
        let jobs: u64 = self.jobs.iter().map(|it| u64::from(it.1)).sum();
        let has_room = self.buffer.is_none_or(|places| jobs <= at_first + u64::from(places));
        require(has_room, "jobs", "there are more than the servers and the buffer can hold")
    }
}

impl Network {
    pub(super) fn first_jobs(&self) -> u64 {
        let jobs =
            self.groups.iter().flat_map(|it| it.jobs.iter().map(|jobs| (jobs.1, it.lps.len())));
        jobs.map(|(jobs, count)| u64::from(jobs) * count as u64).sum()
    }

    /// Checks where jobs can go, and finds the home of each closed one.
    pub(super) fn checked_homes(&self) -> Result<FxHashMap<(usize, u8), u32>, Error> {
        let key = |group: usize, key: &str| format!("{}.{key}", self.groups[group].node.name);
        if let Some(group) = (0..self.groups.len()).find(|&at| !self.groups[at].jobs.is_empty()) {
            let reason = "the network starts with more than the limit of 50 million";
            require(self.first_jobs() <= MAX_FIRST_JOBS, &key(group, "jobs"), reason)?;
        }
        let flows = Flows::of(self)?;
        let mut is_reached = vec![false; self.groups.len()];
        for stop in &flows.stops {
            let (group, class) = (&self.groups[stop.group], usize::from(stop.class));
            is_reached[stop.group] = true;
            if group.has_service() && group.rules(stop.class).service.is_none() {
                let reason =
                    format!("class {:?} comes here, and has none", self.classes[class].name);
                return Err(Error::invalid(key(stop.group, "service"), reason));
            }
        }
        if let Some(group) = is_reached.iter().position(|it| !it) {
            let reason = format!(
                "nothing reaches {:?}; give it arrivals or jobs, or a route from a node that has some",
                self.groups[group].node.name
            );
            return Err(Error::invalid(key(group, "name"), reason));
        } else if let Some(group) = flows.timeless_loop(self) {
            return Err(Error::invalid(
                key(group, "to"),
                "jobs would go round from here for ever, in no time",
            ));
        } else if let Some(group) = flows.endless_fork() {
            return Err(Error::invalid(
                key(group, "fork"),
                "its tasks can come to it again before they join",
            ));
        }
        if let Some((task, _)) =
            flows.stops.iter().zip(flows.can_leave()).rfind(|it| it.0.join.is_some() && !it.1)
        {
            return Err(Error::invalid(
                key(task.group, "to"),
                "tasks would go round from here for ever, and never join",
            ));
        }
        let homes = flows.chains(self).into_iter().flat_map(|chain| {
            let (home, stops) = (flows.stops[chain.home].group as u32, &flows.stops);
            chain.starts.into_iter().map(move |at| ((stops[at].group, stops[at].class), home))
        });
        Ok(homes.collect())
    }
}
