//! Starts a trace, and puts names and a history to a fault.

use std::fmt::Debug;
use std::sync::Arc;

use super::control::Control;
use crate::containment::{Quiet, contain};
use crate::event::{Event, Origin, Stamp};
use crate::model::{Effects, init_lp};
use crate::shared::{Space, Store};
use crate::trace::{Collector, Filter, capture};
use crate::{Error, Model};

/// [`start`], which only a program with a trace compiles.
pub(crate) type Start<M> = fn(&M, &mut Control, Filter, bool) -> Result<(), Error>;

/// To learn who has sent the first events of a simulation that `is_new`, it runs every `init` once more.
pub(super) fn start<M: Model<Event: Debug>>(
    model: &M,
    control: &mut Control,
    filter: Filter,
    is_new: bool,
) -> Result<(), Error> {
    let (lp_count, limit) = (control.resources.lp_count, control.resources.memory_limit);
    if let Some(lp) = filter.last_lp().filter(|&lp| lp >= lp_count) {
        return Err(Error::invalid(
            "trace",
            format!("there is no LP {lp}: the model has {lp_count}"),
        ));
    }
    let mut collector = Collector::new(lp_count, &|lp| model.lp_name(lp));
    let (mut effects, _quiet) = (Effects::new(lp_count, Arc::default(), limit), Quiet::begin());
    effects.shared = Space::of_store(Store::declared_by(&|it| model.share(it), limit)?);
    for lp in (0..lp_count as u32).filter(|_| is_new) {
        let origin = Origin::of_init(control.position.seed, lp, lp);
        init_lp(model, origin, &mut effects)?;
        let init = Event::new(Stamp::new(origin.key, 0, lp), None);
        capture(&filter, &init, &effects.sends, &effects.cancels, &|lp| lp)
            .map(|it| collector.add(it));
        effects.discard(0);
    }
    (control.options.trace, control.collector) = (Some(Arc::new(filter)), Some(collector));
    Ok(())
}

impl Control {
    pub(super) fn explain(&self, error: Error, name_of: &dyn Fn(usize) -> Option<String>) -> Error {
        let Error::Model(mut fault) = error else { return error };
        fault.name = contain(|| name_of(fault.lp)).ok().flatten().map(Box::from);
        fault.history = self.collector.iter().flat_map(|it| it.history_of(fault.lp)).collect();
        fault.into()
    }
}
