//! Builds a team from a snapshot, and takes one apart into a snapshot, holding little twice.

use std::sync::Arc;

use super::Team;
use super::coordinator::Coordinator;
use crate::Error;
use crate::event::{Earliest, Event};
use crate::executor::{AtRest, Resources};
use crate::model::Model;
use crate::sys::memory::{drain_releasing, return_freed_memory};
use crate::sys::threads::Tour;
use crate::timewarp::mail::Layout;
use crate::timewarp::partition::Lp;

/// Moves each item to its place, by swaps.
pub(super) fn rearrange(mut places: Vec<u32>, swap: &mut dyn FnMut(usize, usize)) {
    for index in 0..places.len() {
        while places[index] as usize != index {
            let place = places[index] as usize;
            swap(index, place);
            places.swap(index, place);
        }
    }
}

/// Sorts `len` items by worker, in place. `swap` swaps two, and says whose the first then is.
fn sort_by_worker(len: usize, workers: usize, swap: &mut dyn FnMut(usize, usize) -> usize) {
    let mut starts = vec![0; workers + 1];
    (0..len).for_each(|index| starts[swap(index, index) + 1] += 1);
    (0..workers).for_each(|worker| starts[worker + 1] += starts[worker]);
    let mut unsorted = starts.clone();
    for worker in 0..workers {
        while unsorted[worker] < starts[worker + 1] {
            let index = unsorted[worker];
            let mut owner = swap(index, index);
            while owner != worker {
                unsorted[owner] += 1;
                owner = swap(index, unsorted[owner] - 1);
            }
            unsorted[worker] += 1;
        }
    }
}

/// For each LP in this process, its place when they stand in falling order of address.
fn places_by_falling_address(layout: &Layout) -> Vec<u32> {
    let (mut last_addresses, mut above) = (vec![0; layout.group_count()], 0);
    for group in layout.own_groups().rev() {
        let addresses = layout.addresses_in(group);
        last_addresses[group] = addresses.end - 1 + above;
        above += addresses.len() as u32;
    }
    let addresses =
        (0..layout.lp_count).filter(|&lp| layout.holds(lp)).map(|lp| layout.address_of(lp));
    let mut places = Vec::with_capacity(above as usize);
    places.extend(
        addresses.map(|address| last_addresses[(address >> layout.shift) as usize] - address),
    );
    places
}

impl<M: Model> Team<M> {
    pub fn from_at_rest(
        place: &dyn Fn(usize, usize) -> Option<usize>,
        AtRest { mut states, mut events }: AtRest<M>,
        resources: &Resources,
        workers: usize,
    ) -> Result<Box<Self>, Error> {
        let population = events.len() as u64;
        let coordinator = Coordinator::new(resources, workers, population, place)?;
        let mut team = Box::new(Self { partitions: Vec::new(), exports: Vec::new(), coordinator });
        let Self { partitions, coordinator, .. } = &mut *team;
        let mut tour = Tour::new(workers, resources.sequential_need(population));
        for worker in 0..workers {
            tour.go_to(worker);
            partitions.push(Self::new_partition(coordinator, worker, population));
        }

        let layout = &*coordinator.layout;
        rearrange(places_by_falling_address(layout), &mut |a, b| states.swap(a, b));
        let mut addresses = layout.own_addresses();
        drain_releasing(&mut states, &mut |state| {
            let address = addresses.next().expect("there is an address for each LP");
            let worker = layout.owner_of(address);
            tour.go_to(worker);
            partitions[worker].lps.push(Lp::new(layout.lp_at(address), state));
        });
        drop(addresses);
        for group in layout.own_groups() {
            partitions[layout.owner_of_group(group)]
                .lps
                .adopt(group, layout.addresses_in(group).len());
        }
        let layout = Arc::clone(&coordinator.layout);
        let owner = |event: &Event<_>| layout.owner_of(layout.address_of(event.address as usize));
        if tour.is_moving() {
            sort_by_worker(events.len(), workers, &mut |a, b| {
                events.swap(a, b);
                owner(&events[a].0)
            });
        }
        drain_releasing(&mut events, &mut |event| {
            tour.go_to(owner(&event.0));
            team.inject(event.0);
        });
        drop(tour);
        team.calibrate().map(|()| team)
    }

    /// Leaves the team with no partitions.
    pub fn take_at_rest(&mut self) -> AtRest<M> {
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
            partition.pending.free_open_tier();
            partition.pending.calendar.drain(&mut |event| {
                events.push(Earliest(Event { address: layout.lp_at(event.address), ..event }))
            });
            drain_releasing(&mut partition.lps.take_all(), &mut |lp| {
                numbers.push(lp.number);
                states.push(lp.state);
            });
        }
        rearrange(numbers, &mut |a, b| states.swap(a, b));
        AtRest { states, events }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn items_are_sorted_by_worker_and_none_is_lost() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for (len, workers) in [(0, 3), (5, 1), (4, 9), (1000, 7)] {
            let mut items: Vec<_> = (0..len).map(|id| (rng.random_range(0..workers), id)).collect();
            let before = items.clone();
            sort_by_worker(len, workers, &mut |a, b| {
                items.swap(a, b);
                items[a].0
            });
            assert!(items.is_sorted_by_key(|item| item.0));
            items.sort_by_key(|item| item.1);
            assert_eq!(items, before);
        }
    }
}
