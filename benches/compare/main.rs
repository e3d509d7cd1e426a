//! Compares Straggler with plain loops and with outside peers:
//! `cargo bench --bench compare -- --help`.

mod ablation;
mod baseline;
mod measure;
mod ordinary;
mod queues;
mod sharing;
mod synthetic;
mod systems;
mod timeouts;
mod workloads;

use std::process::ExitCode;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use serde::Serialize;

use baseline::Loop;
use measure::{Contestant, Measurement, measure};
use workloads::{GROUPS, Job, Setup, WORKLOADS};

const PEER_HELP: &str = "NAME=COMMAND. The command gets `pcs SIDE PORTABLES CHANNELS INTERARRIVAL HOLDING RESIDENCE END` or \
                         `phold LPS START_EVENTS REMOTE LOOKAHEAD MEAN END`, and prints {\"events\": COMMITTED}";

#[cfg(feature = "_mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Serialize)]
struct Row {
    workload: &'static str,
    contestant: String,
    /// The median, least and greatest over the repeats.
    events_per_second: [f64; 3],
    /// The same for the ratio, within a repeat, to the fastest plain loop, or with none to the first contestant.
    ratio: [f64; 3],
    efficiency: Option<f64>,
    peak_bytes: Option<f64>,
}

fn arguments() -> ArgMatches {
    let names = WORKLOADS
        .iter()
        .map(|workload| workload.0)
        .chain(GROUPS.map(|group| group.0))
        .collect::<Vec<_>>();
    let option = |name: &'static str, help: &'static str| Arg::new(name).long(name).help(help);
    Command::new("compare")
        .about("Runs each workload under each contestant in turn, several times, and checks its answers")
        .args([
            Arg::new("workloads").num_args(1..).value_parser(names).default_value("standard"),
            option("engines", "Worker counts, `default` and `sequential` [default: 1,2,4,... up to the CPUs]").alias("workers").value_delimiter(','),
            option("repeats", "Runs of each").value_parser(value_parser!(u32).range(1..)).default_value("5"),
            option("scale", "Multiplies every time in a PCS or PHOLD workload").value_parser(value_parser!(f64)).default_value("1"),
            option("peer", PEER_HELP).action(ArgAction::Append),
            option("no-baseline", "Leaves out the plain loops; ratios are to the first contestant that is left").action(ArgAction::SetTrue),
            option("without", "Also runs each engine with each of these controllers turned off, or with `all` each in turn; a rate of 0 did not finish in 10 s").value_delimiter(','),
            option("json", "Also writes the rows to this file"),
            option("child", "").hide(true),
            option("check", "").hide(true).action(ArgAction::SetTrue),
            option("bench", "").hide(true).action(ArgAction::SetTrue),
        ])
        .get_matches()
}

fn contestants(arguments: &ArgMatches) -> Result<Vec<Contestant>, String> {
    let texts = |name| arguments.get_many::<String>(name).into_iter().flatten().cloned();
    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    let doublings =
        (0..).map(|power| 1 << power).take_while(|&workers| workers < cpus).chain([cpus]);
    let engines: Vec<String> = if arguments.contains_id("engines") {
        texts("engines").collect()
    } else {
        doublings.map(|workers| workers.to_string()).collect()
    };
    let peer = |text: String| {
        text.split_once('=')
            .map(|(name, line)| Contestant::Peer(name.into(), line.into()))
            .ok_or(format!("--peer {text} is not NAME=COMMAND"))
    };
    let controllers = ablation::controllers(&Vec::from_iter(texts("without")))?;
    let variants = |engine: String| {
        let ablated = controllers.iter().map(|it| Contestant::Without(engine.clone(), it.clone()));
        Vec::from_iter([Contestant::Straggler(engine.clone())].into_iter().chain(ablated))
    };
    let baseline = Loop::ALL.into_iter().filter(|_| !arguments.get_flag("no-baseline"));
    baseline
        .map(|queue| Ok(Contestant::Baseline(queue)))
        .chain(texts("peer").map(peer))
        .chain(engines.into_iter().flat_map(variants).map(Ok))
        .collect()
}

fn median_and_range(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    [
        values[values.len() / 2].midpoint(values[(values.len() - 1) / 2]),
        values[0],
        values[values.len() - 1],
    ]
}

/// Compares each of Straggler's engines with the sequential executor, on a tenth of the workload.
/// The digest alone would pass events that ran in the wrong order.
fn check_states(
    workload: &str,
    job: Job,
    contestants: &[Contestant],
    scale: f64,
) -> Result<(), String> {
    let states = |contestant: &Contestant| {
        let mut command = contestant.command(workload, job, scale, true).ok_or("no command")?;
        measure(&mut command)?.state_digest.ok_or(format!("{workload}: no state digest"))
    };
    let expected = states(&Contestant::Straggler("sequential".into()))?;
    for contestant in contestants.iter().filter(|it| matches!(it, Contestant::Straggler(_))) {
        if states(contestant)? != expected {
            let name = contestant.name();
            return Err(format!(
                "{workload}: {name} ends in other states than the sequential executor"
            ));
        }
    }
    Ok(())
}

fn compare(
    workload: &'static str,
    job: Job,
    contestants: &[Contestant],
    repeats: u32,
    scale: f64,
) -> Result<Vec<Row>, String> {
    check_states(workload, job, contestants, scale)?;
    let entry = |contestant: &Contestant| {
        Some((contestant.name(), contestant.command(workload, job, scale, false)?, Vec::new()))
    };
    let mut entries: Vec<(_, _, Vec<Measurement>)> = contestants.iter().filter_map(entry).collect();
    for _ in 0..repeats {
        entries
            .iter_mut()
            .try_for_each(|(_, command, runs)| measure(command).map(|run| runs.push(run)))?;
    }
    let mut digests =
        entries.iter().flat_map(|entry| &entry.2).filter_map(|run| run.digest.as_ref());
    if digests.next().is_some_and(|first| digests.any(|digest| digest != first)) {
        return Err(format!("{workload}: the digests differ"));
    }
    let rate =
        |runs: &[Measurement]| median_and_range(runs.iter().map(|run| run.events_per_second));
    let loops =
        entries.iter().filter(|entry| Loop::ALL.iter().any(|queue| queue.name() == entry.0));
    let rival = loops.max_by(|a, b| rate(&a.2)[0].total_cmp(&rate(&b.2)[0])).unwrap_or(&entries[0]);
    let row = |(name, _, runs): &(String, _, Vec<Measurement>)| {
        let median = |of: fn(&Measurement) -> Option<f64>| {
            runs.iter()
                .map(of)
                .collect::<Option<Vec<_>>>()
                .map(|all| median_and_range(all.into_iter())[0])
        };
        Row {
            workload,
            contestant: name.clone(),
            events_per_second: rate(runs),
            ratio: median_and_range(
                runs.iter()
                    .zip(&rival.2)
                    .map(|(run, rival)| run.events_per_second / rival.events_per_second),
            ),
            efficiency: median(|run| run.efficiency),
            peak_bytes: median(|run| run.peak_bytes),
        }
    };
    Ok(entries.iter().map(row).collect())
}

fn print(row: &Row) {
    let spread =
        |[median, least, greatest]: [f64; 3]| format!("{median:.2} ({least:.2} to {greatest:.2})");
    let (rate, ratio) = (spread(row.events_per_second.map(|rate| rate / 1e6)), spread(row.ratio));
    let efficiency = row.efficiency.map_or(String::new(), |share| format!("{:.1}%", 100.0 * share));
    let peak = row.peak_bytes.map_or(String::new(), |bytes| format!("{:.0}", bytes / 1e6));
    println!(
        "| {:16} | {:16} | {rate:22} | {ratio:22} | {efficiency:>10} | {peak:>7} |",
        row.workload, row.contestant
    );
}

fn run(arguments: &ArgMatches) -> Result<(), String> {
    let wanted: Vec<&String> = arguments.get_many("workloads").into_iter().flatten().collect();
    let is_wanted = |index: usize, name: &str| {
        let groups = GROUPS.into_iter().filter(|group| group.1.contains(&index));
        groups
            .map(|group| group.0)
            .chain([name])
            .any(|name| wanted.iter().any(|word| *word == name))
    };
    let mut chosen = WORKLOADS
        .iter()
        .enumerate()
        .filter(|(index, workload)| is_wanted(*index, workload.0))
        .map(|(_, workload)| *workload);
    let (repeats, scale) = (
        arguments.get_one("repeats").copied().unwrap_or(1),
        arguments.get_one("scale").copied().unwrap_or(1.0),
    );
    if let Some(engine) = arguments.get_one::<String>("child") {
        let setup = Setup { engine, is_check: arguments.get_flag("check") };
        let report = chosen.next().and_then(|(_, job)| job.scaled(scale).run_here(setup));
        return report.map(|report| println!("{report}")).ok_or("no workload".into());
    }

    let (contestants, mut rows) = (contestants(arguments)?, Vec::new());
    println!(
        "| {:16} | {:16} | {:22} | {:22} | Efficiency | Peak MB |\n|---|---|---|---|---|---|",
        "Workload", "Contestant", "M events/s", "Ratio"
    );
    for (workload, job) in chosen {
        rows.extend(
            compare(workload, job, &contestants, repeats, scale)?.into_iter().inspect(print),
        );
    }
    let Some(path) = arguments.get_one::<String>("json") else { return Ok(()) };
    std::fs::write(path, format!("{:#}\n", serde_json::json!(rows)))
        .map_err(|error| format!("{path}: {error}"))
}

fn main() -> ExitCode {
    run(&arguments()).map_or_else(
        |reason| {
            eprintln!("error: {reason}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
