//! `straggler::profile`.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use straggler::profile::{Profile, Sample, Share, TimeSpent, WorkerTime};

fields!(Profile { samples: Vec<Sample>, workers: Vec<WorkerTime>, efficiency: f64, remote_share: f64, busiest_lps: Vec<Share>, rollback_causes: Vec<Share>, rollback_victims: Vec<Share>, .. });
implements!(Profile: Clone, Debug, Default, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&Profile) -> Vec<String> = Profile::diagnosis;

fields!(Sample { wall_seconds: f64, gvt_rounds: u64, gvt: f64, event_rate: f64, efficiency: f64, rollback_depth: f64, window: f64, uncommitted_events: u64, memory_bytes: u64, lvt_mean: f64, lvt_velocity: f64, lvt_square_width: f64, busy: Vec<f64>, .. });
implements!(Sample: Clone, Debug, Default, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

fields!(WorkerTime { busy_seconds: f64, idle_seconds: f64, .. });
implements!(WorkerTime: Clone, Copy, Debug, Default, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&WorkerTime) -> f64 = WorkerTime::idle_share;

fields!(Share { lp: usize, events: u64, share: f64, .. });
implements!(Share: Clone, Copy, Debug, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

fields!(Profile { remote_message_share: f64, time: TimeSpent, hubs: Vec<Share>, .. });
fields!(TimeSpent {
    handlers: f64,
    saving_state: f64,
    undoing: f64,
    mail: f64,
    queues: f64,
    waiting: f64,
    ..
});
implements!(TimeSpent: Clone, Copy, Debug, Default, PartialEq, Send, Serialize, Sync);
