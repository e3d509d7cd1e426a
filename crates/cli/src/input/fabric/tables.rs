//! Links and flows as CSV.

use rustc_hash::{FxHashMap, FxHashSet};
use straggler_models::fabric::{Flow, Topology, Traffic};

use super::Origin;
use super::hosts::Hosts;
use super::table::{self, Column, Need};
use crate::failure::Result;
use crate::input::sheet::TextFile;
use crate::input::words;
use crate::parameters::Kind;

const fn column(names: &'static [&'static str], kind: Kind, need: Need) -> Column {
    Column { names, kind, need }
}

const OF_LINK: [Column; 6] = [
    column(&["from", "source", "src"], Kind::Text, Need::Always),
    column(&["to", "destination", "dst", "dest", "target"], Kind::Text, Need::Always),
    column(&["rate", "speed", "bandwidth", "capacity"], Kind::Rate, Need::Always),
    column(&["latency", "delay"], Kind::Time, Need::Always),
    column(&["loss", "loss-rate", "error-rate"], Kind::Share, Need::Never),
    column(&["fails_at", "fails-at", "fail-at", "fails", "fail"], Kind::Time, Need::Never),
];
const OF_FLOW: [Column; 4] = [
    column(&["source", "src", "from", "sender"], Kind::Text, Need::Always),
    column(&["destination", "dst", "dest", "to", "receiver"], Kind::Text, Need::Always),
    column(&["bytes", "size", "flow-size"], Kind::Bytes, Need::Always),
    column(&["start", "start-time", "time"], Kind::Time, Need::IfHeaded),
];

/// Whether a node is a host, if its name says: as `h1`, `server-a` and `spine3` do.
fn is_host_by_name(name: &str) -> Option<bool> {
    let word = name.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default().to_lowercase();
    let is_host = ["h", "host", "server", "srv", "gpu"].contains(&word.as_str());
    (is_host || ["sw", "switch", "tor", "leaf", "agg", "spine", "core"].contains(&word.as_str()))
        .then_some(is_host)
}

pub fn topology(file: &TextFile, origin: &mut Origin) -> Result<Topology> {
    let (mut numbers, mut names, mut links) = (FxHashMap::default(), Vec::new(), Vec::new());
    origin.source = table::read(file, &OF_LINK, |line, [from, to, figures @ ..]| {
        origin.add(line, Topology::MAX_LINKS, "links")?;
        let figure = |index: usize, default| {
            table::quantity(&OF_LINK[index + 2], &figures[index], default)
                .map_err(|it| file.source.refuse(line, it))
        };
        let ends = [from, to].map(|name| {
            *numbers.entry(name).or_insert_with_key(|name: &String| {
                names.push(name.clone());
                names.len() - 1
            })
        });
        links.push((
            line,
            ends,
            [figure(0, 0.0)?, figure(1, 0.0)?, figure(2, 0.0)?, figure(3, f64::INFINITY)?],
        ));
        Ok(())
    })?;

    let (mut neighbours, mut seen, mut has_warned) =
        (vec![0; names.len()], FxHashSet::default(), false);
    for &(line, [a, b], _) in &links {
        let is_reversed = seen.contains(&[b, a]);
        if seen.insert([a, b]) && !is_reversed {
            [a, b].into_iter().for_each(|node| neighbours[node] += 1);
        } else if is_reversed && !std::mem::replace(&mut has_warned, true) {
            origin.source.warn(
                line,
                "a link carries both ways, so a row for the way back adds a second link",
            );
        }
    }
    let mut topology = Topology::new();
    for (name, neighbours) in names.into_iter().zip(neighbours) {
        let is_host = is_host_by_name(&name).unwrap_or(neighbours == 1);
        _ = if is_host { topology.add_host(name) } else { topology.add_switch(name, 0.0) };
    }
    for (_, [a, b], [rate, latency, loss, fails_at]) in links {
        let link = topology.connect(a, b, rate, latency);
        (link.loss, link.fails_at) = (loss, fails_at);
    }
    Ok(topology)
}

pub fn flows(file: &TextFile, hosts: &Hosts, origin: &mut Origin) -> Result<Traffic> {
    let mut traffic = Traffic::new();
    origin.source = table::read(file, &OF_FLOW, |line, [source, destination, bytes, start]| {
        let flow = || {
            let flow =
                Flow::new(hosts.find(&source)?, hosts.find(&destination)?, words::bytes(&bytes)?);
            Ok(flow.at(table::quantity(&OF_FLOW[3], &start, 0.0)?))
        };
        traffic.add(flow().map_err(|reason: String| file.source.refuse(line, reason))?);
        origin.add(line, Traffic::MAX_FLOWS, "flows")
    })?;
    Ok(traffic)
}
