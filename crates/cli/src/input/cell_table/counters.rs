//! Hourly counters: many rows for each cell, of which its busy hour's counts.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{CellTable, Row};
use crate::failure::Result;
use crate::input::dates::{self, DAY, DateOrder, SPREADSHEET_DAYS, Stamp, time_of_day};
use crate::input::neighbour_list::Names;
use crate::parameters::choices::BusyHour;
use crate::terminal::{counted, listed};

const HOUR: f64 = 3600.0;

/// A row's `date` and `time` fields.
pub type When = [String; 2];

/// A row with traffic, and when it was counted.
struct Count {
    row: Row,
    day: i64,
    /// Since midnight.
    seconds: f64,
}

impl Count {
    fn hour(&self) -> u32 {
        (self.seconds / HOUR) as u32
    }
}

/// A bare number is an hour or a day, unless it is a spreadsheet's date or a Unix time.
fn from_number(number: f64, is_time: bool) -> Option<(Option<i64>, Option<f64>)> {
    let since_epoch =
        |seconds: f64| Some((Some((seconds / DAY) as i64), Some(seconds.round() % DAY)));
    match number {
        1e11.. => since_epoch(number / 1e3),
        1e8.. => since_epoch(number),
        _ if SPREADSHEET_DAYS.contains(&number) => since_epoch((number * DAY).round()),
        0.0..=24.0 if is_time => Some((None, Some(number * if number < 1.0 { DAY } else { HOUR }))),
        _ => (!is_time).then_some((Some(number as i64), None)),
    }
}

/// Each row's day and time. The order of day and month cannot change which rows share a day, so doubt about it is only a warning.
fn moments(table: &mut CellTable, whens: &[When]) -> Result<Vec<(i64, f64)>> {
    let stamps = Vec::from_iter(whens.iter().flatten().map(|text| Stamp::read(text)));
    let order = DateOrder::of(stamps.iter().flatten());
    if let Ok(DateOrder::Unknown(at)) | Err(at) = order {
        let at = (0..stamps.len()).filter(|&it| stamps[it].is_some()).nth(at).unwrap_or_default();
        let doubt = dates::ambiguity(&whens[at / 2][at % 2]);
        table.source.warn(
            table.rows[at / 2].line,
            format!("{doubt}. The busy hours are the same either way"),
        );
    }
    let mut weekdays = FxHashMap::default();
    // One number beside dates that have their own times is the length of a period.
    let is_length = whens.iter().all(|when| when[1] == whens[0][1])
        && stamps.iter().step_by(2).flatten().any(|stamp| stamp.seconds.is_some());
    let has_times = !is_length && whens.iter().any(|when| !when[1].is_empty());
    let mut read = |text: &str, stamp: Option<Stamp>, is_time: bool| match stamp {
        _ if text.is_empty() || is_time && is_length => Some((None, None)),
        None if is_time
            && (3..=4).contains(&text.len())
            && text.bytes().all(|it| it.is_ascii_digit()) =>
        {
            let (hours, minutes) = text.split_at(text.len() - 2);
            Some((None, Some(time_of_day(&format!("{hours}:{minutes}"))?)))
        }
        Some(stamp) => {
            let orders = [order.unwrap_or(DateOrder::DayFirst), DateOrder::MonthFirst];
            Some((orders.into_iter().find_map(|it| stamp.day(it)).map(i64::from), stamp.seconds))
        }
        None if is_time || text.starts_with(|c: char| c.is_ascii_digit()) => {
            let start_of_span =
                || Some((None, Some(time_of_day(text.split(['-', '–', '~']).next()?)?)));
            text.replace(',', ".")
                .parse()
                .ok()
                .map_or_else(start_of_span, |number| from_number(number, is_time))
        }
        None => {
            let next = weekdays.len() as i64;
            Some((Some(*weekdays.entry(text.to_lowercase()).or_insert(next)), None))
        }
    };
    // A pivot table, or merged cells, give a date only in its first row.
    let mut day = 0;
    let moment = |((row, when), stamps): ((&Row, &When), &[Option<Stamp>])| {
        let [date, time] = [0, 1].map(|at| {
            let reason =
                || format!("{:?} is not a date or a time, such as 2024-03-31 or 17:00", when[at]);
            read(&when[at], stamps[at], at == 1)
                .ok_or_else(|| table.source.refuse(row.line, reason()))
        });
        let (date, time) = (date?, time?);
        if has_times && when[1].is_empty() && date.1.is_none() {
            let reason = "the row has no time, though others have; if it is a total, take it out";
            return Err(table.source.refuse(row.line, reason));
        }
        day = date.0.or(time.0).unwrap_or(day);
        Ok((day, time.1.or(date.1).unwrap_or(0.0)))
    };
    table.rows.iter().zip(whens).zip(stamps.chunks(2)).map(moment).collect()
}

fn mean(counts: &[&Count], column: &str) -> Option<f64> {
    let values = Vec::from_iter(counts.iter().filter_map(|count| count.row.load(column)));
    (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64)
}

/// One cell's row for its busy hour. `per_hour` is how many rows an hour has.
fn busy_row(counts: &[Count], rule: BusyHour, per_hour: f64) -> Row {
    let mut hours = BTreeMap::<_, Vec<&Count>>::new();
    for count in counts {
        hours
            .entry((if rule == BusyHour::Highest { count.day } else { 0 }, count.hour()))
            .or_default()
            .push(count);
    }
    let traffic = |hour: &&Vec<&Count>| mean(hour, "erlangs").unwrap_or(-1.0);
    // A lone quarter says little of its hour.
    let is_covered = |hour: &&Vec<&Count>| {
        2.0 * hour.iter().filter(|count| count.row.sets("erlangs")).count() as f64 >= per_hour
    };
    let busy = hours
        .values()
        .rev()
        .max_by(|a, b| is_covered(a).cmp(&is_covered(b)).then(traffic(a).total_cmp(&traffic(b))))
        .expect("a cell has a row");
    let mut row = Row { line: counts[0].row.line, ..busy[busy.len() - 1].row.clone() };
    // What that row lacks, such as a place that is given only once, comes from the others.
    for (column, value) in counts.iter().rev().flat_map(|count| &count.row.values) {
        if !row.values.contains_key(column) && column != "handovers" {
            row.values.insert(column.clone(), value.clone());
        }
    }
    for (column, times) in [("erlangs", 1.0), ("handovers", per_hour)] {
        row.values
            .extend(mean(busy, column).map(|mean| (column.into(), (times * mean).to_string())));
    }
    row.busy_hour = Some(busy[0].hour() % 24).filter(|_| counts.iter().any(|it| it.seconds > 0.0));
    row
}

/// If cells have several rows, each for its own time, leaves one for each cell.
pub fn keep_busy_hours(table: &mut CellTable, whens: &[When], rule: BusyHour) -> Result<()> {
    let mut cells = FxHashMap::default();
    let number = |row: &Row| {
        let place = ["cell", "x", "y"]
            .map(|column| row.values.get(column).filter(|_| row.key.is_empty()).cloned());
        let next = cells.len();
        *cells.entry((Names::key(&row.key), place)).or_insert(next)
    };
    let numbers = Vec::from_iter(table.rows.iter().map(number));
    if cells.len() == table.rows.len()
        || whens.iter().flatten().all(String::is_empty)
        || !table.sets("erlangs")
    {
        return Ok(());
    }
    let (moments, rows) = (moments(table, whens)?, table.rows.len());
    let mut counts = Vec::from_iter((0..cells.len()).map(|_| Vec::new()));
    for ((row, cell), (day, seconds)) in table.rows.drain(..).zip(numbers).zip(moments) {
        row.check().map_err(|why| table.source.refuse(row.line, why))?;
        counts[cell].push(Count { row, day, seconds });
    }
    let mut step = HOUR;
    for own in &mut counts {
        own.sort_by_key(|count| (count.day, count.seconds.to_bits()));
        for pair in own.windows(2).filter(|pair| pair[0].day == pair[1].day) {
            let (first, again, gap) =
                (&pair[0].row, &pair[1].row, pair[1].seconds - pair[0].seconds);
            // When the clocks go back, an hour of the night comes twice.
            if gap == 0.0 && first.values != again.values && !(1..=3).contains(&pair[0].hour()) {
                let reason = format!(
                    "this cell and time are already on line {}, with other values; name the column that tells them apart, as in --column cell=HEADING or --column time=HEADING",
                    first.line
                );
                return Err(table.source.refuse(again.line, reason));
            } else if gap >= 60.0 {
                step = step.min(gap);
            }
        }
    }
    table.rows = counts.iter().map(|own| busy_row(own, rule, (HOUR / step).round())).collect();
    let rebuilt = table.rows.iter().zip(&counts).filter(|(row, own)| {
        own.iter().rev().find_map(|count| count.row.count("trx")) != row.count("trx")
    });
    if let rebuilt @ [_, ..] = &Vec::from_iter(rebuilt.map(|it| it.0))[..] {
        let names = listed(rebuilt.iter().map(|row| format!("{:?}", row.key)));
        let doubt = format!(
            "the transceivers of {names} changed after the busy hour, and those of that hour are taken as installed"
        );
        table.source.warn(rebuilt[0].line, doubt);
    }
    let is_daily = table.rows.iter().all(|row| row.busy_hour.is_none());
    let which = match rule {
        BusyHour::Highest if is_daily => {
            "its row with the most traffic, as the rows have no time of day"
        }
        BusyHour::Usual if is_daily => "the mean of its rows, as they have no time of day",
        BusyHour::Highest => {
            "its own busy hour: the one hour with the most traffic (for the busiest hour of an average day, give --busy-hour usual)"
        }
        BusyHour::Usual => {
            "its own busy hour: the hour of the day with the most traffic on average"
        }
    };
    table.notes.push(format!(
        "{} has {} of counters; each cell is taken at {which}",
        table.source.file,
        counted(rows as u64, "row")
    ));
    Ok(())
}
