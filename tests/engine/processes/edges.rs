//! Rounding, ties with a pre-emption, and values whose bytes could mislead.

use std::collections::{HashMap, HashSet};

use straggler::process::{
    Container, Interrupt, Process, ProcessModel, Processes, Resource, ResumableProcesses, Scope,
    Store,
};
use straggler::{Checkpoint, Simulation};

use super::{Story, assert_says, say, story};
use crate::support::{assert_all_agree, executors};

const TANK: Container = Container::new("tank");
const CRANE: Resource = Resource::new("crane");

/// Makes these moves, each so many times, where a negative amount drains. Returns the level, unless one blocks.
fn level_after(capacity: f64, level: f64, moves: &[(f64, u32)]) -> Option<f64> {
    let moves =
        Vec::from_iter(moves.iter().flat_map(|&(amount, times)| vec![amount; times as usize]));
    let run = move |role: u32, p: Process<Story>| {
        let amount = moves.get(role as usize).copied();
        async move {
            match amount? {
                amount @ 0.0.. => p.fill(TANK, amount).await,
                amount => p.drain(TANK, -amount).await,
            }
            Some(role + 1)
        }
    };
    let model = story((1, 1), move |cx| cx.container(TANK, capacity, level), run);
    let mut simulation = Simulation::new(model).unwrap();
    simulation.run().unwrap();
    let site = simulation.state(0);
    (site.processes() == 0).then(|| site.usage(TANK).unwrap().level().level())
}

#[test]
fn a_container_overlooks_rounding_and_nothing_else() {
    for scale in [1e-12, 1.0, 1e9] {
        let [capacity, level] = [0.9 * scale, 0.3 * scale];
        let topped_up = level_after(capacity, level, &[(capacity - level, 1)]).unwrap();
        assert!((capacity.next_down()..=capacity).contains(&topped_up));
        assert_eq!(level_after(capacity, level, &[((capacity - level) * 1.000_001, 1)]), None);
    }
    assert_eq!(level_after(5.0, 0.0, &[(0.1, 10), (-1.0, 1)]), Some(0.0));
    assert_eq!(level_after(0.3, 0.0, &[(0.1 + 0.2, 1)]), Some(0.3));
    assert_eq!(level_after(1e4, 0.0, &[(0.1, 100_000)]), Some(1e4));
    assert_eq!(level_after(f64::INFINITY, 0.3, &[(-0.1, 3)]), Some(0.0));
    assert_eq!(level_after(1e15, 1e14 - 1.0, &[(-1e14, 1)]), None);
    assert_eq!(level_after(1e12, 1e12, &[(0.5, 1)]), None);
    assert_eq!(level_after(1.0, 0.0, &[(-1e-13, 1)]), None);
}

/// The urgent job comes at a time, and takes the crane for 40.
fn with_urgent_job<F: Future<Output = Option<u32>> + Send + 'static>(
    at: f64,
    interrupts_at: f64,
    first: impl Fn(Process<Story>) -> F + Copy + Send + Sync + 'static,
) -> Processes<Story> {
    let declare = |cx: &mut Scope<Story>| cx.preemptive_resource(CRANE, 1);
    story((1, 1), declare, move |role, p| async move {
        if role == 0 {
            p.update(|board| board.known.push(p.id()));
            p.spawn_at(0, at, 1);
            p.spawn_at(0, interrupts_at, 2);
            return first(p).await;
        } else if role == 1 {
            p.acquire(CRANE).priority(1).await.work(40.0).await;
        } else {
            p.interrupt(p.state(|board| board.known[0]), 0);
        }
        None
    })
}

#[test]
fn work_that_is_preempted_as_it_ends_is_done() {
    let model = with_urgent_job(6.0, f64::INFINITY, async |p| {
        let mut crane = p.acquire(CRANE).priority(5).await;
        say(p, p.unless_interrupted(crane.work(6.0)).await.is_ok());
        crane.work(1.0).await;
        say(p, "more");
        None
    });
    assert_says(&model, "6 true, 47 more");
    let rounded = with_urgent_job(0.3, f64::INFINITY, async |p| {
        p.wait(0.1).await;
        p.acquire(CRANE).priority(5).await.work(0.2).await;
        say(p, "done");
        None
    });
    assert_says(&rounded, "0.3 done");
}

#[test]
fn work_that_is_given_up_leaves_the_news_of_its_preemption() {
    for interrupts_at in [3.0, 5.0] {
        let hearing = with_urgent_job(3.0, interrupts_at, async |p| {
            let mut crane = p.acquire(CRANE).priority(5).await;
            let first = p.unless_interrupted(crane.work(8.0)).await;
            let second = p.unless_interrupted(p.wait(2.0)).await;
            say(
                p,
                matches!((first, second), (Err(Interrupt::Sent(0)), Err(Interrupt::Preempted(_)))),
            );
            None
        });
        assert_says(&hearing, &format!("{interrupts_at} true"));
    }
    let leaving = with_urgent_job(3.0, f64::INFINITY, async |p| {
        say(p, p.timeout(5.0, p.acquire(CRANE).priority(5).await.work(8.0)).await.is_some());
        None
    });
    assert_says(&leaving, "5 false");
    let deaf = with_urgent_job(3.0, f64::INFINITY, async |p| {
        let mut crane = p.acquire(CRANE).priority(5).await;
        p.timeout(5.0, crane.work(8.0)).await;
        p.wait(2.0).await;
        None
    });
    let error = Simulation::new(deaf).unwrap().run().unwrap_err().to_string();
    assert!(error.contains("went on as if it were not"), "{error}");
}

/// Passes hash collections through its roles, messages, store and state. With `true`, it misreads its store at time 2.
struct Hashing(bool);

type Table = HashMap<u32, HashSet<u32>>;
const SHELF: Store<Table> = Store::new("shelf");

impl ProcessModel for Hashing {
    type State = Table;
    type Role = Table;
    type Message = Table;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        2
    }

    fn init(&self, cx: &mut Scope<Self>) -> Table {
        let table = Table::from_iter((0..12).map(|key| (key, (0..key).collect())));
        cx.store(SHELF, 9, [table.clone()]);
        cx.spawn(table.clone());
        table
    }

    async fn run(&self, table: Table, p: Process<Self>) -> Option<Table> {
        p.tell(p.id(), 1.0, table);
        p.put(SHELF, p.state(Table::clone)).await;
        if self.0 && p.now() == 2.0 {
            p.take(Store::<u8>::new("shelf")).await;
        }
        assert_eq!(p.take(SHELF).await, p.receive().await);
        Some(p.state(Table::clone))
    }
}

impl ResumableProcesses for Hashing {
    fn identity(&self) -> String {
        "hashing".into()
    }
}

#[test]
fn the_order_of_a_hash_collection_leaves_no_trace() {
    let model = Processes::new(Hashing(false));
    assert_all_agree(executors(&model).chain([Simulation::builder(model.clone()).check()]), 4.5);
}

#[test]
fn a_store_that_is_used_with_another_type_is_a_fault_even_after_a_checkpoint() {
    let (model, folder) = (Processes::new(Hashing(true)), tempfile::tempdir().unwrap());
    let (mut simulation, path) =
        (Simulation::new(model.clone()).unwrap(), folder.path().join("saved"));
    simulation.run_until(1.5).unwrap();
    simulation.save(&path).unwrap();
    let resumed = Simulation::builder(model).resume(Checkpoint::open(&path).unwrap()).unwrap();
    for mut simulation in [simulation, resumed] {
        let error = simulation.run().unwrap_err().to_string();
        assert!(error.contains("the store `shelf` for items of type u8, but it holds"), "{error}");
    }
}
