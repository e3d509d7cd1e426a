//! What a team can do once its model's types can cross between ranks.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Extensions, Team};
use crate::link::{Purpose, Reader, Spread};
use crate::model::scramble;
use crate::timewarp::mail::{put_event, read_event, weight};
use crate::{Error, Model};

/// In bytes. Events that wait between runs are shipped in lots, so that few are held twice.
const LOT: usize = 4 << 20;

impl<M: Model<Event: Serialize + DeserializeOwned, Output: Serialize + DeserializeOwned>>
    Extensions<M>
{
    pub fn open_borders(&mut self) {
        self.connect = Some(|hosts, borders| {
            hosts
                .iter_mut()
                .zip(borders.drain(..))
                .for_each(|(host, border)| host.post.open_border::<M::Output>(border));
        });
    }
}

impl<M: Model<Event: Serialize + DeserializeOwned>> Team<M> {
    /// Stands for where the LPs are, before any has moved.
    pub fn placement_digest(&self, spread: &Spread) -> u64 {
        let layout = &self.coordinator.layout;
        let owners = (0..layout.group_count())
            .map(|group| spread.job_number(layout.owner_of_group(group)) as u64);
        owners
            .chain(layout.addresses.iter().map(|&it| it.into()))
            .fold(0, |digest, next| scramble(!digest ^ next))
    }

    /// Delivers whatever the ranks have for one another. All must call this.
    pub fn ship(&mut self, spread: &Spread) -> Result<(), Error> {
        let (link, Self { partitions, exports, coordinator }) = (&spread.link, self);
        let (layout, mut bundles) = (&*coordinator.layout, vec![Vec::new(); link.ranks]);
        let mut unreadable = Vec::from_iter(
            partitions.iter_mut().flat_map(|it| it.halts.take_unreadable(&|_| true)),
        );
        while link.any(Purpose::Drain, !exports.is_empty())? {
            let mut packed = 0;
            while packed < LOT
                && let Some(event) = exports.pop()
            {
                let bundle = &mut bundles[spread.rank_of(layout.owner_of(event.address))];
                packed -= bundle.len();
                put_event(bundle, &event);
                packed += bundle.len();
                coordinator.net_imports -= weight(&event);
            }
            if exports.len() < exports.capacity() / 4 * 3 {
                exports.shrink_to_fit();
            }
            for (rank, bundle) in bundles.iter_mut().enumerate().filter(|it| !it.1.is_empty()) {
                link.post(rank, &mut std::mem::take(bundle));
            }
            for (from, bundle) in link.drain()? {
                let mut bytes = Reader(&bundle);
                while !bytes.is_empty() {
                    let read = read_event(&mut bytes, layout, from);
                    let read = read.map_err(|why| link.garbled(from, why))?;
                    coordinator.net_imports += read.as_ref().map_or(1, weight);
                    match read {
                        Ok(event) => partitions[layout.owner_of(event.address)].store(event),
                        Err(message) => unreadable.push(message),
                    }
                }
            }
        }
        if !unreadable.is_empty() {
            partitions.iter_mut().for_each(|it| it.annihilate_unreadable(&mut unreadable));
        }
        // The senders of any that are left have committed.
        unreadable.first().map_or(Ok(()), |message| Err(link.fail(&message.why)))
    }
}
