//! What a process can ask of a facility without waiting, and its waits for a container.

use std::fmt;
use std::pin::Pin;
use std::task::{self, Poll};

use super::facility::ItemType;
use super::frame::{act, call};
use super::handles::{Container, Facility, Resource};
use super::joint::Request;
use super::ordered_ties::Hops;
use super::request::{Queued, Wish, undeclared};
use super::tape::Call;
use super::ticket::Side;
use super::usage::Usage;
use super::{Process, ProcessModel};

/// Containers, and what all facilities have in common. A process uses those that its own LP has declared; any other is a
/// fault.
///
/// Requests are served strictly in turn, so one that does not fit holds up those behind it.
impl<M: ProcessModel> Process<M> {
    /// Waits for room in a container, and adds this amount.
    pub fn fill(self, container: Container, amount: f64) -> Transfer<M> {
        Transfer::new(Queued::new(container.into(), Side::Putting, amount))
    }

    /// Waits until a container holds this amount, and takes it.
    pub fn drain(self, container: Container, amount: f64) -> Transfer<M> {
        Transfer::new(Queued::new(container.into(), Side::Taking, -amount))
    }

    /// A resource's units in use, a store's items, or a container's contents.
    pub fn level(self, facility: impl Into<Facility>) -> f64 {
        self.measure(facility.into(), |usage| usage.level().level())
    }

    /// The most that its [`level`](Self::level) can now be.
    pub fn capacity(self, facility: impl Into<Facility>) -> f64 {
        self.measure(facility.into(), |usage| usage.capacity().level())
    }

    /// How many requests are waiting to acquire, take, drain or hear.
    pub fn waiting(self, facility: impl Into<Facility>) -> usize {
        self.measure(facility.into(), |usage| usage.queue().length().level()) as usize
    }

    /// How many are waiting to put or fill.
    pub fn waiting_to_put(self, facility: impl Into<Facility>) -> usize {
        self.measure(facility.into(), |usage| usage.put_queue().length().level()) as usize
    }

    fn measure(self, facility: Facility, measure: fn(&Usage) -> f64) -> f64 {
        let [bits] = call::<M, _>(Call::Level, facility.check(), |frame| {
            let site = frame.site_to_read();
            let station = site.tables.stations.get(facility);
            if station.is_none() {
                frame.fail_unless_failing(undeclared(&facility));
            }
            [station.map_or(0.0, |station| measure(&station.usage)).to_bits()]
        });
        f64::from_bits(bits)
    }

    /// Changes how many units a resource has. Those who hold one keep it until they are done, and while they are more than
    /// the new number, none is pre-empted. For changes at fixed times, see [`Shifts`](super::Shifts).
    pub fn set_capacity(self, resource: Resource, units: usize) {
        self.change_capacity(resource.into(), units, false);
    }

    /// As [`set_capacity`](Self::set_capacity) for a pre-emptive resource, but holders lose their units at once until the
    /// rest fit, the latest priority first. Their [`work`](super::Claim::work) pauses, and any other wait is
    /// interrupted as [`Closed`](super::Interrupt::Closed).
    pub fn preempt_to_capacity(self, resource: Resource, units: usize) {
        self.change_capacity(resource.into(), units, true);
    }

    fn change_capacity(self, resource: Facility, units: usize, preempts: bool) {
        act::<M>(Call::Effect, resource.check() ^ units as u64, |frame| {
            let site = &mut *frame.site();
            let station = frame.find(site, &resource, None);
            if preempts && site.tables.station(station).holders.is_none() {
                frame.fail(format!(
                    "tried to pre-empt {resource:?}; declare that with `preemptive_resource`"
                ));
            }
            site.set_capacity(station, units as f64, preempts);
        });
    }
}

/// A request to [`fill`](Process::fill) or [`drain`](Process::drain) a container.
#[must_use = "a request does nothing until it is awaited"]
pub struct Transfer<M: ProcessModel> {
    queued: Queued<M>,
    hops: Hops<M>,
    done: Option<()>,
}

impl<M: ProcessModel> Transfer<M> {
    fn new(queued: Queued<M>) -> Self {
        Self { queued, hops: Hops::BINDING, done: None }
    }
}

impl<M: ProcessModel> Future for Transfer<M> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<()> {
        let Self { queued, hops, done } = &mut *self;
        hops.after((1, done), || queued.poll(None, None, |_, _, _, _| [0; 0]).map(drop))
    }
}

impl<M: ProcessModel> Request<M> for Transfer<M> {
    type Served = ();

    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
        visit(&mut self.queued.0, None);
    }

    fn serve_wishes(mut self, since: f64) {
        self.queued.serve_jointly(since, |_, _, _, _| [0; 0]);
    }
}

impl<M: ProcessModel> fmt::Debug for Transfer<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let container = &self.queued.0.facility;
        f.debug_struct("Transfer").field("container", container).finish_non_exhaustive()
    }
}
