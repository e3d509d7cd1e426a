//! A fabric's records, summed up as they come, in memory that does not grow with them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use straggler_engine::stats::Percentiles;
use straggler_models::fabric::{FlowRecord, QueueSample, Status};

/// How many unfinished flows are named.
const MAX_NAMED: usize = 1000;
const MAX_DRAWN_QUEUES: usize = 16;
const MAX_POINTS: usize = 400;

/// Completed flows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Completed {
    pub slowdowns: Percentiles,
    pub times: Percentiles,
    pub total_slowdown: f64,
    pub total_time: f64,
}

impl Completed {
    fn merge(&mut self, other: &Self) {
        self.slowdowns.merge(&other.slowdowns);
        self.times.merge(&other.times);
        self.total_slowdown += other.total_slowdown;
        self.total_time += other.total_time;
    }
}

/// A queue's depth in spans of time, which double as the run goes on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Depths {
    pub from: usize,
    pub to: usize,
    link: usize,
    span: f64,
    /// For each span that has samples: its number, its greatest and its last.
    spans: Vec<(u64, u64, u64)>,
}

impl Depths {
    fn add(&mut self, number: u64, greatest: u64, last: u64) {
        match self.spans.last_mut() {
            Some(span) if span.0 == number => *span = (number, span.1.max(greatest), last),
            _ => self.spans.push((number, greatest, last)),
        }
    }

    fn take(&mut self, sample: &QueueSample) {
        self.add((sample.time / self.span + 1e-6) as u64, sample.bytes, sample.bytes);
        while self.spans.len() > MAX_POINTS {
            self.span *= 2.0;
            std::mem::take(&mut self.spans)
                .into_iter()
                .for_each(|it| self.add(it.0 / 2, it.1, it.2));
        }
    }

    /// Times and depths to join with lines. Between two spans that have samples, the depth has stayed as it was.
    pub fn points(&self) -> Vec<(f64, u64)> {
        let (mut points, mut before) = (Vec::new(), None);
        for &(number, greatest, last) in &self.spans {
            let (previous, held) =
                before.replace((number, last)).unwrap_or((number.saturating_sub(2), 0));
            if previous + 1 < number {
                points.extend([(previous + 1, held), (number - 1, held)]);
            }
            points.push((number, greatest));
        }
        points.into_iter().map(|(number, bytes)| (number as f64 * self.span, bytes)).collect()
    }
}

/// Checkpoints hold this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// By the greatest size that each class may have: 1 kB, 3 kB, 10 kB and so on.
    pub by_size: BTreeMap<u64, Completed>,
    pub last_completion: Option<f64>,
    pub abandoned: u64,
    pub under_way: u64,
    pub not_started: u64,
    /// The first of those.
    pub unfinished: Vec<FlowRecord>,
    pub queues: Vec<Depths>,
}

fn size_class(bytes: u64) -> u64 {
    let mut limits = (3..19).flat_map(|power| [1, 3].map(|factor| factor * 10u64.pow(power)));
    limits.find(|&limit| bytes <= limit).unwrap_or(u64::MAX)
}

impl Tally {
    pub fn take_flow(&mut self, flow: &FlowRecord) {
        if let (Some(start), Some(completed), Some(slowdown)) =
            (flow.start, flow.completed, flow.slowdown)
        {
            let class = self.by_size.entry(size_class(flow.bytes)).or_default();
            class.slowdowns.record(slowdown);
            class.times.record(completed - start);
            class.total_slowdown += slowdown;
            class.total_time += completed - start;
            self.last_completion = Some(completed);
            return;
        }
        *match flow.status {
            Status::Abandoned => &mut self.abandoned,
            Status::NotStarted => &mut self.not_started,
            _ => &mut self.under_way,
        } += 1;
        self.unfinished.extend((self.unfinished.len() < MAX_NAMED).then_some(*flow));
    }

    pub fn take_sample(&mut self, sample: &QueueSample, step: f64) {
        let is_its = |it: &Depths| (it.from, it.link) == (sample.from, sample.link);
        if self.queues.len() < MAX_DRAWN_QUEUES && !self.queues.iter().any(is_its) {
            self.queues.push(Depths {
                from: sample.from,
                to: sample.to,
                link: sample.link,
                span: step,
                spans: Vec::new(),
            });
        }
        self.queues.iter_mut().filter(|it| is_its(it)).for_each(|it| it.take(sample));
    }

    pub fn unfinished_count(&self) -> u64 {
        self.abandoned + self.under_way + self.not_started
    }

    /// Of every size.
    pub fn completed(&self) -> Completed {
        let mut all = Completed::default();
        self.by_size.values().for_each(|class| all.merge(class));
        all
    }

    /// Adds another run's flows.
    pub fn pool(&mut self, other: &Self) {
        other
            .by_size
            .iter()
            .for_each(|(&class, it)| self.by_size.entry(class).or_default().merge(it));
        self.abandoned += other.abandoned;
        self.under_way += other.under_way;
        self.not_started += other.not_started;
        self.unfinished.extend(other.unfinished.iter().take(MAX_NAMED - self.unfinished.len()));
    }
}
