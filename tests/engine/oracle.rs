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

#[test]
fn replay_gives_the_same_counts() {
    let chosen = std::env::var("STRAGGLER_SEED").ok().map(|seed| seed.parse::<u64>().unwrap());
    for seed in chosen.map_or(0..20, |seed| seed..seed + 1) {
        let first = check(seed);
        assert!(
            seed >= FIRST_THREADED_SEED || first == check(seed),
            "seed {seed} is not repeatable"
        );
    }
}
