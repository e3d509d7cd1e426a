//! Shared variables, totals, and the network that is built on them.

use std::fmt::Debug;

use straggler::models::pcs::{Cell, DynamicEvent, DynamicPcs, Pcs};
use straggler::profile::{Profile, VariableShare};
use straggler::{
    Context, Counts, Declared, Error, FaultKind, Model, Resumable, Shared, SharedArray,
    SharedValue, Simulation, Summand, Total, Variables,
};

use crate::is;

/// It has no more traits than it must.
#[derive(Clone, Debug, PartialEq)]
struct Value;

const ONE: Shared<Value> = Shared::new("one");
const MANY: SharedArray<Value> = SharedArray::new("many");
const FIRST: Shared<Value> = MANY.at(0);
const SUM: Total<f64> = Total::new("sum");

implements!(Shared<Value>: Copy, Debug, Send, Sync);
implements!(SharedArray<Value>: Copy, Debug, Send, Sync);
implements!(Total<u64>: Copy, Debug, Send, Sync);
implements!(Value: SharedValue);
implements!(u64: Summand);
implements!(i64: Summand);
implements!(f64: Summand);
implements!(Variables: Debug);

fn declare<M: Model>(model: &M, variables: &mut Variables) {
    model.share(variables);
    is::<Declared<'_, Value>>(variables.single(ONE, Value));
    is::<Declared<'_, Value>>(variables.array(MANY, 1_usize, Value));
    variables.array_from(SharedArray::new("saved"), 1, |index: usize| index).saved();
    variables.total(SUM);
}

fn handle<M: Model>(cx: &mut Context<M>) {
    is::<(Value, &Value, &Value)>((cx.get(ONE), cx.read(ONE), cx.read(FIRST)));
    cx.set(ONE, cx.get(FIRST));
    is::<&mut Value>(cx.edit(ONE));
    cx.add(SUM, 1.0);
}

fn between_runs<M: Model>(simulation: &mut Simulation<M>) -> Result<(), Error> {
    is::<(Value, &Value, f64)>((
        simulation.get(ONE)?,
        simulation.read(ONE)?,
        simulation.total(SUM)?,
    ));
    is::<(usize, Option<&Value>)>(
        simulation.read_all(MANY).map(|all| (all.len(), all.clone().next()))?,
    );
    simulation.set(ONE, Value)?;
    simulation.clear_total(SUM)
}

fn faults(kind: FaultKind) {
    match kind {
        FaultKind::BadIndex { variable, index, len, .. } => {
            is::<(&'static str, usize, usize)>((variable, index, len))
        }
        FaultKind::UndeclaredVariable(name) => is::<&'static str>(name),
        _ => {}
    }
}

fields!(Counts { late_writes: u64, retracted_writes: u64, .. });
fields!(Profile { rollback_variables: Vec<VariableShare>, .. });
fields!(VariableShare { name: String, events: u64, share: f64, worst_element: Option<(usize, u64)>, .. });
implements!(VariableShare: Clone, Debug, PartialEq, serde::Serialize);

implements!(DynamicPcs: Clone, Debug, PartialEq, Resumable<State = Cell, Event = DynamicEvent, Output = ()>);
implements!(DynamicEvent: Copy, Debug, PartialEq, serde::Serialize, serde::de::DeserializeOwned);

fn dynamic(network: Pcs) -> Result<Vec<u32>, Error> {
    let model = DynamicPcs::new(network, 2_u32)?;
    is::<(&Pcs, u32, Option<usize>)>((
        model.network(),
        model.reuse(),
        model.cells_near(0_usize).next(),
    ));
    DynamicPcs::channels_in_use(&Simulation::new(model)?, 0_usize)
}
