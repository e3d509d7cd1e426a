//! One stretch of a run, from rest to rest.

use std::any::Any;

use super::Portable;
use crate::Error;
use crate::executor::{Observer, Plan, Pulse, Rest, Tally};
use crate::link::{Link, Purpose, Reader, Spread, put_word};
use crate::model::{Store, Sum};
use crate::simulation::collective::agree;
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
pub(super) fn run<M: Portable>(
    engine: &mut Engine<M>,
    spread: &Spread,
    plan: Plan,
    options: &mut Options,
    observer: &mut dyn Observer,
) -> Result<(Rest, Tally), Error> {
    let (link, team) = (&*spread.link, engine.executor.team());
    let _watchman = link.watchman();
    let wants_output = link.any(Purpose::Run, link.rank == 0 && observer.wants_output())?;
    let sums = options.shared.store().map(|store| store.sums());
    link.is_in_a_run.raise();
    let rest = team.run(
        &engine.model,
        plan,
        options,
        &engine.extensions,
        &mut Led { observer, wants_output },
    );
    link.is_in_a_run.take();
    if let Err(error @ Error::Aborted(_)) = &rest {
        link.fail(&error.to_string());
    }
    let rest = agree(link, Purpose::Run, rest)?;
    team.ship(spread)?;
    if let Some((store, sums)) = options.shared.store().zip(sums) {
        share_variables(link, store, &sums)?;
    }
    Ok((rest, add_tallies(link, team.take_tally())?))
}

fn share_variables(link: &Link, store: &mut Store, before: &[Sum]) -> Result<(), Error> {
    let others = |all: Vec<Vec<u8>>| all.into_iter().enumerate().filter(|part| part.0 != link.rank);
    for (rank, added) in others(link.all_gather(Purpose::Run, store.pack_additions(before))?) {
        store.take_additions(&added).map_err(|why| link.garbled(rank, why))?;
    }
    loop {
        let own = store
            .pack_writes(LOT)
            .map_err(|why| link.fail(&format!("a shared variable cannot be encoded: {why}")))?;
        let all = link.all_gather(Purpose::Run, own)?;
        if all.iter().all(Vec::is_empty) {
            return Ok(());
        }
        for (rank, written) in others(all) {
            store.take_writes(&written).map_err(|why| link.garbled(rank, why))?;
        }
    }
}

fn add_tallies(link: &Link, mut own: Tally) -> Result<Tally, Error> {
    let (mut bytes, mut sum) = (Vec::new(), Tally::default());
    own.fields().for_each(|field| put_word(&mut bytes, *field));
    for (rank, bytes) in link.all_gather(Purpose::Run, bytes)?.iter().enumerate() {
        let mut bytes = Reader(bytes);
        for field in own.fields() {
            *field = bytes.word().map_err(|why| link.garbled(rank, why))?;
        }
        sum.add(&own);
    }
    Ok(sum)
}
