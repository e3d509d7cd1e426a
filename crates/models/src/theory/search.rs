//! Finds where a monotone test starts to pass, in few trials if the first guess is close.

use std::ops::RangeInclusive;

/// The least step in `range` that passes, given that all later ones do. `None` if none does.
pub fn first_passing<E>(
    range: RangeInclusive<i64>,
    guess: i64,
    mut passes: impl FnMut(i64) -> Result<bool, E>,
) -> Result<Option<i64>, E> {
    let (least, most) = range.into_inner();
    let (mut failing, mut passing) = (least - 1, most + 1);
    let (mut next, mut stride) = (guess.clamp(least, most), 1);
    while passing - failing > 1 {
        *if passes(next)? { &mut passing } else { &mut failing } = next;
        next = match (failing < least, passing > most) {
            (true, _) => (passing - stride).max(least),
            (_, true) => (failing + stride).min(most),
            _ => failing.midpoint(passing),
        };
        stride = (2 * stride).min(most - least);
    }
    Ok((passing <= most).then_some(passing))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(threshold: i64, guess: i64) -> (Option<i64>, usize) {
        let mut trials = 0;
        let found = first_passing(-20..=20, guess, |step| {
            trials += 1;
            Ok::<_, ()>(step >= threshold)
        });
        (found.unwrap(), trials)
    }

    #[test]
    fn any_guess_finds_any_threshold_and_a_right_one_takes_two_trials() {
        for (threshold, guess) in
            (-22..=22).flat_map(|threshold| (-22..=22).map(move |guess| (threshold, guess)))
        {
            assert_eq!(search(threshold, guess).0, (threshold <= 20).then_some(threshold.max(-20)));
        }
        let far = first_passing(0..=1 << 40, 1 << 40, |step| Ok::<_, ()>(step >= 3));
        assert_eq!(far, Ok(Some(3)));
        assert_eq!(search(7, 7), (Some(7), 2));
    }
}
