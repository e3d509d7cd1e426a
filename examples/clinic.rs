//! From a model of processes to a CSV file and a plot: a walk-in clinic whose doctors work in shifts.
//!
//! `cargo run --release --example clinic -- [FOLDER]` writes `clinic.csv`, with the queue at every quarter of an hour;
//! `clinic.svg`, a plot of that; and `clinic.json`, a timeline of the first day for <https://ui.perfetto.dev>.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use straggler::process::{Monitor, Process, ProcessModel, Processes, Resource, Scope, Shifts};
use straggler::trace::{Filter, Writer};
use straggler::{BoxError, Simulation};

const DOCTORS: Resource = Resource::new("doctors");
/// All times are in hours.
const WEEK: f64 = 168.0;

struct Clinic;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Role {
    Door,
    Patient { is_urgent: bool },
}

impl ProcessModel for Clinic {
    type State = ();
    type Role = Role;
    type Message = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, cx: &mut Scope<Self>) {
        cx.shifts(DOCTORS, Shifts::repeating([(8.0, 2), (10.0, 5), (6.0, 3)]));
        cx.monitor(DOCTORS, 0.25);
        cx.spawn(Role::Door);
    }

    async fn run(&self, role: Role, p: Process<Self>) -> Option<Role> {
        let Role::Patient { is_urgent } = role else {
            p.wait(p.exponential(1.0 / 8.0)).await;
            p.spawn(Role::Patient { is_urgent: p.chance(0.2) });
            return Some(Role::Door);
        };
        let _doctor = p.acquire(DOCTORS).priority(if is_urgent { 0 } else { 1 }).await;
        p.wait(p.exponential(1.0 / 3.0)).await;
        None
    }
}

/// The hour, the doctors who are busy, and the patients who wait.
fn rows(doctors: &Monitor) -> Vec<[f64; 3]> {
    let pairs = doctors.level().samples(WEEK).zip(doctors.waiting().samples(WEEK));
    pairs.map(|((hour, busy), (_, waiting))| [hour, busy, waiting]).collect()
}

fn plot(rows: &[[f64; 3]]) -> Result<String, std::fmt::Error> {
    let top = (rows.iter().map(|row| row[2]).fold(5.0, f64::max) / 5.0).ceil() * 5.0;
    let (x, y) = (|hour| 40.0 + 740.0 * hour / WEEK, |count| 270.0 - 240.0 * count / top);
    let mut svg = String::from(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 300" font-family="sans-serif" font-size="12">"#,
    );
    for count in (0..=top as u32).step_by(5).map(f64::from) {
        let y = y(count);
        write!(
            svg,
            r##"<path d="M40 {y}H780" stroke="#ddd"/><text x="10" y="{y}">{count}</text>"##
        )?;
    }
    for day in (0..7).map(f64::from) {
        write!(svg, r#"<text x="{}" y="290">day {}</text>"#, x(24.0 * day), day + 1.0)?;
    }
    for (column, name, colour) in
        [(1, "doctors busy", "#0072b2"), (2, "patients waiting", "#d55e00")]
    {
        let points = rows.iter().map(|row| format!("{:.1},{:.1} ", x(row[0]), y(row[column])));
        let points = String::from_iter(points);
        write!(svg, r#"<polyline points="{points}" fill="none" stroke="{colour}"/>"#)?;
        write!(svg, r#"<text x="{}" y="16" fill="{colour}">{name}</text>"#, 120 * column - 80)?;
    }
    Ok(svg + "</svg>\n")
}

/// Returns the median wait and its 95th percentile.
fn study(folder: &Path) -> Result<[f64; 2], BoxError> {
    let first_day = Filter::all().during(..24.0);
    let mut simulation = Simulation::builder(Processes::new(Clinic)).trace(first_day).build()?;
    let hour = Duration::from_secs(3600);
    let mut timeline = Writer::timeline(File::create(folder.join("clinic.json"))?, hour)?;
    simulation.runner().until(WEEK).trace(|entry| Ok(timeline.write(entry)?)).run()?;
    timeline.finish()?;

    let doctors = simulation.state(0).monitor_of(DOCTORS).ok_or("they are monitored")?;
    let rows = rows(doctors);
    let lines = rows.iter().map(|[hour, busy, waiting]| format!("{hour},{busy},{waiting}\n"));
    fs::write(
        folder.join("clinic.csv"),
        format!("hour,busy,waiting\n{}", String::from_iter(lines)),
    )?;
    fs::write(folder.join("clinic.svg"), plot(&rows)?)?;
    Ok([0.5, 0.95].map(|share| doctors.waits().quantile(share).unwrap_or(0.0)))
}

fn main() -> Result<(), BoxError> {
    let folder = std::env::args().nth(1).unwrap_or(".".into());
    let [median, late] = study(folder.as_ref())?.map(|hours| 60.0 * hours);
    println!("half of the patients waited up to {median:.0} minutes, and 95% up to {late:.0}");
    println!("wrote clinic.csv, clinic.svg and clinic.json in {folder}");
    Ok(())
}

#[test]
fn the_queue_builds_up_at_night_and_the_doctors_are_as_busy_as_their_load() {
    let folder = tempfile::tempdir().unwrap();
    let [median, late] = study(folder.path()).unwrap();
    assert!(median < late);
    let csv = fs::read_to_string(folder.path().join("clinic.csv")).unwrap();
    let parse = |line: &str| Vec::from_iter(line.split(',').map(|it| it.parse::<f64>().unwrap()));
    let rows = Vec::from_iter(csv.lines().skip(1).map(parse));
    let waiting_at =
        |hour| rows.iter().filter(|row| row[0] % 24.0 == hour).map(|row| row[2]).sum::<f64>();
    assert!(rows.len() == 673 && waiting_at(7.75) > 5.0 * waiting_at(17.75));
    let busy = rows.iter().map(|row| row[1]).sum::<f64>() / 673.0;
    assert!((busy - 8.0 / 3.0).abs() < 0.25, "{busy}");
}
