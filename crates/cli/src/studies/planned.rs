//! A network that is ready to run, and what theory and a run's counts say of it.

use std::f64::consts::SQRT_2;
use std::rc::Rc;

use straggler_models::pcs::{DynamicPcs, Pcs};

use super::assignment;
use crate::analysis::batches::Calendar;
use crate::analysis::cells::{Cells, Targets};
use crate::analysis::sample::Sample;
use crate::analysis::widening;
use crate::failure::Result;
use crate::findings::{BusyHour, Figures, NetworkFindings};
use crate::input::dates::DAY;
use crate::layout::{Layout, Tables};
use crate::parameters::Parameters;
use crate::parameters::key;
use crate::terminal::percent;
use straggler_models::theory::analytic::{self, Estimate, Site, Steady};
use straggler_models::theory::crowding::{Crowding, Pool, Span, memory};
use straggler_models::theory::kinds::Kinds;
use straggler_models::theory::movement::find_trap;
use straggler_models::theory::ratio::{Period, Ratio};

/// The longest calls of a heavier tail than this allows for are too rare to plan a run around.
const MAX_MEMORY: f64 = 10.0;
/// Cells whose population changes by more than this factor as it settles are worth a warning.
const NOTABLE_DRIFT: f64 = 1.2;

/// What was counted after the warm-up.
pub struct Observed {
    pub all: Sample,
    /// Under a load profile: the busy hours, and the sum for each hour of the day.
    pub daily: Option<(Sample, Vec<Period>)>,
}

impl Observed {
    /// Pools in another run of the same length.
    pub fn add(&mut self, other: Self) {
        self.all.add(other.all);
        if let Some(((busy, hours), (more, more_hours))) = self.daily.as_mut().zip(other.daily) {
            busy.add(more);
            hours.iter_mut().zip(more_hours).for_each(|(hour, more)| *hour = hour.plus(more));
        }
    }
}

pub struct Planned {
    pub layout: Rc<Layout>,
    pub steady: Steady,
    pub calendar: Calendar,
    pub targets: Targets,
    dynamic: Option<DynamicPcs>,
    /// What is doubtful in the plan, whatever a run finds.
    warnings: Vec<String>,
}

impl Planned {
    pub fn new(parameters: &Parameters, tables: &Tables) -> Result<Self> {
        let layout = Layout::new(parameters, tables)?;
        let network = &layout.network;
        let longest =
            network.exceptions.values().fold(network.cell.holding, |most, it| most.max(it.holding));
        let longest = longest * memory(network.holding_law).min(MAX_MEMORY);
        let least = match () {
            () if network.load_profile.is_some() => DAY,
            // Stripes run in whole ticks.
            () if parameters.flags().any(|flag| flag.name == "stripes") => 1.0,
            () => f64::MIN_POSITIVE,
        };
        let mut planned = Self {
            dynamic: assignment::dynamic(network, parameters)?,
            steady: Steady::new(network),
            calendar: Calendar {
                warmup: parameters.number(key::WARMUP),
                holding: network.cell.holding,
                longest,
                least,
                period: network.load_profile.is_some().then_some(DAY),
            },
            targets: Targets {
                blocking: parameters.optional_number(key::TARGET_BLOCKING).unwrap_or(0.01),
                dropped: parameters.optional_number(key::TARGET_DROPPED),
            },
            warnings: layout.warnings.clone(),
            layout: Rc::new(layout),
        };
        let has_theory = planned.dynamic.is_none() || planned.at_peak().is_some();
        let drift = planned.drift_warning(tables);
        let pooling =
            assignment::warnings(parameters, planned.network(), &tables.cells, has_theory);
        planned.warnings.extend(drift.into_iter().chain(pooling));
        Ok(planned)
    }

    fn drift_warning(&self, tables: &Tables) -> Option<String> {
        let network = self.network();
        if straggler_engine::Model::initial_events(network) == 0 {
            return None;
        } else if let Some(cell) = find_trap(network) {
            let cell = self.layout.describe(cell);
            return Some(format!(
                "portables that move into {cell} never leave, so they pile up and the results depend on --end"
            ));
        }
        let is_unplanned = tables.cells.sets("portables") && !tables.cells.sets("residence");
        let counts = |cell| (f64::from(network.plan(cell).portables), self.site(cell).portables);
        let drift = |cell: usize| ((counts(cell).0 + 1.0) / (counts(cell).1 + 1.0)).ln().abs();
        let cells =
            self.layout.labels.keys().filter(|_| is_unplanned || network.neighbours.is_some());
        let &most = cells.max_by(|&&a, &&b| drift(a).total_cmp(&drift(b)))?;
        let ((start, settled), cell) = (counts(most), self.layout.describe(most));
        (drift(most) > NOTABLE_DRIFT.ln()).then(|| format!(
            "portables spread out as they move, so {cell} goes from {start} to about {settled:.0}; to keep a cell crowded, give it a longer residence too, or give traffic in Erlangs"
        ))
    }

    pub fn network(&self) -> &Pcs {
        &self.layout.network
    }

    pub fn site(&self, cell: usize) -> Site {
        self.steady.site(self.network(), cell)
    }

    /// Gives every cell its channels, under fixed assignment.
    pub fn set_channels(&mut self, channels: &[u32]) {
        let network = &mut Rc::make_mut(&mut self.layout).network;
        let mut plans = Vec::from_iter((0..channels.len()).map(|cell| *network.plan(cell)));
        plans.iter_mut().zip(channels).for_each(|(plan, &channels)| plan.channels = channels);
        // Exceptions cost time and memory, so the usual size is the rule.
        let mut sorted = channels.to_vec();
        sorted.sort_unstable();
        network.cell.channels = sorted[sorted.len() / 2].max(network.cell.guard_channels);
        network.exceptions = (0..).zip(plans).filter(|(_, plan)| *plan != network.cell).collect();
        self.steady = Steady::new(network);
    }

    /// The last hour of the first stretch at the day's greatest load, by when calls have built up.
    pub fn busy_hour(&self) -> Option<usize> {
        let loads = self.network().load_profile.as_ref()?.factors();
        let is_peak = |hour: usize| loads[hour % 24] == 1.0;
        Some((0..24).find(|&hour| is_peak(hour) && !is_peak(hour + 1)).unwrap_or(23))
    }

    fn analytic(&self, loads: &[f64]) -> Option<Estimate> {
        match &self.dynamic {
            Some(model) => analytic::estimate_pooled(model, &self.steady, loads),
            None => Some(analytic::estimate(self.network(), &self.steady, loads)),
        }
    }

    /// What theory says of the traffic as given, if anything.
    pub fn at_peak(&self) -> Option<Estimate> {
        self.analytic(&[1.0])
    }

    /// For runs that stopped at `end`.
    pub fn assess(&self, Observed { all, daily }: Observed, end: f64) -> NetworkFindings {
        let (network, calendar) = (self.network(), &self.calendar);
        let peak = daily.as_ref().map_or(&all, |daily| &daily.0);
        let pool = self.dynamic.as_ref().filter(|model| model.reuse() > 0).map(|model| Pool {
            cells: analytic::cluster(network, model.reuse()),
            blocking: Ratio::Blocking.of(&peak.whole()),
        });
        let span = Span {
            start: calendar.warmup,
            length: end - calendar.warmup,
            batches: all.batches.len(),
        };
        let kinds = Kinds::new(network, &self.steady);
        let crowding = Crowding::new(network, &kinds, pool, span);
        let figures = |sample: Sample, loads: &[f64]| Figures {
            measures: sample.measures(calendar, &crowding.network),
            analytic: self.analytic(loads),
            sample,
        };
        let all = figures(all, network.load_profile.as_ref().map_or(&[1.0], |it| it.factors()));
        let busy = daily.zip(self.busy_hour());
        let busy = busy.map(|((sample, hours), hour)| BusyHour {
            hour,
            figures: figures(sample, &[1.0]),
            hours,
        });
        let Figures { sample, measures, .. } = busy.as_ref().map_or(&all, |busy| &busy.figures);
        let cells = Cells::new(
            sample,
            kinds,
            crowding.kinds,
            *measures,
            sample.has_trusted_batches(calendar),
        );
        let doubts = sample.warnings(calendar, measures);
        NetworkFindings {
            is_trusted: doubts.is_empty(),
            judgements: (0..sample.cells.len())
                .map(|cell| cells.judge(sample, cell, self.targets))
                .collect(),
            warnings: doubts
                .into_iter()
                .chain(busy.iter().filter_map(worse_hour))
                .chain(self.warnings.clone())
                .collect(),
            layout: self.layout.clone(),
            targets: self.targets,
            all,
            busy,
            cells,
        }
    }
}

/// Long calls take time to build up, so a lesser load that lasts can block more than a brief peak.
fn worse_hour(busy: &BusyHour) -> Option<String> {
    let blocking = |hour: usize| Ratio::Blocking.of(&busy.hours[hour]);
    let worst = (0..busy.hours.len()).max_by(|&a, &b| blocking(a).total_cmp(&blocking(b)))?;
    // Both hours are uncertain.
    let top = busy.figures.measures[0]?.interval(SQRT_2 * widening(busy.hours.len())).high;
    (blocking(worst) > top).then(|| {
        let share = percent(blocking(worst));
        format!("the hour from {worst:02}:00 blocks {share}, more than the busy hour by which the targets are judged")
    })
}
