//! The yardstick: what one would write instead of using an engine. One thread, one binary heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::black_box;

use rand_pcg::Pcg64Mcg;
use straggler::rand::{RngExt, SeedableRng};
use straggler::rand_distr::Exp1;

/// An event that is ordered by its time alone.
struct Timed<T>(Reverse<u64>, T);

impl<T> Ord for Timed<T> {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.cmp(&other.0)
    }
}

impl<T> PartialOrd for Timed<T> {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Timed<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Timed<T> {}

/// Runs a model in which each event has one successor, and returns how many ran before `end`.
fn simulate<T>(first: Vec<(f64, T)>, end: f64, mut handle: impl FnMut(f64, T) -> (f64, T)) -> u64 {
    let timed = |(time, event): (f64, T)| Timed(Reverse(time.to_bits()), event);
    let (mut heap, mut count) = (first.into_iter().map(timed).collect::<BinaryHeap<_>>(), 0);
    while let Some(Timed(Reverse(time), event)) = heap.pop()
        && time < end.to_bits()
    {
        heap.push(timed(handle(f64::from_bits(time), event)));
        count += 1;
    }
    count
}

fn exponential(mean: f64, rng: &mut Pcg64Mcg) -> f64 {
    mean * rng.sample::<f64, _>(Exp1)
}

pub fn phold([lps, start_events, remote, lookahead, mean, end]: [f64; 6]) -> u64 {
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    let delay = |rng: &mut Pcg64Mcg| lookahead + exponential(mean - lookahead, rng);
    let first = (0..(lps * start_events) as u32)
        .map(|index| (delay(&mut rng), index % lps as u32))
        .collect();
    simulate(first, end, |now, lp| {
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

pub fn pcs([side, portables, channels, interarrival, holding, residence, end]: [f64; 7]) -> u64 {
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
    let count = simulate(first, end, |now, (cell, what, mut clocks): Portable| {
        let (free, was_busy) = (&mut free[cell as usize], clocks[HANG_UP].is_finite());
        match usize::from(what) {
            CALL => {
                clocks[CALL] = now + exponential(interarrival, &mut rng);
                if !was_busy && *free > 0 {
                    (*free, clocks[HANG_UP]) = (*free - 1, now + exponential(holding, &mut rng));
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
