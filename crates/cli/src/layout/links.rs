//! Joins named cells: by a neighbour list, by their places, or not at all.

use straggler_models::pcs::Neighbours;

use super::{Label, Layout, each_row, nearest};
use crate::failure::Result;
use crate::input::cell_table::{CellTable, Row};
use crate::input::neighbour_list::{Listed, NeighbourList};
use crate::parameters::choices::{OneOf, Topology};
use crate::parameters::{Parameters, key, unknown};
use crate::terminal::{counted, listed};

/// For a table that is the whole network, whose cells are in its order.
fn nearest_links(parameters: &Parameters, table: &CellTable) -> Result<Vec<(usize, usize, f64)>> {
    let place = |row: &Row| match row.place()? {
        Some([x, y]) if table.is_geographic && (x.abs() > 360.0 || y.abs() > 90.0) => {
            Err(format!("{x}, {y} is no longitude and latitude"))
        }
        place => Ok(place),
    };
    let places = each_row(table, place)?;
    if places.iter().all(Option::is_none) {
        let reason = format!(
            "{} has no coordinates: columns x and y, or longitude and latitude",
            table.source.file
        );
        return Err(parameters.refuse(Topology::KEY, reason));
    }
    // Callers go where the traffic is, or a quiet cell beside a busy one would be handed more than it carries.
    let loads = Vec::from_iter(table.rows.iter().filter_map(|row| row.load("erlangs")));
    let usual =
        Some(loads.iter().sum::<f64>() / loads.len() as f64).filter(|&it| it > 0.0).unwrap_or(1.0);
    let weight = |cell: usize| table.rows[cell].load("erlangs").unwrap_or(usual).max(1e-3 * usual);
    Ok(nearest::links(&places, table.is_geographic)
        .into_iter()
        .map(|(from, to)| (from, to, weight(to)))
        .collect())
}

impl Layout {
    /// Joins the listed cells, and gives the cell of each row. A table of them all sets their order.
    pub(super) fn link(
        &mut self,
        parameters: &Parameters,
        given: Option<&NeighbourList>,
        table: &CellTable,
    ) -> Result<Vec<usize>> {
        let mut list = given.cloned().unwrap_or_default();
        let (mut names, listed, mut lines) =
            (list.index(), list.cells.len(), vec![None; list.cells.len()]);
        let find = |row: &Row| {
            let cell = names.add(&row.key);
            if cell == list.cells.len() {
                list.cells.push(Listed { name: row.key.clone(), line: row.line });
                lines.push(None);
            }
            match lines[cell].replace(row.line) {
                Some(earlier) => Err(format!(
                    "the cell {:?} is already listed on line {earlier}; if the rows are for different hours, name that column, as in --column time=HEADING",
                    row.key
                )),
                None => Ok(cell),
            }
        };
        let rows = each_row(table, find)?;
        if let Some(first) = table
            .rows
            .first()
            .filter(|_| given.is_some() && rows.iter().all(|&cell| cell >= listed))
        {
            let strange = unknown(
                "cell",
                &first.key,
                list.cells[..listed].iter().map(|cell| cell.name.as_str()),
            );
            let reason = format!(
                "{} lists none of the table's cells, such as the {strange}",
                list.source.file
            );
            return Err(table.source.refuse(first.line, reason));
        }
        let links = match parameters.choice() {
            Topology::Nearest => nearest_links(parameters, table)?,
            _ if parameters.is_on(key::TWO_WAY) => list.both_ways(),
            _ => list.links.clone(),
        };
        self.check_unlisted(&list, table, &links, &lines)?;
        if !parameters.is(Topology::None) {
            self.warn_of_lone_cells(&list, listed, &links);
        }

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

    /// Those among the first that are `listed` were said to have no neighbours.
    fn warn_of_lone_cells(
        &mut self,
        list: &NeighbourList,
        listed: usize,
        links: &[(usize, usize, f64)],
    ) {
        let mut is_lone = Vec::from_iter((0..list.cells.len()).map(|cell| cell >= listed));
        links.iter().for_each(|link| is_lone[link.0] = false);
        let names = Vec::from_iter(
            list.cells.iter().zip(is_lone).filter(|it| it.1).map(|it| format!("{:?}", it.0.name)),
        );
        if !names.is_empty() {
            let cause = if listed > 0 {
                format!("{} does not list", list.source.file)
            } else {
                "no other cell is known to be near".into()
            };
            self.warnings.push(format!(
                "{cause} {}, so nobody moves in or out there: {}",
                counted(names.len() as u64, "cell"),
                names.join(", ")
            ));
        }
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
        } else if unlisted.len() <= table.rows.len() && !table.has_no_portables {
            let names = listed(unlisted.iter().map(|&cell| format!("{:?}", list.cells[cell].name)));
            self.warnings.push(format!(
                "{} has no row for {names}, so the flags apply there",
                table.source.file
            ));
        }
        Ok(())
    }

    /// Nobody leaves a cell that no link leads from.
    pub(super) fn close_dead_ends(&mut self) {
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
}
