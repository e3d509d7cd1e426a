//! The random numbers that a job carries with it.

use std::convert::Infallible;

use rand::TryRng;

/// What a draw is for. Stored results depend on the order.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Gap,
    Batch,
    Baulking,
    Patience,
    Service,
    Order,
    Class,
    Route,
    Member,
    Travel,
    Next,
    Join,
}

/// 64 random bits, from which SplitMix64's hash makes more. Splitting it for each purpose keeps a change of one law from shifting other draws.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Luck(pub u64);

const GOLDEN_STEP: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline]
fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

impl Luck {
    #[inline]
    pub fn of(self, purpose: Purpose) -> Self {
        Self(mix(self.0.wrapping_add(GOLDEN_STEP.wrapping_mul(purpose as u64 + 1))))
    }

    /// For one job of a batch, or one task of a fork.
    #[inline]
    pub fn nth(self, index: u32) -> Self {
        Self(mix(self.0.wrapping_sub(GOLDEN_STEP.wrapping_mul(u64::from(index) + 1))))
    }

    /// From 0 up to 1.
    #[inline]
    pub fn uniform(self) -> f64 {
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    #[inline]
    pub fn below(self, count: u32) -> u32 {
        ((u128::from(self.0) * u128::from(count)) >> 64) as u32
    }
}

impl TryRng for Luck {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|bits| (bits >> 32) as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        // Its state is random already, so the first draw need not wait for a hash.
        Ok(std::mem::replace(self, self.of(Purpose::Next)).0)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.iter_mut().try_for_each(|byte| self.try_next_u32().map(|bits| *byte = bits as u8))
    }
}
