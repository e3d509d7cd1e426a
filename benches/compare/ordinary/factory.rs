//! A job shop, in minutes. Each cell has 16 machines and one mechanic. Rush jobs pre-empt others,
//! a breakdown interrupts the job in hand until the mechanic has been, and a job that waits too
//! long for a machine is scrapped. The state is an enum with plain writes, as in `examples/retry.rs`.

use std::collections::{BTreeMap, VecDeque};

use straggler::rand::RngExt;
use straggler::stats::{Summary, TimeWeighted};
use straggler::{Context, Journal, Model, Timer};

const MACHINES: usize = 16;
/// The LPs of a cell are its machines and then its mechanic.
const CELL: usize = MACHINES + 1;
const STEPS: usize = 5;
const ORDER_GAP: f64 = 60.0;
const STEP_TIME: f64 = 10.0;
const PATIENCE: f64 = 240.0;
const UP_TIME: f64 = 600.0;
const REPAIR_TIME: f64 = 20.0;
/// The share of steps done in another cell, and the time to get there.
const ELSEWHERE: f64 = 0.1;
const TRUCKING: f64 = 5.0;

pub struct Factory {
    pub cells: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Rush,
    Normal,
    Filler,
}

#[derive(Clone, Debug)]
struct Step {
    machine: usize,
    work_left: f64,
}

#[derive(Clone, Debug)]
pub struct Job {
    ordered: f64,
    urgency: Urgency,
    route: VecDeque<Step>,
}

/// A place in a machine's queue: by urgency, and then by arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(Urgency, u64);

#[derive(Clone, Debug, Default)]
enum Activity {
    #[default]
    Idle,
    Working {
        ticket: Ticket,
        job: Job,
        finish: Timer,
    },
    Broken,
}

#[derive(Clone, Debug, Default)]
pub struct Machine {
    activity: Activity,
    /// Each waiting job, and the timer at which it gives up.
    queue: BTreeMap<Ticket, (Job, Timer)>,
    arrivals: u64,
    interruptions: u64,
    pub scrapped: u64,
    pub queue_length: TimeWeighted,
    pub lead_time: Summary,
}

#[derive(Clone, Debug, Default)]
pub struct Mechanic {
    /// The first is being repaired.
    broken: VecDeque<usize>,
}

#[derive(Clone, Debug)]
pub enum Resource {
    Machine(Machine),
    Mechanic(Mechanic),
}

#[derive(Debug)]
pub enum Event {
    ForMachine(MachineEvent),
    ForMechanic(MechanicEvent),
}

#[derive(Debug)]
pub enum MachineEvent {
    Order,
    Arrive(Job),
    Finish,
    GiveUp(Ticket),
    BreakDown,
    Mended,
}

#[derive(Debug)]
pub enum MechanicEvent {
    Call { machine: usize },
    RepairDone,
}

fn after_about(mean: f64, event: Event, cx: &mut Context<Factory>) {
    let delay = cx.exponential(mean);
    cx.schedule(delay, event);
}

fn forward(job: Job, cx: &mut Context<Factory>) {
    let machine = job.route[0].machine;
    let delay = if machine / CELL == cx.lp() / CELL { 0.0 } else { TRUCKING };
    cx.send(machine, delay, Event::ForMachine(MachineEvent::Arrive(job)));
}

impl Factory {
    fn new_job(&self, cx: &mut Context<Self>) -> Job {
        let urgency = match cx.rng().random_range(0..10) {
            0 => Urgency::Rush,
            1..7 => Urgency::Normal,
            _ => Urgency::Filler,
        };
        let mut cell = cx.lp() / CELL;
        let step = |_| {
            if cx.rng().random_bool(ELSEWHERE) {
                cell = cx.rng().random_range(0..self.cells);
            }
            let machine = cell * CELL + cx.rng().random_range(0..MACHINES);
            Step { machine, work_left: cx.exponential(STEP_TIME) }
        };
        let route = (0..STEPS).map(step).collect();
        Job { ordered: cx.now(), urgency, route }
    }
}

impl Machine {
    fn wait(&mut self, ticket: Ticket, job: Job, cx: &mut Context<Factory>) {
        let give_up = cx.schedule(PATIENCE, Event::ForMachine(MachineEvent::GiveUp(ticket)));
        self.queue.insert(ticket, (job, give_up));
    }

    /// Puts any job in hand back in the queue, with the work that it has left.
    fn interrupt(&mut self, cx: &mut Context<Factory>) {
        if let Activity::Working { ticket, mut job, finish } = std::mem::take(&mut self.activity) {
            cx.cancel(finish);
            job.route[0].work_left = finish.time() - cx.now();
            self.interruptions += 1;
            self.wait(ticket, job, cx);
        }
    }

    fn start_next(&mut self, cx: &mut Context<Factory>) {
        if let Some((ticket, (job, give_up))) = self.queue.pop_first() {
            cx.cancel(give_up);
            let finish =
                cx.schedule(job.route[0].work_left, Event::ForMachine(MachineEvent::Finish));
            self.activity = Activity::Working { ticket, job, finish };
        }
    }

    fn handle(&mut self, factory: &Factory, event: &MachineEvent, cx: &mut Context<Factory>) {
        match event {
            MachineEvent::Order => {
                forward(factory.new_job(cx), cx);
                after_about(ORDER_GAP, Event::ForMachine(MachineEvent::Order), cx);
            }
            MachineEvent::Arrive(job) => {
                if let Activity::Working { job: in_hand, .. } = &self.activity
                    && job.urgency == Urgency::Rush
                    && in_hand.urgency != Urgency::Rush
                {
                    self.interrupt(cx);
                }
                self.arrivals += 1;
                self.wait(Ticket(job.urgency, self.arrivals), job.clone(), cx);
            }
            MachineEvent::Finish => {
                let Activity::Working { mut job, .. } = std::mem::take(&mut self.activity) else {
                    unreachable!("an interrupted job's timer is cancelled");
                };
                job.route.pop_front();
                if job.route.is_empty() {
                    self.lead_time.record(cx.now() - job.ordered);
                } else {
                    forward(job, cx);
                }
            }
            MachineEvent::GiveUp(ticket) => {
                self.queue.remove(ticket).expect("a started job's timer is cancelled");
                self.scrapped += 1;
            }
            MachineEvent::BreakDown => {
                self.interrupt(cx);
                self.activity = Activity::Broken;
                let call = Event::ForMechanic(MechanicEvent::Call { machine: cx.lp() });
                cx.send(cx.lp() / CELL * CELL + MACHINES, 0.0, call);
            }
            MachineEvent::Mended => {
                self.activity = Activity::Idle;
                after_about(UP_TIME, Event::ForMachine(MachineEvent::BreakDown), cx);
            }
        }
        if matches!(self.activity, Activity::Idle) {
            self.start_next(cx);
        }
        self.queue_length.set(cx.now(), self.queue.len() as f64);
    }
}

impl Mechanic {
    fn handle(&mut self, event: &MechanicEvent, cx: &mut Context<Factory>) {
        let starts_a_repair = match *event {
            MechanicEvent::Call { machine } => {
                self.broken.push_back(machine);
                self.broken.len() == 1
            }
            MechanicEvent::RepairDone => {
                let machine = self.broken.pop_front().expect("a repair is under way");
                cx.send(machine, 0.0, Event::ForMachine(MachineEvent::Mended));
                !self.broken.is_empty()
            }
        };
        if starts_a_repair {
            after_about(REPAIR_TIME, Event::ForMechanic(MechanicEvent::RepairDone), cx);
        }
    }
}

impl Model for Factory {
    type State = Resource;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.cells * CELL
    }

    fn init(&self, cx: &mut Context<Self>) -> Resource {
        if cx.lp() % CELL == MACHINES {
            return Resource::Mechanic(Mechanic::default());
        }
        after_about(ORDER_GAP, Event::ForMachine(MachineEvent::Order), cx);
        after_about(UP_TIME, Event::ForMachine(MachineEvent::BreakDown), cx);
        Resource::Machine(Machine::default())
    }

    fn handle(&self, resource: &mut Journal<Resource>, event: &Event, cx: &mut Context<Self>) {
        match (&mut **resource, event) {
            (Resource::Machine(it), Event::ForMachine(event)) => it.handle(self, event, cx),
            (Resource::Mechanic(it), Event::ForMechanic(event)) => it.handle(event, cx),
            _ => unreachable!("{event:?} went to the wrong kind of LP"),
        }
    }
}
