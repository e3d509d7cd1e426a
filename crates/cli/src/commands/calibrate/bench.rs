//! What every calibration needs: its trials' warm-up, their length, and a way to run them.

use crate::analysis::cells::Targets;
use crate::failure::{Failure, Result};
use crate::findings::Findings;
use crate::layout::{self, Tables};
use crate::parameters::Parameters;
use crate::parameters::key;
use crate::session::Request;
use crate::studies::events::EventDriven;
use crate::studies::network::Study;
use crate::studies::planned::Planned;
use crate::terminal::percent;
use crate::{interrupt, studies};
use straggler_models::theory::ratio::Ratio;

/// A trial that would need more events than this is refused.
const MAX_EVENTS: f64 = 2e10;

pub struct Bench {
    pub parameters: Parameters,
    pub tables: Tables,
    /// Whether a load profile was given. Trials then hold its busy hour's traffic steady.
    is_for_busy_hour: bool,
}

impl Bench {
    pub fn new(given: &Parameters) -> Result<Self> {
        for flag in [key::TARGET_BLOCKING, key::TARGET_DROPPED] {
            if given.optional_number(flag).is_some_and(|target| target <= 0.0 || target >= 1.0) {
                return Err(given.refuse(
                    flag,
                    "must be more than 0 and less than 100%; for one percent write 1%",
                ));
            }
        }
        layout::load_profile(given)?;
        let mut parameters = given.clone();
        parameters.unset(key::LOAD_PROFILE);
        Ok(Self {
            tables: Tables::read(given)?,
            is_for_busy_hour: given.is_on(key::LOAD_PROFILE),
            parameters,
        })
    }

    /// The parameters of a trial, with its warm-up and the longest that it may run, and its network.
    pub fn plan(&self, mut parameters: Parameters) -> Result<(Parameters, Planned)> {
        if !parameters.is_given(key::END) {
            parameters = parameters.with(key::END, f64::MAX)?;
        }
        parameters = studies::prepare("pcs", parameters)?;
        let mut planned = Planned::new(&parameters, &self.tables)?;
        if !parameters.is_given(key::WARMUP) {
            // Calls settle within a few holding times, and the cells' populations within a few stays.
            let network = planned.network();
            let stays =
                network.exceptions.values().chain([&network.cell]).map(|plan| plan.residence);
            let (holding, stay) =
                (planned.calendar.longest, stays.filter(|it| it.is_finite()).fold(0.0, f64::max));
            let settled = (10.0 * holding).max((3.0 * stay).min(1000.0 * holding));
            planned.calendar.warmup = settled.min(parameters.number(key::END) / 2.0);
            parameters = parameters.with(key::WARMUP, planned.calendar.warmup)?;
        }
        Ok((parameters, planned))
    }

    /// As in `blocking under 1.00%`.
    pub fn goal(&self, targets: Targets) -> String {
        let name = |ratio| if ratio == Ratio::Blocking { "blocking" } else { "dropping" };
        let goals = targets
            .each()
            .map(|(ratio, target)| format!("{} under {}", name(ratio), percent(target)));
        let when = if self.is_for_busy_hour { " at the busy hour's traffic" } else { "" };
        Vec::from_iter(goals).join(" and ") + when
    }
}

/// About how many calls start, and how many events run, in a simulated second.
pub fn rates(planned: &Planned) -> (f64, f64) {
    let network = planned.network();
    let is_plain = network.exceptions.is_empty() && network.neighbours.is_none();
    let (cells, each) = if is_plain { (1, network.cells() as f64) } else { (network.cells(), 1.0) };
    (0..cells).map(|cell| planned.site(cell)).fold((0.0, 0.0), |(calls, events), site| {
        let (plan, attempts) = (&site.plan, site.load() / site.plan.holding);
        let rings =
            if plan.erlangs.is_some() { attempts } else { site.portables / plan.interarrival };
        let moves = site.portables.max(site.load()) / plan.residence;
        (calls + each * attempts, events + each * (rings + attempts + 2.0 * moves))
    })
}

/// A run that can be lengthened.
pub struct Trial<'a> {
    pub study: Study<'a, EventDriven>,
    planned: &'a Planned,
}

impl<'a> Trial<'a> {
    /// For a run to at least `end`, with the setting that `describes` it.
    pub fn start(
        parameters: Parameters,
        planned: &'a Planned,
        end: f64,
        describes: &str,
    ) -> Result<Self> {
        if rates(planned).1 * end > MAX_EVENTS {
            return Err(Failure::Run(format!(
                "the target is out of reach: a trial with {describes} is too large to run; use a smaller --grid"
            )));
        }
        let request = Request {
            is_profiled: parameters.is_on(key::REPORT),
            ..Request::new("pcs", parameters)
        };
        Ok(Self { study: Study::start(request, planned, EventDriven::start)?, planned })
    }

    /// Returns `false` if Ctrl-C came first.
    pub fn run_until(&mut self, end: f64) -> Result<bool> {
        let run = &mut self.study.simulator.run;
        run.parameters = run.parameters.with(key::END, end)?;
        self.study.run_until(end)?;
        Ok(!interrupt::was_requested())
    }

    pub fn finish(self) -> Findings {
        let (findings, observed) = self.study.finish();
        let network = self.planned.assess(observed, findings.time);
        findings.with_network(network)
    }
}
