//! `straggler::models::pcs`.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, Sub};
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::Law;
use straggler::models::pcs::{Cell, CellPlan, Event, LoadProfile, Neighbours, Pcs, Statistics};
use straggler::topology::Grid;
use straggler::{Error, Lookahead, Model, Resumable};

implements!(Event: Clone, Copy, Debug, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

implements!(Cell: Clone, Debug, Default, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&Cell) -> u32 = Cell::channels_in_use;
const _: fn(&Cell) -> u64 = Cell::portables;
const _: fn(&Cell, f64) -> Statistics = Cell::statistics;

fields!(Statistics {
    call_attempts: u64,
    busy_lines: u64,
    blocked: u64,
    completed: u64,
    moves: u64,
    handoffs: u64,
    forced_terminations: u64,
    channel_seconds: f64,
    ..
});
implements!(Statistics: Add<Output = Statistics>, Clone, Copy, Debug, Default, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sub<Output = Statistics>, Sum, Sync, UnwindSafe);
const _: fn(&Statistics) -> f64 = Statistics::blocking_probability;
const _: fn(&Statistics) -> f64 = Statistics::handoff_failure_probability;

fields!(CellPlan {
    channels: u32,
    guard_channels: u32,
    portables: u32,
    interarrival: f64,
    holding: f64,
    residence: f64,
    ..
});
implements!(CellPlan: Clone, Copy, Debug, Default, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(&CellPlan, f64) -> Result<(), Error> = CellPlan::validate;

fields!(Pcs { grid: Grid, cell: CellPlan, exceptions: BTreeMap<usize, CellPlan>, holding_law: Law, residence_law: Law, min_residence: f64, routing: Vec<f64>, .. });
implements!(Pcs: Clone, Debug, Default, Lookahead, Model<State = Cell, Event = Event, Output = ()>, PartialEq, RefUnwindSafe, Resumable, Send, Sync, UnwindSafe);
const _: fn(&Pcs, usize) -> &CellPlan = Pcs::plan;

fields!(CellPlan { erlangs: Option<f64>, .. });
fields!(Pcs { neighbours: Option<Neighbours>, load_profile: Option<LoadProfile>, .. });
const _: fn(&Pcs) -> usize = Pcs::cells;
const _: fn(&mut Pcs) = Pcs::index_plans;

implements!(Neighbours: Clone, Debug, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(&Neighbours) -> usize = Neighbours::cells;
fn links(links: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Vec<(usize, f64)>, Error> {
    Ok(Neighbours::new(1_usize, links)?.of(0_usize).collect())
}

implements!(LoadProfile: Clone, Debug, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(&LoadProfile) -> &[f64] = LoadProfile::factors;
fn profile(factors: impl IntoIterator<Item = f64>) -> Result<LoadProfile, Error> {
    LoadProfile::new(factors)
}
