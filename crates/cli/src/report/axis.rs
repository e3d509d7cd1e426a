//! A chart's axis: its ends, its ticks and their labels.

/// Round values that span some data.
pub(super) struct Axis {
    /// Whether the other fields are powers of ten.
    pub is_logarithmic: bool,
    low: f64,
    high: f64,
    step: f64,
}

impl Axis {
    pub fn spanning(values: impl Iterator<Item = f64> + Clone, min_step: f64) -> Self {
        let (low, high) = (
            values.clone().reduce(f64::min).unwrap_or(0.0),
            values.reduce(f64::max).unwrap_or(1.0),
        );
        let (low, high) = if high > low {
            (low, high)
        } else {
            (low - low.abs() / 2.0, high + high.abs() / 2.0 + f64::from(high == 0.0))
        };
        let rough = ((high - low) / 6.0).max(min_step);
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|factor| factor * power)
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * power);
        Self {
            is_logarithmic: false,
            low: (low / step + 1e-9).floor() * step,
            high: (high / step - 1e-9).ceil() * step,
            step,
        }
    }

    /// Whole powers of ten around some probabilities, if they are too far apart for an even axis.
    pub fn logarithmic(least: f64, most: f64) -> Option<Self> {
        let (low, high) = (least.log10().floor().max(-12.0), most.log10().ceil());
        (most > 10.0 * least && least < 0.01 && high > low).then_some(Self {
            is_logarithmic: true,
            low,
            high,
            step: 1.0,
        })
    }

    pub fn contains(&self, value: f64) -> bool {
        !self.is_logarithmic || value.log10() >= self.low
    }

    pub fn ticks(&self) -> impl Iterator<Item = f64> {
        (0..=((self.high - self.low) / self.step).round().min(20.0) as u32)
            .map(|tick| self.low + f64::from(tick) * self.step)
            .map(|tick| if self.is_logarithmic { 10f64.powf(tick) } else { tick })
    }

    pub fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        let value = if self.is_logarithmic { value.log10().max(self.low) } else { value };
        from + (to - from) * (value - self.low) / (self.high - self.low)
    }

    pub fn label(&self, value: f64, is_share: bool) -> String {
        if self.is_logarithmic {
            let (percent, decimals) =
                (100.0 * value, (-value.log10().round() - 2.0).max(0.0) as usize);
            return if decimals > 3 {
                format!("{percent:.0e}%")
            } else {
                format!("{percent:.decimals$}%")
            };
        }
        let (scale, suffix) = match self.step {
            _ if is_share => (100.0, "%"),
            1e12.. | ..1e-5 => return format!("{value:.2e}"),
            5e8.. => (1e-9, "G"),
            5e5.. => (1e-6, "M"),
            5e3.. => (1e-3, "k"),
            _ => (1.0, ""),
        };
        let decimals = (-(self.step * scale * 1.001).log10().floor()).max(0.0) as usize;
        if value == 0.0 { "0".into() } else { format!("{:.decimals$}{suffix}", value * scale) }
    }
}
