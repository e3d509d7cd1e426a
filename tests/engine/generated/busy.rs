//! A family of models with busy LPs and a lookahead, which may fail without warning. A seed picks one.

use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};
use straggler::process::{Process, ProcessModel, Resource, ResumableProcesses, Scope};
use straggler::rand::{RngExt, SeedableRng};
use straggler::{
    Context, Journal, Lookahead, Model, Resumable, SharedArray, Timer, Variables, When,
};

use super::tracked::stir;

pub const MARKS: SharedArray<u64> = SharedArray::new("marks");
const DESK: Resource = Resource::new("desk");

#[derive(Clone, Debug)]
pub struct Busy {
    pub lps: usize,
    tokens: u32,
    fuel: u32,
    /// The least delay between two LPs, until the time `shortens_at`.
    pub lookahead: f64,
    shortens_at: f64,
    /// Delays are whole sixteenths of the lookahead, so events tie.
    is_ticking: bool,
    /// An LP sends only to this many LPs after it.
    reach: usize,
    /// The mean delay of a timeout, in lookaheads; 0 if there are none.
    timeout: f64,
    /// The chances, per token, of a burst of events to itself, of a stop and of a fault.
    burst: f64,
    stop: f64,
    fault: f64,
    /// Whether it owns up to its stops.
    is_honest: bool,
    pub is_sharing: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    hash: u64,
    recent: Vec<u8>,
    timer: Option<Timer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Token {
        fuel: u32,
        value: u64,
    },
    /// Leads to this many more at the same LP.
    Chore(u8),
    Timeout,
}

impl Busy {
    /// A model that runs roughly `events` events.
    pub fn new(rng: &mut Pcg64Mcg, events: u32) -> Self {
        let (lps, lookahead) =
            (1 + (1 << rng.random_range(0..7)), 10f64.powi(rng.random_range(-6..=9)));
        let tokens = (rng.random_range(1..=events / 40) / lps as u32).max(1);
        let fuel = 2 + events / (3 * tokens * lps as u32);
        let mut rarely = |odds| if rng.random_bool(odds) { 4.0 / f64::from(events) } else { 0.0 };
        let (burst, stop, fault) = (rarely(0.3), rarely(0.25), rarely(0.15));
        let shortens_at = lookahead * f64::from(fuel) * rng.random_range(0.2..1.5);
        Self {
            lps,
            tokens,
            fuel,
            lookahead,
            shortens_at: if rng.random_bool(0.4) { shortens_at } else { f64::INFINITY },
            is_ticking: rng.random_bool(0.4),
            reach: if rng.random_bool(0.3) { 1 } else { lps },
            timeout: [0.0, 0.1, 2.0, 1000.0][rng.random_range(0..4)],
            burst,
            stop,
            fault,
            is_honest: rng.random_bool(0.8),
            is_sharing: rng.random_bool(0.15),
        }
    }

    /// A time of up to this many lookaheads.
    fn span(&self, most: f64, rng: &mut Pcg64Mcg) -> f64 {
        let span = most * rng.random::<f64>();
        self.lookahead * if self.is_ticking { (16.0 * span).floor() / 16.0 } else { span }
    }

    /// Where a token goes next, and how long that takes.
    fn hop(&self, from: usize, now: f64, rng: &mut Pcg64Mcg) -> (usize, f64) {
        let is_hot = self.reach == self.lps && rng.random_bool(0.3);
        let to = if is_hot { 0 } else { (from + rng.random_range(1..=self.reach)) % self.lps };
        let is_short = now >= self.shortens_at && rng.random_bool(0.3);
        (to, if is_short { self.span(0.1, rng) } else { self.lookahead + self.span(0.5, rng) })
    }

    fn pass_on(
        &self,
        state: &mut Journal<State>,
        fuel: u32,
        rng: &mut Pcg64Mcg,
        cx: &mut Context<Self>,
    ) {
        let chores = if rng.random_bool(self.burst) { 400 } else { rng.random_range(0..3) };
        for _ in 0..chores {
            let when = When::after(self.span(0.2, rng)).priority(rng.random_range(-1..=1));
            cx.schedule(when, Event::Chore(rng.random_range(0..2)));
        }
        if self.timeout > 0.0 {
            let timer = cx.schedule(self.span(2.0 * self.timeout, rng), Event::Timeout);
            state.timer.replace(timer).into_iter().for_each(|old| cx.cancel(old));
        }
        if self.is_sharing {
            let mark = MARKS.at(rng.random_range(0..self.lps));
            state.hash ^= std::mem::replace(cx.edit(mark), state.hash);
        }
        if rng.random_bool(self.stop) {
            cx.stop();
        }
        if rng.random_bool(self.burst) && cx.is_doomed() {
            return;
        }
        let (to, delay) = self.hop(cx.lp(), cx.now(), rng);
        fuel.checked_sub(1)
            .into_iter()
            .for_each(|fuel| cx.send(to, delay, Event::Token { fuel, value: state.hash }));
        assert!(!rng.random_bool(self.fault), "a planted fault");
    }
}

impl Model for Busy {
    type State = State;
    type Event = Event;
    type Output = u64;

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn share(&self, variables: &mut Variables) {
        if self.is_sharing {
            variables.array(MARKS, self.lps, 0).saved();
        }
    }

    fn init(&self, cx: &mut Context<Self>) -> State {
        let rng = &mut Pcg64Mcg::from_rng(cx.rng());
        for _ in 0..self.tokens {
            cx.schedule(self.span(1.5, rng), Event::Token { fuel: self.fuel, value: 0 });
        }
        State { recent: vec![0; 4], ..State::default() }
    }

    fn handle(&self, state: &mut Journal<State>, event: &Event, cx: &mut Context<Self>) {
        let hash = stir(state.hash, cx.rng().random());
        *state.edit(|state| &mut state.hash) = hash;
        let rng = &mut Pcg64Mcg::seed_from_u64(hash);
        if rng.random_bool(0.2) {
            cx.emit(hash);
        }
        match *event {
            Event::Token { fuel, value } => {
                state.recent[value as usize % 4] ^= hash as u8;
                self.pass_on(state, fuel, rng, cx);
            }
            Event::Chore(0) | Event::Timeout => {}
            Event::Chore(left) => _ = cx.schedule(self.span(0.1, rng), Event::Chore(left - 1)),
        }
    }
}

impl Lookahead for Busy {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        (self.reach < self.lps).then(|| vec![(lp + 1) % self.lps])
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.lookahead
    }

    fn may_stop(&self) -> bool {
        self.stop > 0.0 && self.is_honest
    }
}

impl Resumable for Busy {
    fn identity(&self) -> String {
        format!("{self:?}")
    }
}

/// The same tokens as processes, which queue for a desk at each LP.
#[derive(Clone, Debug)]
pub struct Visitors(pub Busy);

impl ProcessModel for Visitors {
    type State = u64;
    /// Its fuel.
    type Role = u32;
    type Message = ();
    type Event = ();
    type Output = u64;

    fn lp_count(&self) -> usize {
        self.0.lps
    }

    fn share(&self, variables: &mut Variables) {
        Model::share(&self.0, variables);
    }

    fn init(&self, cx: &mut Scope<Self>) -> u64 {
        cx.resource(DESK, 8);
        (0..self.0.tokens).for_each(|_| _ = cx.spawn(self.0.fuel));
        0
    }

    async fn run(&self, fuel: u32, p: Process<Self>) -> Option<u32> {
        let (model, rng) = (&self.0, &mut Pcg64Mcg::seed_from_u64(p.uniform(0..u64::MAX)));
        p.timeout(model.span(0.3, rng), p.acquire(DESK)).await?.work(model.span(0.02, rng)).await;
        let news = rng.random::<u64>()
            ^ if model.is_sharing {
                p.edit(MARKS.at(0), |it| std::mem::replace(it, fuel.into()))
            } else {
                0
            };
        let hash = p.update(|hash| {
            **hash = stir(**hash, news);
            **hash
        });
        p.emit(hash);
        let rng = &mut Pcg64Mcg::seed_from_u64(hash);
        assert!(!rng.random_bool(model.fault), "a planted fault");
        let (to, delay) = model.hop(p.lp(), p.now(), rng);
        p.spawn_at(to, delay, fuel.checked_sub(1)?);
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.0.lookahead
    }
}

impl ResumableProcesses for Visitors {
    fn identity(&self) -> String {
        self.0.identity()
    }
}
