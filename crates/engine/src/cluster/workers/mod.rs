//! Joins each of a rank's workers to the other ranks, for mail, output and GVT. It is compiled only for a model that is given a cluster.

mod backlog;
mod encoding;
mod gvt;
mod shipping;

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Distributable;
use super::communicator::{Gateway, Port};
use crate::encoding::{Reader, put_part, put_word};
use crate::executor::Resources;
use crate::shared::{ParcelCodec, Space};
use crate::timewarp::{
    Batch, Bounds, Conclusion, Exchange, Notice, Post, Records, Remote, RemoteMail, Summary,
    TypedHost,
};
use crate::{BoxError, Error};
use backlog::Backlog;
use encoding::{pack_output, put_event, read_events, unpack_output, weight};

/// One worker's way to the other ranks, for a model whose output is `O`.
struct Connection<O> {
    port: Port,
    parcels: ParcelCodec,
    /// Present if there is a sink or a trace, and there are other ranks.
    backlog: Option<Backlog>,
    payload_owns_heap: bool,
    net_imports: i64,
    output: PhantomData<fn(O)>,
}

pub(super) fn connect<M: Distributable>(
    hosts: &mut [TypedHost<M>],
    resources: &Resources,
    shared: &Space,
    keeps_output: bool,
) {
    let Some(rank_map) = &resources.rank_map else { return };
    let backlog = (keeps_output && rank_map.has_remote_workers())
        .then(|| Backlog::new(resources.memory_limit, rank_map.all_workers()));
    for (host, port) in hosts.iter_mut().zip(Gateway::open(rank_map)) {
        host.post.remote = Some(Box::new(Connection::<M::Output> {
            port,
            parcels: ParcelCodec::of(shared),
            backlog,
            payload_owns_heap: resources.sizes.payload_owns_heap,
            net_imports: 0,
            output: PhantomData,
        }));
    }
}

impl<O: Serialize + DeserializeOwned + Send + 'static> Remote for Connection<O> {
    fn close_round(
        &self,
        last: &mut Conclusion,
        own: &Summary,
        bounds: Bounds,
    ) -> Result<(), Error> {
        gvt::close_round(last, own, bounds, &self.port.gateway)
    }

    fn export_output(
        &mut self,
        records: &mut Option<Box<dyn Records>>,
        events: u64,
    ) -> Option<(usize, Vec<u8>)> {
        let (Gateway { rank_map, communicator, .. }, backlog) =
            (&*self.port.gateway, self.backlog.as_mut()?);
        let (is_home, mut bytes) = (communicator.rank == 0, Vec::new());
        // Rank 0 encodes its own only to learn the size of their heap data.
        let packed = match records.as_deref_mut().filter(|_| !is_home || self.payload_owns_heap) {
            Some(records) => pack_output::<O>(records, &mut bytes),
            None => Ok(()),
        };
        backlog.note(bytes.len(), events);
        records.take_if(|_| !is_home)?;
        packed
            .map_err(|why| communicator.fail(&format!("its output cannot be encoded: {why}")))
            .ok()?;
        Some((rank_map.local_number(0), bytes))
    }

    fn import_output(&self, sender: usize, bytes: &[u8]) -> Result<Box<dyn Records>, Error> {
        let Gateway { rank_map, communicator, .. } = &*self.port.gateway;
        unpack_output::<O>(bytes).map_err(|why| communicator.garbled(rank_map.rank_of(sender), why))
    }

    fn max_records(&self) -> usize {
        self.backlog.map_or(usize::MAX, |backlog| backlog.max_records)
    }

    fn net_imports(&self) -> i64 {
        self.net_imports
    }
}

impl<E, T, O> RemoteMail<E, T> for Connection<O>
where
    E: Serialize + DeserializeOwned + Send + Sync,
    T: Send + Sync,
    Self: Remote,
{
    fn export(&mut self, worker: usize, batch: &mut Batch<E, T>) {
        let Self { port, parcels, net_imports, .. } = self;
        let rank_map = &port.gateway.rank_map;
        let [to, from] = [worker, batch.sender as usize].map(|it| rank_map.job_number(it) as u64);
        port.send(rank_map.rank_of(worker), |bytes| {
            put_word(bytes, to << 36 | from << 8 | u64::from(batch.colour));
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
    }

    fn exchange(&mut self, post: &mut Post<E, T>, how: Exchange) -> Result<(), Error> {
        match how {
            Exchange::Poll { only_to_send: true, .. } if !self.port.has_news() => return Ok(()),
            Exchange::Poll { now, .. } => self.port.poll(now)?,
            Exchange::Drain => self.port.drain()?,
        }
        while let Some((from, bundle)) = self.port.arrivals.pop_front() {
            let mut packets = Reader(&bundle);
            while !packets.is_empty() {
                let imported = packets.part().and_then(|packet| self.import(post, packet));
                imported.map_err(|why| self.port.gateway.communicator.garbled(from, why))?;
            }
            self.port.emptied.push(bundle);
        }
        Ok(())
    }
}

impl<O> Connection<O> {
    /// Puts one packet from another rank in the mailbox that it is for.
    fn import<E: DeserializeOwned + Send + Sync, T: Send + Sync>(
        &mut self,
        post: &mut Post<E, T>,
        packet: &[u8],
    ) -> Result<(), BoxError> {
        let (mut batch, mut bytes) = (post.empty_batch(), Reader(packet));
        let ([route, clock], output, parcel) = (bytes.words()?, bytes.part()?, bytes.part()?);
        let rank_map = &self.port.gateway.rank_map;
        let [worker, sender] =
            [route >> 36, route << 28 >> 36].map(|job| rank_map.local_number(job as usize));
        if worker >= rank_map.own_workers() || sender < rank_map.own_workers() {
            return Err("it is addressed to another rank".into());
        }
        let (source, mut unreadable) = ((&*post.layout, rank_map.rank_of(sender)), Vec::new());
        self.net_imports +=
            read_events(bytes, source, &mut unreadable, |it| batch.events.push(it))?;
        self.parcels.unpack(parcel, &mut batch.parcel)?;
        (batch.sender, batch.colour, batch.clock) = (sender as u32, route as u8 % 4, clock);
        // Output travels with no events.
        batch.notice = (!output.is_empty()).then(|| Notice::Output(output.to_vec()));
        if !unreadable.is_empty() {
            batch.notice = Some(Notice::Unreadable(unreadable));
        }
        post.pass_on(worker, batch);
        Ok(())
    }
}
