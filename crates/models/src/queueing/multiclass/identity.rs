//! What a checkpoint knows a network by. Users' files depend on every bit of it.

use straggler_engine::Resumable;

use super::cycle::Cycle;
use super::distribution::{Distribution, Shape};
use super::network::{Group, Network, Rules, Way};
use super::plan::{Choice, Servers, Timing};

#[derive(Default)]
struct Checksum(crc32fast::Hasher);

impl Checksum {
    fn add(&mut self, numbers: &[f64]) {
        self.0.update(&(numbers.len() as u64).to_le_bytes());
        numbers.iter().for_each(|number| self.0.update(&number.to_le_bytes()));
    }

    fn distribution(&mut self, distribution: Option<&Distribution>) {
        let Some(distribution) = distribution else { return self.add(&[]) };
        let (family, values): (u8, &[f64]) = match &distribution.shape {
            Shape::Lognormal(_) => (1, &[]),
            Shape::Law(_) => (0, &[]),
            Shape::Normal(_) => (2, &[]),
            Shape::Weibull { .. } => (3, &[]),
            Shape::Pareto { .. } => (4, &[]),
            Shape::Hyperexponential(_) => (5, &[]),
            Shape::Uniform(bounds) => (6, bounds),
            Shape::Triangular(points) => (7, points),
            Shape::Geometric => (8, &[]),
            Shape::Listed(values) => (9, values.as_flattened()),
        };
        self.add(&[family.into(), distribution.mean(), distribution.sd()]);
        self.add(values);
    }

    fn cycle(&mut self, cycle: &Cycle) {
        self.add(&[cycle.period]);
        self.add(cycle.steps.as_flattened());
    }

    fn way(&mut self, way: &Way) {
        let choice = match way.choice {
            Choice::Random => -2.0,
            Choice::InTurn => -1.0,
            Choice::ShortestQueue => 0.0,
            Choice::ShortestOf(sample) => sample.into(),
        };
        self.add(&[way.up_to, choice, way.is_local.into()]);
        way.targets.iter().for_each(|target| self.add(&[target.group as f64]));
        self.distribution(way.travel.as_ref());
    }

    fn rules(&mut self, rules: &Rules) {
        [&rules.service, &rules.patience].iter().for_each(|it| self.distribution(it.as_ref()));
        self.add(&rules.baulking);
        rules.becomes.iter().for_each(|it| self.add(&[it.0, it.1.into()]));
        self.add(&[rules.ways.len() as f64, rules.fork.as_ref().map_or(-1.0, |it| it.1 as f64)]);
    }

    fn group(&mut self, group: &Group) {
        let (node, buffer) = (&group.node, group.node.buffer.map_or(-1.0, f64::from));
        self.add(
            &[group.lps.start, group.lps.end, group.max_servers(), node.discipline as u32]
                .map(f64::from),
        );
        self.add(&[buffer, node.blocks.into()]);
        if let Servers::Shifts(shifts, change) = &node.servers {
            self.add(&[(*change as u8).into()]);
            self.cycle(shifts);
        }
        for (class, arrivals) in &group.sources {
            self.add(&[(*class).into()]);
            match &arrivals.timing {
                Timing::Renewal(gap) => self.distribution(Some(gap)),
                Timing::Replay(times) => self.add(times),
            }
            self.distribution(arrivals.batch.as_ref());
            arrivals.profile.iter().for_each(|profile| self.cycle(profile));
        }
        group.jobs.iter().for_each(|it| self.add(&[it.0.into(), it.1.into()]));
        group.rules_of_class.iter().for_each(|&it| self.add(&[it.into()]));
        group.rules.iter().for_each(|rules| self.rules(rules));
        group.ways().for_each(|way| self.way(way));
    }
}

impl Resumable for Network {
    fn identity(&self) -> String {
        let mut sum = Checksum::default();
        self.classes.iter().for_each(|class| sum.add(&[class.priority.into()]));
        self.groups.iter().for_each(|group| sum.group(group));
        format!("multiclass queueing, {} nodes, {:08x}", self.group_of_lp.len(), sum.0.finalize())
    }
}
