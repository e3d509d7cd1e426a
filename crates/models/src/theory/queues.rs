//! What theory says of a queueing network: each node's load, and where it has a product form, its means.

use super::mean_values::{self, Centre};
use crate::queueing::multiclass::flows::{Chain, Flows};
use crate::queueing::multiclass::network::{Group, Way};
use crate::queueing::multiclass::plan::{Servers, Timing};
use crate::queueing::multiclass::{Arrivals, Choice, Discipline, Distribution, Network};

/// The long-run means of one class at a node or over an array; or, for trips, in the whole network.
#[derive(Clone, Copy, Debug, Default)]
pub struct Means {
    /// Visits, or trips, in a unit of time.
    pub throughput: f64,
    /// Those waiting too.
    pub jobs: f64,
    /// Servers at work.
    pub busy: f64,
}

impl std::iter::Sum for Means {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, it| Self {
            throughput: sum.throughput + it.throughput,
            jobs: sum.jobs + it.jobs,
            busy: sum.busy + it.busy,
        })
    }
}

/// The exact answer of Baskett, Chandy, Muntz and Palacios, which includes Jackson's and Gordon and Newell's.
#[derive(Clone, Debug)]
pub struct ProductForm {
    /// For each node and class.
    pub nodes: Vec<Vec<Means>>,
    /// For each class. Where jobs change class, only the sum means anything.
    pub trips: Vec<Means>,
    /// Whether they do.
    pub changes_class: bool,
}

/// A network's traffic, if no job is lost. Nodes go by their places in the network's list.
#[derive(Debug)]
pub struct Traffic<'a> {
    network: &'a Network,
    flows: Flows,
    chains: Vec<Chain>,
    /// For each stop: the open jobs that come in there, and all that pass, in a unit of time.
    arrivals: Vec<f64>,
    rates: Option<Vec<f64>>,
    /// A node at which jobs come in that can never leave.
    pub trap: Option<usize>,
}

fn squared_variation(time: &Distribution) -> f64 {
    if time.mean() > 0.0 { (time.sd() / time.mean()).powi(2) } else { 0.0 }
}

impl<'a> Traffic<'a> {
    /// Solves the traffic equations.
    pub fn of(network: &'a Network) -> Self {
        let flows = Flows::of(network).expect("a network was checked as it was made");
        let (mut arrivals, can_leave, mut trap) =
            (vec![0.0; flows.stops.len()], flows.can_leave(), None);
        for (at, group) in network.groups.iter().enumerate() {
            for (class, source) in &group.sources {
                let stop = flows.entrance(at, *class);
                arrivals[stop] += source.rate() * group.lps.len() as f64;
                trap = trap.or((!can_leave[stop]).then_some(at));
            }
        }
        let rates = trap.map_or_else(|| flows.visits(arrivals.clone(), None), |_| None);
        Self { network, chains: flows.chains(network), flows, arrivals, rates, trap }
    }

    /// Whether jobs go on coming or going round for ever.
    pub fn is_endless(&self) -> bool {
        self.closed_jobs() > 0 || self.has_open_jobs()
    }

    /// Whether jobs go on coming from outside.
    pub fn has_open_jobs(&self) -> bool {
        self.arrivals.iter().any(|&rate| rate > 0.0)
    }

    /// How many jobs can never leave.
    pub fn closed_jobs(&self) -> u64 {
        self.chains.iter().map(|chain| chain.jobs).sum()
    }

    /// The time of the last arrival that is replayed.
    pub fn last_replayed(&self) -> Option<f64> {
        let sources = self.network.groups.iter().flat_map(|group| &group.sources);
        let last = sources.filter_map(|it| {
            if let Timing::Replay(times) = &it.1.timing { times.last() } else { None }
        });
        last.copied().reduce(f64::max)
    }

    /// The longest period of any shifts or rates.
    pub fn period(&self) -> Option<f64> {
        let of_group = |group: &'a Group| {
            let shifts = if let Servers::Shifts(cycle, _) = &group.node.servers {
                Some(cycle)
            } else {
                None
            };
            group
                .sources
                .iter()
                .filter_map(|it| it.1.profile.as_ref())
                .chain(shifts)
                .map(|it| it.period)
        };
        self.network.groups.iter().flat_map(of_group).reduce(f64::max)
    }

    /// The mean service of a class at a node.
    pub fn service(&self, node: usize, class: usize) -> f64 {
        self.network.groups[node]
            .rules(class as u8)
            .service
            .as_ref()
            .map_or(0.0, Distribution::mean)
    }

    /// The integral of the servers on shift at a node or over an array, from time 0. `None` if there is one for everyone.
    pub fn capacity(&self, node: usize, end: f64) -> Option<f64> {
        let group = &self.network.groups[node];
        let each = match &group.node.servers {
            Servers::Fixed(servers) if group.has_service() => f64::from(*servers) * end,
            Servers::Shifts(cycle, _) => cycle.integral(end),
            _ => return None,
        };
        Some(each * group.lps.len() as f64)
    }

    /// Its mean over time.
    pub fn servers(&self, node: usize) -> Option<f64> {
        let servers = &self.network.groups[node].node.servers;
        let period = if let Servers::Shifts(cycle, _) = servers { cycle.period } else { 1.0 };
        Some(self.capacity(node, period)? / period)
    }

    /// Whether a node turns jobs away, or holds them back, before its queue can grow without end.
    pub fn is_bounded(&self, node: usize) -> bool {
        let group = &self.network.groups[node];
        let sheds = |class: usize| {
            let rules = group.rules(class as u8);
            rules.patience.is_some() || rules.baulking.last().is_some_and(|&it| it > 0.0)
        };
        group.node.buffer.is_some() || (0..self.network.classes.len()).any(sheds)
    }

    /// For each node and class, the sum of a figure that each stop has.
    fn by_node(&self, of_stops: &[f64]) -> Vec<Vec<f64>> {
        let mut sums = vec![vec![0.0; self.network.classes.len()]; self.network.groups.len()];
        self.flows
            .stops
            .iter()
            .zip(of_stops)
            .for_each(|(it, figure)| sums[it.group][usize::from(it.class)] += figure);
        sums
    }

    /// For each node and class, the open jobs that come in a unit of time.
    pub fn open_rates(&self) -> Option<Vec<Vec<f64>>> {
        Some(self.by_node(self.rates.as_ref()?))
    }

    /// For each node and class, whether closed jobs come.
    pub fn closed_classes(&self) -> Vec<Vec<bool>> {
        let is_closed =
            self.flows.can_leave().into_iter().map(|it| f64::from(!it && self.trap.is_none()));
        let counts = self.by_node(&Vec::from_iter(is_closed));
        counts.into_iter().map(|it| it.into_iter().map(|count| count > 0.0).collect()).collect()
    }

    /// The visits to each stop for one to a chain's first.
    fn visits_of(&self, chain: &Chain) -> Option<Vec<f64>> {
        let mut start = vec![0.0; self.flows.stops.len()];
        start[chain.home] = 1.0;
        self.flows.visits(start, Some(chain.home))
    }

    /// For each node, the work that these visits bring.
    fn demands(&self, visits: &[f64]) -> Vec<f64> {
        let work = |(node, rates): (usize, Vec<f64>)| {
            rates.iter().enumerate().map(|(class, rate)| rate * self.service(node, class)).sum()
        };
        self.by_node(visits).into_iter().enumerate().map(work).collect()
    }

    /// For each stop, the time that these visits spend on the way from it.
    fn travel(&self, visits: &[f64]) -> Vec<f64> {
        let links =
            self.flows.links.iter().map(|links| links.iter().map(|it| it.weight * it.travel));
        links.zip(visits).map(|(times, visits)| visits * times.sum::<f64>()).collect()
    }

    /// About how many visits the whole network sees in a unit of time.
    pub fn pace(&self) -> f64 {
        let of_chain = |chain: &Chain| {
            let visits = self.visits_of(chain)?;
            let demands = self.demands(&visits);
            let lap: f64 = demands.iter().chain(&self.travel(&visits)).sum();
            let limits = demands
                .iter()
                .enumerate()
                .filter_map(|(node, work)| Some(self.servers(node)? / work));
            Some(limits.fold(chain.jobs as f64 / lap, f64::min) * visits.iter().sum::<f64>())
        };
        let at_most = |chain: &Chain| {
            let longest = (0..self.network.classes.len())
                .map(|class| self.service(self.flows.stops[chain.home].group, class));
            chain.jobs as f64 / longest.reduce(f64::max).filter(|&it| it > 0.0).unwrap_or(1.0)
        };
        let closed = self.chains.iter().map(|chain| {
            (self.chains.len() <= 100)
                .then(|| of_chain(chain))
                .flatten()
                .unwrap_or_else(|| at_most(chain))
        });
        self.rates.as_ref().unwrap_or(&self.arrivals).iter().sum::<f64>() + closed.sum::<f64>()
    }

    /// About how long a node's queue takes to forget its past, in heavy traffic (Whitt, 1989), given how `busy` its
    /// servers are and its mean `service`. A buffer, a closed population or patience cuts that short.
    pub fn relaxation(
        &self,
        node: usize,
        busy: f64,
        service: f64,
        is_closed: bool,
        burstiness: f64,
    ) -> f64 {
        let group = &self.network.groups[node];
        let services = || group.rules.iter().filter_map(|rules| rules.service.as_ref());
        let longest = services()
            .map(|it| it.mean() * (1.0 + squared_variation(it)) / 2.0)
            .fold(0.0, f64::max);
        let Some(servers) = self.servers(node).filter(|_| service > 0.0) else { return longest };
        let (step, spread) =
            (service * group.lps.len() as f64 / servers, 2.0 * longest / service - 1.0);
        let free = step * (burstiness + spread).max(0.0) / (1.0 - busy.min(1.0)).powi(2);
        let closed = (self.closed_jobs() as f64)
            .min(4.0 * self.closed_jobs() as f64 / group.lps.len() as f64);
        let room = group.node.buffer.map(f64::from).into_iter().chain(is_closed.then_some(closed));
        let baulking =
            group.rules.iter().map(|it| it.baulking.iter().position(|&chance| chance >= 0.5));
        let room = room
            .chain(baulking.map(|it| it.map_or(f64::INFINITY, |it| it as f64)).reduce(f64::max));
        let patience = group
            .rules
            .iter()
            .map(|it| it.patience.as_ref().map_or(f64::INFINITY, Distribution::mean));
        let bounds =
            room.map(|places| step * (places + 1.0).powi(2) / 4.0).chain(patience.reduce(f64::max));
        longest + bounds.fold(free, f64::min)
    }

    /// The greatest variance of any source's count of jobs over its mean. It is 1 for a Poisson stream, and taken to be no less.
    pub fn burstiness(&self) -> f64 {
        let of_source = |(_, source): &(u8, Arrivals)| {
            let gaps = if let Timing::Renewal(gap) = &source.timing {
                squared_variation(gap)
            } else {
                1.0
            };
            source
                .batch
                .as_ref()
                .map_or(gaps, |size| size.mean() * (gaps + squared_variation(size)))
        };
        self.network
            .groups
            .iter()
            .flat_map(|group| &group.sources)
            .map(of_source)
            .fold(1.0, f64::max)
    }

    fn has_product_form(&self) -> bool {
        let mut service_at = vec![None; self.network.groups.len()];
        let is_separable = self.flows.stops.iter().all(|stop| {
            let group = &self.network.groups[stop.group];
            let (node, rules) = (&group.node, group.rules(stop.class));
            let is_symmetric = node.servers == Servers::Unlimited
                || node.discipline == Discipline::ProcessorSharing;
            let is_blind =
                !matches!(node.discipline, Discipline::Priority | Discipline::Preemptive)
                    || self.network.classes.len() == 1;
            let mut is_memoryless = |it: &Distribution| {
                it.is_exponential()
                    && is_blind
                    && *service_at[stop.group].get_or_insert(it.mean()) == it.mean()
            };
            rules.service.as_ref().is_none_or(|it| is_symmetric || is_memoryless(it))
                && rules.patience.is_none()
                && rules.baulking.is_empty()
        });
        let is_plain = |group: &Group| {
            let is_poisson = |it: &Arrivals| {
                matches!(&it.timing, Timing::Renewal(gap) if gap.is_exponential())
                    && it.profile.is_none()
                    && it.batch.as_ref().is_none_or(|size| *size == Distribution::constant(1.0))
            };
            // Closed jobs that keep to their own part of an array are many chains, and not one.
            let is_random = |way: &Way| {
                (way.choice == Choice::Random || way.len == 1)
                    && (!way.is_local || self.chains.is_empty())
            };
            group.sources.iter().all(|it| is_poisson(&it.1))
                && group.ways().all(is_random)
                && group.rules.iter().all(|rules| rules.fork.is_none())
                && group.node.buffer.is_none()
                && !matches!(group.node.servers, Servers::Shifts(..))
        };
        is_separable
            && self.chains.iter().all(|chain| chain.is_sure)
            && self.network.groups.iter().all(is_plain)
    }

    /// `None` if the network has none, is overloaded, or has too many closed jobs to solve.
    pub fn product_form(&self) -> Option<ProductForm> {
        let open = self
            .rates
            .as_ref()
            .filter(|_| self.is_endless() && self.chains.len() <= 16 && self.has_product_form())?;
        let visits: Vec<_> =
            self.chains.iter().map(|it| self.visits_of(it)).collect::<Option<_>>()?;
        let (open_demands, demands) =
            (self.demands(open), Vec::from_iter(visits.iter().map(|it| self.demands(it))));
        let centres = Vec::from_iter(self.network.groups.iter().enumerate().map(|(at, group)| {
            let count = group.lps.len() as f64;
            Centre {
                count,
                servers: Some(group.max_servers()).filter(|&it| it < u32::MAX),
                open: open_demands[at] / count,
                closed: demands.iter().map(|it| it[at] / count).collect(),
            }
        }));
        let travel = Vec::from_iter(visits.iter().map(|it| self.travel(it).iter().sum::<f64>()));
        let jobs = Vec::from_iter(self.chains.iter().map(|chain| chain.jobs));
        let solution = mean_values::solve(&centres, &travel, &jobs)?;

        let (groups, classes) = (self.network.groups.len(), self.network.classes.len());
        let (mut nodes, mut trips) =
            (vec![vec![Means::default(); classes]; groups], vec![Means::default(); classes]);
        let closed = visits.iter().zip(solution.throughputs).zip(&self.chains);
        let closed = closed.map(|((visits, laps), chain)| {
            (visits, laps, Some(self.flows.stops[chain.home].group))
        });
        for (part, (visits, scale, home)) in
            [(open, 1.0, None)].into_iter().chain(closed).enumerate()
        {
            for (at, (stop, travel)) in self.flows.stops.iter().zip(self.travel(visits)).enumerate()
            {
                let (class, throughput) = (usize::from(stop.class), scale * visits[at]);
                let busy = throughput * self.service(stop.group, class);
                let jobs = busy * solution.stretch[stop.group][part];
                nodes[stop.group][class] =
                    [nodes[stop.group][class], Means { throughput, jobs, busy }].into_iter().sum();
                trips[class].jobs += jobs + scale * travel;
                trips[class].throughput += match home {
                    None => self.arrivals[at],
                    Some(home) => throughput * f64::from(stop.group == home),
                };
            }
        }
        let changes_class =
            self.network.groups.iter().flat_map(|it| &it.rules).any(|it| !it.becomes.is_empty());
        Some(ProductForm { nodes, trips, changes_class })
    }
}
