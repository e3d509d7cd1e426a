//! Decides when a sequential run, which has no speculation to give up, has outgrown its limit.

use std::time::Instant;

use super::meter::Growth;
use super::{Meter, SLACK, return_freed_memory};
use crate::Error;

#[derive(Default)]
pub(crate) struct Overrun {
    next_look: Option<Instant>,
    /// The growth at the last look that found the run within its limit, or else at the first look.
    last_within: Option<Growth>,
}

impl Overrun {
    /// Fails if the machine is running out, or if the run has passed its limit and goes on growing.
    /// With a sink only the first counts, as what a sink keeps cannot be told from the run's own.
    pub fn check(&mut self, meter: &Meter, has_sink: bool) -> Result<(), Error> {
        if self.next_look.is_some_and(|next| Instant::now() < next) {
            return Ok(());
        }
        let mut growth = meter.growth();
        if self.is_fatal(meter, growth, has_sink) {
            return_freed_memory();
            growth = meter.growth();
            if self.is_fatal(meter, growth, has_sink) {
                return Err(Error::OutOfMemory {
                    needed: if growth.whole > meter.machine_limit {
                        growth.whole
                    } else {
                        growth.resident
                    },
                    limit: meter.limit,
                });
            }
        }
        if has_sink && growth.charge() > meter.limit {
            meter.excuse(std::mem::take(&mut growth.resident));
        }
        if growth.charge() <= meter.limit || self.last_within.is_none() {
            self.last_within = Some(growth);
        }
        self.next_look = Some(Instant::now() + meter.time_to_next_look(growth.charge(), 1));
        Ok(())
    }

    fn is_fatal(&self, meter: &Meter, growth: Growth, has_sink: bool) -> bool {
        // The margin allows for what the allocator wastes, and for doubt about whose growth it is.
        let margin = (meter.limit / 16).max(SLACK / 2);
        let excess = self.last_within.map_or(0, |then| {
            let room = meter.limit.saturating_sub(then.charge());
            growth.since(then).own_share().saturating_sub(room)
        });
        growth.whole > meter.machine_limit
            || !has_sink && growth.charge() > meter.limit && excess > margin
    }
}
