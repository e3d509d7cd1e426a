//! Gives each cell the channels that it needs to meet the targets itself.
//!
//! Where nobody moves, theory is exact. Otherwise it gives the first sizes, and says how a cell's figure
//! would change with its channels; runs say what the figure is.

use indicatif::HumanCount;
use serde_json::json;

use super::bench::{Bench, Trial, rates};
use super::changes::{Changes, Unit};
use crate::analysis::cells::{Judgement, Targets, applicable};
use crate::commands::run::publish_with;
use crate::failure::{Failure, Result};
use crate::findings::{Findings, fewest, object};
use crate::input::transceivers::Transceivers;
use crate::parameters::Parameters;
use crate::parameters::choices::{Assignment, Knob};
use crate::parameters::key;
use crate::report::{self, Page};
use crate::studies::planned::Planned;
use crate::terminal::{self, counted};
use crate::{summary, verdict};
use straggler_models::theory::analytic::{Flows, Site};
use straggler_models::theory::kinds::Kinds;
use straggler_models::theory::movement::{find_trap, has_movement};
use straggler_models::theory::ratio::{Ratio, share};

/// The main run lasts until an average cell at the target would have blocked this many calls, or for
/// this many events, unless `--end` says otherwise.
const CALLS_TO_BLOCK: f64 = 2000.0;
const MAX_EVENTS: f64 = 250e6;
/// The lengths of the first run and of the checks after the main one, as shares of it.
const PILOT: f64 = 0.1;
const CHECK: f64 = 0.3;
/// How often each of the three may be run.
const MAX_ROUNDS: usize = 3;
const MAX_CELLS: usize = 1_000_000;
/// How many cells to change are listed on the terminal, and in a report.
const MAX_PRINTED: usize = 10;
const MAX_REPORTED: usize = 1000;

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

struct Sizing {
    parameters: Parameters,
    planned: Planned,
    unit: Unit,
    /// What each cell needs, before that is rounded up to whole units.
    channels: Vec<u32>,
    /// How long the main run measures.
    length: f64,
    runs: u64,
}

impl Sizing {
    /// Runs the sizes so far for a share of the main run's length. `None` after Ctrl-C. A check has the
    /// user's seed and the others another, so that it does not repeat the luck that it is to catch.
    fn run(&mut self, share: f64, is_check: bool) -> Result<Option<Findings>> {
        self.planned.set_channels(&self.rounded());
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

    /// A cell whose traffic is not known keeps what it has.
    fn rounded(&self) -> Vec<u32> {
        let layout = &self.planned.layout;
        let round = |(cell, &channels): (usize, &u32)| {
            let kept = layout.installed(cell).filter(|_| layout.lacks_traffic(cell));
            self.unit.holding(layout, cell, channels.max(kept.unwrap_or(0)))[1]
        };
        self.channels.iter().enumerate().map(round).collect()
    }

    fn total(&self) -> u64 {
        self.rounded().into_iter().map(u64::from).sum()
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
        let before = self.rounded();
        for (cell, channels) in
            self.channels.iter_mut().enumerate().filter(|it| chosen(&network.judgements[it.0]))
        {
            *channels = network.channels_needed(targets, cell, is_safe).unwrap_or(*channels);
        }
        // A cell that gains a transceiver has changed by one of its units.
        let units =
            |cell: usize, channels: u32| self.unit.holding(&self.planned.layout, cell, channels)[0];
        let sizes = before.into_iter().zip(self.rounded()).enumerate();
        sizes
            .map(|(cell, (before, now))| units(cell, before).abs_diff(units(cell, now)))
            .max()
            .unwrap_or(0)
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
    let unit = if given.is_on(key::TRANSCEIVERS) {
        Unit::Transceivers(Transceivers::new(given)?)
    } else {
        Unit::Channels
    };
    let mut sizing = Sizing { parameters, planned, unit, channels, length, runs: 0 };
    let Some(mut findings) = sizing.settle()? else {
        terminal::note("interrupted before the cells were sized");
        return Ok(());
    };
    findings.parameters.unset(key::CHANNELS);
    conclude(bench, &sizing, findings)
}

fn conclude(bench: &Bench, sizing: &Sizing, mut findings: Findings) -> Result<()> {
    let (layout, unit) = (&*sizing.planned.layout, &sizing.unit);
    let changes = Changes { layout, unit, sizes: unit.sizes(layout) };
    let (channels, noun) = (sizing.rounded(), unit.noun());
    let units = Vec::from_iter(
        channels.iter().enumerate().map(|(cell, &it)| unit.holding(layout, cell, it)[0]),
    );
    let (least, most) = (units.iter().min().unwrap_or(&0), units.iter().max().unwrap_or(&0));
    let each = if least == most { least.to_string() } else { format!("{least} to {most}") };
    let network = findings.network.as_ref().expect("it is of a network");
    let goal = bench.goal(network.targets);
    let misses = |(ratio, target)| network.all.interval(ratio).is_some_and(|it| it.low > target);
    let is_exact = !has_movement(sizing.planned.network());
    let has_failed = !is_exact
        && (network.targets.each().any(misses) || network.judgements.iter().any(|it| it.misses));
    let sizes = format!(
        "{} in all, {each} in a cell",
        counted(units.iter().copied().map(u64::from).sum(), noun)
    );
    let remark = match () {
        () if is_exact => "As nobody moves, the sizes are exact.",
        () if network.is_trusted => &format!(
            "The sizes allow for the runs' uncertainty, so a cell near the limit has a {noun} to spare."
        ),
        () => "The runs were too short to confirm the sizes; give a later --end.",
    };
    let answer = match has_failed {
        true => format!(
            "No answer: the last sizes tried, {sizes}, fall short. {}",
            verdict::of_run(&findings)
        ),
        false => {
            let comparison = changes.sentence().map_or(String::new(), |it| it + " That makes ");
            let traffic = match layout.is_carried {
                true => ", with the table's traffic taken as carried",
                false if bench.tables.cells.sets("erlangs") => {
                    ", with the table's traffic taken as offered"
                }
                false => "",
            };
            format!("Answer: {comparison}{sizes}, for {goal} in every cell{traffic}. {remark}")
        }
    };
    findings.failure =
        has_failed.then(|| Failure::Run("the sizes did not settle; a later --end may help".into()));
    let tables = |most: usize| {
        let table = |(title, sign): (&str, i64)| changes.table(title, &changes.cells(sign).0, most);
        [("Needs more", 1), ("Has some to spare", -1)].map(table)
    };
    let printed = if changes.has_installed() {
        tables(MAX_PRINTED).to_vec()
    } else {
        vec![sizes_table(sizing, &units)]
    };
    let mut conclusion = Vec::from_iter(
        printed.iter().filter(|it| it.len() > 1).map(terminal::aligned).chain([answer.clone()]),
    );
    conclusion.extend(
        (!bench.parameters.is_on(key::CSV))
            .then(|| "To keep the sizes as a table that --cells reads, give --csv.".into()),
    );
    let mut fields = object(
        json!({ "vary": "channels", "each_cell": true, "total_channels": sizing.total(), "channels": channels, "text": answer }),
    );
    fields.extend(changes.to_json());
    let summary = summary::text(&findings, &conclusion);
    let page = |findings: &Findings| {
        let mut page =
            Page::new(&findings.parameters, &format!("{}s for each cell", terminal::label(noun)));
        page.lead(&answer).warnings(&findings.warnings).notes(findings.notes());
        if changes.has_installed() {
            report::add_changes(
                &mut page,
                findings,
                &Vec::from_iter(changes.sizes.iter().map(|it| it.to_add())),
                noun,
                &tables(MAX_REPORTED),
            );
        }
        page.heading("Sizes").table(&sizes_table(sizing, &units));
        report::add_run(&mut page, findings);
        page
    };
    publish_with(findings, object(json!({ "answer": fields })), &summary, page, &|cell, row| {
        changes.row(cell, row)
    })
}

/// How many cells have each size, largest first, and one of them.
fn sizes_table(sizing: &Sizing, units: &[u32]) -> terminal::Table {
    const MAX_ROWS: usize = 20;
    let mut cells = Vec::from_iter(0..units.len());
    cells.sort_by_key(|&cell| std::cmp::Reverse(units[cell]));
    let row = |alike: &[usize]| {
        let first = sizing.planned.layout.describe(alike[0]);
        let others = alike.len() as u64 - 1;
        let cells =
            if others > 0 { format!("{first} and {} more", HumanCount(others)) } else { first };
        vec![cells, units[alike[0]].to_string()]
    };
    let mut groups = cells.chunk_by(|&a, &b| units[a] == units[b]);
    let mut table = vec![vec!["Cells".into(), terminal::label(sizing.unit.noun()) + "s"]];
    table.extend(groups.by_ref().take(MAX_ROWS).map(row));
    let rest = groups.flatten().count() as u64;
    table.extend((rest > 0).then(|| vec![counted(rest, "other cell"), "fewer".into()]));
    table
}
