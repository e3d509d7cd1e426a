//! Finds nodes that block one another for good.

use rustc_hash::FxHashMap;

use super::network::Network;
use super::plan::{Discipline, Servers, ShiftChange};
use super::station::Station;

/// One node's part in any blocking; see [`Network::deadlock`].
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Holdup {
    lp: usize,
    /// Whether no place can come free here until one of its blocked jobs moves on.
    is_stuck: bool,
    /// The LP of each job that waits for a place here, and since when.
    requests: Vec<(usize, f64)>,
}

impl Network {
    /// What [`deadlock`](Self::deadlock) needs to know of an LP. `None` if it blocks nobody.
    pub fn holdup(&self, lp: usize, station: &Station) -> Option<Holdup> {
        station.requests.front()?;
        let (group, blocked) = (self.group_at(lp), station.blocked());
        let mut waiters = station.classes().flat_map(|class| &class.queue);
        let can_move = blocked < group.max_servers()
            || group.node.discipline == Discipline::ProcessorSharing
            || matches!(group.node.servers, Servers::Shifts(_, ShiftChange::Relieve))
            || waiters.any(|it| group.rules(it.job.class()).patience.is_some() && it.served == 0.0);
        let is_all_blocked = blocked == station.jobs() + station.occupancy.reserved;
        // A later shift may bring more servers, and with them more places.
        let has_every_seat = station.occupancy.seats() >= group.max_servers()
            && !matches!(group.node.servers, Servers::Shifts(_, ShiftChange::Relieve));
        let requests = station.requests.iter().map(|it| (it.0.from as usize, it.1)).collect();
        Some(Holdup { lp, is_stuck: !can_move || is_all_blocked && has_every_seat, requests })
    }

    /// Given every LP's [`holdup`](Self::holdup): some LPs that can never move again, each blocked by the next and the last by the
    /// first; and since when.
    pub fn deadlock(holdups: impl IntoIterator<Item = Holdup>) -> Option<(Vec<usize>, f64)> {
        let holdups = FxHashMap::from_iter(holdups.into_iter().map(|it| (it.lp, it)));
        // For each node that may be stuck: the least node that it waits for, and when its last job was blocked.
        let mut stuck = FxHashMap::<usize, (usize, f64)>::default();
        for holdup in holdups.values() {
            for &(from, since) in holdup.requests.iter().filter(|it| holdups.contains_key(&it.0)) {
                let wait = stuck.entry(from).or_insert((holdup.lp, since));
                *wait = (wait.0.min(holdup.lp), wait.1.max(since));
            }
        }
        let is_free = |it: &&Holdup| !it.is_stuck || !stuck.contains_key(&it.lp);
        let mut free = Vec::from_iter(holdups.values().filter(is_free));
        free.iter().for_each(|it| _ = stuck.remove(&it.lp));
        while let Some(holdup) = free.pop() {
            let freed = holdup.requests.iter().filter(|it| stuck.remove(&it.0).is_some());
            free.extend(freed.map(|it| &holdups[&it.0]));
        }
        // Every one that is left waits for another, so a long enough walk ends in a circle.
        let start = (0..stuck.len()).fold(*stuck.keys().min()?, |lp, _| stuck[&lp].0);
        let next = |lp: &usize| Some(stuck[lp].0).filter(|&next| next != start);
        let mut circle = Vec::from_iter(std::iter::successors(Some(start), next));
        let least = (0..circle.len()).min_by_key(|&at| circle[at])?;
        circle.rotate_left(least);
        let since = circle.iter().map(|lp| stuck[lp].1).fold(0.0, f64::max);
        Some((circle, since))
    }
}
