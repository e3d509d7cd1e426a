//! A PHOLD with knobs, for the workloads that the command line does not offer.

use std::hint::black_box;

use straggler::rand::RngExt;
use straggler::{Context, Journal, Model, When};

const LPS: usize = 1024;

#[derive(Clone, Copy)]
pub enum Timing {
    Steady,
    /// A tenth of the LPs, side by side, run a hundred times as fast. They move round the ring of
    /// LPs once in this long.
    HotSpot {
        lap: f64,
    },
    /// Events come in bursts that last 100, this far apart.
    Bursts {
        every: f64,
    },
}

/// A state is `WORDS` 8-byte words, and an event changes one of them.
#[derive(Clone, Copy)]
pub struct Synthetic<const WORDS: usize> {
    /// Whether that word is picked at random. If not, events fill the words in turn, like a log.
    pub is_scattered: bool,
    /// Steps of busy work in an event; about 1.3 ns each.
    pub work: u32,
    pub timing: Timing,
    /// Whether the handler writes `state[word] ^= change`, and does not use `edit`.
    pub writes_plainly: bool,
}

impl<const WORDS: usize> Synthetic<WORDS> {
    pub const PLAIN: Self =
        Self { is_scattered: false, work: 0, timing: Timing::Steady, writes_plainly: false };
}

impl<const WORDS: usize> Model for Synthetic<WORDS> {
    type State = [u64; WORDS];
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        LPS
    }

    fn init(&self, cx: &mut Context<Self>) -> [u64; WORDS] {
        for _ in 0..4 {
            let delay = cx.exponential(1.0);
            cx.schedule(delay, ());
        }
        [1; WORDS]
    }

    fn handle(&self, state: &mut Journal<[u64; WORDS]>, (): &(), cx: &mut Context<Self>) {
        let turn =
            if self.writes_plainly { &mut state[0] } else { state.edit(|words| &mut words[0]) };
        *turn += 1;
        let word = 1 + if self.is_scattered {
            cx.rng().random_range(0..WORDS as u32 - 1) as usize
        } else {
            *turn as usize % (WORDS - 1)
        };
        let change =
            (0..self.work).fold(cx.now().to_bits(), |x, _| black_box(x ^ x >> 7).wrapping_add(1));
        *if self.writes_plainly {
            &mut state[word]
        } else {
            state.edit(move |words| &mut words[word])
        } ^= change;

        let (now, lp, delay) = (cx.now(), cx.lp(), 0.1 + cx.exponential(0.9));
        let (anywhere, is_remote) =
            (cx.rng().random_range(0..LPS as u32) as usize, cx.rng().random_ratio(1, 4));
        let to = if is_remote { anywhere } else { lp };
        match self.timing {
            Timing::Steady => cx.send(to, delay, ()),
            Timing::Bursts { every } if now % every > 100.0 => {
                cx.send(to, When::at(now - now % every + every + delay), ())
            }
            Timing::Bursts { .. } => cx.send(to, delay, ()),
            Timing::HotSpot { lap } => {
                let is_hot = (lp + LPS - (now / lap * LPS as f64) as usize % LPS) % LPS < LPS / 10;
                // Events leave only from cold LPs, or they would drain out of the hot ones.
                cx.send(
                    if is_hot { lp } else { to },
                    if is_hot { delay / 100.0 } else { delay },
                    (),
                );
            }
        }
    }
}
