//! Values that serde refuses are no failure, so long as only speculation has made them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use straggler::{Builder, Error, Interleaving, Shared, SimulatedNetwork, Simulation};

use crate::support::Sketch;

const LPS: usize = 12;
const LATEST: Shared<Level> = Shared::new("latest");
/// How often serde has refused a level: in each of the four ways.
static REFUSALS: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];

/// A stock, and how serde takes it if it is negative: with an error or a panic, on the way out or in.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Level(i64, usize);

impl Level {
    fn vet(self, first_way: usize) -> Result<Self, &'static str> {
        if self.0 >= 0 || self.1 / 2 != first_way / 2 {
            return Ok(self);
        }
        REFUSALS[self.1].fetch_add(1, Relaxed);
        assert!(self.1 == first_way, "negative");
        Err("negative")
    }
}

impl Serialize for Level {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.vet(0).map_err(ser::Error::custom).and_then(|it| (it.0, it.1).serialize(to))
    }
}

impl<'de> Deserialize<'de> for Level {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (stock, way) = Deserialize::deserialize(from)?;
        Self(stock, way).vet(2).map_err(de::Error::custom)
    }
}

#[derive(Clone, Serialize, Deserialize)]
enum Trade {
    Make,
    Deliver,
    Sell,
    Report(Level),
}

type Shops = Sketch<(i64, i64), Trade>;

/// Each LP supplies the one opposite, just before that sells. From the time `shortage` it supplies nothing.
fn shops(shares: bool, shortage: f64) -> Shops {
    let init = |cx: &mut straggler::Context<Shops>| {
        cx.schedule(0.0, Trade::Make);
        cx.schedule(0.5, Trade::Sell);
        (0, 0)
    };
    let model = Shops::new(LPS, init, move |shop, trade, cx| match trade {
        Trade::Make if cx.now() >= shortage => {}
        Trade::Make => {
            cx.send((cx.lp() + LPS / 2) % LPS, 0.25, Trade::Deliver);
            cx.schedule(1.0, Trade::Make);
        }
        Trade::Deliver => shop.0 += 1,
        Trade::Report(level) => shop.1 += 1 + level.0,
        Trade::Sell => {
            shop.0 -= 1;
            cx.emit(());
            let level = Level(shop.0, cx.uniform(0..4));
            match shares {
                true => shop.1 += std::mem::replace(cx.edit(LATEST), level).1 as i64,
                false => cx.send(cx.uniform(0..LPS), cx.exponential(3.0), Trade::Report(level)),
            }
            cx.schedule(1.0, Trade::Sell);
        }
    });
    if shares { model.sharing(|it| it.single(LATEST, Level(0, 0)).saved()) } else { model }
}

/// In short stretches, which are often interrupted.
fn play(builder: Builder<Shops>) -> Result<(u64, u64), Error> {
    let (mut simulation, mut digest) = (builder.build()?, 0);
    let (handle, mut sales) = (simulation.stop_handle(), 0);
    for end in (1..=20).map(|stretch| 1.55 * f64::from(stretch)) {
        while simulation.now() < end {
            let sink = |()| {
                sales += 1;
                if sales % 5 == 0 {
                    handle.stop();
                }
                Ok(())
            };
            digest = simulation.runner().until(end).sink(sink).run()?.digest;
        }
    }
    Ok((digest, simulation.state_digest()))
}

fn on_ranks(model: &Shops, seed: u64) -> Vec<Result<(u64, u64), String>> {
    SimulatedNetwork::hostile(seed).run(2 + seed as usize % 2, |cluster| {
        let builder = Simulation::builder(model.clone()).cluster(cluster);
        let schedule = Interleaving::hostile(seed + 100 * cluster.rank() as u64);
        let builder = builder.workers(1 + seed as usize % 3).interleave(schedule);
        play(builder).map_err(|error| error.to_string())
    })
}

#[test]
fn a_refusal_fails_the_run_only_if_its_value_commits() {
    for shares in [false, true] {
        let model = shops(shares, f64::INFINITY);
        let expected = play(Simulation::builder(model.clone()).oracle()).unwrap();
        REFUSALS.iter().for_each(|count| count.store(0, Relaxed));
        for seed in 0..12 {
            on_ranks(&model, seed)
                .into_iter()
                .for_each(|it| assert_eq!(it, Ok(expected), "{seed}"));
        }
        assert!(REFUSALS.iter().all(|count| count.load(Relaxed) > 0), "{REFUSALS:?}");
        for error in (0..3).flat_map(|seed| on_ranks(&shops(shares, 20.0), seed)) {
            assert!(error.as_ref().is_err_and(|it| it.contains("cannot be decoded")), "{error:?}");
        }
    }
}
