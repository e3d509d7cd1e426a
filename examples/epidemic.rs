//! An epidemic on a small-world graph. Each infection goes to standard output as a CSV row, once it
//! has committed: `cargo run --release --example epidemic > infections.csv`.

use std::io::{BufWriter, Write};

use straggler::rand::RngExt;
use straggler::{BoxError, Context, Journal, Model, Simulation};

struct Epidemic {
    people: usize,
    /// The mean days from falling ill to meeting one contact, and to recovering.
    meeting: f64,
    recovery: f64,
}

#[derive(Clone)]
struct Person {
    contacts: Vec<usize>,
    has_had_it: bool,
}

struct Exposure {
    by: usize,
}

struct Infection {
    day: f64,
    person: usize,
    by: usize,
}

impl Model for Epidemic {
    type State = Person;
    type Event = Exposure;
    type Output = Infection;

    fn lp_count(&self) -> usize {
        self.people
    }

    fn init(&self, cx: &mut Context<Self>) -> Person {
        // Four neighbours on a ring, and one stranger.
        let steps = [1, 2, self.people - 1, self.people - 2, cx.rng().random_range(1..self.people)];
        Person {
            contacts: steps.map(|step| (cx.lp() + step) % self.people).into(),
            has_had_it: false,
        }
    }

    fn handle(&self, person: &mut Journal<Person>, exposure: &Exposure, cx: &mut Context<Self>) {
        if person.has_had_it {
            return;
        }
        *person.edit(|person| &mut person.has_had_it) = true;
        cx.emit(Infection { day: cx.now(), person: cx.lp(), by: exposure.by });
        let illness = cx.exponential(self.recovery);
        for &contact in &person.contacts {
            let meeting = cx.exponential(self.meeting);
            if meeting < illness {
                cx.send(contact, meeting, Exposure { by: cx.lp() });
            }
        }
    }
}

fn main() -> Result<(), BoxError> {
    let mut simulation =
        Simulation::new(Epidemic { people: 100_000, meeting: 4.0, recovery: 7.0 })?;
    for first in [0, 30_000, 60_000] {
        simulation.inject(first, 0.0, Exposure { by: first })?;
    }
    let mut csv = BufWriter::new(std::io::stdout());
    writeln!(csv, "day,person,infected_by")?;
    let write_row = |Infection { day, person, by }| Ok(writeln!(csv, "{day:.3},{person},{by}")?);
    let outcome = simulation.runner().sink(write_row).run()?;
    csv.flush()?;
    eprintln!("the last exposure was on day {:.0}", outcome.time);
    Ok(())
}
