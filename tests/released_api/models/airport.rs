//! `straggler::models::airport`.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::airport::{AirTraffic, Airport, Flight};
use straggler::stats::{Counter, TimeWeighted};
use straggler::{Lookahead, Model, Resumable};

fields!(AirTraffic {
    airports: usize,
    aircraft: u32,
    landing: f64,
    gate: f64,
    min_flight: f64,
    flight: f64,
    ..
});
implements!(AirTraffic: Clone, Debug, Default, Lookahead, Model<State = Airport, Event = Flight, Output = ()>, PartialEq, RefUnwindSafe, Resumable, Send, Sync, UnwindSafe);

fields!(Airport {
    in_the_air: TimeWeighted,
    on_the_ground: TimeWeighted,
    landings: Counter,
    departures: Counter,
    ..
});
implements!(Airport: Clone, Debug, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

fn flight_variants(it: Flight) {
    match it {
        Flight::Arrival => {}
        Flight::Landed => {}
        Flight::Departure => {}
        _ => {}
    }
}
implements!(Flight: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
