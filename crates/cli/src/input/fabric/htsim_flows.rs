//! htsim's `.cm`: connections, the triggers that chain them, and failed links.

use std::collections::BTreeMap;

use straggler_models::fabric::{Flow, Topology, Traffic, Trigger};

use super::Origin;
use super::hosts::Hosts;
use crate::failure::Result;
use crate::input::sheet::{Source, TextFile};
use crate::input::words::{self, Line};
use crate::parameters::choices::StartUnit;
use crate::parameters::{Kind, unknown};

/// As microseconds that is a tenth of a second, longer than htsim is run for. As picoseconds it is less than one packet takes.
const LEAST_IN_PICOSECONDS: f64 = 100_000.0;
const MAX_ID: u64 = u32::MAX as u64;
const OF_CONNECTION: [&str; 8] =
    ["id", "start", "size", "trigger", "send_done_trigger", "recv_done_trigger", "prio", "msg"];
const OF_TRIGGER: [&str; 5] = ["id", "count", "oneshot", "multishot", "barrier"];
const OF_FAILURE: [&str; 3] = ["switch_type", "switch_id", "link_id"];
/// What the header counts.
const COUNTED: [&str; 3] = ["connections", "triggers", "failures"];

/// The two hosts, and the words after them. There may be spaces round the arrow.
fn split_connection<'a, 'b>(line: &'b Line<'a>) -> Option<([&'a str; 2], &'b [&'a str])> {
    let arrow = line.words.iter().take(2).position(|word| word.contains("->"))?;
    let (before, after) = line.words[arrow].split_once("->")?;
    let from = if arrow == 0 { before } else { line.words[0] };
    let (to, rest) = if after.is_empty() {
        (*line.words.get(arrow + 1)?, arrow + 2)
    } else {
        (after, arrow + 1)
    };
    (arrow == 0 || before.is_empty()).then(|| ([from, to], &line.words[rest..]))
}

pub fn is_connection(line: &Line) -> bool {
    split_connection(line).is_some_and(|(_, rest)| rest.contains(&"size"))
}

/// The value of each of the keys; empty for one that has none.
fn attributes<'a, const N: usize>(
    words: &[&'a str],
    keys: [&str; N],
) -> Result<[Option<&'a str>; N], String> {
    let place = |word: &str| keys.iter().position(|key| key.eq_ignore_ascii_case(word));
    let (mut values, mut words) = ([None; N], words.iter().copied().peekable());
    while let Some(word) = words.next() {
        let index = place(word).ok_or_else(|| unknown("word", word, keys))?;
        if values[index].replace(words.next_if(|it| place(it).is_none()).unwrap_or("")).is_some() {
            return Err(format!("{word} is given twice"));
        }
    }
    Ok(values)
}

fn add_trigger(line: &Line, traffic: &mut Traffic) -> Result<(u64, Trigger), String> {
    let [id, count, kinds @ ..] = attributes(&line.words[1..], OF_TRIGGER)?;
    let trigger = match kinds {
        [Some(""), None, None] => traffic.barrier(1),
        [None, Some(""), None] => traffic.multishot(),
        [None, None, Some("")] => {
            let count = count.ok_or("a barrier needs a count")?;
            traffic.barrier(words::count("count", count, 1, MAX_ID)? as u32)
        }
        _ => return Err("a trigger must be one of oneshot, multishot and barrier".into()),
    };
    Ok((words::count("id", id.ok_or("a trigger needs an id")?, 1, MAX_ID)?, trigger))
}

/// htsim fails only links from an aggregation switch to the core, and from the start.
fn fail_link(line: &Line, topology: &mut Topology) -> Result<(), String> {
    let [Some("AGG"), Some(switch), Some(link)] = attributes(&line.words[1..], OF_FAILURE)? else {
        return Err("a failure needs switch_type AGG, a switch_id and a link_id".into());
    };
    let name = format!("agg{}", words::count("switch_id", switch, 0, MAX_ID)?);
    let (switch, nth) = (topology.find(&name), words::count("link_id", link, 0, MAX_ID)?);
    let links = topology.links().iter().enumerate();
    let mut upward = links.filter(|(_, it)| {
        Some(it.ends[0]) == switch && topology.name(it.ends[1]).starts_with("core")
    });
    let (index, _) = upward
        .nth(nth as usize)
        .ok_or_else(|| format!("the topology has no link {nth} from {name} to the core"))?;
    topology.links_mut()[index].fails_at = 0.0;
    Ok(())
}

/// What must be known before any connection is read.
#[derive(Default)]
struct Survey {
    traffic: Traffic,
    /// By id, with their lines.
    triggers: BTreeMap<u64, (Trigger, usize)>,
    /// With its line.
    latest_start: (f64, usize),
    /// Of each kind of line: what the header says and where, and how many there are.
    declared: [Option<(u64, usize)>; 3],
    found: [u64; 3],
}

impl Survey {
    fn take(
        &mut self,
        line: &Line,
        topology: &mut Topology,
        doubts: &mut Source,
    ) -> Result<(), String> {
        if let Some((_, rest)) = split_connection(line) {
            let start = attributes(rest, OF_CONNECTION)?[1].and_then(|it| it.parse().ok());
            if let Some(start) = start.filter(|&start| start > self.latest_start.0) {
                self.latest_start = (start, line.number);
            }
            self.found[0] += 1;
        } else if line.is("trigger") {
            let (id, trigger) = add_trigger(line, &mut self.traffic)?;
            if let Some((_, earlier)) = self.triggers.insert(id, (trigger, line.number)) {
                return Err(format!("trigger {id} is already defined on line {earlier}"));
            }
            self.found[1] += 1;
        } else if line.is("failure") {
            fail_link(line, topology)?;
            self.found[2] += 1;
        } else if let Some(index) = COUNTED.iter().position(|key| line.is(key)) {
            let count = words::count(COUNTED[index], &line.words[1..].join(" "), 0, MAX_ID)?;
            self.declared[index] = Some((count, line.number));
        } else if self.found != [0; 3] {
            return Err("this is no connection, trigger or failure; a remark starts with #".into());
        } else if !line.is("nodes") {
            doubts.warn(line.number, "ignoring this line");
        }
        Ok(())
    }

    /// htsim's programs do not agree: `htsim_uec` reads microseconds, and the others and its generators picoseconds.
    fn unit(&self, asked: StartUnit, doubts: &mut Source) -> &'static str {
        let (latest, line) = self.latest_start;
        let (unit, words, other) = match asked {
            StartUnit::Microseconds => return "us",
            StartUnit::Picoseconds => return "ps",
            StartUnit::Auto if latest >= LEAST_IN_PICOSECONDS => {
                ("ps", "picoseconds, as htsim's generators write it", "us")
            }
            StartUnit::Auto => ("us", "microseconds, as htsim_uec does", "ps"),
        };
        if latest > 0.0 {
            doubts.warn(
                line,
                format!("reading start in {words}; if that is wrong, give --start-unit {other}"),
            );
        }
        unit
    }

    fn flow(
        &self,
        ends: [usize; 2],
        values: [Option<&str>; 8],
        unit: &str,
    ) -> Result<Flow, String> {
        let [_, start, size, awaits, on_completed, on_delivered, ..] = values;
        let trigger = |text: &str| {
            let id = words::count("trigger", text, 1, MAX_ID)?;
            self.triggers
                .get(&id)
                .map(|it| it.0)
                .ok_or_else(|| format!("trigger {id} is not defined"))
        };
        let mut flow =
            Flow::new(ends[0], ends[1], words::bytes(size.ok_or("a connection needs a size")?)?);
        flow = match (start, awaits) {
            (Some(start), None) => {
                let unit = if start.parse::<f64>().is_ok() { unit } else { "" };
                flow.at(words::quantity(Kind::Time, "start", &format!("{start}{unit}"))?)
            }
            (None, Some(id)) => flow.after(trigger(id)?),
            _ => return Err("a connection needs a start or a trigger, and not both".into()),
        };
        flow = on_completed.map(trigger).transpose()?.map_or(flow, |it| flow.when_completed(it));
        Ok(on_delivered.map(trigger).transpose()?.map_or(flow, |it| flow.when_delivered(it)))
    }
}

pub fn read(
    file: &TextFile,
    topology: &mut Topology,
    unit: StartUnit,
    origin: &mut Origin,
) -> Result<Traffic> {
    let mut survey = Survey::default();
    for line in words::lines(&file.text) {
        survey
            .take(&line, topology, &mut origin.source)
            .map_err(|it| file.source.refuse(line.number, it))?;
    }
    for ((what, declared), found) in COUNTED.iter().zip(survey.declared).zip(survey.found) {
        if let Some((count, line)) = declared.filter(|it| it.0 != found) {
            return Err(file
                .source
                .refuse(line, format!("this says {count} {what}, but the file has {found}")));
        }
    }
    let (hosts, unit) = (Hosts::of(topology), survey.unit(unit, &mut origin.source));
    let mut doubts = [
        Some("ignoring prio here and below, as all data is in one class"),
        Some(
            "each msg, here and below, is a flow of its own, and does not wait for the others on its connection",
        ),
    ];
    for line in words::lines(&file.text) {
        let Some(([from, to], rest)) = split_connection(&line) else { continue };
        let read = attributes(rest, OF_CONNECTION).and_then(|values| {
            Ok((survey.flow([hosts.find(from)?, hosts.find(to)?], values, unit)?, values))
        });
        let (flow, [.., priority, message]) =
            read.map_err(|it| file.source.refuse(line.number, it))?;
        for (doubt, _) in doubts.iter_mut().zip([priority, message]).filter(|it| it.1.is_some()) {
            doubt.take().into_iter().for_each(|doubt| origin.source.warn(line.number, doubt));
        }
        origin.add(line.number, Traffic::MAX_FLOWS, "flows")?;
        survey.traffic.add(flow);
    }
    Ok(survey.traffic)
}
