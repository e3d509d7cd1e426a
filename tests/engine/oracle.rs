//! A quick sample of the generated cases; `tests/soak.rs` runs many more.

use crate::generated::{FIRST_THREADED_SEED, check, check_scheduled, check_threaded};

#[test]
fn generated_models_match_the_oracle_under_seeded_schedules() {
    check_scheduled(0..400);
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
        std::env::var("STRAGGLER_SEED")
            .iter()
            .for_each(|seed| _ = runs::check(seed.parse().unwrap()));
    }
}

#[test]
fn replay_gives_the_same_counts() {
    let chosen = std::env::var("STRAGGLER_SEED").ok().map(|seed| seed.parse::<u64>().unwrap());
    for seed in chosen.map_or(0..20, |seed| seed..seed + 1) {
        let first = check(seed);
        if seed < FIRST_THREADED_SEED {
            assert_eq!(first, check(seed), "seed {seed} is not repeatable");
        }
    }
}
