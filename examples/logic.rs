//! Simulates a circuit whose gates take a nanosecond each, as a system of components that is fed from a file.
//!
//! ```sh
//! cargo run --release --example logic -- FILE.bench VECTORS [WAVES.vcd] [--trace FILE]
//! cargo run --release --example logic -- examples/logic/counter.bench examples/logic/counter.txt
//! ```
//!
//! VECTORS has a line of `0`s and `1`s for each clock cycle, in the order of the `INPUT`s. For each, it applies the inputs, lets the
//! circuit settle, prints the `OUTPUT`s, and clocks the flip-flops, which start at 0. A trace is a timeline for Perfetto if
//! its name ends in `.json`, and otherwise CSV.

#[path = "logic/circuit.rs"]
mod circuit;
#[path = "logic/netlist.rs"]
mod netlist;
#[cfg(test)]
#[path = "logic/tests.rs"]
mod tests;
#[path = "logic/vectors.rs"]
mod vectors;
#[path = "logic/waves.rs"]
mod waves;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::ExitCode;
use std::time::Duration;

use straggler::component::{Record, System};
use straggler::stats::Percentiles;
use straggler::trace::{Filter, Writer};
use straggler::{BoxError, Builder, Error, Outcome, Simulation};

use circuit::{Cell, Circuit, Clock, Logic};
use netlist::Netlist;
use waves::Waves;

const USAGE: &str = "usage: logic FILE.bench VECTORS [WAVES.vcd] [--trace FILE]";

/// Turns what the components emit into lines of output, and waveforms.
struct Monitor<'a> {
    netlist: &'a Netlist,
    levels: Vec<bool>,
    lines: &'a mut dyn Write,
    waves: Option<Waves>,
    /// How long after the start of its cycle each output changed.
    delays: Percentiles,
}

impl Monitor<'_> {
    fn take(&mut self, record: &Record<Logic>, period: u64) -> Result<(), BoxError> {
        let Some(&(tick, level)) = record.of::<Cell>().or(record.of::<Clock>()) else {
            return Ok(());
        };
        self.waves.iter_mut().try_for_each(|waves| waves.change(tick, record.lp(), level))?;
        if let Some(net) = self.netlist.nets.get(record.lp()) {
            self.levels[record.lp()] = level;
            if net.is_output {
                self.delays.record((tick % period) as f64);
            }
        } else if level {
            let digits = self.netlist.outputs.iter().map(|&net| b'0' + u8::from(self.levels[net]));
            self.lines.write_all(&Vec::from_iter(digits.chain([b'\n'])))?;
        }
        Ok(())
    }
}

/// Returns the outcome, and the delays of the outputs.
fn simulate(
    netlist: &Netlist,
    (name, vectors): (&str, impl BufRead),
    lines: &mut dyn Write,
    (waves, mut trace): (Option<Waves>, Option<Writer<File>>),
    choose: impl FnOnce(Builder<System<Logic>>) -> Builder<System<Logic>>,
) -> Result<(Outcome, Percentiles), BoxError> {
    let circuit = Circuit::new(netlist, waves.is_some())?;
    let builder = choose(Simulation::builder(circuit.system.clone()));
    let builder = if trace.is_some() { builder.trace(Filter::all()) } else { builder };
    let mut simulation = builder.build()?;

    let levels = vec![false; netlist.nets.len()];
    let mut monitor = Monitor { netlist, levels, lines, waves, delays: Percentiles::new() };
    let runner = simulation.runner().try_source(vectors::items(vectors, &circuit));
    let runner = runner.sink(|record| monitor.take(&record, circuit.period));
    let outcome = match &mut trace {
        Some(trace) => runner.trace(|entry| Ok(trace.write(entry)?)).run(),
        None => runner.run(),
    };

    // What came before an error is worth keeping.
    monitor.lines.flush()?;
    monitor.waves.map(Waves::finish).transpose()?;
    trace.map(Writer::finish).transpose()?;
    match outcome {
        Err(Error::Source { reason, .. }) => Err(format!("{name}, {reason}").into()),
        outcome => Ok((outcome?, monitor.delays)),
    }
}

fn run(mut arguments: Vec<String>) -> Result<(), BoxError> {
    let trace = match arguments.iter().position(|it| it == "--trace") {
        Some(at) if at + 1 < arguments.len() => arguments.drain(at..at + 2).next_back(),
        _ => None,
    };
    let ([bench, vectors] | [bench, vectors, _]) = &arguments[..] else { return Err(USAGE.into()) };
    if arguments.iter().any(|it| it.starts_with("--")) {
        return Err(USAGE.into());
    }
    let text = std::fs::read(bench).map_err(|error| format!("{bench}: {error}"))?;
    let netlist =
        Netlist::parse(&String::from_utf8_lossy(&text)).map_err(|why| format!("{bench}, {why}"))?;
    let file = File::open(vectors).map_err(|error| format!("{vectors}: {error}"))?;

    let create = |path: &String| match std::fs::canonicalize(path) {
        Ok(path)
            if [bench, vectors]
                .iter()
                .any(|it| std::fs::canonicalize(it).is_ok_and(|it| it == path)) =>
        {
            Err(format!("{} is an input, and would be overwritten", path.display()))
        }
        _ => File::create(path).map_err(|error| format!("{path}: {error}")),
    };
    let waves = arguments.get(2).map(create).transpose()?;
    let waves = waves.map(|file| Waves::new(file, &netlist)).transpose()?;
    let trace = match &trace {
        Some(path) if path.ends_with(".json") => {
            Some(Writer::timeline(create(path)?, Duration::from_nanos(1))?)
        }
        Some(path) => Some(Writer::csv(create(path)?)?),
        None => None,
    };

    let (vectors, lines) =
        ((&**vectors, BufReader::new(file)), &mut BufWriter::new(std::io::stdout()));
    let (outcome, delays) = simulate(&netlist, vectors, lines, (waves, trace), |builder| builder)?;
    eprintln!("{} events in {:.2?}.", outcome.counts.committed_events, outcome.wall_time);
    if let Some(delay) = delays.quantile(0.999) {
        eprintln!(
            "99.9% of the outputs' changes came within {delay} ns of the start of their cycle."
        );
    }
    Ok(())
}

fn main() -> ExitCode {
    match run(std::env::args().skip(1).collect()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
