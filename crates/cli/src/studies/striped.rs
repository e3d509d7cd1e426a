//! The PCS network under the Keeping Secrets protocol.

use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use straggler_engine::Counts;
use straggler_models::pcs::{Pcs, Statistics};
use straggler_models::stripes::Stripes;

use super::network::{self, Simulator};
use crate::failure::Result;
use crate::findings::{Ending, EngineFigures, Findings};
use crate::measurements::Measurements;
use crate::parameters::key;
use crate::parameters::{Object, Parameters};
use crate::session::Request;
use crate::{interrupt, terminal};

/// Stripes run in stretches of about this long, between which Ctrl-C is heard.
const STRETCH: Duration = Duration::from_millis(200);
const MAX_TICKS: f64 = 1e12;

struct Striped {
    stripes: Stripes,
    request: Request,
    started: Instant,
    ticks_per_stretch: u64,
    is_interrupted: bool,
    bar: ProgressBar,
}

pub fn run(request: Request) -> Result<Findings> {
    refuse_what_stripes_lack(&request.parameters)?;
    network::run(Request { measurements: Some(Measurements::default()), ..request }, Striped::start)
}

fn refuse_what_stripes_lack(parameters: &Parameters) -> Result<()> {
    let is_set = |name: &&str| parameters.is_given(name) && parameters.is_on(name);
    if let Some(name) = ["protocol", "cancellation", "checkpoint", "profile", "state-digest"]
        .into_iter()
        .find(is_set)
    {
        return Err(parameters.refuse(
            name,
            "pcs-stripes has a protocol of its own, which does not offer this; use the pcs model",
        ));
    }
    match [key::END, key::WARMUP]
        .into_iter()
        .find(|&name| parameters.number(name).fract() != 0.0 || parameters.number(name) > MAX_TICKS)
    {
        Some(name) => {
            Err(parameters.refuse(name, "must be a whole number of one-second ticks, at most 1e12"))
        }
        None => Ok(()),
    }
}

impl Striped {
    fn start(network: Pcs, mut request: Request) -> Result<Self> {
        let (started, parameters) = (Instant::now(), &mut request.parameters);
        if !parameters.is_on(key::STRIPES) {
            *parameters = parameters
                .with(key::STRIPES, network.grid.width().min(parameters.count(key::WORKERS)))?;
        }
        let stripes = Stripes::new(
            &network,
            parameters.count(key::STRIPES),
            parameters.count(key::SEED),
            parameters.optional_count(key::MEMORY_LIMIT),
        );
        let stripes = stripes.map_err(|error| parameters.blame(error))?;
        Ok(Self {
            stripes,
            request,
            started,
            ticks_per_stretch: 16,
            is_interrupted: false,
            bar: terminal::progress_bar(),
        })
    }
}

impl Simulator for Striped {
    fn now(&self) -> f64 {
        self.stripes.now() as f64
    }

    fn cells(&self) -> impl Iterator<Item = Statistics> {
        self.stripes.statistics()
    }

    fn advance(&mut self, time: f64, _: &Measurements) -> Result<bool> {
        while self.now() < time && !self.is_interrupted {
            let (started, until) = (Instant::now(), self.stripes.now() + self.ticks_per_stretch);
            self.stripes.run_until(until.min(time as u64))?;
            if started.elapsed() < STRETCH && until <= time as u64 {
                self.ticks_per_stretch *= 2;
            }
            let rate = self.stripes.events() as f64 / self.started.elapsed().as_secs_f64();
            terminal::show_progress(
                &self.bar,
                self.now() / self.request.parameters.number(key::END),
                rate,
            );
            self.is_interrupted = interrupt::was_requested();
        }
        Ok(!self.is_interrupted)
    }

    fn finish(&mut self, _: &Measurements) -> Findings {
        self.bar.finish_and_clear();
        let (traffic, parameters) = (self.stripes.traffic(), self.request.parameters.clone());
        let mut counts = Counts::default();
        (counts.committed_events, counts.executed_events) =
            (self.stripes.events(), self.stripes.events());
        counts.null_messages = traffic.null_messages;
        let mut engine = EngineFigures::new(
            counts,
            parameters.count(key::STRIPES),
            counts.committed_events,
            self.started.elapsed(),
        );
        engine.traffic = Some(traffic);
        Findings {
            model: self.request.model,
            parameters,
            results: Object::new(),
            intervals: None,
            replications: Vec::new(),
            digest: self.stripes.digest(),
            state_digest: None,
            ending: Ending::unless(self.is_interrupted),
            time: self.now(),
            engine,
            network: None,
            fabric: None,
            queues: None,
            profile: None,
            warnings: self.request.parameters.warnings.clone(),
            failure: None,
        }
    }
}
