//! A model whose processes do whatever the dice say, and remember all that they are told.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};
use straggler::process::{
    Container, Either, Interrupt, Process, ProcessId, ProcessModel, Resource, ResumableProcesses,
    Scope, Store, all_of, both, first, first_of,
};
use straggler::rand::RngExt;
use straggler::{Journal, SharedArray, Total, Variables, When};

use super::crowd_tools;

const DESK: Resource = Resource::new("desk");
pub const CRANE: Resource = Resource::new("crane");
const SHELF: Store<String> = Store::new("shelf");
pub const TANK: Container = Container::new("tank");
pub const MARKS: SharedArray<u64> = SharedArray::new("marks");
pub const STEPS: Total<u64> = Total::new("steps");

/// Later kinds are those of `crowd_tools`.
const KINDS_OF_STEP: u32 = 30;
const ACQUAINTANCES: usize = 5;

#[derive(Clone, Debug)]
pub struct Crowd<const ORDERED: bool = false> {
    pub lps: usize,
    /// Processes at each LP at first, and the steps that each shares with its offspring.
    founders: u32,
    pub fuel: u32,
    longest_lap: u32,
    /// The kinds of step that it takes.
    kinds: Vec<u32>,
    has_ties: bool,
    is_faulty: bool,
    /// How often a destructor has seen what no execution had.
    pub impossible_sights: Arc<AtomicU64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hall {
    pub memory: u64,
    /// The model's own account of its facilities, to check theirs by.
    at_desks: u32,
    shelved: Vec<String>,
    pub known: Vec<ProcessId>,
    pub interrupts: u32,
    pub spawned: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Life {
    pub fuel: u32,
    pub memory: u64,
    /// Long enough, at times, that a tape outgrows the short forms of its undo.
    pub luggage: Vec<u8>,
}

fn mix(memory: u64, news: u64) -> u64 {
    (memory.rotate_left(23) ^ news).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Counts its holder out when it is dropped, which must not count when a stale future is.
struct AtDesk<'a, const ORDERED: bool>(Process<Crowd<ORDERED>>, &'a AtomicU64);

impl<const ORDERED: bool> Drop for AtDesk<'_, ORDERED> {
    fn drop(&mut self) {
        // In every execution, its holder is among those counted.
        let before = self.0.state(|hall| hall.at_desks);
        if before == 0 {
            self.1.fetch_add(1, Relaxed);
            return;
        }
        self.0.update(|hall| hall.at_desks = before - 1);
    }
}

impl<const ORDERED: bool> Crowd<ORDERED> {
    pub fn new(rng: &mut Pcg64Mcg, steps: u32) -> Self {
        let (lps, share) = (rng.random_range(2..12), rng.random_range(0.2..1.0));
        let founders = if rng.random_bool(0.05) { 70 } else { rng.random_range(1..8) };
        Self {
            lps,
            founders,
            fuel: 2 + steps / (founders * lps as u32),
            longest_lap: [1, 3, 8, 100][rng.random_range(0..4)],
            kinds: (0..KINDS_OF_STEP + crowd_tools::KINDS_OF_STEP)
                .filter(|&kind| kind < 2 || rng.random_bool(share))
                .collect(),
            has_ties: rng.random_bool(0.5),
            is_faulty: rng.random_bool(0.1),
            impossible_sights: Arc::default(),
        }
    }

    /// A stored checkpoint depends on all that this one does, so a new kind of step must have a new number.
    pub fn of_first_kinds(count: u32) -> Self {
        let kinds = (0..count).collect();
        Self {
            lps: 4,
            founders: 20,
            fuel: 40,
            longest_lap: 8,
            kinds,
            has_ties: true,
            is_faulty: false,
            impossible_sights: Arc::default(),
        }
    }

    pub(super) fn delay(&self, p: Process<Self>) -> f64 {
        if self.has_ties { p.uniform(0..4).into() } else { p.exponential(1.5) }
    }

    fn acquaintance(p: Process<Self>) -> ProcessId {
        let pick = p.uniform(0..ACQUAINTANCES);
        p.state(|hall| hall.known.get(pick).copied()).unwrap_or_else(|| p.id())
    }

    fn meet(p: Process<Self>, other: ProcessId) {
        p.update(|hall| {
            hall.known.insert(0, other);
            hall.known.truncate(ACQUAINTANCES);
        });
    }

    fn hear(p: Process<Self>, interrupt: Interrupt<(u64, ProcessId)>) -> u64 {
        p.update(|hall| *hall.edit(|hall| &mut hall.interrupts) += 1);
        match interrupt {
            Interrupt::Sent((cause, _)) => cause,
            Interrupt::Preempted(by) => by.start_time().to_bits(),
            Interrupt::Closed => 1,
            _ => unreachable!(),
        }
    }

    fn spawn(&self, life: &mut Life, lp: usize, delay: f64, p: Process<Self>) -> ProcessId {
        let fuel = p.uniform(0..=life.fuel / 2);
        life.fuel -= fuel;
        let luggage = vec![fuel as u8; [0, 0, 3, 120, 1500][p.uniform(0..5)]];
        let child = p.spawn_at(lp, delay, Life { fuel, memory: life.memory, luggage });
        p.update(|hall| hall.spawned += 1);
        Self::meet(p, child);
        child
    }

    async fn visit_desk(&self, p: Process<Self>) {
        let _desk = p.acquire(DESK).priority(p.uniform(0..3)).await;
        let _at_desk = AtDesk(p, &self.impossible_sights);
        let counted = p.update(|hall| {
            hall.at_desks += 1;
            hall.at_desks
        });
        // With ordered ties, others may have been served and have yet to go on.
        assert!(
            p.level(DESK) == f64::from(counted) || ORDERED && p.level(DESK) > f64::from(counted)
        );
        p.wait(self.delay(p)).await;
    }

    /// Returns what it has learnt.
    async fn step(&self, life: &mut Life, p: Process<Self>) -> u64 {
        let (delay, lp, memory) = (self.delay(p), p.uniform(0..self.lps), life.memory);
        match self.kinds[p.uniform(0..self.kinds.len())] {
            0 => p.wait(When::after(delay).priority(p.uniform(-1..=1))).await,
            1 => _ = self.spawn(life, lp, delay, p),
            2 => _ = self.spawn(life, p.lp(), 0.0, p),
            3 => {
                let child = self.spawn(life, lp, delay, p);
                return p.timeout(8.0 * delay, p.join(child)).await.is_some().into();
            }
            4 => p.tell(Self::acquaintance(p), delay, (memory, p.id())),
            5 | 6 => p.interrupt(Self::acquaintance(p), (memory, p.id())),
            7 => {
                let Some((news, sender)) = p.timeout(delay, p.receive()).await else { return 0 };
                Self::meet(p, sender);
                return news;
            }
            8 => {
                let slept = p.unless_interrupted(p.wait(3.0 * delay)).await;
                return slept.err().map_or(0, |interrupt| Self::hear(p, interrupt));
            }
            9 => self.visit_desk(p).await,
            10 => return p.timeout(delay, self.visit_desk(p)).await.is_some().into(),
            11 => p.acquire(CRANE).priority(p.uniform(0..4)).await.work(delay).await,
            12 => {
                let _crane = p.acquire(CRANE).priority(p.uniform(0..4)).await;
                let worked = p.unless_interrupted(p.wait(delay)).await;
                return worked.err().map_or(0, |interrupt| Self::hear(p, interrupt));
            }
            13 => {
                let item = format!("{memory:x}").repeat(p.uniform(0..6));
                if p.timeout(delay, p.put(SHELF, item.clone())).await.is_some() {
                    p.update(|hall| hall.part(|hall| &mut hall.shelved).push(item.clone()));
                }
            }
            14 => {
                if let Some(item) = p.timeout(delay, p.take(SHELF)).await {
                    // With ordered ties, a putter may have yet to go on and note its item.
                    assert!(ORDERED || item == p.update(|hall| hall.shelved.remove(0)));
                }
            }
            15 => _ = p.timeout(delay, p.fill(TANK, p.uniform(0.0..6.0))).await,
            16 => {
                p.timeout(delay, p.drain(TANK, p.uniform(0.0..6.0))).await;
                return p.level(TANK).to_bits();
            }
            17 => {
                _ = p.timeout(3.0 * delay, p.until(move |hall| hall.memory % 3 == memory % 3)).await
            }
            18 => p.send(lp, delay, (memory, p.id())),
            19 => {
                let timer = p.schedule(delay, (memory, p.id()));
                p.wait(self.delay(p)).await;
                p.cancel(timer);
            }
            20 => return p.edit(MARKS.at(lp), |mark| std::mem::replace(mark, memory)),
            21 => return p.get(MARKS.at(lp)),
            22 => p.set_capacity(DESK, p.uniform(1..4)),
            23 => _ = both(self.visit_desk(p), p.wait(delay)).await,
            24 => return first_of((0..3).map(|_| self.visit_desk(p))).await.0 as u64,
            25 => _ = all_of((0..3).map(|_| p.wait(self.delay(p)))).await,
            26 => {
                let heard = first(p.join(Self::acquaintance(p)), p.interrupted());
                if let Some(Either::Right(interrupt)) = p.timeout(delay, heard).await {
                    return Self::hear(p, interrupt);
                }
            }
            27 => {
                let mut nap = p.wait(delay);
                p.timeout(self.delay(p), &mut nap).await;
                p.wait(self.delay(p)).await;
                nap.await;
            }
            28 => {
                let child = self.spawn(life, lp, 1.0 + delay, p);
                p.update(|_| p.tell(child, 0.0, (memory, p.id())));
                p.tell(child, self.delay(p), (!memory, child));
            }
            29 => return p.stream(("step", life.fuel)).uniform(0..1000) + p.waiting(DESK) as u64,
            kind => return self.use_tool(kind - KINDS_OF_STEP, memory, p).await,
        }
        0
    }
}

impl<const ORDERED: bool> ProcessModel for Crowd<ORDERED> {
    type State = Hall;
    type Role = Life;
    type Message = (u64, ProcessId);
    type Event = (u64, ProcessId);
    type Output = (usize, u64);

    const ORDERED_TIES: bool = ORDERED;
    const MAY_DEADLOCK: bool = true;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn share(&self, variables: &mut Variables) {
        variables.array(MARKS, self.lps, 0).saved();
        variables.total(STEPS);
    }

    fn init(&self, cx: &mut Scope<Self>) -> Hall {
        let (desks, cranes) = (cx.uniform(1..4), cx.uniform(1..3));
        cx.resource(DESK, desks);
        cx.preemptive_resource(CRANE, cranes);
        cx.store(SHELF, 3, ["first".into()]);
        cx.container(TANK, 10.0, 5.0);
        if self.kinds.iter().any(|&kind| kind >= KINDS_OF_STEP) {
            self.declare_tools(cx);
        }
        let found = |memory: u32| {
            cx.spawn(Life { fuel: self.fuel, memory: memory.into(), luggage: Vec::new() })
        };
        let mut known = Vec::from_iter((0..self.founders).map(found));
        known.truncate(ACQUAINTANCES);
        Hall { known, shelved: vec!["first".into()], ..Hall::default() }
    }

    async fn run(&self, mut life: Life, p: Process<Self>) -> Option<Life> {
        // It looks for a message, and goes on to wait for one, before it has made any other call.
        if life.memory % 8 == 7 {
            let news = match first(p.receive(), async {}).await {
                Either::Left(message) => message.0,
                Either::Right(()) => !p.receive().await.0,
            };
            life.memory = mix(life.memory, news);
        }
        for _ in 0..p.uniform(1..=self.longest_lap) {
            life.fuel = life.fuel.checked_sub(1)?;
            let news = self.step(&mut life, p).await;
            life.memory =
                mix(mix(life.memory, news), p.now().to_bits() ^ life.luggage.len() as u64);
            let (memory, is_plain) = (life.memory, life.memory.is_multiple_of(2));
            let seen = p.update(|hall| {
                let kept =
                    if is_plain { &mut hall.memory } else { hall.edit(|hall| &mut hall.memory) };
                *kept = mix(*kept, memory);
                *kept
            });
            assert!(!self.is_faulty || seen >> 54 != 0, "a planted fault");
            p.add(STEPS, 1);
            p.emit((p.lp(), seen));
        }
        Some(life)
    }

    fn handle(
        &self,
        hall: &mut Journal<Hall>,
        &(news, sender): &Self::Event,
        cx: &mut Scope<Self>,
    ) {
        hall.memory = mix(hall.memory, news);
        match news >> 62 {
            0 => cx.tell(sender, 1.0, (hall.memory, sender)),
            1 => cx.interrupt(sender, (hall.memory, sender)),
            2 => _ = cx.spawn(Life { fuel: 1, memory: news, luggage: Vec::new() }),
            _ => hall.known[0] = sender,
        }
    }
}

impl<const ORDERED: bool> ResumableProcesses for Crowd<ORDERED> {
    fn identity(&self) -> String {
        format!("{self:?}").split(", impossible_sights").next().unwrap().to_owned() + " }"
    }
}
