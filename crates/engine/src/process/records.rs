//! What a site records of claims, sweeps, joint requests and errands. The file of each tool has the rules.

use serde::{Deserialize, Serialize};

use super::id::{ProcessId, Serial};
use super::ordered::Ordered;
use super::packets::Packets;
use super::ticket::{Place, Side, Ticket, Want};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Letter {
    Message,
    Interrupt,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Loss {
    pub ticket: Ticket,
    /// `None` if it was to a cut in capacity.
    pub to: Option<ProcessId>,
    pub time: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Holder {
    pub owner: Owner,
    pub units: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Owner {
    Process(Serial),
    /// The token with this number.
    Token(u64),
}

/// What a claim is for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Held {
    pub place: Place,
    pub units: u32,
    pub may_preempt: bool,
}

/// What a site keeps for a token.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Deposit {
    pub held: Held,
    /// Present if it has been pre-empted, and nobody has heard.
    pub news: Option<Loss>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Sweep {
    /// The items that some waiter has yet to see.
    pub fresh: Ordered<Ticket, ()>,
    /// The last waiter who has refused them all.
    pub passed: Option<Ticket>,
}

impl Sweep {
    /// The waiter who is to look next.
    pub fn next<'a>(&self, line: &'a Ordered<Ticket, Want>) -> Option<&'a (Ticket, Want)> {
        self.fresh.first()?;
        self.passed.map_or(line.first(), |passed| line.first_after(passed))
    }
}

/// What a site keeps of a joint request that waits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    pub slot: u32,
    pub since: f64,
    pub stands_at: Option<Place>,
}

/// A request to another LP. It is kept small, as every event has room for one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Errand {
    /// See `short_key`.
    pub facility: (u32, u32),
    pub units: u32,
    pub from: u32,
    pub ticket: u64,
    /// Of a request for units, or of the item of a put.
    pub rank: u64,
    pub delay: f64,
}

/// What a site keeps of an errand that waits there, or holds units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Proxy {
    pub place: Place,
    pub units: u32,
    pub item_rank: u64,
    pub delay: f64,
    pub is_served: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Errands {
    /// By the LP that sent each, and its ticket there.
    pub proxies: Ordered<Serial, Proxy>,
    /// The keys of those that wait, and the items of the puts, by their tickets' numbers here.
    pub waiting: Ordered<u64, Serial>,
    pub items: Packets,
}

/// What few models use.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Rare {
    /// By their tokens' numbers.
    pub deposits: Ordered<u64, Deposit>,
    pub errands: Errands,
    /// By class and ticket.
    pub joints: Ordered<(u64, Ticket), Member>,
}

/// An event that a site has planned, for its frame to send.
pub(super) enum Step {
    /// With its priority.
    Grant(u32, Side, i8),
    Hop(u32),
}
