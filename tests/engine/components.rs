//! Systems of components: their wiring, their order of events, and their mistakes.

use serde::{Deserialize, Serialize};
use straggler::component::{Assembly, Component, Has, In, Instance, Out, Ports, Scope, System};
use straggler::trace::Filter;
use straggler::{Checkpoint, Error, Interleaving, Journal, Model, Simulation, StopReason, kinds};

use crate::generated::{seeds_to_replay, systems};
use crate::support::executors;

kinds!(Sums: Adder);

/// Adds up the inputs of an instant, and sends that on. A fixture holds its types.
#[derive(Clone, Debug)]
struct Adder {
    delay: f64,
    input: In<i64>,
    output: Out<i64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Totals {
    open: i64,
    settled: Vec<(u64, i64)>,
}

impl Component for Adder {
    type State = Totals;
    type Event = i64;
    type Output = ();

    fn init(&self, _: &mut impl Scope<Self>) -> Totals {
        Totals::default()
    }

    fn handle(&self, totals: &mut Journal<Totals>, term: &i64, cx: &mut impl Scope<Self>) {
        totals.open += term;
        cx.settle();
    }

    fn settle(&self, totals: &mut Journal<Totals>, cx: &mut impl Scope<Self>) {
        let sum = std::mem::take(&mut totals.open);
        totals.settled.push((cx.tick(), sum));
        cx.send_after(self.output, self.delay, sum);
    }

    fn validate(&self) -> Result<(), Error> {
        if self.delay.is_nan() { Err(Error::invalid("delay", "it is no number")) } else { Ok(()) }
    }
}

fn adder(ports: &mut impl Ports<Adder>, delay: f64) -> Adder {
    Adder { delay, input: ports.input("input", |term| term), output: ports.output("output") }
}

/// Each is linked to all the later ones. They are added last first, so that their numbers say nothing of that.
fn ladder<K: Has<Adder>>(
    system: &mut Assembly<K>,
    len: usize,
    latency: u32,
) -> Vec<Instance<Adder>> {
    let mut adders = system.add_array("adder", len, |ports, _| adder(ports, 0.0));
    adders.reverse();
    for (index, from) in adders.iter().enumerate() {
        adders[index + 1..].iter().for_each(|to| system.connect(from.output, to.input, latency));
    }
    system.leave_open(adders[len - 1].output);
    adders
}

#[test]
fn generated_systems_match_the_oracle_through_checkpoints_and_across_ranks() {
    systems::check_scheduled(0..60);
    systems::check_threaded(8);
}

#[test]
fn replay() {
    seeds_to_replay(0..1).for_each(|seed| _ = systems::check(seed));
}

#[test]
fn a_component_settles_once_however_many_links_of_no_latency_lead_to_it() {
    let mut system = System::<Sums>::assemble();
    let adders = ladder(&mut system, 12, 0);
    let inlet = system.inlet(adders[0].input);
    for builder in executors(&system.finish().unwrap()) {
        let mut simulation = builder.build().unwrap();
        let items = [(5, 1), (5, 2), (8, 1)].map(|(tick, term)| inlet.item(tick, term));
        simulation.runner().source(items).run().unwrap();
        assert_eq!(adders[11].state(&simulation).settled, [(5, 3 << 10), (8, 1 << 10)]);
        adders[11].state_mut(&mut simulation).settled.clear();
        assert_eq!(adders[11].state(&simulation), &Totals::default());
    }
}

#[test]
fn the_wiring_gives_names_placement_and_lookahead() {
    let mut system = System::<Sums>::assemble();
    let ladders =
        system.group("site", |site| site.group_array("ladder", 2, |it, _| ladder(it, 6, 10)));
    let inlets = Vec::from_iter(ladders.iter().map(|adders| system.inlet(adders[0].input)));
    let system = system.finish().unwrap();
    assert_eq!(system.lp_name(ladders[1][0].lp()).unwrap(), "site.ladder[1].adder[5]");
    let places = |adders: &[Instance<Adder>]| {
        Vec::from_iter(adders.iter().map(|it| system.place(it.lp(), 2)))
    };
    assert_eq!([places(&ladders[0]), places(&ladders[1])], [[Some(0); 6], [Some(1); 6]]);

    let builder = Simulation::builder(system).workers(2).interleave(Interleaving::timed(1));
    let mut simulation = builder.profile().build().unwrap();
    let items = (0..4000).map(|tick| inlets[tick % 2].item(tick / 2, 1));
    assert!(simulation.runner().source(items).run().unwrap().counts.certain_events > 0);
    let profile = simulation.profile().unwrap();
    assert!(profile.names[&profile.busiest_lps[0].lp].ends_with(".adder[0]"));
}

#[test]
fn a_mistake_in_assembly_is_refused_by_name() {
    let refusal = |fill: &dyn Fn(&mut Assembly<Sums>)| {
        let mut system = System::assemble();
        system.group("a", fill);
        system.finish().unwrap_err().to_string()
    };
    let add = |system: &mut Assembly<Sums>, delay| system.add("b", |ports| adder(ports, delay));
    assert_eq!(
        refusal(&|system| _ = add(system, 0.0)),
        "a.b.input: this input is not connected, nor is one other port; if that is meant, call `leave_open`"
    );
    let with_spare_outputs = |name| {
        move |system: &mut Assembly<Sums>| {
            let spare = system.add("b", |ports| {
                ports.outputs::<u8>(name, 2);
                adder(ports, 0.0)
            });
            system.connect(spare.output, spare.input, 1);
        }
    };
    assert!(refusal(&with_spare_outputs("spare")).starts_with("a.b.spare[0]: this output is not"));
    assert_eq!(refusal(&with_spare_outputs("input")), "a.b.input: two ports have this name");
    let foreign = add(&mut System::assemble(), 0.0).input;
    let mixed = refusal(&|system| {
        let own = add(system, 0.0);
        system.connect(own.output, foreign, 1);
    });
    assert_eq!(mixed, "system: a port belongs to another system");
    let twice = refusal(&|system| _ = [add(system, 0.0), add(system, 0.0)]);
    assert_eq!(twice, "a.b: two instances or groups have this name");
    assert_eq!(refusal(&|system| _ = add(system, f64::NAN)), "a.b: delay: it is no number");
    for latency in [-1.0, f64::NAN, f64::INFINITY] {
        let error = refusal(&|system| {
            let adder = add(system, 0.0);
            system.connect(adder.output, adder.input, latency);
        });
        let start = format!("a.b.output: its link to a.b.input has a latency of {latency};");
        assert!(error.starts_with(&start), "{error}");
    }
}

#[test]
fn a_bad_send_is_a_fault_that_names_the_instance() {
    for (delay, steals, why) in
        [(-1.0, false, "with delay -1;"), (0.0, true, "an output that is not its own")]
    {
        let mut system = System::<Sums>::assemble();
        let first = system.add("first", |ports| adder(ports, 0.0));
        let second = system.add("second", |ports| {
            let input = ports.input("input", |term| term);
            Adder {
                delay,
                input,
                output: if steals { first.output } else { ports.output("output") },
            }
        });
        system.connect(first.output, second.input, 5);
        system.connect(second.output, first.input, 5);
        let (lp, when, event) = system.inlet(second.input).item(2, 1);
        let mut simulation = Simulation::new(system.finish().unwrap()).unwrap();
        simulation.inject(lp, when, event).unwrap();
        let error = simulation.run_until(100.0).unwrap_err().to_string();
        assert!(error.starts_with("LP 1 (second) at time 2: ") && error.contains(why), "{error}");
    }
}

#[test]
fn a_version_5_checkpoint_resumes_with_its_place_in_the_source_and_its_senders() {
    let assemble = |latency| {
        let mut system = System::<Sums>::assemble();
        let adders = ladder(&mut system, 3, latency);
        (system.inlet(adders[0].input), system.finish().unwrap())
    };
    let (inlet, system) = assemble(4);
    let items = || (0..20).map(|count| inlet.item(count / 2 * 3, count));
    let builder = || Simulation::builder(system.clone()).trace(Filter::all());
    let finish = |mut simulation: Simulation<System<Sums>>| {
        let (rest, mut trace) = (items().skip(simulation.items_read()), Vec::new());
        let runner = simulation.runner().source(rest).trace(|entry| {
            trace.extend((entry.time >= 10.0).then(|| entry.clone()));
            Ok(())
        });
        let outcome = runner.run().unwrap();
        (outcome.stop_reason, outcome.digest, simulation.state_digest(), trace)
    };
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v5/system.checkpoint");
    let resumed = builder().resume(Checkpoint::open(path).unwrap()).unwrap();
    assert_eq!((resumed.now(), resumed.items_read()), (10.0, 9));
    let ending = finish(resumed);
    assert_eq!((ending.0, &ending), (StopReason::NoEvents, &finish(builder().build().unwrap())));
    let rewired = Simulation::builder(assemble(5).1).resume(Checkpoint::open(path).unwrap());
    assert!(matches!(rewired, Err(Error::Checkpoint { .. })));
}
