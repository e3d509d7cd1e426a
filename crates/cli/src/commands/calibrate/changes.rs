//! The sizes that were found, beside what is installed.

use serde_json::json;
use straggler_models::pcs::erlang_b;
use straggler_models::theory::search::first_passing;

use crate::findings::object;
use crate::input::transceivers::Transceivers;
use crate::layout::Layout;
use crate::parameters::Object;
use crate::terminal::{Table, counted, significant};

/// What cells are sized in.
pub enum Unit {
    Channels,
    Transceivers(Transceivers),
}

/// One cell, in those units.
#[derive(Clone, Copy)]
pub struct Size {
    pub installed: Option<u32>,
    /// `None` if nothing is known of its traffic.
    pub needed: Option<u32>,
}

impl Size {
    /// Negative if it has some to spare.
    pub fn to_add(self) -> Option<i64> {
        Some(i64::from(self.needed?) - i64::from(self.installed?))
    }

    fn action(self) -> Option<&'static str> {
        let action =
            self.to_add().map(|count| ["has spare", "keep", "add"][(count.signum() + 1) as usize]);
        action.or(self.needed.is_none().then_some("no traffic figure"))
    }
}

impl Unit {
    pub fn noun(&self) -> &'static str {
        if let Self::Channels = self { "channel" } else { "transceiver" }
    }

    /// The fewest that give a cell this many channels, and how many they do give.
    pub fn holding(&self, layout: &Layout, cell: usize, channels: u32) -> [u32; 2] {
        let Self::Transceivers(transceivers) = self else { return [channels; 2] };
        let known = layout.installed_trx(cell).zip(layout.installed(cell)).map(<[u32; 2]>::from);
        let given = |count: i64| transceivers.channels_like(count as u32, known);
        let count = first_passing(0..=u32::MAX.into(), (channels / 8).into(), |it| {
            Ok::<_, ()>(given(it) >= channels)
        });
        let count = count.ok().flatten().unwrap_or(u32::MAX.into());
        [count as u32, given(count)]
    }

    pub fn sizes(&self, layout: &Layout) -> Vec<Size> {
        let size = |cell: usize| {
            let needed = self.holding(layout, cell, layout.network.plan(cell).channels)[0];
            let installed =
                layout.installed_trx(cell).filter(|_| matches!(self, Self::Transceivers(_)));
            Size {
                installed: installed
                    .or_else(|| Some(self.holding(layout, cell, layout.installed(cell)?)[0])),
                needed: Some(needed).filter(|_| !layout.lacks_traffic(cell)),
            }
        };
        (0..layout.network.cells()).map(size).collect()
    }
}

pub struct Changes<'a> {
    pub layout: &'a Layout,
    pub unit: &'a Unit,
    pub sizes: Vec<Size>,
}

impl Changes<'_> {
    /// As the table gave them.
    fn erlangs(&self, cell: usize) -> Option<f64> {
        self.layout.labels.get(&cell).and_then(|it| it.measured).or(self
            .layout
            .network
            .plan(cell)
            .erlangs)
    }

    pub fn has_installed(&self) -> bool {
        self.sizes.iter().any(|size| size.installed.is_some())
    }

    /// The cells that need more, or with a `sign` of -1 those that have some to spare, the greatest change and the clearest case first; and its sum.
    pub fn cells(&self, sign: i64) -> (Vec<usize>, u64) {
        let change = |cell: usize| sign * self.sizes[cell].to_add().unwrap_or(0);
        let mut cells = Vec::from_iter((0..self.sizes.len()).filter(|&cell| change(cell) > 0));
        let strain = |cell: usize| {
            let channels = self.layout.installed(cell).unwrap_or_default();
            sign as f64 * erlang_b(self.erlangs(cell).unwrap_or_default(), channels)
        };
        cells.sort_by_cached_key(|&cell| (-change(cell), (-1e15 * strain(cell)) as i64));
        let sum = cells.iter().map(|&cell| change(cell) as u64).sum();
        (cells, sum)
    }

    /// As in `3 cells need 5 more transceivers, and 1 cell has 2 to spare.`
    pub fn sentence(&self) -> Option<String> {
        let ((short, missing), (ample, spare), noun) =
            (self.cells(1), self.cells(-1), self.unit.noun());
        let subject = |cells: &[usize], one: &str, many: &str| {
            format!(
                "{} {}",
                counted(cells.len() as u64, "cell"),
                if cells.len() == 1 { one } else { many }
            )
        };
        let first = match missing {
            0 => format!("No cell needs more {noun}s"),
            _ => format!(
                "{} {}",
                subject(&short, "needs", "need"),
                counted(missing, &format!("more {noun}"))
            ),
        };
        let second = if spare > 0 {
            format!("{} {} to spare", subject(&ample, "has", "have"), counted(spare, noun))
        } else {
            "none has any to spare".into()
        };
        self.has_installed().then(|| format!("{first}, and {second}."))
    }

    /// Of the first `most` of these cells.
    pub fn table(&self, title: &str, cells: &[usize], most: usize) -> Table {
        let row = |&cell: &usize| {
            let (size, erlangs) = (self.sizes[cell], self.erlangs(cell));
            let [installed, needed] =
                [size.installed, size.needed].map(|it| it.unwrap_or_default().to_string());
            let change = format!("{:+}", size.to_add().unwrap_or_default());
            vec![
                self.layout.describe(cell),
                change,
                installed,
                needed,
                erlangs.map_or("-".into(), |it| significant(it, 3)),
            ]
        };
        let unit = if let Unit::Channels = self.unit { "Channels" } else { "TRX" };
        let title = &format!("{title} ({})", cells.len());
        let mut table =
            vec![[title, unit, "Installed", "Needed", "Erlangs"].map(String::from).to_vec()];
        table.extend(cells.iter().take(most).map(row));
        table.extend(
            (cells.len() > most).then(|| {
                vec![format!("and {}", counted((cells.len() - most) as u64, "more cell"))]
            }),
        );
        table
    }

    /// A cell's row of the CSV, led by its name and what to do there.
    pub fn row(&self, cell: usize, results: Object) -> Object {
        let (size, is_in_trx) = (self.sizes[cell], matches!(self.unit, Unit::Transceivers(_)));
        let installed = self.layout.installed(cell);
        let channels = Size {
            installed,
            needed: size.needed.map(|_| self.layout.network.plan(cell).channels),
        };
        let mut row = Object::new();
        if self.has_installed() || is_in_trx {
            row = object(json!({ "cell": null, "name": null, "action": size.action() }));
            if is_in_trx {
                row.extend(object(json!({ "trx_to_add": size.to_add(), "installed_trx": size.installed, "trx": size.needed })));
            }
            row.extend(object(json!({ "channels_to_add": channels.to_add(), "installed_channels": installed, "channels": null })));
        }
        row.extend(results);
        row
    }

    pub fn to_json(&self) -> Object {
        let mut fields = Object::new();
        if let Unit::Transceivers(_) = self.unit {
            let needed = Vec::from_iter(self.sizes.iter().map(|size| size.needed));
            fields = object(
                json!({ "total_transceivers": needed.iter().flatten().map(|&it| u64::from(it)).sum::<u64>(), "transceivers": needed }),
            );
        }
        if self.has_installed() {
            let ((short, missing), (ample, spare)) = (self.cells(1), self.cells(-1));
            fields.extend(object(json!({
                "unit": format!("{}s", self.unit.noun()),
                "cells_needing_more": short.len(),
                "total_to_add": missing,
                "cells_with_spare": ample.len(),
                "total_spare": spare,
                "to_add": Vec::from_iter(self.sizes.iter().map(|size| size.to_add())),
            })));
        }
        fields
    }
}
