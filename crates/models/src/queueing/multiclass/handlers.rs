//! The network as a model: which event leads to what.

use rand::RngExt;
use straggler_engine::{Context, Journal, Lookahead, Model, SharedArray, Variables, When};

use super::job::{Event, Happening};
use super::luck::Luck;
use super::network::{Group, Network};
use super::plan::Servers;
use super::record::Record;
use super::station::{Occupancy, Station, Tally};

/// For each LP whose queue is compared with others: the jobs that are there, or that the comparison has sent there.
pub(super) const QUEUE_LENGTHS: SharedArray<u32> = SharedArray::new("queue lengths");

/// What frees a server or a place goes before an arrival at the same instant.
#[inline]
pub(super) fn first(when: impl Into<When>) -> When {
    when.into().priority(-1)
}

/// One node, while it handles one event.
pub(super) struct Turn<'a, 'b, 'c> {
    pub network: &'a Network,
    pub group: &'a Group,
    pub station: &'a mut Journal<'b, Station>,
    pub cx: &'a mut Context<'c, Network>,
    pub now: f64,
    /// An event changes it several times, so it works on a copy, and the state is saved and written once.
    pub occupancy: Occupancy,
}

impl Turn<'_, '_, '_> {
    /// A class's tally, brought up to now and ready for a change.
    #[inline(always)]
    pub fn tally(&mut self, class: u8) -> &mut Tally {
        let clock = self.station.clock;
        let tally = self.station.edit(move |it| &mut it.class_mut(class.into()).tally);
        tally.advance(self.now, clock);
        tally
    }
}

impl Model for Network {
    type State = Station;
    type Event = Event;
    type Output = Record;

    fn lp_count(&self) -> usize {
        self.group_of_lp.len()
    }

    fn share(&self, variables: &mut Variables) {
        if self.groups.iter().any(|group| group.is_watched) {
            let _declared = variables.array(QUEUE_LENGTHS, self.lp_count(), 0);
            #[cfg(feature = "checkpoint")]
            _declared.saved();
        }
    }

    fn init(&self, cx: &mut Context<Self>) -> Station {
        let group = self.group_at(cx.lp());
        for (source, (_, arrivals)) in (0..).zip(&group.sources) {
            let luck = Luck(cx.stream(("arrivals", source)).random());
            arrivals.schedule(source, 0, luck, cx);
        }
        for (index, &(class, jobs)) in group.jobs.iter().enumerate() {
            let luck = Luck(cx.stream(("jobs", index)).random());
            for luck in (0..jobs).map(|job| luck.nth(job)) {
                cx.schedule(When::at(0.0).in_order(), Event(Happening::Placement { class, luck }));
            }
        }
        Station::new(group.max_servers(), self.classes.len(), &group.no_visits, &self.no_trips)
    }

    fn handle(&self, station: &mut Journal<Station>, event: &Event, cx: &mut Context<Self>) {
        let group = self.group_at(cx.lp());
        let (now, occupancy) = (cx.now(), station.occupancy);
        let mut turn = Turn { network: self, group, station, cx, now, occupancy };
        if let Servers::Shifts(shifts, change) = &group.node.servers {
            turn.change_shift(shifts, *change);
        }
        match event.0 {
            Happening::Placement { class, luck } => turn.place(class, luck),
            Happening::Batch { source, number, luck } => turn.take_batch(source, number, luck),
            Happening::Arrival(job, booking) => turn.arrive(job, booking),
            Happening::Impatience { class, arrived, luck } => turn.renege(class, arrived, luck),
            Happening::Completion(visit) => turn.complete(visit),
            Happening::SharedCompletion => turn.complete_shared(),
            Happening::Request(request) => turn.take_request(request),
            Happening::Release { visit, finished } => turn.release(visit, finished),
            Happening::Fork { job, tasks } => turn.await_tasks(job, tasks),
            Happening::TaskEnd { ticket, has_failed } => turn.end_task(ticket, has_failed),
            Happening::ShiftEnd => {}
        }
        if group.node.blocks && !turn.station.requests.is_empty() {
            turn.grant_requests();
        }
        if let Servers::Shifts(..) = group.node.servers {
            turn.set_alarm();
        }
        *turn.station.edit(|it| &mut it.occupancy) = turn.occupancy;
    }

    fn lp_name(&self, lp: usize) -> Option<String> {
        let (node, member) = (&self.group_at(lp).node, self.node_of(lp).1);
        Some(
            node.count
                .map_or_else(|| node.name.clone(), |_| format!("{}[{}]", node.name, member + 1)),
        )
    }

    fn initial_events(&self) -> u64 {
        self.first_jobs()
    }
}

/// The lookahead is the least travel time. Blocking and forks have none.
impl Lookahead for Network {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.least_travel
    }
}
