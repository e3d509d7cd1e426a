//! The model that the whole-simulation checks run.

use straggler_engine::{Context, Journal, Lookahead, Model, Shared, Timer, Variables, When};

const NEWS: Shared<f64> = Shared::new("news");

/// LP `at` has an event at `time`. `then` lists the LPs and times that it is passed on to.
#[derive(Clone, Copy)]
pub struct Chain {
    pub at: usize,
    pub time: f64,
    pub then: &'static [(usize, f64)],
}

/// What the event at some time does out of the ordinary.
#[derive(Clone, Copy, PartialEq)]
pub enum Quirk {
    /// It panics if it is its LP's first.
    Trap,
    /// It is passed on only if it is its LP's first.
    Hasty,
    /// If it is its LP's first, it loops until it is told that it is doomed.
    Stuck,
    /// It asks whether it is doomed for longer than the engine's patience lasts.
    Slow,
    /// If it is its LP's first, it cancels the LP's last chain.
    Cancels,
    Stops,
    /// It emits nothing, so no alarm for its output wakes its worker.
    Silent,
    /// It also sends this many events that go no further.
    FansOut(usize),
    /// If it is its LP's first, it writes its time to the shared variable.
    Writes,
    /// It writes down the shared variable.
    Reads,
}

/// Each LP writes down and emits the times of its events. Workers start with equal blocks of LPs.
#[derive(Clone, Copy)]
pub struct Relay {
    pub lps: usize,
    pub chains: &'static [Chain],
    pub quirks: &'static [(f64, Quirk)],
}

#[derive(Clone, Debug, PartialEq)]
pub struct Log {
    pub times: Vec<f64>,
    last_chain: Option<Timer>,
}

impl Model for Relay {
    type State = Log;
    type Event = &'static [(usize, f64)];
    type Output = f64;

    fn lp_count(&self) -> usize {
        self.lps
    }

    /// The variable's home is the last worker of two, and the middle one of three.
    fn share(&self, variables: &mut Variables) {
        if self.quirks.iter().any(|quirk| quirk.1 == Quirk::Reads) {
            variables.single(NEWS, 0.0);
        }
    }

    fn init(&self, cx: &mut Context<Self>) -> Log {
        let (lp, mut last_chain) = (cx.lp(), None);
        for chain in self.chains.iter().filter(|chain| chain.at == lp) {
            last_chain = Some(cx.schedule(chain.time, chain.then));
        }
        Log { times: Vec::new(), last_chain }
    }

    fn handle(&self, log: &mut Journal<Log>, then: &Self::Event, cx: &mut Context<Self>) {
        let (now, is_first) = (cx.now(), log.times.is_empty());
        log.times.push(now);
        let quirk = self.quirks.iter().find(|quirk| quirk.0 == now).map(|quirk| quirk.1);
        if quirk != Some(Quirk::Silent) {
            cx.emit(now);
        }
        match quirk {
            Some(Quirk::Trap) if is_first => std::panic::resume_unwind(Box::new("trapped")),
            Some(Quirk::Hasty) if !is_first => return,
            Some(Quirk::Stuck) if is_first => while !cx.is_doomed() {},
            Some(Quirk::Slow) if (0..10).any(|_| cx.is_doomed()) => return log.times.clear(),
            Some(Quirk::Cancels) if is_first => {
                log.last_chain.into_iter().for_each(|timer| cx.cancel(timer))
            }
            Some(Quirk::Stops) => cx.stop(),
            Some(Quirk::FansOut(count)) => (0..count).for_each(|_| cx.send(0, 1.0, &[])),
            Some(Quirk::Writes) if is_first => cx.set(NEWS, now),
            Some(Quirk::Reads) => log.times.push(cx.get(NEWS)),
            _ => {}
        }
        if let [(lp, time), rest @ ..] = then {
            cx.send(*lp, When::at(*time), rest);
        }
    }
}

impl Lookahead for Relay {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        10.0
    }
}

/// LP 0's message is a straggler at LP 1, whose own message must then be cancelled.
pub const STRAGGLER: Relay = Relay {
    lps: 2,
    chains: &[
        Chain { at: 0, time: 1.0, then: &[(1, 1.1)] },
        Chain { at: 1, time: 1.2, then: &[(0, 1.3)] },
    ],
    quirks: &[],
};
/// One message goes there and back, so that at times all there is is in transit.
pub const ROUND_TRIP: Relay = Relay {
    lps: 2,
    chains: &[Chain { at: 0, time: 1.0, then: &[(1, 1.1), (0, 1.2)] }],
    quirks: &[],
};
