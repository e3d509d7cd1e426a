//! The PCS network as a planner measures it: a warm-up, then batches.

use straggler_models::pcs::{Pcs, Statistics};

use super::planned::{Observed, Planned};
use super::replications;
use crate::analysis::batches::Cuts;
use crate::analysis::sample::{Sample, Scatter};
use crate::failure::Result;
use crate::findings::{Ending, Findings, network_results};
use crate::job;
use crate::layout::Tables;
use crate::measurements::{Counts, Measurements};
use crate::packed::Packed;
use crate::parameters::key;
use crate::session::Request;
use straggler_engine::unstable::scatter;
use straggler_models::theory::ratio::Period;

const HOUR: f64 = 3600.0;
/// So many cells have batches of their own. The others' intervals rest on how these scatter.
const MAX_WATCHED: usize = 4096;

/// A way of simulating the network.
pub trait Simulator {
    fn now(&self) -> f64;
    fn cells(&self) -> impl Iterator<Item = Statistics>;
    /// Runs the events before `time`. Returns `false` if Ctrl-C came first.
    fn advance(&mut self, time: f64, measurements: &Measurements) -> Result<bool>;
    /// The findings, but for the results.
    fn finish(&mut self, measurements: &Measurements) -> Findings;
}

type Start<S> = fn(Pcs, Request) -> Result<S>;

/// Runs a network to its end, as often as asked, on the simulator that `start` makes.
pub fn run<S: Simulator>(mut request: Request, start: Start<S>) -> Result<Findings> {
    let measurements = match request.measurements.take() {
        Some(measurements) => measurements,
        None => Measurements::of_tables(Tables::read(&request.parameters)?),
    };
    let planned = Planned::new(&request.parameters, &measurements.tables())?;
    let (end, mut pooled) = (request.parameters.number(key::END), None::<Observed>);
    let findings = replications::run(
        Request { measurements: Some(measurements), ..request },
        &mut |request| {
            let mut study = Study::start(request, &planned, start)?;
            study.run_until(end)?;
            let (findings, observed) = study.finish();
            match &mut pooled {
                None => pooled = Some(observed),
                Some(pooled) if !findings.was_interrupted() => pooled.add(observed),
                Some(_) => {}
            }
            Ok(findings)
        },
    )?;
    Ok(match pooled.filter(|_| job::is_leader()) {
        Some(observed) => {
            let network = planned.assess(observed, findings.time);
            findings.with_network(network)
        }
        None => findings,
    })
}

pub struct Study<'a, S> {
    pub simulator: S,
    planned: &'a Planned,
    measurements: Measurements,
    /// In order.
    watched: Vec<usize>,
    /// Whether Ctrl-C stopped it between two hours.
    is_interrupted: bool,
}

/// The exceptions, as far as there is room, and then cells from all over.
fn choose_watched(network: &Pcs) -> Vec<usize> {
    let (cells, exceptions) = (network.cells(), &network.exceptions);
    let step = |count: usize| {
        if cells <= MAX_WATCHED { 1 } else { count.div_ceil(MAX_WATCHED / 2).max(1) }
    };
    let spread = (0..cells).step_by(step(cells));
    let mut watched =
        Vec::from_iter(exceptions.keys().copied().step_by(step(exceptions.len())).chain(spread));
    watched.sort_unstable();
    watched.dedup();
    watched
}

impl<'a, S: Simulator> Study<'a, S> {
    pub fn start(mut request: Request, planned: &'a Planned, start: Start<S>) -> Result<Self> {
        let measurements = request.measurements.take().unwrap_or_default();
        let mut network = planned.network().clone();
        network.index_plans();
        let simulator = start(network, request)?;
        Ok(Self {
            simulator,
            planned,
            measurements,
            watched: choose_watched(planned.network()),
            is_interrupted: false,
        })
    }

    pub fn run_until(&mut self, end: f64) -> Result<()> {
        loop {
            let now = self.simulator.now();
            let cut = self.measurements.cuts.next(&self.planned.calendar, now, end);
            let hour = self.next_hour();
            if !self.simulator.advance(cut.min(hour), &self.measurements)? {
                return Ok(());
            }
            if hour <= cut {
                self.turn_hour(hour);
                // The engine hears Ctrl-C only while it has events to run.
                self.is_interrupted = hour < cut && job::was_interrupted()?;
                if self.is_interrupted {
                    return Ok(());
                }
            }
            if cut <= hour {
                self.cut(cut);
                if cut >= end {
                    return Ok(());
                }
            }
        }
    }

    /// When the next hour begins after the warm-up; never without a load profile.
    fn next_hour(&self) -> f64 {
        match self.measurements.daily.last {
            _ if !self.planned.calendar.is_daily() => f64::INFINITY,
            Some((last, _)) => last + HOUR,
            None => (self.planned.calendar.warmup / HOUR).ceil() * HOUR,
        }
    }

    fn turn_hour(&mut self, time: f64) {
        let (daily, cells) = (&mut self.measurements.daily, || self.simulator.cells());
        let (hour_of, totals) = (|time: f64| (time / HOUR % 24.0) as usize, cells().sum());
        if let Some((start, before)) = daily.last.replace((time, totals)) {
            let (count, sum) = &mut daily.hours[hour_of(start)];
            (*count, *sum) = (*count + 1, *sum + (totals - before));
            if Some(hour_of(start)) == self.planned.busy_hour() {
                let gains = cells().zip(daily.opening.padded()).map(|(now, before)| now - before);
                daily.busy = gains.zip(daily.busy.padded()).map(|(gain, sum)| sum + gain).collect();
            }
        }
        let is_busy = Some(hour_of(time)) == self.planned.busy_hour();
        daily.opening = if is_busy { cells().collect() } else { Packed::default() };
    }

    fn cut(&mut self, time: f64) {
        let (calendar, (totals, watched)) = (&self.planned.calendar, self.read());
        let Measurements { cuts, at_warmup, daily, .. } = &mut self.measurements;
        if cuts.is_empty() && time > 0.0 {
            *at_warmup = self.simulator.cells().collect();
        }
        cuts.push(calendar, time, totals);
        if let Some(hour) = self.planned.busy_hour() {
            daily.cuts.push(calendar, time, daily.hours[hour]);
        }
        self.measurements.watched.push(calendar, time, watched);
    }

    /// The network's totals and the watched cells' counts, in one pass over what may be far larger than the cache.
    fn read(&self) -> (Statistics, Packed<Counts>) {
        let pick = |cells: &mut dyn Iterator<Item = Statistics>| {
            let (mut watched, mut totals) = (self.watched.iter().peekable(), Statistics::default());
            let counts = cells.enumerate().filter_map(|(cell, it)| {
                totals = totals + it;
                watched
                    .next_if_eq(&&cell)
                    .map(|_| [it.call_attempts, it.blocked, it.forced_terminations])
            });
            let counts = counts.collect();
            (totals, counts)
        };
        let (totals, counts) = pick(&mut self.simulator.cells());
        if !self.planned.calendar.is_daily() {
            return (totals, counts);
        }
        (
            totals,
            pick(&mut self.measurements.daily.busy.padded().take(self.planned.network().cells())).1,
        )
    }

    fn scatters(&self) -> Vec<Scatter> {
        let (calendar, last) = (&self.planned.calendar, self.read().1);
        let bounds = self.measurements.watched.bounds(calendar, self.simulator.now(), &last);
        let mut cuts = Vec::from_iter(bounds.iter().map(|(_, counts)| counts.padded()));
        let scatter_of = |&cell: &usize| {
            let totals = Vec::from_iter(cuts.iter_mut().filter_map(Iterator::next));
            let gain = |pair: &[Counts]| {
                [0, 1, 2].map(|at| pair[1][at].saturating_sub(pair[0][at]) as f64)
            };
            let counts = [1, 2].map(|at| {
                let terms = totals.windows(2).map(gain).map(|gains| (gains[at], gains[0]));
                (terms.clone().map(|term| term.0).sum(), scatter(terms))
            });
            Scatter { cell, counts }
        };
        // A checkpoint from before cells were watched may have left too few.
        let is_enough = bounds.len() > calendar.min_batches();
        self.watched.iter().filter(|_| is_enough).map(scatter_of).collect()
    }

    /// The batches between some cuts, given how to read the seconds and the counts so far from one.
    fn sample<T>(
        &self,
        cuts: &Cuts<T>,
        last: &T,
        read: fn(f64, &T) -> (f64, Statistics),
        cells: Vec<Statistics>,
    ) -> Sample {
        let network = self.planned.network();
        let channels =
            (0..network.cells()).map(|cell| f64::from(network.plan(cell).channels)).sum();
        let bounds = cuts.bounds(&self.planned.calendar, self.simulator.now(), last);
        let between = |(start, before): (f64, &T), (end, after): (f64, &T)| {
            let (before, after) = (read(start, before), read(end, after));
            Period { seconds: after.0 - before.0, channels, statistics: after.1 - before.1 }
        };
        let batch = |pair: &[(f64, &T)]| (pair[0].0.midpoint(pair[1].0), between(pair[0], pair[1]));
        let whole = between(bounds[0], bounds[bounds.len() - 1]);
        Sample {
            runs: vec![Period { statistics: cells.iter().copied().sum(), ..whole }],
            batches: bounds.windows(2).map(batch).collect(),
            cells,
            scatters: self.scatters(),
        }
    }

    pub fn observe(&self) -> Observed {
        let Measurements { cuts, at_warmup, daily, .. } = &self.measurements;
        // Interrupted during the warm-up, a run has measured nothing.
        let since = |(total, before): (Statistics, _)| {
            if cuts.is_empty() { Statistics::default() } else { total - before }
        };
        let cells = self.simulator.cells().zip(at_warmup.padded()).map(since).collect();
        let all =
            self.sample(cuts, &self.simulator.cells().sum(), |time, totals| (time, *totals), cells);
        let read = |_, &(hours, totals): &(u32, Statistics)| (f64::from(hours) * HOUR, totals);
        let daily = self.planned.busy_hour().map(|hour| {
            let cells = daily.busy.padded().take(all.cells.len()).collect();
            let period = |(seconds, statistics)| Period { seconds, statistics, ..all.runs[0] };
            let hours = daily.hours.iter().map(|hour| period(read(0.0, hour))).collect();
            (self.sample(&daily.cuts, &daily.hours[hour], read, cells), hours)
        });
        Observed { all, daily }
    }

    /// Also frees the simulation, before the analysis takes memory of its own.
    pub fn finish(mut self) -> (Findings, Observed) {
        let mut findings = self.simulator.finish(&self.measurements);
        if self.is_interrupted {
            findings.ending = Ending::Interrupted;
        }
        // The OLVT model's parameters: the share of events that cross cells, and that stand.
        let moves: u64 = self.simulator.cells().map(|cell| cell.moves).sum();
        let counts = findings.engine.counts;
        findings.engine.olvt =
            Some([moves as f64 / counts.committed_events.max(1) as f64, counts.efficiency()]);
        let observed = self.observe();
        findings.results = network_results(self.planned.network(), &observed.all);
        (findings, observed)
    }
}
