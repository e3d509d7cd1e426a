//! Processes.

use std::fmt::Debug;
use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::process::{
    Acquire, Claim, Container, Either, Facility, Interrupt, Process, ProcessId, ProcessModel,
    Processes, Queue, Resource, ResumableProcesses, Scope, Signal, Site, Store, Usage, Value,
    all_of, both, first, first_of,
};
use straggler::rand_distr::Exp1;
use straggler::stats::{Summary, TimeWeighted};
use straggler::{
    Context, Error, FaultKind, Journal, Resumable, Shared, Simulation, Stream, Timer, Total,
    Variables, When,
};

use crate::is;

const DESK: Resource = Resource::new("desk").at(1);
const SHELF: Store<String> = Store::new("shelf").at(1);
const TANK: Container = Container::new("tank").at(1);
const PRICE: Shared<f64> = Shared::new("price");

implements!(Resource: Copy, Debug, Send, Sync, Into<Facility>);
implements!(Store<String>: Copy, Debug, Send, Sync, Into<Facility>);
implements!(Container: Copy, Debug, Send, Sync, Into<Facility>);
implements!(ProcessId: Copy, Debug, Ord, Hash, Value);
implements!(Process<Shop>: Copy, Debug, Send, Sync);
implements!(Processes<Shop>: Clone, Resumable);
implements!(Site<u8>: Clone, Debug, PartialEq, Serialize, DeserializeOwned, Send, Sync);
implements!(Signal<u8, u8, u8>: Clone, Debug, PartialEq, Value);
implements!(Interrupt<u8>: Clone, Debug, PartialEq, Value);
implements!(Either<u8, u8>: Copy, Debug, Eq);
implements!(Usage: Copy, Debug, Default, PartialEq, Value);
implements!(Queue: Copy, Debug, Default, PartialEq, Value);
implements!(Acquire<Shop>: Debug, Send, Unpin);
implements!(Claim<Shop>: Debug, Send);

struct Shop;

impl ProcessModel for Shop {
    type State = u8;
    type Role = u16;
    type Message = u32;
    type Event = u64;
    type Output = ();

    const MOST_WAITS: u32 = 1;

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, cx: &mut Scope<Self>) -> u8 {
        cx.resource(DESK, 1_usize);
        cx.preemptive_resource(DESK, 1_usize);
        cx.store(SHELF, 1_usize, [String::new()]);
        cx.container(TANK, 1.0, 1.0);
        0
    }

    async fn run(&self, role: u16, p: Process<Self>) -> Option<u16> {
        is::<(f64, usize, ProcessId, bool)>((p.now(), p.lp(), p.id(), p.is_doomed()));
        is::<[u8; 2]>([p.state(|it: &u8| *it), p.update(|it: &mut Journal<u8>| **it)]);
        is::<(f64, f64, u8, bool)>((
            p.exponential(1.0),
            p.sample(Exp1),
            p.uniform(0..1),
            p.chance(0.5),
        ));
        is::<[Stream; 2]>([p.rng(), p.stream("key")]);
        let [id, _]: [ProcessId; 2] = [p.spawn(role), p.spawn_at(0_usize, When::at(1.0), role)];
        is::<(usize, f64)>((id.lp(), id.start_time()));
        is::<[(); 4]>([p.emit(()), p.stop(), p.tell(id, 1.0, 1_u32), p.interrupt(id, 1_u32)]);
        is::<[(); 2]>([p.send(0_usize, 1.0, 1_u64), p.cancel(p.schedule(1.0, 1_u64))]);
        p.set(PRICE, p.get(PRICE));
        p.add(Total::new("sum"), p.edit(PRICE, |it: &mut f64| *it));

        is::<[(); 3]>([p.wait(1.0).await, p.until(|it: &u8| *it > 0).await, p.join(id).await]);
        is::<Option<u32>>(p.timeout(1.0, p.receive()).await);
        is::<Result<u32, Interrupt<u32>>>(p.unless_interrupted(p.receive()).await);
        match p.interrupted().await {
            Interrupt::Sent(cause) => is::<u32>(cause),
            Interrupt::Preempted(by) => is::<ProcessId>(by),
            _ => {}
        }
        let (Either::Left(()) | Either::Right(_)) = first(p.wait(1.0), p.receive()).await;
        is::<((), u32)>(both(p.wait(1.0), p.receive()).await);
        is::<(usize, u32)>(first_of([p.receive()]).await);
        is::<Vec<u32>>(all_of([p.receive()]).await);

        let request: Acquire<Self> = p.acquire(DESK).priority(1).priority(0.5).without_preempting();
        let mut claim: Claim<Self> = request.await;
        claim.work(1.0).await;
        p.put(SHELF, p.take(SHELF).await).await;
        is::<[(); 2]>([p.fill(TANK, 1.0).await, p.drain(TANK, p.level(TANK)).await]);
        p.set_capacity(DESK, p.waiting(DESK));
        None
    }

    fn handle(&self, _: &mut Journal<u8>, &event: &u64, cx: &mut Scope<Self>) {
        let [id, _]: [ProcessId; 2] = [cx.spawn(1_u16), cx.spawn_at(0_usize, 1.0, 1_u16)];
        is::<[(); 3]>([
            cx.tell(id, 1.0, 1_u32),
            cx.interrupt(id, 1_u32),
            cx.send(0_usize, 1.0, event),
        ]);
        is::<Timer>(cx.schedule(1.0, event));
        is::<Option<&Usage>>(cx.usage(DESK));
        is::<&mut Context<Processes<Self>>>(cx);
    }

    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }

    fn share(&self, _: &mut Variables) {}

    fn place(&self, _: usize, _: usize) -> Option<usize> {
        None
    }
}

impl ResumableProcesses for Shop {
    fn identity(&self) -> String {
        String::new()
    }
}

fn between_runs() -> Result<(), Error> {
    let mut simulation = Simulation::new(Processes::new(Shop))?;
    let id: ProcessId = simulation.spawn_at(0_usize, 1.0, 1_u16)?;
    simulation.tell(id, 1.0, 1_u32)?;
    simulation.interrupt(id, 1_u32)?;
    simulation.inject(0, 1.0, Signal::plain(1_u64))?;
    is::<&Shop>(simulation.model());
    let site: &mut Site<u8> = simulation.state_mut(0);
    site.reset_usage(1.0);
    is::<(usize, Option<&Usage>)>((site.processes(), site.usage(SHELF)));
    is::<&mut u8>(site);
    Ok(())
}

fn fault(kind: FaultKind) {
    if let FaultKind::Process { process, problem, .. } = kind {
        is::<[String; 2]>([process, problem]);
    }
}

const _: fn(&Signal<u8, u16, u32>) -> Option<&u32> = Signal::as_plain;
const _: [fn(&Usage) -> &TimeWeighted; 2] = [Usage::capacity, Usage::level];
const _: [fn(&Usage) -> &Queue; 2] = [Usage::queue, Usage::put_queue];
const _: fn(&Usage, f64) -> f64 = Usage::utilization;
const _: fn(&Usage) -> u64 = Usage::preemptions;
const _: fn(&Queue) -> &TimeWeighted = Queue::length;
const _: fn(&Queue) -> &Summary = Queue::waits;
const _: fn(&Queue) -> u64 = Queue::abandoned;
