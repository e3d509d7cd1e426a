//! A network with its names looked up, ready to run.

use std::ops::Range;

use rustc_hash::FxHashMap;
use straggler_engine::Error;

use super::distribution::Distribution;
use super::durations::Durations;
use super::plan::{Arrivals, Choice, Class, Discipline, Handling, Node, Route, Servers};
use crate::require;

const MAX_CLASSES: usize = 256;
/// Of nodes, and of nodes times classes.
const MAX_NODES: u64 = 1_000_000;
const MAX_FINE_HISTOGRAMS: usize = 1000;
/// Shares that were typed to sum to 1 may miss it by this much.
pub(super) const ROUNDING: f64 = 1e-9;

/// Those nodes of one array that a route leads to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Target {
    pub group: usize,
    pub first_lp: u32,
    /// How many of the route's nodes come before these.
    pub before: u32,
    pub len: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Way {
    /// The sum of its share and those of the routes before it.
    pub up_to: f64,
    pub targets: Vec<Target>,
    /// How many nodes a job can pick from.
    pub len: u32,
    pub travel: Option<Distribution>,
    pub choice: Choice,
    pub is_local: bool,
    pub may_block: bool,
    /// Which of a node's counts it goes by, if in turn. Classes that go to the same nodes share one.
    pub turn: u32,
}

/// A [`Handling`], by numbers.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rules {
    pub service: Option<Distribution>,
    pub patience: Option<Distribution>,
    pub baulking: Vec<f64>,
    /// Each class, after the sum of its share and those before it.
    pub becomes: Vec<(f64, u8)>,
    pub ways: Vec<Way>,
    /// The branches, and the join's group.
    pub fork: Option<(Way, usize)>,
}

/// A node, or an array of them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub node: Node,
    pub lps: Range<u32>,
    pub sources: Vec<(u8, Arrivals)>,
    /// The class and number of those at time 0.
    pub jobs: Vec<(u8, u32)>,
    /// The first is for the classes that have none of their own.
    pub rules: Vec<Rules>,
    pub rules_of_class: Vec<u16>,
    /// Whether some route compares its queue with others.
    pub(super) is_watched: bool,
    pub(super) no_visits: Durations,
}

impl Group {
    #[inline]
    pub fn rules(&self, class: u8) -> &Rules {
        match &self.rules[..] {
            [for_all] => for_all,
            rules => &rules[usize::from(self.rules_of_class[usize::from(class)])],
        }
    }

    pub fn has_service(&self) -> bool {
        self.rules.iter().any(|rules| rules.service.is_some())
    }

    #[inline]
    pub(super) fn has_priorities(&self) -> bool {
        matches!(self.node.discipline, Discipline::Priority | Discipline::Preemptive)
    }

    /// Forks' too.
    pub fn ways(&self) -> impl Iterator<Item = &Way> {
        self.rules.iter().flat_map(|it| it.ways.iter().chain(it.fork.iter().map(|fork| &fork.0)))
    }

    pub fn max_servers(&self) -> u32 {
        match &self.node.servers {
            Servers::Fixed(servers) if self.has_service() => *servers,
            Servers::Shifts(cycle, _) => cycle.max() as u32,
            _ => u32::MAX,
        }
    }
}

/// A network of nodes with classes of jobs. It has at most 256 classes, and a million nodes and classes multiplied.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    pub(crate) classes: Vec<Class>,
    pub(crate) groups: Vec<Group>,
    pub(super) group_of_lp: Vec<u32>,
    /// For each class, the first that has its priority.
    pub(super) queue_of_class: Vec<u8>,
    /// Those first classes, by priority.
    pub(super) queues: Vec<u8>,
    /// For the group and class of each closed job at time 0, the group at which its trips end.
    pub(super) homes: FxHashMap<(usize, u8), u32>,
    pub(super) no_trips: Durations,
    /// No event for another LP is sooner.
    pub(super) least_travel: f64,
}

/// Puts `path` before the name in an error.
pub(super) fn within(path: &str, error: Error) -> Error {
    match error {
        Error::Invalid { name, reason, .. } => Error::invalid(format!("{path}.{name}"), reason),
        other => other,
    }
}

/// The numbers of the nodes and the classes.
struct Names<'a> {
    nodes: &'a [Node],
    first_lps: Vec<u32>,
    groups: FxHashMap<&'a str, usize>,
    classes: FxHashMap<&'a str, usize>,
}

fn numbered<'a>(names: impl Iterator<Item = &'a str>) -> Result<FxHashMap<&'a str, usize>, Error> {
    let mut numbers = FxHashMap::default();
    for (number, name) in names.enumerate() {
        require(
            numbers.insert(name, number).is_none(),
            &format!("{name}.name"),
            "it is used twice",
        )?;
    }
    Ok(numbers)
}

/// Each share added to those before it. A sum that is 1 but for rounding becomes 1.
fn cumulated(name: &str, shares: impl Iterator<Item = f64>) -> Result<Vec<f64>, Error> {
    let (mut sums, mut sum) = (Vec::new(), 0.0);
    for share in shares {
        require(share >= 0.0, name, "a share must be from 0 to 1")?;
        sum += share;
        sums.push(if (sum - 1.0).abs() < ROUNDING { 1.0 } else { sum });
    }
    let reason = format!("the shares sum to {}, which is over 1", (sum / ROUNDING).round() / 1e9);
    require(sum < 1.0 + ROUNDING, name, &reason).map(|()| sums)
}

impl Names<'_> {
    fn group(&self, key: &str, name: &str) -> Result<usize, Error> {
        let unknown = || Error::invalid(key, format!("unknown node {name:?}"));
        self.groups.get(name).copied().ok_or_else(unknown)
    }

    fn class(&self, key: &str, name: Option<&str>) -> Result<u8, Error> {
        let Some(name) = name else { return Ok(0) };
        let unknown = || Error::invalid(key, format!("unknown class {name:?}"));
        self.classes.get(name).map(|&class| class as u8).ok_or_else(unknown)
    }

    fn way(&self, key: &str, from: &Node, route: &Route, up_to: f64) -> Result<Way, Error> {
        let (mut targets, mut before) = (Vec::new(), 0);
        for name in &route.nodes {
            let group = self.group(key, name)?;
            let [own, theirs] = [from, &self.nodes[group]].map(|node| node.count.unwrap_or(1));
            if route.is_local && !own.max(theirs).is_multiple_of(own.min(theirs)) {
                let reason = format!(
                    "neither {own} nor the {theirs} of {name:?} is a multiple of the other"
                );
                return Err(Error::invalid("local", reason));
            }
            let len = if route.is_local { (theirs / own).max(1) } else { theirs };
            targets.push(Target { group, first_lp: self.first_lps[group], before, len });
            before += len;
            require(u64::from(before) <= MAX_NODES, key, "it leads to over a million nodes")?;
        }
        require(before > 0, key, "it names no node")?;
        let Route { choice, is_local, .. } = *route;
        let may_block = targets.iter().any(|it| self.nodes[it.group].blocks);
        Ok(Way {
            up_to,
            targets,
            len: before,
            travel: route.travel.clone(),
            choice,
            is_local,
            may_block,
            turn: 0,
        })
    }

    fn rules(&self, node: &Node, handling: &Handling) -> Result<Rules, Error> {
        handling.validate(node)?;
        let Handling { service, patience, baulking, becomes, routes, fork } = handling.clone();
        let sums = cumulated("becomes", becomes.iter().map(|it| it.1))?;
        let change =
            |(sum, it): (f64, &(String, f64))| Ok((sum, self.class("becomes", Some(&it.0))?));
        let becomes = sums.into_iter().zip(&becomes).map(change).collect::<Result<_, Error>>()?;
        let sums = cumulated("to", routes.iter().map(|route| route.share))?;
        let ways =
            sums.into_iter().zip(&routes).map(|(sum, route)| self.way("to", node, route, sum));
        let fork = fork.map(|(branches, join)| {
            let (way, join) = (self.way("fork", node, &branches, 1.0)?, self.group("join", &join)?);
            let mut groups = way.targets.iter().map(|it| it.group).chain([join]);
            let reason =
                "it cannot lead straight to a node that blocks; put a node with no service between";
            require(groups.all(|group| !self.nodes[group].blocks), "fork", reason)?;
            Ok::<_, Error>((way, join))
        });
        let (ways, fork) = (ways.collect::<Result<_, _>>()?, fork.transpose()?);
        Ok(Rules { service, patience, baulking, becomes, ways, fork })
    }

    fn group_of(&self, node: &Node) -> Result<Group, Error> {
        node.validate()?;
        let (mut rules, mut rules_of_class) =
            (vec![self.rules(node, &node.handling)?], vec![0; self.classes.len()]);
        for (name, handling) in &node.by_class {
            let own = &mut rules_of_class[usize::from(self.class("class", Some(name))?)];
            require(*own == 0, "class", &format!("{name:?} is given twice"))?;
            *own = rules.len() as u16;
            rules.push(
                self.rules(node, handling).map_err(|it| within(&format!("class.{name}"), it))?,
            );
        }
        let source = |it: &Arrivals| Ok((self.class("class", it.class.as_deref())?, it.clone()));
        let jobs = |it: &(Option<String>, u32)| Ok((self.class("jobs", it.0.as_deref())?, it.1));
        let mut turns = FxHashMap::default();
        for way in
            rules.iter_mut().flat_map(|it| &mut it.ways).filter(|it| it.choice == Choice::InTurn)
        {
            let next = turns.len() as u32;
            way.turn = *turns
                .entry(Vec::from_iter(way.targets.iter().map(|it| (it.group, it.len))))
                .or_insert(next);
        }
        let first_lp = self.first_lps[self.groups[node.name.as_str()]];
        Ok(Group {
            node: node.clone(),
            lps: first_lp..first_lp + node.count.unwrap_or(1),
            sources: node.arrivals.iter().map(source).collect::<Result<_, Error>>()?,
            jobs: node.jobs.iter().filter(|it| it.1 > 0).map(jobs).collect::<Result<_, Error>>()?,
            rules,
            rules_of_class,
            is_watched: false,
            no_visits: Durations::default(),
        })
    }
}

/// A source's random numbers go by its LP. So that it stays put as an array's count is varied, arrays come last.
fn first_lps(nodes: &[Node]) -> Vec<u32> {
    let (mut firsts, mut order, mut next) =
        (vec![0; nodes.len()], Vec::from_iter(0..nodes.len()), 0);
    order.sort_by_key(|&at| nodes[at].count.map(|_| nodes[at].arrivals.is_empty()));
    for at in order {
        firsts[at] = next;
        next += nodes[at].count.unwrap_or(1);
    }
    firsts
}

/// Histograms need no bins for times that are this far under the least mean.
fn floor_under<'a>(times: impl Iterator<Item = &'a Distribution>) -> f64 {
    let least = times.map(Distribution::mean).filter(|&mean| mean > 0.0).reduce(f64::min);
    least.unwrap_or(1.0) / 1024.0
}

impl Network {
    /// With no `classes`, all jobs are of one. An error names the node and what is wrong there, as in `doctor.servers`.
    pub fn new(
        classes: impl IntoIterator<Item = Class>,
        nodes: impl IntoIterator<Item = Node>,
    ) -> Result<Self, Error> {
        let (mut classes, nodes) = (Vec::from_iter(classes), Vec::from_iter(nodes));
        classes.extend(classes.is_empty().then(|| Class::new("all")));
        require(classes.len() <= MAX_CLASSES, "class", "there are more than the limit of 256")?;
        require(!nodes.is_empty(), "node", "there must be one")?;
        let mut size = 0;
        for Node { name, count, .. } in &nodes {
            size += u64::from(count.unwrap_or(1)) * classes.len() as u64;
            let reason =
                "must be 1 or more, and leave nodes times classes within the limit of a million";
            require(*count != Some(0) && size <= MAX_NODES, &format!("{name}.count"), reason)?;
        }
        let names = Names {
            nodes: &nodes,
            first_lps: first_lps(&nodes),
            groups: numbered(nodes.iter().map(|it| it.name.as_str()))?,
            classes: numbered(classes.iter().map(|it| it.name.as_str()))?,
        };
        let groups =
            nodes.iter().map(|node| names.group_of(node).map_err(|it| within(&node.name, it)));
        let groups = groups.collect::<Result<_, _>>()?;
        let mut network = Self::laid_out(classes, groups, size as usize <= MAX_FINE_HISTOGRAMS);
        network.homes = network.checked_homes()?;
        Ok(network)
    }

    fn laid_out(classes: Vec<Class>, mut groups: Vec<Group>, is_fine: bool) -> Self {
        let mut group_of_lp = vec![0; groups.iter().map(|group| group.lps.len()).sum()];
        for (at, group) in (0..).zip(&mut groups) {
            group_of_lp[group.lps.start as usize..group.lps.end as usize].fill(at);
            let services = group.rules.iter().filter_map(|it| it.service.as_ref());
            group.no_visits = Durations::new(floor_under(services), is_fine);
        }
        let ways = || groups.iter().flat_map(Group::ways);
        let services = groups.iter().flat_map(|it| &it.rules).filter_map(|it| it.service.as_ref());
        let floor = floor_under(services.chain(ways().filter_map(|way| way.travel.as_ref())));
        let is_instant = |it: &Group| it.node.blocks || it.rules.iter().any(|it| it.fork.is_some());
        let travel = ways().map(|way| way.travel.as_ref().map_or(0.0, Distribution::least));
        let least_travel = travel
            .chain(groups.iter().any(is_instant).then_some(0.0))
            .fold(f64::INFINITY, f64::min);
        let compared = ways().filter(|way| way.compares_queues()).flat_map(|way| &way.targets);
        for group in Vec::from_iter(compared.map(|target| target.group)) {
            groups[group].is_watched = true;
        }
        let first_like =
            |class: &Class| classes.iter().take_while(|it| it.priority != class.priority).count();
        let queue_of_class = Vec::from_iter(classes.iter().map(|class| first_like(class) as u8));
        let mut queues = queue_of_class.clone();
        queues.sort_by_key(|&class| classes[usize::from(class)].priority);
        queues.dedup();
        let (homes, no_trips) = (FxHashMap::default(), Durations::new(floor, is_fine));
        Self { classes, groups, group_of_lp, queue_of_class, queues, homes, no_trips, least_travel }
    }

    /// The LPs of the node or the array with this name.
    pub fn lps_of(&self, name: &str) -> Option<Range<usize>> {
        let group = self.groups.iter().find(|group| group.node.name == name)?;
        Some(group.lps.start as usize..group.lps.end as usize)
    }

    /// An LP's node, by its place among those that the network was made from; and its place in that array, or 0.
    pub fn node_of(&self, lp: usize) -> (usize, usize) {
        let group = self.group_of_lp[lp] as usize;
        (group, lp - self.groups[group].lps.start as usize)
    }

    #[inline]
    pub(super) fn group_at(&self, lp: usize) -> &Group {
        &self.groups[self.group_of_lp[lp] as usize]
    }
}

impl Way {
    pub fn compares_queues(&self) -> bool {
        matches!(self.choice, Choice::ShortestQueue | Choice::ShortestOf(_))
    }
}
