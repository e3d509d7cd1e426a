//! How many channels each cell needs, by what a run found and by how theory says that would change.

use straggler_models::pcs::CellPlan;
use straggler_models::theory::analytic::chain;
use straggler_models::theory::ratio::{Period, Ratio};
use straggler_models::theory::search::first_passing;

use super::NetworkFindings;
use crate::analysis::cells::Targets;
use crate::analysis::widening;

/// Cells of a kind are not quite alike, so each is taken to be up to this far above its kind.
const MAX_MARGIN: f64 = 1.25;
/// In a cell with hardly any calls, an interval's top says little: it counts up to this many times the theory.
const MAX_DOUBT: f64 = 3.0;
/// In the first run, theory weighs as much as this many occurrences.
const PRIOR: f64 = 20.0;
/// The sizes of a cell with fewer calls than this in a run are left to theory.
const FEW_CALLS: u64 = 100;

/// The fewest channels, and at least one, for which `meets` holds of the plan.
pub fn fewest(plan: CellPlan, meets: impl Fn(CellPlan) -> bool) -> u32 {
    let with = |channels: i64| {
        let mut plan = plan;
        plan.channels = channels as u32;
        Ok::<_, ()>(meets(plan))
    };
    let found = first_passing(
        plan.guard_channels.max(1).into()..=u32::MAX.into(),
        plan.channels.into(),
        with,
    );
    found.ok().flatten().map_or(u32::MAX, |channels| channels as u32)
}

impl NetworkFindings {
    /// The channels that a run says a cell needs: at a best guess, or if `is_safe` at the top of its interval. `None` if it had too few calls.
    pub fn channels_needed(&self, targets: Targets, cell: usize, is_safe: bool) -> Option<u32> {
        let (sample, cells, plan) =
            (&self.peak().sample, &self.cells, *self.layout.network.plan(cell));
        let (kind, seconds) = (cells.kinds.of(cell), sample.whole().seconds);
        let (total, cell_seconds) =
            (cells.total(kind), seconds * cells.kinds.list[kind].cells as f64);
        if total.call_attempts + total.handoffs < FEW_CALLS {
            return None;
        }
        let [attempts, handoffs] =
            [total.call_attempts, total.handoffs].map(|it| it as f64 / cell_seconds);
        // Calls that are handed in may be longer or shorter than the cell's own, so the run says how long a channel is held.
        let accepted = (total.call_attempts + total.handoffs)
            .saturating_sub(total.blocked + total.forced_terminations);
        let theory = |mut plan: CellPlan, ratio: Ratio| {
            if accepted >= FEW_CALLS {
                (plan.holding, plan.residence) =
                    (total.channel_seconds / accepted as f64, f64::INFINITY);
            }
            chain(&plan, |_| attempts, handoffs).ratio(ratio)
        };
        // For each target, how many times the theory the truth is taken to be.
        let corrections = targets.each().map(|(ratio, target)| {
            let ratio = cells.judged_by(cell, ratio);
            let (part, whole) = ratio.terms(&Period { statistics: total, ..Period::default() });
            let expected = theory(plan, ratio);
            let guess = (part + PRIOR) / (expected * whole + PRIOR);
            let top = cells
                .evidence(sample, cell, ratio)
                .zip(cells.typical(sample, kind, ratio))
                .map(|(it, one)| {
                    let margin = one.interval(widening(sample.cells.len())).high / one.estimate();
                    let top = it
                        .measure
                        .interval(it.widening)
                        .high
                        .max(it.measure.estimate() * margin.min(MAX_MARGIN));
                    top.min(MAX_DOUBT * it.measure.estimate().max(expected))
                });
            let safe =
                top.filter(|_| expected > 0.0).map_or(MAX_MARGIN * guess, |top| top / expected);
            (ratio, target, if is_safe { safe } else { guess })
        });
        let corrections = Vec::from_iter(corrections);
        Some(fewest(plan, |plan| {
            corrections.iter().all(|&(ratio, target, times)| times * theory(plan, ratio) <= target)
        }))
    }

    /// For each cell: the channels that it lacks, at a best guess, or less those that it could spare.
    pub fn channels_to_add(&self) -> Vec<Option<i64>> {
        let mut of_kinds = vec![None; self.cells.kinds.list.len()];
        let to_add = |cell: usize| {
            let needed = *of_kinds[self.cells.kinds.of(cell)]
                .get_or_insert_with(|| self.channels_needed(self.targets, cell, false));
            Some(
                i64::from(needed.filter(|_| !self.layout.lacks_traffic(cell))?)
                    - i64::from(self.layout.network.plan(cell).channels),
            )
        };
        (0..self.judgements.len()).map(to_add).collect()
    }
}
