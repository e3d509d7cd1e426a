//! A family of models that use everything the API offers. A seed picks one.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};
use straggler::stats::Histogram;
use straggler::{Context, Journal, Lookahead, Model, Timer, Variables, When};

use super::annex::Annex;
use super::sharing::Sharing;
use super::tracked::{Census, Tracked, stir};

const HUB_SENDS: usize = 600;

/// Heap data that only makes a state expensive to copy.
#[derive(Clone, PartialEq)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
struct Ballast(Vec<u8>);

impl fmt::Debug for Ballast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
pub struct State {
    hash: u64,
    queue: VecDeque<Tracked>,
    stack: Vec<Tracked>,
    sorted: BTreeMap<u8, Tracked>,
    hashed: HashMap<u8, Tracked>,
    histogram: Histogram,
    annex: [Option<Annex>; 2],
    timers: [Option<Timer>; 2],
    prepared: BTreeMap<u64, ()>,
    ballast: Ballast,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "checkpoint", derive(serde::Serialize, serde::Deserialize))]
pub enum Event {
    /// Shares its fuel among its children, so that every run is finite.
    Work {
        fuel: u32,
        value: Tracked,
    },
    /// Tells `Prepare` to an LP that will be sent `Use` later, by another route.
    Relay {
        to: usize,
        nonce: u64,
    },
    Prepare(u64),
    /// Misbehaves unless `Prepare` came first, which only speculation can prevent.
    Use(u64),
    /// A link in a chain that never ends.
    Runaway(Tracked),
}

/// What a `Use` does when it comes too soon.
#[derive(Clone, Copy, Debug)]
enum Impossible {
    Fault,
    /// Starts a chain, in which each event sends this many more with this delay.
    Chain(usize, f64),
    /// Sends this many events for the far future.
    Flood(usize),
}

/// The chances, per event, of each kind of behaviour.
#[derive(Clone, Debug)]
struct Chances {
    zero_delay: f64,
    far_delay: f64,
    priority: f64,
    remote: f64,
    hot: f64,
    write: f64,
    /// That what is sent depends on the state, and so may differ after a rollback.
    sensitive: f64,
    timer: f64,
    emit: f64,
    stop: f64,
    handshake: f64,
    hub: f64,
    fault: f64,
}

#[derive(Clone, Debug)]
pub struct Generated {
    pub lps: usize,
    pub scale: f64,
    pub fuel: u32,
    max_children: u32,
    /// Delays are whole multiples of the scale, so events tie.
    is_ticking: bool,
    lookahead: f64,
    /// An LP sends only to this many LPs after it.
    reach: usize,
    has_placement: bool,
    chances: Chances,
    impossible: Impossible,
    ballast: usize,
    pub sharing: Option<Sharing>,
    pub census: Arc<Census>,
}

impl Generated {
    /// A model that runs roughly `events` events.
    pub fn new(rng: &mut Pcg64Mcg, events: u32) -> Self {
        let mut chance = |odds: f64, most: f64| {
            if rng.random_bool(odds) { rng.random_range(0.0..most) } else { 0.0 }
        };
        let rare = 3.0 / f64::from(events);
        let chances = Chances {
            zero_delay: chance(0.5, 1.0),
            far_delay: chance(0.3, 0.05),
            priority: chance(0.5, 1.0),
            remote: 1.0 - chance(0.7, 1.0),
            hot: chance(0.3, 0.9),
            write: 1.0 - chance(0.5, 1.0),
            sensitive: chance(0.8, 1.0),
            timer: chance(0.4, 0.5),
            emit: chance(0.5, 1.0),
            stop: chance(0.3, rare),
            handshake: chance(0.3, 0.1),
            hub: chance(0.15, rare),
            fault: chance(0.15, rare),
        };
        let max_lps = 1 << rng.random_range(1..9);
        let lps = rng.random_range(1..=max_lps);
        let scale = 10f64.powi(rng.random_range(-9..=12));
        Self {
            lps,
            scale,
            fuel: events / lps as u32,
            max_children: [1, 2, 5, 40][rng.random_range(0..4)],
            is_ticking: rng.random_bool(0.3),
            lookahead: if rng.random_bool(0.3) {
                scale * [0.01, 0.5, 1.0][rng.random_range(0..3)]
            } else {
                0.0
            },
            reach: if rng.random_bool(0.3) { rng.random_range(1..=lps.min(3)) } else { lps },
            has_placement: rng.random_bool(0.3),
            chances,
            impossible: match rng.random_range(0..4) {
                0 | 1 => Impossible::Fault,
                2 => Impossible::Chain(
                    rng.random_range(1..=2),
                    [0.0, 1e-12 * scale][rng.random_range(0..2)],
                ),
                _ => Impossible::Flood([8, 200][rng.random_range(0..2)]),
            },
            ballast: 0,
            sharing: None,
            census: Arc::default(),
        }
    }

    /// The same model, with this many more bytes in all its states, which every event copies.
    pub fn with_ballast(self, bytes: usize) -> Self {
        Self { ballast: bytes / self.lps, ..self }
    }

    /// The same model, with shared variables or at least totals.
    pub fn with_sharing(self, rng: &mut Pcg64Mcg) -> Self {
        let rare = 1.0 / f64::from(self.fuel * self.lps as u32 + 10);
        Self { sharing: Some(Sharing::new(rng, self.lps, rare)), ..self }
    }

    fn use_shared(&self, seen: u64, rng: &mut Pcg64Mcg, cx: &mut Context<Self>) -> u64 {
        self.sharing.as_ref().map_or(seen, |sharing| sharing.act(seen, rng, &self.census, cx))
    }

    pub fn has_hubs(&self) -> bool {
        self.chances.hub > 0.0
    }

    fn go_wrong(&self, state: &mut Journal<State>, cx: &mut Context<Self>) {
        let (count, delay) = match self.impossible {
            Impossible::Fault => return self.misbehave(state, cx),
            // This late, rounding can really put a `Use` first.
            _ if cx.now() > 1e13 * self.scale => return self.misbehave(state, cx),
            Impossible::Chain(branches, delay) => (branches, delay),
            Impossible::Flood(count) => (count, 1e30 * self.scale),
        };
        for _ in 0..count {
            let to = cx.rng().random_range(0..self.lps);
            cx.send(to, delay, Event::Runaway(Tracked::new(0, &self.census)));
        }
    }

    pub fn work(&self, fuel: u32, value: u64) -> Event {
        Event::Work { fuel, value: Tracked::new(value, &self.census) }
    }

    fn when(&self, rng: &mut Pcg64Mcg, is_remote: bool) -> When {
        let delay = match () {
            () if rng.random_bool(self.chances.zero_delay) => 0.0,
            () if rng.random_bool(self.chances.far_delay) => 10f64.powi(rng.random_range(-18..18)),
            () if self.is_ticking => f64::from(rng.random_range(1..3)),
            () => rng.random_range(0.0..2.0),
        };
        let priority = if rng.random_bool(self.chances.priority) {
            [-128, -1, 1, 127][rng.random_range(0..4)]
        } else {
            0
        };
        When::after(delay * self.scale + if is_remote { self.lookahead } else { 0.0 })
            .priority(priority)
    }

    fn target(&self, rng: &mut Pcg64Mcg, from: usize) -> usize {
        match () {
            () if !rng.random_bool(self.chances.remote) => from,
            () if self.reach == self.lps && rng.random_bool(self.chances.hot) => 0,
            () => (from + rng.random_range(1..=self.reach)) % self.lps,
        }
    }

    fn write(&self, state: &mut Journal<State>, value: &Tracked, rng: &mut Pcg64Mcg) {
        let (slot, value) = (rng.random_range(0..4u8), value.clone());
        let index = usize::from(slot);
        let removed = match rng.random_range(0..26) {
            18.. => {
                let mut annex = state.narrow(|s| &mut s.annex);
                let mut annex = annex.narrow(move |annex| &mut annex[index % 2]);
                match annex.try_narrow(|annex| annex.as_mut()).filter(|_| rng.random_ratio(29, 30))
                {
                    Some(mut annex) => Annex::write(&mut annex, value, rng),
                    None => annex.replace(Annex::default()).and(None),
                }
            }
            0 | 1 => return state.part(|s| &mut s.queue).push_back(value),
            2 => return state.part(|s| &mut s.queue).push_front(value),
            3 => state.part(|s| &mut s.queue).pop_front(),
            4 => state.part(|s| &mut s.queue).pop_back(),
            5 => state.part(|s| &mut s.queue).remove(index),
            6 | 7 if index <= state.stack.len() => {
                return state.part(|s| &mut s.stack).insert(index, value);
            }
            6 | 7 => return state.part(|s| &mut s.stack).push(value),
            8 if index < state.stack.len() => Some(state.part(|s| &mut s.stack).swap_remove(index)),
            9 if index < state.stack.len() => Some(state.part(|s| &mut s.stack).remove(index)),
            10 if index < state.stack.len() => {
                Some(std::mem::replace(state.edit(move |s| &mut s.stack[index]), value))
            }
            8..=10 => state.part(|s| &mut s.stack).pop(),
            11 => state.part(|s| &mut s.sorted).insert(slot, value),
            12 if rng.random() => state.part(|s| &mut s.sorted).pop_first().map(|entry| entry.1),
            12 => state.part(|s| &mut s.sorted).remove(&slot),
            13 if rng.random() => state.part(|s| &mut s.hashed).insert(slot, value),
            13 => state.part(|s| &mut s.hashed).remove(&slot),
            14 => return Histogram::record_in(state, |s| &mut s.histogram, f64::from(slot)),
            15 => Some(state.part(|s| &mut s.sorted).entry(slot).or_insert(value).clone()),
            16 => match state.part(|s| &mut s.hashed).entry(slot) {
                Entry::Occupied(entry) if rng.random() => Some(entry.remove()),
                entry => Some(entry.insert_entry(value).get().clone()),
            },
            _ => state.sorted.insert(slot, value),
        };
        *state.edit(|s| &mut s.hash) = stir(state.hash, removed.map_or(1, |removed| *removed.0));
    }

    fn misbehave(&self, state: &mut Journal<State>, cx: &mut Context<Self>) {
        *state.edit(|s| &mut s.hash) = 0;
        cx.schedule(self.scale, self.work(3, 0));
        cx.emit(Tracked::new(0, &self.census));
        match cx.rng().random_range(0..4) {
            0 => drop(cx.schedule(-self.scale, Event::Use(0))),
            1 => drop(cx.schedule(f64::NAN, Event::Use(0))),
            2 => cx.send(self.lps, 1.0, Event::Use(0)),
            _ => panic!("misbehaving at hash {}", state.hash),
        }
    }

    fn do_work(
        &self,
        state: &mut Journal<State>,
        fuel: u32,
        value: &Tracked,
        cx: &mut Context<Self>,
    ) {
        let chances = &self.chances;
        let own: u64 = cx.rng().random();
        let is_sensitive = cx.rng().random_bool(chances.sensitive);
        let rng =
            &mut Pcg64Mcg::seed_from_u64(if is_sensitive { stir(own, state.hash) } else { own });
        let seen = self.use_shared(state.hash, rng, cx);
        if seen != state.hash {
            *state.edit(|s| &mut s.hash) = seen;
        }
        // Half the time only the payload follows the state, so that a key comes again with another.
        let payload = if is_sensitive || cx.rng().random_bool(chances.sensitive) {
            stir(state.hash, *value.0)
        } else {
            own
        };
        if cx.rng().random_bool(chances.write) {
            *state.edit(|s| &mut s.hash) = stir(state.hash, *value.0 ^ cx.now().to_bits());
            (0..rng.random_range(0..4)).for_each(|_| self.write(state, value, rng));
        }
        if rng.random_bool(chances.timer) {
            let slot = rng.random_range(0..2);
            state.timers[slot].into_iter().for_each(|timer| cx.cancel(timer));
            // After a rollback, what was a message to another LP may come again as a timer, with its key.
            let when = self.when(&mut Pcg64Mcg::seed_from_u64(own), true);
            if fuel > 0 && state.hash.is_multiple_of(3) {
                cx.send((cx.lp() + 1) % self.lps, when, self.work(0, payload));
            } else if fuel > 0 && rng.random_bool(0.8) {
                *state.edit(move |s| &mut s.timers[slot]) =
                    Some(cx.schedule(when, self.work(0, payload)));
            }
        }
        while rng.random_bool(chances.emit / 2.0) {
            cx.emit(Tracked::new(stir(state.hash, rng.random()), &self.census));
        }
        if self.reach == self.lps && rng.random_bool(chances.handshake) {
            let (via, to) = (self.target(rng, cx.lp()), self.target(rng, cx.lp()));
            cx.send(via, self.scale, Event::Relay { to, nonce: own });
            cx.send(to, When::after(2.5 * self.scale).priority(127), Event::Use(own));
        }
        if fuel > 0 && rng.random_bool(chances.hub) {
            for _ in 0..HUB_SENDS {
                let to = self.target(rng, cx.lp());
                cx.send(to, self.when(rng, true), self.work(0, payload));
            }
        }
        if self.ballast > 0 {
            state.ballast.0[0] ^= 1;
        }
        if rng.random_bool(chances.stop) {
            cx.stop();
        }
        if rng.random_bool(chances.fault) {
            self.misbehave(state, cx);
        }
        let children = rng.random_range(1..=self.max_children).min(fuel);
        for child in 0..children {
            // The first child gets most of the fuel, which keeps the run long.
            let share = if child == 0 { fuel - children } else { 0 };
            let to = self.target(rng, cx.lp());
            cx.send(to, self.when(rng, to != cx.lp()), self.work(share, payload));
        }
    }
}

impl Model for Generated {
    type State = State;
    type Event = Event;
    type Output = Tracked;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> State {
        let rng = &mut Pcg64Mcg::from_rng(cx.rng());
        let chains = rng.random_range(0..4);
        for _ in 0..chains {
            let to = self.target(rng, cx.lp());
            cx.send(to, self.when(rng, true), self.work(self.fuel / chains, rng.random()));
        }
        if rng.random_bool(self.chances.timer) {
            let timer = cx.schedule(self.scale, self.work(5, 0));
            cx.cancel(timer);
        }
        assert!(!rng.random_bool(self.chances.fault / 4.0), "init failed");
        State {
            hash: self.use_shared(rng.random(), rng, cx),
            queue: VecDeque::new(),
            stack: Vec::new(),
            sorted: BTreeMap::new(),
            hashed: HashMap::new(),
            histogram: Histogram::new(1.0, 3.0, 2),
            annex: Default::default(),
            timers: [None; 2],
            prepared: BTreeMap::new(),
            ballast: Ballast(vec![1; self.ballast]),
        }
    }

    fn handle(&self, state: &mut Journal<State>, event: &Event, cx: &mut Context<Self>) {
        match *event {
            Event::Work { fuel, ref value } => self.do_work(state, fuel, value, cx),
            Event::Relay { to, nonce } => cx.send(to, self.scale, Event::Prepare(nonce)),
            Event::Prepare(nonce) => drop(state.part(|s| &mut s.prepared).insert(nonce, ())),
            Event::Use(nonce) => {
                if state.part(|s| &mut s.prepared).remove(&nonce).is_none() {
                    self.census.speculative_faults.fetch_add(1, Relaxed);
                    self.go_wrong(state, cx);
                }
            }
            Event::Runaway(_) => self.go_wrong(state, cx),
        }
    }

    fn share(&self, variables: &mut Variables) {
        self.sharing.iter().for_each(|sharing| sharing.declare(variables));
    }

    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.has_placement.then(|| stir(7, lp as u64) as usize % workers)
    }
}

impl Lookahead for Generated {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        (self.reach < self.lps)
            .then(|| (1..=self.reach).map(|step| (lp + step) % self.lps).collect())
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.lookahead
    }

    fn earliest_send(&self, lp: usize, _: &State, from: f64) -> Option<f64> {
        lp.is_multiple_of(3).then_some(from + self.lookahead)
    }

    fn may_stop(&self) -> bool {
        self.chances.stop > 0.0
    }
}

#[cfg(feature = "checkpoint")]
impl straggler::Resumable for Generated {
    fn identity(&self) -> String {
        format!("{:?}", (self.lps, self.scale, self.fuel, &self.chances, &self.sharing))
    }
}
