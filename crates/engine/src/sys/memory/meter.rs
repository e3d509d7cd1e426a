//! Measures how much the process has grown on a simulation's account.
//!
//! No count of `size_of` can see the heap data that states, events and saved copies own, so the
//! system is asked. Other threads may be growing too; page faults, which it counts for each thread,
//! say whose growth it is.

use std::cell::Cell;
use std::time::Duration;

use super::available::Available;
use super::os::{Whose, page_faults, page_size};
use crate::Error;
use crate::sys::proc_file::first_numbers;
use crate::sys::sync::Gauge;

/// Growth that no limit is charged for: stacks, and the allocator's own needs.
pub(crate) const SLACK: u64 = 4 << 20;
/// About the fastest that one thread can fill new pages.
const BYTES_PER_NANOSECOND: u64 = 4;
/// A worker thread's stack: as large as a main thread's, so that whatever runs there runs here too.
pub(crate) const STACK: u64 = 8 << 20;
/// What glibc reserves for a thread's heap.
const ARENA: u64 = 64 << 20;

thread_local! {
    /// This thread's page faults that have been charged to a simulation, or let off.
    static SETTLED_FAULTS: Cell<u64> = const { Cell::new(0) };
}

/// The process's size in bytes, of each kind.
#[derive(Clone, Copy, Default)]
struct Size {
    /// Leaves out mapped files, such as the program itself.
    resident: u64,
    address_space: u64,
    data: u64,
}

impl Size {
    /// Zero where the system does not say.
    fn read() -> Self {
        let [address_space, resident, mapped, _, _, data] =
            first_numbers("/proc/self/statm").unwrap_or_default().map(|pages| pages * page_size());
        Self { resident: resident.saturating_sub(mapped), address_space, data }
    }
}

/// What has changed since a meter was made.
#[derive(Clone, Copy)]
pub(super) struct Growth {
    /// The whole process's resident bytes; and the same, less what the caller is known to have added.
    pub whole: u64,
    pub resident: u64,
    pub own_faults: u64,
    pub all_faults: u64,
}

impl Growth {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            whole: self.whole.saturating_sub(earlier.whole),
            resident: self.resident.saturating_sub(earlier.resident),
            own_faults: self.own_faults.saturating_sub(earlier.own_faults),
            all_faults: self.all_faults.saturating_sub(earlier.all_faults),
        }
    }

    /// The simulation's part, in proportion to its faults.
    pub fn own_share(self) -> u64 {
        let share = (self.own_faults + 1) as f64 / (self.all_faults + 1) as f64;
        (self.resident as f64 * share.min(1.0)) as u64
    }

    /// What counts against the limit. A fault may bring in one page or a huge one, so this takes the
    /// greater of two estimates.
    pub fn charge(self) -> u64 {
        let own = self.own_share().max(self.resident.min(self.own_faults * page_size()));
        own.saturating_sub(SLACK)
    }
}

pub struct Meter {
    pub limit: u64,
    /// What the limit would be if the user had set none.
    pub(super) machine_limit: u64,
    available: Available,
    start: Size,
    /// The resident size that counts as no growth, and the size when the last run ended.
    baseline: Gauge,
    paused_at: Gauge,
    faults_at_start: u64,
    own_faults: Gauge,
}

impl Meter {
    pub fn new(limit: Option<u64>) -> Self {
        Self::let_off_thread();
        let (available, start) = (Available::now(), Size::read());
        Self {
            limit: available.usable().min(limit.unwrap_or(u64::MAX)),
            machine_limit: available.usable(),
            available,
            start,
            baseline: Gauge::new(start.resident),
            paused_at: Gauge::new(start.resident),
            faults_at_start: page_faults(Whose::Process),
            own_faults: Gauge::new(0),
        }
    }

    /// Call as control returns to the user. Under the machine's limit it matters not who grows, so
    /// only a limit of the user's costs a look here.
    pub fn pause(&self) {
        if self.limit < self.machine_limit {
            self.charge_thread();
            self.paused_at.set(Size::read().resident);
        }
    }

    /// Leaves out whatever the process has gained or lost since `pause`.
    pub fn resume(&self) {
        if self.limit < self.machine_limit {
            Self::let_off_thread();
            let moved = self.baseline.get() + Size::read().resident;
            self.baseline.set(moved.saturating_sub(self.paused_at.get()));
        }
    }

    /// Takes this much of the growth so far to be the user's.
    pub(super) fn excuse(&self, bytes: u64) {
        self.baseline.add(bytes);
    }

    /// Says that what this thread has done so far was not a simulation's work.
    pub fn let_off_thread() {
        SETTLED_FAULTS.set(page_faults(Whose::Thread));
    }

    /// Takes what this thread has done since it was last charged or let off as this simulation's.
    pub fn charge_thread(&self) -> u64 {
        let faults = page_faults(Whose::Thread);
        self.own_faults.add(faults.saturating_sub(SETTLED_FAULTS.replace(faults)))
    }

    pub(super) fn growth(&self) -> Growth {
        self.growth_at(Size::read())
    }

    fn growth_at(&self, size: Size) -> Growth {
        Growth {
            whole: size.resident.saturating_sub(self.start.resident),
            resident: size.resident.saturating_sub(self.baseline.get()),
            own_faults: self.charge_thread(),
            all_faults: page_faults(Whose::Process).saturating_sub(self.faults_at_start),
        }
    }

    /// How much of the limit is gone. Where the system leaves less than the rest of it, whoever took
    /// that, the difference counts as gone too.
    pub fn used(&self) -> u64 {
        let size = Size::read();
        let growth = self.growth_at(size);
        // The last quarter is kept for vectors that are about to double.
        let unreserved = |room: Option<u64>, now: u64, start: u64| {
            room.map_or(u64::MAX, |room| (room / 4 * 3).saturating_sub(now.saturating_sub(start)))
        };
        let left = (self.machine_limit.saturating_sub(growth.whole))
            .min(unreserved(
                self.available.address_space,
                size.address_space,
                self.start.address_space,
            ))
            .min(unreserved(self.available.data, size.data, self.start.data));
        growth.charge().max(self.limit.saturating_sub(left))
    }

    /// How long it is safe to go without looking again.
    pub fn time_to_next_look(&self, used: u64, threads: usize) -> Duration {
        let nanos = self.limit.saturating_sub(used) / (BYTES_PER_NANOSECOND * threads as u64);
        Duration::from_nanos(nanos.clamp(200_000, 50_000_000))
    }

    /// How many threads can start within a third of what `ulimit` leaves.
    pub fn max_threads(&self) -> usize {
        // To align an arena, glibc reserves twice its size for a moment.
        let by_address = |room: u64| (room / 3).saturating_sub(ARENA) / (STACK + ARENA);
        let by_data = self.available.data.map(|room| room / 3 / STACK);
        let most =
            [self.available.address_space.map(by_address), by_data].into_iter().flatten().min();
        most.and_then(|most| most.try_into().ok()).unwrap_or(usize::MAX)
    }

    pub fn ensure_room_for(&self, needed: u64) -> Result<(), Error> {
        let limit = self.limit;
        if needed > limit { Err(Error::OutOfMemory { needed, limit }) } else { Ok(()) }
    }

    /// For work that cannot do with fewer threads than the setting `name` asks for.
    pub fn ensure_room_for_threads(&self, name: &str, threads: usize) -> Result<(), Error> {
        match self.max_threads().max(1) {
            most if threads <= most => Ok(()),
            most => Err(Error::invalid(
                name,
                format!(
                    "under this process's ulimit there is memory for {most} threads, not {threads}"
                ),
            )),
        }
    }
}
