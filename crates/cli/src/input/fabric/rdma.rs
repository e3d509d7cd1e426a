//! The topology and flow texts of the ns-3 RDMA simulators, such as HPCC's and ConWeave's.
//!
//! Each starts by counting its rows. Those simulators read no further, and so remarks and spare rows may follow.

use straggler_models::fabric::{Flow, Topology, Traffic};

use super::Origin;
use super::hosts::Hosts;
use crate::failure::Result;
use crate::input::sheet::TextFile;
use crate::input::words::{self, Line};
use crate::parameters::Kind;

fn is_row(line: &Line) -> bool {
    line.words[0].starts_with(|c: char| c.is_ascii_digit()) && line.words.len() > 3
}

/// Shows `take` the rows that the line `first` has counted.
fn read_rows<'a>(
    mut lines: impl Iterator<Item = Line<'a>>,
    (first, count, what): (usize, usize, &str),
    origin: &mut Origin,
    mut take: impl FnMut(&[&str]) -> Result<(), String>,
) -> Result<()> {
    for found in 0..count {
        let Some(line) = lines.next().filter(|it| is_row(it) || it.words[0].parse::<f64>().is_ok())
        else {
            return Err(origin
                .source
                .refuse(first, format!("this says {count} {what}, but only {found} follow")));
        };
        take(&line.words).map_err(|reason| origin.source.refuse(line.number, reason))?;
        origin.add(line.number, count, what)?;
    }
    if let Some(spare) = lines.next().filter(is_row) {
        origin.source.warn(
            spare.number,
            format!("ignoring the rows from here on, as line {first} says {count} {what}"),
        );
    }
    Ok(())
}

pub fn topology(file: &TextFile, origin: &mut Origin) -> Result<Topology> {
    let mut lines = words::lines(&file.text);
    let first = lines.next().expect("its format was told by this line");
    let count = |index: usize, name, most: usize| {
        let count = words::count(name, first.words[index], 0, most as u64);
        count.map(|it| it as usize).map_err(|reason| file.source.refuse(first.number, reason))
    };
    let nodes = count(0, "nodes", Topology::MAX_NODES)?;
    let (mut switches, links) =
        (count(1, "switches", nodes)?, count(2, "links", Topology::MAX_LINKS)?);
    let node = |text: &str| {
        words::count("node", text, 0, nodes.saturating_sub(1) as u64).map(|it| it as usize)
    };

    let mut is_switch = vec![false; nodes];
    while switches > 0 {
        let miscounted = || {
            file.source
                .refuse(first.number, "the switches that follow are not as many as this says")
        };
        let line = lines.next().filter(|it| it.words.len() <= switches).ok_or_else(miscounted)?;
        for word in &line.words {
            let refuse = |reason| file.source.refuse(line.number, reason);
            if std::mem::replace(&mut is_switch[node(word).map_err(refuse)?], true) {
                return Err(refuse(format!("switch {word} is listed twice")));
            }
        }
        switches -= line.words.len();
    }
    let mut topology = Topology::new();
    for (node, is_switch) in is_switch.into_iter().enumerate() {
        _ = if is_switch {
            topology.add_switch(node.to_string(), 0.0)
        } else {
            topology.add_host(node.to_string())
        };
    }
    read_rows(lines, (first.number, links, "links"), origin, |row| {
        let (&[a, b, rate, delay] | &[a, b, rate, delay, _]) = row else {
            return Err(
                "a link is two nodes, a rate, a delay and an error rate, as in 0 1 100Gbps 1us 0"
                    .into(),
            );
        };
        let (rate, delay) = (
            words::quantity(Kind::Rate, "rate", rate)?,
            words::quantity(Kind::Time, "delay", delay)?,
        );
        let loss = words::quantity(Kind::Share, "error rate", row.get(4).unwrap_or(&"0"))?;
        topology.connect(node(a)?, node(b)?, rate, delay).loss = loss;
        Ok(())
    })?;
    Ok(topology)
}

pub fn flows(file: &TextFile, hosts: &Hosts, origin: &mut Origin) -> Result<Traffic> {
    let mut lines = words::lines(&file.text);
    let first = lines.next().expect("its format was told by this line");
    let count = words::count("flows", first.words[0], 0, Traffic::MAX_FLOWS as u64);
    let count = count.map_err(|reason| file.source.refuse(first.number, reason))? as usize;
    let (mut traffic, mut like, mut has_classes) = (Traffic::new(), None, false);
    read_rows(lines, (first.number, count, "flows"), origin, |row| {
        let (from, to, class, size, start) = match *row {
            [from, to, class, size, start] => (from, to, class, size, start),
            [from, to, class, port, size, start] if port.parse::<u16>().is_ok() && size.parse::<u64>().is_ok() => {
                (from, to, class, size, start)
            }
            [_, _, _, _, _, _] => {
                return Err("this has no port and size in bytes; a count of packets with a start and an end time, \
                            as the first RDMA simulator has, is not read"
                    .into());
            }
            _ => return Err("a flow is a source, a destination, a priority, perhaps a port, bytes, and a start in seconds".into()),
        };
        let class = words::count("priority", class, 0, 7)?;
        let (width, first_class) = *like.get_or_insert((row.len(), class));
        if width != row.len() {
            return Err(format!("this has {} columns, and the first flow {width}", row.len()));
        }
        has_classes |= class != first_class;
        let flow = Flow::new(hosts.find(from)?, hosts.find(to)?, words::bytes(size)?);
        traffic.add(flow.at(words::quantity(Kind::Time, "start", start)?));
        Ok(())
    })?;
    if has_classes {
        origin
            .source
            .warn(first.number, "ignoring the flows' priorities, as all data is in one class");
    }
    Ok(traffic)
}
