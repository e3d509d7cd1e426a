//! Sums with no rounding, which therefore come out the same in any order and can be undone.

/// The place of the bit that is worth 1. Bit 0 is worth the least `f64`.
const POINT: usize = 1074;
/// Enough for the greatest `f64`, added 2⁶³ times.
const DIGITS: usize = 35;
/// After the digits come counts of the addends that are not numbers, and room for `add` to spill into.
const INFINITE: usize = DIGITS;
const NEGATIVELY_INFINITE: usize = DIGITS + 1;
const NAN: usize = DIGITS + 2;
const WORDS: usize = DIGITS + 4;

/// A whole number times a power of two.
#[derive(Clone, Copy, Debug)]
pub struct Addend {
    magnitude: u64,
    place: u16,
    is_negative: bool,
}

impl Addend {
    pub(super) fn negated(self) -> Self {
        Self { is_negative: !self.is_negative, ..self }
    }
}

/// A fixed-point number in base 2⁶⁴. Each digit has room for 2⁶³ additions, so none carries until the
/// sum is read.
#[derive(Clone, Debug, PartialEq)]
pub struct Sum(pub(crate) [i128; WORDS]);

impl Sum {
    pub(crate) const ZERO: Self = Self([0; WORDS]);

    #[inline]
    pub(super) fn add(&mut self, Addend { magnitude, place, is_negative }: Addend) {
        let (digit, shifted) = (usize::from(place / 64), u128::from(magnitude) << (place % 64));
        for (word, part) in self.0[digit..digit + 2].iter_mut().zip([shifted, shifted >> 64]) {
            let part = i128::from(part as u64);
            *word = word.wrapping_add(if is_negative { -part } else { part });
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(word, more)| *word = word.wrapping_add(more));
    }

    pub(super) fn subtract(&mut self, other: &Self) {
        self.merge(&Self(other.0.map(i128::wrapping_neg)));
    }

    /// Whether it is negative, and the digits of its magnitude.
    fn carried(&self) -> (bool, [u64; DIGITS]) {
        let times = |sign: i128| {
            let (mut digits, mut carry) = ([0; DIGITS], 0_i128);
            for (digit, word) in digits.iter_mut().zip(self.0) {
                carry = carry.wrapping_add(word.wrapping_mul(sign));
                (*digit, carry) = (carry as u64, carry >> 64);
            }
            (carry >= 0).then_some(digits)
        };
        times(1).map_or_else(|| (true, times(-1).unwrap_or([0; DIGITS])), |digits| (false, digits))
    }

    /// The nearest `f64`.
    fn rounded(&self) -> f64 {
        match [INFINITE, NEGATIVELY_INFINITE, NAN].map(|kind| self.0[kind] != 0) {
            [false, false, false] => {}
            [true, false, false] => return f64::INFINITY,
            [false, true, false] => return f64::NEG_INFINITY,
            _ => return f64::NAN,
        }
        let (is_negative, digits) = self.carried();
        let low = digits.iter().rposition(|&digit| digit != 0).unwrap_or(0).saturating_sub(1);
        // One bit stands for all the lower digits, as they only break a tie.
        let sticky = u128::from(digits[..low].iter().any(|&digit| digit != 0));
        let top = u128::from(digits[low + 1]) << 64 | u128::from(digits[low]) | sticky;
        let bits = if top < 1 << 53 {
            top as u64
        } else {
            let scaled =
                (top as f64).to_bits() + ((64 * low as u64) << 52) - ((POINT as u64) << 52);
            scaled.min(f64::INFINITY.to_bits())
        };
        f64::from_bits(bits | u64::from(is_negative) << 63)
    }

    /// Its whole part, if that is small enough.
    fn whole(&self) -> Option<i128> {
        let ((is_negative, digits), (digit, shift)) = (self.carried(), (POINT / 64, POINT % 64));
        let size =
            ((u128::from(digits[digit + 1]) << 64 | u128::from(digits[digit])) >> shift) as i128;
        let is_small = digits[digit + 2..].iter().all(|&digit| digit == 0);
        is_small.then_some(if is_negative { -size } else { size })
    }
}

/// What a [`Total`](super::Total) can add up: `u64`, `i64` or `f64`.
pub trait Summand: Exact {}

/// Users cannot name this, which keeps `Summand` to those types.
pub trait Exact: Copy + 'static {
    const NAME: &'static str;

    fn addend(self) -> Addend;

    /// `None` if the sum does not fit.
    fn from_sum(sum: &Sum) -> Option<Self>;
}

impl Summand for u64 {}
impl Summand for i64 {}
impl Summand for f64 {}

impl Exact for u64 {
    const NAME: &'static str = "u64";

    #[inline]
    fn addend(self) -> Addend {
        Addend { magnitude: self, place: POINT as u16, is_negative: false }
    }

    fn from_sum(sum: &Sum) -> Option<Self> {
        sum.whole()?.try_into().ok()
    }
}

impl Exact for i64 {
    const NAME: &'static str = "i64";

    #[inline]
    fn addend(self) -> Addend {
        Addend { is_negative: self < 0, ..self.unsigned_abs().addend() }
    }

    fn from_sum(sum: &Sum) -> Option<Self> {
        sum.whole()?.try_into().ok()
    }
}

impl Exact for f64 {
    const NAME: &'static str = "f64";

    #[inline]
    fn addend(self) -> Addend {
        let (exponent, fraction) =
            ((self.to_bits() >> 52) as u16 & 0x7ff, self.to_bits() & ((1 << 52) - 1));
        let one_of = |kind| Addend { magnitude: 1, place: 64 * kind as u16, is_negative: false };
        let is_negative = self.is_sign_negative();
        match exponent {
            0 => Addend { magnitude: fraction, place: 0, is_negative },
            0x7ff if fraction != 0 => one_of(NAN),
            0x7ff => one_of(if is_negative { NEGATIVELY_INFINITE } else { INFINITE }),
            _ => Addend { magnitude: fraction | 1 << 52, place: exponent - 1, is_negative },
        }
    }

    fn from_sum(sum: &Sum) -> Option<Self> {
        Some(sum.rounded())
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn total<T: Summand>(terms: &[T]) -> Option<T> {
        let mut sum = Sum::ZERO;
        terms.iter().for_each(|term| sum.add(term.addend()));
        T::from_sum(&sum)
    }

    /// The processor rounds the sum of two numbers correctly.
    #[test]
    fn two_numbers_sum_as_the_processor_says_whatever_comes_and_goes_between() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for round in 0..200_000 {
            let [first, other] = [(); 2].map(|()| f64::from_bits(rng.random()));
            let first = if round % 10 == 0 { first % 1e-305 } else { first };
            let second = first * rng.random_range(-2.0..2.0) / 2f64.powi(rng.random_range(0..70));
            if first.is_finite() && other.is_finite() {
                assert_eq!(total(&[first, other, second, -other]), Some(first + second));
            }
        }
    }

    #[test]
    fn a_tie_is_broken_by_the_least_of_addends() {
        let (half, least) = (f64::EPSILON / 2.0, f64::from_bits(1));
        assert_eq!(total(&[1.0, half]), Some(1.0));
        assert_eq!(total(&[1.0, half, least]), Some(1.0 + f64::EPSILON));
    }

    #[test]
    fn infinities_and_nans_are_as_in_any_sum_and_can_be_undone() {
        assert_eq!(total(&[f64::MAX, f64::MAX]), Some(f64::INFINITY));
        assert_eq!(total(&[f64::MAX, f64::MAX, -f64::MAX]), Some(f64::MAX));
        assert_eq!(total(&[1.0, f64::NEG_INFINITY]), Some(f64::NEG_INFINITY));
        assert!(total(&[f64::INFINITY, f64::NEG_INFINITY]).unwrap().is_nan());
        let mut sum = Sum::ZERO;
        for term in [f64::NAN.addend(), 2.5.addend(), f64::NAN.addend().negated()] {
            sum.add(term);
        }
        assert_eq!(sum.rounded(), 2.5);
    }

    #[test]
    fn whole_numbers_overflow_only_if_their_sum_does() {
        assert_eq!(total(&[i64::MAX, 5, i64::MIN, -9]), Some(-5));
        assert_eq!(total(&[u64::MAX - 1, 1]), Some(u64::MAX));
        assert_eq!((total(&[u64::MAX, 1]), total(&[i64::MIN, -1])), (None, None));
    }
}
