//! From the traffic that cells were measured to carry, to the new calls that they were offered.
//!
//! What a cell carries says how many calls it hands on, and so what its neighbours are handed. The rest of the load that
//! a cell needs to carry its own traffic must be new calls.

use super::analytic::chain;
use super::movement::for_each_exit;
use super::ratio::Ratio;
use crate::pcs::{CellPlan, Neighbours, Pcs};

/// A call keeps the length of the cell that it began in, so calls are followed by length, in at most this many kinds.
const MAX_KINDS: usize = 16;
const MAX_ROUNDS: usize = 500;
/// Handovers may bring a cell this much more than it was measured to carry, as counters are not exact.
const TOLERANCE: f64 = 1.01;
/// Where they would bring more, they are cut to this share of its load.
const HANDED_SHARE: f64 = 0.8;

/// One cell's counters.
#[derive(Clone, Copy)]
pub struct Measured {
    /// `None` if it has none, and its plan has its offered load.
    pub erlangs: Option<f64>,
    /// Those that it had then; `None` if it blocked nothing.
    pub channels: Option<u32>,
}

pub struct Offered {
    /// For each cell: the load of its new calls, and the share of them that was blocked.
    pub loads: Vec<(f64, f64)>,
    /// For each cell, the share of the handovers into it that its traffic leaves room for.
    pub admitted: Vec<f64>,
}

/// What a cell carries, and the share of new calls that it blocks, given the loads of new and of handed calls.
fn carried(channels: Option<u32>, guard: u32, [new, handed]: [f64; 2]) -> (f64, f64) {
    let Some(channels) = channels else { return (new + handed, 0.0) };
    let (holding, residence) = (1.0, f64::INFINITY);
    let plan = CellPlan {
        channels,
        guard_channels: guard.min(channels),
        holding,
        residence,
        ..CellPlan::default()
    };
    let flows = chain(&plan, |_| new, handed);
    (flows.ratio(Ratio::Utilization) * f64::from(channels), flows.ratio(Ratio::Blocking))
}

/// The least load with which a cell `carries` the `target`, if any.
fn load_for(target: f64, carries: impl Fn(f64) -> f64) -> Option<f64> {
    if carries(0.0) >= target {
        return Some(0.0);
    }
    let (mut low, mut high) =
        (0.0, (0..20).map(|it| target * f64::from(1 << it)).find(|&it| carries(it) >= target)?);
    for _ in 0..45 {
        let middle = f64::midpoint(low, high);
        *(if carries(middle) < target { &mut low } else { &mut high }) = middle;
    }
    Some(high)
}

/// The calls in progress at each cell, by their length.
struct Calls<'a> {
    network: &'a Pcs,
    measured: &'a [Measured],
    /// For each cell: the load that it needs in all, if it was measured.
    needed: Vec<Option<f64>>,
    /// How fast each kind of call ends, and the kind that starts in each cell.
    endings: Vec<f64>,
    kinds: Vec<usize>,
    /// For each cell: those that lead to it, and how fast one call there moves here.
    entries: Vec<Vec<(usize, f64)>>,
    admitted: Vec<f64>,
    is_limited: Vec<bool>,
    calls: Vec<[f64; MAX_KINDS]>,
    /// The load that each is handed.
    handed: Vec<f64>,
}

/// How fast a call leaves a cell.
fn leaving(network: &Pcs, admitted: &[f64], cell: usize) -> f64 {
    let mut share = 0.0;
    for_each_exit(network, cell, |to, chance| share += chance * to.map_or(1.0, |to| admitted[to]));
    share / network.plan(cell).residence
}

impl Calls<'_> {
    /// The load of a cell's new calls while they are there, over their Erlangs.
    fn staying(&self, cell: usize) -> f64 {
        1.0 / (1.0 + self.network.plan(cell).holding * leaving(self.network, &self.admitted, cell))
    }

    /// Brings one cell into line with its neighbours. Says whether that changed it.
    fn update(&mut self, cell: usize) -> bool {
        let (leaving, mut loads) = (leaving(self.network, &self.admitted, cell), [0.0; MAX_KINDS]);
        for (kind, ending) in self.endings.iter().enumerate() {
            let entering: f64 =
                self.entries[cell].iter().map(|&(from, rate)| self.calls[from][kind] * rate).sum();
            loads[kind] = entering / (ending + leaving);
        }
        let wanting: f64 = loads.iter().sum();
        if let Some(needed) = self.needed[cell].filter(|_| self.is_limited[cell] && wanting > 0.0) {
            self.admitted[cell] = (HANDED_SHARE * needed / wanting).min(1.0);
        }
        loads.iter_mut().for_each(|load| *load *= self.admitted[cell]);
        let (handed, Measured { erlangs, channels }) =
            (wanting * self.admitted[cell], self.measured[cell]);
        let plan = self.network.plan(cell);
        let new = self.needed[cell].map_or_else(
            || plan.erlangs.unwrap_or(0.0) * self.staying(cell),
            |it| (it - handed).max(0.0),
        );
        loads[self.kinds[cell]] += new;
        let all =
            erlangs.unwrap_or_else(|| carried(channels, plan.guard_channels, [new, handed]).0);
        let calls = loads.map(|load| if load > 0.0 { all * load / (new + handed) } else { 0.0 });
        self.handed[cell] = handed;
        let before = std::mem::replace(&mut self.calls[cell], calls);
        before.iter().zip(calls).any(|(before, now)| (before - now).abs() > 1e-6 * all)
    }

    fn settle(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let before = self.admitted.clone();
            let changes = (0..self.calls.len()).filter(|&cell| self.update(cell)).count();
            if changes == 0 && before.iter().zip(&self.admitted).all(|(a, b)| (a - b).abs() < 1e-6)
            {
                break;
            }
        }
    }

    /// Marks the cells that are handed more than they carry. Says whether there were any more.
    fn limit(&mut self) -> bool {
        let is_flooded = |cell: &usize| {
            !self.is_limited[*cell]
                && self.needed[*cell].is_some_and(|it| self.handed[*cell] > TOLERANCE * it)
        };
        let flooded = Vec::from_iter((0..self.calls.len()).filter(is_flooded));
        flooded.iter().for_each(|&cell| self.is_limited[cell] = true);
        !flooded.is_empty()
    }
}

/// The kinds of call, as how fast each ends; and each cell's.
fn kinds_of_call(network: &Pcs) -> (Vec<f64>, Vec<usize>) {
    let holdings = || (0..network.cells()).map(|cell| network.plan(cell).holding);
    let [least, most] = [f64::min, f64::max].map(|end| holdings().reduce(end).unwrap_or(1.0));
    let step = ((most / least).ln() / (MAX_KINDS - 1) as f64).max(1e-9);
    let kinds = Vec::from_iter(holdings().map(|it| ((it / least).ln() / step).round() as usize));
    let mut sums = vec![(0.0, 0.0); kinds.iter().max().map_or(0, |last| last + 1)];
    holdings()
        .zip(&kinds)
        .for_each(|(holding, &kind)| sums[kind] = (sums[kind].0 + 1.0, sums[kind].1 + holding));
    (
        sums.into_iter().map(|(count, sum)| if count > 0.0 { count / sum } else { 1.0 }).collect(),
        kinds,
    )
}

/// Fails with the cells that carried more than their channels can.
pub fn offered(network: &Pcs, measured: &[Measured]) -> Result<Offered, Vec<usize>> {
    let cells = 0..network.cells();
    let new_load = |cell: usize, guard: u32, handed: f64| {
        let Measured { erlangs, channels } = measured[cell];
        load_for(erlangs?, |new| carried(channels, guard, [new, handed]).0)
    };
    let needed = Vec::from_iter(cells.clone().map(|cell| new_load(cell, 0, 0.0)));
    let (endings, kinds) = kinds_of_call(network);
    let mut entries = vec![Vec::new(); network.cells()];
    for from in cells.clone() {
        for_each_exit(network, from, |to, chance| {
            to.into_iter()
                .for_each(|to| entries[to].push((from, chance / network.plan(from).residence)));
        });
    }
    let mut calls = Calls {
        network,
        measured,
        needed,
        endings,
        kinds,
        entries,
        admitted: vec![1.0; network.cells()],
        is_limited: vec![false; network.cells()],
        calls: vec![[0.0; MAX_KINDS]; network.cells()],
        handed: vec![0.0; network.cells()],
    };
    calls.settle();
    while calls.limit() {
        calls.settle();
    }
    let load = |cell: usize| {
        let (plan, handed, staying) = (network.plan(cell), calls.handed[cell], calls.staying(cell));
        if measured[cell].erlangs.is_none() {
            return Some((plan.erlangs.unwrap_or(0.0), 0.0));
        }
        let new = new_load(cell, plan.guard_channels, handed)?;
        Some((
            new / staying,
            carried(measured[cell].channels, plan.guard_channels, [new, handed]).1,
        ))
    };
    match cells.clone().map(load).collect() {
        Some(loads) => Ok(Offered { loads, admitted: calls.admitted }),
        None => Err(cells.filter(|&cell| load(cell).is_none()).collect()),
    }
}

impl Offered {
    /// Gives a network with a neighbour list these loads, and only the handovers that are admitted.
    pub fn apply(&self, network: &mut Pcs) {
        let is_limited = self.admitted.iter().any(|&share| share < 1.0);
        for (cell, load) in self.loads.iter().enumerate() {
            let mut plan = *network.plan(cell);
            plan.erlangs = Some(load.0);
            if is_limited {
                plan.residence = plan.residence.max(leaving(network, &self.admitted, cell).recip());
            }
            network.exceptions.insert(cell, plan);
        }
        if let Some(links) = network.neighbours.as_mut().filter(|_| is_limited) {
            let of_cell = |from| {
                links.of(from).map(move |(to, chance)| (from, to, chance * self.admitted[to]))
            };
            let kept = (0..links.cells()).flat_map(of_cell).filter(|link| link.2 > 0.0);
            *links = Neighbours::new(links.cells(), Vec::from_iter(kept))
                .expect("they are some of a valid list's");
        }
    }
}
