//! What a generated model does with shared variables and totals.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rand_pcg::Pcg64Mcg;
use straggler::rand::RngExt;
use straggler::{Context, Model, Shared, SharedArray, Simulation, Total, Variables};

use super::tracked::{Census, Tracked, stir};

const WORDS: SharedArray<u64> = SharedArray::new("words");
const LISTS: SharedArray<Vec<Tracked>> = SharedArray::new("lists");
const HOT: Shared<u64> = Shared::new("hot");
/// Its ends are always written together, and equal. They have different homes, so speculation can see
/// one write without the other.
const TWINS: SharedArray<u64> = SharedArray::new("twins");
const COUNT: Total<i64> = Total::new("count");
const WEIGHT: Total<f64> = Total::new("weight");

const LIST_COUNT: usize = 5;

macro_rules! saved {
    ($declared:expr) => {
        let _declared = $declared;
        #[cfg(feature = "checkpoint")]
        _declared.saved();
    };
}

/// Every value, with the bits of the sum of `f64`s.
pub type Values = (Vec<u64>, Vec<Vec<Tracked>>, i64, u64);

#[derive(Clone, Debug)]
pub struct Sharing {
    pub has_variables: bool,
    words: usize,
    /// How many of the words are used. They are spread evenly, in pairs.
    used: usize,
    /// The chance of each further access in an event, and of each kind.
    access: f64,
    write: f64,
    hot: f64,
    list: f64,
    twins: f64,
    bad_index: f64,
}

impl Sharing {
    pub fn new(rng: &mut Pcg64Mcg, lps: usize, rare: f64) -> Self {
        // The longest has several elements to a page.
        let words = match rng.random_range(0..40) {
            0..2 => 33_001,
            2..16 => lps,
            _ => rng.random_range(1..200),
        };
        let (has_variables, used) = (rng.random_ratio(9, 10), rng.random_range(1..=words.min(200)));
        let mut chance = |odds: f64, most: f64| {
            if rng.random_bool(odds) { rng.random_range(0.0..most) } else { 0.0 }
        };
        Self {
            has_variables,
            words,
            used,
            access: chance(1.0, 0.8),
            write: chance(0.9, 0.8),
            hot: chance(0.3, 0.5),
            list: chance(0.5, 0.5),
            twins: chance(0.3, 0.2),
            bad_index: chance(0.1, rare),
        }
    }

    pub fn declare(&self, variables: &mut Variables) {
        variables.total(COUNT);
        variables.total(WEIGHT);
        if self.has_variables {
            saved!(variables.array_from(WORDS, self.words, |index| index as u64));
            saved!(variables.array(LISTS, LIST_COUNT, Vec::new()));
            saved!(variables.single(HOT, 1));
            saved!(variables.array(TWINS, 2, 0));
        }
    }

    /// The memory that the variables need.
    pub fn bytes(&self) -> u64 {
        8 * self.words as u64
    }

    fn word(&self, rng: &mut Pcg64Mcg) -> Shared<u64> {
        let pick = rng.random_range(0..self.used);
        match () {
            () if rng.random_bool(self.bad_index) => WORDS.at(self.words + pick),
            () if rng.random_bool(self.hot) => HOT,
            () => {
                WORDS.at((pick / 2 * 2 * (self.words / self.used) + pick % 2).min(self.words - 1))
            }
        }
    }

    /// Makes some accesses, and returns `seen` stirred with all that they saw.
    pub fn act<M: Model>(
        &self,
        mut seen: u64,
        rng: &mut Pcg64Mcg,
        census: &Arc<Census>,
        cx: &mut Context<M>,
    ) -> u64 {
        while rng.random_bool(self.access) {
            let (writes, is_blind) = (rng.random_bool(self.write), rng.random_bool(0.4));
            let list = LISTS.at(rng.random_range(0..LIST_COUNT));
            match () {
                () if !self.has_variables || rng.random_ratio(1, 8) => {
                    let times = if rng.random_ratio(1, 50) { 100 } else { 1 };
                    (0..times).for_each(|_| cx.add(COUNT, (seen as i64) >> 40));
                    cx.add(WEIGHT, (seen as i64) as f64 * 10f64.powi(rng.random_range(-30..30)));
                }
                () if rng.random_bool(self.twins) => use_twins(writes, seen, census, cx),
                () if rng.random_bool(self.list) => match (writes, is_blind) {
                    (false, _) => {
                        seen = cx.read(list).iter().fold(seen, |seen, it| stir(seen, *it.0))
                    }
                    (true, true) => cx.set(list, vec![Tracked::new(seen, census)]),
                    (true, false) => {
                        let list = cx.edit(list);
                        list.truncate(3);
                        list.insert(0, Tracked::new(seen, census));
                    }
                },
                () if !writes => seen = stir(seen, cx.get(self.word(rng))),
                () if is_blind => cx.set(self.word(rng), seen),
                () => {
                    let word = cx.edit(self.word(rng));
                    (seen, *word) = (stir(seen, *word), stir(*word, seen));
                }
            }
        }
        seen
    }

    /// Sets a variable between runs.
    pub fn meddle<M: Model>(&self, simulation: &mut Simulation<M>, rng: &mut Pcg64Mcg) {
        if self.has_variables {
            // The index may be a bad one.
            _ = simulation.set(self.word(rng), rng.random());
        }
    }

    pub fn values<M: Model>(&self, simulation: &Simulation<M>) -> Values {
        let (count, weight) = (simulation.total(COUNT).unwrap(), simulation.total(WEIGHT).unwrap());
        let (mut words, mut lists) = (Vec::new(), Vec::new());
        if self.has_variables {
            words.extend([WORDS, TWINS].iter().flat_map(|&all| simulation.read_all(all).unwrap()));
            words.push(simulation.get(HOT).unwrap());
            lists.extend(simulation.read_all(LISTS).unwrap().cloned());
        }
        (words, lists, count, weight.to_bits())
    }
}

/// If the twins differ, it uses a bad index or loops for ever.
fn use_twins<M: Model>(writes: bool, seen: u64, census: &Census, cx: &mut Context<M>) {
    if writes {
        return [0, 1].into_iter().for_each(|twin| cx.set(TWINS.at(twin), seen));
    }
    let differ = |cx: &Context<M>| cx.get(TWINS.at(0)) != cx.get(TWINS.at(1));
    if differ(cx) {
        census.speculative_faults.fetch_add(1, Relaxed);
        while seen.is_multiple_of(8) && differ(cx) {}
        cx.get(TWINS.at(2));
    }
}
