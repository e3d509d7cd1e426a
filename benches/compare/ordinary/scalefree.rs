//! An illness that gives only passing immunity, on a power-law graph whose ids are shuffled, so that
//! neither the hubs nor anyone's contacts lie together. Time is in days.

use straggler::rand::rngs::Xoshiro256PlusPlus;
use straggler::rand::seq::SliceRandom;
use straggler::rand::{RngExt, SeedableRng};
use straggler::{Context, Journal, Model};

const EDGES_A_PERSON: usize = 5;
/// The share of people with `k` contacts falls as `k` to this power.
const EXPONENT: f64 = 2.3;
const FIRST_CASES: usize = 20;
const MEETING_GAP: f64 = 6.0;
const ILLNESS: f64 = 5.0;
const IMMUNITY: f64 = 10.0;

pub struct Outbreak {
    pub contacts: Vec<Vec<u32>>,
}

#[derive(Clone, Debug, Default)]
pub struct Person {
    is_ill_or_immune: bool,
    illnesses: u32,
    exposures: u32,
    last_caught_from: Option<u32>,
}

#[derive(Debug)]
pub enum Event {
    Exposure { by: u32 },
    ImmunityEnds,
}

impl Outbreak {
    pub fn random(people: usize) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut by_popularity: Vec<u32> = (0..people as u32).collect();
        by_popularity.shuffle(&mut rng);
        let skew = (EXPONENT - 1.0) / (EXPONENT - 2.0);
        let mut pick = || by_popularity[(rng.random::<f64>().powf(skew) * people as f64) as usize];

        let mut contacts = vec![vec![]; people];
        for _ in 0..EDGES_A_PERSON * people {
            let (a, b) = (pick(), pick());
            if a != b {
                contacts[a as usize].push(b);
                contacts[b as usize].push(a);
            }
        }
        for list in &mut contacts {
            list.sort_unstable();
            list.dedup();
        }
        Self { contacts }
    }
}

impl Model for Outbreak {
    type State = Person;
    type Event = Event;
    type Output = ();

    fn lp_count(&self) -> usize {
        self.contacts.len()
    }

    fn init(&self, cx: &mut Context<Self>) -> Person {
        if cx.lp() < FIRST_CASES {
            cx.schedule(0.0, Event::Exposure { by: cx.lp() as u32 });
        }
        Person::default()
    }

    fn handle(&self, person: &mut Journal<Person>, event: &Event, cx: &mut Context<Self>) {
        let Event::Exposure { by } = *event else {
            person.is_ill_or_immune = false;
            return;
        };
        person.exposures += 1;
        if person.is_ill_or_immune {
            return;
        }
        person.is_ill_or_immune = true;
        person.illnesses += 1;
        person.last_caught_from = Some(by);

        let (illness, immunity) = (cx.exponential(ILLNESS), cx.exponential(IMMUNITY));
        cx.schedule(illness + immunity, Event::ImmunityEnds);
        for &contact in &self.contacts[cx.lp()] {
            let meeting = cx.exponential(MEETING_GAP);
            if meeting < illness {
                cx.send(contact as usize, meeting, Event::Exposure { by: cx.lp() as u32 });
            }
        }
    }
}
