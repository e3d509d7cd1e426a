//! In steady state the event path does not allocate. This has a process of its own, as it counts
//! every allocation in it.
#![allow(unsafe_code, clippy::disallowed_types, reason = "a counting allocator needs both")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::models::Phold;
use straggler::models::pcs::{DynamicPcs, Pcs};
use straggler::{Interleaving, Model, Simulation};

struct Counting;

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

// SAFETY: every call goes straight to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Allocations for each thousand events, between times `warm` and twice that.
fn allocation_rate<M: Model>(model: M, warm: f64) -> f64 {
    let mut simulation =
        Simulation::builder(model).workers(2).interleave(Interleaving::timed(1)).build().unwrap();
    let (before, allocations) =
        (simulation.run_until(warm).unwrap().counts, ALLOCATIONS.load(Relaxed));
    let after = simulation.run_until(2.0 * warm).unwrap().counts;
    assert!(after.rolled_back_events > before.rolled_back_events);
    1000.0 * (ALLOCATIONS.load(Relaxed) - allocations) as f64
        / (after.committed_events - before.committed_events) as f64
}

/// Customers who come from anywhere, pre-empt one another, lose patience and leave a note in a store.
#[cfg(feature = "process")]
mod customers {
    use straggler::process::{Process, ProcessModel, Resource, Scope, Store};

    const DESK: Resource = Resource::new("desk");
    const NOTES: Store<f64> = Store::new("notes");

    pub struct Customers;

    impl ProcessModel for Customers {
        type State = u64;
        type Role = u8;
        type Message = ();
        type Event = ();
        type Output = ();

        fn lp_count(&self) -> usize {
            64
        }

        fn init(&self, cx: &mut Scope<Self>) -> u64 {
            cx.preemptive_resource(DESK, 2);
            cx.store(NOTES, 4, []);
            cx.spawn(0);
            cx.spawn(1);
            0
        }

        async fn run(&self, role: u8, p: Process<Self>) -> Option<u8> {
            match role {
                0 => {
                    p.wait(p.exponential(1.0)).await;
                    p.spawn_at(p.uniform(0..64), 1.0, p.uniform(2..4));
                }
                1 => {
                    p.take(NOTES).await;
                    p.update(|notes| **notes += 1);
                }
                _ => {
                    p.timeout(2.0, p.acquire(DESK).priority(role)).await?.work(1.5).await;
                    p.put(NOTES, p.now()).await;
                }
            }
            (role < 2).then_some(role)
        }
    }
}

/// Components that pass tokens to others at random, some with a delay.
mod ring {
    use straggler::component::{Component, In, Out, Ports, Scope, System};
    use straggler::{Journal, kinds};

    kinds!(pub(crate) Ring: Hop);

    #[derive(Clone)]
    pub(crate) struct Hop(In<u32>, Vec<Out<u32>>);

    impl Component for Hop {
        type State = u32;
        type Event = u32;
        type Output = ();

        fn init(&self, cx: &mut impl Scope<Self>) -> u32 {
            (0..8).for_each(|token| _ = cx.schedule(1, token));
            0
        }

        fn handle(&self, sum: &mut Journal<u32>, &token: &u32, cx: &mut impl Scope<Self>) {
            **sum += token;
            cx.send_after(self.1[cx.uniform(0..2)], cx.exponential(1.0), token);
        }
    }

    pub(crate) fn ring() -> System<Ring> {
        let mut ring = System::assemble();
        let hops = ring.add_array("hop", 256, |it, _| {
            Hop(it.input("in", |token| token), it.outputs("out", 2))
        });
        for (index, hop) in hops.iter().enumerate() {
            ring.connect(hop.1[0], hops[(index + 1) % 256].0, 0.01);
            ring.connect(hop.1[1], hops[index * 7 % 256].0, 0.01);
        }
        ring.finish().unwrap()
    }
}

/// What is left is the start of each run, and the balancer's look at the load every millisecond.
#[test]
fn fewer_than_one_event_in_a_thousand_allocates() {
    let mut pooled = Pcs::default();
    pooled.cell.channels = 110;
    let rates = [
        allocation_rate(Pcs::default(), 10_000.0),
        allocation_rate(Phold::default(), 100.0),
        allocation_rate(ring::ring(), 500.0),
        allocation_rate(DynamicPcs::new(pooled, 2).unwrap(), 10_000.0),
    ];
    assert!(rates.iter().all(|&rate| rate < 1.0), "{rates:?}");
    #[cfg(feature = "process")]
    {
        let rate =
            allocation_rate(straggler::process::Processes::new(customers::Customers), 6000.0);
        assert!(rate < 1.0, "{rate}");
    }
}
