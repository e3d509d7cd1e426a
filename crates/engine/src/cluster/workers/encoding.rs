//! Events and output as bytes.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::BoxError;
use crate::encoding::{Reader, put_guess, put_value, put_word, read_guess};
use crate::event::{Event, Key};
use crate::peers::garbled;
use crate::timewarp::{Joined, Layout, Records, Unreadable};
use crate::trace::Execution;

/// What an event counts for among those pending.
#[inline]
pub(super) fn weight<E>(event: &Event<E>) -> i64 {
    if event.is_anti() { -1 } else { 1 }
}

#[inline]
pub(super) fn put_event<E: Serialize>(bytes: &mut Vec<u8>, event: &Event<E>) {
    let mut header = [0; 28];
    header[..8].copy_from_slice(&event.time.to_le_bytes());
    header[8..16].copy_from_slice(&event.id.to_le_bytes());
    header[16..].copy_from_slice(
        [event.tie_break, event.address, event.tag].map(u32::to_le_bytes).as_flattened(),
    );
    bytes.extend_from_slice(&header);
    put_guess(bytes, &event.payload);
}

/// Gives `take` each event from rank `from`, and adds those that serde refuses to `unreadable`. Returns the weight of all.
#[inline]
pub(super) fn read_events<E: DeserializeOwned>(
    mut bytes: Reader,
    (layout, from): (&Layout, usize),
    unreadable: &mut Vec<Unreadable>,
    mut take: impl FnMut(Event<E>),
) -> Result<i64, BoxError> {
    let mut total = 0;
    while !bytes.is_empty() {
        let read = read_event(&mut bytes, layout, from)?;
        total += read.as_ref().map_or(1, weight);
        match read {
            Ok(event) => take(event),
            Err(message) => unreadable.push(message),
        }
    }
    Ok(total)
}

/// It must be for an LP in this process.
#[inline]
fn read_event<E: DeserializeOwned>(
    bytes: &mut Reader,
    layout: &Layout,
    from: usize,
) -> Result<Result<Event<E>, Unreadable>, BoxError> {
    let (time, id) = (bytes.word()?, bytes.word()?);
    let [tie_break, address, tag] =
        [bytes.array()?, bytes.array()?, bytes.array()?].map(u32::from_le_bytes);
    if time >= f64::INFINITY.to_bits() || !layout.holds_address(address) {
        return Err("an event is out of range".into());
    }
    let header = Event::<E> { time, id, tie_break, address, tag, payload: None };
    Ok(match read_guess(bytes)? {
        Ok(payload) => Ok(Event::new(header.stamp(), payload)),
        Err(why) => Err(Unreadable { message: header.stamp(), why: garbled(from, &why) }),
    })
}

pub(super) fn pack_output<O: Serialize + 'static>(
    records: &mut dyn Records,
    bytes: &mut Vec<u8>,
) -> Result<(), BoxError> {
    let mut index = 0;
    while let Some((key, record)) = records.record(index) {
        key.to_words().into_iter().for_each(|word| put_word(bytes, word));
        let traced = record.downcast_ref::<Option<Execution>>().and_then(Option::as_ref);
        put_value(bytes, &traced)?;
        if traced.is_none() {
            let output = record.downcast_ref::<Option<O>>().and_then(Option::as_ref);
            put_value(bytes, &output.expect("it is this model's output"))?;
        }
        index += 1;
    }
    Ok(())
}

pub(super) fn unpack_output<O: DeserializeOwned + Send + 'static>(
    bytes: &[u8],
) -> Result<Box<dyn Records>, BoxError> {
    let (mut bytes, mut outputs, mut traced) = (Reader(bytes), Vec::new(), Vec::new());
    while !bytes.is_empty() {
        let key = Key::from_words(bytes.words()?);
        match bytes.value::<Option<Execution>>()? {
            None => outputs.push((key, Some(bytes.value::<O>()?))),
            execution => traced.push((key, execution)),
        }
    }
    Ok(Box::new(Joined::new(Box::new(traced), Box::new(outputs))))
}
