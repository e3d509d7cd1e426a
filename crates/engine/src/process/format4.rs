//! Reads a site as checkpoints up to format 5 hold it.
//!
//! Those lack the names of facilities, and much of what a process holds and awaits. That is missing from an overview until
//! the process's next lap.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::cache::{Cache, Remark};
use super::facility::{Station, Stations};
use super::id::{ProcessId, Serial};
use super::ordered::Ordered;
use super::packets::Packets;
use super::records::{Holder, Loss, Owner};
use super::site::{Mail, Progress, Site, Slot, Tables};
use super::stakes::{Awaits, Stake};
use super::ticket::{Side, Ticket, Want};
use super::usage::Usage;
use crate::encoding::Reader;
use crate::simulation::checkpoint::decode;
use crate::{BoxError, Timer};

#[derive(Deserialize)]
struct OldTables {
    slots: Vec<OldSlot>,
    _slots_by_serial: Vec<(Serial, u32)>,
    vacant: Ordered<u32, ()>,
    stations: Vec<OldStation>,
    watchers: Ordered<u64, u32>,
    joins: Ordered<u64, u32>,
    early_mail: BTreeMap<Serial, OldMail>,
    unheard: Option<Timer>,
    counter: u64,
}

#[derive(Deserialize)]
struct OldSlot {
    id: Option<ProcessId>,
    tape: Vec<u8>,
    role_len: u32,
    turns: u32,
    hash: u64,
    mail: Option<OldMail>,
}

#[derive(Deserialize)]
struct OldMail {
    letters: [OldPackets; 2],
    /// The ticket, who has taken its unit, and when.
    losses: Vec<(Ticket, ProcessId, f64)>,
    joiners: Ordered<(u32, u64), ()>,
}

#[derive(Deserialize)]
struct OldStation {
    key: (u64, usize),
    usage: Usage,
    lines: [Ordered<Ticket, Want>; 2],
    holders: Option<Vec<(Ticket, Serial)>>,
    items: OldPackets,
}

/// Stored as bytes, in which each packet follows its length.
#[derive(Deserialize)]
#[serde(try_from = "Vec<u8>")]
struct OldPackets(Packets);

impl TryFrom<Vec<u8>> for OldPackets {
    type Error = BoxError;

    fn try_from(bytes: Vec<u8>) -> Result<Self, BoxError> {
        let (mut reader, mut packets) = (Reader(&bytes), Packets::default());
        while !reader.is_empty() {
            packets.insert(packets.next_ticket(Ticket::USUAL_RANK), reader.part()?);
        }
        Ok(Self(packets))
    }
}

impl OldMail {
    fn migrate(self) -> Box<Mail> {
        let loss = |(ticket, to, time)| Loss { ticket, to: Some(to), time };
        Box::new(Mail {
            letters: self.letters.map(|letters| letters.0),
            heard: Packets::default(),
            losses: self.losses.into_iter().map(loss).collect(),
            joiners: self.joiners,
        })
    }
}

impl OldSlot {
    fn migrate(self) -> Slot {
        let Self { id, tape, role_len, turns, hash, mail } = self;
        let since = id.map_or(0.0, |id| id.start_time());
        let awaits = Remark(Awaits { since, is_partial: id.is_some(), ..Awaits::default() });
        let progress = Progress { role_len, turns, hash, awaits };
        Slot { id, tape, progress, mail: mail.map(OldMail::migrate), ..Slot::default() }
    }
}

impl OldStation {
    fn migrate(self) -> Station {
        let Self { key, usage, lines, holders, items: OldPackets(items) } = self;
        let holders = holders.map(|old| {
            let mut holders = Box::<Ordered<_, _>>::default();
            for (ticket, serial) in old {
                holders.insert(ticket, Holder { owner: Owner::Process(serial), units: 1 });
            }
            holders
        });
        Station {
            key,
            usage,
            lines,
            holders,
            items,
            name: Remark("?".into()),
            ..Station::default()
        }
    }
}

impl OldTables {
    fn migrate(self) -> Tables {
        let mut slots = Vec::from_iter(self.slots.into_iter().map(OldSlot::migrate));
        for (station, old) in (0..).zip(&self.stations) {
            for side in [Side::Taking, Side::Putting] {
                for (_, want) in old.lines[side as usize].iter() {
                    let slot = slots.get_mut(want.slot as usize);
                    slot.into_iter()
                        .for_each(|it| it.stakes.0.push(Stake::InLine { station, side }));
                }
            }
        }
        Tables {
            slots,
            vacant: self.vacant,
            stations: Stations(self.stations.into_iter().map(OldStation::migrate).collect()),
            watchers: self.watchers,
            joins: self.joins,
            early_mail: self.early_mail.into_iter().map(|it| (it.0, it.1.migrate())).collect(),
            unheard: self.unheard,
            counter: self.counter,
            ..Tables::default()
        }
    }
}

pub(super) fn read<S: DeserializeOwned>(record: &[u8]) -> Result<Site<S>, BoxError> {
    let (state, tables): (S, OldTables) = decode(record)?;
    Ok(Site { state, tables: tables.migrate(), on_drop: Cache::default() })
}
