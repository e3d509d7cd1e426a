//! Air traffic among airports that each have one runway for landings.

use rand::RngExt;

use super::{require, require_not_negative, require_positive};
use straggler_engine::stats::{Counter, TimeWeighted};
use straggler_engine::{Context, Error, Journal, Lookahead, Model};

/// Aircraft queue for a runway, land, stay at a gate, and fly to another airport picked at random.
/// Times are in seconds.
///
/// Start from `AirTraffic::default()` and set the fields you need.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AirTraffic {
    /// The number of airports. Default 256.
    pub airports: usize,
    /// The aircraft that start at each airport's gates. Default 40.
    pub aircraft: u32,
    /// How long a landing holds the runway. Default 180.
    pub landing: f64,
    /// The mean time at a gate, which is exponential. Default 2,700.
    pub gate: f64,
    /// The shortest flight. Default 1,800.
    pub min_flight: f64,
    /// The mean flight: the shortest plus an exponential. Default 7,200.
    pub flight: f64,
}

impl Default for AirTraffic {
    fn default() -> Self {
        Self {
            airports: 256,
            aircraft: 40,
            landing: 180.0,
            gate: 2700.0,
            min_flight: 1800.0,
            flight: 7200.0,
        }
    }
}

/// The state of one airport.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Airport {
    /// Aircraft that are landing or waiting to.
    pub in_the_air: TimeWeighted,
    /// Aircraft at the gates.
    pub on_the_ground: TimeWeighted,
    /// Landings completed.
    pub landings: Counter,
    /// Departures.
    pub departures: Counter,
}

impl Airport {
    /// Starts its averages and counts afresh at time `now`, as at the end of a warm-up.
    #[track_caller]
    pub fn reset_statistics(&mut self, now: f64) {
        self.in_the_air.reset(now);
        self.on_the_ground.reset(now);
        self.landings.reset();
        self.departures.reset();
    }
}

/// What happens to an aircraft.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Flight {
    /// It reaches the airport's airspace.
    Arrival,
    /// It clears the runway.
    Landed,
    /// It leaves its gate.
    Departure,
}

impl AirTraffic {
    fn park(&self, cx: &mut Context<Self>) {
        let stay = cx.exponential(self.gate);
        cx.schedule(stay, Flight::Departure);
    }
}

impl Model for AirTraffic {
    type State = Airport;
    type Event = Flight;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.airports
    }

    fn init(&self, cx: &mut Context<Self>) -> Airport {
        (0..self.aircraft).for_each(|_| self.park(cx));
        let (in_the_air, on_the_ground) =
            (TimeWeighted::new(0.0), TimeWeighted::new(self.aircraft.into()));
        Airport { in_the_air, on_the_ground, landings: Counter::new(), departures: Counter::new() }
    }

    fn handle(&self, airport: &mut Journal<Airport>, flight: &Flight, cx: &mut Context<Self>) {
        let now = cx.now();
        match flight {
            Flight::Arrival => {
                if airport.in_the_air.level() == 0.0 {
                    cx.schedule(self.landing, Flight::Landed);
                }
                airport.in_the_air.add(now, 1.0);
            }
            Flight::Landed => {
                airport.in_the_air.add(now, -1.0);
                airport.on_the_ground.add(now, 1.0);
                airport.landings.increment();
                self.park(cx);
                if airport.in_the_air.level() > 0.0 {
                    cx.schedule(self.landing, Flight::Landed);
                }
            }
            Flight::Departure => {
                airport.on_the_ground.add(now, -1.0);
                airport.departures.increment();
                let destination = (cx.lp()
                    + cx.rng().random_range(1..self.airports as u32) as usize)
                    % self.airports;
                let duration = self.min_flight + cx.exponential(self.flight - self.min_flight);
                cx.send(destination, duration, Flight::Arrival);
            }
        }
    }

    fn validate(&self) -> Result<(), Error> {
        require(self.airports >= 2, "airports", "must be 2 or more")?;
        require_positive("landing", self.landing)?;
        require_not_negative("gate", self.gate)?;
        require_positive("flight", self.flight)?;
        require_not_negative("min_flight", self.min_flight)?;
        require(
            self.min_flight <= self.flight,
            "min_flight",
            "must not be more than the mean flight",
        )
    }

    fn initial_events(&self) -> u64 {
        (self.airports as u64).saturating_mul(self.aircraft.into())
    }
}

impl Lookahead for AirTraffic {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.min_flight
    }
}

#[cfg(feature = "checkpoint")]
impl straggler_engine::Resumable for AirTraffic {
    fn identity(&self) -> String {
        let Self { airports, aircraft, landing, gate, min_flight, flight } = self;
        format!("airport {airports} {aircraft} {landing} {gate} {min_flight} {flight}")
    }
}
