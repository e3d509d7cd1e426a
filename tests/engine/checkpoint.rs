//! Saving and resuming.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::models::pcs::Pcs;
use straggler::topology::{Grid, Shape};
use straggler::{
    Builder, Checkpoint, Context, Journal, Model, Resumable, Shared, SharedArray, SharedValue,
    Simulation, Timer, Total, Variables, When,
};

use crate::support::{executors, finish};

/// Has heap data, pending timers and cancelled ones.
#[derive(Clone)]
struct Reminders(&'static str);

impl Model for Reminders {
    type State = (Option<Timer>, String);
    type Event = Option<String>;
    type Output = ();

    fn lp_count(&self) -> usize {
        12
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        cx.schedule(1.0, Some("hello".into()));
        (None, String::new())
    }

    fn handle(
        &self,
        state: &mut Journal<Self::State>,
        event: &Option<String>,
        cx: &mut Context<Self>,
    ) {
        let Some(text) = event else { return state.1.push('!') };
        state.0.into_iter().for_each(|timer| cx.cancel(timer));
        state.0 = Some(cx.schedule(2.0, None));
        let delay = cx.exponential(1.0);
        cx.send(
            (cx.lp() + state.1.len() + 1) % 12,
            delay,
            Some(format!("{}{}", &text[1..], cx.lp() % 10)),
        );
    }
}

impl Resumable for Reminders {
    fn identity(&self) -> String {
        self.0.into()
    }
}

fn small_network() -> Pcs {
    let mut model = Pcs::default();
    model.grid = Grid::new(Shape::Hex, 4, 4);
    model
}

#[test]
fn a_run_saved_under_any_executor_resumes_under_any_other() {
    let folder = tempfile::tempdir().unwrap();
    let (path, model) = (folder.path().join("run.checkpoint"), Reminders("reminders"));
    let (expected, states) = finish(Simulation::builder(model.clone()).sequential().seed(9), 100.0);
    for (saver, resumer) in
        executors(&model).zip(executors(&model).collect::<Vec<_>>().into_iter().rev())
    {
        let mut simulation = saver.seed(9).build().unwrap();
        simulation.run_until(40.0).unwrap();
        simulation.save_with_note(&path, "a note").unwrap();
        assert_eq!(
            simulation.run_until(100.0).unwrap().digest,
            expected.digest,
            "saving must not disturb the run"
        );

        let checkpoint = Checkpoint::open(&path).unwrap();
        assert_eq!((checkpoint.time(), checkpoint.note()), (40.0, "a note"));
        let mut resumed = resumer.resume(checkpoint).unwrap();
        let outcome = resumed.run_until(100.0).unwrap();
        assert_eq!(
            (outcome.digest, outcome.counts.committed_events),
            (expected.digest, expected.counts.committed_events)
        );
        assert!(resumed.states().eq(&states));
    }
}

/// Stops amid forty tied events. Each cancels a timer, and has two children that priority orders.
#[derive(Clone)]
struct Interrupted;

impl Model for Interrupted {
    /// The timers, and the events that have run.
    type State = (Vec<Timer>, Vec<u32>);
    type Event = u32;
    type Output = ();

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        (0..40).for_each(|event| _ = cx.schedule(1.0, event));
        ((0..40).map(|event| cx.schedule(2.0, 300 + event)).collect(), Vec::new())
    }

    fn handle(&self, state: &mut Journal<Self::State>, &event: &u32, cx: &mut Context<Self>) {
        state.1.push(event);
        if event < 40 {
            cx.cancel(state.0[event as usize]);
            let urgent = cx.schedule(When::after(0.0).priority(-1), 100 + event);
            state.0.push(urgent);
            cx.schedule(0.0, 200 + event);
        }
        if state.1.len() == 20 {
            cx.stop();
        }
    }
}

impl Resumable for Interrupted {
    fn identity(&self) -> String {
        "interrupted".into()
    }
}

fn resume_fixture(builder: Builder<Interrupted>, version: u32) -> (u64, (Vec<Timer>, Vec<u32>)) {
    let path = format!("{}/tests/fixtures/v{version}/tied.checkpoint", env!("CARGO_MANIFEST_DIR"));
    let mut simulation = builder.resume(Checkpoint::open(path).unwrap()).unwrap();
    (simulation.run().unwrap().digest, simulation.state(0).clone())
}

/// Its pending ties lie on both sides of where it stopped, in today's order of ties.
#[test]
fn a_version_1_checkpoint_saved_amid_ties_resumes_with_every_event_run_once() {
    let runs = Vec::from_iter(executors(&Interrupted).map(|builder| resume_fixture(builder, 1)));
    assert!(runs.iter().all(|run| *run == runs[0]));
    let mut events = runs[0].1.1.clone();
    events.sort_unstable();
    assert!(events.into_iter().eq((0..40).chain(100..140).chain(200..240)));
}

#[test]
fn a_version_2_checkpoint_keeps_the_priorities_of_events_and_timers() {
    let mut whole = Simulation::builder(Interrupted).sequential().build().unwrap();
    whole.run().unwrap();
    let folder = tempfile::tempdir().unwrap();
    whole.save(folder.path().join("fresh")).unwrap();
    let expected = (whole.run().unwrap().digest, whole.state(0).clone());
    assert!(expected.1.1.is_sorted_by_key(|event| event / 100));
    for builder in executors(&Interrupted) {
        assert_eq!(resume_fixture(builder, 2), expected);
    }
    let fresh = Checkpoint::open(folder.path().join("fresh")).unwrap();
    let mut resumed = Simulation::builder(Interrupted).resume(fresh).unwrap();
    assert_eq!((resumed.run().unwrap().digest, resumed.state(0).clone()), expected);
}

fn saved(folder: &Path) -> Vec<u8> {
    let path = folder.join("saved");
    Simulation::new(Reminders("reminders")).unwrap().save(&path).unwrap();
    std::fs::read(path).unwrap()
}

fn refusal(folder: &Path, bytes: &[u8]) -> String {
    let path = folder.join("damaged");
    std::fs::write(&path, bytes).unwrap();
    Checkpoint::open(path).unwrap_err().to_string()
}

#[test]
fn every_truncation_and_every_flipped_byte_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, bytes) = (folder.path(), saved(folder.path()));
    assert!(refusal(folder, &[]).ends_with("the file is empty"));
    for at in 1..bytes.len() {
        assert!(refusal(folder, &bytes[..at]).contains("truncated"), "cut at {at}");
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        let reason = match at {
            ..16 => "not a Straggler checkpoint",
            16..20 => "this release reads version 1",
            20..28 => "the file is",
            _ => "corrupt",
        };
        assert!(refusal(folder, &flipped).contains(reason), "flipped at {at}");
    }
}

#[test]
fn another_models_checkpoint_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    saved(folder.path());
    let open = || Checkpoint::open(folder.path().join("saved")).unwrap();
    let error = Simulation::builder(small_network()).resume(open()).unwrap_err().to_string();
    assert!(error.contains("it was saved by `reminders` with 12 LPs, not by `pcs 4x4"), "{error}");
    assert!(Simulation::builder(Reminders("other parameters")).resume(open()).is_err());
}

#[test]
fn a_failed_save_is_an_error_and_leaves_the_simulation_usable() {
    let folder = tempfile::tempdir().unwrap();
    let mut simulation = Simulation::new(small_network()).unwrap();
    assert!(
        simulation
            .save(folder.path().join("missing/run"))
            .unwrap_err()
            .to_string()
            .contains("missing/run")
    );
    assert!(simulation.run_until(100.0).is_ok());
}

/// One LP with no events, in a given state.
struct Holding<S>(S);

impl<S: Clone + Send + Sync + 'static> Model for Holding<S> {
    type State = S;
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        1
    }

    fn init(&self, _: &mut Context<Self>) -> S {
        self.0.clone()
    }

    fn handle(&self, _: &mut Journal<S>, (): &(), _: &mut Context<Self>) {}
}

impl<S: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Resumable for Holding<S> {
    fn identity(&self) -> String {
        "holding".into()
    }
}

#[test]
fn awkward_values_come_back_exactly_or_are_refused_when_saved() {
    #[derive(Clone, Serialize, serde::Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Number(u32),
    }
    let folder = tempfile::tempdir().unwrap();
    let (path, state) =
        (folder.path().join("run"), (Some(None::<u8>), Some(()), f64::NEG_INFINITY, u128::MAX));
    Simulation::new(Holding(state)).unwrap().save(&path).unwrap();
    let error = Simulation::new(Holding(Untagged::Number(1))).unwrap().save(&path).unwrap_err();
    assert!(error.to_string().contains("Untagged cannot be saved"), "{error}");

    let open = || Checkpoint::open(&path).unwrap();
    assert_eq!(*Simulation::builder(Holding(state)).resume(open()).unwrap().state(0), state);
    let error = Simulation::builder(Holding(0u8)).resume(open()).unwrap_err();
    assert!(error.to_string().contains("does not hold this model's states"), "{error}");
}

const NOTES: SharedArray<String> = SharedArray::new("notes");
const LAST: Shared<(f64, usize)> = Shared::new("last");
const GAPS: Total<f64> = Total::new("gaps");

/// LPs sign one another's notes. It has this many notes, which are saved or not.
#[derive(Clone)]
struct Signatures(usize, bool);

impl Model for Signatures {
    type State = ();
    type Event = ();
    type Output = ();

    fn lp_count(&self) -> usize {
        6
    }

    fn share(&self, variables: &mut Variables) {
        variables.single(LAST, (0.0, 0)).saved();
        variables.total(GAPS);
        let notes = variables.array(NOTES, self.0, String::new());
        if self.1 {
            notes.saved();
        }
    }

    fn init(&self, cx: &mut Context<Self>) {
        cx.schedule(0.0, ());
    }

    fn handle(&self, _: &mut Journal<()>, (): &(), cx: &mut Context<Self>) {
        let ((time, before), now, lp) = (cx.get(LAST), cx.now(), cx.lp());
        cx.add(GAPS, (now - time).sqrt());
        cx.edit(NOTES.at(before)).push_str(&lp.to_string());
        cx.set(LAST, (now, lp));
        let delay = cx.exponential(1.0);
        cx.schedule(delay, ());
    }
}

impl Resumable for Signatures {
    fn identity(&self) -> String {
        "signatures".into()
    }
}

/// The fixture was written by the first release of format 3, and must never be regenerated.
#[test]
fn shared_variables_and_totals_resume_under_any_executor() {
    let folder = tempfile::tempdir().unwrap();
    let (path, model) = (folder.path().join("shared.checkpoint"), Signatures(6, true));
    let mut whole = Simulation::builder(model.clone()).sequential().build().unwrap();
    whole.run_until(30.0).unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v3/shared.checkpoint");
    let resumers = executors(&model).collect::<Vec<_>>().into_iter().rev();
    for (saver, resumer) in executors(&model).zip(resumers) {
        let mut simulation = saver.build().unwrap();
        simulation.run_until(10.0).unwrap();
        simulation.save(&path).unwrap();
        for (resumer, path) in [(resumer, &path), (Simulation::builder(model.clone()), &fixture)] {
            let mut resumed = resumer.resume(Checkpoint::open(path).unwrap()).unwrap();
            resumed.run_until(30.0).unwrap();
            assert!(resumed.read_all(NOTES).unwrap().eq(whole.read_all(NOTES).unwrap()));
            assert_eq!(resumed.total(GAPS).unwrap(), whole.total(GAPS).unwrap());
        }
    }
}

#[test]
fn only_a_model_with_shared_variables_is_saved_in_format_3() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shared.checkpoint");
    Simulation::new(Signatures(6, true)).unwrap().save(&path).unwrap();
    assert_eq!([saved(folder.path())[16], std::fs::read(path).unwrap()[16]], [2, 3]);
}

#[test]
fn variables_that_are_not_saved_or_not_the_same_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shared.checkpoint");
    Simulation::new(Signatures(6, true)).unwrap().save(&path).unwrap();
    let error = Simulation::new(Signatures(6, false)).unwrap().save(&path).unwrap_err().to_string();
    assert!(error.ends_with("`.saved()` is missing from the declaration of `notes`"), "{error}");
    for (model, message) in
        [(Signatures(7, true), "`notes` of length 7"), (Signatures(6, false), ".saved()")]
    {
        let error =
            Simulation::builder(model).resume(Checkpoint::open(&path).unwrap()).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
}

#[test]
fn a_variable_of_another_type_is_refused() {
    #[derive(Clone)]
    struct Holding<T>(T);
    impl<T: SharedValue + serde::Serialize + serde::de::DeserializeOwned> Model for Holding<T> {
        type State = ();
        type Event = ();
        type Output = ();

        fn lp_count(&self) -> usize {
            0
        }

        fn share(&self, variables: &mut Variables) {
            variables.single(Shared::new("stock"), self.0.clone()).saved();
        }

        fn init(&self, _: &mut Context<Self>) {}

        fn handle(&self, _: &mut Journal<()>, (): &(), _: &mut Context<Self>) {}
    }
    impl<T: SharedValue + serde::Serialize + serde::de::DeserializeOwned> Resumable for Holding<T> {
        fn identity(&self) -> String {
            "holding".into()
        }
    }

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shared.checkpoint");
    Simulation::new(Holding(7_u32)).unwrap().save(&path).unwrap();
    let error =
        Simulation::builder(Holding(0_i32)).resume(Checkpoint::open(&path).unwrap()).unwrap_err();
    assert!(
        error
            .to_string()
            .ends_with("u32 where the model declares `stock` of length 1 and type i32"),
        "{error}"
    );
}

#[cfg(unix)]
#[test]
fn saving_writes_through_links_and_spares_a_read_only_file() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let (link, file) = (folder.path().join("link"), folder.path().join("file"));
    let mut simulation = Simulation::new(straggler::models::Phold::default()).unwrap();
    symlink("file", &link).unwrap();
    for time in [0.5, 1.0] {
        simulation.run_until(time).unwrap();
        simulation.save(&link).unwrap();
        assert!(link.is_symlink() && Checkpoint::open(&file).unwrap().time() == time);
    }
    std::fs::set_permissions(&file, std::fs::Permissions::from_mode(0o444)).unwrap();
    assert!(simulation.save(&link).unwrap_err().to_string().contains("it is read-only"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}
