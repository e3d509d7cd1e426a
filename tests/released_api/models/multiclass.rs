//! `straggler::models::queueing::multiclass`.

use std::fmt::Debug;
use std::ops::{Add, Range, Sub};

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::queueing::multiclass::{
    Arrivals, Choice, Class, Discipline, Distribution, Durations, Event, Fate, Handling, Holdup,
    Network, Node, Record, Route, ShiftChange, Station, Totals,
};
use straggler::{Error, Lookahead, Model, Resumable};

type Made = Result<Distribution, Error>;
type Deadlock = Option<(Vec<usize>, f64)>;

implements!(Distribution: Clone, Debug, From<f64>, PartialEq, Send, Sync);
const _: [fn(f64) -> Distribution; 2] = [Distribution::exponential, Distribution::constant];
const _: [fn(f64, f64) -> Made; 7] = [
    Distribution::gamma,
    Distribution::lognormal,
    Distribution::normal,
    Distribution::weibull,
    Distribution::pareto,
    Distribution::hyperexponential,
    Distribution::uniform,
];
const _: fn(f64, f64, f64) -> Made = Distribution::triangular;
const _: fn(f64) -> Made = Distribution::geometric;
const _: fn(Vec<(f64, f64)>) -> Made = Distribution::listed;
const _: [fn(&Distribution) -> f64; 2] = [Distribution::mean, Distribution::sd];

const _: [Discipline; 6] = [
    Discipline::FirstCome,
    Discipline::LastCome,
    Discipline::Random,
    Discipline::ProcessorSharing,
    Discipline::Priority,
    Discipline::Preemptive,
];
const _: [ShiftChange; 2] = [ShiftChange::Stay, ShiftChange::Relieve];
const _: [Choice; 4] =
    [Choice::Random, Choice::InTurn, Choice::ShortestQueue, Choice::ShortestOf(2u32)];
const _: [Fate; 4] = [Fate::Served, Fate::Lost, Fate::Baulked, Fate::Reneged];

fn builders() -> Result<Network, Error> {
    let route = Route::to(["a"]).share(0.5).travel(1.0).choose(Choice::Random).local();
    let handling = Handling::new()
        .service(1.0)
        .patience(1.0)
        .baulk([0.5])
        .becomes("x", 0.5)
        .route(route.clone());
    let arrivals =
        Arrivals::every(1.0).class("x").batch(Distribution::constant(2.0)).profile(1.0, [1.0]);
    let node = Node::new("a").count(2u32).servers(2u32).unlimited_servers().shifts(
        1.0,
        [(0.0, 1u32)],
        ShiftChange::Stay,
    );
    let node = node
        .discipline(Discipline::FirstCome)
        .buffer(1u32)
        .blocking()
        .jobs(1u32)
        .jobs_of("x", 1u32);
    let node = node.arrivals(arrivals).arrivals(Arrivals::replayed([1.0]));
    Network::new(
        [Class::new("x").priority(1u32)],
        [node.handling(handling).handling_of("x", Handling::new().fork(route, "a"))],
    )
}

implements!(Network: Clone, Debug, Lookahead, Model<State = Station, Event = Event, Output = Record>, PartialEq, Resumable, Send, Sync);
const _: fn(&Network, &str) -> Option<Range<usize>> = Network::lps_of;
const _: fn(&Network, usize) -> (usize, usize) = Network::node_of;
const _: fn(&Network, usize, &Station) -> Option<Holdup> = Network::holdup;
const _: fn(Vec<Holdup>) -> Deadlock = Network::deadlock;

implements!(Station: Clone, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync);
const _: fn(&Station) -> u32 = Station::jobs;
const _: fn(&Station) -> f64 = Station::last_departure;
const _: fn(&Station, usize, f64) -> Totals = Station::totals;
const _: [fn(&Station, usize) -> &Durations; 3] =
    [Station::waits, Station::sojourns, Station::trips];
const _: fn(&mut Station, f64) = Station::reset_statistics;

implements!(Durations: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync);
const _: fn(&Durations) -> u64 = Durations::count;
const _: fn(&Durations, f64) -> Option<f64> = Durations::quantile;
const _: fn(&Durations, f64) -> u64 = Durations::count_over;
const _: fn(&mut Durations, &Durations) = Durations::merge;

implements!(Totals: Add<Output = Totals>, Copy, Debug, Default, PartialEq, Serialize, Sub<Output = Totals>, std::iter::Sum);
fields!(Totals {
    arrivals: u64,
    lost: u64,
    baulked: u64,
    reneged: u64,
    served: u64,
    delayed: u64,
    wait_seconds: f64,
    sojourn_seconds: f64,
    job_seconds: f64,
    busy_seconds: f64,
    blocked_seconds: f64,
    trips: u64,
    trip_seconds: f64,
    failed_trips: u64,
    ..
});
implements!(Record: Copy, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync);
fields!(Record {
    source: usize, job: u64, class: usize, lp: usize, arrived: f64, wait: f64, finished: f64, left: f64, fate: Fate, trip: Option<f64>, ..
});
