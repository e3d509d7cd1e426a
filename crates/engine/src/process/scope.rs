//! What a model of processes can do in `init` and in a plain handler.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Deref, DerefMut};

use super::cache::{Cache, Remark};
use super::facility::{ItemType, Station, Stations};
use super::handles::{Broadcast, Container, Facility, Resource, Store};
use super::id::ProcessId;
use super::monitor::Monitor;
use super::overview::print_role;
use super::records::Letter;
use super::sender::Sender;
use super::shifts::Shifts;
use super::signal::{Addressed, Signal};
use super::site::{Site, Tables};
use super::tape::{Value, encode};
use super::ticket::Ticket;
use super::usage::Usage;
use super::{ProcessModel, Processes};
use crate::{Context, Line, Timer, When};

/// The [`Context`] of a [`ProcessModel`]'s `init` and plain handler. It has all of a context's methods, and those
/// below.
pub struct Scope<'a, 'b, M: ProcessModel> {
    cx: &'a mut Context<'b, Processes<M>>,
    sender: &'a Sender<M>,
    facilities: Facilities<'a>,
}

enum Facilities<'a> {
    Declaring(&'a mut BTreeMap<(u64, usize), Station>),
    Declared(&'a Stations),
}

impl<'a, 'b, M: ProcessModel> Scope<'a, 'b, M> {
    pub(super) fn set_up(model: &M, cx: &mut Context<Processes<M>>) -> Site<M::State> {
        let (sender, mut declared) = (Sender::new(0, &Line::default()), BTreeMap::new());
        let state = model.init(&mut Scope {
            cx,
            sender: &sender,
            facilities: Facilities::Declaring(&mut declared),
        });
        let mut stations = Vec::with_capacity(declared.len());
        stations.extend(declared.into_values());
        for (index, station) in (0..).zip(&stations) {
            let second = station.shifts.as_ref().and_then(|shifts| shifts.start(index, 1));
            second.map(|(when, start)| cx.schedule(when, start));
        }
        Site {
            state,
            tables: Tables {
                counter: sender.counter.get(),
                line: sender.line.take(),
                print_role: Remark(Some(print_role::<M::Role>)),
                stations: Stations(stations),
                ..Tables::default()
            },
            on_drop: Cache::default(),
        }
    }

    pub(super) fn of_handler(
        cx: &'a mut Context<'b, Processes<M>>,
        stations: &'a Stations,
        sender: &'a Sender<M>,
    ) -> Self {
        Self { cx, sender, facilities: Facilities::Declared(stations) }
    }

    fn post(&mut self, signal: Addressed<M::Role, M::Message, M::Event>) {
        self.sender.post(self.cx, signal);
    }

    /// Starts a process at this LP, at the present time. Those spawned by one call start in that order.
    pub fn spawn(&mut self, role: M::Role) -> ProcessId {
        self.spawn_at(self.cx.lp(), 0.0, role)
    }

    /// See [`Process::spawn_at`](super::Process::spawn_at).
    pub fn spawn_at(&mut self, lp: usize, when: impl Into<When>, role: M::Role) -> ProcessId {
        let serial = self.sender.next_serial(self.cx.lp() as u32);
        let (id, signal) = Signal::spawn(serial, self.cx.now(), lp, when.into(), role);
        self.post(signal);
        id
    }

    /// See [`Process::tell`](super::Process::tell).
    pub fn tell(&mut self, process: ProcessId, when: impl Into<When>, message: M::Message) {
        self.post(Signal::letter(process, self.cx.now(), when.into(), Letter::Message, message));
    }

    /// See [`Process::interrupt`](super::Process::interrupt).
    pub fn interrupt(&mut self, process: ProcessId, cause: M::Message) {
        self.post(Signal::letter(
            process,
            self.cx.now(),
            When::after(0.0),
            Letter::Interrupt,
            cause,
        ));
    }

    /// Sends a plain event to this LP.
    pub fn schedule(&mut self, when: impl Into<When>, event: M::Event) -> Timer {
        self.sender.schedule(self.cx, when.into(), Signal::plain(event))
    }

    /// Sends a plain event to any LP.
    pub fn send(&mut self, lp: usize, when: impl Into<When>, event: M::Event) {
        self.post((lp, when.into(), Signal::plain(event)));
    }

    /// The statistics and the present level of one of this LP's facilities, if it has been declared.
    pub fn usage(&self, facility: impl Into<Facility>) -> Option<&Usage> {
        let station = match &self.facilities {
            Facilities::Declaring(declared) => declared.get(&facility.into().key),
            Facilities::Declared(stations) => stations.get(facility.into()),
        };
        station.map(|station| &station.usage)
    }
}

/// Declarations. Each panics outside `init`, if this LP has declared that name before, or if the contents do not
/// fit the capacity.
impl<M: ProcessModel> Scope<'_, '_, M> {
    /// Gives this LP a resource of this many units. Requests wait by priority, and then in order of arrival.
    #[track_caller]
    pub fn resource(&mut self, resource: Resource, units: usize) {
        self.declare(resource.into(), units as f64, 0.0);
    }

    /// The same, but a request that finds no unit free takes one from a holder of a later priority: the latest, and of
    /// those the last to come. See [`Claim`](super::Claim).
    #[track_caller]
    pub fn preemptive_resource(&mut self, resource: Resource, units: usize) {
        self.declare(resource.into(), units as f64, 0.0).holders = Some(Default::default());
    }

    /// Gives this LP a store with room for `capacity` items, `usize::MAX` if there is no limit, and its first items.
    #[track_caller]
    pub fn store<T: Value>(
        &mut self,
        store: Store<T>,
        capacity: usize,
        items: impl IntoIterator<Item = T>,
    ) {
        let (items, mut bytes) = (Vec::from_iter(items), Vec::new());
        let station = self.declare(store.into(), capacity as f64, items.len() as f64);
        station.item_type.0 = Some(ItemType::of::<T>());
        for item in items {
            bytes.clear();
            encode(&item, &mut bytes)
                .unwrap_or_else(|unfit| panic!("the model {}", unfit.problem()));
            station.items.insert(station.items.next_ticket(Ticket::USUAL_RANK), &bytes);
        }
    }

    /// The same, for a store whose takers may [choose](super::Process::take_if).
    #[track_caller]
    pub fn filter_store<T: Value>(
        &mut self,
        store: Store<T>,
        capacity: usize,
        items: impl IntoIterator<Item = T>,
    ) {
        self.store(store, capacity, items);
        self.declared(store.into()).sweep = Some(Box::default());
    }

    /// Gives this LP a container, which starts at `level`. Its capacity may be infinite.
    #[track_caller]
    pub fn container(&mut self, container: Container, capacity: f64, level: f64) {
        self.declare(container.into(), capacity, level);
    }

    /// Gives this LP a broadcast.
    #[track_caller]
    pub fn broadcast<T: Value>(&mut self, broadcast: Broadcast<T>) {
        self.declare(broadcast.into(), 0.0, 0.0).item_type.0 = Some(ItemType::of::<T>());
    }

    /// Gives this LP a resource whose units follow these shifts. It is pre-emptive if they are
    /// [`preempting`](Shifts::preempting).
    #[track_caller]
    pub fn shifts(&mut self, resource: Resource, shifts: Shifts) {
        let station = self.declare(resource.into(), shifts.units(0), 0.0);
        station.holders = shifts.preempts.then(Default::default);
        station.shifts = Some(Box::new(shifts));
    }

    /// Has a facility that has just been declared keep a [`Monitor`]: its level and its lines at every multiple of `step`,
    /// and the percentiles of its waits. That takes up to 48 bytes a step, and changes no result.
    #[track_caller]
    pub fn monitor(&mut self, facility: impl Into<Facility>, step: f64) {
        let station = self.declared(facility.into());
        station.monitor = Some(Box::new(Monitor::new(step, &station.usage)));
    }

    #[track_caller]
    fn declarations(&mut self, facility: Facility) -> &mut BTreeMap<(u64, usize), Station> {
        let Facilities::Declaring(declared) = &mut self.facilities else {
            panic!("{facility:?} can be declared only in `init`");
        };
        declared
    }

    #[track_caller]
    fn declared(&mut self, facility: Facility) -> &mut Station {
        let Some(station) = self.declarations(facility).get_mut(&facility.key) else {
            panic!("{facility:?} must be declared first");
        };
        station
    }

    #[track_caller]
    fn declare(&mut self, facility: Facility, capacity: f64, level: f64) -> &mut Station {
        let declared = self.declarations(facility);
        assert!(
            (0.0..=capacity).contains(&level) && level.is_finite(),
            "{facility:?} cannot hold {level}, with a capacity of {capacity}"
        );
        assert!(!declared.contains_key(&facility.key), "{facility:?} is declared twice");
        declared.entry(facility.key).or_insert(Station::new(facility, capacity, level))
    }
}

impl<'b, M: ProcessModel> Deref for Scope<'_, 'b, M> {
    type Target = Context<'b, Processes<M>>;

    fn deref(&self) -> &Self::Target {
        self.cx
    }
}

impl<M: ProcessModel> DerefMut for Scope<'_, '_, M> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.cx
    }
}

impl<M: ProcessModel> fmt::Debug for Scope<'_, '_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scope").field(&self.cx).finish()
    }
}
