//! How jobs come to a node, and whether they stay.

use straggler_engine::{Context, When};

use super::handlers::{QUEUE_LENGTHS, Turn, first};
use super::job::{Booking, Event, Happening, Job, Request, Trip, Visit, Waiter};
use super::luck::{Luck, Purpose};
use super::network::Network;
use super::plan::{Arrivals, Timing};
use super::record::Fate;
use super::station::Forked;

impl Arrivals {
    /// Schedules the batch with this number, if there is one.
    #[inline(always)]
    pub(super) fn schedule(&self, source: u32, number: u64, luck: Luck, cx: &mut Context<Network>) {
        let when = match (&self.timing, &self.profile) {
            (Timing::Renewal(gap), None) => When::after(gap.draw(luck.of(Purpose::Gap))),
            (Timing::Renewal(gap), Some(profile)) => {
                When::at(profile.after(cx.now(), gap.draw(luck.of(Purpose::Gap))))
            }
            (Timing::Replay(times), _) => {
                When::at(times.get(number as usize).copied().unwrap_or(f64::INFINITY))
            }
        };
        cx.schedule(when, Event(Happening::Batch { source, number, luck }));
    }
}

impl Turn<'_, '_, '_> {
    #[inline(always)]
    fn make_job(&mut self, class: u8, luck: Luck, trip: Trip) {
        let made = self.station.edit(|it| &mut it.made);
        *made += 1;
        let job = Job::new(self.cx.lp(), *made, class, luck, trip);
        self.enter(job, Booking::default());
    }

    pub(super) fn place(&mut self, class: u8, luck: Luck) {
        let home = self.network.homes.get(&(self.network.node_of(self.cx.lp()).0, class));
        let trip =
            home.map_or(Trip::Open { start: 0.0 }, |&home| Trip::Closed { start: 0.0, home });
        self.make_job(class, luck, trip);
    }

    #[inline]
    pub(super) fn take_batch(&mut self, source: u32, number: u64, luck: Luck) {
        let (class, arrivals) = &self.group.sources[source as usize];
        let size =
            arrivals.batch.as_ref().map_or(1, |size| size.draw(luck.of(Purpose::Batch)) as u32);
        arrivals.schedule(source, number + 1, luck.of(Purpose::Next), self.cx);
        for job in 0..size {
            self.make_job(*class, luck.nth(job), Trip::Open { start: self.now });
        }
    }

    #[inline]
    pub(super) fn arrive(&mut self, mut job: Job, booking: Booking) {
        if let Trip::Closed { start, home } = &mut job.trip
            && *home == self.network.group_of_lp[self.cx.lp()]
        {
            let time = self.now - std::mem::replace(start, self.now);
            self.count_trip(job.class(), time);
        }
        self.enter(job, booking);
    }

    #[inline]
    fn has_room(&self) -> bool {
        let it = &self.occupancy;
        self.group.node.buffer.is_none_or(|places| {
            u64::from(it.present) + u64::from(it.reserved)
                < u64::from(it.seats()) + u64::from(places)
        })
    }

    #[inline]
    fn baulks(&self, job: &Job) -> bool {
        let (chances, it) = (&self.group.rules(job.class()).baulking, &self.occupancy);
        let (Some(last), Some(waiting)) = (chances.last(), it.present.checked_sub(it.seats()))
        else {
            return false;
        };
        job.luck.of(Purpose::Baulking).uniform() < *chances.get(waiting as usize).unwrap_or(last)
    }

    fn enter(&mut self, job: Job, booking: Booking) {
        let now = self.now;
        if self.group.is_watched && !booking.is_counted {
            *self.cx.edit(QUEUE_LENGTHS.at(self.cx.lp())) += 1;
        }
        if booking.has_place {
            self.occupancy.reserved -= 1;
        }
        let refusal = match booking.has_place || self.has_room() {
            true => self.baulks(&job).then_some(Fate::Baulked),
            false => Some(Fate::Lost),
        };
        let tally = self.tally(job.class());
        tally.totals.arrivals += 1;
        if let Some(fate) = refusal {
            return self.give_up(job, now, fate);
        }
        tally.present += 1;
        self.occupancy.present += 1;
        self.seat(Waiter { job, arrived: now, served: 0.0 });
    }

    pub(super) fn take_request(&mut self, request: Request) {
        if self.station.requests.is_empty() && self.has_room() {
            self.grant(request, self.now);
        } else {
            self.station.part(|it| &mut it.requests).push_back((request, self.now));
        }
    }

    pub(super) fn grant_requests(&mut self) {
        while !self.station.requests.is_empty()
            && self.has_room()
            && let Some((request, finished)) = self.station.part(|it| &mut it.requests).pop_front()
        {
            self.grant(request, finished);
        }
    }

    fn grant(&mut self, request: Request, finished: f64) {
        let Request { visit, travel, from, next_class, is_counted } = request;
        self.cx.send(from as usize, first(0.0), Event(Happening::Release { visit, finished }));
        let job = visit.job.moved_on(next_class);
        if travel > 0.0 {
            self.reserve(job, travel, is_counted);
        } else {
            self.arrive(job, Booking { is_counted, has_place: false });
        }
    }

    /// Keeps a place here for a job that is about to set out.
    pub(super) fn reserve(&mut self, job: Job, travel: f64, is_counted: bool) {
        self.occupancy.reserved += 1;
        let arrival = Happening::Arrival(job, Booking { is_counted, has_place: true });
        self.cx.schedule(first(travel), Event(arrival));
    }

    pub(super) fn await_tasks(&mut self, job: Job, tasks: u32) {
        let forked = Forked { job, tasks, has_failed: false };
        self.station.part(|it| &mut it.forked).insert(job.luck.0, forked);
    }

    pub(super) fn end_task(&mut self, ticket: u64, has_failed: bool) {
        let mut jobs = self.station.part(|it| &mut it.forked);
        let Some(forked) = jobs.get_mut(&ticket) else { return };
        (forked.tasks, forked.has_failed) = (forked.tasks - 1, forked.has_failed || has_failed);
        let Forked { job, tasks: 0, has_failed } = *forked else { return };
        jobs.remove(&ticket);
        if has_failed { self.fail_trip(job) } else { self.arrive(job, Booking::default()) }
    }
}

impl Waiter {
    #[inline]
    pub(super) fn starting(self, now: f64) -> Visit {
        Visit {
            job: self.job,
            arrived: self.arrived,
            started: (now - self.served).max(self.arrived),
        }
    }
}
