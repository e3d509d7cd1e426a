//! The exact blocking of one group of channels, whose calls never move.

/// An occupancy this much less likely than the likeliest is taken never to happen.
const NEGLIGIBLE: f64 = 1e-30;

/// The Erlang B formula: the share of calls that are blocked when a Poisson stream offers `erlangs` to this many channels. It holds
/// for any distribution of call lengths. NaN unless `erlangs` is 0 or more, and finite.
///
/// ```
/// let blocking = straggler::models::pcs::erlang_b(12.0, 20);
/// assert!((blocking - 0.009_796).abs() < 1e-6);
/// ```
pub fn erlang_b(erlangs: f64, channels: u32) -> f64 {
    blocked_share(channels, erlangs, |_| 1.0)
}

/// The Engset formula: the same for calls from this many portables. `load` is the mean length of a call over the mean time that an
/// idle portable takes to make one.
///
/// ```
/// let blocking = straggler::models::pcs::engset(25, 180.0 / 600.0, 10);
/// assert!((blocking - 0.021_589).abs() < 1e-6);
/// ```
pub fn engset(portables: u32, load: f64, channels: u32) -> f64 {
    blocked_share(channels, load, |busy| portables.saturating_sub(busy).into())
}

/// With `busy` channels in use, `sources(busy)` each offer this load.
fn blocked_share(channels: u32, load: f64, sources: impl Fn(u32) -> f64 + Copy) -> f64 {
    if !(0.0..f64::INFINITY).contains(&load) {
        return f64::NAN;
    }
    let growth = |busy: u32| load * sources(busy) / (f64::from(busy) + 1.0);
    let (mut blocked, mut attempts) = (0.0, 0.0);
    for (busy, weight) in occupancies(channels, growth) {
        attempts += weight * sources(busy);
        blocked += if busy == channels { weight * sources(busy) } else { 0.0 };
    }
    if blocked > 0.0 { blocked / attempts } else { 0.0 }
}

/// The likely counts of busy channels, with their weights. `growth(k)` is how many times as likely `k + 1` is as `k`, and must not rise.
pub(crate) fn occupancies(
    channels: u32,
    growth: impl Fn(u32) -> f64 + Copy,
) -> impl Iterator<Item = (u32, f64)> {
    // Working outwards from the likeliest occupancy, no weight overflows and few are needed.
    let (mut likeliest, mut above) = (0, channels);
    while likeliest < above {
        let middle = likeliest.midpoint(above);
        if growth(middle) > 1.0 { likeliest = middle + 1 } else { above = middle }
    }
    let upwards = std::iter::successors(Some((likeliest, 1.0)), move |&(busy, weight)| {
        (busy < channels && weight > NEGLIGIBLE).then(|| (busy + 1, weight * growth(busy)))
    });
    let downwards = std::iter::successors(Some((likeliest, 1.0)), move |&(busy, weight)| {
        (busy > 0 && weight > NEGLIGIBLE).then(|| (busy - 1, weight / growth(busy - 1)))
    });
    upwards.chain(downwards.skip(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_match_their_recurrences() {
        for (load, channels) in [(0.5, 1), (12.0, 20), (900.0, 1000), (3.0, 0)] {
            let step = |b: f64, n: u32, offered: f64| offered * b / (f64::from(n) + offered * b);
            let erlang = (1..=channels).fold(1.0, |b, n| step(b, n, load));
            assert!((erlang_b(load, channels) / erlang - 1.0).abs() < 1e-9, "{load}");
            let (portables, each) = (2 * channels + 2, load / f64::from(channels + 1));
            let finite =
                (1..=channels).fold(1.0, |b, n| step(b, n, each * f64::from(portables - n)));
            assert!((engset(portables, each, channels) / finite - 1.0).abs() < 1e-9, "{load}");
        }
    }

    #[test]
    fn nothing_is_blocked_without_traffic_or_with_a_channel_for_everyone() {
        assert_eq!([erlang_b(0.0, 3), engset(10, 1.0, 10), engset(0, 1.0, 0)], [0.0; 3]);
        assert!([-1.0, f64::NAN, f64::INFINITY].iter().all(|&load| erlang_b(load, 3).is_nan()));
    }
}
