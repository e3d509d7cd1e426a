//! Builds the network that the flags, the cell table and the neighbour list describe.

use std::collections::{BTreeMap, HashMap};

use straggler_engine::unstable::Meter;
use straggler_models::pcs::{Cell, LoadProfile, Neighbours, Pcs};
use straggler_models::topology::{Grid, Shape};

use crate::failure::Result;
use crate::input::cell_table::{CellTable, Row};
use crate::input::neighbour_list::NeighbourList;
use crate::parameters::choices::{Assignment, Edges, Topology};
use crate::parameters::key;
use crate::parameters::{Parameters, Value, unknown};
use crate::terminal::{counted, listed};

/// The flags that a neighbour list takes the place of.
pub const GRID_FLAGS: [&str; 4] = ["grid", "topology", "edges", "routing"];
/// The columns of a plan that results carry only where the cell table set them.
pub const OWN_COLUMNS: [&str; 5] =
    ["guard-channels", "interarrival", "holding", "residence", "erlangs"];

/// The files that describe a network, as they were read.
#[derive(Clone, Debug, Default)]
pub struct Tables {
    pub cells: CellTable,
    pub neighbours: Option<NeighbourList>,
}

impl Tables {
    pub fn read(parameters: &Parameters) -> Result<Self> {
        let neighbours = parameters.path(key::NEIGHBOURS).map(NeighbourList::read).transpose()?;
        let cells =
            parameters.path(key::CELLS).map(|path| CellTable::read(path, neighbours.as_ref()));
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
    /// Which of the `OWN_COLUMNS` its row sets.
    pub own: [bool; 5],
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub network: Pcs,
    pub labels: BTreeMap<usize, Label>,
    /// Which of the `OWN_COLUMNS` any row sets.
    pub own_columns: [bool; 5],
    /// Whether places are in degrees.
    pub is_geographic: bool,
    pub warnings: Vec<String>,
}

/// The network that the flags describe, without its files.
pub fn plain_network(parameters: &Parameters) -> Result<Pcs> {
    let mut network = Pcs::default();
    if let (&Value::Grid(width, height), false) =
        (parameters.value(key::GRID), parameters.is_on(key::NEIGHBOURS))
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
    network.cell.residence = parameters.number(key::RESIDENCE);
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
            warnings,
        };
        let cells = match &tables.neighbours {
            Some(list) => layout.link(parameters, list, table)?,
            None => layout.locate(parameters, table)?,
        };
        let is_all_erlangs = table.sets_everywhere("erlangs", layout.network.cells());
        if is_all_erlangs {
            layout.network.cell.portables = 0;
        }
        for (row, cell) in table.rows.iter().zip(cells) {
            let has_portables = !is_all_erlangs && !parameters.is_on(key::ERLANGS);
            layout
                .apply(row, cell, has_portables)
                .map_err(|reason| table.source.refuse(row.line, reason))?;
        }
        layout.close_dead_ends();
        layout.warn_of_unused(parameters, table, is_all_erlangs);
        Ok(layout)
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
                Some(earlier) => {
                    Err(format!("cell {cell} (x {x}, y {y}) is already listed on line {earlier}"))
                }
                None => Ok(cell),
            }
        };
        each_row(table, locate)
    }

    /// Joins the listed cells, and gives the cell of each row. A table of them all sets their order.
    fn link(
        &mut self,
        parameters: &Parameters,
        list: &NeighbourList,
        table: &CellTable,
    ) -> Result<Vec<usize>> {
        let (names, mut lines) = (list.index(), vec![None; list.cells.len()]);
        let find = |row: &Row| {
            let known = || list.cells.iter().map(|cell| cell.name.as_str());
            let cell = match names.find(&row.key) {
                None if row.key.is_empty() => return Err("the row names no cell".into()),
                None => {
                    return Err(format!(
                        "{} does not list the {}",
                        list.source.file,
                        unknown("cell", &row.key, known())
                    ));
                }
                Some(cell) => cell,
            };
            match lines[cell].replace(row.line) {
                Some(earlier) => {
                    Err(format!("the cell {:?} is already listed on line {earlier}", row.key))
                }
                None => Ok(cell),
            }
        };
        let rows = each_row(table, find)?;
        let links =
            if parameters.is_on(key::TWO_WAY) { list.both_ways() } else { list.links.clone() };
        self.check_unlisted(list, table, &links, &lines)?;

        let mut numbers = Vec::from_iter(0..list.cells.len());
        if rows.len() == numbers.len() {
            rows.iter().enumerate().for_each(|(number, &cell)| numbers[cell] = number);
        }
        let label = |name: &str| Label { name: name.into(), ..Label::default() };
        self.labels
            .extend(numbers.iter().zip(&list.cells).map(|(&at, cell)| (at, label(&cell.name))));
        let used = links.iter().filter(|link| link.2 > 0.0);
        let links =
            Neighbours::new(numbers.len(), used.map(|it| (numbers[it.0], numbers[it.1], it.2)));
        self.network.neighbours = Some(links.map_err(|error| parameters.blame(error))?);
        Ok(rows.into_iter().map(|cell| numbers[cell]).collect())
    }

    /// A name that only the neighbour list has is likely a slip if the table has most others.
    fn check_unlisted(
        &mut self,
        list: &NeighbourList,
        table: &CellTable,
        links: &[(usize, usize, f64)],
        lines: &[Option<usize>],
    ) -> Result<()> {
        let unlisted = Vec::from_iter((0..lines.len()).filter(|&cell| lines[cell].is_none()));
        if table.rows.is_empty() || unlisted.is_empty() {
            return Ok(());
        }
        let mut mentions = vec![[false; 2]; lines.len()];
        links.iter().for_each(|link| (mentions[link.0][0], mentions[link.1][1]) = (true, true));
        let has_places = table.sets("x");
        let is_suspect = |&&cell: &&usize| has_places || mentions[cell][0] != mentions[cell][1];
        if let Some(cell) = unlisted.iter().find(is_suspect).map(|&cell| &list.cells[cell]) {
            let strange =
                unknown("cell", &cell.name, table.rows.iter().map(|row| row.key.as_str()));
            return Err(list
                .source
                .refuse(cell.line, format!("{} does not list the {strange}", table.source.file)));
        } else if unlisted.len() <= table.rows.len() {
            let names = listed(unlisted.iter().map(|&cell| format!("{:?}", list.cells[cell].name)));
            self.warnings.push(format!(
                "{} has no row for {names}, so the flags apply there",
                table.source.file
            ));
        }
        Ok(())
    }

    fn apply(&mut self, row: &Row, cell: usize, has_portables: bool) -> Result<(), String> {
        let mut plan = row.plan(self.network.cell)?;
        plan.portables *= u32::from(has_portables);
        plan.validate(self.network.min_residence).map_err(|error| error.to_string())?;
        if plan != self.network.cell {
            self.network.exceptions.insert(cell, plan);
        }
        let label = self.labels.entry(cell).or_default();
        label.own = OWN_COLUMNS.map(|column| row.sets(column));
        if self.network.neighbours.is_some() {
            label.place = row.place()?;
            label.key = (!row.name.is_empty() && row.name != row.key).then(|| row.key.clone());
        }
        if !row.name.is_empty() {
            label.name.clone_from(&row.name);
        }
        Ok(())
    }

    /// Nobody leaves a cell that no link leads from.
    fn close_dead_ends(&mut self) {
        let Some(links) = &self.network.neighbours else { return };
        let mut is_entered = vec![false; links.cells()];
        (0..links.cells())
            .flat_map(|cell| links.of(cell))
            .for_each(|(to, _)| is_entered[to] = true);
        let is_dead_end = |&cell: &usize| {
            links.of(cell).next().is_none() && self.network.plan(cell).residence.is_finite()
        };
        let dead_ends = Vec::from_iter((0..links.cells()).filter(is_dead_end));
        let entered = Vec::from_iter(
            dead_ends.iter().filter(|&&cell| is_entered[cell]).map(|&cell| self.describe(cell)),
        );
        if !entered.is_empty() {
            self.warnings.push(format!(
                "no link leads out of {}, so nobody leaves; each row of the neighbour list leads one way, unless you give --two-way",
                listed(entered.into_iter())
            ));
        }
        for cell in dead_ends {
            self.network.exceptions.entry(cell).or_insert(self.network.cell).residence =
                f64::INFINITY;
        }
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
            Some(Label { name, key: Some(key), .. }) => format!("{name} ({key})"),
            Some(label) if self.network.neighbours.is_some() => label.name.clone(),
            _ => {
                let (x, y) = self.network.grid.position(cell);
                let name = label.map_or_else(|| format!("cell {cell}"), |label| label.name.clone());
                format!("{name} at x {x}, y {y}")
            }
        }
    }
}

fn each_row(
    table: &CellTable,
    mut find: impl FnMut(&Row) -> Result<usize, String>,
) -> Result<Vec<usize>> {
    let rows = table.rows.iter();
    rows.map(|row| find(row).map_err(|reason| table.source.refuse(row.line, reason))).collect()
}
