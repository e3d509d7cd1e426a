//! Saves a cluster's simulation as one ordinary checkpoint. Records stream to rank 0, a few megabytes at a time.

use std::cell::Cell;
use std::io::{self, Write};
use std::path::Path;

use super::collective::{agree, communicator_of, in_lp_order};
use super::communicator::Communicator;
use crate::Error;
use crate::peers::Purpose;
use crate::simulation::checkpoint::{self, Records, Written, refusal};
use crate::simulation::control::Control;

/// In bytes, from all the ranks.
const LOT: usize = 4 << 20;

pub(super) fn save(
    path: &Path,
    control: &Control,
    title: checkpoint::Title,
    own_events: u64,
    records: Records,
) -> Result<(), Error> {
    let communicator = &*communicator_of(control).expect("it is in a cluster");
    let _panic_guard = communicator.panic_guard();
    control.ensure_ranks_are_in_step(None)?;
    let events = communicator
        .peers()
        .all_words(Purpose::Save, [own_events])?
        .iter()
        .map(|count| count[0])
        .sum();
    let streamed = Cell::new(None);
    let stream = |file: &mut dyn Write| {
        let outcome = stream(communicator, control.resources.lp_count, own_events, records, file);
        // Rank 0 must not keep a file that lacks another's records.
        let outcome = outcome.and_then(|own| {
            agree(communicator, Purpose::Save, own.map_err(|why| refusal(path, why)))
        });
        let told = outcome.as_ref().map(|()| events).map_err(|error| error.to_string().into());
        streamed.set(Some(outcome));
        told
    };
    let saved = if communicator.rank == 0 {
        checkpoint::save(path, control, title, events, &stream)
    } else {
        Ok(())
    };
    let streamed = streamed.take().or_else(|| {
        _ = stream(&mut io::sink());
        streamed.take()
    });
    agree(communicator, Purpose::Save, streamed.unwrap_or(Ok(())).and(saved))
}

fn stream(
    communicator: &Communicator,
    lp_count: usize,
    own_events: u64,
    records: Records,
    file: &mut dyn Write,
) -> Result<Written<()>, Error> {
    let write = |lp, bytes: &mut Vec<u8>| (records.state)(lp, bytes);
    let outcome = in_lp_order(communicator, Purpose::Save, lp_count, &write, &mut |record| {
        Ok(file.write_all(record)?)
    })?;
    let mut funnel = Funnel { communicator, file, lot: Vec::new(), outcome: Ok(outcome) };
    let written = (records.events)(&mut |record| {
        funnel.lot.extend_from_slice(record);
        if funnel.lot.len() >= LOT / communicator.ranks {
            funnel.pass_on(true);
        }
        Ok(())
    });
    while funnel.pass_on(false) {}
    let is_whole = |count| {
        if count == own_events { Ok(()) } else { Err("the pending events were miscounted".into()) }
    };
    Ok(funnel.outcome?.and(written.and_then(is_whole)))
}

/// Takes this rank's event records, and passes every rank's to the file.
struct Funnel<'a> {
    communicator: &'a Communicator,
    file: &'a mut dyn Write,
    lot: Vec<u8>,
    outcome: Result<Written<()>, Error>,
}

impl Funnel<'_> {
    /// Says whether any rank has more.
    fn pass_on(&mut self, has_more: bool) -> bool {
        self.lot.push(has_more.into());
        let all = self.communicator.all_gather(Purpose::Save, std::mem::take(&mut self.lot));
        let Ok(mut all) = all.map_err(|error| self.outcome = Err(error)) else { return false };
        let any_has_more = all.iter_mut().fold(false, |any, lot| any | (lot.pop() == Some(1)));
        if let Ok(outcome @ Ok(())) = &mut self.outcome {
            *outcome = all.iter().try_for_each(|lot| Ok(self.file.write_all(lot)?));
        }
        any_has_more
    }
}
