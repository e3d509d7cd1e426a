//! How jobs get servers: the disciplines, patience and shifts.

use straggler_engine::When;

use super::cycle::Cycle;
use super::handlers::{Turn, first};
use super::job::{Event, Happening, Job, Visit, Waiter};
use super::luck::{Luck, Purpose};
use super::plan::{Discipline, ShiftChange};
use super::record::Fate;
use super::station::{ServiceClock, Shift};

impl Turn<'_, '_, '_> {
    #[inline]
    fn queue_of(&self, class: u8) -> usize {
        if self.group.has_priorities() {
            self.network.queue_of_class[usize::from(class)].into()
        } else {
            0
        }
    }

    /// A job's whole service here. It is the same whenever it is drawn.
    #[inline(always)]
    fn work_of(&self, job: &Job) -> f64 {
        let Some(time) = &self.group.rules(job.class()).service else { return 0.0 };
        time.draw(job.luck.of(Purpose::Service))
    }

    #[inline]
    fn has_free_server(&self) -> bool {
        self.occupancy.busy < self.occupancy.seats()
    }

    /// Gives a job that has just come a server, or a place in its queue.
    #[inline]
    pub(super) fn seat(&mut self, waiter: Waiter) {
        let (job, discipline) = (waiter.job, self.group.node.discipline);
        if discipline == Discipline::ProcessorSharing {
            return self.share(waiter);
        } else if self.has_free_server()
            || discipline == Discipline::Preemptive && self.preempt_for(&job)
        {
            return self.start(waiter);
        }
        let queue = self.queue_of(job.class());
        self.station.part(move |it| &mut it.class_mut(queue).queue).push_back(waiter);
        if let Some(patience) = &self.group.rules(job.class()).patience {
            let impatience =
                Happening::Impatience { class: job.class(), arrived: self.now, luck: job.luck };
            self.cx.schedule(patience.draw(job.luck.of(Purpose::Patience)), Event(impatience));
        }
    }

    #[inline]
    fn start(&mut self, waiter: Waiter) {
        let visit = waiter.starting(self.now);
        self.occupancy.busy += 1;
        self.tally(visit.job.class()).in_service += 1;
        if self.group.rules(visit.job.class()).service.is_none() {
            return self.finish(visit);
        }
        let left = (self.work_of(&visit.job) - waiter.served).max(0.0);
        let completion = self.cx.schedule(first(left), Event(Happening::Completion(visit)));
        if self.group.node.discipline == Discipline::Preemptive {
            self.station.part(|it| &mut it.preemptible).push((visit, completion));
        }
    }

    /// Sends the latest job of the last priority back to its queue, if that comes after this job's.
    fn preempt_for(&mut self, job: &Job) -> bool {
        let priority = |job: &Job| self.network.classes[usize::from(job.class())].priority;
        let served = self.station.preemptible.iter().map(|it| &it.0).enumerate();
        let last = served.max_by_key(|(_, visit)| (priority(&visit.job), visit.arrived.to_bits()));
        // A server whose shift is over takes no new job.
        let is_on_shift = self.occupancy.servers > 0;
        let Some((at, _)) = last.filter(|it| is_on_shift && priority(&it.1.job) > priority(job))
        else {
            return false;
        };
        let (Visit { job, arrived, started }, completion) =
            self.station.part(|it| &mut it.preemptible).remove(at);
        self.cx.cancel(completion);
        self.occupancy.busy -= 1;
        self.tally(job.class()).in_service -= 1;
        let (queue, waiter) =
            (self.queue_of(job.class()), Waiter { job, arrived, served: self.now - started });
        self.station.part(move |it| &mut it.class_mut(queue).queue).push_front(waiter);
        true
    }

    #[inline]
    pub(super) fn complete(&mut self, visit: Visit) {
        if let Some(at) =
            self.station.preemptible.iter().position(|it| it.0.job.luck == visit.job.luck)
        {
            self.station.part(|it| &mut it.preemptible).remove(at);
        }
        self.finish(visit);
    }

    /// The server of a job that leaves goes to the next, or home if it has been relieved.
    #[inline]
    pub(super) fn free_server(&mut self, visit: &Visit) {
        let is_overtime = self.occupancy.overtime > 0 && visit.started < self.station.shift.start;
        let occupancy = &mut self.occupancy;
        occupancy.present -= 1;
        if self.group.node.discipline != Discipline::ProcessorSharing {
            occupancy.busy -= 1;
            occupancy.overtime -= u32::from(is_overtime);
            self.start_waiters(visit.job.luck);
        }
    }

    /// `luck` picks the job, where that is left to chance.
    #[inline(always)]
    fn start_waiters(&mut self, mut luck: Luck) {
        while self.occupancy.present > self.occupancy.busy && self.has_free_server() {
            let queues = if self.group.has_priorities() { &self.network.queues[..] } else { &[0] };
            let mut queues = queues.iter().map(|&queue| usize::from(queue));
            let Some(at) = queues.find(|&at| !self.station.class(at).queue.is_empty()) else {
                return;
            };
            let mut queue = self.station.part(move |it| &mut it.class_mut(at).queue);
            let next = match self.group.node.discipline {
                Discipline::LastCome => queue.pop_back(),
                Discipline::Random => {
                    luck = luck.of(Purpose::Order);
                    queue.remove(luck.below(queue.len() as u32) as usize)
                }
                _ => queue.pop_front(),
            };
            self.start(next.expect("the queue is not empty"));
        }
    }

    pub(super) fn renege(&mut self, class: u8, arrived: f64, luck: Luck) {
        let at = self.queue_of(class);
        let mut queue = self.station.part(move |it| &mut it.class_mut(at).queue);
        let from = queue.partition_point(|it| it.arrived < arrived);
        let mut ties = queue.range(from..).take_while(|it| it.arrived == arrived);
        let place = ties.position(|it| it.job.luck == luck && it.served == 0.0);
        if let Some(waiter) = place.and_then(|place| queue.remove(from + place)) {
            self.occupancy.present -= 1;
            self.tally(class).present -= 1;
            self.give_up(waiter.job, arrived, Fate::Reneged);
        }
    }

    fn share(&mut self, waiter: Waiter) {
        let done = self.station.clock.at(self.now) + self.work_of(&waiter.job);
        self.tally(waiter.job.class()).in_service += 1;
        self.station.part(|it| &mut it.sharing).push(done.to_bits(), waiter.starting(self.now));
        self.reshare();
    }

    pub(super) fn complete_shared(&mut self) {
        let Some((_, mut visit)) = self.station.part(|it| &mut it.sharing).pop() else { return };
        let started = self.now - self.work_of(&visit.job);
        // Rounding is no wait.
        if started - visit.arrived > 64.0 * f64::EPSILON * self.now {
            visit.started = started;
        }
        self.reshare();
        self.finish(visit);
    }

    /// Sets the service clock's rate, and the next completion, for the jobs that share the servers now.
    fn reshare(&mut self) {
        let (station, now) = (&mut *self.station, self.now);
        let rate = (f64::from(self.occupancy.servers) / station.sharing.len() as f64).min(1.0);
        let reading = station.clock.at(now);
        *station.edit(|it| &mut it.clock) = ServiceClock { reading, since: now, rate };
        station.shared_completion.into_iter().for_each(|timer| self.cx.cancel(timer));
        let left =
            station.sharing.peek().map(|it| (f64::from_bits(*it.0) - reading).max(0.0) / rate);
        *station.edit(|it| &mut it.shared_completion) =
            left.map(|left| self.cx.schedule(first(left), Event(Happening::SharedCompletion)));
    }

    /// Catches up with the shifts. Those that nobody waited for have passed unnoticed.
    pub(super) fn change_shift(&mut self, shifts: &Cycle, change: ShiftChange) {
        if self.now < self.station.shift.end {
            return;
        }
        let span = shifts.span_at(self.now);
        *self.station.edit(|it| &mut it.shift) =
            Shift { start: span.start, end: span.end, has_alarm: false };
        let occupancy = &mut self.occupancy;
        occupancy.servers = span.level as u32;
        occupancy.overtime = if change == ShiftChange::Relieve { occupancy.busy } else { 0 };
        let waiter = self.station.class(0).queue.front();
        self.start_waiters(waiter.map_or(Luck(0), |it| it.job.luck));
        self.grant_requests();
    }

    pub(super) fn set_alarm(&mut self) {
        let station = &mut *self.station;
        let is_awaited = self.occupancy.present > self.occupancy.busy
            || self.occupancy.reserved > 0
            || !station.requests.is_empty();
        if is_awaited && !station.shift.has_alarm {
            station.edit(|it| &mut it.shift).has_alarm = true;
            self.cx.schedule(first(When::at(station.shift.end)), Event(Happening::ShiftEnd));
        }
    }
}
