//! `--traffic carried`: turns a table's measured traffic into offered loads.

use straggler_models::Law;
use straggler_models::theory::carried::{self, Measured};
use straggler_models::theory::movement::has_movement;

use super::Layout;
use crate::failure::Result;
use crate::parameters::Parameters;
use crate::parameters::choices::{Assignment, OneOf, Traffic};
use crate::terminal::{counted, listed, percent};

/// Where more new calls than this were blocked, a small error in the traffic is a large one in the load.
const HEAVY_BLOCKING: f64 = 0.4;

impl Layout {
    pub(super) fn find_offered(&mut self, parameters: &Parameters) -> Result<()> {
        let refuse = |reason: String| Err(parameters.refuse(Traffic::KEY, reason));
        let cells = 0..self.network.cells();
        if parameters.is(Assignment::Dynamic) {
            return refuse("carried traffic is measured on a cell's own channels, so it cannot go with dynamic assignment".into());
        } else if self.labels.values().all(|label| label.measured.is_none()) {
            return refuse(
                "it is about the Erlangs in a cell table, and --cells gives none".into(),
            );
        } else if cells.clone().any(|cell| self.network.plan(cell).erlangs.is_none()) {
            return refuse(format!(
                "every cell needs its traffic, from the table or from --erlangs; {}",
                super::WHOLE_NETWORK
            ));
        }
        let measured = Vec::from_iter(cells.clone().map(|cell| {
            let label = self.labels.get(&cell);
            Measured { erlangs: label.and_then(|it| it.measured), channels: self.installed(cell) }
        }));
        let offered = match carried::offered(&self.network, &measured) {
            Ok(offered) => offered,
            Err(full) => {
                let describe = |&cell: &usize| {
                    let Measured { erlangs, channels } = measured[cell];
                    let channels = counted(channels.unwrap_or_default().into(), "channel");
                    format!(
                        "{} ({} Erlangs on {channels})",
                        self.describe(cell),
                        erlangs.unwrap_or_default()
                    )
                };
                return refuse(format!(
                    "no offered load can give the traffic of {}, as that is more than the channels can carry; count half-rate channels too, or leave the channels blank there",
                    listed(full.iter().map(describe))
                ));
            }
        };
        let names = |is_named: &dyn Fn(usize) -> bool| {
            Vec::from_iter(
                cells.clone().filter(|&cell| is_named(cell)).map(|cell| self.describe(cell)),
            )
        };
        let (flooded, congested) = (
            names(&|cell| offered.admitted[cell] < 1.0),
            names(&|cell| offered.loads[cell].1 > HEAVY_BLOCKING),
        );
        if !flooded.is_empty() {
            let cause = format!(
                "with this movement no offered loads can give the measured traffic, as handovers alone would bring more to {}",
                listed(flooded.into_iter())
            );
            if self.network.neighbours.is_none() {
                return refuse(format!("{cause}; give a longer --residence"));
            }
            self.warnings.push(format!("{cause}; fewer calls are taken to move there, so check --residence and the neighbours' weights"));
        }
        if !congested.is_empty() {
            let (names, share) = (listed(congested.into_iter()), percent(HEAVY_BLOCKING));
            self.warnings.push(format!("over {share} of new calls must have been blocked in {names}, so the offered load is uncertain there, and includes redialling"));
        }
        let (laws, network) =
            ([self.network.holding_law, self.network.residence_law], &self.network);
        if has_movement(network) && (laws != [Law::Exponential; 2] || network.min_residence > 0.0) {
            self.warnings.push("offered loads are found for exponential times; to see how near they come, compare carried_erlangs with measured_erlangs in a run's --csv".into());
        }
        self.notes.push(match measured.iter().filter(|it| it.erlangs.is_some() && it.channels.is_none()).count() {
            0 => "the traffic is taken as carried on the installed channels, handovers included".into(),
            unknown => format!("the traffic is taken as carried, handovers included, and with no blocking in the {} whose channels are not given", counted(unknown as u64, "cell")),
        });
        offered.apply(&mut self.network);
        for (&cell, label) in self.labels.iter_mut().filter(|it| it.1.measured.is_some()) {
            label.own[super::ERLANGS] = Some(offered.loads[cell].0);
        }
        Ok(())
    }
}
