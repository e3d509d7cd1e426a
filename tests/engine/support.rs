//! What the tests share.

use std::fmt::Debug;
use std::sync::Arc;

use straggler::{
    Builder, Context, Counts, Interleaving, Journal, Model, Outcome, Simulation, Variables,
};

type Init<S, E, O> = dyn Fn(&mut Context<Sketch<S, E, O>>) -> S + Send + Sync;
type Handle<S, E, O> = dyn Fn(&mut Journal<S>, &E, &mut Context<Sketch<S, E, O>>) + Send + Sync;

/// Plain data, fit to be a state, an event or an output.
pub trait Data: Clone + Send + Sync + 'static {}
impl<T: Clone + Send + Sync + 'static> Data for T {}

/// A model made of two closures.
#[derive(Clone)]
pub struct Sketch<S: Data, E: Data, O: Data = ()> {
    lps: usize,
    init: Arc<Init<S, E, O>>,
    handle: Arc<Handle<S, E, O>>,
    share: Arc<dyn Fn(&mut Variables) + Send + Sync>,
}

impl<S: Data, E: Data, O: Data> Sketch<S, E, O> {
    pub fn new(
        lps: usize,
        init: impl Fn(&mut Context<Self>) -> S + Send + Sync + 'static,
        handle: impl Fn(&mut Journal<S>, &E, &mut Context<Self>) + Send + Sync + 'static,
    ) -> Self {
        Self { lps, init: Arc::new(init), handle: Arc::new(handle), share: Arc::new(|_| ()) }
    }

    pub fn sharing(self, share: impl Fn(&mut Variables) + Send + Sync + 'static) -> Self {
        Self { share: Arc::new(share), ..self }
    }
}

impl<S: Data, E: Data, O: Data> Model for Sketch<S, E, O> {
    type State = S;
    type Event = E;
    type Output = O;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn share(&self, variables: &mut Variables) {
        (self.share)(variables);
    }

    fn init(&self, cx: &mut Context<Self>) -> S {
        (self.init)(cx)
    }

    fn handle(&self, state: &mut Journal<S>, event: &E, cx: &mut Context<Self>) {
        (self.handle)(state, event, cx);
    }
}

pub type Gossip = Sketch<u64, u64, u64>;

/// A busy little model: each LP counts its events and sends each on to a random LP, soon.
pub fn gossip(lps: usize) -> Gossip {
    use straggler::rand::RngExt;
    Sketch::new(
        lps,
        |cx| {
            cx.schedule(0.5, 0);
            0
        },
        move |heard: &mut Journal<u64>, &rumour, cx| {
            **heard = heard.wrapping_mul(31).wrapping_add(rumour + 1);
            let (to, delay) = (cx.rng().random_range(0..lps), cx.exponential(1.0));
            cx.emit(**heard);
            cx.send(to, delay, **heard % 1000);
        },
    )
}

/// The oracle first, then the sequential executor, then threads, then hostile schedules.
pub fn executors<M: Model + Clone>(model: &M) -> impl Iterator<Item = Builder<M>> {
    let builder = || Simulation::builder(model.clone());
    let threads = [1, 2, 3, 8].map(|workers| builder().workers(workers));
    let scheduled = [2, 5].map(|workers| {
        builder().workers(workers).interleave(Interleaving::hostile(workers as u64))
    });
    [builder().oracle(), builder().sequential()].into_iter().chain(threads).chain(scheduled)
}

/// Runs to `end`, and returns the outcome and the final states.
pub fn finish<M: Model>(builder: Builder<M>, end: f64) -> (Outcome, Vec<M::State>) {
    let mut simulation = builder.build().unwrap();
    let outcome = simulation.run_until(end).unwrap();
    (outcome, simulation.states().cloned().collect())
}

/// Checks that every builder ends as the first does, and returns each one's counts.
pub fn assert_all_agree<M: Model<State: PartialEq + Debug>>(
    builders: impl IntoIterator<Item = Builder<M>>,
    end: f64,
) -> Vec<Counts> {
    let finish = |builder: Builder<M>| {
        let mut simulation = builder.build().unwrap();
        let outcome = simulation.run_until(end).unwrap();
        // The state digest covers shared variables too.
        (outcome, (Vec::from_iter(simulation.states().cloned()), simulation.state_digest()))
    };
    let runs: Vec<_> = builders.into_iter().map(finish).collect();
    let summary = |outcome: &Outcome| {
        (outcome.digest, outcome.counts.committed_events, outcome.stop_reason, outcome.time)
    };
    for (index, (outcome, states)) in runs.iter().enumerate() {
        assert_eq!(summary(outcome), summary(&runs[0].0), "executor {index}");
        assert!(*states == runs[0].1, "executor {index} ended in other states");
    }
    runs.into_iter().map(|(outcome, _)| outcome.counts).collect()
}

/// Checks that some of the runs had to undo events and cancel messages.
pub fn assert_rollbacks_happened(counts: &[Counts]) {
    assert!(
        counts.iter().any(|counts| counts.rolled_back_events > 0 && counts.anti_messages > 0),
        "{counts:?}"
    );
}
