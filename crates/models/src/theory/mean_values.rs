//! Exact mean-value analysis of a product-form network (Reiser and Lavenberg, 1980), with open classes too.

/// Of the numbers that are kept for all the populations together.
const MAX_NUMBERS: u64 = 10_000_000;

/// Some like nodes. Demands are each one's: the work that comes in a unit of time, or in one lap of a chain.
#[derive(Clone)]
pub(super) struct Centre {
    pub count: f64,
    /// `None` if there is one for everyone.
    pub servers: Option<u32>,
    pub open: f64,
    pub closed: Vec<f64>,
}

pub(super) struct Solution {
    /// Each chain's laps in a unit of time.
    pub throughputs: Vec<f64>,
    /// For each centre, a visit's time over its service: for open jobs, and then for each chain.
    pub stretch: Vec<Vec<f64>>,
}

impl Centre {
    /// Its servers, if closed jobs can have to wait for them.
    fn contended(&self, jobs: u64) -> Option<usize> {
        let servers = self.servers.filter(|_| self.closed.iter().any(|&demand| demand > 0.0))?;
        (u64::from(servers) < jobs || self.open > 0.0).then_some(servers as usize)
    }

    /// The stretch of an M/M/c queue, by Erlang's C formula.
    fn open_stretch(&self) -> f64 {
        let Some(servers) = self.servers else { return 1.0 };
        let mut blocking = 1.0;
        for server in (1..=servers).map(f64::from) {
            blocking = self.open * blocking / (server + self.open * blocking);
            if blocking < 1e-300 {
                break;
            }
        }
        let servers = f64::from(servers);
        1.0 + blocking / (1.0 - self.open / servers * (1.0 - blocking)) / (servers - self.open)
    }
}

/// `travel` and `jobs` are each chain's. `None` if a centre is overloaded, or the answer is too costly or unsure.
pub(super) fn solve(centres: &[Centre], travel: &[f64], jobs: &[u64]) -> Option<Solution> {
    let is_solvable = |it: &Centre| {
        let is_mixed = it.open > 0.0 && it.contended(0).is_some_and(|servers| servers > 1);
        it.servers.is_none_or(|servers| it.open < f64::from(servers) * (1.0 - 1e-9)) && !is_mixed
    };
    let solution = centres.iter().all(is_solvable).then(|| recur(centres, travel, jobs, 1.0))??;
    // With many servers the recursion can magnify rounding. Another unit of time rounds differently.
    let again = recur(centres, travel, jobs, 1.1)?;
    let agree = |(one, other): (&f64, &f64)| (one / other - 1.0).abs() < 1e-6;
    solution
        .stretch
        .iter()
        .flatten()
        .zip(again.stretch.iter().flatten())
        .all(agree)
        .then_some(solution)
}

fn recur(centres: &[Centre], travel: &[f64], jobs: &[u64], unit: f64) -> Option<Solution> {
    let (mut width, all) = (0, jobs.iter().sum());
    // For each population, a contended centre has its mean jobs, and then the chances of 0 up to its servers less 2.
    let places = Vec::from_iter(centres.iter().map(|centre| {
        let servers = centre.contended(all)?;
        width += servers;
        Some(width - servers..width)
    }));
    let populations = jobs.iter().try_fold(1u64, |product, jobs| product.checked_mul(jobs + 1))?;
    let size =
        populations.checked_mul((width + centres.len()) as u64).filter(|&it| it <= MAX_NUMBERS)?;
    let strides =
        Vec::from_iter(jobs.iter().scan(1, |stride, &jobs| {
            Some(std::mem::replace(stride, *stride * (jobs as usize + 1)))
        }));
    let mut table = vec![0.0; size as usize];
    places.iter().flatten().filter(|it| it.len() > 1).for_each(|it| table[it.start + 1] = 1.0);
    let mut solution = Solution {
        throughputs: vec![0.0; jobs.len()],
        stretch: vec![vec![1.0; 1 + jobs.len()]; centres.len()],
    };

    for population in 1..populations as usize {
        let (before, row) = table.split_at_mut(population * width);
        let mut taken = vec![0.0; centres.len()];
        for (chain, stride) in strides.iter().enumerate() {
            let own = population / stride % (jobs[chain] as usize + 1);
            if own == 0 {
                continue;
            }
            let (fewer, mut lap) = (&before[(population - stride) * width..], travel[chain] * unit);
            for ((centre, place), stretch) in centres.iter().zip(&places).zip(&mut solution.stretch)
            {
                if let Some(place) = place {
                    let (servers, seen) = (place.len() as f64, &fewer[place.clone()]);
                    let idle: f64 =
                        (1..seen.len()).map(|at| (servers - at as f64) * seen[at]).sum();
                    stretch[1 + chain] = (1.0 + seen[0] + idle) / (servers - centre.open);
                }
                lap += centre.count * centre.closed[chain] * unit * stretch[1 + chain];
            }
            let throughput = own as f64 / lap;
            solution.throughputs[chain] = throughput;
            for (at, place) in
                places.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref()?)))
            {
                let (busy, servers) = (throughput * centres[at].closed[chain] * unit, place.len());
                row[place.start] += busy * solution.stretch[at][1 + chain];
                // The chance of none follows from the servers that are idle on average.
                taken[at] += busy;
                for present in 1..servers {
                    let chance = busy * fewer[place.start + present] / present as f64;
                    taken[at] += (servers - present) as f64 * chance;
                    if present + 1 < servers {
                        row[place.start + present + 1] += chance;
                    }
                }
            }
        }
        for (place, taken) in places.iter().zip(taken) {
            if let Some(place) = place.as_ref().filter(|it| it.len() > 1) {
                row[place.start + 1] = 1.0 - taken / place.len() as f64;
            }
        }
    }
    let full = &table[(populations as usize - 1) * width..];
    for ((centre, place), stretch) in centres.iter().zip(places).zip(&mut solution.stretch) {
        stretch[0] = centre.open_stretch() * (1.0 + place.map_or(0.0, |it| full[it.start]));
    }
    Some(solution)
}
