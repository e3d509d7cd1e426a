//! Queueing networks of named nodes, with classes of jobs: what `[[node]]` tables in a scenario describe.
//!
//! A job arrives at a [`Node`], waits for a server, and is served. Its [`Handling`] may then change its
//! [`Class`], and sends it along a [`Route`] or out of the network. Each node is one LP.
//!
//! ```
//! use straggler::Simulation;
//! use straggler::models::queueing::multiclass::{Arrivals, Distribution, Handling, Network, Node, Route};
//!
//! // A plain number is the mean of an exponential time.
//! let triage = Handling::new().service(180.0).route(Route::to(["doctor"]).share(0.8));
//! let doctor = Handling::new().service(Distribution::lognormal(720.0, 360.0)?);
//! let nodes = [
//!     Node::new("triage").arrivals(Arrivals::every(240.0)).handling(triage),
//!     Node::new("doctor").servers(3).handling(doctor),
//! ];
//! let network = Network::new([], nodes)?;
//! let doctor = network.lps_of("doctor").unwrap().start;
//!
//! let mut simulation = Simulation::new(network)?;
//! simulation.run_until(1e7)?;
//! let totals = simulation.state(doctor).totals(0, 1e7);
//! assert!((totals.busy_seconds / 3e7 - 0.8).abs() < 0.02);
//! assert!(simulation.state(doctor).waits(0).quantile(0.95).unwrap() > 600.0);
//! # Ok::<(), straggler::Error>(())
//! ```
//!
//! Every job carries its own random numbers from its source. Two networks that are run with one seed thus see the
//! same jobs, which need the same service and take the same turns, whatever the servers and disciplines are.

mod arriving;
mod checks;
pub(crate) mod cycle;
mod deadlock;
pub(crate) mod distribution;
mod durations;
pub(crate) mod flows;
mod handlers;
#[cfg(feature = "checkpoint")]
mod identity;
mod job;
mod leaving;
mod luck;
pub(crate) mod network;
pub(crate) mod plan;
mod record;
mod serving;
mod station;
mod totals;

pub use deadlock::Holdup;
pub use distribution::Distribution;
pub use durations::Durations;
pub use job::Event;
pub use network::Network;
pub use plan::{Arrivals, Choice, Class, Discipline, Handling, Node, Route, ShiftChange};
pub use record::{Fate, Record};
pub use station::Station;
pub use totals::Totals;
