//! Saves a simulation at rest to a file, and resumes it. `docs/checkpoints.md` gives the format.

mod file;
mod variables;

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::control::{Control, Position};
use super::engine::{AnyEngine, Executor};
use super::source::Bookmark;
use super::{Builder, Simulation};
use crate::event::{Earliest, Event, Key, Stamp};
use crate::executor::{AtRest, Tally};
use crate::shared::{Space, Store};
use crate::trace::{Collector, Sent};
use crate::{BoxError, Counts, Error, Model};
use file::{
    PLAIN, WITH_SALT, WITH_SOURCE_AND_TRACE, WITH_VARIABLES, read_bytes, read_record, write_record,
};
pub(crate) use file::{WITH_PROCESS_TOOLS, decode};

/// A model whose simulations can be [saved](Simulation::save) and [resumed](Builder::resume).
///
/// States, events and shared values are stored by position, without names. If their types change, change
/// the identity too. Shared variables must be declared as [`saved`](crate::Declared::saved).
///
#[cfg_attr(not(doctest), doc = include_str!("../../../doc/resumable.md"))]
pub trait Resumable:
    Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>
{
    /// Names the model and every parameter that affects its results. A checkpoint resumes only
    /// under a model that gives the same text, so keep it stable.
    fn identity(&self) -> String;

    /// Not part of the API. The first format that can hold its states.
    #[doc(hidden)]
    const FIRST_FORMAT: u32 = PLAIN;

    /// Not part of the API. Reads a state from a file of this format.
    #[doc(hidden)]
    fn read_state(format: u32, record: &[u8]) -> Result<Self::State, BoxError> {
        let _ = format;
        decode(record)
    }
}

/// No run gets this far, and counts that start here cannot overflow.
const MAX_COUNT: u64 = 1 << 62;

#[derive(Debug, Serialize, Deserialize)]
struct Header {
    identity: String,
    note: String,
    seed: u64,
    frontier: (u64, u32, u64),
    injected: u64,
    digest: u64,
    /// In the order of `Counts::fields`, which may grow.
    counts: Vec<u64>,
    lps: u64,
    events: u64,
}

impl Header {
    fn frontier(&self) -> Key {
        // Format 1 had another order of ties, so its pending ones may lie on either side of the id.
        Key::first_of(self.frontier.0, self.frontier.1)
    }

    fn validate(&self) -> Result<(), BoxError> {
        if self.frontier.0 >= f64::INFINITY.to_bits() {
            Err("its time is out of range".into())
        } else if self.counts.iter().chain([&self.injected]).any(|&count| count > MAX_COUNT) {
            Err("its counts are out of range".into())
        } else {
            Ok(())
        }
    }

    /// The stamp of a stored event.
    fn stamp(&self, lp: u32, time: u64, tie_break: u64, id: u64) -> Result<Stamp, BoxError> {
        let key = Key::from_stored(time, tie_break, id)
            .filter(|&key| {
                key >= self.frontier() && key.seconds().is_finite() && u64::from(lp) < self.lps
            })
            .ok_or("an event is out of range")?;
        Ok(Stamp::new(key, 0, lp))
    }
}

/// An event's LP, time, stored tie-break, id and payload.
type Pending<E> = (u32, u64, u64, u64, E);

/// A checkpoint file whose version, length and checksum have been checked.
#[derive(Debug)]
pub struct Checkpoint {
    path: PathBuf,
    header: Header,
    body: BufReader<File>,
    version: u32,
    checksum: u32,
    salt: u64,
    bookmark: Bookmark,
    senders: Vec<Sent>,
}

pub(crate) fn refusal(path: &Path, reason: impl Into<BoxError>) -> Error {
    let reason = reason.into();
    let io = reason.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    Error::Checkpoint { path: path.to_owned(), reason: reason.to_string(), io }
}

impl Checkpoint {
    /// Opens and checks a file. A truncated, corrupt or foreign one is refused with the reason.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_path(path.as_ref())
    }

    fn open_path(path: &Path) -> Result<Self, Error> {
        let read = || -> Result<Self, BoxError> {
            let (mut body, version, checksum) = file::open(path)?;
            let header: Header = read_record(&mut body)?;
            header.validate()?;
            let salt = if version >= WITH_SALT { read_record(&mut body)? } else { 0 };
            let (bookmark, senders): (Bookmark, _) = match version {
                WITH_SOURCE_AND_TRACE.. => read_record(&mut body)?,
                _ => Default::default(),
            };
            if bookmark.items > MAX_COUNT || bookmark.time >= f64::INFINITY.to_bits() {
                return Err("its place in its source is out of range".into());
            }
            Ok(Self {
                path: path.to_owned(),
                header,
                body,
                version,
                checksum,
                salt,
                bookmark,
                senders,
            })
        };
        read().map_err(|reason| refusal(path, reason))
    }

    /// The [identity](Resumable::identity) of the model that saved it.
    pub fn identity(&self) -> &str {
        &self.header.identity
    }

    /// The text given to [`Simulation::save_with_note`].
    pub fn note(&self) -> &str {
        &self.header.note
    }

    /// The simulated time it was saved at.
    pub fn time(&self) -> f64 {
        f64::from_bits(self.header.frontier.0)
    }

    /// Where it had got to, unless it was saved by another model than this.
    pub(crate) fn position_for(&self, identity: &str, lp_count: usize) -> Result<Position, Error> {
        let header = &self.header;
        if header.identity != identity || header.lps != lp_count as u64 {
            let theirs = format!("`{}` with {} LPs", header.identity, header.lps);
            let ours = format!("`{identity}` with {lp_count} LPs");
            return Err(refusal(&self.path, format!("it was saved by {theirs}, not by {ours}")));
        }
        let mut tally = Tally { counts: Counts::default(), digest: header.digest, latest: 0 };
        tally
            .counts
            .fields()
            .into_iter()
            .zip(&header.counts)
            .for_each(|(count, saved)| *count = *saved);
        Ok(Position {
            frontier: header.frontier(),
            seed: header.seed,
            salt: self.salt,
            injected: header.injected,
            bookmark: self.bookmark,
            tally,
        })
    }

    /// Enough to tell it from any other.
    pub(crate) fn describe(&self) -> String {
        format!("time {}, checksum {:08x}", self.time(), self.checksum)
    }

    pub(crate) fn events(&self) -> u64 {
        self.header.events
    }

    /// The LPs that `holds` picks, and their events. It also fills in the shared variables, and what a trace knows of the events.
    pub(crate) fn read_part<M: Resumable>(
        &mut self,
        holds: &dyn Fn(usize) -> bool,
        shared: &mut Space,
        collector: Option<&mut Collector>,
    ) -> Result<AtRest<M>, Error> {
        collector.into_iter().for_each(|it| it.extend(self.senders.drain(..)));
        let at_rest = self.read_at_rest(holds).map_err(|reason| self.mismatch(reason))?;
        self.read_variables(shared)?;
        match self.body.fill_buf().map_err(|error| refusal(&self.path, error))? {
            [] => Ok(at_rest),
            _ => Err(refusal(&self.path, "it has more records than it says")),
        }
    }

    fn read_at_rest<M: Resumable>(
        &mut self,
        holds: &dyn Fn(usize) -> bool,
    ) -> Result<AtRest<M>, BoxError> {
        let (Self { header, body, version, .. }, mut states, mut events) =
            (self, Vec::new(), Vec::new());
        for lp in 0..header.lps {
            let record = read_bytes(body)?;
            if holds(lp as usize) {
                states.push(M::read_state(*version, &record)?);
            }
        }
        for _ in 0..header.events {
            let record = read_bytes(body)?;
            let lp: u32 = postcard::from_bytes(&record)?;
            if u64::from(lp) >= header.lps || holds(lp as usize) {
                let (lp, time, tie_break, id, payload): Pending<M::Event> = decode(&record)?;
                events.push(Earliest(Event::new(
                    header.stamp(lp, time, tie_break, id)?,
                    Some(payload),
                )));
            }
        }
        // Two events with one key have no order, and on workers each would roll the other back.
        events.sort_unstable();
        if events.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err("an event is there twice".into());
        }
        Ok(AtRest { states, events })
    }

    /// They follow the events.
    fn read_variables(&mut self, shared: &mut Space) -> Result<(), Error> {
        let body = (self.version >= WITH_VARIABLES).then_some(&mut self.body as &mut dyn Read);
        variables::read(shared.store(), body).map_err(|reason| {
            refusal(&self.path, format!("its shared variables cannot be read: {reason}"))
        })
    }

    fn mismatch(&self, reason: BoxError) -> Error {
        refusal(&self.path, format!("it does not hold this model's states and events: {reason}"))
    }
}

pub(crate) type Written<T> = Result<T, BoxError>;
/// `None` for an LP on another rank.
type WriteState<'a> = &'a dyn Fn(usize, &mut dyn Write) -> Option<Written<()>>;
type Take<'a> = &'a mut dyn FnMut(&[u8]) -> Written<()>;

/// Writes the records of the LPs in this process.
#[derive(Clone, Copy)]
pub(crate) struct Records<'a> {
    pub state: WriteState<'a>,
    /// Hands over each event's record, and says how many there were.
    pub events: &'a dyn Fn(Take) -> Written<u64>,
}

/// What a checkpoint says of its model.
pub(crate) struct Title<'a> {
    pub identity: String,
    pub note: &'a str,
    pub first_format: u32,
}

/// The count is of this process's pending events.
pub(crate) type SaveInCluster = fn(&Path, &Control, Title, u64, Records) -> Result<(), Error>;

/// Fails unless every shared variable can be saved.
pub(crate) fn ensure_variables_are_saved(shared: &Space) -> Result<(), BoxError> {
    if let Space::Direct(store) = shared { variables::contents(store).map(drop) } else { Ok(()) }
}

/// Writes a checkpoint of this many pending events. `write_records` writes the states and the events,
/// and counts the latter.
pub(crate) fn save(
    path: &Path,
    control: &Control,
    Title { identity, note, first_format }: Title,
    events: u64,
    write_records: &dyn Fn(&mut dyn Write) -> Result<u64, BoxError>,
) -> Result<(), Error> {
    let Position { frontier, seed, salt, injected, bookmark, mut tally } = control.position;
    let header = Header {
        identity,
        note: note.to_owned(),
        seed,
        frontier: (frontier.time, frontier.tie_break, frontier.id),
        injected,
        digest: tally.digest,
        counts: tally.counts.fields().map(|count| *count).to_vec(),
        lps: control.resources.lp_count as u64,
        events,
    };
    let store = if let Space::Direct(store) = &control.options.shared { Some(store) } else { None };
    let senders = control.collector.as_ref().map_or(Vec::new(), Collector::pending);
    let version = match (salt, store) {
        _ if bookmark != Bookmark::default() || !senders.is_empty() => WITH_SOURCE_AND_TRACE,
        (0, None) => PLAIN,
        (0, Some(_)) => WITH_VARIABLES,
        _ => WITH_SALT,
    };
    let (version, reading) = (version.max(first_format), (bookmark, senders));
    let write_body = |body: &mut dyn Write| {
        write_record::<Header>(body, &header)?;
        if version >= WITH_SALT {
            write_record::<u64>(body, &salt)?;
        }
        if version >= WITH_SOURCE_AND_TRACE {
            write_record::<(Bookmark, Vec<Sent>)>(body, &reading)?;
        }
        if write_records(body)? != events {
            return Err("the pending events were miscounted".into());
        }
        match store {
            Some(store) => variables::write(store, body),
            None if version >= WITH_VARIABLES => variables::write(&Store::default(), body),
            None => Ok(()),
        }
    };
    file::write(path, version, &write_body).map_err(|reason| refusal(path, reason))
}

impl<M: Resumable> Simulation<M> {
    /// Writes a checkpoint. The file is replaced atomically: if this fails, or the process is
    /// killed, an earlier checkpoint there is still whole. A link is written through, and a read-only file
    /// is refused.
    ///
    /// In a cluster every rank must call this, and rank 0 writes the one file.
    pub fn save(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.save_with_note(path, "")
    }

    /// As [`save`](Self::save), with a text of your own that [`Checkpoint::note`] returns: the
    /// parameters to build the model from, say.
    pub fn save_with_note(&mut self, path: impl AsRef<Path>, note: &str) -> Result<(), Error> {
        self.control.ensure_usable()?;
        self.engine.executor.purge();
        let title =
            Title { identity: self.model().identity(), note, first_format: M::FIRST_FORMAT };
        let events = self.engine.population();
        let records = Records {
            state: &|lp, to| self.holds(lp).then(|| write_record::<M::State>(to, self.state(lp))),
            events: &|to| self.write_events(to),
        };
        let (path, control) = (path.as_ref(), &**self.control);
        match self.save_in_cluster {
            Some(save) => save(path, control, title, events, records),
            None => save(path, control, title, events, &|body| {
                (0..control.resources.lp_count)
                    .try_for_each(|lp| (records.state)(lp, body).unwrap_or(Ok(())))?;
                (records.events)(&mut |record| Ok(body.write_all(record)?))
            }),
        }
    }

    fn write_events(&self, take: Take) -> Written<u64> {
        let (mut written, mut bytes) = (Ok(0), Vec::new());
        self.engine.executor.visit_events(&mut |lp, event| {
            let (Ok(count), Some(payload)) = (&written, &event.payload) else { return };
            let record = (lp, event.time, event.key().stored_tie_break(), event.id, payload);
            bytes.clear();
            written = write_record::<Pending<M::Event>>(&mut bytes, &record)
                .and_then(|()| take(&bytes))
                .map(|()| count + 1);
        });
        written
    }
}

impl<M: Resumable> Builder<M> {
    /// Builds the simulation from a checkpoint instead of from `init`, on any number of workers or ranks.
    /// The checkpoint's seed replaces the builder's; for another future, call
    /// [`reseed`](Simulation::reseed).
    pub fn resume(mut self, mut checkpoint: Checkpoint) -> Result<Simulation<M>, Error> {
        if let Some(membership) = self.membership.take() {
            return (membership.build)(self, &membership.peers, Some(checkpoint));
        }
        let position = checkpoint.position_for(&self.model.identity(), self.model.lp_count())?;
        self.assemble(Some(checkpoint.header.events), &mut |model, control, workers| {
            control.position = position;
            let at_rest = checkpoint.read_part(
                &|_| true,
                &mut control.options.shared,
                control.collector.as_mut(),
            )?;
            Executor::from_at_rest(model, at_rest, &control.resources, workers)
        })
    }
}
