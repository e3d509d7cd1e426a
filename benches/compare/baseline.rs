//! The yardstick: what one would write instead of using an engine. One thread, one queue.

use std::hint::black_box;

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};
use straggler::rand_distr::Exp1;

use crate::queues::{Calendar, Heap, Queue};

/// The queue that a plain loop keeps its events in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loop {
    Heap,
    /// Or for whole ticks, a timing wheel.
    Calendar,
}

impl Loop {
    pub const ALL: [Self; 2] = [Self::Heap, Self::Calendar];

    pub fn name(self) -> &'static str {
        match self {
            Self::Heap => "heap",
            Self::Calendar => "calendar",
        }
    }

    /// Runs a model in which each event has one successor, and returns how many ran before `end`.
    fn simulate<T: Copy>(
        self,
        first: Vec<(f64, T)>,
        (mean_delay, end): (f64, f64),
        handle: impl FnMut(f64, T) -> (f64, T),
    ) -> u64 {
        match self {
            Self::Heap => simulate(Heap::new(), first, end, handle),
            Self::Calendar => simulate(Calendar::for_delays_of(mean_delay), first, end, handle),
        }
    }
}

fn simulate<T>(
    mut queue: impl Queue<T>,
    first: Vec<(f64, T)>,
    end: f64,
    mut handle: impl FnMut(f64, T) -> (f64, T),
) -> u64 {
    first.into_iter().for_each(|(time, event)| queue.push(time.to_bits(), event));
    let mut count = 0;
    while let Some((time, event)) = queue.pop()
        && time < end.to_bits()
    {
        let (time, next) = handle(f64::from_bits(time), event);
        queue.push(time.to_bits(), next);
        count += 1;
    }
    count
}

fn exponential(mean: f64, rng: &mut Pcg64Mcg) -> f64 {
    mean * rng.sample::<f64, _>(Exp1)
}

pub fn phold(queue: Loop, [lps, start_events, remote, lookahead, mean, end]: [f64; 6]) -> u64 {
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    let delay = |rng: &mut Pcg64Mcg| lookahead + exponential(mean - lookahead, rng);
    let first = (0..(lps * start_events) as u32)
        .map(|index| (delay(&mut rng), index % lps as u32))
        .collect();
    queue.simulate(first, (mean, end), |now, lp| {
        (
            now + delay(&mut rng),
            if rng.random::<f64>() < remote { rng.random_range(0..lps as u32) } else { lp },
        )
    })
}

const CALL: usize = 0;
const HANG_UP: usize = 1;
const LEAVE: usize = 2;
const ENTER: usize = 3;

/// A portable's cell, what it does next, and when it next does each of the first three things.
type Portable = (u32, u8, [f64; 3]);

fn soonest(cell: u32, clocks: [f64; 3]) -> (f64, Portable) {
    let sooner = |a: usize, b: usize| if clocks[b] < clocks[a] { b } else { a };
    let next = sooner(sooner(HANG_UP, LEAVE), CALL);
    (clocks[next], (cell, next as u8, clocks))
}

pub fn pcs(
    queue: Loop,
    [side, portables, channels, interarrival, holding, residence, end]: [f64; 7],
) -> u64 {
    let (mut rng, side) = (Pcg64Mcg::seed_from_u64(1), side as u32);
    let start = |index| {
        soonest(
            index / portables as u32,
            [exponential(interarrival, &mut rng), f64::INFINITY, exponential(residence, &mut rng)],
        )
    };
    let first = (0..side * side * portables as u32).map(start).collect();
    let mut free = vec![channels as u32; (side * side) as usize];
    // By what happened, and by whether the portable was in a call before it and after.
    let mut outcomes = [[[0u64; 2]; 2]; 4];
    let mean_delay = (2.0 / interarrival + 2.0 / residence).recip();
    let count =
        queue.simulate(first, (mean_delay, end), |now, (cell, what, mut clocks): Portable| {
            let (free, was_busy) = (&mut free[cell as usize], clocks[HANG_UP].is_finite());
            match usize::from(what) {
                CALL => {
                    clocks[CALL] = now + exponential(interarrival, &mut rng);
                    if !was_busy && *free > 0 {
                        (*free, clocks[HANG_UP]) =
                            (*free - 1, now + exponential(holding, &mut rng));
                    }
                }
                HANG_UP => (*free, clocks[HANG_UP]) = (*free + 1, f64::INFINITY),
                LEAVE => {
                    *free += u32::from(was_busy);
                    let (step, x, y) =
                        (if rng.random() { 1 } else { side - 1 }, cell % side, cell / side);
                    let next = if rng.random() {
                        y * side + (x + step) % side
                    } else {
                        (y + step) % side * side + x
                    };
                    return (now, (next, ENTER as u8, clocks));
                }
                _ => {
                    clocks[LEAVE] = now + exponential(residence, &mut rng);
                    match (was_busy, *free) {
                        (true, 0) => clocks[HANG_UP] = f64::INFINITY,
                        _ => *free -= u32::from(was_busy),
                    }
                }
            }
            outcomes[usize::from(what)][usize::from(was_busy)]
                [usize::from(clocks[HANG_UP].is_finite())] += 1;
            soonest(cell, clocks)
        });
    black_box(outcomes);
    count
}
