//! Why a simulation could not be built or run.

use std::fmt;

use crate::trace::{Entry, Label};

/// Any error a sink can return.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a simulation could not be built, run, saved or resumed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A committed event, or an LP's `init`, went wrong. Every executor reports the same fault.
    #[error(transparent)]
    Model(#[from] Fault),
    /// The states and pending events alone pass the memory limit.
    #[error(
        "out of memory: states and pending events need at least {}, over the limit of {}; \
         the run would not fit sequentially either",
        Bytes(*needed), Bytes(*limit)
    )]
    #[non_exhaustive]
    OutOfMemory {
        /// Bytes needed when the run gave up.
        needed: u64,
        /// Bytes allowed.
        limit: u64,
    },
    /// A setting, parameter or argument is out of range.
    #[error("{name}: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The setting at fault.
        name: String,
        /// What is wrong with its value.
        reason: String,
    },
    /// The output sink returned an error.
    #[error("the output sink failed: {0}")]
    Sink(#[source] BoxError),
    /// An item of the [source](crate::Runner::source) was out of order or out of range, or could not be read. The events before the
    /// time of the last good item have committed, and the simulation can go on.
    #[error("item {item} of the source: {reason}")]
    #[non_exhaustive]
    Source {
        /// Which, counting from 1.
        item: u64,
        /// What is wrong with it: the source's own error, if it gave one.
        #[source]
        reason: BoxError,
    },
    /// A checkpoint could not be written, or was refused.
    #[error("checkpoint {}: {reason}", path.display())]
    #[non_exhaustive]
    Checkpoint {
        /// The file.
        path: std::path::PathBuf,
        /// What is wrong with it.
        reason: String,
        /// The kind of failure, if the system refused: `NotFound` for a missing file.
        io: Option<std::io::ErrorKind>,
    },
    /// The run broke outside any handler: a thread did not start, or a model's `Drop` panicked.
    #[error("the run was aborted: {0}")]
    Aborted(String),
    /// One of some [`Replications`](crate::Replications) failed.
    #[error("the replication with seed {seed} failed: {error}")]
    #[non_exhaustive]
    Replication {
        /// Its seed.
        seed: u64,
        /// How it failed.
        error: Box<Error>,
    },
    /// A rank of the cluster failed or left, or the ranks disagree.
    #[error("rank {rank}: {reason}")]
    #[non_exhaustive]
    Rank {
        /// The rank at fault.
        rank: usize,
        /// What went wrong there.
        reason: String,
    },
    /// An earlier run of this simulation failed, so it cannot go on.
    #[error("the simulation has already failed: {0}")]
    AlreadyFailed(String),
}

impl Error {
    /// An [`Error::Invalid`], for models that check their parameters in
    /// [`Model::validate`](crate::Model::validate).
    pub fn invalid(name: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::Invalid { name: name.into(), reason: reason.into() }
    }
}

/// A mistake made by a model, and where it was made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Fault {
    /// The LP whose handler was running.
    pub lp: usize,
    /// The event's time; 0 during `init`.
    pub time: f64,
    /// What went wrong.
    pub kind: FaultKind,
    /// The LP's [name](crate::Model::lp_name).
    #[cfg_attr(feature = "checkpoint", serde(skip))]
    pub name: Option<Box<str>>,
    /// Under a [trace](crate::Builder::trace): the LP's last eight events, and the chain of up to eight that caused the one at
    /// fault, in order. They are taken from the trace's last 65,536 entries.
    #[cfg_attr(feature = "checkpoint", serde(skip))]
    pub history: Box<[Entry]>,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at time {}: {}", Label(self.lp, self.name.as_deref()), self.time, self.kind)?;
        match self.history.last() {
            Some(last) if last.time == self.time => write!(f, "\nThese events led to it:")?,
            Some(_) => write!(f, "\nThe trace's filter hides that event. These came before it:")?,
            None => {}
        }
        self.history.iter().try_for_each(|entry| write!(f, "\n  {entry}"))
    }
}

/// The kinds of [`Fault`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum FaultKind {
    /// The handler panicked.
    #[error("the handler panicked: {message}{}", location.as_ref().map_or(String::new(), |at| format!(" ({at})")))]
    #[non_exhaustive]
    Panic {
        /// The panic's message.
        message: String,
        /// Its file, line and column, if known.
        location: Option<String>,
    },
    /// An event was sent with this negative or NaN delay.
    #[error("an event was sent with delay {0}; a delay must be zero or more")]
    BadDelay(f64),
    /// An event was sent for this past or NaN time.
    #[error("an event was sent for time {0}, which is not now or later")]
    BadTime(f64),
    /// An event was sent to this LP, which does not exist.
    #[error("an event was sent to LP {0}, which does not exist")]
    UnknownLp(usize),
    /// Events kept causing one another without time passing.
    #[error("an endless zero-delay chain: 16,777,215 events in a row without time passing")]
    EndlessChain,
    /// An LP tried to cancel a timer that belongs to this other LP.
    #[error("it cancelled a timer of LP {0}; an LP can cancel only its own")]
    ForeignTimer(usize),
    /// One handler call sent more events than fit in the memory limit.
    #[error("one call sent more events than fit in memory; it would not fit sequentially either")]
    TooManySends,
    /// Where lookahead is declared, an event was sent to this LP, which is not a declared neighbour.
    #[error("an event was sent to LP {0}, which is not among its declared neighbours")]
    UndeclaredNeighbour(usize),
    /// Where lookahead is declared, an event was sent for an earlier time than declared.
    #[error(
        "an event was sent to LP {to} for time {time}, but its lookahead promised nothing before {promised}"
    )]
    #[non_exhaustive]
    BrokenLookahead {
        /// The receiving LP.
        to: usize,
        /// The time of the event that was sent.
        time: f64,
        /// The earliest time that the lookahead allowed.
        promised: f64,
    },
    /// An element beyond the end of a shared array was used.
    #[error("index {index} is out of range for `{variable}`, which has {len} elements")]
    #[non_exhaustive]
    BadIndex {
        /// The array's name.
        #[cfg_attr(feature = "checkpoint", serde(deserialize_with = "read_name"))]
        variable: Name,
        /// The index that was used.
        index: usize,
        /// The array's length.
        len: usize,
    },
    /// The shared variable or total with this name was used, and not declared with that kind of handle and that type.
    #[error(
        "`{0}` is not declared in `Model::share` as it is used here: it is missing, or has another type, or is another of single, array and total"
    )]
    UndeclaredVariable(
        #[cfg_attr(feature = "checkpoint", serde(deserialize_with = "read_name"))] Name,
    ),
    /// A [process](index.html#processes) broke a rule: it did not replay the same way, say.
    #[error("the process `{process}` {problem}")]
    #[non_exhaustive]
    Process {
        /// The role that it was in, as `Debug` prints it.
        process: String,
        /// What it did.
        problem: String,
    },
    /// Check mode found that the event does not repeat or undo exactly.
    #[error("the model keeps hidden state or is not deterministic: {0}")]
    NotRepeatable(String),
    /// Under [`use_lookahead`](crate::Builder::use_lookahead), a handler stopped the run without notice.
    #[error(
        "it stopped the run, which reaches every LP with no delay; declare that with `Lookahead::may_stop`"
    )]
    UndeclaredStop,
}

/// Under this name, serde does not try to borrow it from its input.
type Name = &'static str;

/// Each name that is ever read is kept, once.
#[cfg(feature = "checkpoint")]
fn read_name<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Name, D::Error> {
    use std::sync::OnceLock;

    struct Known(String, OnceLock<Box<Known>>);
    static FIRST: OnceLock<Box<Known>> = OnceLock::new();

    let (name, mut place) = (<String as serde::Deserialize>::deserialize(from)?, &FIRST);
    loop {
        let Known(known, next) =
            &**place.get_or_init(|| Box::new(Known(name.clone(), OnceLock::new())));
        if *known == name {
            return Ok(known);
        }
        place = next;
    }
}

pub(crate) struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        match self.0.max(1).ilog2() / 10 {
            0 => write!(f, "{} B", self.0),
            unit => {
                let scaled = self.0 as f64 / (1u64 << (10 * unit)) as f64;
                write!(f, "{scaled:.1} {}", UNITS[unit as usize])
            }
        }
    }
}
