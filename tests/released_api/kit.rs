//! Draws and streams, steps, forks, replications, resets and intervals.

use std::fmt::{Debug, Display};

use straggler::models::airport::Airport;
use straggler::models::queueing::{Network, Station};
use straggler::rand::Rng;
use straggler::rand_distr::Exp1;
use straggler::stats::{BatchMeans, Counter, Histogram, Interval, Summary, TimeWeighted};
use straggler::{
    Context, Counts, Error, Model, Outcome, Replications, Simulation, StopReason, Stream, When,
};

use crate::is;

implements!(Stream: Rng, Debug, Send, Sync);
implements!(Replications: Copy, Debug, Send, Sync);
implements!(Interval: Copy, Debug, Display, PartialEq, serde::Serialize, serde::de::DeserializeOwned);
implements!(BatchMeans: Copy, Debug, Default, PartialEq, FromIterator<f64>, serde::Serialize);
fields!(Interval { mean: f64, low: f64, high: f64, .. });
fields!(Counts { lost_delays: u64, .. });

fn draw<M: Model>(cx: &Context<M>) {
    is::<(f64, f64, u8, bool)>((
        cx.exponential(1.0),
        cx.sample(Exp1),
        cx.uniform(0..1),
        cx.chance(0.5),
    ));
    let mut it: Stream = cx.stream(("key", 1));
    is::<(f64, f64, u8, bool)>((
        it.exponential(1.0),
        it.sample(Exp1),
        it.uniform(0..=1),
        it.chance(0.5),
    ));
    is::<When>(When::after(0.0).in_order());
}

fn control<M: Model>(simulation: &mut Simulation<M>) -> Result<(), Error> {
    is::<[Outcome; 2]>([simulation.run_through(1.0)?, simulation.runner().through(1.0).run()?]);
    is::<[Outcome; 2]>([simulation.step()?, simulation.runner().step()?]);
    is::<(Option<f64>, StopReason)>((simulation.next_time(), StopReason::Stepped));
    is::<Option<M::Event>>(simulation.model().on_outside_change(simulation.state(0)));
    is::<&mut M::State>(simulation.state_mut(0));
    simulation.change_states(|_: usize, _: &mut M::State| ());
    simulation.reseed(1_u64);
    Ok(())
}

fn replicate<M: Model + Clone>(model: &M) -> Result<Vec<f64>, Error> {
    let replications = Replications::new(1_usize).first_seed(1_u64).at_once(1_usize);
    replications.run(model, |simulation: &mut Simulation<M>| Ok(simulation.now()))
}

fn fork<M: Model<Event: Clone> + Clone>(original: &mut Simulation<M>) -> Result<Vec<f64>, Error> {
    is::<Simulation<M>>(original.fork(1_u64)?);
    Replications::new(1).run_forks(original, |simulation: &mut Simulation<M>| Ok(simulation.now()))
}

fn failure(error: Error) {
    if let Error::Replication { seed, error, .. } = error {
        is::<(u64, Box<Error>)>((seed, error));
    }
}

const _: fn(&mut Counter) = Counter::reset;
const _: fn(&mut Histogram) = Histogram::reset;
const _: fn(&mut Summary) = Summary::reset;
const _: fn(&mut BatchMeans) = BatchMeans::reset;
const _: fn(&mut TimeWeighted, f64) = TimeWeighted::reset;
const _: fn(&mut Station, f64) = Station::reset_statistics;
const _: fn(&mut Airport, f64) = Airport::reset_statistics;
const _: fn(&mut Network, bool) -> &mut Network = Network::streams;
const _: fn(&Summary, f64) -> Option<Interval> = Summary::interval;
const _: fn(&BatchMeans, f64) -> Option<Interval> = BatchMeans::interval;
const _: fn(&Interval) -> f64 = Interval::half_width;
const _: fn(&Interval, f64) -> bool = Interval::contains;
const _: fn() -> BatchMeans = BatchMeans::new;
const _: fn(&mut BatchMeans, f64) = BatchMeans::record;
const _: [fn(&BatchMeans) -> u64; 2] = [BatchMeans::count, BatchMeans::batch_len];
const _: [fn(&BatchMeans) -> f64; 2] = [BatchMeans::mean, BatchMeans::correlation];
