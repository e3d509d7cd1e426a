//! Builds a fabric from its flags and files, and blames the right one for a refusal.

use straggler_models::fabric::{
    CongestionControl, Fabric, Network, Pattern, Refusal, Routing, Subject, Topology, Traffic,
};

use super::control::AnyControl;
use crate::failure::{Failure, Result};
use crate::input::fabric::{self as input, Files, Origin};
use crate::parameters::choices::{OneOf, PathChoice, TrafficPattern};
use crate::parameters::key::{self, Key};
use crate::parameters::{Kind, Parameters, Value, normalize};

/// Where the links, the flows and the sizes came from.
struct Blame<'a> {
    parameters: &'a Parameters,
    origins: [Origin; 3],
}

impl Blame<'_> {
    fn failure(&self, Refusal { subject, reason, .. }: Refusal) -> Failure {
        let ([links, flows, _], flag) =
            (&self.origins, |name: &str| self.parameters.refuse(name, &reason));
        match subject {
            Subject::Link(index) => links.refuse(Some(index), &reason).unwrap_or_else(|| {
                flag(if reason.starts_with("a rate") { key::RATE.name } else { key::LATENCY.name })
            }),
            Subject::Flow(index) => flows.refuse(Some(index), &reason).unwrap_or_else(|| {
                flag(if reason.starts_with("no path") {
                    TrafficPattern::KEY.name
                } else {
                    key::BYTES.name
                })
            }),
            Subject::Setting("topology") => {
                links.refuse(None, &reason).unwrap_or_else(|| flag(key::FAT_TREE.name))
            }
            _ => flag(&normalize(&subject.to_string())),
        }
    }
}

/// The two nodes of `A:B`. A name may have colons of its own.
fn pair(text: &str, topology: &Topology) -> Result<(usize, usize), String> {
    let splits =
        || text.match_indices(':').map(|(at, _)| [text[..at].trim(), text[at + 1..].trim()]);
    let found = splits().find_map(|[a, b]| topology.find(a).zip(topology.find(b)));
    found.ok_or_else(|| match splits().flatten().find(|name| topology.find(name).is_none()) {
        Some(name) => {
            let link = topology.links()[0].ends.map(|node| topology.name(node));
            format!("unknown node {name:?}; one link is {}:{}", link[1], link[0])
        }
        None => format!("{text:?} is not two nodes with a colon between them"),
    })
}

fn fail(text: &str, topology: &mut Topology) -> Result<(), String> {
    let (ends, time) =
        text.rsplit_once('@').ok_or_else(|| format!("{text:?} is not of the form A:B@TIME"))?;
    let ((a, b), mut has_link) = (pair(ends, topology)?, false);
    let Value::Number(time) = Kind::Time.parse(time)? else { unreachable!("a time is a number") };
    for link in topology.links_mut().iter_mut().filter(|it| [[a, b], [b, a]].contains(&it.ends)) {
        (link.fails_at, has_link) = (time, true);
    }
    if has_link { Ok(()) } else { Err(format!("no link joins {ends}")) }
}

fn pattern(parameters: &Parameters) -> Pattern {
    match parameters.choice() {
        TrafficPattern::Permutation => Pattern::Permutation(parameters.count(key::SEED)),
        TrafficPattern::Incast => Pattern::Incast,
        TrafficPattern::AllToAll => Pattern::AllToAll,
        TrafficPattern::RingAllreduce => Pattern::RingAllreduce,
    }
}

/// The network, and what was doubtful in its files.
pub fn build(parameters: &Parameters, files: &Files) -> Result<(Network<AnyControl>, Vec<String>)> {
    let (mut blame, mut topology, mut traffic) =
        (Blame { parameters, origins: Default::default() }, Topology::new(), Traffic::new());
    if let Some(file) = &files.topology {
        (topology, blame.origins[0]) = input::topology(file)?;
    } else if let Some(ports) = parameters.optional_count(key::FAT_TREE) {
        let tree = Topology::fat_tree(
            ports as usize,
            parameters.number(key::RATE),
            parameters.number(key::LATENCY),
        );
        topology = tree.map_err(|it| blame.failure(it))?;
    }
    if let Some(file) = &files.flows {
        (traffic, blame.origins[1]) = input::flows(file, &mut topology, parameters.choice())?;
    } else if let Some(bytes) = parameters.optional_count(key::BYTES) {
        traffic = Traffic::pattern(pattern(parameters), &topology, bytes)
            .map_err(|it| blame.failure(it))?;
    }
    if let Some(file) = &files.sizes {
        let sizes;
        (sizes, blame.origins[2]) = input::sizes(file)?;
        traffic = traffic.with_poisson(
            sizes,
            parameters.number(key::LOAD),
            parameters.number(key::ARRIVALS_UNTIL),
        );
    }

    let refuse = |key: Key<key::Texts>| move |reason| parameters.refuse(key, reason);
    parameters
        .texts(key::FAIL)
        .iter()
        .try_for_each(|it| fail(it, &mut topology))
        .map_err(refuse(key::FAIL))?;
    if let Some(loss) = parameters.optional_number(key::LOSS) {
        topology.links_mut().iter_mut().for_each(|link| link.loss = loss);
    }
    let watch = parameters.texts(key::WATCH).iter().map(|it| pair(it, &topology));
    let watch = watch.collect::<Result<_, _>>().map_err(refuse(key::WATCH))?;

    let control = AnyControl::new(parameters);
    control.validate().map_err(|error| parameters.blame(error))?;
    let mut fabric = Fabric::new(topology, traffic, control);
    fabric.routing = if parameters.is(PathChoice::Spray) { Routing::Spray } else { Routing::Ecmp };
    fabric.pfc = parameters.is_on(key::PFC);
    fabric.buffer = parameters.optional_count(key::BUFFER);
    fabric.payload = parameters.count::<u64>(key::PAYLOAD).try_into().unwrap_or(u32::MAX);
    fabric.header = parameters.count(key::HEADER);
    fabric.timeout = parameters.optional_number(key::TIMEOUT);
    fabric.reroute = parameters.number(key::REROUTE);
    (fabric.watch, fabric.sample_every) = (watch, parameters.number(key::SAMPLE_EVERY));
    let network = fabric.build().map_err(|it| blame.failure(it))?;
    Ok((network, blame.origins.into_iter().flat_map(|it| it.source.warnings).collect()))
}
