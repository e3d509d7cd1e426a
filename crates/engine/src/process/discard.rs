//! Drops laps that no longer count: those that a rollback has overtaken, and those of a site that is going.
//!
//! Their destructors may use the process. So a lap is dropped while its site is still as it was at the lap's last wait,
//! in a *stand-in* frame whose calls work as usual. Whatever they do is then undone or thrown away.

use std::ops::Range;
use std::sync::Arc;

use super::editor::Editor;
use super::frame::{Frame, Frames, Mode};
use super::site::Site;
use super::stand_in::StandIn;
use super::{ProcessModel, Processes, current};
use crate::containment::Quiet;
use crate::event::{Key, Origin, Seeds};
use crate::model::{Effects, unseeded};
use crate::saving::UndoLog;
use crate::{Context, Journal};

/// For the undo of a turn.
#[inline(never)]
pub(super) fn discard_lap<M: ProcessModel>(site: &mut Site<M::State>, slot: usize) {
    if site.tables.slots[slot].future.0.is_in_step {
        let mut log = UndoLog::new();
        discard_laps::<M>(site, slot..slot + 1, Some(&mut log));
        log.undo(0..log.len(), site);
    }
}

/// For a site's destructor.
pub(super) fn discard_all<M: ProcessModel>(site: &mut Site<M::State>) {
    discard_laps::<M>(site, 0..site.tables.slots.len(), None);
}

#[inline(never)]
fn discard_laps<M: ProcessModel>(
    site: &mut Site<M::State>,
    slots: Range<usize>,
    log: Option<&mut UndoLog<Site<M::State>>>,
) {
    let scratch = &site.tables.scratch.0;
    let model = scratch.model.clone().and_then(|it| Arc::downcast::<Processes<M>>(it).ok());
    let id = site.tables.slots[slots.clone()].iter().find_map(|slot| slot.id);
    let (Some(model), Some(id), now) = (model, id, scratch.now) else { return };

    let (_quiet, mut effects) =
        (Quiet::begin(), Effects::muted(model.lp_count(), Seeds::default()));
    let origin = Origin::unrecorded(Key::first_at(now.to_bits()), id.lp, id.lp);
    let (journal, rng) = (&mut Journal::new(site, log), &mut unseeded());
    let stand_in = StandIn::new(&model);
    let frame = Frame {
        stand_in: Some(&stand_in),
        ..Frame::new(
            Editor::new(journal, now, M::ORDERED_TIES),
            Context::new(&mut effects, origin, None, rng),
        )
    };
    current::lend::<Frames<M>, _>(&frame, || slots.for_each(|slot| frame.abandon_lap(slot)));
}

impl<M: ProcessModel> Frame<'_, M> {
    fn abandon_lap(&self, slot: usize) {
        let Some(id) = self.site().tables.slots[slot].id else { return };
        let mut future = std::mem::take(&mut self.site().tables.slots[slot].future.0);
        self.id.set(id);
        self.slot.set(slot as u32);
        self.mode.set(Mode::Unrecorded);
        future.abandon_lap();
        self.site().tables.slots[slot].future.0 = future;
    }
}
