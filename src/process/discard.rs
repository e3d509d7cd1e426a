//! Drops laps that no longer count: those that a rollback has overtaken, and those of a site that is going.
//!
//! Their destructors may use the process. So a lap is dropped while its site is still as it was at the lap's last wait,
//! in a *stand-in* frame whose calls work as usual. Whatever they do is then undone or thrown away.

use std::any::Any;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use super::editor::Editor;
use super::frame::{Frame, Frames, Mode};
use super::site::Site;
use super::{ProcessModel, Processes, current};
use crate::model::{
    Effects, Key, Origin, Quiet, Seeds, Space, Store, UndoLog, init_lp, raise, unseeded,
};
use crate::{Context, Journal, Shared, SharedValue};

/// The shared variables, as destructors see them. The real ones are out of reach wherever a lap is dropped.
pub(super) struct StandIn<'a, M> {
    model: &'a Processes<M>,
    writes: RefCell<Vec<Write>>,
}

/// The hash of a variable's name with an index, and the value.
type Write = ((u64, usize), Box<dyn Any>);

impl<M: ProcessModel> StandIn<'_, M> {
    #[cold]
    pub fn get<T: SharedValue>(&self, variable: Shared<T>) -> T {
        let (writes, place) = (self.writes.borrow(), variable.place);
        let written = writes.iter().rfind(|write| write.0 == (place.name.hash, place.index));
        let first = || {
            let store = self.model.0.first_values.get_or_init(|| first_values(self.model));
            store.read(variable).unwrap_or_else(|fault| raise(fault))
        };
        written.and_then(|write| write.1.downcast_ref()).unwrap_or_else(first).clone()
    }

    #[cold]
    pub fn set<T: SharedValue>(&self, variable: Shared<T>, value: T) {
        let place = variable.place;
        self.writes.borrow_mut().push(((place.name.hash, place.index), Box::new(value)));
    }
}

/// The variables as `share` and `init` leave them.
fn first_values<M: ProcessModel>(model: &Processes<M>) -> Store {
    let store = Store::declared_by(&|variables| model.share(variables), u64::MAX);
    let mut effects = Effects::muted(model.lp_count(), Seeds::default());
    effects.shared = Space::of_store(store.unwrap_or_default());
    for lp in 0..model.lp_count() as u32 {
        _ = init_lp(model, Origin::of_init(1, lp, lp), &mut effects);
        effects.discard(0);
    }
    effects.shared.store().map(std::mem::take).unwrap_or_default()
}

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
    let stand_in = StandIn { model: &model, writes: RefCell::default() };
    let frame = Frame {
        stand_in: Some(&stand_in),
        ..Frame::new(Editor::new(journal, now), Context::new(&mut effects, origin, None, rng))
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
