//! Lookahead under Time Warp.

use straggler::process::{ProcessModel, Processes};
use straggler::{Builder, Counts, FaultKind, Lookahead};

use crate::is;

fields!(Counts { certain_events: u64, regroupings: u64, restores: u64, .. });
const _: FaultKind = FaultKind::UndeclaredStop;

fn handlers<M: Lookahead>(model: &M, builder: Builder<M>) -> Builder<M> {
    is::<bool>(model.may_stop());
    builder.use_lookahead()
}

fn processes<M: ProcessModel>(model: &M, builder: Builder<Processes<M>>) -> Builder<Processes<M>> {
    is::<(f64, bool)>((model.lookahead(0usize), model.may_stop()));
    builder.use_lookahead()
}
