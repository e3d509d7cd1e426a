//! Processes' broadcasts, joint requests, shifts, tokens and overviews.

use std::fmt::{Debug, Display};
use std::hash::Hash;

use straggler::process::{
    Broadcast, Claim, Container, Facility, FacilityStatus, Interrupt, Monitor, Overview, Party,
    Process, ProcessId, ProcessModel, ProcessStatus, Processes, Put, RemoteClaim, Request,
    Resource, Scope, Shifts, Store, Take, Token, Transfer, Value,
};
use straggler::stats::{Percentiles, Series};
use straggler::trace::Writer;
use straggler::{Error, Simulation};

use crate::is;

const DESK: Resource = Resource::new("desk");
const SHELF: Store<u32> = Store::new("shelf");
const TANK: Container = Container::new("tank");
const BELL: Broadcast<String> = Broadcast::new("bell").at(1);

implements!(Broadcast<String>: Copy, Debug, Send, Sync, Into<Facility>);
implements!(Token: Copy, Debug, Eq, Hash, Value);
implements!(Shifts: Clone, Debug, PartialEq, Value);
implements!(Monitor: Clone, Debug, PartialEq, Value);
implements!(Overview: Clone, Debug, PartialEq, Display);
implements!(ProcessStatus: Clone, Debug, PartialEq, Display);
implements!(FacilityStatus: Clone, Debug, PartialEq);
implements!(Party: Copy, Debug, Eq);
implements!(ProcessId: Display);
implements!(Put<Yard, u32>: Debug, Send, Unpin, Request<Yard>);
implements!(Take<Yard, u32>: Debug, Send, Unpin, Request<Yard>);
implements!(Transfer<Yard>: Debug, Send, Unpin, Request<Yard>);
implements!(RemoteClaim<Yard>: Debug, Send);

struct Yard;

impl ProcessModel for Yard {
    type State = ();
    type Role = ();
    type Message = u32;
    type Event = ();
    type Output = ();

    const ORDERED_TIES: bool = true;
    const MAY_DEADLOCK: bool = true;

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, cx: &mut Scope<Self>) {
        cx.shifts(DESK, Shifts::repeating([(1.0, 1_usize)]).preempting());
        cx.shifts(DESK, Shifts::once(vec![(1.0, 1_usize)]));
        cx.filter_store(SHELF, 1_usize, [1]);
        cx.broadcast(BELL);
        cx.monitor(DESK, 1.0);
    }

    async fn run(&self, (): (), p: Process<Self>) -> Option<()> {
        is::<usize>(p.broadcast(BELL, p.hear(BELL).await));
        is::<(usize, f64)>((p.waiting_to_put(SHELF), p.capacity(TANK)));
        p.put(SHELF, p.take_if(SHELF, |item: &u32| *item > 0).await).priority(1).await;
        p.put(SHELF, 1).priority(0.5).at_lp(0_usize, 1.0).await;
        is::<RemoteClaim<Self>>(p.acquire(DESK).units(2_usize).at_lp(0_usize, 1.0).await);
        let kit = ([p.acquire(DESK)], vec![p.take(SHELF)], (p.fill(TANK, 1.0), p.put(SHELF, 1)));
        let (mut claims, _, ((), ())): ([Claim<Self>; 1], Vec<u32>, _) = p.at_once(kit).await;
        p.work(&mut claims, 1.0).await;
        let [mut claim] = claims;
        is::<u32>(claim.hold_during(p.receive()).await);
        is::<Claim<Self>>(p.redeem(claim.into_token()));
        p.preempt_to_capacity(DESK, 0_usize);
        matches!(p.interrupted().await, Interrupt::Closed).then_some(())
    }
}

fn seeing() -> Result<(), Error> {
    let mut simulation = Simulation::new(Processes::new(Yard))?;
    is::<[Option<String>; 2]>([simulation.run()?.blocked, simulation.blocked()]);
    is::<Option<&Monitor>>(simulation.state(0).monitor_of(DESK));
    let Overview { processes, facilities, deadlock, .. } = simulation.state(0).process_overview();
    is::<Option<String>>(deadlock);
    for ProcessStatus { id, role, awaits, since, holds, .. } in processes {
        is::<(ProcessId, String, Vec<String>, f64)>((id, role, awaits, since));
        is::<Vec<(String, f64)>>(holds);
    }
    for FacilityStatus { name, level, capacity, holders, queue, put_queue, .. } in facilities {
        is::<(String, [f64; 2], [Vec<Party>; 3])>((
            name,
            [level, capacity],
            [holders, queue, put_queue],
        ));
    }
    is::<std::io::Result<Writer<Vec<u8>>>>(Writer::spans(Vec::new()));
    Ok(())
}

const _: fn(ProcessId) -> Party = Party::Process;
const _: fn(usize) -> Party = Party::Lp;
const _: Party = Party::Token;
const _: [fn(&Monitor) -> &Series; 3] = [Monitor::level, Monitor::waiting, Monitor::waiting_to_put];
const _: [fn(&Monitor) -> &Percentiles; 2] = [Monitor::waits, Monitor::put_waits];
