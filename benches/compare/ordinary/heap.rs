//! Depots that audit, make and ship crates of serial numbers. States and events are full of heap
//! data. The handler is written twice, with the same results: with plain writes, and piecemeal.

use std::collections::{BTreeMap, HashMap};

use straggler::rand::RngExt;
use straggler::{Context, Journal, Model};

const FULL: usize = 64;
const LONGEST_CRATE: usize = 64;
const LOG_LINES: usize = 32;
const SUPPLIERS: usize = 16;

pub struct Depots {
    count: usize,
    is_piecemeal: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Depot {
    name: String,
    crates: Vec<Vec<u64>>,
    /// Items received, by the sender's name.
    received: HashMap<String, usize>,
    /// The latest deliveries, by number.
    log: BTreeMap<u64, String>,
    deliveries: u64,
    audit: u64,
}

#[derive(Debug)]
pub enum Event {
    Shift,
    Delivery { from: String, items: Vec<u64> },
}

fn new_crate(cx: &mut Context<Depots>) -> Vec<u64> {
    (0..cx.rng().random_range(1..=LONGEST_CRATE)).map(|_| cx.rng().random()).collect()
}

fn audit(so_far: u64, items: &[u64]) -> u64 {
    items.iter().fold(so_far, |hash, item| hash.rotate_left(7) ^ item)
}

fn next_shift(cx: &mut Context<Depots>) {
    let gap = cx.exponential(1.0);
    cx.schedule(gap, Event::Shift);
}

impl Depots {
    pub fn plain(count: usize) -> Self {
        Self { count, is_piecemeal: false }
    }

    pub fn piecemeal(count: usize) -> Self {
        Self { count, is_piecemeal: true }
    }

    fn ship(&self, from: &str, items: Vec<u64>, cx: &mut Context<Self>) {
        let to = (cx.lp() + 37 * cx.rng().random_range(1..=SUPPLIERS)) % self.count;
        let journey = cx.exponential(1.0);
        cx.send(to, journey, Event::Delivery { from: from.to_owned(), items });
    }

    fn handle_plainly(&self, depot: &mut Depot, event: &Event, cx: &mut Context<Self>) {
        match event {
            Event::Shift => {
                let pick = cx.rng().random_range(0..depot.crates.len());
                depot.audit = audit(depot.audit, &depot.crates[pick]);
                depot.crates[pick][0] = depot.audit;
                if depot.crates.len() > 1 && cx.rng().random_bool(0.3) {
                    let items = depot.crates.swap_remove(pick);
                    self.ship(&depot.name, items, cx);
                } else if depot.crates.len() < FULL && cx.rng().random_bool(0.1) {
                    depot.crates.push(new_crate(cx));
                }
                next_shift(cx);
            }
            Event::Delivery { from, items } => {
                *depot.received.entry(from.clone()).or_default() += items.len();
                depot.deliveries += 1;
                depot.log.insert(depot.deliveries, format!("{} items from {from}", items.len()));
                if depot.log.len() > LOG_LINES {
                    depot.log.pop_first();
                }
                if depot.crates.len() < FULL {
                    depot.crates.push(items.clone());
                }
            }
        }
    }

    fn handle_piecemeal(&self, depot: &mut Journal<Depot>, event: &Event, cx: &mut Context<Self>) {
        match event {
            Event::Shift => {
                let pick = cx.rng().random_range(0..depot.crates.len());
                let hash = audit(depot.audit, &depot.crates[pick]);
                *depot.edit(|depot| &mut depot.audit) = hash;
                *depot.edit(move |depot| &mut depot.crates[pick][0]) = hash;
                if depot.crates.len() > 1 && cx.rng().random_bool(0.3) {
                    let items = depot.part(|depot| &mut depot.crates).swap_remove(pick);
                    self.ship(&depot.name, items, cx);
                } else if depot.crates.len() < FULL && cx.rng().random_bool(0.1) {
                    depot.part(|depot| &mut depot.crates).push(new_crate(cx));
                }
                next_shift(cx);
            }
            Event::Delivery { from, items } => {
                let total = depot.received.get(from).unwrap_or(&0) + items.len();
                depot.part(|depot| &mut depot.received).insert(from.clone(), total);
                *depot.edit(|depot| &mut depot.deliveries) += 1;
                let number = depot.deliveries;
                let mut log = depot.part(|depot| &mut depot.log);
                log.insert(number, format!("{} items from {from}", items.len()));
                if log.len() > LOG_LINES {
                    log.pop_first();
                }
                if depot.crates.len() < FULL {
                    depot.part(|depot| &mut depot.crates).push(items.clone());
                }
            }
        }
    }
}

impl Model for Depots {
    type State = Depot;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.count
    }

    fn init(&self, cx: &mut Context<Self>) -> Depot {
        next_shift(cx);
        let crates = (0..FULL / 2).map(|_| new_crate(cx)).collect();
        Depot { name: format!("depot {}", cx.lp()), crates, ..Depot::default() }
    }

    fn handle(&self, depot: &mut Journal<Depot>, event: &Event, cx: &mut Context<Self>) {
        if self.is_piecemeal {
            self.handle_piecemeal(depot, event, cx);
        } else {
            self.handle_plainly(depot, event, cx);
        }
    }
}
