//! Every flag. These tables drive the command line, scenario files, `--help` and the JSON.

mod fabric;

pub use fabric::{FABRIC, FABRIC_OUTPUT};

use super::Kind::{
    self, Bytes, Choice, Count, Grid, Law, Load, Numbers, OptionalPath, Path, Repeated, Share,
    Switch, Text, Time,
};
use super::choices::{
    Assignment, BusyHour, CancellationRule, Edges, Knob, OneOf, Protocol, RoadRule, RollbackLaw,
    Topology, Traffic,
};
use super::key::{self, Holds, Key};

#[derive(Debug)]
pub struct Flag {
    pub name: &'static str,
    pub kind: Kind,
    /// Empty if there is none.
    pub default: &'static str,
    pub help: &'static str,
}

const fn flag<T: Holds>(
    key: Key<T>,
    kind: Kind,
    default: &'static str,
    help: &'static str,
) -> Flag {
    assert!(kind.holds() as u8 == T::VALUES as u8, "a flag's key is for another kind of value");
    Flag { name: key.name, kind, default, help }
}

const fn end(default: &'static str) -> Flag {
    flag(key::END, Time, default, "Run the events before this simulated time")
}

const WARMUP: Flag =
    flag(key::WARMUP, Time, "0", "Leave this much time at the start out of the results");

pub const POPULATION: Kind = Count(0, u32::MAX as u64);
const SOME: Kind = Count(1, u32::MAX as u64);

/// A set of flags under one heading in `--help`.
#[derive(Clone, Copy, Debug)]
pub struct Group {
    pub heading: &'static str,
    pub flags: &'static [Flag],
}

#[derive(Debug)]
pub struct ModelFlags {
    pub name: &'static str,
    pub about: &'static str,
    pub example: &'static str,
    /// The flags that determine the results, along with the seed.
    pub groups: &'static [Group],
}

const NETWORK: Group = Group {
    heading: "Network",
    flags: &[
        flag(key::GRID, Grid, "32x32", "Cells across and down"),
        flag(key::PORTABLES, POPULATION, "50", "Portables in each cell at the start"),
        flag(
            key::CHANNELS,
            POPULATION,
            "20",
            "Radio channels in each cell, or in the whole pool under dynamic assignment",
        ),
        flag(
            key::GUARD_CHANNELS,
            POPULATION,
            "0",
            "How many of the channels only a handoff may take",
        ),
        flag(key::INTERARRIVAL, Time, "600", "Mean time between calls to one portable"),
        flag(key::HOLDING, Time, "180", "Mean length of a call"),
        flag(
            key::HOLDING_DISTRIBUTION,
            Law,
            "exponential",
            "exponential, gamma:SHAPE, lognormal:VARIATION (deviation over mean) or constant",
        ),
        flag(
            key::RESIDENCE,
            Time,
            "2700",
            "Mean time that a portable stays in a cell; inf if nobody moves",
        ),
        flag(
            key::RESIDENCE_DISTRIBUTION,
            Law,
            "exponential",
            "As --holding-distribution, for the part of a stay beyond the least",
        ),
        flag(
            key::MIN_RESIDENCE,
            Time,
            "0",
            "Least time that a portable stays, counted towards the mean",
        ),
        WARMUP,
        end("250000"),
    ],
};

pub const TARGETS: Group = Group {
    heading: "Targets (they change verdicts and the map, not the results)",
    flags: &[
        flag(key::TARGET_BLOCKING, Share, "1%", "Blocking probability to stay under"),
        flag(key::TARGET_DROPPED, Share, "", "Dropped-call probability to stay under as well"),
    ],
};

pub const PCS: ModelFlags = ModelFlags {
    name: "pcs",
    about: "A cellular network: call blocking and handoff failure",
    example: "--grid 64x64 --channels 18 --holding 3min --warmup 2h --end 70h",
    groups: &[
        NETWORK,
        Group {
            heading: "Traffic",
            flags: &[
                flag(
                    key::ERLANGS,
                    Load,
                    "",
                    "Erlangs offered to each cell as a Poisson stream, in place of --portables and --interarrival",
                ),
                flag(
                    Traffic::KEY,
                    Choice(Traffic::WORDS),
                    "offered",
                    "What the cell table's Erlangs are: new calls, or what counters measure on the table's channels, handovers included",
                ),
                flag(
                    BusyHour::KEY,
                    Choice(BusyHour::WORDS),
                    "highest",
                    "Of hourly counters, take each cell's one busiest hour, or the busiest of its average day",
                ),
                flag(
                    key::LOAD_PROFILE,
                    Numbers,
                    "",
                    "Relative traffic in each hour from midnight: 24 numbers, or 12, 8, 6, 4, 3 or 2 for longer spans. The other flags then give the busy hour's traffic, and --end defaults to 16 days after the warm-up",
                ),
            ],
        },
        Group {
            heading: "Layout",
            flags: &[
                flag(
                    Topology::KEY,
                    Choice(Topology::WORDS),
                    "hex",
                    "The shape of a cell on the grid. With none or nearest the cell table is the whole network: nobody moves, or neighbours come from its coordinates",
                ),
                flag(
                    Edges::KEY,
                    Choice(Edges::WORDS),
                    "wrap",
                    "Whether the edges wrap around, or are sources and sinks of portables",
                ),
                flag(
                    key::ROUTING,
                    Numbers,
                    "",
                    "Relative chance of leaving by each side, clockwise from east [default: equal]",
                ),
                flag(
                    key::CELLS,
                    Path,
                    "",
                    "CSV or .xlsx of cells with their own names, channels or traffic, or of their hourly counters",
                ),
                flag(
                    key::COLUMN,
                    Repeated("NAME=HEADING"),
                    "",
                    "Read a column of --cells or --neighbours from this heading, as in erlangs=\"TCH load\"; ignore=HEADING leaves one out",
                ),
                flag(
                    key::SHEET,
                    Text,
                    "",
                    "The workbook's sheet that has the cells [default: the one with most known columns]",
                ),
                flag(
                    key::TRX_CHANNELS,
                    Numbers,
                    "",
                    "Traffic channels of 1, 2, 3 and more transceivers, or of each [default: 7,14,22,29,37 and so on]",
                ),
                flag(
                    key::NEIGHBOURS,
                    Path,
                    "",
                    "CSV or .xlsx of from,to[,weight] by cell name, in place of a grid; each row leads one way",
                ),
                flag(
                    key::TWO_WAY,
                    Switch,
                    "",
                    "Add the way back for each row of --neighbours that has none",
                ),
            ],
        },
        Group {
            heading: "Channel assignment",
            flags: &[
                flag(
                    Assignment::KEY,
                    Choice(Assignment::WORDS),
                    "fixed",
                    "Whether each cell has its own channels, or a call takes the lowest free one of a pool",
                ),
                flag(
                    key::REUSE,
                    POPULATION,
                    "2",
                    "Under dynamic assignment, cells within this many moves never use the same channel",
                ),
            ],
        },
        TARGETS,
    ],
};

pub const STRIPES: ModelFlags = ModelFlags {
    name: "pcs-stripes",
    about: "The cellular network in one-second ticks, under the Keeping Secrets protocol",
    example: "--stripes 8 --portables 25 --channels 10",
    groups: &[
        NETWORK,
        Group {
            heading: "Layout",
            flags: &[
                flag(Topology::KEY, Choice(&["square"]), "square", "The shape of a cell"),
                flag(
                    key::STRIPES,
                    Count(1, 1024),
                    "",
                    "Stripes of columns, with a thread each [default: as --workers]",
                ),
            ],
        },
    ],
};

const fn model_group(flags: &'static [Flag]) -> Group {
    Group { heading: "Model", flags }
}

pub const QUEUEING: ModelFlags = ModelFlags {
    name: "queueing",
    about: "Your own queueing network, from a scenario's [[node]] tables; or the central-server network, where jobs go from queue A to B (70%) or C, and back",
    example: "--scenario examples/scenarios/clinic.toml --report clinic.html",
    groups: &[model_group(&[
        flag(key::JOBS, POPULATION, "10", "Jobs in the network"),
        flag(key::SERVICE_A, Time, "1", "Mean service time at A"),
        flag(key::SERVICE_B, Time, "1.25", "Mean service time at B"),
        flag(key::SERVICE_C, Time, "2.5", "Mean service time at C"),
        flag(key::SERVERS, SOME, "1", "Servers at each queue"),
        flag(key::TRANSIT, Time, "0", "Time from one queue to the next, which is the lookahead"),
        flag(
            key::STREAMS,
            Switch,
            "",
            "Give each queue random numbers of its own, so that runs with one seed are paired job by job",
        ),
        WARMUP,
        flag(
            key::END,
            Time,
            "1e6",
            "Run the events before this simulated time. With [[node]] tables the default is about four million visits",
        ),
    ])],
};

pub const QUEUEING_OUTPUT: Group = Group {
    heading: "Output",
    flags: &[flag(
        key::RECORDS,
        Path,
        "",
        "With [[node]] tables: write a CSV row for each visit of each job",
    )],
};

/// The files that only one model writes.
pub const OWN_OUTPUTS: [(&ModelFlags, Group); 2] =
    [(&FABRIC, FABRIC_OUTPUT), (&QUEUEING, QUEUEING_OUTPUT)];

pub const MODELS: &[&ModelFlags] = &[
    &PCS,
    &STRIPES,
    &FABRIC,
    &ModelFlags {
        name: "phold",
        about: "The synthetic benchmark: events hop among LPs",
        example: "--start-events 1 --remote 1 --lookahead 0 --end 20000",
        groups: &[model_group(&[
            flag(key::LPS, Count(0, 1 << 31), "1024", "Logical processes"),
            flag(key::START_EVENTS, POPULATION, "16", "Events that each LP starts with"),
            flag(key::REMOTE, Share, "0.25", "Chance that an event goes to a random LP"),
            flag(key::LOOKAHEAD, Time, "0.1", "Least delay"),
            flag(key::MEAN, Time, "1", "Mean delay: the lookahead plus an exponential"),
            WARMUP,
            end("2000"),
        ])],
    },
    &ModelFlags {
        name: "airport",
        about: "Aircraft queue to land at airports with one runway each",
        example: "--airports 1000 --landing 2min --end 30d",
        groups: &[model_group(&[
            flag(key::AIRPORTS, Count(2, 1 << 31), "256", "Airports"),
            flag(key::AIRCRAFT, POPULATION, "40", "Aircraft at each airport at the start"),
            flag(key::LANDING, Time, "3min", "Time that a landing holds the runway"),
            flag(key::GATE, Time, "45min", "Mean time at a gate"),
            flag(key::MIN_FLIGHT, Time, "30min", "Shortest flight"),
            flag(key::FLIGHT, Time, "2h", "Mean flight"),
            WARMUP,
            end("30d"),
        ])],
    },
    &QUEUEING,
    &ModelFlags {
        name: "highway",
        about: "A ring road of cells, with lookahead from presampled residence times",
        example: "--presampling min-crossing --protocol null-message",
        groups: &[model_group(&[
            flag(key::LENGTH, Count(1, 1 << 31), "256", "Cells in the ring"),
            flag(key::PORTABLES, Count(0, 10_000), "4", "Portables in each cell at the start"),
            flag(key::RESIDENCE, Time, "60", "Mean time to drive through a cell"),
            flag(
                RoadRule::KEY,
                Choice(RoadRule::WORDS),
                "fifo",
                "The rule of the road, which gives the lookahead",
            ),
            flag(
                key::MIN_CROSSING,
                Time,
                "5",
                "With min-crossing: least time between two portables entering a cell",
            ),
            WARMUP,
            end("1e5"),
        ])],
    },
];

const SEED: Flag = flag(key::SEED, Count(0, u64::MAX), "1", "Seed of every random draw");
const JSON: Flag = flag(key::JSON, Switch, "", "Print one JSON object instead of the summary");
const REPORT: Flag = flag(key::REPORT, Path, "", "Write a self-contained HTML report");

/// What every command that builds a model from flags takes.
pub const SETUP: Group = Group {
    heading: "Setup",
    flags: &[
        flag(key::SCENARIO, Path, "", "TOML file of values for these flags; a flag overrides it"),
        flag(
            key::TITLE,
            Text,
            "",
            "What to call this in the report [default: the scenario file's name]",
        ),
        SEED,
    ],
};

pub const REPLICATION: Group = Group {
    heading: "Setup",
    flags: &[flag(
        key::REPLICATIONS,
        Count(1, 10_000),
        "1",
        "Independent runs to pool, with intervals from how they differ",
    )],
};

pub const ENGINE: Group = Group {
    heading: "Engine (none of these changes the results)",
    flags: &[
        flag(
            key::WORKERS,
            Count(1, 1024),
            "",
            "Workers [default: the CPUs allowed, or fewer where more don't pay]",
        ),
        flag(
            Protocol::KEY,
            Choice(Protocol::WORDS),
            "time-warp",
            "How workers keep events in order",
        ),
        flag(
            CancellationRule::KEY,
            Choice(CancellationRule::WORDS),
            "aggressive",
            "When a rollback cancels messages",
        ),
        flag(
            key::MEMORY_LIMIT,
            Bytes,
            "",
            "Most memory for states, events and history, such as 512MiB [default: what is available]",
        ),
    ],
};

pub const OUTPUT: Group = Group { heading: "Output", flags: &[JSON, REPORT] };

pub const RUN_OUTPUT: Group = Group {
    heading: "Output",
    flags: &[
        flag(
            key::CSV,
            Path,
            "",
            "Write the results as CSV: a row for each cell of a cellular network, each flow of a fabric, or each node and class of a queueing network. - is standard output",
        ),
        flag(
            key::PROFILE,
            OptionalPath,
            "",
            "Profile the engine and say what slows it; with a file, save the samples: as CSV if it ends in .csv, or else as JSON",
        ),
        flag(
            key::STATE_DIGEST,
            Switch,
            "",
            "Also give a fingerprint of the final states, to compare runs by",
        ),
        flag(
            key::CHECKPOINT,
            Path,
            "",
            "Save the run here now and then, at the end, and on Ctrl-C",
        ),
        flag(
            key::CHECKPOINT_EVERY,
            Time,
            "10",
            "Real time between saves; longer if they would take over a tenth of the run",
        ),
    ],
};

pub const RESUME: Group = Group {
    heading: "Setup",
    flags: &[flag(
        key::END,
        Time,
        "",
        "Run the events before this simulated time [default: the saved run's]",
    )],
};

pub const CALIBRATE: Group = Group {
    heading: "Calibration",
    flags: &[
        flag(
            Knob::KEY,
            Choice(Knob::WORDS),
            "channels",
            "Find the fewest channels, most portables or heaviest traffic",
        ),
        flag(
            key::EACH_CELL,
            Switch,
            "",
            "Give each cell the channels that it needs to meet the targets itself",
        ),
        flag(
            key::TRANSCEIVERS,
            Switch,
            "",
            "As --each-cell, in whole transceivers (see --trx-channels)",
        ),
        flag(
            key::CSV,
            Path,
            "",
            "Write the chosen setting's results as CSV, a row for each cell, which --cells reads back",
        ),
    ],
};

pub const SWEEP: Group = Group {
    heading: "Sweep",
    flags: &[
        flag(
            key::VARY,
            Repeated("NAME=V1,V2,..."),
            "",
            "A flag and its values, as in channels=16,18,20, channels=16..24 or holding=1min..5min:30s; or flags that change together, as in assignment+channels=fixed+20,dynamic+140. Give it again to run every combination. The runs share a seed, which does not pair their random numbers, except in queueing with [[node]] tables or --streams. A value in such a table goes by its path, as in doctor.servers=2..6",
        ),
        flag(key::CSV, Path, "", "Write the table as CSV"),
    ],
};

pub const SCALE: Group = Group {
    heading: "Scaling",
    flags: &[
        flag(key::WORKERS, Count(1, 1024), "", "The most workers [default: the CPUs allowed]"),
        flag(key::REPEATS, Count(1, 100), "3", "Runs on each number of workers"),
        flag(key::CSV, Path, "", "Write the table as CSV"),
    ],
};

pub const OLVT: Group = Group {
    heading: "Model",
    flags: &[
        flag(
            key::P,
            Numbers,
            "",
            "Chance that a chosen LP falls back to a neighbour's time; one value, or one for each q",
        ),
        flag(
            key::Q,
            Numbers,
            "",
            "Forward share: 1 / (1 + mean rollback count). Several values give a sweep and a fit",
        ),
        flag(key::LPS, Count(4, 1 << 24), "256", "LPs, on a square torus"),
        flag(key::STEPS, Count(2, 1 << 32), "3000", "Steps in each run"),
        flag(key::RUNS, Count(1, 1_000_000), "16", "Runs to average"),
        flag(
            RollbackLaw::KEY,
            Choice(RollbackLaw::WORDS),
            "exponential",
            "How the rollback count of a step is drawn",
        ),
        SEED,
        flag(key::WORKERS, Count(1, 1024), "", "Threads [default: the CPUs allowed]"),
    ],
};

pub const KEEPING_SECRETS: Group = Group { heading: "Setup", flags: &[end("250000"), SEED, JSON] };
pub const OLVT_PCS: Group = Group { heading: "Setup", flags: &[end("40000"), SEED, JSON, REPORT] };
