//! Clears out what would otherwise wait in far buckets until its time came: cancelled timers, and
//! messages paired with their anti-messages.

use super::Partition;
use super::antis::Antis;
use crate::event::Event;
use crate::model::Model;

impl<M: Model> Partition<M> {
    #[inline(never)]
    pub fn purge(&mut self) {
        self.close_open_bucket();
        self.dead_events = 0;
        let Self { pending, side_effects, population, history, .. } = self;
        let timers = &side_effects.timers;
        let mut antis = Antis::default();
        pending.calendar.visit(&mut |event| {
            if event.is_anti() {
                antis.insert(event.stamp());
            }
        });
        if !antis.is_empty() || timers.len() > 0 {
            pending.calendar.sift(&mut |mut event| {
                if event.is_anti() || antis.annihilate(event.stamp()) {
                    return None;
                }
                if !timers.is_dead(event.stamp()) {
                    return Some(event);
                }
                *population -= 1;
                history.originals.dispose_of(&mut event);
                None
            });
            // The messages of these have run, or have yet to arrive.
            antis.drain(&mut |anti| match timers.is_dead(anti) {
                true => *population += 1,
                false => pending.store(Event::new(anti, None)),
            });
        }
        self.side_effects.timers.forget_dead(self.gvt);
    }
}
