//! The shared variables, as the destructors of a discarded lap see them. The real ones are out of reach there.

use std::any::Any;
use std::cell::RefCell;

use super::{ProcessModel, Processes};
use crate::containment::raise;
use crate::event::{Origin, Seeds};
use crate::model::{Effects, init_lp};
use crate::shared::{Space, Store};
use crate::{Shared, SharedValue};

pub(super) struct StandIn<'a, M> {
    model: &'a Processes<M>,
    writes: RefCell<Vec<Write>>,
}

/// The hash of a variable's name with an index, and the value.
type Write = ((u64, usize), Box<dyn Any>);

impl<'a, M: ProcessModel> StandIn<'a, M> {
    pub fn new(model: &'a Processes<M>) -> Self {
        Self { model, writes: RefCell::default() }
    }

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
