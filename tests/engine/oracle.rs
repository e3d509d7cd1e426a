//! A quick sample of the generated cases; `tests/soak.rs` runs many more.

use crate::generated::{FIRST_THREADED_SEED, check, check_scheduled, check_threaded};

#[test]
fn generated_models_match_the_oracle_under_seeded_schedules() {
    check_scheduled(0..400);
}

/// It has hundreds of short runs, and in each a chase that is too brief to be noticed.
#[test]
fn chases_in_many_short_runs_waste_a_bounded_share() {
    crate::generated::check(80_041);
}

#[test]
fn generated_models_match_the_oracle_on_threads() {
    check_threaded(20);
}

#[cfg(all(feature = "process", feature = "checkpoint"))]
mod busy_models {
    use crate::generated::runs;

    #[test]
    fn match_the_oracle_under_seeded_schedules() {
        runs::check_scheduled(0..300);
    }

    #[test]
    fn match_the_oracle_on_threads() {
        runs::check_threaded(12);
    }

    #[test]
    fn replay() {
        crate::generated::seeds_to_replay(0..1).for_each(|seed| _ = runs::check(seed));
    }
}

#[test]
fn replay_gives_the_same_counts() {
    for seed in crate::generated::seeds_to_replay(0..20) {
        let first = check(seed);
        if seed < FIRST_THREADED_SEED {
            assert_eq!(first, check(seed), "seed {seed} is not repeatable");
        }
    }
}
