//! The typed names by which the code reads flags. A misspelt name, or a read of the wrong kind, does not compile.

use std::marker::PhantomData;

/// A flag whose value is a `T`.
pub struct Key<T> {
    pub name: &'static str,
    holds: PhantomData<T>,
}

impl<T> Key<T> {
    pub const fn new(name: &'static str) -> Self {
        Self { name, holds: PhantomData }
    }
}

impl<T> Copy for Key<T> {}

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

/// What concerns any flag takes a key, or a name that the user or the library gave.
impl<T> AsRef<str> for Key<T> {
    fn as_ref(&self) -> &str {
        self.name
    }
}

/// Lets the catalog check, as it is compiled, that each flag's text is read as its key says.
pub trait Holds {
    const VALUES: Values;
}

macro_rules! keys {
    ($($kind:ident: $($key:ident = $name:literal),+;)+) => {
        pub enum Values {
            $($kind,)+
            Word,
        }
        $(
            pub enum $kind {}
            impl Holds for $kind {
                const VALUES: Values = Values::$kind;
            }
            $(pub const $key: Key<$kind> = Key::new($name);)+
        )+
    };
}

keys! {
    Number:
        CHECKPOINT_EVERY = "checkpoint-every", END = "end", ERLANGS = "erlangs", FLIGHT = "flight",
        GATE = "gate", HOLDING = "holding", INTERARRIVAL = "interarrival", LANDING = "landing",
        LOOKAHEAD = "lookahead", MEAN = "mean", MIN_CROSSING = "min-crossing",
        MIN_FLIGHT = "min-flight", MIN_RESIDENCE = "min-residence", REMOTE = "remote",
        RESIDENCE = "residence", SERVICE_A = "service-a", SERVICE_B = "service-b",
        SERVICE_C = "service-c", TARGET_BLOCKING = "target-blocking",
        TARGET_DROPPED = "target-dropped", TRANSIT = "transit", WARMUP = "warmup",
        ARRIVALS_UNTIL = "arrivals-until", LATENCY = "latency", LOAD = "load", LOSS = "loss",
        RATE = "rate", REROUTE = "reroute", SAMPLE_EVERY = "sample-every", TIMEOUT = "timeout";
    Grid:
        GRID = "grid";
    Count:
        AIRCRAFT = "aircraft", AIRPORTS = "airports", CHANNELS = "channels",
        GUARD_CHANNELS = "guard-channels", JOBS = "jobs", LENGTH = "length", LPS = "lps",
        MEMORY_LIMIT = "memory-limit", PORTABLES = "portables", REPEATS = "repeats",
        REPLICATIONS = "replications", REUSE = "reuse", RUNS = "runs", SEED = "seed",
        SERVERS = "servers", START_EVENTS = "start-events", STEPS = "steps", STRIPES = "stripes",
        WORKERS = "workers",
        BUFFER = "buffer", BYTES = "bytes", FAT_TREE = "fat-tree", HEADER = "header",
        INITIAL_WINDOW = "initial-window", MARK_ALL_AT = "mark-all-at", MARK_AT = "mark-at",
        PAYLOAD = "payload";
    Law:
        HOLDING_DISTRIBUTION = "holding-distribution",
        RESIDENCE_DISTRIBUTION = "residence-distribution";
    Numbers:
        LOAD_PROFILE = "load-profile", P = "p", Q = "q", ROUTING = "routing",
        TRX_CHANNELS = "trx-channels";
    File:
        CELLS = "cells", CHECKPOINT = "checkpoint", CSV = "csv", NEIGHBOURS = "neighbours",
        PROFILE = "profile", REPORT = "report", SCENARIO = "scenario",
        FLOWS = "flows", LINKS = "links", QUEUES = "queues", RECORDS = "records", SIZES = "sizes",
        TOPOLOGY_FILE = "topology";
    Switch:
        EACH_CELL = "each-cell", JSON = "json", STATE_DIGEST = "state-digest", STREAMS = "streams",
        TWO_WAY = "two-way", PFC = "pfc", TRANSCEIVERS = "transceivers";
    Text:
        SHEET = "sheet", TITLE = "title";
    Texts:
        COLUMN = "column", FAIL = "fail", VARY = "vary", WATCH = "watch";
}
