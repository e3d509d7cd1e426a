//! Between runs: sends the events that are for other ranks' LPs.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::encoding::{put_event, read_events, weight};
use crate::cluster::communicator::Communicator;
use crate::encoding::Reader;
use crate::event::{Event, scramble};
use crate::peers::{Purpose, RankMap};
use crate::timewarp::Team;
use crate::{Error, Model};

/// In bytes. Events that wait between runs are shipped in lots, so that few are held twice.
const LOT: usize = 4 << 20;

impl<M: Model<Event: Serialize + DeserializeOwned>> Team<M> {
    /// Stands for where the LPs are, before any has moved.
    pub fn placement_digest(&self, rank_map: &RankMap) -> u64 {
        let layout = &self.coordinator.layout;
        let owners = (0..layout.group_count())
            .map(|group| rank_map.job_number(layout.owner_of_group(group)) as u64);
        owners
            .chain(layout.addresses.iter().map(|&it| it.into()))
            .fold(0, |digest, next| scramble(!digest ^ next))
    }

    /// Delivers whatever the ranks have for one another. All must call this.
    pub fn ship(&mut self, rank_map: &RankMap) -> Result<(), Error> {
        let (communicator, Self { partitions, exports, coordinator }) =
            (Communicator::of(&rank_map.peers), self);
        let (layout, mut bundles) = (&*coordinator.layout, vec![Vec::new(); communicator.ranks]);
        let mut unreadable = Vec::from_iter(
            partitions.iter_mut().flat_map(|it| it.side_effects.halts.take_unreadable(&|_| true)),
        );
        while communicator.peers().any(Purpose::Drain, !exports.is_empty())? {
            let mut packed = 0;
            while packed < LOT
                && let Some(event) = exports.pop()
            {
                let bundle = &mut bundles[rank_map.rank_of(layout.owner_of(event.address))];
                packed -= bundle.len();
                put_event(bundle, &event);
                packed += bundle.len();
                coordinator.net_imports -= weight(&event);
            }
            if exports.len() < exports.capacity() / 4 * 3 {
                exports.shrink_to_fit();
            }
            for (rank, bundle) in bundles.iter_mut().enumerate().filter(|it| !it.1.is_empty()) {
                communicator.post(rank, &mut std::mem::take(bundle));
            }
            for (from, bundle) in communicator.drain()? {
                let store =
                    |event: Event<_>| partitions[layout.owner_of(event.address)].store(event);
                coordinator.net_imports +=
                    read_events(Reader(&bundle), (layout, from), &mut unreadable, store)
                        .map_err(|why| communicator.garbled(from, why))?;
            }
        }
        if !unreadable.is_empty() {
            partitions.iter_mut().for_each(|it| it.annihilate_unreadable(&mut unreadable));
        }
        // The senders of any that are left have committed.
        unreadable.first().map_or(Ok(()), |message| Err(communicator.fail(&message.why)))
    }
}
