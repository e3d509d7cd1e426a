//! How many traffic channels some transceivers give.

use crate::failure::Result;
use crate::parameters::{Parameters, key};

/// The channels of one, two and more transceivers. With no list they are GSM's: eight timeslots each, less one for
/// signalling, and one more for every two.
#[derive(Clone, Debug)]
pub struct Transceivers(Vec<f64>);

impl Transceivers {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let channels = parameters.numbers(key::TRX_CHANNELS);
        let are_counts = channels.iter().all(|it| it.fract() == 0.0 && (1.0..=1e6).contains(it));
        if are_counts && channels.is_sorted_by(|fewer, more| fewer < more) {
            Ok(Self(channels.to_vec()))
        } else {
            Err(parameters
                .refuse(key::TRX_CHANNELS, "must be rising whole numbers, such as 7,14,22,30"))
        }
    }

    pub fn channels(&self, transceivers: u32) -> u32 {
        let (count, listed) = (f64::from(transceivers), self.0.len());
        let channels = match self.0[..] {
            _ if transceivers == 0 => 0.0,
            [] => 8.0 * count - 1.0 - (count / 2.0).floor(),
            _ if transceivers as usize <= listed => self.0[transceivers as usize - 1],
            [each] => each * count,
            [.., before, last] => last + (last - before) * (count - listed as f64),
        };
        channels as u32
    }

    /// The same in a cell that is known to have these transceivers and channels. It may keep some for data, or split them in two.
    pub fn channels_like(&self, transceivers: u32, known: Option<[u32; 2]>) -> u32 {
        let usual = f64::from(self.channels(transceivers));
        let Some([count, own]) = known.filter(|it| it[0] > 0 && it[1] > 0) else {
            return usual as u32;
        };
        let (own, expected) = (f64::from(own), f64::from(self.channels(count)));
        (usual + own - expected).min(usual * own / expected) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_follow_the_rule_the_list_or_the_cells_own() {
        let of = |list: &[f64]| {
            [0, 1, 2, 3, 4, 5].map(|count| Transceivers(list.to_vec()).channels(count))
        };
        assert_eq!(of(&[]), [0, 7, 14, 22, 29, 37]);
        assert_eq!(of(&[8.0]), [0, 8, 16, 24, 32, 40]);
        assert_eq!(of(&[6.0, 14.0, 21.0]), [0, 6, 14, 21, 28, 35]);
        let like = |own: u32| {
            [1, 2, 3].map(|count| Transceivers(Vec::new()).channels_like(count, Some([2, own])))
        };
        assert_eq!([like(12), like(28)], [[5, 12, 18], [14, 28, 36]]);
    }
}
