//! How the engine did. Unlike the results, these figures differ from run to run.

use std::time::Duration;

use serde_json::json;
use straggler_engine::{Counts, WorkerChange};
use straggler_models::stripes::Traffic;

use super::object;
use crate::parameters::Object;

#[derive(Clone)]
pub struct EngineFigures {
    pub counts: Counts,
    /// 0 for the sequential executor.
    pub workers: usize,
    pub wall_seconds: f64,
    pub events_per_second: f64,
    pub peak_memory_bytes: Option<u64>,
    /// `None` for stripes, which have `traffic` instead.
    pub worker_changes: Option<Vec<WorkerChange>>,
    pub traffic: Option<Traffic>,
    pub ranks: Option<usize>,
    /// For a network, the OLVT model's p and q.
    pub olvt: Option<[f64; 2]>,
}

impl EngineFigures {
    /// For a process that committed `new_events` in `wall_time`.
    pub fn new(counts: Counts, workers: usize, new_events: u64, wall_time: Duration) -> Self {
        Self {
            counts,
            workers,
            wall_seconds: wall_time.as_secs_f64(),
            events_per_second: new_events as f64 / wall_time.as_secs_f64(),
            peak_memory_bytes: peak_memory_bytes(),
            worker_changes: None,
            traffic: None,
            ranks: None,
            olvt: None,
        }
    }

    /// Pools in another run's.
    pub fn add(&mut self, other: &Self) {
        self.counts += other.counts;
        self.workers = self.workers.max(other.workers);
        self.wall_seconds += other.wall_seconds;
        self.events_per_second = self.counts.committed_events as f64 / self.wall_seconds;
        self.peak_memory_bytes = self.peak_memory_bytes.max(other.peak_memory_bytes);
        if let (Some(own), Some(other)) = (&mut self.traffic, other.traffic) {
            own.portable_messages += other.portable_messages;
            own.portables_sent += other.portables_sent;
            own.secrets_kept += other.secrets_kept;
        }
    }

    /// A sentence for each time that the engine changed the number of workers.
    pub fn changes(&self) -> impl Iterator<Item = String> {
        self.worker_changes.iter().flatten().map(ToString::to_string)
    }

    pub fn to_json(&self) -> Object {
        let always = json!({
            "efficiency": self.counts.efficiency(),
            "workers": self.workers,
            "wall_seconds": self.wall_seconds,
            "events_per_second": self.events_per_second,
            "peak_memory_bytes": self.peak_memory_bytes,
        });
        let parts = [
            Some(json!(self.counts)),
            Some(always),
            self.worker_changes.as_ref().map(|changes| json!({ "worker_changes": changes })),
            self.ranks.map(|ranks| json!({ "ranks": ranks })),
            self.traffic.map(|traffic| {
                json!({
                    "portable_messages": traffic.portable_messages,
                    "portables_sent": traffic.portables_sent,
                    "secrets_kept": traffic.secrets_kept,
                })
            }),
            self.olvt.map(|[p, q]| json!({ "olvt_p": p, "olvt_q": q })),
        ];
        parts.into_iter().flatten().flat_map(object).collect()
    }
}

fn peak_memory_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    kib.parse::<u64>().ok().map(|kib| kib * 1024)
}
