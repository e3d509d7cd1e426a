//! Which of a fabric's flags go together.

use crate::failure::Result;
use crate::parameters::choices::{OneOf, StartUnit, TrafficPattern, Transport};
use crate::parameters::{Parameters, key};

/// How long a run is by default, if flows arrive for ever.
const SECONDS: f64 = 0.01;
/// Two ways to say one thing. The first flag of either, on the command line, overrides a scenario's other way.
const RIVALS: [(&[&str], &[&str]); 2] = [
    (&[key::TOPOLOGY_FILE.name], &[key::FAT_TREE.name, key::RATE.name, key::LATENCY.name]),
    (&[key::FLOWS.name], &[TrafficPattern::KEY.name, key::BYTES.name]),
];

/// Refuses a flag that would have no effect, and leaves those that were not given without a value.
pub fn prepare(mut parameters: Parameters) -> Result<Parameters> {
    for (one, other) in RIVALS.into_iter().flat_map(|(file, flags)| [(file, flags), (flags, file)])
    {
        let is_typed =
            |names: &[&str]| names.iter().any(|name| parameters.is_on_command_line(name));
        if is_typed(&one[..1]) && !is_typed(other) {
            let given = Vec::from_iter(other.iter().filter(|name| parameters.is_given(name)));
            given.into_iter().for_each(|name| parameters.unset(name));
        }
    }
    let [has_topology, has_flows, has_sizes] =
        [key::TOPOLOGY_FILE, key::FLOWS, key::SIZES].map(|it| parameters.is_on(it));
    if !(has_flows || has_sizes || parameters.is_on(TrafficPattern::KEY)) {
        parameters = parameters.with(TrafficPattern::KEY, TrafficPattern::Permutation.word())?;
    }
    let unused: [(&[&str], bool, &str); 6] = [
        (RIVALS[0].1, has_topology, "cannot go with --topology, whose file says that"),
        (&[TrafficPattern::KEY.name], has_flows, "cannot go with --flows"),
        (&[StartUnit::KEY.name], !has_flows, "goes with --flows"),
        (&[key::LOAD.name, key::ARRIVALS_UNTIL.name], !has_sizes, "goes with --sizes"),
        (&[key::BYTES.name], !parameters.is_on(TrafficPattern::KEY), "goes with --pattern"),
        (
            &[key::QUEUES.name],
            parameters.texts(key::WATCH).is_empty(),
            "say which queues with --watch SWITCH:NODE",
        ),
    ];
    for (names, _, reason) in unused.into_iter().filter(|it| it.1) {
        if let Some(name) = names.iter().find(|name| parameters.is_given(name)) {
            return Err(parameters.refuse(name, reason));
        }
        names.iter().for_each(|name| parameters.unset(name));
    }
    // These are only dropped, so that one sweep can compare transports.
    let transport = parameters.choice::<Transport>();
    let unused = [
        (key::INITIAL_WINDOW, transport != Transport::Dctcp),
        (key::MARK_ALL_AT, transport != Transport::Dcqcn),
        (key::MARK_AT, transport == Transport::LineRate),
    ];
    for (key, _) in unused.into_iter().filter(|it| it.1) {
        let warning = format!("--{} has no effect with --transport {}", key.name, transport.word());
        parameters.warnings.extend(parameters.is_on(key).then_some(warning));
        parameters.unset(key);
    }

    if let Some(bytes) =
        parameters.optional_count(key::MARK_AT).filter(|&it| it < parameters.count(key::PAYLOAD))
    {
        parameters
            .warnings
            .push(format!("--mark-at is in bytes, and {bytes} is less than one packet"));
    }

    let is_endless = parameters.optional_number(key::ARRIVALS_UNTIL) == Some(f64::INFINITY);
    match parameters.number(key::END) {
        end if end.is_finite() || !is_endless => Ok(parameters),
        _ if parameters.is_given(key::END) => Err(parameters
            .refuse(key::END, "must be finite, unless flows stop arriving (see --arrivals-until)")),
        _ => parameters.with(key::END, parameters.number(key::WARMUP) + SECONDS),
    }
}
