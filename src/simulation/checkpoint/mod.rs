//! Saves a simulation at rest to a file, and resumes it. `docs/checkpoints.md` gives the format.

mod file;

use std::fs::File;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::control::Position;
use super::engine::{AnyEngine, Executor};
use super::{Builder, Simulation};
use crate::executor::{Snapshot, Tally};
use crate::model::{Earliest, Event, Key, Stamp};
use crate::{BoxError, Counts, Error, Model};
use file::{read_record, write_record};

/// A model whose simulations can be [saved](Simulation::save) and [resumed](Builder::resume).
///
/// States and events are stored by position, without names. If their types change, change the
/// identity too.
///
/// ```
/// use straggler::models::Phold;
/// use straggler::{Checkpoint, Simulation};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("phold.checkpoint");
/// let mut first = Simulation::new(Phold::default())?;
/// first.run_until(5.0)?;
/// first.save(&path)?;
///
/// let mut second = Simulation::builder(Phold::default()).workers(3).resume(Checkpoint::open(&path)?)?;
/// assert_eq!(second.run_until(10.0)?.digest, first.run_until(10.0)?.digest);
/// # Ok::<(), straggler::Error>(())
/// ```
pub trait Resumable:
    Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>
{
    /// Names the model and every parameter that affects its results. A checkpoint resumes only
    /// under a model that gives the same text, so keep it stable.
    fn identity(&self) -> String;
}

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

/// An event's LP, time, stored rank, id and payload.
type Pending<E> = (u32, u64, u64, u64, E);

/// A checkpoint file whose version, length and checksum have been checked.
#[derive(Debug)]
pub struct Checkpoint {
    path: PathBuf,
    header: Header,
    body: BufReader<File>,
}

fn refusal(path: &Path, reason: impl Into<BoxError>) -> Error {
    let reason = reason.into();
    let io = reason.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    Error::Checkpoint { path: path.to_owned(), reason: reason.to_string(), io }
}

impl Checkpoint {
    /// Opens and checks a file. A truncated, corrupt or foreign one is refused with the reason.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let read = || -> Result<Self, BoxError> {
            let mut body = file::open(path)?;
            Ok(Self { path: path.to_owned(), header: read_record(&mut body)?, body })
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

    fn read_snapshot<M: Resumable>(&mut self, frontier: Key) -> Result<Snapshot<M>, BoxError> {
        let Self { header, body, .. } = self;
        let states = (0..header.lps).map(|_| read_record(&mut *body)).collect::<Result<_, _>>()?;
        let read_event = |_| -> Result<_, BoxError> {
            let (address, time, rank, id, payload): Pending<M::Event> = read_record(&mut *body)?;
            let key = Key::from_stored(time, rank, id)
                .filter(|&key| key >= frontier && key.seconds().is_finite())
                .filter(|_| u64::from(address) < header.lps)
                .ok_or("an event is out of range")?;
            Ok(Earliest(Event::new(Stamp::new(key, 0, address), Some(payload))))
        };
        Ok(Snapshot {
            states,
            events: (0..header.events).map(read_event).collect::<Result<_, _>>()?,
        })
    }
}

impl<M: Resumable> Simulation<M> {
    /// Writes a checkpoint. The file is replaced atomically: if this fails, or the process is
    /// killed, an earlier checkpoint there is still whole.
    pub fn save(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.save_with_note(path, "")
    }

    /// As [`save`](Self::save), with a text of your own that [`Checkpoint::note`] returns: the
    /// parameters to build the model from, say.
    pub fn save_with_note(&mut self, path: impl AsRef<Path>, note: &str) -> Result<(), Error> {
        self.control.ensure_usable()?;
        self.engine.executor.purge();
        let path = path.as_ref();
        file::write(path, |body| self.write_body(body, note))
            .map_err(|reason| refusal(path, reason))
    }

    fn write_body(&self, body: &mut dyn Write, note: &str) -> Result<(), BoxError> {
        let Position { frontier, seed, injected, mut tally } = self.control.position;
        let header = Header {
            identity: self.model().identity(),
            note: note.to_owned(),
            seed,
            frontier: (frontier.time, frontier.rank, frontier.id),
            injected,
            digest: tally.digest,
            counts: tally.counts.fields().map(|count| *count).to_vec(),
            lps: self.control.resources.lp_count as u64,
            events: self.engine.population(),
        };
        write_record::<Header>(body, &header)?;
        self.states().try_for_each(|state| write_record::<M::State>(body, state))?;
        let mut written = 0;
        for (lp, event) in self.engine.executor.events() {
            let payload = event.payload.as_ref().ok_or("an anti-message was left over")?;
            write_record::<Pending<M::Event>>(
                body,
                &(lp, event.time, event.key().stored_rank(), event.id, payload),
            )?;
            written += 1;
        }
        if written == header.events {
            Ok(())
        } else {
            Err("the pending events were miscounted".into())
        }
    }
}

impl<M: Resumable> Builder<M> {
    /// Builds the simulation from a checkpoint instead of from `init`, on any number of workers.
    /// The checkpoint's seed replaces the builder's.
    pub fn resume(self, mut checkpoint: Checkpoint) -> Result<Simulation<M>, Error> {
        let (header, identity) = (&checkpoint.header, self.model.identity());
        if header.identity != identity || header.lps != self.model.lp_count() as u64 {
            let theirs = format!("`{}` with {} LPs", header.identity, header.lps);
            let ours = format!("`{identity}` with {} LPs", self.model.lp_count());
            return Err(refusal(
                &checkpoint.path,
                format!("it was saved by {theirs}, not by {ours}"),
            ));
        }
        // Format 1 had another order of ties, so its pending ones may lie on either side of the id.
        let (time, rank, _) = header.frontier;
        let mut tally = Tally { counts: Counts::default(), digest: header.digest, latest: 0 };
        tally
            .counts
            .fields()
            .into_iter()
            .zip(&header.counts)
            .for_each(|(count, saved)| *count = *saved);
        let position = Position {
            frontier: Key::first_of(time, rank),
            seed: header.seed,
            injected: header.injected,
            tally,
        };
        self.assemble(Some(header.events), |model, control, workers| {
            control.position = position;
            let snapshot = checkpoint.read_snapshot(position.frontier).map_err(|reason| {
                refusal(
                    &checkpoint.path,
                    format!("it does not hold this model's states and events: {reason}"),
                )
            })?;
            Executor::from_snapshot(model, snapshot, &control.resources, workers)
        })
    }
}
