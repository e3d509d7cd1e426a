//! A switch's memory: the part that its ports share, and under flow control each input's headroom.

use crate::fabric::packet::Packet;

/// Under flow control, one input may hold an eighth as much as is free.
const PAUSE_DIVISOR: u64 = 8;

/// Where the waiting packets that came by one port are kept.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Input {
    in_shared: u64,
    in_headroom: u64,
    is_pausing: bool,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Buffer {
    /// Of the shared part.
    free: u64,
    /// Empty without flow control.
    inputs: Vec<Input>,
    pausing: u32,
}

impl Buffer {
    pub fn new(shared: u64, inputs: usize) -> Self {
        Self { free: shared, inputs: vec![Input::default(); inputs], pausing: 0 }
    }

    /// Keeps a packet in the shared part, if it may be. `queued` is what waits at its output.
    #[inline]
    pub fn try_to_keep(&mut self, packet: &Packet, queued: u64) -> bool {
        let bytes = u64::from(packet.bytes);
        match self.inputs.get_mut(usize::from(packet.port)) {
            // The dynamic threshold of Choudhury and Hahne: a queue may be as long as what is free.
            None if queued + bytes <= self.free => {}
            Some(input)
                if !input.is_pausing && input.in_shared + bytes <= self.free / PAUSE_DIVISOR =>
            {
                input.in_shared += bytes
            }
            _ => return false,
        }
        self.free -= bytes;
        true
    }

    /// `None` if there is no room. Otherwise it says whether the sender must now be paused.
    pub fn keep_in_headroom(&mut self, packet: &Packet, headroom: u64) -> Option<bool> {
        let input = self.inputs.get_mut(usize::from(packet.port))?;
        input.in_headroom =
            Some(input.in_headroom + u64::from(packet.bytes)).filter(|&it| it <= headroom)?;
        let is_first = !std::mem::replace(&mut input.is_pausing, true);
        self.pausing += u32::from(is_first);
        Some(is_first)
    }

    /// Says whether the packet's sender may now resume. The headroom is freed first, as it must be empty by then.
    #[inline]
    pub fn release(&mut self, packet: &Packet, full_size: u32) -> bool {
        let bytes = u64::from(packet.bytes);
        let Some(input) = self.inputs.get_mut(usize::from(packet.port)) else {
            self.free += bytes;
            return false;
        };
        let from_shared = bytes.saturating_sub(input.in_headroom);
        input.in_headroom -= bytes - from_shared;
        (input.in_shared, self.free) = (input.in_shared - from_shared, self.free + from_shared);
        let resume_at = (self.free / PAUSE_DIVISOR).saturating_sub(2 * u64::from(full_size));
        let resumes = input.is_pausing && input.in_headroom == 0 && input.in_shared <= resume_at;
        input.is_pausing &= !resumes;
        self.pausing -= u32::from(resumes);
        resumes
    }

    #[inline]
    pub fn is_pausing_any(&self) -> bool {
        self.pausing > 0
    }

    /// The ports whose peers it has paused.
    pub fn pausing(&self) -> impl Iterator<Item = u16> {
        (0..).zip(&self.inputs).filter(|it| it.1.is_pausing).map(|it| it.0)
    }
}
