//! Components and systems.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::component::{
    Assembly, Component, Has, In, Inlet, Instance, Kinds, Message, Node, Out, Port, Ports, Record,
    Scope, System,
};
use straggler::{
    Error, Journal, Lookahead, Resumable, Shared, Simulation, Stream, Total, When, kinds,
};

kinds!(
    /// With an attribute.
    pub Parts: Part,
);

#[derive(Clone, Debug)]
pub struct Part {
    inputs: (In<u8>, Vec<In<bool>>),
    outputs: (Out<u8>, Vec<Out<bool>>),
}

implements!(Parts: Kinds, Has<Part>, Copy, Debug, PartialEq);
implements!(In<String>: Port, Copy, Debug, Send, Sync);
implements!(Out<String>: Port, Copy, Debug, Send, Sync);
implements!(Instance<Part>: Clone, Debug, Send, Sync);
implements!(Inlet<Parts, u8>: Debug, Send, Sync);
implements!(Assembly<Parts>: Debug, Send);
implements!(System<Parts>: Clone, Debug, Lookahead, Resumable, Send, Sync);
implements!(Node<Parts>: Clone, Debug, PartialEq, Serialize, DeserializeOwned);
implements!(Message<Parts>: Clone, Debug, PartialEq, Serialize, DeserializeOwned);
implements!(Record<Parts>: Clone, Debug, PartialEq, Serialize, DeserializeOwned);

impl Component for Part {
    type State = u16;
    type Event = u8;
    type Output = u32;
    const MAY_STOP: bool = true;

    fn init(&self, cx: &mut impl Scope<Self>) -> u16 {
        crate::is::<(f64, u64, usize, bool)>((cx.now(), cx.tick(), cx.lp(), cx.is_doomed()));
        crate::is::<(f64, bool, Stream)>((cx.exponential(1.0), cx.chance(0.5), cx.stream("key")));
        cx.uniform(0..9) + cx.sample::<u16>(straggler::rand::distr::StandardUniform)
    }

    fn handle(&self, _: &mut Journal<u16>, _: &u8, cx: &mut impl Scope<Self>) {
        cx.send(self.outputs.0, 1);
        cx.send_after(self.outputs.1[0], 5, true);
        let timer = cx.schedule(5, 1);
        cx.cancel(timer);
        cx.emit(1);
        cx.settle();
        cx.stop();
    }

    fn settle(&self, _: &mut Journal<u16>, cx: &mut impl Scope<Self>) {
        const VALUE: Shared<u64> = Shared::new("value");
        cx.set(VALUE, cx.get(VALUE) + cx.read(VALUE));
        *cx.edit(VALUE) += 1;
        cx.add(Total::new("total"), 1.0);
    }

    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }
}

fn part(ports: &mut impl Ports<Part>) -> Part {
    Part {
        inputs: (ports.input("a", |it| it), ports.inputs("b", 2, |index: usize, _| index as u8)),
        outputs: (ports.output("c"), ports.outputs("d", 2)),
    }
}

fn assemble<K: Has<Part>>() -> Result<(), Error> {
    let mut system: Assembly<K> = System::assemble();
    let one: Instance<Part> = system.group("a", |group| group.add("b", |ports| part(ports)));
    let many: Vec<Vec<Instance<Part>>> = system
        .group_array("c", 2, |it, _: usize| it.add_array("d", 2, |ports, _: usize| part(ports)));
    system.connect(one.outputs.0, many[0][0].inputs.0, 1);
    system.leave_open(one.inputs.1[0]);
    system.share(|_: &mut straggler::Variables| {});
    let (_, _, message): (usize, When, Message<K>) = system.inlet(one.inputs.0).item(5, 1);
    crate::is::<Option<&u8>>(message.of::<Part>());

    let mut simulation = Simulation::new(system.finish()?)?;
    *one.state_mut(&mut simulation) = *one.state(&simulation);
    crate::is::<Option<&u16>>(simulation.state(one.lp()).of::<Part>());
    crate::is::<Option<&mut u16>>(simulation.state_mut(one.lp()).of_mut::<Part>());
    let sink = |record: Record<K>| {
        crate::is::<(usize, Option<&u32>)>((record.lp(), record.of::<Part>()));
        Ok(())
    };
    simulation.runner().sink(sink).run().map(drop)
}

kinds!(pub WithParameter<C: Component>: C);
implements!(WithParameter<Part>: Clone, Copy, Debug, Has<Part>, Kinds, PartialEq);
