//! Gives each cell the channels that it needs to meet the targets itself.
//!
//! Where nobody moves, theory is exact. Otherwise it gives the first sizes, and says how a cell's figure
//! would change with its channels; runs say what the figure is.

use indicatif::HumanCount;
use serde_json::json;
use straggler_models::pcs::CellPlan;

use super::bench::{Bench, Trial, rates};
use crate::analysis::cells::{Judgement, Targets, applicable};
use crate::analysis::widening;
use crate::commands::run::publish;
use crate::failure::{Failure, Result};
use crate::findings::{Findings, NetworkFindings, object};
use crate::parameters::Parameters;
use crate::parameters::choices::{Assignment, Knob};
use crate::parameters::key;
use crate::report::{self, Page};
use crate::studies::planned::Planned;
use crate::terminal::{self, counted};
use crate::{summary, verdict};
use straggler_models::theory::analytic::{Flows, Site, chain};
use straggler_models::theory::kinds::Kinds;
use straggler_models::theory::movement::{find_trap, has_movement};
use straggler_models::theory::ratio::{Period, Ratio, share};
use straggler_models::theory::search::first_passing;

/// The main run lasts until an average cell at the target would have blocked this many calls, or for
/// this many events, unless `--end` says otherwise.
const CALLS_TO_BLOCK: f64 = 2000.0;
const MAX_EVENTS: f64 = 250e6;
/// The lengths of the first run and of the checks after the main one, as shares of it.
const PILOT: f64 = 0.1;
const CHECK: f64 = 0.3;
/// How often each of the three may be run.
const MAX_ROUNDS: usize = 3;
/// Cells of a kind are not quite alike, so each is taken to be up to this far above its kind.
const MAX_MARGIN: f64 = 1.25;
/// In a cell with hardly any calls, an interval's top says little: it counts up to this many times the theory.
const MAX_DOUBT: f64 = 3.0;
/// In the first run, theory weighs as much as this many occurrences.
const PRIOR: f64 = 20.0;
/// The sizes of a cell with fewer calls than this in a run are left to theory.
const FEW_CALLS: u64 = 100;
const MAX_CELLS: usize = 1_000_000;

/// The fewest channels, and at least one, for which `meets` holds of the plan.
fn fewest(plan: CellPlan, meets: impl Fn(CellPlan) -> bool) -> u32 {
    let with = |channels: i64| {
        let mut plan = plan;
        plan.channels = channels as u32;
        Ok::<_, ()>(meets(plan))
    };
    let found = first_passing(
        plan.guard_channels.max(1).into()..=u32::MAX.into(),
        plan.channels.into(),
        with,
    );
    found.ok().flatten().map_or(u32::MAX, |channels| channels as u32)
}

/// The targets for each cell, given all cells' new calls and handoffs. What is dropped where calls only pass through
/// counts against calls from elsewhere, so all must do better for the network to meet its target too.
fn tightened(targets: Targets, entries: impl Iterator<Item = [f64; 2]>) -> Targets {
    let (attempts, passing) = entries.fold((0.0, 0.0), |(attempts, passing), it| {
        (
            attempts + it[0],
            passing + it[1] * f64::from(applicable(Ratio::Dropping, it) != Ratio::Dropping),
        )
    });
    Targets { dropped: targets.dropped.map(|it| it / (1.0 + share(passing, attempts))), ..targets }
}

fn by_theory(planned: &Planned) -> Vec<u32> {
    let kinds = Kinds::new(planned.network(), &planned.steady);
    let entries =
        kinds.list.iter().map(|kind| kind.site.flows().entries().map(|it| it * kind.cells as f64));
    let targets = tightened(planned.targets, entries);
    let size = |site: Site| {
        let meets = |flows: Flows| {
            targets
                .each()
                .all(|(ratio, target)| flows.ratio(applicable(ratio, flows.entries())) <= target)
        };
        let mut guess = site.plan;
        guess.channels = site.load() as u32;
        fewest(guess, |plan| meets(Site { plan, ..site }.flows()))
    };
    let sizes = Vec::from_iter(kinds.list.iter().map(|kind| size(kind.site)));
    (0..planned.network().cells()).map(|cell| sizes[kinds.of(cell)]).collect()
}

/// The channels that a run says a cell needs: at a best guess, or if `is_safe` at the top of its interval.
fn by_run(network: &NetworkFindings, targets: Targets, cell: usize, is_safe: bool) -> u32 {
    let (sample, cells, plan) =
        (&network.all.sample, &network.cells, *network.layout.network.plan(cell));
    let (kind, seconds) = (cells.kinds.of(cell), sample.whole().seconds);
    let (total, cell_seconds) = (cells.total(kind), seconds * cells.kinds.list[kind].cells as f64);
    if total.call_attempts + total.handoffs < FEW_CALLS {
        return plan.channels;
    }
    let [attempts, handoffs] =
        [total.call_attempts, total.handoffs].map(|it| it as f64 / cell_seconds);
    let theory = |plan: CellPlan, ratio: Ratio| chain(&plan, |_| attempts, handoffs).ratio(ratio);
    // For each target, how many times the theory the truth is taken to be.
    let corrections = targets.each().map(|(ratio, target)| {
        let ratio = cells.judged_by(cell, ratio);
        let (part, whole) = ratio.terms(&Period { statistics: total, ..Period::default() });
        let expected = theory(plan, ratio);
        let guess = (part + PRIOR) / (expected * whole + PRIOR);
        let top = cells.evidence(sample, cell, ratio).zip(cells.typical(sample, kind, ratio)).map(
            |(it, one)| {
                let margin = one.interval(widening(sample.cells.len())).high / one.estimate();
                let top = it
                    .measure
                    .interval(it.widening)
                    .high
                    .max(it.measure.estimate() * margin.min(MAX_MARGIN));
                top.min(MAX_DOUBT * it.measure.estimate().max(expected))
            },
        );
        let safe = top.filter(|_| expected > 0.0).map_or(MAX_MARGIN * guess, |top| top / expected);
        (ratio, target, if is_safe { safe } else { guess })
    });
    let corrections = Vec::from_iter(corrections);
    fewest(plan, |plan| {
        corrections.iter().all(|&(ratio, target, times)| times * theory(plan, ratio) <= target)
    })
}

struct Sizing {
    parameters: Parameters,
    planned: Planned,
    channels: Vec<u32>,
    /// How long the main run measures.
    length: f64,
    runs: u64,
}

impl Sizing {
    /// Runs the sizes so far for a share of the main run's length. `None` after Ctrl-C. A check has the
    /// user's seed and the others another, so that it does not repeat the luck that it is to catch.
    fn run(&mut self, share: f64, is_check: bool) -> Result<Option<Findings>> {
        self.planned.set_channels(&self.channels);
        self.runs += 1;
        let calendar = self.planned.calendar;
        let length = (share * self.length).max(calendar.trusted_length().min(self.length));
        let (end, sizes) =
            (calendar.warmup + length.ceil().min(self.length), counted(self.total(), "channel"));
        terminal::note(&format!("run {}: {sizes} in all, to {end:.0} s", self.runs));
        let seed = self.parameters.count::<u64>(key::SEED).wrapping_add(u64::from(!is_check) << 48);
        let mut trial =
            Trial::start(self.parameters.with(key::SEED, seed)?, &self.planned, end, &sizes)?;
        Ok(trial.run_until(end)?.then(|| trial.finish()))
    }

    fn total(&self) -> u64 {
        self.channels.iter().copied().map(u64::from).sum()
    }

    /// Sizes the cells that are `chosen` by what a run found. Returns the greatest change.
    fn resize(
        &mut self,
        findings: &Findings,
        is_safe: bool,
        chosen: fn(&Judgement) -> bool,
    ) -> u32 {
        let network = findings.network.as_ref().expect("it is of a network");
        let totals = (0..network.cells.kinds.list.len()).map(|kind| network.cells.total(kind));
        let targets = tightened(
            network.targets,
            totals.map(|it| [it.call_attempts as f64, it.handoffs as f64]),
        );
        let cells =
            self.channels.iter_mut().enumerate().filter(|it| chosen(&network.judgements[it.0]));
        let change = |(cell, channels): (usize, &mut u32)| {
            let size = by_run(network, targets, cell, is_safe);
            size.abs_diff(std::mem::replace(channels, size))
        };
        cells.map(change).max().unwrap_or(0)
    }

    /// The run of the final sizes. `None` after Ctrl-C.
    fn settle(&mut self) -> Result<Option<Findings>> {
        if !has_movement(self.planned.network()) {
            return self.run(PILOT, true);
        }
        // A cell's size changes what it hands on, so a run counts only for sizes near its own.
        for (share, is_safe, near) in [(PILOT, false, 1), (1.0, true, 2)] {
            for _ in 0..MAX_ROUNDS {
                let Some(run) = self.run(share, false)? else { return Ok(None) };
                if self.resize(&run, is_safe, |_| true) <= near {
                    break;
                }
            }
        }
        for _ in 1..MAX_ROUNDS {
            match self.run(CHECK, true)? {
                Some(run) if self.resize(&run, true, |cell| cell.misses) > 0 => {}
                last => return Ok(last),
            }
        }
        self.run(CHECK, true)
    }
}

fn main_length(parameters: &Parameters, planned: &Planned) -> f64 {
    let (Targets { blocking, dropped }, (calls, events)) = (planned.targets, rates(planned));
    let each = calls / planned.network().cells() as f64 * blocking.min(dropped.unwrap_or(1.0));
    let wanted = if calls > 0.0 { (CALLS_TO_BLOCK / each).min(MAX_EVENTS / events) } else { 0.0 };
    let (wanted, given) = (
        wanted.ceil().max(planned.calendar.trusted_length()),
        parameters.number(key::END) - planned.calendar.warmup,
    );
    match given {
        f64::MAX => wanted,
        _ if parameters.is_on_command_line(key::END) => given,
        // A scenario's end is meant for one run of it, which single cells need more than.
        _ => wanted.max(given),
    }
}

pub fn size(bench: &Bench) -> Result<()> {
    let given = &bench.parameters;
    let refuse = |reason: &str| Err(given.refuse(key::EACH_CELL, reason));
    if !given.is(Knob::Channels) {
        return refuse("it sizes channels, so it goes with --vary channels");
    } else if given.is(Assignment::Dynamic) {
        return refuse(
            "under dynamic assignment cells have no channels of their own; calibrate the pool without it",
        );
    }
    // The channels that were given count for nothing, so they must not be too few for a cell's guard channels.
    let (parameters, planned) = bench.plan(given.with(key::CHANNELS, u32::MAX)?)?;
    let network = planned.network();
    if network.cells() > MAX_CELLS {
        return refuse(&format!("it sizes at most {}", counted(MAX_CELLS as u64, "cell")));
    } else if let Some(cell) =
        find_trap(network).filter(|_| straggler_engine::Model::initial_events(network) > 0)
    {
        return refuse(&format!(
            "portables pile up in {}, so no size would last",
            planned.layout.describe(cell)
        ));
    }
    let (channels, length) = (by_theory(&planned), main_length(&parameters, &planned));
    let mut sizing = Sizing { parameters, planned, channels, length, runs: 0 };
    let Some(mut findings) = sizing.settle()? else {
        terminal::note("interrupted before the cells were sized");
        return Ok(());
    };
    findings.parameters.unset(key::CHANNELS);

    let (total, sizes) = (sizing.total(), || sizing.channels.iter().copied());
    let (least, most) = (sizes().min().unwrap_or(0), sizes().max().unwrap_or(0));
    let each = if least == most { least.to_string() } else { format!("{least} to {most}") };
    let network = findings.network.as_ref().expect("it is of a network");
    let goal = bench.goal(network.targets);
    let misses = |(ratio, target)| network.all.interval(ratio).is_some_and(|it| it.low > target);
    let is_exact = !has_movement(sizing.planned.network());
    let has_failed = !is_exact
        && (network.targets.each().any(misses) || network.judgements.iter().any(|it| it.misses));
    let sizes = format!("{} in all, {each} in a cell", counted(total, "channel"));
    let remark = match () {
        () if is_exact => "As nobody moves, the sizes are exact.",
        () if network.is_trusted => {
            "The sizes allow for the runs' uncertainty, so a cell near the limit has a channel to spare."
        }
        () => "The runs were too short to confirm the sizes; give a later --end.",
    };
    let answer = match has_failed {
        true => format!(
            "No answer: the last sizes tried, {sizes}, fall short. {}",
            verdict::of_run(&findings)
        ),
        false => format!("Answer: {sizes}, for {goal} in every cell. {remark}"),
    };
    findings.failure =
        has_failed.then(|| Failure::Run("the sizes did not settle; a later --end may help".into()));
    let mut conclusion = vec![terminal::aligned(&sizes_table(&sizing)), answer.clone()];
    conclusion.extend(
        (!given.is_on(key::CSV))
            .then(|| "To keep the sizes as a table that --cells reads, give --csv.".into()),
    );
    let extra = json!({ "answer": { "vary": "channels", "each_cell": true, "total_channels": total, "channels": sizing.channels, "text": answer } });
    let summary = summary::text(&findings, &conclusion);
    publish(findings, object(extra), &summary, |findings| {
        let mut page = Page::new(&findings.parameters, "Channels for each cell");
        page.lead(&answer)
            .warnings(&findings.warnings)
            .heading("Sizes")
            .table(&sizes_table(&sizing));
        report::add_run(&mut page, findings);
        page
    })
}

/// How many cells have each size, largest first, and one of them.
fn sizes_table(sizing: &Sizing) -> terminal::Table {
    const MAX_ROWS: usize = 20;
    let mut cells = Vec::from_iter(0..sizing.channels.len());
    cells.sort_by_key(|&cell| std::cmp::Reverse(sizing.channels[cell]));
    let row = |alike: &[usize]| {
        let first = sizing.planned.layout.describe(alike[0]);
        let others = alike.len() as u64 - 1;
        let cells =
            if others > 0 { format!("{first} and {} more", HumanCount(others)) } else { first };
        vec![cells, sizing.channels[alike[0]].to_string()]
    };
    let mut groups = cells.chunk_by(|&a, &b| sizing.channels[a] == sizing.channels[b]);
    let mut table = vec![vec!["Cells".into(), "Channels".into()]];
    table.extend(groups.by_ref().take(MAX_ROWS).map(row));
    let rest = groups.flatten().count() as u64;
    table.extend((rest > 0).then(|| vec![counted(rest, "other cell"), "fewer".into()]));
    table
}
