//! A quick sample of the generated cases, and a stored one.

use straggler::process::Processes;
use straggler::{Cancellation, Checkpoint, Interleaving, Simulation};

use super::story;
use crate::generated::crowd::Crowd;
use crate::generated::processes::{check, check_scheduled, check_threaded};
use crate::support::{assert_all_agree, assert_rollbacks_happened, executors};

#[test]
fn generated_processes_match_the_oracle_under_seeded_schedules() {
    check_scheduled(0..300);
}

#[test]
fn generated_processes_match_the_oracle_on_threads() {
    check_threaded(10);
}

/// A spawn's time depends on a state that stragglers change. So a cancelled spawn and the one that replaces it can both
/// start, with one id.
#[test]
fn a_process_that_speculation_spawns_twice_is_undone_exactly() {
    let model = story(
        (4, 1),
        |_| (),
        async |role, p| {
            if role == 0 {
                p.wait(p.exponential(1.0)).await;
                p.spawn_at(p.uniform(0..4), f64::from(p.state(|board| board.count) % 4) / 8.0, 1);
                return Some(0);
            }
            p.update(|board| board.count += 1);
            p.wait(1000.0).await;
            None
        },
    );
    let builder = || Simulation::builder(model.clone());
    let lazy = (0..20).map(|seed| {
        builder()
            .workers(4)
            .cancellation(Cancellation::Lazy)
            .interleave(Interleaving::hostile(seed))
    });
    assert_rollbacks_happened(&assert_all_agree(
        [builder().sequential()].into_iter().chain(lazy),
        100.0,
    ));
}

#[test]
fn replay_of_a_case_of_processes() {
    crate::generated::seeds_to_replay(0..1).for_each(|seed| _ = check(seed));
}

/// The fixture was saved at time 12, after a new seed at time 5. Its processes are in every kind of wait.
fn assert_resumes<const ORDERED: bool>(kinds: u32, fixture: &str) {
    let model = Processes::new(Crowd::<ORDERED>::of_first_kinds(kinds));
    let path = format!("{}/tests/fixtures/{fixture}.checkpoint", env!("CARGO_MANIFEST_DIR"));
    let mut whole = Simulation::builder(model.clone()).sequential().build().unwrap();
    whole.run_until(5.0).unwrap();
    whole.reseed(2);
    whole.run_until(12.0).unwrap();
    assert!(whole.states().all(|site| site.processes() > 10));
    let (at_first, digest) = (whole.state_digest(), whole.run().unwrap().digest);
    for builder in executors(&model) {
        let mut resumed = builder.resume(Checkpoint::open(&path).unwrap()).unwrap();
        assert_eq!(resumed.state_digest(), at_first);
        assert!(format!("{:?}", resumed.state(0)).contains("\n  Life { fuel"));
        assert_eq!(resumed.run().unwrap().digest, digest);
        assert!(resumed.states().eq(whole.states()));
    }
}

#[test]
fn a_version_4_checkpoint_of_processes_resumes() {
    assert_resumes::<false>(30, "v4/processes");
}

#[test]
fn version_6_checkpoints_of_processes_with_every_tool_resume() {
    assert_resumes::<false>(48, "v6/processes");
    assert_resumes::<true>(48, "v6/ordered-processes");
}
