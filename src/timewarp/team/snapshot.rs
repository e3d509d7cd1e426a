//! Builds a team from a snapshot, and takes one apart into a snapshot, holding little twice.

use super::Team;
use super::coordinator::Coordinator;
use crate::Error;
use crate::executor::{Resources, Snapshot};
use crate::memory::{drain_releasing, return_freed_memory};
use crate::model::{Earliest, Event, Model};
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::Lp;

/// Moves each item to its place, by swaps.
fn rearrange(mut places: Vec<u32>, swap: &mut dyn FnMut(usize, usize)) {
    for index in 0..places.len() {
        while places[index] as usize != index {
            let place = places[index] as usize;
            swap(index, place);
            places.swap(index, place);
        }
    }
}

/// For each LP, its place when they stand in falling order of address.
fn places_by_falling_address(layout: &Layout) -> Vec<u32> {
    let mut places = vec![0; layout.lp_count];
    for (address, place) in layout.all_addresses().zip((0..layout.lp_count as u32).rev()) {
        places[layout.lp_at(address) as usize] = place;
    }
    places
}

impl<M: Model> Team<M> {
    pub fn from_snapshot(
        model: &M,
        Snapshot { mut states, mut events }: Snapshot<M>,
        resources: &Resources,
        workers: usize,
    ) -> Result<Box<Self>, Error> {
        let population = events.len() as u64;
        let coordinator =
            Coordinator::new(resources, workers, population, &|lp| model.place(lp, workers))?;
        let mut team = Box::new(Self { partitions: Vec::new(), coordinator });
        let Self { partitions, coordinator } = &mut *team;
        for worker in 0..workers {
            partitions.push(Self::new_partition(coordinator, worker, population));
        }

        let layout = &*coordinator.layout;
        rearrange(places_by_falling_address(layout), &mut |a, b| states.swap(a, b));
        let mut addresses = layout.all_addresses();
        drain_releasing(&mut states, &mut |state| {
            let address = addresses.next().expect("there is an address for each LP");
            partitions[layout.owner_of(address)].lps.push(Lp::new(layout.lp_at(address), state));
        });
        drop(addresses);
        for group in 0..layout.group_count() {
            partitions[layout.owner_of_group(group)]
                .lps
                .adopt(group, layout.addresses_in(group).len());
        }
        drain_releasing(&mut events, &mut |event| team.inject(event.0));
        team.calibrate().map(|()| team)
    }

    /// Leaves the team with no partitions.
    pub fn take_snapshot(&mut self) -> Snapshot<M> {
        // The room that history needed pays for the copies below.
        for partition in &mut self.partitions {
            partition.purge();
            partition.history.shrink();
        }
        return_freed_memory();
        let layout = &*self.coordinator.layout;
        let mut events = Vec::with_capacity(self.population() as usize);
        let (mut states, mut numbers) =
            (Vec::with_capacity(layout.lp_count), Vec::with_capacity(layout.lp_count));
        while let Some(mut partition) = self.partitions.pop() {
            partition.pending.drain(&mut |event| {
                events.push(Earliest(Event { address: layout.lp_at(event.address), ..event }))
            });
            drain_releasing(&mut partition.lps.take_all(), &mut |lp| {
                numbers.push(lp.number);
                states.push(lp.state);
            });
        }
        rearrange(numbers, &mut |a, b| states.swap(a, b));
        Snapshot { states, events }
    }
}
