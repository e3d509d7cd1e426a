//! What crosses a link.

use super::routes::Heading;

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Kind {
    Data {
        is_last: bool,
        is_marked: bool,
    },
    Ack {
        is_marked: bool,
    },
    /// The acknowledgement of a whole flow.
    Done,
    /// Lets the receiver forget a flow. It is the simulator's own, so it has no size, and only a failed link loses it.
    Close,
    Pause,
    Resume,
}

/// It is flat, and has the port in it, so that an event fills one cache line and no more.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Packet {
    pub kind: Kind,
    pub from: u32,
    pub to: u32,
    /// Its index if it is listed. Others are numbered by their senders, above those.
    pub flow: u32,
    /// Of data, its place in the flow. Of an acknowledgement, the first that the receiver lacks.
    pub number: u32,
    /// How many packets the flow had sent before. An acknowledgement echoes it, and so is selective.
    pub turn: u32,
    pub entropy: u16,
    /// On the wire.
    pub bytes: u16,
    /// The port at which it arrives.
    pub port: u16,
}

impl Packet {
    /// A pause frame or its opposite, which crosses one link.
    pub fn frame(kind: Kind) -> Self {
        Self { kind, from: 0, to: 0, flow: 0, number: 0, turn: 0, entropy: 0, bytes: 64, port: 0 }
    }

    #[inline]
    pub fn heading(&self) -> Heading {
        Heading { from: self.from, to: self.to, entropy: self.entropy }
    }

    /// Makes an acknowledgement `Done`. That needs no numbers, so they carry the time of delivery.
    pub fn done(self, delivered: f64) -> Self {
        let bits = delivered.to_bits();
        Self { kind: Kind::Done, number: (bits >> 32) as u32, turn: bits as u32, ..self }
    }

    pub fn delivered(&self) -> f64 {
        f64::from_bits(u64::from(self.number) << 32 | u64::from(self.turn))
    }
}
