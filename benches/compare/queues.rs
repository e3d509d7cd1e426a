//! The event queues of the plain loops. They order by time alone.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// A time is a count of ticks, or the bits of an `f64`.
pub trait Queue<T> {
    fn push(&mut self, time: u64, event: T);
    fn pop(&mut self) -> Option<(u64, T)>;
}

struct Timed<T>(u64, T);

impl<T> Ord for Timed<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl<T> PartialOrd for Timed<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Timed<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Timed<T> {}

/// The standard library's binary heap.
pub struct Heap<T>(BinaryHeap<Timed<T>>);

impl<T> Heap<T> {
    pub fn new() -> Self {
        Self(BinaryHeap::new())
    }

    pub fn next_time(&self) -> Option<u64> {
        self.0.peek().map(|first| first.0)
    }
}

impl<T> Queue<T> for Heap<T> {
    fn push(&mut self, time: u64, event: T) {
        self.0.push(Timed(time, event));
    }

    fn pop(&mut self) -> Option<(u64, T)> {
        self.0.pop().map(|Timed(time, event)| (time, event))
    }
}

const SLOTS: u64 = 2048;

/// A timing wheel: a slot for each tick, and a heap for what is further off.
pub struct Wheel<T> {
    now: u64,
    in_slots: usize,
    slots: Vec<Vec<T>>,
    far: Heap<T>,
}

impl<T> Wheel<T> {
    pub fn new() -> Self {
        let slots = (0..SLOTS).map(|_| Vec::new()).collect();
        Self { now: 0, in_slots: 0, slots, far: Heap::new() }
    }
}

impl<T> Queue<T> for Wheel<T> {
    fn push(&mut self, time: u64, event: T) {
        if time - self.now < SLOTS {
            self.in_slots += 1;
            self.slots[(time % SLOTS) as usize].push(event);
        } else {
            self.far.push(time, event);
        }
    }

    fn pop(&mut self) -> Option<(u64, T)> {
        loop {
            if let Some(event) = self.slots[(self.now % SLOTS) as usize].pop() {
                self.in_slots -= 1;
                return Some((self.now, event));
            }
            if self.far.next_time() == Some(self.now) {
                return self.far.pop();
            }
            self.now = if self.in_slots > 0 { self.now + 1 } else { self.far.next_time()? };
        }
    }
}

const DAYS: usize = 1024;
const DAYS_PER_DELAY: f64 = 64.0;

/// A calendar queue that is told the model's mean delay, and must never run empty. A day is sorted when it comes,
/// and the events that it gains after that wait in a heap.
pub struct Calendar<T> {
    days_per_second: f64,
    today: usize,
    days: Vec<Vec<(u64, T)>>,
    sorted: Vec<(u64, T)>,
    taken: usize,
    late: Heap<T>,
    slot_starts: Vec<u32>,
}

impl<T: Copy> Calendar<T> {
    pub fn for_delays_of(mean: f64) -> Self {
        Self {
            days_per_second: DAYS_PER_DELAY / mean,
            today: 0,
            days: vec![Vec::new(); DAYS],
            sorted: Vec::new(),
            taken: 0,
            late: Heap::new(),
            slot_starts: Vec::new(),
        }
    }

    /// A counting sort on the time of day leaves an insertion sort little to do.
    fn open_next_day(&mut self) {
        (self.today, self.taken) = (self.today + 1, 0);
        let Self { days, sorted, slot_starts: starts, .. } = self;
        let (day, today, scale) =
            (&mut days[self.today % DAYS], self.today as f64, self.days_per_second);
        // The last slot is for later years.
        let slots = 2 * day.len();
        let slot_of = |time: u64| {
            (((f64::from_bits(time) * scale - today) * slots as f64) as usize).min(slots)
        };
        starts.clear();
        starts.resize(slots + 2, 0);
        day.iter().for_each(|event| starts[slot_of(event.0) + 1] += 1);
        (0..=slots).for_each(|slot| starts[slot + 1] += starts[slot]);
        let due = starts[slots] as usize;
        sorted.clone_from(day);
        for event in day.drain(..) {
            let start = &mut starts[slot_of(event.0)];
            sorted[*start as usize] = event;
            *start += 1;
        }
        day.extend(sorted.drain(due..));
        for mut place in 1..due {
            while place > 0 && sorted[place].0 < sorted[place - 1].0 {
                sorted.swap(place, place - 1);
                place -= 1;
            }
        }
    }
}

impl<T: Copy> Queue<T> for Calendar<T> {
    fn push(&mut self, time: u64, event: T) {
        match (f64::from_bits(time) * self.days_per_second) as usize {
            day if day <= self.today => self.late.push(time, event),
            day => self.days[day % DAYS].push((time, event)),
        }
    }

    fn pop(&mut self) -> Option<(u64, T)> {
        loop {
            match (self.sorted.get(self.taken), self.late.next_time()) {
                (None, None) => self.open_next_day(),
                (Some(&next), late) if late.is_none_or(|late| next.0 <= late) => {
                    self.taken += 1;
                    return Some(next);
                }
                _ => return self.late.pop(),
            }
        }
    }
}
