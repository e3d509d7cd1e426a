//! Dates and times of day, as logs and spreadsheets write them.

use chrono::{Datelike, Month, NaiveDate};

pub const DAY: f64 = 86_400.0;
/// A spreadsheet's numbers for the dates from 1990 to 2060.
pub const SPREADSHEET_DAYS: std::ops::Range<f64> = 32_874.0..58_441.0;

/// A date, with the day and the month either way round.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Readings {
    day_first: Option<NaiveDate>,
    month_first: Option<NaiveDate>,
}

/// A date, a time of day, or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    date: Option<Readings>,
    /// Since midnight.
    pub seconds: Option<f64>,
    /// How far its clock is ahead of UTC, if it says.
    pub offset: f64,
}

/// `8:30`, `08:30:15.2` or `8:30 PM`, in seconds since midnight. A zone is ignored, as the day is the local one.
pub fn time_of_day(text: &str) -> Option<f64> {
    let text = text.trim().to_lowercase();
    let (clock, suffix) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()),
    );
    let parts: Vec<f64> =
        clock.split(':').map(|it| it.replace(',', ".").parse().ok()).collect::<Option<_>>()?;
    let suffix = suffix.trim().replace('.', "");
    let is_twelve_hour = suffix == "am" || suffix == "pm";
    let (hours, minutes, seconds) = match parts[..] {
        [hours] if is_twelve_hour => (hours, 0.0, 0.0),
        [hours, minutes] => (hours, minutes, 0.0),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let hours =
        if is_twelve_hour { hours % 12.0 + if suffix == "pm" { 12.0 } else { 0.0 } } else { hours };
    let is_zone = suffix.is_empty()
        || suffix.starts_with(['+', '-'])
        || ["z", "utc", "gmt"].contains(&suffix.as_str());
    let time = 3600.0 * hours + 60.0 * minutes + seconds;
    ((is_zone || is_twelve_hour) && minutes.max(seconds) < 60.0 && time <= DAY).then_some(time)
}

/// Of a text that ends as in `+01:00` or `-0530`, after a time.
fn offset(text: &str) -> Option<f64> {
    let time = &text[text.find(':')?..];
    let zone = time[time.find(['+', '-'])?..].replace(':', "");
    let number = zone.parse::<f64>().ok()? * if zone.len() > 3 { 1.0 } else { 100.0 };
    Some(3600.0 * (number / 100.0).trunc() + 60.0 * (number % 100.0))
}

fn date(text: &str) -> Option<Readings> {
    let mut parts =
        Vec::from_iter(text.split(['-', '/', '.', ' ', ',']).filter(|it| !it.is_empty()));
    if let [digits] = parts[..]
        && digits.len() == 8
        && digits.is_ascii()
    {
        parts = vec![&digits[..4], &digits[4..6], &digits[6..]];
    }
    let [first, second, third] = parts[..] else { return None };
    let named = |text: &str| text.parse::<Month>().ok().map(|month| month.number_from_month());
    let on = |year: &str, month: &str, day: &str| {
        let century = match year.len() {
            2 => 2000,
            4 => 0,
            _ => return None,
        };
        NaiveDate::from_ymd_opt(
            century + year.parse::<i32>().ok()?,
            named(month).or(month.parse().ok())?,
            day.parse().ok()?,
        )
    };
    let (day_first, month_first) = (on(third, second, first), on(third, first, second));
    let sure = match () {
        () if first.len() == 4 && named(first).is_none() => on(first, second, third),
        () if named(first).is_some() => month_first,
        // Nobody writes the month first with dots.
        () if named(second).is_some() || text.contains('.') => day_first,
        () => return day_first.or(month_first).map(|_| Readings { day_first, month_first }),
    };
    sure.map(|_| Readings { day_first: sure, month_first: sure })
}

/// `2024031417`, with minutes and seconds or without, as `20240314 17:00:00`.
fn spaced_out(text: &str) -> Option<String> {
    let is_compact =
        [10, 12, 14].contains(&text.len()) && text.bytes().all(|it| it.is_ascii_digit());
    let full = (is_compact && text.starts_with("20")).then(|| format!("{text:0<14}"))?;
    Some(format!("{} {}:{}:{}", &full[..8], &full[8..10], &full[10..12], &full[12..]))
}

impl Stamp {
    pub fn read(text: &str) -> Option<Self> {
        let text = text.trim();
        if let Some(stamp) = spaced_out(text).and_then(|it| Self::read(&it)) {
            return Some(stamp);
        }
        let whole =
            |date: Option<Readings>, seconds| {
                (date.is_some() || text.contains(':') && Option::is_some(&seconds))
                    .then_some(Self { date, seconds, offset: offset(text).unwrap_or(0.0) })
            };
        whole(date(text), None).or_else(|| whole(None, time_of_day(text))).or_else(|| {
            let mut splits =
                text.match_indices([' ', 'T']).map(|(at, _)| (&text[..at], &text[at + 1..]));
            splits.find_map(|(day, time)| whole(Some(date(day)?), Some(time_of_day(time)?)))
        })
    }

    pub fn has_date(&self) -> bool {
        self.date.is_some()
    }

    /// Its day's number, counted from the year 1.
    pub fn day(&self, order: DateOrder) -> Option<i32> {
        let Readings { day_first, month_first } = self.date?;
        Some(
            if order == DateOrder::MonthFirst { month_first } else { day_first }?
                .num_days_from_ce(),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    /// Nothing in the column shows which. It holds the place of a date that depends on it.
    Unknown(usize),
}

impl DateOrder {
    /// What a column of dates shows; or the place of one that contradicts another.
    pub fn of<'a>(stamps: impl Iterator<Item = &'a Stamp> + Clone) -> Result<Self, usize> {
        let first =
            |test: fn(Readings) -> bool| stamps.clone().position(|it| it.date.is_some_and(test));
        match (first(|it| it.month_first.is_none()), first(|it| it.day_first.is_none())) {
            (Some(one), Some(other)) => Err(one.max(other)),
            (Some(_), None) => Ok(Self::DayFirst),
            (None, Some(_)) => Ok(Self::MonthFirst),
            (None, None) => {
                Ok(first(|it| it.day_first != it.month_first).map_or(Self::DayFirst, Self::Unknown))
            }
        }
    }
}

/// Why a date cannot be trusted, and what to do.
pub fn ambiguity(text: &str) -> String {
    format!(
        "the date in {text:?} could have the day or the month first, and no other date in the column settles it; write dates as 2024-03-31"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_form_gives_the_same_moment() {
        let day = NaiveDate::from_ymd_opt(2024, 3, 14).unwrap().num_days_from_ce();
        for text in [
            "2024-03-14 17:30",
            "2024-03-14T17:30:00+01:00",
            "2024/3/14 5:30 PM",
            "14.03.2024 17:30:00,0",
            "14/03/24 17:30",
            "3/14/2024 5:30:00 pm",
            "14-Mar-2024 17:30",
            "March 14, 2024 17:30",
            "20240314 17:30",
            "202403141730",
        ] {
            let stamp = Stamp::read(text).expect(text);
            let order = DateOrder::of([stamp].iter()).unwrap();
            assert_eq!((stamp.day(order), stamp.seconds), (Some(day), Some(63_000.0)), "{text}");
        }
        assert_eq!(["12:15 am", "12 PM"].map(time_of_day), [Some(900.0), Some(43_200.0)]);
        assert!(
            ["17", "2024-02-30", "25:00", "1.5", "3min", "é"]
                .iter()
                .all(|it| Stamp::read(it).is_none())
        );
    }

    #[test]
    fn a_column_settles_the_order_of_day_and_month_or_is_said_not_to() {
        let order =
            |texts: [&str; 2]| DateOrder::of(texts.map(|it| Stamp::read(it).unwrap()).iter());
        assert_eq!(order(["01/02/2024", "01/13/2024"]), Ok(DateOrder::MonthFirst));
        assert_eq!(order(["02/02/2024", "01/02/2024"]), Ok(DateOrder::Unknown(1)));
        assert_eq!(order(["13/02/2024", "02/13/2024"]), Err(1));
    }
}
