//! Deals with a possible straggler, anti-message or cancelled timer whose turn has come. Those in an unsorted bucket go
//! to `lone` first.

use super::Partition;
use super::extension::Admission;
use super::rollback::UndoScope;
use crate::event::Stamp;
use crate::model::Model;

impl<M: Model> Partition<M> {
    /// The slow way in, for an event that may be a straggler, an anti-message, cancelled or
    /// otherwise special.
    #[inline(never)]
    pub(super) fn admit(&mut self, scope: &UndoScope<M>, event: Stamp, is_anti: bool) -> Admission {
        if is_anti {
            self.annihilate(scope, event);
            return Admission::Drop;
        }
        if !self.early_antis.is_empty() && self.early_antis.annihilate(event) {
            self.note_removal(Some(event));
            return Admission::Drop;
        }
        if event.key().time <= self.lps.get(event.address).last_time {
            self.roll_back(scope, event, Some(event.key().id));
        }
        if self.side_effects.timers.len() > 0 && self.side_effects.timers.skips(event) {
            self.note_removal(Some(event));
            return Admission::Skip;
        }
        if !self.admits_all {
            return Admission::Run;
        }
        let (lp, mut admission) = (self.lps.get(event.address), Admission::Run);
        for extension in &mut *self.extensions {
            admission = admission.max(extension.before_handler(scope.model, event, lp));
        }
        self.effects.notable = self.is_stepwise && admission != Admission::SkipLast;
        admission
    }

    /// Whether any event in the open bucket may be a cancelled timer, or awaited by its anti-message.
    #[inline]
    pub(super) fn is_wary(&self) -> bool {
        !self.early_antis.is_empty() | self.pending.is_open_at(self.side_effects.timers.earliest())
    }

    /// See [`Extension::on_removal`](super::Extension::on_removal).
    #[inline]
    pub(super) fn note_removal(&mut self, event: Option<Stamp>) {
        if self.may_hold_antis {
            self.call_extensions(&|extension, this| extension.on_removal(this, event));
        }
    }

    /// Deals with an anti-message, whose message is pending, processed, or has not arrived yet.
    fn annihilate(&mut self, scope: &UndoScope<M>, anti: Stamp) {
        self.dead_events = self.dead_events.saturating_sub(2);
        if self.pending.open.annihilate(&mut self.lps, anti) || self.undo_and_drop(scope, anti) {
            self.note_removal(Some(anti));
        } else if self.side_effects.halts.take_unreadable(&|message| message == anti).is_empty() {
            self.early_antis.insert(anti);
        }
    }

    /// Rolls back for an anti-message. Says whether that undid its message, which is then gone.
    pub(super) fn undo_and_drop(&mut self, scope: &UndoScope<M>, anti: Stamp) -> bool {
        self.roll_back(scope, anti, None)
            && self.undone.pop_if(|last| last.stamp() == anti).is_some()
    }
}
