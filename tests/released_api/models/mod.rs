//! `straggler::models`.

mod airport;
mod fabric;
mod highway;
mod multiclass;
mod pcs;
mod queueing;

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};

use straggler::models::{HashedPhold, Law, Phold};
use straggler::{Lookahead, Model, Resumable};

use crate::is;

fn law_variants(it: Law) {
    match it {
        Law::Exponential => {}
        Law::Gamma(a) => is::<f64>(a),
        Law::Lognormal(a) => is::<f64>(a),
        Law::Constant => {}
        _ => {}
    }
}
implements!(Law: Clone, Copy, Debug, Default, Display, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

implements!(HashedPhold: Clone, Debug, Lookahead, Model<State = u64, Event = (), Output = ()>, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

fields!(Phold { lps: usize, start_events: u32, remote: f64, lookahead: f64, mean: f64, .. });
implements!(Phold: Clone, Debug, Default, Lookahead, Model<State = (), Event = (), Output = ()>, PartialEq, RefUnwindSafe, Resumable, Send, Sync, UnwindSafe);
const _: fn(Phold) -> HashedPhold = Phold::hashed;
