//! What the user has asked for beyond plain Time Warp on threads.

use std::fmt::Debug;
use std::sync::Arc;

use crate::executor::Resources;
use crate::model::Declarations;
use crate::profile::Recorder;
use crate::shared::Space;
use crate::timewarp::conservative::{Conservative, Contract};
use crate::timewarp::drivers::Interleaving;
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::{Cancellation, Extension, Lazy, Partition, Tracing};
use crate::timewarp::probe::{Sampler, Samples};
use crate::timewarp::worker::TypedHost;
use crate::trace::{Capture, Filter, capture};
use crate::{Lookahead, Model};

#[derive(Default)]
pub(crate) struct Options {
    pub interleaving: Option<Interleaving>,
    pub declarations: Option<Arc<Declarations>>,
    /// With declarations and no protocol, Time Warp uses them.
    pub protocol: Option<Conservative>,
    pub recorder: Option<Recorder>,
    pub trace: Option<Arc<Filter>>,
    /// The model's shared variables, as they are at rest.
    pub shared: Space,
}

/// What one run's extensions are made from.
pub(super) struct Materials {
    pub layout: Arc<Layout>,
    pub declarations: Option<Arc<Declarations>>,
    pub is_conservative: bool,
    pub samples: Option<Arc<Samples>>,
    pub filter: Option<Arc<Filter>>,
}

/// Makes an extension. A program that never names one has none of its code compiled.
type Recipe<M> = fn(&Materials) -> Option<Box<dyn Extension<M>>>;

/// The flag says whether the run keeps its output, or a trace.
type Connect<M> = fn(&mut [TypedHost<M>], &Resources, &Space, bool);

/// The extensions that each partition is given for a run.
pub(crate) struct Extensions<M: Model> {
    sampler: Option<Recipe<M>>,
    contract: Option<Recipe<M>>,
    lazy: Option<Recipe<M>>,
    tracing: Option<Recipe<M>>,
    /// What the sequential executor uses in place of that.
    pub capture: Option<Capture<M::Event>>,
    /// In a cluster, gives each host its way to the other ranks.
    pub connect: Option<Connect<M>>,
}

impl<M: Model> Copy for Extensions<M> {}

impl<M: Model> Clone for Extensions<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M: Model> Extensions<M> {
    pub const NONE: Self = Self {
        sampler: None,
        contract: None,
        lazy: None,
        tracing: None,
        capture: None,
        connect: None,
    };

    /// Goes with [`Options::recorder`].
    pub fn profile(&mut self) {
        self.sampler = Some(|run| Some(Box::new(Sampler::new(run.samples.clone()?))));
    }

    /// Goes with [`Options::trace`].
    pub fn trace(&mut self)
    where
        M::Event: Debug,
    {
        self.capture = Some(capture);
        self.tracing =
            Some(|run| Some(Box::new(Tracing::new(run.filter.clone()?, Arc::clone(&run.layout)))));
    }

    /// Goes with [`Options::protocol`].
    pub fn hold_to_declarations(&mut self)
    where
        M: Lookahead,
    {
        self.contract = Some(|run| {
            let declared = run.declarations.clone().filter(|_| run.is_conservative)?;
            Some(Box::new(Contract::new(declared, Arc::clone(&run.layout))))
        });
    }

    pub fn cancel(&mut self, cancellation: Cancellation)
    where
        M: Model<State: PartialEq, Event: Clone + PartialEq>,
    {
        self.lazy = match cancellation {
            Cancellation::Aggressive => None,
            Cancellation::Lazy => Some(|_| Some(Box::new(Lazy::new(false)))),
            Cancellation::Adaptive => Some(|_| Some(Box::new(Lazy::new(true)))),
        };
    }

    pub fn is_lazy(&self) -> bool {
        self.lazy.is_some()
    }

    pub(super) fn install(&self, model: &M, partition: &mut Partition<M>, materials: &Materials) {
        // A conservative protocol has nothing to cancel.
        let lazy = self.lazy.filter(|_| !materials.is_conservative);
        let extend = |partition: &mut Partition<M>, recipe: Option<Recipe<M>>| {
            if let Some(extension) = recipe.and_then(|make| make(materials)) {
                partition.extend(model, extension);
            }
        };
        extend(partition, self.contract);
        // If that is stepwise, it checks the sends itself.
        partition
            .effects
            .hold_to(materials.declarations.clone().filter(|_| !partition.is_stepwise));
        // The others must see a batch's sends before lazy cancellation takes them away.
        for recipe in [self.sampler, self.tracing, lazy] {
            extend(partition, recipe);
        }
    }
}
