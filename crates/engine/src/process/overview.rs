//! Says what an LP's processes are doing, and who holds and awaits each facility.

use std::fmt::{self, Debug, Display};

use rustc_hash::{FxHashMap, FxHashSet};

use super::brief::Brief;
use super::deadlock::find_cycle;
use super::facility::Station;
use super::handles::FacilityKind;
use super::id::ProcessId;
use super::site::{Site, Slot, Tables};
use super::stakes::{Awaits, Stake};
use super::tape::{Value, decode};
use super::ticket::{Side, Ticket, Want};
use crate::comparison::is_fingerprint;
use crate::trace::{Activity, Status};

const LONGEST_ROLE: usize = 120;
/// How many processes or facilities are printed, and how many names in one list, unless all are asked for.
const SHOWN: (usize, usize) = (20, 5);

/// What the processes of one LP are doing. See [`Site::process_overview`]. It prints as lines of text, and `{:#}` cuts no
/// list short.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Overview {
    /// Those that have started and not ended, the earliest first.
    pub processes: Vec<ProcessStatus>,
    /// In order of name.
    pub facilities: Vec<FacilityStatus>,
    /// A cycle of this LP's processes that wait for one another, if there is one.
    pub deadlock: Option<String>,
}

/// One process of an [`Overview`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ProcessStatus {
    /// Which it is.
    pub id: ProcessId,
    /// The role of its present lap, as `Debug` prints it.
    pub role: String,
    /// What would wake it, such as "the resource `desk`" or "time 12.5".
    pub awaits: Vec<String>,
    /// When it last moved on.
    pub since: f64,
    /// Each of its claims, and since when it has had that.
    pub holds: Vec<(String, f64)>,
}

/// One facility of an [`Overview`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FacilityStatus {
    /// Such as "the resource `desk`".
    pub name: String,
    /// A resource's units in use, a store's items, or a container's contents.
    pub level: f64,
    /// The most that the level can be.
    pub capacity: f64,
    /// The owner of each claim.
    pub holders: Vec<Party>,
    /// Those who wait to acquire, take, drain or hear, the next to be served first.
    pub queue: Vec<Party>,
    /// Those who wait to put or fill.
    pub put_queue: Vec<Party>,
    /// A broadcast has none.
    has_level: bool,
}

/// Who holds or awaits a facility.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Party {
    /// A process of the same LP.
    Process(ProcessId),
    /// A process of this other LP.
    Lp(usize),
    /// A [`Token`](super::Token) that has yet to be redeemed.
    Token,
}

impl<S> Site<S> {
    /// Each live process, with its role, what it awaits and what it holds; and each facility's holders and queue.
    pub fn process_overview(&self) -> Overview {
        self.tables.overview()
    }
}

impl<S: Debug> Debug for Site<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if is_fingerprint(f) {
            return f.debug_tuple("Site").field(&self.state).field(&self.tables).finish();
        }
        f.debug_struct("Site").field("state", &self.state).finish_non_exhaustive()?;
        f.write_str("\n")?;
        Display::fmt(&self.process_overview(), f)
    }
}

pub(super) fn print_role<R: Value + Debug>(bytes: &[u8]) -> String {
    let name = decode::<R>(bytes).map_or("?".into(), |role| format!("{role:?}"));
    match name.char_indices().nth(LONGEST_ROLE) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name,
    }
}

impl Tables {
    fn role_of(&self, slot: &Slot) -> String {
        let role = slot.tape.get(..slot.progress.role_len as usize);
        self.print_role.0.zip(role).map_or("?".into(), |(print, role)| print(role))
    }

    /// Such as `Customer(7) #12`.
    pub fn name_of(&self, slot: &Slot) -> String {
        slot.id.map_or(String::new(), |id| format!("{} {id}", self.role_of(slot)))
    }

    /// What a stake that is a wait is for.
    pub fn awaited(&self, stake: Stake) -> Option<String> {
        Some(match stake {
            Stake::Holds { .. } | Stake::HoldsAt { .. } => return None,
            Stake::InLine { station, side } | Stake::Joint { station, side } => {
                let station = self.stations.0.get(station as usize)?;
                let what = match (side, station.kind()) {
                    (Side::Putting, _) => "room in ",
                    _ if station.sweep.is_some() => "an item that it accepts of ",
                    (_, FacilityKind::Store) => "an item of ",
                    (_, FacilityKind::Container) => "enough in ",
                    _ => "",
                };
                format!("{what}{}", station.label())
            }
            Stake::Condition => "a condition".into(),
            Stake::Join { lp, of } => {
                let here = self.slot_of(of).and_then(|it| self.slots.get(it as usize));
                match here.filter(|slot| slot.id.is_some_and(|id| id.lp == lp)) {
                    Some(slot) => format!("the end of {}", self.name_of(slot)),
                    None => format!("the end of a process at LP {lp}"),
                }
            }
            Stake::Errand { lp, side: Side::Taking, .. } => format!("a resource at LP {lp}"),
            Stake::Errand { lp, .. } => format!("room in a store at LP {lp}"),
        })
    }

    fn held(&self, stake: Stake) -> Option<(String, f64)> {
        match stake {
            Stake::Holds { station, units, since } => {
                let label = self.stations.0.get(station as usize)?.label();
                Some((
                    if units == 1 {
                        label.to_string()
                    } else {
                        format!("{units} units of {label}")
                    },
                    since,
                ))
            }
            Stake::HoldsAt { lp, since, .. } => Some((format!("a resource at LP {lp}"), since)),
            _ => None,
        }
    }

    /// `None` for a vacant slot.
    pub fn status_of(&self, slot: &Slot) -> Option<ProcessStatus> {
        let (id, stakes) = (slot.id?, slot.stakes.0.iter().copied());
        let Awaits { since, due, timers, listeners, is_partial } = slot.progress.awaits.0;
        let mut awaits = Vec::from_iter(stakes.clone().filter_map(|stake| self.awaited(stake)));
        if is_partial {
            awaits.push("what an older checkpoint did not record".into());
        } else {
            let letters = ["a message", "an interrupt"].into_iter().zip(listeners);
            awaits.extend(letters.filter(|letter| letter.1 > 0).map(|letter| letter.0.into()));
            awaits.extend((timers == 1).then(|| format!("time {}", Brief(f64::from_bits(due)))));
            awaits.extend((timers > 1).then(|| format!("{timers} timers")));
        }
        let holds = stakes.filter_map(|stake| self.held(stake)).collect();
        Some(ProcessStatus { id, role: self.role_of(slot), awaits, since, holds })
    }

    fn overview(&self) -> Overview {
        let mut processes = Vec::from_iter(self.slots.iter().filter_map(|it| self.status_of(it)));
        processes.sort_by_key(|process| (process.id.start, process.id));
        let mut facilities = Vec::from_iter(self.stations.0.iter().map(|it| self.facility(it)));
        for (station, holder) in self.holders_of_all() {
            facilities.get_mut(station as usize).into_iter().for_each(|it| it.holders.push(holder));
        }
        self.add_joint_requests(&mut facilities);
        let mut by_name = Vec::from_iter(self.stations.0.iter().zip(facilities));
        by_name.sort_by_key(|(station, _)| (&station.name.0, station.key));
        let lp = processes.first().map_or(0, |process| process.id.lp);
        Overview {
            processes,
            facilities: by_name.into_iter().map(|(_, facility)| facility).collect(),
            deadlock: find_cycle(&[(lp, self)], false),
        }
    }

    /// Puts last in each line those that wait for it without standing in it.
    fn add_joint_requests(&self, facilities: &mut [FacilityStatus]) {
        let lines = facilities.iter().enumerate().flat_map(|(at, it)| {
            [(at, Side::Taking, &it.queue), (at, Side::Putting, &it.put_queue)]
        });
        let standing =
            FxHashSet::from_iter(lines.flat_map(|(at, side, line)| {
                line.iter().map(move |&party| (at, side as u8, party))
            }));
        for Slot { id, stakes, .. } in &self.slots {
            for stake in &stakes.0 {
                if let (&Some(id), &Stake::Joint { station, side }) = (id, stake)
                    && !standing.contains(&(station as usize, side as u8, Party::Process(id)))
                    && let Some(FacilityStatus { queue, put_queue, .. }) =
                        facilities.get_mut(station as usize)
                {
                    if side == Side::Taking { queue } else { put_queue }.push(Party::Process(id));
                }
            }
        }
    }

    /// The station and the owner of every claim.
    fn holders_of_all(&self) -> Vec<(u32, Party)> {
        let mut holders = Vec::new();
        for Slot { id, stakes, .. } in &self.slots {
            holders.extend(stakes.0.iter().filter_map(|stake| match *stake {
                Stake::Holds { station, .. } => Some((station, Party::Process((*id)?))),
                _ => None,
            }));
        }
        if let Some(rare) = self.rare.get() {
            let places = rare.deposits.iter().map(|(_, deposit)| deposit.held.place);
            let kept =
                places.filter(|it| !self.stations.0[it.station as usize].has_evicted(it.ticket));
            holders.extend(kept.map(|place| (place.station, Party::Token)));
            let served = rare.errands.proxies.iter().filter(|(_, proxy)| proxy.is_served);
            holders.extend(served.map(|it| (it.1.place.station, Party::Lp(it.0.maker as usize))));
        }
        holders
    }

    /// All but its holders.
    fn facility(&self, station: &Station) -> FacilityStatus {
        let party = |&(ticket, want): &(Ticket, Want)| match self.slots.get(want.slot as usize) {
            Some(slot) => slot.id.map(Party::Process),
            None => {
                Some(Party::Lp(self.rare.get()?.errands.waiting.get(ticket.number)?.maker as usize))
            }
        };
        let [queue, put_queue] =
            station.lines.each_ref().map(|line| line.iter().filter_map(party).collect());
        FacilityStatus {
            name: station.label().to_string(),
            level: station.usage.level().level(),
            capacity: station.usage.capacity().level(),
            holders: Vec::new(),
            queue,
            put_queue,
            has_level: station.kind() != FacilityKind::Broadcast,
        }
    }

    /// For a trace: the slots that have had a turn in the last event, which began with `first` if it was a timer.
    pub fn activities(&self, first: Option<u32>) -> Vec<Activity> {
        let len = self.slots.len() as u32;
        let mut slots = match self.scratch.0.ready.woken() {
            Some(woken) => Vec::from_iter(woken.iter().copied().chain(first)),
            None => Vec::from_iter(0..=len),
        };
        slots.retain(|&slot| Want::station_of_errands(slot).is_none());
        slots.iter_mut().for_each(|slot| *slot = len.min(*slot));
        slots.sort_unstable();
        slots.dedup();
        let status = |slot: u32| {
            let ProcessStatus { id, role, awaits, since, holds } =
                self.status_of(self.slots.get(slot as usize)?)?;
            Some(Status { process: id.to_string(), role, awaits: (listed(&awaits), since), holds })
        };
        let activity = |slot| Activity { slot, status: status(slot), is_last: slot == len };
        slots.into_iter().map(activity).collect()
    }
}

fn listed(awaits: &[String]) -> String {
    if awaits.is_empty() { "nothing that will come".into() } else { awaits.join(", ") }
}

/// It prints as a sentence.
impl Display for ProcessStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, role, awaits, since, holds } = self;
        write!(f, "{role} {id} has awaited {} since {}", listed(awaits), Brief(*since))?;
        holds.iter().try_for_each(|held| write!(f, ", and holds {}", held.0))
    }
}

impl Display for Overview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (lines, names) = if f.alternate() { (usize::MAX, usize::MAX) } else { SHOWN };
        let rest = |len: usize, shown: usize, before: &str| match len.saturating_sub(shown) {
            0 => String::new(),
            more => format!("{before}and {more} more"),
        };
        let roles = FxHashMap::from_iter(self.processes.iter().map(|it| (it.id, &it.role)));
        let name = |party: &Party| match party {
            Party::Process(id) => format!("{} {id}", roles.get(id).map_or("?", |role| role)),
            Party::Lp(lp) => format!("a process at LP {lp}"),
            Party::Token => "a token".into(),
        };
        self.deadlock.iter().try_for_each(|deadlock| writeln!(f, "{deadlock}"))?;
        write!(f, "processes: {}", self.processes.len())?;
        self.processes.iter().take(lines).try_for_each(|process| write!(f, "\n  {process}"))?;
        f.write_str(&rest(self.processes.len(), lines, "\n  "))?;
        for facility in self.facilities.iter().take(lines) {
            let FacilityStatus {
                name: label,
                level,
                capacity,
                holders,
                queue,
                put_queue,
                has_level,
            } = facility;
            write!(f, "\n{label}:")?;
            match *capacity < usize::MAX as f64 {
                _ if !has_level => {}
                true => write!(f, " {} of {}", Brief(*level), Brief(*capacity))?,
                false => write!(f, " {}", Brief(*level))?,
            }
            for (title, parties) in
                [("held by", holders), ("awaited by", queue), ("room awaited by", put_queue)]
            {
                if !parties.is_empty() {
                    let shown = Vec::from_iter(parties.iter().take(names).map(name)).join(", ");
                    write!(f, "\n  {title} {shown}{}", rest(parties.len(), names, " "))?;
                }
            }
        }
        f.write_str(&rest(self.facilities.len(), lines, "\n"))
    }
}
