//! htsim's `.topo`: a Clos network of two or three tiers, by the radix of each.

use std::collections::BTreeMap;

use straggler_models::fabric::Topology;

use super::Origin;
use crate::failure::Result;
use crate::input::sheet::{Source, TextFile};
use crate::input::words::{self, Line};
use crate::parameters::{Kind, unknown};

const HEADER: [&str; 3] = ["nodes", "tiers", "podsize"];
const OF_TIER: [&str; 9] = [
    "downlink_speed_gbps",
    "downlink_latency_ns",
    "switch_latency_ns",
    "radix_down",
    "radix_up",
    "bundle",
    "oversubscribed",
    "queue_up",
    "queue_down",
];
const NAMES: [&str; 3] = ["tor", "agg", "core"];

/// The header, or one tier: its first line, and each setting with its line.
struct Section<'a> {
    source: &'a Source,
    line: usize,
    settings: BTreeMap<&'static str, (usize, &'a str)>,
}

impl Section<'_> {
    fn line_of(&self, key: &str) -> usize {
        self.settings.get(key).map_or(self.line, |it| it.0)
    }

    fn get<T>(
        &self,
        key: &str,
        default: Option<T>,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T> {
        let value = match self.settings.get(key) {
            Some((_, text)) => read(text),
            None => default.ok_or_else(|| format!("{key} is missing")),
        };
        value.map_err(|reason| self.source.refuse(self.line_of(key), reason))
    }

    fn count(&self, key: &str, default: Option<usize>) -> Result<usize> {
        self.get(key, default, |it| {
            Ok(words::count(key, it, 1, Topology::MAX_NODES as u64)? as usize)
        })
    }

    /// The key names the unit.
    fn quantity(&self, key: &str, kind: Kind, default: Option<f64>) -> Result<f64> {
        let unit = key.rsplit('_').next().unwrap_or_default();
        self.get(key, default, |text| {
            let read = words::quantity(kind, key, &format!("{text}{unit}"));
            read.map_err(|_| format!("{key}: {text:?} is not a plain number of 0 or more"))
        })
    }

    /// How many times `key`'s count goes into `whole`, which must be exactly.
    fn divide(
        &self,
        (what, whole): (&str, usize),
        key: &str,
        default: Option<usize>,
    ) -> Result<usize> {
        let part = self.count(key, default)?;
        let refuse = || {
            self.source.refuse(
                self.line_of(key),
                format!("{what}, {whole}, is not a multiple of {key}, {part}"),
            )
        };
        whole.is_multiple_of(part).then_some(whole / part).ok_or_else(refuse)
    }
}

fn sections<'a>(
    file: &'a TextFile,
    doubts: &mut Source,
) -> Result<BTreeMap<Option<u64>, Section<'a>>> {
    let section = |line| Section { source: &file.source, line, settings: BTreeMap::new() };
    let (mut sections, mut tier) = (BTreeMap::from([(None, section(1))]), None);
    for line @ Line { number, .. } in words::lines(&file.text) {
        let refuse = |reason: String| file.source.refuse(number, reason);
        let key = HEADER.iter().chain(&OF_TIER).chain(&["tier"]).find(|key| line.is(key));
        let (&key, value) = match (key, &line.words[1..]) {
            (Some(key), &[value]) => (key, value),
            (Some(key), _) => return Err(refuse(format!("{key} takes one number"))),
            (None, _) if tier.is_none() => {
                doubts
                    .warn(number, format!("ignoring an {}", unknown("key", line.words[0], HEADER)));
                continue;
            }
            (None, _) => return Err(refuse(unknown("key", line.words[0], OF_TIER))),
        };
        if key == "tier" {
            tier = Some(words::count(key, value, 0, 2).map_err(refuse)?);
            sections.entry(tier).or_insert_with(|| section(number));
            continue;
        } else if tier.is_none() && !HEADER.contains(&key) {
            return Err(refuse(format!("{key} must follow a Tier line")));
        } else if key.starts_with("queue") {
            doubts.warn(number, format!("ignoring {key}, as a switch's ports share one --buffer"));
        }
        let owner = sections
            .entry(tier.filter(|_| !HEADER.contains(&key)))
            .or_insert_with(|| section(number));
        if let Some((earlier, _)) = owner.settings.insert(key, (number, value)) {
            return Err(refuse(format!("{key} is already set on line {earlier}")));
        }
    }
    Ok(sections)
}

/// A tier's switches, and its links to the one below.
struct Tier {
    switches: usize,
    /// How many of them one node below is linked to, and by how many links each.
    uplinks: usize,
    bundle: usize,
}

pub fn read(file: &TextFile, origin: &mut Origin) -> Result<Topology> {
    let sections = sections(file, &mut origin.source)?;
    let header = &sections[&None];
    let depth = header.get("tiers", None, |text| words::count("tiers", text, 2, 3))?;
    let section = |tier: u64| {
        let missing =
            || file.source.refuse(header.line_of("tiers"), format!("Tier {tier} is not described"));
        sections.get(&Some(tier)).ok_or_else(missing)
    };
    let sections: Vec<&Section> = (0..depth).map(section).collect::<Result<_>>()?;

    let hosts = header.count("nodes", None)?;
    let pods = header.divide(("nodes", hosts), "podsize", None)?;
    let racks = sections[0].divide(("podsize", hosts / pods), "radix_down", None)?;
    let mut tiers = vec![Tier { switches: pods * racks, uplinks: 1, bundle: 1 }];
    for (index, pair) in sections.windows(2).enumerate() {
        let (radix_up, bundle) =
            (pair[0].count("radix_up", None)?, pair[1].count("bundle", Some(1))?);
        let uplinks = pair[1].divide(("radix_up below", radix_up), "bundle", Some(1))?;
        let (switches, below) = match index {
            0 if depth == 2 => (uplinks, pods * racks),
            0 => (pods * uplinks, racks),
            _ => (tiers[1].uplinks * uplinks, pods),
        };
        if pair[1].count("radix_down", None)? != below * bundle {
            let reason = format!(
                "radix_down must be {}, for {below} switches below in bundles of {bundle}",
                below * bundle
            );
            return Err(file.source.refuse(pair[1].line_of("radix_down"), reason));
        }
        let [down, up] = [0, 1].map(|it| pair[it].quantity(OF_TIER[0], Kind::Rate, None));
        let ratio = down? * pair[0].count("radix_down", None)? as f64 / (up? * radix_up as f64);
        if pair[0].count("oversubscribed", Some(0)).is_ok_and(|it| it > 0 && it as f64 != ratio) {
            let doubt = format!(
                "the radixes and speeds make this tier's oversubscription {ratio}, and they are used"
            );
            origin.source.warn(pair[0].line_of("oversubscribed"), doubt);
        }
        tiers.push(Tier { switches, uplinks, bundle });
    }
    if hosts + tiers.iter().map(|tier| tier.switches).sum::<usize>() > Topology::MAX_NODES {
        return Err(file.source.refuse(
            header.line_of("nodes"),
            "a topology may have 200,000 hosts and switches at most",
        ));
    }

    let mut topology = Topology::new();
    let mut below = Vec::from_iter((0..hosts).map(|host| topology.add_host(host.to_string())));
    for (index, (tier, section)) in tiers.iter().zip(sections).enumerate() {
        let rate = section.quantity(OF_TIER[0], Kind::Rate, None)?;
        let latency = section.quantity(OF_TIER[1], Kind::Time, None)?;
        let delay = section.quantity(OF_TIER[2], Kind::Time, Some(0.0))?;
        let own = Vec::from_iter(
            (0..tier.switches)
                .map(|it| topology.add_switch(format!("{}{it}", NAMES[index]), delay)),
        );
        for (place, &node) in below.iter().enumerate() {
            for uplink in (0..tier.uplinks * tier.bundle).map(|link| link / tier.bundle) {
                let upper = match index {
                    0 => place / (hosts / tier.switches),
                    1 if depth == 2 => uplink,
                    1 => place / racks * tier.uplinks + uplink,
                    _ => place % tiers[1].uplinks + uplink * tiers[1].uplinks,
                };
                origin.add(section.line, Topology::MAX_LINKS, "links")?;
                topology.connect(node, own[upper], rate, latency);
            }
        }
        below = own;
    }
    Ok(topology)
}
