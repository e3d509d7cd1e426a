//! Where jobs go from a node, and what is recorded of them.

use super::durations::Durations;
use super::handlers::{QUEUE_LENGTHS, Turn, first};
use super::job::{Booking, Event, Happening, Job, Request, Trip, Visit};
use super::luck::{Luck, Purpose};
use super::network::Way;
use super::plan::Choice;
use super::record::{Fate, Record};

impl Way {
    #[inline]
    fn travel_time(&self, luck: Luck) -> f64 {
        self.travel.as_ref().map_or(0.0, |time| time.draw(luck.of(Purpose::Travel)))
    }
}

impl Turn<'_, '_, '_> {
    /// Sends on a job whose service is over.
    #[inline]
    pub(super) fn finish(&mut self, visit: Visit) {
        let (group, luck) = (self.group, visit.job.luck);
        let becomes = &group.rules(visit.job.class()).becomes;
        let change = becomes.iter().find(|it| luck.of(Purpose::Class).uniform() < it.0);
        let job = visit.job.moved_on(change.map_or(visit.job.class(), |it| it.1));
        let rules = group.rules(job.class());
        let draw = luck.of(Purpose::Route).uniform();
        let at = rules.ways.partition_point(|way| way.up_to <= draw);
        let mut trip = None;
        if let Some(way) = rules.ways.get(at) {
            if !self.send_on(&visit, job, way) {
                return;
            }
        } else if let Some((branches, join)) = &rules.fork {
            self.fork(job, branches, *join);
        } else if let Trip::Task { ticket, join } = job.trip {
            self.cx.send(
                join as usize,
                0.0,
                Event(Happening::TaskEnd { ticket, has_failed: false }),
            );
        } else if let Trip::Open { start } = job.trip {
            self.count_trip(job.class(), *trip.insert(self.now - start));
        }
        self.depart(visit, None, trip);
    }

    /// The LP of the node with this number among those that a way leads to from here.
    #[inline]
    fn lp_on(&self, way: &Way, number: u32) -> usize {
        let later = way.targets[1..].partition_point(|it| it.before <= number);
        let target = way.targets[later];
        let first = if way.is_local { self.counterpart(target.group) } else { target.first_lp };
        (first + number - target.before) as usize
    }

    /// The LP that is as far through another array as this one is through its own.
    #[inline]
    fn counterpart(&self, group: usize) -> u32 {
        let (own, theirs) = (&self.group.lps, &self.network.groups[group].lps);
        let member = (self.cx.lp() - own.start as usize) as u64;
        theirs.start + (member * theirs.len() as u64 / own.len() as u64) as u32
    }

    #[inline]
    fn choose(&mut self, way: &Way, luck: Luck) -> usize {
        let length = |number| self.cx.get(QUEUE_LENGTHS.at(self.lp_on(way, number)));
        let number = match way.choice {
            Choice::Random => luck.below(way.len),
            Choice::InTurn => {
                // The nodes of an array start at different places.
                let member = (self.cx.lp() - self.group.lps.start as usize) as u64;
                let (mut turns, at) = (self.station.part(|it| &mut it.turns), way.turn as usize);
                if let Some(missing @ 1..) = (at + 1).checked_sub(turns.len()) {
                    turns.extend(std::iter::repeat_n(member, missing));
                }
                let turn = turns.get_mut(at).expect("it has been added");
                (std::mem::replace(turn, *turn + 1) % u64::from(way.len)) as u32
            }
            Choice::ShortestQueue => {
                (0..way.len).min_by_key(|&it| (length(it), luck.nth(it).0)).unwrap_or(0)
            }
            Choice::ShortestOf(sample) => (0..sample)
                .map(|it| luck.nth(it).below(way.len))
                .min_by_key(|&it| length(it))
                .unwrap_or(0),
        };
        self.lp_on(way, number)
    }

    /// Ends a task after `travel`, if `lp` is its join or in the same array.
    #[inline]
    fn joins(&mut self, job: &Job, lp: usize, travel: f64) -> bool {
        let (Trip::Task { ticket, join }, groups) = (job.trip, &self.network.group_of_lp) else {
            return false;
        };
        let is_join = groups[lp] == groups[join as usize];
        if is_join {
            self.cx.send(
                join as usize,
                travel,
                Event(Happening::TaskEnd { ticket, has_failed: false }),
            );
        }
        is_join
    }

    /// Says whether the job has gone, and is not blocked.
    #[inline]
    fn send_on(&mut self, visit: &Visit, job: Job, way: &Way) -> bool {
        let luck = visit.job.luck;
        let (lp, travel) = (self.choose(way, luck.of(Purpose::Member)), way.travel_time(luck));
        if self.joins(&job, lp, travel) {
            return true;
        }
        let is_counted = way.compares_queues();
        if is_counted {
            *self.cx.edit(QUEUE_LENGTHS.at(lp)) += 1;
        }
        if !(way.may_block && self.network.group_at(lp).node.blocks) {
            self.cx.send(
                lp,
                travel,
                Event(Happening::Arrival(job, Booking { is_counted, has_place: false })),
            );
        } else if lp == self.cx.lp() {
            // It keeps its own place, or a full node would block itself.
            self.reserve(job, travel, is_counted);
        } else {
            let tally = self.tally(visit.job.class());
            (tally.in_service, tally.blocked) = (tally.in_service - 1, tally.blocked + 1);
            let (from, next_class) = (self.cx.lp() as u32, job.class());
            let request = Request { visit: *visit, travel, from, next_class, is_counted };
            self.cx.send(lp, first(0.0), Event(Happening::Request(request)));
            return false;
        }
        true
    }

    fn fork(&mut self, job: Job, branches: &Way, join: usize) {
        let each = (self.network.groups[join].lps.len() / self.group.lps.len()).max(1);
        let join = self.counterpart(join) + job.luck.of(Purpose::Join).below(each as u32);
        self.cx.send(
            join as usize,
            first(0.0),
            Event(Happening::Fork { job, tasks: branches.len }),
        );
        for branch in 0..branches.len {
            let (trip, luck) = (Trip::Task { ticket: job.luck.0, join }, job.luck.nth(branch));
            let mut task = job;
            (task.trip, task.luck) = (trip, luck.of(Purpose::Next));
            let (lp, travel) = (self.lp_on(branches, branch), branches.travel_time(luck));
            if !self.joins(&task, lp, travel) {
                self.cx.send(lp, travel, Event(Happening::Arrival(task, Booking::default())));
            }
        }
    }

    pub(super) fn release(&mut self, visit: Visit, finished: f64) {
        self.depart(visit, Some(finished), None);
    }

    #[inline]
    fn depart(&mut self, visit: Visit, blocked_since: Option<f64>, trip: Option<f64>) {
        let Visit { job, arrived, started } = visit;
        let (wait, sojourn, class) =
            (started - arrived, self.now - arrived, usize::from(job.class()));
        let tally = self.tally(job.class());
        *(if blocked_since.is_some() { &mut tally.blocked } else { &mut tally.in_service }) -= 1;
        tally.present -= 1;
        tally.totals.served += 1;
        tally.totals.delayed += u64::from(wait > 0.0);
        tally.totals.wait_seconds += wait;
        tally.totals.sojourn_seconds += sojourn;
        Durations::record(&mut self.station.narrow(move |it| &mut it.class_mut(class).waits), wait);
        Durations::record(
            &mut self.station.narrow(move |it| &mut it.class_mut(class).sojourns),
            sojourn,
        );
        let finished = blocked_since.unwrap_or(self.now);
        self.see_off(Record {
            wait,
            finished,
            trip,
            ..self.record_of(&job, arrived, Fate::Served)
        });
        self.free_server(&visit);
    }

    #[inline]
    fn record_of(&self, job: &Job, arrived: f64, fate: Fate) -> Record {
        let (source, number) = job.origin();
        Record {
            source,
            job: number,
            class: job.class().into(),
            lp: self.cx.lp(),
            arrived,
            wait: self.now - arrived,
            finished: self.now,
            left: self.now,
            fate,
            trip: None,
        }
    }

    #[inline]
    fn see_off(&mut self, record: Record) {
        self.occupancy.last_departure = self.now;
        if self.group.is_watched {
            *self.cx.edit(QUEUE_LENGTHS.at(record.lp)) -= 1;
        }
        self.cx.emit(record);
    }

    #[inline]
    pub(super) fn count_trip(&mut self, class: u8, time: f64) {
        let totals = &mut self.tally(class).totals;
        (totals.trips, totals.trip_seconds) = (totals.trips + 1, totals.trip_seconds + time);
        Durations::record(
            &mut self.station.narrow(move |it| &mut it.class_mut(usize::from(class)).trips),
            time,
        );
    }

    /// For a job that leaves the network unserved.
    pub(super) fn give_up(&mut self, job: Job, arrived: f64, fate: Fate) {
        let totals = &mut self.tally(job.class()).totals;
        *match fate {
            Fate::Lost => &mut totals.lost,
            Fate::Baulked => &mut totals.baulked,
            _ => &mut totals.reneged,
        } += 1;
        let trip = if let Trip::Open { start } = job.trip { Some(self.now - start) } else { None };
        self.see_off(Record { trip, ..self.record_of(&job, arrived, fate) });
        self.fail_trip(job);
    }

    pub(super) fn fail_trip(&mut self, job: Job) {
        if let Trip::Task { ticket, join } = job.trip {
            self.cx.send(
                join as usize,
                0.0,
                Event(Happening::TaskEnd { ticket, has_failed: true }),
            );
        } else {
            self.tally(job.class()).totals.failed_trips += 1;
        }
    }
}
