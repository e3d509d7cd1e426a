//! Models with ordered ties, against what their twins in `tests/fixtures/simpy/twins.py` do under SimPy 4.1.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::{Deserialize, Serialize};
use straggler::process::{
    Broadcast, Container, Either, Process, ProcessId, ProcessModel, Processes, Resource, Scope,
    Store, both, first,
};
use straggler::{Builder, Simulation};

const END: f64 = 150.0;
const SERVERS: Resource = Resource::new("servers");
const SOLD_OUT: Broadcast<()> = Broadcast::new("sold out");
const OVEN: Resource = Resource::new("oven");
const TANK: Container = Container::new("tank");
const FIRST: Store<u32> = Store::new("first");
const SECOND: Store<u32> = Store::new("second");

#[derive(Clone)]
struct Twin {
    name: String,
    seed: u64,
}

#[derive(Clone, Debug, PartialEq)]
struct Shared {
    seed: u64,
    broken: BTreeSet<u32>,
    seats: [u32; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Role {
    Door(u32),
    Visitor(u32),
    Wash(u32),
    Machine(u32),
    Wear(u32, ProcessId),
    Chores,
    Truck,
    Control,
    Cable(u32),
    Source(u32),
    Relay,
    Sink(u32),
    Clerk,
    Improviser(u32),
    Nap(u32),
}

type P = Process<Twin>;

fn draw(p: P, least: u32, most: u32) -> u32 {
    p.update(|it| {
        it.seed = it.seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        least + (it.seed >> 33) as u32 % (most - least + 1)
    })
}

fn wait(p: P, least: u32, most: u32) -> impl Future<Output = ()> {
    p.wait(draw(p, least, most))
}

fn say(p: P, who: u32, what: impl Display) {
    p.emit(format!("{} {who} {what}", p.now()));
}

async fn customer(p: P, who: u32) {
    let Some(_counter) = p.timeout(draw(p, 1, 3), p.acquire(SERVERS)).await else {
        return say(p, who, "reneged");
    };
    say(p, who, format!("served {} {}", p.level(SERVERS), p.waiting(SERVERS)));
    wait(p, 1, 6).await;
}

async fn dirty_car(p: P, who: u32) {
    if p.waiting(SERVERS) > 3 {
        return say(p, who, "balked");
    }
    let _machine = p.acquire(SERVERS).priority(draw(p, 0, 2)).await;
    say(p, who, "entered");
    p.join(p.spawn(Role::Wash(who))).await;
    say(p, who, "left");
}

/// Waits for what is left of some work, and returns what is left after any interrupt.
async fn work(p: P, left: f64) -> Result<(), f64> {
    let start = p.now();
    p.unless_interrupted(p.wait(left)).await.map_err(|_| left - (p.now() - start))
}

async fn machine(p: P, who: u32) {
    let mut left = f64::from(draw(p, 2, 6));
    while left > 0.0
        && let Err(rest) = work(p, left).await
    {
        left = rest;
        p.update(|it| it.broken.insert(who));
        let _fitter = p.acquire(SERVERS).priority(1).await;
        say(p, who, "mending");
        p.wait(2).await;
        p.update(|it| it.broken.remove(&who));
    }
    say(p, who, "part");
}

async fn chore(p: P) {
    let mut left = 3.0;
    while left > 0.0 {
        if let Ok(_fitter) = p.unless_interrupted(p.acquire(SERVERS).priority(2)).await {
            left = work(p, left).await.err().unwrap_or(0.0);
        }
    }
    say(p, 0, "chore");
}

async fn viewer(p: P, who: u32) {
    let (film, party) = (draw(p, 0, 1) as usize, draw(p, 1, 4));
    let Either::Left(_counter) = first(p.acquire(SERVERS), p.hear(SOLD_OUT.at(film))).await else {
        return say(p, who, "gave up");
    };
    let Some(left) = p.state(|it| it.seats[film].checked_sub(party)) else {
        p.wait(1).await;
        return say(p, who, "argued");
    };
    if left < 2 {
        p.broadcast(SOLD_OUT.at(film), ());
    }
    p.update(|it| it.seats[film] = if left < 2 { 12 } else { left });
    p.wait(2).await;
    say(p, who, "paid");
}

async fn empty_car(p: P, who: u32) {
    let _pump = p.acquire(SERVERS).await;
    p.drain(TANK, draw(p, 1, 6).into()).await;
    say(p, who, format!("fuelled {}", p.level(TANK)));
    wait(p, 1, 4).await;
}

async fn worker(p: P, who: u32) {
    let size = draw(p, 1, 3);
    let tool = p.take_if(FIRST, |&tool| tool >= size).await;
    say(p, who, format!("has {tool}"));
    wait(p, 1, 5).await;
    p.put(FIRST, tool).await;
    let report = draw(p, 0, 3) * 1000 + who;
    p.put(SECOND, report).priority(report).await;
}

/// One step at random, of any kind, and often with no delay.
async fn improvise(p: P, who: u32) {
    let [step, a, b] = [13, 2, 2].map(|most| draw(p, 0, most));
    match step {
        0 => p.put(FIRST, a % 2).await,
        1 => _ = p.take_if(FIRST, |item| *item == a % 2).await,
        2 => p.put(SECOND, a).await,
        3 => _ = both(p.put(SECOND, a), p.wait(b)).await,
        4 | 5 => _ = p.take(SECOND).await,
        6 => p.fill(TANK, f64::from(a + 1)).await,
        7 => p.drain(TANK, f64::from(a + 1)).await,
        8 | 9 => {
            if let Some(_server) = p.timeout(a, p.acquire(SERVERS)).await {
                say(p, who, "served");
                p.wait(b).await;
            }
        }
        10 => {
            let bake = async {
                let _oven = p.acquire(OVEN).priority(a).await;
                say(p, who, "baking");
                p.wait(b).await;
            };
            _ = p.unless_interrupted(bake).await;
        }
        11 => {
            let nap = p.spawn(Role::Nap(a));
            p.wait(b + 1).await;
            p.join(nap).await;
        }
        12 => _ = p.broadcast(SOLD_OUT, ()),
        _ => say(p, who, u8::from(p.timeout(a, p.hear(SOLD_OUT)).await.is_some())),
    }
    say(p, who, step);
}

impl Twin {
    /// Returns the roles that start, apart from the machines and their wear.
    fn declare(&self, cx: &mut Scope<Self>) -> Vec<Role> {
        use Role::*;
        match &*self.name {
            "bank" => cx.resource(SERVERS, 2),
            "carwash" => cx.resource(SERVERS, 3),
            "machine_shop" => {
                cx.preemptive_resource(SERVERS, 1);
                for who in 1..4 {
                    let machine = cx.spawn(Machine(who));
                    cx.spawn(Wear(who, machine));
                }
                return vec![Chores];
            }
            "cinema" => {
                cx.resource(SERVERS, 1);
                (0..2).for_each(|film| cx.broadcast(SOLD_OUT.at(film)));
            }
            "filling_station" => {
                cx.resource(SERVERS, 4);
                cx.container(TANK, 30.0, 30.0);
                cx.spawn(Control);
            }
            "pipeline" => {
                cx.store(FIRST, 2, []);
                cx.store(SECOND, 1, []);
                return vec![Source(1000), Source(2000), Relay, Relay, Sink(1), Sink(2)];
            }
            "improvisers" => {
                cx.resource(SERVERS, 1);
                cx.preemptive_resource(OVEN, 1);
                cx.container(TANK, 3.0, 1.0);
                cx.filter_store(FIRST, 2, []);
                cx.store(SECOND, 2, []);
                cx.broadcast(SOLD_OUT);
                return (0..12).map(Improviser).collect();
            }
            _ => {
                cx.filter_store(FIRST, usize::MAX, [1, 2, 3]);
                cx.store(SECOND, usize::MAX, []);
                cx.spawn(Clerk);
            }
        }
        vec![Door(10)]
    }
}

impl ProcessModel for Twin {
    type State = Shared;
    type Role = Role;
    type Message = ();
    type Event = ();
    type Output = String;

    const ORDERED_TIES: bool = true;

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, cx: &mut Scope<Self>) -> Shared {
        self.declare(cx).into_iter().for_each(|role| _ = cx.spawn(role));
        Shared { seed: self.seed, broken: BTreeSet::new(), seats: [12; 2] }
    }

    async fn run(&self, role: Role, p: P) -> Option<Role> {
        match role {
            Role::Door(who) => {
                p.spawn(Role::Visitor(who));
                wait(p, 0, 3).await;
                return Some(Role::Door(who + 1));
            }
            Role::Visitor(who) => match &*self.name {
                "bank" => customer(p, who).await,
                "carwash" => dirty_car(p, who).await,
                "cinema" => viewer(p, who).await,
                "filling_station" => empty_car(p, who).await,
                _ => worker(p, who).await,
            },
            Role::Wash(who) => {
                wait(p, 2, 6).await;
                say(p, who, "washed");
            }
            Role::Machine(who) => machine(p, who).await,
            Role::Wear(who, machine) => {
                wait(p, 1, 20).await;
                if !p.state(|it| it.broken.contains(&who)) {
                    p.interrupt(machine, ());
                }
            }
            Role::Chores => chore(p).await,
            Role::Truck => {
                p.wait(4).await;
                p.fill(TANK, 22.0).await;
                say(p, 1, format!("delivered {}", p.level(TANK)));
            }
            Role::Control => {
                if p.level(TANK) < 15.0 {
                    p.join(p.spawn(Role::Truck)).await;
                }
                p.wait(2).await;
            }
            Role::Cable(item) => {
                p.wait(2).await;
                p.put(SECOND, item).await;
                say(p, item, "arrived");
            }
            Role::Source(item) => {
                wait(p, 0, 4).await;
                p.put(FIRST, item).await;
                say(p, item, format!("made {}", p.level(FIRST)));
                return Some(Role::Source(item + 1));
            }
            Role::Relay => {
                p.spawn(Role::Cable(p.take(FIRST).await));
                wait(p, 1, 4).await;
            }
            Role::Sink(who) => {
                say(p, who, format!("got {}", p.take(SECOND).await));
                both(wait(p, 0, 4), wait(p, 0, 2)).await;
            }
            Role::Improviser(who) => improvise(p, who).await,
            Role::Nap(length) => p.wait(length).await,
            Role::Clerk => {
                say(p, 0, format!("filed {}", p.take(SECOND).await));
                wait(p, 1, 3).await;
            }
        }
        let ends = matches!(
            role,
            Role::Visitor(_) | Role::Wash(_) | Role::Truck | Role::Cable(_) | Role::Nap(_)
        );
        (!ends).then_some(role)
    }
}

fn log_of(builder: Builder<Processes<Twin>>) -> Vec<String> {
    let mut log = Vec::new();
    let sink = |line| {
        log.push(line);
        Ok(())
    };
    builder.build().unwrap().runner().until(END).sink(sink).run().unwrap();
    log
}

/// `STRAGGLER_TWINS` may name a log of more seeds.
#[test]
fn models_with_ordered_ties_match_their_simpy_twins_event_for_event() {
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/simpy/twins.log");
    let logs = std::fs::read_to_string(std::env::var("STRAGGLER_TWINS").unwrap_or(stored.into()));
    let (logs, mut differences) = (logs.unwrap(), Vec::new());
    assert!(logs.lines().count() >= 24);
    for (title, expected) in logs.lines().map(|line| line.split_once(": ").unwrap()) {
        let (name, seed) = title.split_once(' ').unwrap();
        let twin = Processes::new(Twin { name: name.into(), seed: seed.parse().unwrap() });
        let builder = || Simulation::builder(twin.clone()).seed(twin.seed);
        let (log, expected) =
            (log_of(builder().sequential()), Vec::from_iter(expected.split(", ")));
        assert_eq!(log_of(builder().check()), log, "{title}, replayed at every event");
        if log != expected {
            let same =
                log.iter().zip(&expected).take_while(|(ours, theirs)| ours == theirs).count();
            let near = |len: usize| same.saturating_sub(2)..len.min(same + 3);
            let (ours, theirs) = (&log[near(log.len())], &expected[near(expected.len())]);
            differences.push(format!("{title}: {ours:?}, and under SimPy {theirs:?}"));
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}
