//! One part of a run, from rest to rest.

use std::any::Any;

use super::Distributable;
use super::collective::agree;
use super::communicator::Communicator;
use crate::Error;
use crate::executor::{Observer, Plan, Pulse, Rest, Tally};
use crate::peers::{Purpose, RankMap};
use crate::shared::{Store, Sum};
use crate::simulation::engine::Engine;
use crate::timewarp::Options;

/// In bytes, of the writes to shared variables that a rank sends at a time.
const LOT: usize = 1 << 20;

/// Rank 0's sink decides for all whether output is kept.
struct Led<'a> {
    observer: &'a mut dyn Observer,
    wants_output: bool,
}

impl Observer for Led<'_> {
    fn wants_output(&self) -> bool {
        self.wants_output
    }

    fn deliver(&mut self, record: &mut dyn Any) -> Result<(), Error> {
        self.observer.deliver(record)
    }

    fn keep_going(&mut self, pulse: Pulse) -> bool {
        self.observer.keep_going(pulse)
    }
}

/// The tally is that of all the ranks.
pub(super) fn run<M: Distributable>(
    engine: &mut Engine<M>,
    rank_map: &RankMap,
    plan: Plan,
    options: &mut Options,
    observer: &mut dyn Observer,
) -> Result<(Rest, Tally), Error> {
    let (communicator, team) = (&*Communicator::of(&rank_map.peers), engine.executor.team());
    let _panic_guard = communicator.panic_guard();
    let wants_output = communicator
        .peers()
        .any(Purpose::Run, communicator.rank == 0 && observer.wants_output())?;
    let sums = options.shared.store().map(|store| store.sums());
    communicator.is_in_a_run.raise();
    let rest = team.run(
        &engine.model,
        plan,
        options,
        &engine.extensions,
        &mut Led { observer, wants_output },
    );
    communicator.is_in_a_run.take();
    if let Err(error @ Error::Aborted(_)) = &rest {
        communicator.fail(&error.to_string());
    }
    let rest = agree(communicator, Purpose::Run, rest)?;
    team.ship(rank_map)?;
    if let Some((store, sums)) = options.shared.store().zip(sums) {
        share_variables(communicator, store, &sums)?;
    }
    Ok((rest, add_tallies(communicator, team.take_tally())?))
}

fn share_variables(
    communicator: &Communicator,
    store: &mut Store,
    before: &[Sum],
) -> Result<(), Error> {
    let others =
        |all: Vec<Vec<u8>>| all.into_iter().enumerate().filter(|part| part.0 != communicator.rank);
    for (rank, added) in
        others(communicator.all_gather(Purpose::Run, store.pack_additions(before))?)
    {
        store.take_additions(&added).map_err(|why| communicator.garbled(rank, why))?;
    }
    loop {
        let own = store.pack_writes(LOT).map_err(|why| {
            communicator.fail(&format!("a shared variable cannot be encoded: {why}"))
        })?;
        let all = communicator.all_gather(Purpose::Run, own)?;
        if all.iter().all(Vec::is_empty) {
            return Ok(());
        }
        for (rank, written) in others(all) {
            store.take_writes(&written).map_err(|why| communicator.garbled(rank, why))?;
        }
    }
}

fn add_tallies(communicator: &Communicator, mut own: Tally) -> Result<Tally, Error> {
    let (words, mut sum) = (Vec::from_iter(own.fields().map(|field| *field)), Tally::default());
    for theirs in communicator.peers().gather_words(Purpose::Run, &words)? {
        own.fields().zip(theirs).for_each(|(field, word)| *field = word);
        sum.add(&own);
    }
    Ok(sum)
}
