//! The settings that do not depend on the model, and the limits that they must keep within.

use crate::executor::Resources;
use crate::sys::memory::Meter;
use crate::sys::sync::allowed_cpus;
use crate::timewarp::min_bytes;
use crate::{Error, Interleaving};

const MAX_LPS: usize = 1 << 31;
const MAX_WORKERS: usize = 1024;

/// A number of workers, where 0 stands for the sequential executor.
pub(crate) type Workers = usize;

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub seed: u64,
    pub workers: Option<usize>,
    /// The most that the engine may choose.
    pub max_workers: usize,
    pub is_sequential: bool,
    /// Whether the sequential executor is to use a plain heap.
    pub keeps_heap: bool,
    pub memory_limit: Option<u64>,
    pub interleaving: Option<Interleaving>,
    pub is_profiled: bool,
    pub adapts_while_profiled: bool,
}

impl Settings {
    pub const DEFAULT: Self = Self {
        seed: 1,
        workers: None,
        max_workers: MAX_WORKERS,
        is_sequential: false,
        keeps_heap: false,
        memory_limit: None,
        interleaving: None,
        is_profiled: false,
        adapts_while_profiled: false,
    };

    /// How many workers to start with, if there is memory for them.
    pub fn wanted_workers(&self, lp_count: usize) -> Workers {
        match self.workers {
            _ if self.is_sequential => 0,
            Some(workers) => workers,
            // One LP has nothing to run in parallel with.
            None if lp_count == 1 && self.interleaving.is_none() && !self.is_profiled => 0,
            None => allowed_cpus().min(lp_count).clamp(1, self.max_workers),
        }
    }

    pub fn ensure_workers_in_range(&self) -> Result<(), Error> {
        match self.workers.filter(|workers| !(1..=MAX_WORKERS).contains(workers)) {
            Some(workers) => {
                Err(Error::invalid("workers", format!("{workers} is not from 1 to {MAX_WORKERS}")))
            }
            None => Ok(()),
        }
    }

    /// Checks the settings and the size, and chooses how many workers to start with.
    pub fn first_workers(
        &self,
        resources: &Resources,
        events: u64,
        meter: &Meter,
    ) -> Result<Workers, Error> {
        let &Resources { lp_count, memory_limit, .. } = resources;
        self.ensure_workers_in_range()?;
        resources.ensure_fits(events)?;
        if lp_count > MAX_LPS {
            return Err(Error::invalid(
                "lp_count",
                format!("{lp_count} LPs are more than the limit of 2^31"),
            ));
        }
        if let Some(rank_map) = &resources.rank_map {
            // A rank has no sequential executor to fall back on.
            return resources
                .ensure_within(min_bytes(resources, events))
                .map(|()| rank_map.own_workers());
        } else if min_bytes(resources, events) > memory_limit {
            return Ok(0);
        }
        let cpus = allowed_cpus();
        let workers = self.wanted_workers(lp_count);
        Ok(if workers.min(cpus) > meter.max_threads() { meter.max_threads() } else { workers })
    }
}
