//! The Keeping Secrets protocol between one stripe and its two neighbours.
//!
//! Every message promises the tick of the next one on its channel, and no portable crosses before
//! then, with one exception: a portable that the receiver itself sent over and knows to be coming
//! straight back. The receiver keeps that tick as a secret, and listens then too.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::Traffic;
use super::itinerary::{EAST, NEVER, Outlook, Portable, WEST};
use straggler_engine::unstable::{Envelope, Flag, Parker, Receiver, Sender, mailbox, yield_now};

/// How often a waiting stripe yields before it parks.
const YIELDS: usize = 20;

struct Message {
    tick: u64,
    /// The receiver's side that it comes in by.
    side: usize,
    promise: u64,
    portables: Vec<Portable>,
}

/// Tells a waiting stripe that a neighbour has died.
pub(super) struct Alarm {
    is_raised: Flag,
    parker: Arc<Parker>,
}

impl Alarm {
    pub fn raise(&self) {
        self.is_raised.raise();
        self.parker.unpark();
    }
}

struct Side {
    neighbour: Arc<Sender<Message>>,
    /// The ticks of the next message out, and the next in.
    send_at: u64,
    receive_at: u64,
    /// Every known return, since there may be several at once.
    secrets: BTreeSet<u64>,
    /// For each portable in the stripe, the soonest that it could leave by this side, with counts.
    exits: BTreeMap<u64, u32>,
    leaving: Vec<Portable>,
    arrived: VecDeque<Envelope<Message>>,
}

impl Side {
    fn next_arrival(&self) -> u64 {
        self.secrets.first().map_or(self.receive_at, |&secret| secret.min(self.receive_at))
    }
}

pub(super) struct Borders {
    sides: [Side; 2],
    inbox: Receiver<Message>,
    pub alarm: Arc<Alarm>,
    pub traffic: Traffic,
}

impl Borders {
    /// The borders of each stripe in a ring. A lone stripe has none.
    pub fn ring(stripes: usize) -> Vec<Option<Self>> {
        let parkers: Vec<Arc<Parker>> = (0..stripes).map(|_| Arc::default()).collect();
        let mailboxes = parkers
            .iter()
            .map(|parker| mailbox(Arc::clone(parker)))
            .map(|(sender, inbox)| (Arc::new(sender), inbox));
        let (senders, inboxes): (Vec<_>, Vec<_>) = mailboxes.unzip();
        let side = |neighbour: usize| Side {
            neighbour: Arc::clone(&senders[neighbour % stripes]),
            send_at: 0,
            receive_at: 0,
            secrets: BTreeSet::new(),
            exits: BTreeMap::new(),
            leaving: Vec::new(),
            arrived: VecDeque::new(),
        };
        let borders = |(index, (inbox, parker))| {
            let alarm = Arc::new(Alarm { is_raised: Flag::default(), parker });
            (stripes > 1).then(|| Self {
                sides: [side(index + 1), side(index + stripes - 1)],
                inbox,
                alarm,
                traffic: Traffic::default(),
            })
        };
        inboxes.into_iter().zip(parkers).enumerate().map(borders).collect()
    }

    /// Counts a portable's outlook towards the lookahead, or stops counting it.
    pub fn count(&mut self, outlook: &Outlook, columns: &Range<usize>, is_added: bool) {
        for (index, side) in self.sides.iter_mut().enumerate() {
            let soonest = match outlook.exit(columns) {
                Some(exit) if exit == index => outlook.last.tick,
                // It could come straight back, and then cross the stripe.
                Some(_) => outlook.last.tick + 1 + columns.len() as u64,
                None => outlook.last.tick + 1,
            };
            match side.exits.entry(soonest) {
                entry if is_added => *entry.or_default() += 1,
                Entry::Occupied(entry) if *entry.get() == 1 => drop(entry.remove()),
                entry => drop(entry.and_modify(|count| *count -= 1)),
            }
        }
    }

    /// Holds a portable for this tick's message, with the tick at which it is known to come back.
    pub fn send_later(&mut self, side: usize, portable: Portable, returns_at: Option<u64>) {
        self.sides[side].leaving.push(portable);
        self.sides[side].secrets.extend(returns_at);
    }

    /// Sends what is due at `tick`, then waits for what is due to come. `None` after an alarm.
    pub fn exchange(
        &mut self,
        tick: u64,
        foresight: u32,
        arrivals: &mut Vec<Portable>,
    ) -> Option<()> {
        // Whoever comes in needs `foresight` moves to cross, or to return unforeseen.
        let newcomers = self.sides[EAST].next_arrival().min(self.sides[WEST].next_arrival())
            + u64::from(foresight);
        for (index, side) in self.sides.iter_mut().enumerate() {
            if side.send_at > tick && side.leaving.is_empty() {
                continue;
            }
            side.send_at = side.exits.keys().next().map_or(NEVER, |&exit| exit).min(newcomers);
            self.traffic.portables_sent += side.leaving.len() as u64;
            *if side.leaving.is_empty() {
                &mut self.traffic.null_messages
            } else {
                &mut self.traffic.portable_messages
            } += 1;
            let portables = std::mem::take(&mut side.leaving);
            side.neighbour.send(Envelope::new(Message {
                tick,
                side: 1 - index,
                promise: side.send_at,
                portables,
            }));
        }
        for index in [EAST, WEST] {
            if self.sides[index].next_arrival() == tick {
                let mut message = self.wait_for(index)?;
                assert_eq!(message.tick, tick, "a message came at a tick that nobody expected");
                let side = &mut self.sides[index];
                self.traffic.secrets_kept +=
                    u64::from(side.secrets.remove(&tick) && tick < side.receive_at);
                side.receive_at = message.promise;
                arrivals.append(&mut message.portables);
            }
        }
        Some(())
    }

    fn wait_for(&mut self, side: usize) -> Option<Envelope<Message>> {
        for attempt in 0.. {
            self.inbox
                .drain()
                .for_each(|message| self.sides[message.side].arrived.push_back(message));
            if !self.sides[side].arrived.is_empty() || self.alarm.is_raised.is_raised() {
                break;
            } else if attempt < YIELDS {
                yield_now();
            } else if self.inbox.try_sleep() {
                self.alarm.parker.park();
            }
        }
        self.sides[side].arrived.pop_front()
    }
}
