//! A sequential program, run in parallel as it stands.
//!
//! `happen` is an event-list simulation of a city's hire bicycles, whose author never divided it into LPs:
//! any event may touch any station. A plain loop runs it on a vector, and Straggler runs the same function
//! on shared variables, with the same result.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use straggler::rand::RngExt;
use straggler::{Context, Error, Journal, Model, SharedArray, Simulation, Total, Variables, When};

const STATIONS: usize = 2000;
const DOCKS: u32 = 12;
const MINUTES: f64 = 600.0;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Station {
    bicycles: u32,
    /// Each station has its own random numbers, as one generator for all would put every event in a row.
    seed: u64,
}

impl Station {
    fn new(number: usize) -> Self {
        Self { bicycles: DOCKS / 2, seed: (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) }
    }

    fn uniform(&mut self) -> f64 {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        ((self.seed >> 11) as f64 + 0.5) / (1u64 << 53) as f64
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Customer(usize),
    Return(usize),
}

/// All that the program asks of whatever runs it.
trait World {
    fn bicycles(&self, station: usize) -> u32;
    fn station(&mut self, station: usize) -> &mut Station;
    fn schedule(&mut self, time: f64, event: Event);
    fn count_ride(&mut self);
}

fn start(world: &mut impl World) {
    for station in 0..STATIONS {
        let first = world.station(station).uniform();
        world.schedule(first, Event::Customer(station));
    }
}

fn happen(world: &mut impl World, now: f64, event: Event) {
    let along = |from: usize| (0..3).map(move |step| (from + step) % STATIONS);
    match event {
        Event::Customer(here) => {
            let [gap, ride, goal] = [(); 3].map(|()| world.station(here).uniform());
            world.schedule(now - 6.0 * gap.ln(), Event::Customer(here));
            // They walk on a little for a bicycle.
            if let Some(found) = along(here).find(|&station| world.bicycles(station) > 0) {
                world.station(found).bicycles -= 1;
                world.count_ride();
                world.schedule(
                    now + 5.0 + 20.0 * ride,
                    Event::Return((goal * STATIONS as f64) as usize),
                );
            }
        }
        Event::Return(goal) => match along(goal).find(|&station| world.bicycles(station) < DOCKS) {
            Some(found) => world.station(found).bicycles += 1,
            None => world.schedule(now + 2.0, Event::Return((goal + 3) % STATIONS)),
        },
    }
}

struct PlainLoop {
    stations: Vec<Station>,
    /// Times are not negative, so their bits sort as they do.
    events: BinaryHeap<Reverse<(u64, Event)>>,
    rides: u64,
}

impl World for PlainLoop {
    fn bicycles(&self, station: usize) -> u32 {
        self.stations[station].bicycles
    }

    fn station(&mut self, station: usize) -> &mut Station {
        &mut self.stations[station]
    }

    fn schedule(&mut self, time: f64, event: Event) {
        self.events.push(Reverse((time.to_bits(), event)));
    }

    fn count_ride(&mut self) {
        self.rides += 1;
    }
}

fn run_plain_loop(end: f64) -> (u64, Vec<Station>) {
    let stations = (0..STATIONS).map(Station::new).collect();
    let mut world = PlainLoop { stations, events: BinaryHeap::new(), rides: 0 };
    start(&mut world);
    while let Some(Reverse((time, event))) = world.events.pop().filter(|it| it.0.0 < end.to_bits())
    {
        happen(&mut world, f64::from_bits(time), event);
    }
    (world.rides, world.stations)
}

/// Its LPs have no state. They only carry events, each of which goes to any one of them.
struct Parallel;

const LPS: usize = 1024;
const STATION: SharedArray<Station> = SharedArray::new("station");
const RIDES: Total<u64> = Total::new("rides");

impl World for Context<'_, Parallel> {
    fn bicycles(&self, station: usize) -> u32 {
        self.read(STATION.at(station)).bicycles
    }

    fn station(&mut self, station: usize) -> &mut Station {
        self.edit(STATION.at(station))
    }

    fn schedule(&mut self, time: f64, event: Event) {
        let lp = self.rng().random_range(0..LPS);
        self.send(lp, When::at(time), event);
    }

    fn count_ride(&mut self) {
        self.add(RIDES, 1);
    }
}

impl Model for Parallel {
    type State = ();
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        LPS
    }

    fn share(&self, variables: &mut Variables) {
        variables.array_from(STATION, STATIONS, Station::new);
        variables.total(RIDES);
    }

    fn init(&self, cx: &mut Context<Self>) {
        if cx.lp() == 0 {
            start(cx);
        }
    }

    fn handle(&self, _: &mut Journal<()>, &event: &Event, cx: &mut Context<Self>) {
        happen(cx, cx.now(), event);
    }
}

/// Also returns how many events were undone.
fn run_on(workers: usize, end: f64) -> Result<((u64, Vec<Station>), u64), Error> {
    let mut simulation = Simulation::builder(Parallel).workers(workers).build()?;
    let undone = simulation.run_until(end)?.counts.rolled_back_events;
    Ok(((simulation.total(RIDES)?, simulation.read_all(STATION)?.copied().collect()), undone))
}

fn main() -> Result<(), Error> {
    let expected = run_plain_loop(MINUTES);
    println!("plain loop: {} rides", expected.0);
    for workers in [2, 4, 8] {
        let (result, undone) = run_on(workers, MINUTES)?;
        assert!(result == expected, "{workers} workers ended differently");
        println!(
            "{workers} workers:  {} rides, every station the same, {undone} events undone",
            result.0
        );
    }
    Ok(())
}

#[test]
fn workers_end_as_the_plain_loop_does() {
    let (result, undone) = run_on(4, 60.0).unwrap();
    assert!(result == run_plain_loop(60.0) && result.0 > 10_000 && undone > 0);
}
