//! Builds the network that the flags, the cell table and the neighbour list describe.

mod carried;
mod links;
mod nearest;

use std::collections::{BTreeMap, HashMap};

use straggler_engine::unstable::Meter;
use straggler_models::pcs::{Cell, LoadProfile, Pcs};
use straggler_models::topology::{Grid, Shape};

use crate::failure::{Failure, Result};
use crate::input::cell_table::{CellTable, Row, WHOLE_NETWORK};
use crate::input::headings::Chosen;
use crate::input::neighbour_list::NeighbourList;
use crate::parameters::choices::{Assignment, Edges, OneOf, Topology, Traffic};
use crate::parameters::key;
use crate::parameters::{Parameters, Value};
use crate::terminal::{counted, listed};

/// The flags that a neighbour list takes the place of.
pub const GRID_FLAGS: [&str; 4] = ["grid", "topology", "edges", "routing"];
/// The columns of a plan that results carry only where the cell table set them.
pub const OWN_COLUMNS: [&str; 5] =
    ["guard-channels", "interarrival", "holding", "residence", "erlangs"];

const ERLANGS: usize = 4;

/// The files that describe a network, as they were read.
#[derive(Clone, Debug, Default)]
pub struct Tables {
    pub cells: CellTable,
    pub neighbours: Option<NeighbourList>,
}

impl Tables {
    pub fn read(parameters: &Parameters) -> Result<Self> {
        let (of_list, of_table) = Chosen::new(parameters)?.split();
        let neighbours = parameters
            .path(key::NEIGHBOURS)
            .map(|path| NeighbourList::read(path, &of_list))
            .transpose()?;
        let cells = parameters
            .path(key::CELLS)
            .map(|path| CellTable::read(path, parameters, &of_table, neighbours.as_ref()));
        Ok(Self { cells: cells.transpose()?.unwrap_or_default(), neighbours })
    }
}

/// What the files say of one cell besides its plan.
#[derive(Clone, Debug, Default)]
pub struct Label {
    pub name: String,
    /// What the neighbour list calls it, if that is not its name.
    pub key: Option<String>,
    pub place: Option<[f64; 2]>,
    /// Its row's values in the `OWN_COLUMNS`.
    pub own: [Option<f64>; 5],
    /// Under `--traffic carried`, the Erlangs that it carried.
    pub measured: Option<f64>,
    pub busy_hour: Option<u32>,
    /// Channels, and transceivers.
    installed: [Option<u32>; 2],
    lacks_traffic: bool,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub network: Pcs,
    pub labels: BTreeMap<usize, Label>,
    /// Which of the `OWN_COLUMNS` any row sets.
    pub own_columns: [bool; 5],
    /// Whether places are in degrees.
    pub is_geographic: bool,
    /// Whether the table's traffic was carried, and whether it came from hourly counters.
    pub is_carried: bool,
    pub has_busy_hours: bool,
    /// In a cell whose row does not say.
    installed_channels: Option<u32>,
    pub warnings: Vec<String>,
    /// How the files were understood.
    pub notes: Vec<String>,
}

/// Whether cells go by names, and there is no grid.
pub fn is_named(parameters: &Parameters) -> bool {
    parameters.is_on(key::NEIGHBOURS) || parameters.choice::<Topology>().is_of_table()
}

/// The network that the flags describe, without its files.
pub fn plain_network(parameters: &Parameters) -> Result<Pcs> {
    let is_of_table = parameters.choice::<Topology>().is_of_table();
    if is_of_table && (parameters.is_on(key::NEIGHBOURS) || !parameters.is_on(key::CELLS)) {
        return Err(parameters.refuse(
            Topology::KEY,
            "it makes the cell table the whole network, so it needs --cells, and no --neighbours",
        ));
    }
    let mut network = Pcs::default();
    if let (&Value::Grid(width, height), false) =
        (parameters.value(key::GRID), is_named(parameters))
    {
        let shape = if parameters.is(Topology::Hex) { Shape::Hex } else { Shape::Square };
        let grid = Grid::new(shape, width as usize, height as usize);
        network.grid = if parameters.is(Edges::Open) { grid.open() } else { grid };
        network.routing = parameters.numbers(key::ROUTING).to_vec();
    }
    network.cell.channels = parameters.count(key::CHANNELS);
    network.cell.guard_channels = parameters.count(key::GUARD_CHANNELS);
    network.cell.erlangs = parameters.optional_number(key::ERLANGS);
    network.cell.portables =
        if parameters.is_on(key::ERLANGS) { 0 } else { parameters.count(key::PORTABLES) };
    network.cell.interarrival = parameters.number(key::INTERARRIVAL);
    network.cell.holding = parameters.number(key::HOLDING);
    network.cell.residence = if parameters.is(Topology::None) {
        f64::INFINITY
    } else {
        parameters.number(key::RESIDENCE)
    };
    network.holding_law = parameters.law(key::HOLDING_DISTRIBUTION);
    network.residence_law = parameters.law(key::RESIDENCE_DISTRIBUTION);
    network.min_residence = parameters.number(key::MIN_RESIDENCE);
    network.load_profile = load_profile(parameters)?;
    Ok(network)
}

/// A factor for each hour, of which the greatest is 1.
pub fn load_profile(parameters: &Parameters) -> Result<Option<LoadProfile>> {
    let loads = parameters.numbers(key::LOAD_PROFILE);
    let peak = loads.iter().copied().fold(0.0, f64::max);
    if loads.is_empty() {
        return Ok(None);
    } else if loads.len() < 2 || 24 % loads.len() != 0 {
        let reason = format!(
            "give 24 numbers, one for each hour, or 12, 8, 6, 4, 3 or 2; not {}",
            loads.len()
        );
        return Err(parameters.refuse(key::LOAD_PROFILE, reason));
    } else if peak == 0.0 {
        return Err(parameters.refuse(key::LOAD_PROFILE, "some hour must have traffic"));
    }
    let hourly = LoadProfile::new((0..24).map(|hour| loads[hour * loads.len() / 24] / peak));
    hourly.map(Some).map_err(|error| parameters.blame(error))
}

impl Layout {
    pub fn new(parameters: &Parameters, tables: &Tables) -> Result<Self> {
        let (network, table) = (plain_network(parameters)?, &tables.cells);
        let sources = tables.neighbours.iter().map(|list| &list.source).chain([&table.source]);
        let warnings = sources.flat_map(|source| source.warnings.clone()).collect();
        let mut layout = Self {
            network,
            labels: BTreeMap::new(),
            own_columns: OWN_COLUMNS.map(|column| table.sets(column)),
            is_geographic: table.is_geographic,
            is_carried: parameters.is(Traffic::Carried),
            has_busy_hours: table.rows.iter().any(|row| row.busy_hour.is_some()),
            installed_channels: table.installed_channels,
            warnings,
            notes: table.notes.clone(),
        };
        let cells = match is_named(parameters) {
            true => layout.link(parameters, tables.neighbours.as_ref(), table)?,
            false => layout.locate(parameters, table)?,
        };
        let is_complete = table.sets_everywhere("erlangs", layout.network.cells());
        let is_all_erlangs =
            is_complete || table.has_no_portables || layout.is_carried && is_named(parameters);
        if is_all_erlangs {
            layout.network.cell.portables = 0;
            layout.network.cell.erlangs =
                layout.network.cell.erlangs.or((!is_complete).then_some(0.0));
        }
        for (row, cell) in table.rows.iter().zip(cells) {
            let has_portables = !is_all_erlangs && !parameters.is_on(key::ERLANGS);
            layout
                .apply(table, row, cell, has_portables)
                .map_err(|reason| table.source.refuse(row.line, reason))?;
        }
        if is_all_erlangs && !parameters.is_on(key::ERLANGS) {
            layout.mark_missing_traffic();
        }
        layout.close_dead_ends();
        layout.warn_of_unused(parameters, table, is_all_erlangs);
        layout.check_defaults(parameters, table)?;
        if layout.is_carried {
            layout.find_offered(parameters)?;
        }
        Ok(layout)
    }

    /// The channels that a cell has now, if the user has said.
    pub fn installed(&self, cell: usize) -> Option<u32> {
        self.labels.get(&cell).and_then(|label| label.installed[0]).or(self.installed_channels)
    }

    pub fn installed_trx(&self, cell: usize) -> Option<u32> {
        self.labels.get(&cell)?.installed[1]
    }

    /// Whether a cell's traffic is missing from a table that has the others'.
    pub fn lacks_traffic(&self, cell: usize) -> bool {
        self.labels.get(&cell).is_some_and(|label| label.lacks_traffic)
    }

    fn mark_missing_traffic(&mut self) {
        self.labels
            .values_mut()
            .for_each(|label| label.lacks_traffic = label.own[ERLANGS].is_none());
        let missing = Vec::from_iter(
            self.labels.iter().filter(|it| it.1.lacks_traffic).map(|it| self.describe(*it.0)),
        );
        if !missing.is_empty() {
            let names = listed(missing.into_iter());
            self.warnings.push(format!("there is no traffic figure for {names}, so no new calls start there; --erlangs would give them a load"));
        }
    }

    /// A table that was meant to be the whole network, or to have its traffic, would otherwise be answered for all the same.
    fn check_defaults(&mut self, parameters: &Parameters, table: &CellTable) -> Result<()> {
        let (file, rows, cells) = (&table.source.file, table.rows.len(), self.network.cells());
        if !is_named(parameters) && !parameters.is_given(key::GRID) && (1..cells).contains(&rows) {
            self.warnings.push(format!(
                "{file} is taken to be {rows} of the {} of the default grid; {WHOLE_NETWORK}",
                counted(cells as u64, "cell")
            ));
        }
        let has_traffic = ["erlangs", "portables", "interarrival"]
            .iter()
            .any(|it| table.sets(it) || parameters.is_given(it));
        let advice = "give --erlangs, or --column erlangs=HEADING";
        if !parameters.choice::<Topology>().is_of_table() || has_traffic {
            return Ok(());
        } else if parameters.is_on(key::EACH_CELL) {
            return Err(Failure::Input(format!(
                "{file} has no figures of traffic to size its cells for; {advice}. A table needs a row for each cell or each cell's hour, and a workbook's formulas need saved values"
            )));
        } else if !table.has_no_portables {
            self.warnings.push(format!(
                "{file} has no traffic, so each cell has the default portables; {advice}"
            ));
        }
        Ok(())
    }

    /// The cell of each row, on a grid.
    fn locate(&self, parameters: &Parameters, table: &CellTable) -> Result<Vec<usize>> {
        if table.rows.is_empty() {
            return Ok(Vec::new());
        }
        let (grid, room) = (self.network.grid, Meter::new(None).limit);
        // The engine would refuse too, but only after the tables' and the theory's passes over every cell.
        let is_too_large = grid.cells() as f64 * size_of::<Cell>() as f64 > room as f64;
        if is_too_large && !parameters.is_given(key::MEMORY_LIMIT) {
            return Err(
                parameters.refuse(key::GRID, "the model is too large for this machine's memory")
            );
        }
        let mut lines = HashMap::new();
        let locate = |row: &Row| {
            let cell = row.cell(grid)?;
            let (x, y) = grid.position(cell);
            match lines.insert(cell, row.line) {
                Some(earlier) => Err(format!(
                    "cell {cell} (x {x}, y {y}) is already listed on line {earlier}; {WHOLE_NETWORK}"
                )),
                None => Ok(cell),
            }
        };
        each_row(table, locate)
    }

    fn apply(
        &mut self,
        table: &CellTable,
        row: &Row,
        cell: usize,
        has_portables: bool,
    ) -> Result<(), String> {
        let mut plan = row.plan(self.network.cell)?;
        plan.portables *= u32::from(has_portables);
        plan.validate(self.network.min_residence).map_err(|error| error.to_string())?;
        if plan != self.network.cell {
            self.network.exceptions.insert(cell, plan);
        }
        let label = self.labels.entry(cell).or_default();
        let own = [
            plan.guard_channels.into(),
            plan.interarrival,
            plan.holding,
            plan.residence,
            plan.erlangs.unwrap_or(0.0),
        ];
        label.own = std::array::from_fn(|at| row.sets(OWN_COLUMNS[at]).then_some(own[at]));
        label.measured = label.own[ERLANGS].filter(|_| self.is_carried);
        (label.installed, label.busy_hour) = (table.installed(row), row.busy_hour);
        if self.network.neighbours.is_some() {
            label.place = row.place()?;
            label.key = (table.is_keyed_by_cell || !row.name.is_empty() && row.name != row.key)
                .then(|| row.key.clone());
        }
        if !row.name.is_empty() {
            label.name.clone_from(&row.name);
        }
        Ok(())
    }

    fn warn_of_unused(&mut self, parameters: &Parameters, table: &CellTable, is_all_erlangs: bool) {
        let mut unused = |flags: &[&str], cause: &str| {
            let changed = flags.iter().filter(|flag| parameters.is_changed(flag));
            self.warnings.extend(changed.map(|flag| format!("--{flag} has no effect {cause}")));
        };
        if parameters.is_on(key::NEIGHBOURS) {
            unused(&GRID_FLAGS, "with --neighbours");
        } else {
            unused(&["two-way"], "without --neighbours");
        }
        if parameters.choice::<Topology>().is_of_table() {
            unused(&["grid", "edges", "routing"], "where the cell table is the whole network");
        }
        if parameters.is(Topology::None) && parameters.number(key::RESIDENCE).is_finite() {
            unused(&["residence"], "with --topology none");
        }
        if !parameters.is_on(key::CELLS) {
            unused(&["sheet", "busy-hour"], "without --cells");
        }
        let cells = self.network.cells();
        let is_overridden = |column: &&str| {
            let is_still_used = *column == "channels"
                && (parameters.is_on(key::EACH_CELL) || parameters.is(Assignment::Dynamic));
            let differs = |row: &Row| row.value(column).as_ref() != Some(parameters.value(column));
            !is_still_used && table.sets_everywhere(column, cells) && table.rows.iter().any(differs)
        };
        let columns = OWN_COLUMNS.into_iter().chain(["channels", "portables"]);
        let overridden = columns
            .filter(|it| *it != "portables" || !parameters.is_on(key::ERLANGS))
            .filter(is_overridden);
        unused(&Vec::from_iter(overridden), "where the cell table gives every cell its own");
        if is_all_erlangs || parameters.is_on(key::ERLANGS) {
            let cause = "where traffic is given in Erlangs";
            unused(&["portables", "interarrival"], cause);
            let has_callers =
                |row: &Row| row.plan(self.network.cell).is_ok_and(|plan| plan.portables > 0);
            if table.rows.iter().any(has_callers) {
                self.warnings.push(format!("the cell table's portables have no effect {cause}"));
            }
        } else if table.sets("erlangs") {
            let with = table.rows.iter().filter(|row| row.sets("erlangs")).count();
            let others = counted((self.network.cells() - with) as u64, "cell");
            self.warnings.push(format!("the traffic of {others} with no Erlangs comes from portables; --erlangs would give them a load"));
        }
    }

    /// A cell as a sentence names it. On a grid, names need not be unique.
    pub fn describe(&self, cell: usize) -> String {
        let label = self.labels.get(&cell).filter(|label| !label.name.is_empty());
        match label {
            Some(Label { name, key: Some(key), .. }) if name != key => format!("{name} ({key})"),
            Some(label) if self.network.neighbours.is_some() => label.name.clone(),
            _ => {
                let (x, y) = self.network.grid.position(cell);
                let name = label.map_or_else(|| format!("cell {cell}"), |label| label.name.clone());
                format!("{name} at x {x}, y {y}")
            }
        }
    }
}

fn each_row<T>(
    table: &CellTable,
    mut find: impl FnMut(&Row) -> Result<T, String>,
) -> Result<Vec<T>> {
    let rows = table.rows.iter();
    rows.map(|row| find(row).map_err(|reason| table.source.refuse(row.line, reason))).collect()
}
