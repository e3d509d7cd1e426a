//! A part of the generated state that is written through a narrowed journal, in every way there is.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use rand_pcg::Pcg64Mcg;
use straggler::rand::RngExt;
use straggler::{Journal, PriorityQueue};

use super::tracked::Tracked;

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
pub struct Annex {
    list: Vec<Tracked>,
    queue: VecDeque<Tracked>,
    sorted: BTreeMap<String, Tracked>,
    hashed: HashMap<String, Tracked>,
    sorted_set: BTreeSet<u8>,
    hashed_set: HashSet<u8>,
    urgent: PriorityQueue<u8, Tracked>,
}

/// Makes one of the changes that both kinds of list, of map or of set offer.
macro_rules! change {
    (list $part:expr, $value:ident, $slot:ident, $rng:ident) => {{
        let (mut part, index) = ($part, usize::from($slot));
        match $rng.random_range(0..12) {
            0 => part.clear(),
            1 => part.truncate(index),
            2 | 3 => part.retain(|value| *value.0 % 3 > 0),
            4 if index < part.len() => part.swap(0, index),
            5 | 6 => part.get_mut(index).into_iter().for_each(|old| *old.0 ^= *$value.0),
            _ => part.extend([$value.clone(), $value]),
        }
    }};
    (map $part:expr, $value:ident, $slot:ident, $rng:ident) => {{
        let (mut part, key) = ($part, $slot.to_string());
        match $rng.random_range(0..10) {
            0 => part.clear(),
            1 => part.retain(|_, value| *value.0 % 3 > 0),
            2 => drop(part.remove(key.as_str())),
            3 | 4 => part.get_mut(key.as_str()).into_iter().for_each(|old| *old.0 ^= *$value.0),
            _ => part.extend([(key, $value.clone()), ("0".into(), $value)]),
        }
    }};
    (set $part:expr, $slot:ident, $rng:ident) => {{
        let mut part = $part;
        match $rng.random_range(0..8) {
            0 => part.clear(),
            1 => part.retain(|&member| member > $slot),
            2 => drop(part.remove(&$slot)),
            3 | 4 => part.extend([$slot, $slot + 1]),
            _ => drop(part.insert($slot)),
        }
    }};
}

impl Annex {
    /// Makes a random change, and returns any value that it removed.
    pub fn write(annex: &mut Journal<Self>, value: Tracked, rng: &mut Pcg64Mcg) -> Option<Tracked> {
        let slot = rng.random_range(0..5u8);
        match rng.random_range(0..22) {
            0..3 => change!(list annex.part(|a| &mut a.list), value, slot, rng),
            3..6 => change!(list annex.part(|a| &mut a.queue), value, slot, rng),
            6 | 7 => change!(map annex.part(|a| &mut a.sorted), value, slot, rng),
            8 | 9 => change!(map annex.part(|a| &mut a.hashed), value, slot, rng),
            10 | 11 => change!(set annex.part(|a| &mut a.sorted_set), slot, rng),
            12 => change!(set annex.part(|a| &mut a.hashed_set), slot, rng),
            13 | 14 => annex.part(|a| &mut a.urgent).push(slot % 2, value),
            15 => return annex.part(|a| &mut a.urgent).pop().map(|first| first.1),
            16 => annex.part(|a| &mut a.urgent).retain(|_, value| *value.0 % 3 > 0),
            17 => return annex.part(|a| &mut a.sorted).pop_last().map(|last| last.1),
            18 if slot < 2 => drop(annex.part(|a| &mut a.sorted_set).pop_first()),
            18 => drop(annex.part(|a| &mut a.sorted_set).pop_last()),
            19 => *annex.part(|a| &mut a.list).last_mut()? = value,
            20 => *annex.part(|a| &mut a.queue).front_mut()? = value,
            _ => annex.list.reverse(),
        }
        None
    }
}
