//! `straggler::stripes`.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use straggler::Error;
use straggler::models::pcs::{Pcs, Statistics};
use straggler::stripes::{Stripes, Traffic};

fields!(Traffic {
    portable_messages: u64,
    null_messages: u64,
    portables_sent: u64,
    secrets_kept: u64,
    ..
});
implements!(Traffic: Clone, Copy, Debug, Default, Eq, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

implements!(Stripes: Debug, Send);
const _: fn(&Pcs, usize, u64, Option<u64>) -> Result<Stripes, Error> = Stripes::new;
const _: fn(&mut Stripes, u64) -> Result<(), Error> = Stripes::run_until;
const _: fn(&Stripes) -> u64 = Stripes::now;

fn stripes_statistics(it: &Stripes) -> impl Iterator<Item = Statistics> {
    it.statistics()
}

const _: fn(&Stripes) -> u64 = Stripes::events;
const _: fn(&Stripes) -> u64 = Stripes::digest;
const _: fn(&Stripes) -> Traffic = Stripes::traffic;
