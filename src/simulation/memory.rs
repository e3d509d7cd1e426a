//! Keeps a simulation within its memory limit.
//!
//! Workers count their own bytes and pause the run when the sum passes the limit. They cannot see
//! the heap data that a model owns, so the process's resident memory is watched as well.

use std::fs::read_to_string;
use std::time::{Duration, Instant};

use crate::Error;

/// Uncommitted records on each worker: enough to ride out a GVT round, and few enough to stay cached.
const MOST_RECORDS: usize = 32_768;
const LEAST_RECORDS: usize = 32;
const LOOK_EVERY: Duration = Duration::from_millis(20);

pub(crate) struct MemoryGuard {
    pub limit: u64,
    is_machine_limit: bool,
    pub most_records: usize,
    resident_at_start: u64,
    /// The growth in resident memory that counts as pressure.
    alarm_level: u64,
    last_look: Instant,
}

impl MemoryGuard {
    pub fn new(limit: Option<u64>) -> Self {
        let machine_limit = available_bytes().map_or(u64::MAX, |available| available / 10 * 9);
        let limit = limit.map_or(machine_limit, |limit| limit.min(machine_limit));
        Self {
            limit,
            is_machine_limit: limit == machine_limit,
            most_records: MOST_RECORDS,
            resident_at_start: resident_bytes(),
            alarm_level: limit,
            last_look: Instant::now(),
        }
    }

    /// Allows less speculation from now on. Returns `false` if there was none left to give up.
    pub fn tighten(&mut self) -> bool {
        let before = self.most_records;
        self.most_records = (before / 4).max(LEAST_RECORDS);
        before > LEAST_RECORDS
    }

    /// The growth in resident memory, if that has passed the limit and grown since the last alarm.
    pub fn alarm(&mut self) -> Option<u64> {
        if self.last_look.elapsed() < LOOK_EVERY {
            return None;
        }
        self.last_look = Instant::now();
        let growth = resident_bytes().saturating_sub(self.resident_at_start);
        (growth > self.alarm_level).then(|| {
            // Freed memory tends to stay resident, so only further growth is news.
            self.alarm_level = growth + growth / 64;
            growth
        })
    }

    /// Answers an alarm. Other threads' memory may be what raised it, so it is an error only when
    /// the machine itself is running out.
    pub fn answer_alarm(&mut self, growth: u64, is_speculating: bool) -> Result<(), Error> {
        if is_speculating && self.tighten() || !self.is_machine_limit {
            return Ok(());
        }
        Err(Error::OutOfMemory { needed: growth, limit: self.limit })
    }
}

/// The number after `name` in a file of `name: value` lines.
fn field(path: &str, name: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

fn resident_bytes() -> u64 {
    field("/proc/self/status", "VmRSS:").map_or(0, |kib| kib * 1024)
}

/// The least of what the machine, the control groups and the address-space limit leave free.
/// `None` where the system does not say.
fn available_bytes() -> Option<u64> {
    let machine = field("/proc/meminfo", "MemAvailable:").map(|kib| kib * 1024);
    let address_space = field("/proc/self/limits", "Max address space").map(|limit| {
        limit.saturating_sub(field("/proc/self/status", "VmSize:").unwrap_or(0) * 1024) / 2
    });
    let version_1 = field("/sys/fs/cgroup/memory/memory.limit_in_bytes", "");
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let version_2 = std::path::Path::new(group).ancestors().filter_map(|group| {
        let file = |name| format!("/sys/fs/cgroup{}/{name}", group.display());
        Some(
            field(&file("memory.max"), "")?
                .saturating_sub(field(&file("memory.stat"), "anon ").unwrap_or(0)),
        )
    });
    [machine, address_space, version_1].into_iter().flatten().chain(version_2).min()
}
