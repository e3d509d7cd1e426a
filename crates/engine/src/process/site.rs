//! The state of an LP that hosts processes.

use std::any::Any;
use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::cache::{Cache, Lazy, Remark};
use super::copying::CopyCost;
use super::coroutine::Coroutine;
use super::directory::Directory;
use super::facility::Stations;
use super::handles::Facility;
use super::id::{ProcessId, Serial};
use super::monitor::Monitor;
use super::ordered::Ordered;
use super::packets::Packets;
use super::ready::Ready;
use super::records::{Loss, Rare, Step};
use super::stakes::{Awaits, Stake};
use super::usage::Usage;
use crate::{Line, Timer};

/// One LP of a [`Processes`](super::Processes) simulation. It reads and writes like the model's own state, and also
/// holds the LP's processes and what they queue for. Its `Debug` prints the state, and then the
/// [overview](Self::process_overview); `{:#?}` cuts no list short.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Site<S> {
    pub(super) state: S,
    pub(super) tables: Tables,
    /// Drops its laps, once it has had an event.
    #[serde(skip, default = "Cache::default")]
    pub(super) on_drop: Cache<Option<fn(&mut Self)>>,
}

impl<S> Drop for Site<S> {
    fn drop(&mut self) {
        self.on_drop.0.into_iter().for_each(|discard_all| discard_all(self));
    }
}

impl<S> Site<S> {
    /// The statistics of a facility. `None` if this LP did not declare it.
    pub fn usage(&self, facility: impl Into<Facility>) -> Option<&Usage> {
        self.tables.stations.get(facility.into()).map(|station| &station.usage)
    }

    /// Its levels over time and the percentiles of its waits. `None` unless this LP [monitors](super::Scope::monitor) it.
    pub fn monitor_of(&self, facility: impl Into<Facility>) -> Option<&Monitor> {
        self.tables.stations.get(facility.into())?.monitor.as_deref()
    }

    /// Starts all those statistics afresh at time `now`, as at the end of a warm-up.
    #[track_caller]
    pub fn reset_usage(&mut self, now: f64) {
        for station in &mut self.tables.stations.0 {
            station.usage.reset(now);
            station.monitor.iter_mut().for_each(|monitor| monitor.reset(now));
        }
    }

    /// How many processes have started here and not ended.
    pub fn processes(&self) -> usize {
        self.tables.processes()
    }
}

impl<S> Deref for Site<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.state
    }
}

impl<S> DerefMut for Site<S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.state
    }
}

/// All of a site that does not depend on the model's types. Checkpoints hold it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tables {
    pub slots: Vec<Slot>,
    #[serde(skip)]
    pub directory: Cache<Directory>,
    pub vacant: Ordered<u32, ()>,
    pub stations: Stations,
    /// The slots that wait for a condition, and for a process to end, by their tickets' numbers.
    pub watchers: Ordered<u64, u32>,
    pub joins: Ordered<u64, u32>,
    /// What has come for processes that have yet to start.
    pub early_mail: BTreeMap<Serial, Box<Mail>>,
    /// The latest timer that fired while its wait was not being awaited.
    pub unheard: Option<Timer>,
    /// Numbers the tickets, and the processes that are spawned from here.
    pub counter: u64,
    /// With ordered ties: the line of all its events, and the number of the latest hop to have ended.
    pub line: Line,
    pub last_hop: u64,
    pub rare: Lazy<Rare>,
    /// Prints the role that these bytes hold.
    #[serde(skip)]
    pub print_role: Remark<Option<PrintRole>>,
    #[serde(skip)]
    pub scratch: Cache<Scratch>,
}

impl Tables {
    /// `None` unless the process is alive here.
    pub fn slot_of(&self, serial: Serial) -> Option<u32> {
        self.directory.0.find(serial, self.slots.iter().map(|slot| slot.id))
    }

    /// How many processes are alive.
    #[inline]
    pub fn processes(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }
}

pub(super) type PrintRole = fn(&[u8]) -> String;

#[derive(Default)]
pub(super) struct Scratch {
    pub ready: Ready,
    pub steps: Vec<Step>,
    pub bytes: Vec<u8>,
    pub copy_cost: CopyCost,
    /// The time of the last event that ran here, even if it has been undone.
    pub now: f64,
    /// The model in an `Arc` of this LP's own, so that workers do not contend for one count.
    pub model: Option<Arc<dyn Any + Send + Sync>>,
}

/// The place of one process.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Slot {
    /// `None` if it is vacant.
    pub id: Option<ProcessId>,
    pub tape: Vec<u8>,
    pub progress: Progress,
    pub mail: Option<Box<Mail>>,
    pub stakes: Remark<SmallVec<[Stake; 2]>>,
    #[serde(skip)]
    pub future: Cache<Coroutine>,
}

/// How far a process has come in its lap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Progress {
    /// How much of the tape is the role.
    pub role_len: u32,
    pub turns: u32,
    /// Of its calls and their arguments.
    pub hash: u64,
    pub awaits: Remark<Awaits>,
}

/// What has come for a process.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Mail {
    /// By `Letter`.
    pub letters: [Packets; 2],
    /// The values of broadcasts, by its listeners' tickets.
    pub heard: Packets,
    /// The units that it has lost, and does not know of.
    pub losses: Vec<Loss>,
    /// The LP and ticket of each who waits for it to end.
    pub joiners: Ordered<(u32, u64), ()>,
}
