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

/// What is left is the start of each run, and the balancer's look at the load every millisecond.
#[test]
fn fewer_than_one_event_in_a_thousand_allocates() {
    let mut pooled = Pcs::default();
    pooled.cell.channels = 110;
    let rates = [
        allocation_rate(Pcs::default(), 10_000.0),
        allocation_rate(Phold::default(), 100.0),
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
