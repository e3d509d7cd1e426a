//! `straggler::models::highway`.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::highway::{Crossing, Highway, Presampling, Stretch};
use straggler::stats::TimeWeighted;
use straggler::{Lookahead, Model, Resumable};

use crate::is;

fn presampling_variants(it: Presampling) {
    match it {
        Presampling::Fifo => {}
        Presampling::MinCrossing(a) => is::<f64>(a),
        Presampling::MinResidence => {}
        _ => {}
    }
}
implements!(Presampling: Clone, Copy, Debug, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

fields!(Highway { cells: usize, portables: u32, residence: f64, presampling: Presampling, .. });
implements!(Highway: Clone, Debug, Default, Lookahead, Model<State = Stretch, Event = Crossing, Output = ()>, PartialEq, RefUnwindSafe, Resumable, Send, Sync, UnwindSafe);

implements!(Stretch: Clone, Debug, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&Stretch) -> u64 = Stretch::entries;
const _: fn(&Stretch) -> &TimeWeighted = Stretch::portables;

fn crossing_variants(it: Crossing) {
    match it {
        Crossing::Entrance => {}
        Crossing::Exit => {}
        _ => {}
    }
}
implements!(Crossing: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
