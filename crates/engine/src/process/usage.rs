//! The statistics of a resource, a store or a container.

use serde::{Deserialize, Serialize};

use crate::stats::{Summary, TimeWeighted};

/// How a [`Resource`](super::Resource), [`Store`](super::Store) or [`Container`](super::Container) has been
/// used. See [`Site::usage`](super::Site::usage).
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[repr(C)]
pub struct Usage {
    pub(super) capacity: TimeWeighted,
    pub(super) level: TimeWeighted,
    /// By `Side`.
    pub(super) queues: [Queue; 2],
    pub(super) preemptions: u64,
}

impl Usage {
    /// The most that the level can be.
    pub fn capacity(&self) -> &TimeWeighted {
        &self.capacity
    }

    /// A resource's units in use, a store's items, or a container's contents.
    pub fn level(&self) -> &TimeWeighted {
        &self.level
    }

    /// The mean level up to time `now`, as a share of the mean capacity. Work that goes on after a cut in capacity
    /// counts, so it can be above 1.
    #[track_caller]
    pub fn utilization(&self, now: f64) -> f64 {
        self.level.mean(now) / self.capacity.mean(now)
    }

    /// Those who wait to acquire, take or drain.
    pub fn queue(&self) -> &Queue {
        &self.queues[0]
    }

    /// Those who wait to put or fill.
    pub fn put_queue(&self) -> &Queue {
        &self.queues[1]
    }

    /// How many times a unit has been taken from its holder.
    pub fn preemptions(&self) -> u64 {
        self.preemptions
    }

    pub(super) fn reset(&mut self, now: f64) {
        self.capacity.reset(now);
        self.level.reset(now);
        self.preemptions = 0;
        for Queue { length, waits, abandoned } in &mut self.queues {
            length.reset(now);
            (*waits, *abandoned) = (Summary::new(), 0);
        }
    }
}

/// The statistics of one line of waiting processes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Queue {
    pub(super) length: TimeWeighted,
    pub(super) waits: Summary,
    pub(super) abandoned: u64,
}

impl Queue {
    /// How many are waiting.
    pub fn length(&self) -> &TimeWeighted {
        &self.length
    }

    /// How long each request that has been served had waited, with 0 for one that was served at once. Coming
    /// back after being pre-empted is another request.
    pub fn waits(&self) -> &Summary {
        &self.waits
    }

    /// How many requests left unserved, as at a timeout.
    pub fn abandoned(&self) -> u64 {
        self.abandoned
    }
}
