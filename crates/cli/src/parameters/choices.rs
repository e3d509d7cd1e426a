//! The flags whose value is one of a few words.

use super::key::{Holds, Key, Values};

pub trait OneOf: Copy + PartialEq + 'static {
    const KEY: Key<Self>;
    /// In the same order. The first stands where a command lacks the flag.
    const ALL: &[Self];
    const WORDS: &[&str];

    fn word(self) -> &'static str {
        Self::WORDS[Self::ALL.iter().position(|it| *it == self).expect("all are listed")]
    }
}

impl<T: OneOf> Holds for T {
    const VALUES: Values = Values::Word;
}

macro_rules! choices {
    ($($choice:ident = $name:literal { $($variant:ident = $word:literal),+ })+) => {$(
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum $choice {
            $($variant),+
        }

        impl OneOf for $choice {
            const KEY: Key<Self> = Key::new($name);
            const ALL: &[Self] = &[$(Self::$variant),+];
            const WORDS: &[&str] = &[$($word),+];
        }
    )+};
}

choices! {
    Topology = "topology" {
        Hex = "hex", Square = "square", None = "none", Nearest = "nearest"
    }
    Traffic = "traffic" {
        Offered = "offered", Carried = "carried"
    }
    BusyHour = "busy-hour" {
        Highest = "highest", Usual = "usual"
    }
    Edges = "edges" {
        Wrap = "wrap", Open = "open"
    }
    Assignment = "assignment" {
        Fixed = "fixed", Dynamic = "dynamic"
    }
    RoadRule = "presampling" {
        Fifo = "fifo", MinCrossing = "min-crossing", MinResidence = "min-residence"
    }
    TrafficPattern = "pattern" {
        Permutation = "permutation", Incast = "incast", AllToAll = "all-to-all", RingAllreduce = "ring-allreduce"
    }
    Transport = "transport" {
        Dctcp = "dctcp", Dcqcn = "dcqcn", LineRate = "line-rate"
    }
    PathChoice = "routing" {
        Ecmp = "ecmp", Spray = "spray"
    }
    StartUnit = "start-unit" {
        Auto = "auto", Microseconds = "us", Picoseconds = "ps"
    }
    Protocol = "protocol" {
        TimeWarp = "time-warp", Sequential = "sequential", NullMessage = "null-message", Windowed = "windowed"
    }
    CancellationRule = "cancellation" {
        Aggressive = "aggressive", Lazy = "lazy", Adaptive = "adaptive"
    }
    Knob = "vary" {
        Channels = "channels", Portables = "portables", Interarrival = "interarrival", Erlangs = "erlangs"
    }
    RollbackLaw = "rollbacks" {
        Exponential = "exponential", Fixed = "fixed", Poisson = "poisson"
    }
}

impl Topology {
    /// Whether the cell table is the whole network.
    pub fn is_of_table(self) -> bool {
        matches!(self, Self::None | Self::Nearest)
    }
}
