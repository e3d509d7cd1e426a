//! Events, batches and output as bytes. It is compiled only for a model that is given a cluster.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::border::{Abroad, Border, OutputCodec};
use super::layout::Layout;
use super::output::Records;
use super::post::{Crossing, Letter, Notice, Post, Unreadable};
use crate::BoxError;
use crate::link::{Reader, garbled, put_part, put_value, put_word};
use crate::model::{Event, Key, put_guess, read_guess};
use crate::opaque::Opaque;

/// What an event counts for among those pending.
#[inline]
pub(crate) fn weight<E>(event: &Event<E>) -> i64 {
    if event.is_anti() { -1 } else { 1 }
}

#[inline]
pub(crate) fn put_event<E: Serialize>(bytes: &mut Vec<u8>, event: &Event<E>) {
    let mut header = [0; 28];
    header[..8].copy_from_slice(&event.time.to_le_bytes());
    header[8..16].copy_from_slice(&event.id.to_le_bytes());
    header[16..].copy_from_slice(
        [event.rank, event.address, event.tag].map(u32::to_le_bytes).as_flattened(),
    );
    bytes.extend_from_slice(&header);
    put_guess(bytes, &event.payload);
}

/// Reads an event from rank `from`, which must be for an LP in this process.
#[inline]
pub(crate) fn read_event<E: DeserializeOwned>(
    bytes: &mut Reader,
    layout: &Layout,
    from: usize,
) -> Result<Result<Event<E>, Unreadable>, BoxError> {
    let (time, id) = (bytes.word()?, bytes.word()?);
    let [rank, address, tag] =
        [bytes.array()?, bytes.array()?, bytes.array()?].map(u32::from_le_bytes);
    if time >= f64::INFINITY.to_bits() || !layout.holds_address(address) {
        return Err("an event is out of range".into());
    }
    let header = Event::<E> { time, id, rank, address, tag, payload: None };
    Ok(match read_guess(bytes)? {
        Ok(payload) => Ok(Event::new(header.stamp(), payload)),
        Err(why) => Err(Unreadable { message: header.stamp(), why: garbled(from, &why) }),
    })
}

fn pack_output<O: Serialize + 'static>(
    records: &mut dyn Records,
    bytes: &mut Vec<u8>,
) -> Result<(), BoxError> {
    let mut index = 0;
    while let Some((key, record)) = records.record(index) {
        key.to_words().into_iter().for_each(|word| put_word(bytes, word));
        put_value(
            bytes,
            &record
                .downcast_ref::<Option<O>>()
                .and_then(Option::as_ref)
                .expect("it is this model's output"),
        )?;
        index += 1;
    }
    Ok(())
}

fn unpack_output<O: DeserializeOwned + Send + 'static>(
    bytes: &[u8],
) -> Result<Box<dyn Records>, BoxError> {
    let (mut bytes, mut records) = (Reader(bytes), Vec::new());
    while !bytes.is_empty() {
        records.push((Key::from_words(bytes.words()?), Some(bytes.value::<O>()?)));
    }
    Ok(Box::new(records))
}

impl<E: Serialize + DeserializeOwned + Send + Sync, T: Send + Sync> Post<E, T> {
    /// Lets it send to the workers of other ranks, for a model whose output is `O`.
    pub fn open_border<O: Serialize + DeserializeOwned + Send + 'static>(
        &mut self,
        border: Border,
    ) {
        self.crossing = Some(Crossing {
            border: Opaque::new(Box::new(border)),
            output: OutputCodec { pack: pack_output::<O>, unpack: unpack_output::<O> },
            export: Self::export,
            abroad: |post| post,
        });
    }

    fn export(&mut self, worker: usize, mut batch: Letter<E, T>) {
        let Border { port, parcels, net_imports } = self.border();
        let spread = &port.gateway.spread;
        let (rank, workers) = (
            spread.rank_of(worker),
            [worker, batch.sender as usize].map(|it| spread.job_number(it)),
        );
        port.send(rank, |bytes| {
            put_word(
                bytes,
                (workers[0] as u64) << 36 | (workers[1] as u64) << 8 | u64::from(batch.colour),
            );
            put_word(bytes, batch.clock);
            put_part(bytes, |bytes| match batch.notice.take() {
                Some(Notice::Output(records)) => bytes.extend(records),
                notice => assert!(notice.is_none(), "other notices stay on their rank"),
            });
            put_part(bytes, |bytes| parcels.pack(&mut batch.parcel, bytes));
            for event in &batch.events {
                *net_imports -= weight(event);
                put_event(bytes, event);
            }
        });
        batch.events.clear();
        self.recycle(batch);
    }
}

impl<E: Serialize + DeserializeOwned + Send + Sync, T: Send + Sync> Abroad for Post<E, T> {
    fn border(&mut self) -> &mut Border {
        &mut self.crossing.as_mut().expect("its border is open").border
    }

    fn output_codec(&self) -> OutputCodec {
        self.crossing.as_ref().expect("its border is open").output
    }

    fn import(&mut self, packet: &[u8]) -> Result<(), BoxError> {
        let (mut batch, mut bytes, mut net) = (self.empty_batch(), Reader(packet), 0);
        let ([route, clock], output, parcel) = (bytes.words()?, bytes.part()?, bytes.part()?);
        let spread = &self.border().port.gateway.spread;
        let [worker, sender] =
            [route >> 36, route << 28 >> 36].map(|job| spread.local_number(job as usize));
        if worker >= spread.own_workers() || sender < spread.own_workers() {
            return Err("it is addressed to another rank".into());
        }
        let (from, mut unreadable) = (spread.rank_of(sender), Vec::new());
        while !bytes.is_empty() {
            let read = read_event(&mut bytes, &self.layout, from)?;
            net += read.as_ref().map_or(1, weight);
            match read {
                Ok(event) => batch.events.push(event),
                Err(message) => unreadable.push(message),
            }
        }
        let Border { parcels, net_imports, .. } = self.border();
        parcels.unpack(parcel, &mut batch.parcel)?;
        *net_imports += net;
        (batch.sender, batch.colour, batch.clock) = (sender as u32, route as u8 % 4, clock);
        // Output travels with no events.
        batch.notice = (!output.is_empty()).then(|| Notice::Output(output.to_vec()));
        if !unreadable.is_empty() {
            batch.notice = Some(Notice::Unreadable(unreadable));
        }
        self.pass_on(worker, batch);
        Ok(())
    }
}
