//! A quick sample of the generated cases, and a stored one.

use straggler::process::Processes;
use straggler::{Checkpoint, Simulation};

use crate::generated::crowd::Crowd;
use crate::generated::processes::{check, check_scheduled, check_threaded};
use crate::support::executors;

#[test]
fn generated_processes_match_the_oracle_under_seeded_schedules() {
    check_scheduled(0..300);
}

#[test]
fn generated_processes_match_the_oracle_on_threads() {
    check_threaded(10);
}

/// Here a cancelled spawn and the one that replaces it both start, with one id.
#[test]
fn a_process_that_speculation_spawns_twice_is_undone_exactly() {
    check(5494);
}

#[test]
fn replay_of_a_case_of_processes() {
    check(std::env::var("STRAGGLER_SEED").map_or(0, |seed| seed.parse().unwrap()));
}

/// The fixture was saved at time 12, after a new seed at time 5. Its processes are in every kind of wait.
#[test]
fn a_version_4_checkpoint_of_processes_resumes() {
    let model = Processes::new(Crowd::of_every_kind());
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v4/processes.checkpoint");
    let mut whole = Simulation::builder(model.clone()).sequential().build().unwrap();
    whole.run_until(5.0).unwrap();
    whole.reseed(2);
    whole.run_until(12.0).unwrap();
    assert!(whole.states().all(|site| site.processes() > 10));
    let digest = whole.run().unwrap().digest;
    for builder in executors(&model) {
        let mut resumed = builder.resume(Checkpoint::open(path).unwrap()).unwrap();
        assert_eq!(resumed.run().unwrap().digest, digest);
        assert!(resumed.states().eq(whole.states()));
    }
}
