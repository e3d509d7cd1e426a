//! PHOLD, the standard synthetic benchmark.

use rand::RngExt;

use super::{require, require_not_negative, require_positive};
use straggler_engine::{Context, Error, Journal, Model};

/// PHOLD: a fixed number of events hop among LPs that keep no state.
///
/// Start from `Phold::default()` and set the fields you need.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Phold {
    /// The number of LPs. Default 1,024.
    pub lps: usize,
    /// The events that each LP starts with. Default 16.
    pub start_events: u32,
    /// The chance that an event's successor goes to a random LP instead of staying. Default 0.25.
    pub remote: f64,
    /// The least delay. Default 0.1.
    pub lookahead: f64,
    /// The mean delay: the lookahead plus an exponential. Default 1.
    pub mean: f64,
}

impl Default for Phold {
    fn default() -> Self {
        Self { lps: 1024, start_events: 16, remote: 0.25, lookahead: 0.1, mean: 1.0 }
    }
}

impl Phold {
    /// The same events, among LPs that have a state to get wrong.
    pub fn hashed(self) -> HashedPhold {
        HashedPhold(self)
    }

    #[inline(always)]
    fn delay(&self, cx: &mut Context<impl Model>) -> f64 {
        self.lookahead + cx.exponential(self.mean - self.lookahead)
    }

    fn start(&self, cx: &mut Context<impl Model<Event = ()>>) {
        for _ in 0..self.start_events {
            let delay = self.delay(cx);
            cx.schedule(delay, ());
        }
    }

    /// Sends an event's successor, and returns the number drawn to choose its LP.
    #[inline(always)]
    fn hop(&self, cx: &mut Context<impl Model<Event = ()>>) -> f64 {
        let draw = cx.rng().random::<f64>();
        let anywhere = cx.rng().random_range(0..self.lps as u32) as usize;
        let delay = self.delay(cx);
        cx.send(std::hint::select_unpredictable(draw < self.remote, anywhere, cx.lp()), delay, ());
        draw
    }
}

impl Model for Phold {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) {
        self.start(cx);
    }

    #[inline(always)]
    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        self.hop(cx);
    }

    fn validate(&self) -> Result<(), Error> {
        require((0.0..=1.0).contains(&self.remote), "remote", "must be from 0 to 1")?;
        require_positive("mean", self.mean)?;
        require_not_negative("lookahead", self.lookahead)?;
        require(self.lookahead <= self.mean, "lookahead", "must not be more than the mean")
    }

    fn initial_events(&self) -> u64 {
        (self.lps as u64).saturating_mul(self.start_events.into())
    }
}

#[cfg(feature = "checkpoint")]
impl straggler_engine::Resumable for Phold {
    fn identity(&self) -> String {
        let Self { lps, start_events, remote, lookahead, mean } = self;
        format!("phold {lps} {start_events} {remote} {lookahead} {mean}")
    }
}

impl straggler_engine::Lookahead for Phold {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        (self.remote == 0.0).then(Vec::new)
    }

    fn lookahead(&self, _: usize) -> f64 {
        self.lookahead
    }
}

/// [`Phold`] in which each LP's state is a hash of its events, in the order they ran.
///
/// Plain PHOLD gives the same digest whatever that order, so only this one can show that an engine
/// rolls back when it must. It also pays for saving a state, as other engines' PHOLDs do.
#[derive(Clone, Debug, PartialEq)]
pub struct HashedPhold(Phold);

impl Model for HashedPhold {
    type State = u64;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        self.0.lp_count()
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        self.0.start(cx);
        0
    }

    #[inline(always)]
    fn handle(&self, hash: &mut Journal<u64>, (): &(), cx: &mut Context<Self>) {
        let event = self.0.hop(cx).to_bits();
        **hash = (**hash ^ event).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23);
    }

    fn validate(&self) -> Result<(), Error> {
        self.0.validate()
    }

    fn initial_events(&self) -> u64 {
        self.0.initial_events()
    }
}

impl straggler_engine::Lookahead for HashedPhold {
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>> {
        self.0.neighbours(lp)
    }

    fn lookahead(&self, lp: usize) -> f64 {
        self.0.lookahead(lp)
    }
}
