//! What a calibration varies, as steps that run from most blocking to least.

use std::ops::RangeInclusive;

use crate::parameters::Parameters;
pub use crate::parameters::choices::Knob;
use crate::parameters::key;
use crate::terminal::counted;

impl Knob {
    pub fn steps(self, parameters: &Parameters) -> RangeInclusive<i64> {
        match self {
            Self::Channels => {
                parameters.count::<i64>(key::GUARD_CHANNELS).clamp(1, 100_000)..=100_000
            }
            Self::Portables => -100_000..=-1,
            // One part in a hundred apart: from 1 s to 1e9 s, and from 100,000 Erlangs to a thousandth.
            Self::Interarrival => 0..=2083,
            Self::Erlangs => -1157..=694,
        }
    }

    pub fn value(self, step: i64) -> f64 {
        let power = |step: i64| {
            format!("{:.3e}", 1.01f64.powi(step as i32)).parse().expect("it is a number")
        };
        match self {
            Self::Channels | Self::Portables => step.abs() as f64,
            Self::Interarrival => power(step),
            Self::Erlangs => power(-step),
        }
    }

    pub fn describe(self, value: f64) -> String {
        match self {
            Self::Channels => counted(value as u64, "channel"),
            Self::Portables => counted(value as u64, "portable"),
            Self::Interarrival => format!("a call every {value} s"),
            Self::Erlangs => format!("{value} Erlangs"),
        }
    }

    pub fn superlative(self) -> &'static str {
        match self {
            Self::Channels => "the fewest",
            Self::Portables => "the most",
            Self::Interarrival | Self::Erlangs => "the heaviest traffic",
        }
    }
}
