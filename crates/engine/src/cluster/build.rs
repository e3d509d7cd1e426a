//! Builds one rank's part of a simulation.

use std::sync::Arc;

use super::collective::agree;
use super::communicator::Communicator;
use super::introduction::introduce;
use super::{Distributable, run, save, workers};
use crate::containment::Quiet;
use crate::event::{Earliest, Origin};
use crate::executor::{AtRest, Resources};
use crate::model::{Effects, init_lp};
use crate::peers::{Peers, Purpose};
use crate::shared::Space;
use crate::simulation::checkpoint::{Checkpoint, ensure_variables_are_saved};
use crate::simulation::control::Control;
use crate::simulation::engine::Executor;
use crate::simulation::{Builder, Simulation};
use crate::timewarp::{Layout, Team};
use crate::{Error, Model};

pub(super) fn build<M: Distributable>(
    mut builder: Builder<M>,
    peers: &Arc<dyn Peers>,
    mut checkpoint: Option<Checkpoint>,
) -> Result<Simulation<M>, Error> {
    let communicator = Communicator::of(peers);
    let _panic_guard = communicator.panic_guard();
    agree(
        &communicator,
        Purpose::Build,
        builder.ensure_can_be_distributed().and_then(|()| builder.model.validate()),
    )?;
    let (identity, lp_count) = (builder.model.identity(), builder.model.lp_count());
    let facts = [
        ("model", std::any::type_name::<M>().into()),
        ("model's identity", identity.clone()),
        ("use of lookahead", builder.declare.is_some().to_string()),
        ("trace", format!("{:?}", builder.trace.as_ref().map(|trace| &trace.0))),
        ("number of LPs", lp_count.to_string()),
        ("checkpoint", checkpoint.as_ref().map_or("none".into(), Checkpoint::describe)),
        ("seed", if checkpoint.is_some() { 0 } else { builder.settings.seed }.to_string()),
    ];
    let rank_map =
        Arc::new(introduce(Arc::clone(&communicator), &facts, lp_count, &mut builder.settings)?);
    let position =
        checkpoint.as_ref().map(|it| it.position_for(&identity, lp_count)).transpose()?;
    builder.rank_map = Some(Arc::clone(&rank_map));
    builder.extensions.connect = Some(workers::connect);

    let built = builder.assemble(
        checkpoint.as_ref().map(Checkpoint::events),
        &mut |model, control, workers| {
            control.position = position.unwrap_or(control.position);
            let Control { resources, options, position, collector, .. } = control;
            ensure_variables_are_saved(&options.shared)
                .map_err(|why| Error::invalid("cluster", why.to_string()))?;
            let layout = || Layout::of(resources, workers, &|lp, all| model.place(lp, all));
            let at_rest = match &mut checkpoint {
                Some(checkpoint) => {
                    let layout = layout()?;
                    checkpoint.read_part(
                        &|lp| layout.holds(lp),
                        &mut options.shared,
                        collector.as_mut(),
                    )?
                }
                None if options.shared.store().is_some() => {
                    init_in_order(model, &layout()?, resources, position.seed, &mut options.shared)?
                }
                None => {
                    return Team::init(model, resources, workers, position.seed)
                        .map(Executor::Parallel);
                }
            };
            Executor::from_at_rest(model, at_rest, resources, workers)
        },
    );
    let mut simulation = agree(&communicator, Purpose::Build, built)?;
    simulation.engine.run_in_cluster = Some(run::run);
    simulation.save_in_cluster = Some(save::save);
    let team = simulation.engine.executor.team();
    let addresses =
        communicator.peers().all_words(Purpose::Build, [team.placement_digest(&rank_map)])?;
    if let Some(rank) = addresses.iter().position(|theirs| *theirs != addresses[0]) {
        return Err(Error::Rank {
            rank,
            reason: "its model places the LPs otherwise than rank 0's does".into(),
        });
    }
    team.ship(&rank_map)?;
    agree(&communicator, Purpose::Build, team.calibrate())?;
    Ok(simulation)
}

/// An `init` may use what those before it have written to shared variables. So every rank runs them all, and keeps
/// what is its own.
fn init_in_order<M: Model>(
    model: &M,
    layout: &Layout,
    resources: &Resources,
    seed: u64,
    shared: &mut Space,
) -> Result<AtRest<M>, Error> {
    let mut effects = Effects::new(resources.lp_count, Arc::default(), resources.memory_limit);
    let (mut states, mut events, _quiet) = (Vec::new(), Vec::new(), Quiet::begin());
    effects.shared.swap(shared);
    let mut metronome = crate::sys::metronome::Metronome::new();
    for lp in 0..resources.lp_count as u32 {
        let state = init_lp(model, Origin::of_init(seed, lp, lp), &mut effects)?;
        states.extend(layout.holds(lp as usize).then_some(state));
        effects.cancels.sort_unstable();
        let sends = effects.sends.drain(..).filter(|sent| layout.holds(sent.address as usize));
        events.extend(
            sends.filter(|sent| effects.cancels.binary_search(&sent.key()).is_err()).map(Earliest),
        );
        effects.cancels.clear();
        resources.ensure_fits(events.len() as u64)?;
        if metronome.is_due() {
            resources.ensure_within(resources.measured_bytes())?;
        }
    }
    effects.shared.swap(shared);
    Ok(AtRest { states, events })
}

impl<M: Model> Builder<M> {
    fn ensure_can_be_distributed(&self) -> Result<(), Error> {
        self.settings.ensure_workers_in_range()?;
        let reason = match () {
            () if self.checker.is_some() => {
                "check mode runs on one thread; check the model without a cluster"
            }
            () if self.settings.is_sequential => {
                "the sequential executor runs on one thread; give it no cluster"
            }
            () if self.protocol.is_some() => {
                "a conservative protocol runs on one machine; across ranks, use Time Warp"
            }
            () if self.settings.is_profiled => {
                "a profile covers one machine; profile a smaller model without a cluster"
            }
            () => return Ok(()),
        };
        Err(Error::invalid("cluster", reason))
    }
}
