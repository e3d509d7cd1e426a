//! Messages from other ranks that serde has refused. Each is a halt until it meets its anti-message.

use super::{HaltReason, Partition};
use crate::model::Model;
use crate::timewarp::mail::Unreadable;

impl<M: Model> Partition<M> {
    #[cold]
    pub fn receive_unreadable(&mut self, Unreadable { message, why }: Unreadable) {
        if !self.early_antis.annihilate(message) {
            self.side_effects
                .halts
                .push_unreadable(message.key(), HaltReason::UnreadableMessage(message, why));
        }
    }

    /// Annihilates those whose anti-messages are here, and leaves the others. The partition must be at rest.
    #[cold]
    pub fn annihilate_unreadable(&mut self, messages: &mut Vec<Unreadable>) {
        let mut wanted = super::Antis::default();
        messages.iter().for_each(|it| wanted.insert(it.message));
        self.pending.calendar.sift(&mut |event| {
            Some(event).filter(|event| !(event.is_anti() && wanted.annihilate(event.stamp())))
        });
        messages.retain(|it| wanted.contains(it.message));
    }
}
