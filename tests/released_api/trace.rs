//! Traces, sources, lines, whole ticks, and statistics of tails and series.

use std::fmt::{Debug, Display};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::process::{Process, ProcessModel};
use straggler::profile::Profile;
use straggler::stats::{Percentiles, Series};
use straggler::trace::{Entry, Filter, Sender, Writer};
use straggler::{BoxError, Builder, Context, Error, Fault, Journal, Line, Model, Timer, When};

type InMemory = Writer<Vec<u8>>;

implements!(Filter: Clone, Debug, PartialEq, Send, Sync);
implements!(Entry: Clone, Debug, Display, PartialEq, Send, Sync);
implements!(Line: Clone, Debug, Default, Eq, std::hash::Hash, Serialize, DeserializeOwned, Send, Sync);
implements!(Percentiles: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned, std::iter::Sum);
implements!(Series: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned, std::iter::Sum);
implements!(When: From<u8>, From<u16>, From<u32>, From<u64>, From<usize>, From<i32>, From<i64>);

fields!(Entry { time: f64, lp: usize, name: Option<Arc<str>>, event: String, id: u64, sender: Option<Sender>, .. });
fields!(Sender { time: f64, lp: usize, name: Option<Arc<str>>, id: u64, .. });
fields!(Fault { name: Option<Box<str>>, history: Box<[Entry]>, .. });
fields!(Profile { names: std::collections::BTreeMap<usize, String>, .. });

const _: fn(u64) -> When = When::at_tick;
const _: fn(Vec<u8>) -> io::Result<InMemory> = Writer::csv;
const _: fn(Vec<u8>, Duration) -> io::Result<InMemory> = Writer::timeline;
const _: fn(&mut InMemory, &Entry) -> io::Result<()> = Writer::write;
const _: fn(InMemory) -> io::Result<Vec<u8>> = Writer::finish;

const _: fn() -> Percentiles = Percentiles::new;
const _: fn(&mut Percentiles, f64) = Percentiles::record;
const _: fn(&Percentiles) -> u64 = Percentiles::count;
const _: fn(&Percentiles, f64) -> Option<f64> = Percentiles::quantile;
const _: fn(&mut Percentiles, &Percentiles) = Percentiles::merge;
const _: fn(&mut Percentiles) = Percentiles::reset;
const _: fn(f64) -> Series = Series::new;
const _: fn(&mut Series, f64, f64) = Series::set;
const _: fn(&Series) -> f64 = Series::level;
const _: fn(&mut Series, &Series) = Series::merge;
const _: fn(&mut Series, f64) = Series::reset;

fn statistics(state: &mut Journal<(Percentiles, Series)>) -> Vec<(f64, f64)> {
    Percentiles::record_in(state, |state| &mut state.0, 1.0);
    Series::set_in(state, |state| &mut state.1, 1.0, 2.0);
    state.1.samples(1.0).collect()
}

fn in_order<M: Model<Event = ()>>(cx: &mut Context<M>, line: &mut Line) -> (Timer, u64) {
    cx.send_in_order(line, 0, 5, ());
    (cx.schedule_in_order(line, 5, ()), cx.tick())
}

async fn whole_ticks<M: ProcessModel>(model: &M, p: Process<M>) -> (u64, Option<String>) {
    p.wait(5).await;
    (p.tick(), model.lp_name(0))
}

fn run<M: Model<Event = u8>>(
    builder: Builder<M>,
    items: &[(usize, u64, u8)],
) -> Result<usize, Error> {
    let mut simulation = builder.trace(Filter::all().lps(0..2).during(1.0..)).build()?;
    crate::is::<Option<String>>(simulation.model().lp_name(0));
    let runner = simulation.runner().trace(|_: &Entry| Ok(())).source(items.iter().copied());
    if let Err(Error::Source { item, reason, .. }) = runner.run() {
        crate::is::<(u64, BoxError)>((item, reason));
    }
    simulation.runner().try_source([io::Result::Ok((0, When::at(1.0), 0))]).run()?;
    Ok(simulation.items_read())
}
