//! The items at the root of the crate, apart from its traits.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt::{Debug, Display};
use std::hash::{BuildHasher, Hash};
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::profile::Profile;
use straggler::rand::Rng;
use straggler::rand::distr::Distribution;
use straggler::{
    BoxError, Builder, Cancellation, ChangeReason, Checkpoint, Conservative, Context, Counts,
    Error, Fault, FaultKind, Interleaving, Journal, Lookahead, Model, Outcome, Part, PendingEvent,
    PriorityQueue, Progress, Resumable, Runner, Simulation, StopHandle, StopReason, Timer, When,
    WorkerChange,
};

use crate::is;

const _: fn(BoxError) -> Box<dyn std::error::Error + Send + Sync> = |it| it;

fn error_variants(it: Error) {
    match it {
        Error::Model(a) => is::<Fault>(a),
        Error::OutOfMemory { needed, limit, .. } => is::<(u64, u64)>((needed, limit)),
        Error::Invalid { name, reason, .. } => is::<(String, String)>((name, reason)),
        Error::Sink(a) => is::<BoxError>(a),
        Error::Checkpoint { path, reason, io, .. } => {
            is::<(PathBuf, String, Option<std::io::ErrorKind>)>((path, reason, io))
        }
        Error::Aborted(a) => is::<String>(a),
        Error::AlreadyFailed(a) => is::<String>(a),
        _ => {}
    }
}
implements!(Error: Debug, Display, From<Fault>, Send, Sync, std::error::Error);

fn error_invalid(name: impl Into<String>, reason: impl Into<String>) -> Error {
    Error::invalid(name, reason)
}

fields!(Fault { lp: usize, time: f64, kind: FaultKind, .. });
implements!(Fault: Clone, Debug, Display, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe, std::error::Error);

fn fault_kind_variants(it: FaultKind) {
    match it {
        FaultKind::Panic { message, location, .. } => {
            is::<(String, Option<String>)>((message, location))
        }
        FaultKind::BadDelay(a) => is::<f64>(a),
        FaultKind::BadTime(a) => is::<f64>(a),
        FaultKind::UnknownLp(a) => is::<usize>(a),
        FaultKind::EndlessChain => {}
        FaultKind::ForeignTimer(a) => is::<usize>(a),
        FaultKind::TooManySends => {}
        FaultKind::UndeclaredNeighbour(a) => is::<usize>(a),
        FaultKind::BrokenLookahead { to, time, promised, .. } => {
            is::<(usize, f64, f64)>((to, time, promised))
        }
        FaultKind::NotRepeatable(a) => is::<String>(a),
        _ => {}
    }
}
implements!(FaultKind: Clone, Debug, Display, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe, std::error::Error);

fields!(Counts {
    committed_events: u64,
    executed_events: u64,
    rolled_back_events: u64,
    rollbacks: u64,
    anti_messages: u64,
    remote_messages: u64,
    batches: u64,
    gvt_rounds: u64,
    migrations: u64,
    memory_retreats: u64,
    lazy_hits: u64,
    jumped_events: u64,
    null_messages: u64,
    deadlock_recoveries: u64,
    ..
});
implements!(Counts: Clone, Copy, Debug, Default, Eq, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&Counts) -> f64 = Counts::efficiency;

fn context_now<'a, M: Model>(it: &Context<'a, M>) -> f64 {
    it.now()
}

fn context_lp<'a, M: Model>(it: &Context<'a, M>) -> usize {
    it.lp()
}

fn context_rng<'s, 'a, M: Model>(it: &'s mut Context<'a, M>) -> &'s mut (impl Rng + use<M>) {
    it.rng()
}

fn context_sample<'a, M: Model, T>(
    it: &mut Context<'a, M>,
    distribution: impl Distribution<T>,
) -> T {
    it.sample(distribution)
}

fn context_exponential<'a, M: Model>(it: &mut Context<'a, M>, mean: f64) -> f64 {
    it.exponential(mean)
}

fn context_schedule<'a, M: Model>(
    it: &mut Context<'a, M>,
    when: impl Into<When>,
    event: M::Event,
) -> Timer {
    it.schedule(when, event)
}

fn context_send<'a, M: Model>(
    it: &mut Context<'a, M>,
    lp: usize,
    when: impl Into<When>,
    event: M::Event,
) {
    it.send(lp, when, event)
}

fn context_cancel<'a, M: Model>(it: &mut Context<'a, M>, timer: Timer) {
    it.cancel(timer)
}

fn context_emit<'a, M: Model>(it: &mut Context<'a, M>, output: M::Output) {
    it.emit(output)
}

fn context_stop<'a, M: Model>(it: &mut Context<'a, M>) {
    it.stop()
}

fn context_is_doomed<'a, M: Model>(it: &mut Context<'a, M>) -> bool {
    it.is_doomed()
}

fn context_is_debug<M: Model>(it: Context<'_, M>) -> impl Debug {
    it
}

fn journal_edit<'s, 'a, S, T: Clone + Send + 'static, F: Fn(&mut S) -> &mut T + Send + 'static>(
    it: &'s mut Journal<'a, S>,
    select: F,
) -> &'s mut T {
    it.edit(select)
}

fn journal_part<'s, 'a, S, C, F: Fn(&mut S) -> &mut C + Copy + Send + 'static>(
    it: &'s mut Journal<'a, S>,
    select: F,
) -> Part<'s, S, C, F> {
    it.part(select)
}

fn journal_is_send<'a, S: Send>(it: Journal<'a, S>) -> impl Send {
    it
}

fn journal_is_deref<S>(it: Journal<'_, S>) -> impl Deref<Target = S> {
    it
}

fn journal_is_deref_mut<S: Clone + Send + 'static>(it: Journal<'_, S>) -> impl DerefMut {
    it
}

fn journal_is_debug<S: Debug>(it: Journal<'_, S>) -> impl Debug {
    it
}

fn part_push<S, T: Clone + Send + 'static, F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static>(
    it: &mut Part<'_, S, Vec<T>, F>,
    value: T,
) {
    it.push(value)
}

fn part_pop<S, T: Clone + Send + 'static, F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static>(
    it: &mut Part<'_, S, Vec<T>, F>,
) -> Option<T> {
    it.pop()
}

fn part_insert<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, Vec<T>, F>,
    index: usize,
    value: T,
) {
    it.insert(index, value)
}

fn part_remove<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, Vec<T>, F>,
    index: usize,
) -> T {
    it.remove(index)
}

fn part_swap_remove<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, Vec<T>, F>,
    index: usize,
) -> T {
    it.swap_remove(index)
}

fn part_push_back<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, VecDeque<T>, F>,
    value: T,
) {
    it.push_back(value)
}

fn part_push_front<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, VecDeque<T>, F>,
    value: T,
) {
    it.push_front(value)
}

fn part_pop_back<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, VecDeque<T>, F>,
) -> Option<T> {
    it.pop_back()
}

fn part_pop_front<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, VecDeque<T>, F>,
) -> Option<T> {
    it.pop_front()
}

fn part_insert_2<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, VecDeque<T>, F>,
    index: usize,
    value: T,
) {
    it.insert(index, value)
}

fn part_remove_2<
    S,
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, VecDeque<T>, F>,
    index: usize,
) -> Option<T> {
    it.remove(index)
}

fn part_insert_3<
    S,
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeMap<K, V> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, BTreeMap<K, V>, F>,
    key: K,
    value: V,
) -> Option<V> {
    it.insert(key, value)
}

fn part_entry<
    's,
    S,
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeMap<K, V> + Copy + Send + 'static,
>(
    it: &'s mut Part<'_, S, BTreeMap<K, V>, F>,
    key: K,
) -> std::collections::btree_map::Entry<'s, K, V> {
    it.entry(key)
}

fn part_remove_3<
    S,
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeMap<K, V> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, BTreeMap<K, V>, F>,
    key: &K,
) -> Option<V> {
    it.remove(key)
}

fn part_insert_4<
    S,
    K: Eq + Hash + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut HashMap<K, V, H> + Copy + Send + 'static,
    H: BuildHasher,
>(
    it: &mut Part<'_, S, HashMap<K, V, H>, F>,
    key: K,
    value: V,
) -> Option<V> {
    it.insert(key, value)
}

fn part_entry_2<
    's,
    S,
    K: Eq + Hash + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut HashMap<K, V, H> + Copy + Send + 'static,
    H: BuildHasher,
>(
    it: &'s mut Part<'_, S, HashMap<K, V, H>, F>,
    key: K,
) -> std::collections::hash_map::Entry<'s, K, V> {
    it.entry(key)
}

fn part_remove_4<
    S,
    K: Eq + Hash + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut HashMap<K, V, H> + Copy + Send + 'static,
    H: BuildHasher,
>(
    it: &mut Part<'_, S, HashMap<K, V, H>, F>,
    key: &K,
) -> Option<V> {
    it.remove(key)
}

fn part_pop_first<
    S,
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut BTreeMap<K, V> + Copy + Send + 'static,
>(
    it: &mut Part<'_, S, BTreeMap<K, V>, F>,
) -> Option<(K, V)> {
    it.pop_first()
}

fn part_is_send<'a, S, C: Send, F: Send>(it: Part<'a, S, C, F>) -> impl Send {
    it
}

fn part_is_deref<S, C, F>(it: Part<'_, S, C, F>) -> impl Deref<Target = C> {
    it
}

fn part_is_debug<S, C: Debug, F>(it: Part<'_, S, C, F>) -> impl Debug {
    it
}

implements!(Timer: Clone, Copy, Debug, DeserializeOwned, Eq, Hash, Ord, PartialEq, PartialOrd, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);
const _: fn(&Timer) -> f64 = Timer::time;

implements!(When: Clone, Copy, Debug, From<f64>, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(f64) -> When = When::after;
const _: fn(f64) -> When = When::at;
const _: fn(When, i8) -> When = When::priority;

fn builder_seed<M: Model>(it: Builder<M>, seed: u64) -> Builder<M> {
    it.seed(seed)
}

fn builder_workers<M: Model>(it: Builder<M>, workers: usize) -> Builder<M> {
    it.workers(workers)
}

fn builder_sequential<M: Model>(it: Builder<M>) -> Builder<M> {
    it.sequential()
}

fn builder_cancellation<M: Model<State: PartialEq, Event: Clone + PartialEq>>(
    it: Builder<M>,
    cancellation: Cancellation,
) -> Builder<M> {
    it.cancellation(cancellation)
}

fn builder_conservative<M: Lookahead>(it: Builder<M>, protocol: Conservative) -> Builder<M> {
    it.conservative(protocol)
}

fn builder_profile<M: Model>(it: Builder<M>) -> Builder<M> {
    it.profile()
}

fn builder_memory_limit<M: Model>(it: Builder<M>, bytes: u64) -> Builder<M> {
    it.memory_limit(bytes)
}

fn builder_interleave<M: Model>(it: Builder<M>, interleaving: Interleaving) -> Builder<M> {
    it.interleave(interleaving)
}

fn builder_check_by_debug<
    M: Model<State: PartialEq + Debug, Event: PartialEq + Debug, Output: PartialEq + Debug>,
>(
    it: Builder<M>,
) -> Builder<M> {
    it.check_by_debug()
}

fn builder_check<M: Model<State: PartialEq, Event: PartialEq + Debug, Output: PartialEq>>(
    it: Builder<M>,
) -> Builder<M> {
    it.check()
}

fn builder_build<M: Model>(it: Builder<M>) -> Result<Simulation<M>, Error> {
    it.build()
}

fn builder_resume<M: Resumable>(
    it: Builder<M>,
    checkpoint: Checkpoint,
) -> Result<Simulation<M>, Error> {
    it.resume(checkpoint)
}

fn builder_is_send<M: Model + Send>(it: Builder<M>) -> impl Send {
    it
}

fn builder_is_sync<M: Model>(it: Builder<M>) -> impl Sync {
    it
}

fn builder_is_debug<M: Model>(it: Builder<M>) -> impl Debug {
    it
}

fields!(Outcome {
    stop_reason: StopReason,
    time: f64,
    digest: u64,
    counts: Counts,
    workers: usize,
    wall_time: Duration,
    ..
});
implements!(Outcome: Clone, Debug, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

fn pending_event_fields<'a, E>(it: PendingEvent<'a, E>) -> (usize, f64, &'a E) {
    (it.lp, it.time, it.event)
}

fn pending_event_is_send<'a, E: Sync>(it: PendingEvent<'a, E>) -> impl Send {
    it
}

fn pending_event_is_sync<'a, E: Sync>(it: PendingEvent<'a, E>) -> impl Sync {
    it
}

fn pending_event_is_debug<'a, E: Debug>(it: PendingEvent<'a, E>) -> impl Debug {
    it
}

fn pending_event_is_partial_eq<'a, E: PartialEq>(it: PendingEvent<'a, E>) -> impl PartialEq {
    it
}

fields!(Progress { time: f64, events: u64, wall_time: Duration, .. });
implements!(Progress: Clone, Copy, Debug, RefUnwindSafe, Send, Sync, UnwindSafe);

fn runner_until<'a, M: Model>(it: Runner<'a, M>, end: f64) -> Runner<'a, M> {
    it.until(end)
}

fn runner_sink<'a, M: Model>(
    it: Runner<'a, M>,
    sink: impl FnMut(M::Output) -> Result<(), BoxError> + 'a,
) -> Runner<'a, M> {
    it.sink(sink)
}

fn runner_progress<'a, M: Model>(
    it: Runner<'a, M>,
    callback: impl FnMut(&Progress) + 'a,
) -> Runner<'a, M> {
    it.progress(callback)
}

fn runner_run<'a, M: Model>(it: Runner<'a, M>) -> Result<Outcome, Error> {
    it.run()
}

fn runner_is_debug<M: Model>(it: Runner<'_, M>) -> impl Debug {
    it
}

fn simulation_save<M: Resumable>(
    it: &mut Simulation<M>,
    path: impl AsRef<Path>,
) -> Result<(), Error> {
    it.save(path)
}

fn simulation_save_with_note<M: Resumable>(
    it: &mut Simulation<M>,
    path: impl AsRef<Path>,
    note: &str,
) -> Result<(), Error> {
    it.save_with_note(path, note)
}

fn simulation_pending_events<'s, M: Model>(
    it: &'s mut Simulation<M>,
) -> impl Iterator<Item = PendingEvent<'s, M::Event>> {
    it.pending_events()
}

fn simulation_state_digest<M: Model>(it: &Simulation<M>) -> u64
where
    M::State: Debug,
{
    it.state_digest()
}

fn simulation_new<M: Model>(model: M) -> Result<Simulation<M>, Error> {
    Simulation::new(model)
}

fn simulation_builder<M: Model>(model: M) -> Builder<M> {
    Simulation::builder(model)
}

fn simulation_run<M: Model>(it: &mut Simulation<M>) -> Result<Outcome, Error> {
    it.run()
}

fn simulation_run_until<M: Model>(it: &mut Simulation<M>, end: f64) -> Result<Outcome, Error> {
    it.run_until(end)
}

fn simulation_runner<'s, M: Model>(it: &'s mut Simulation<M>) -> Runner<'s, M> {
    it.runner()
}

fn simulation_model<'s, M: Model>(it: &'s Simulation<M>) -> &'s M {
    it.model()
}

fn simulation_now<M: Model>(it: &Simulation<M>) -> f64 {
    it.now()
}

fn simulation_state<'s, M: Model>(it: &'s Simulation<M>, lp: usize) -> &'s M::State {
    it.state(lp)
}

fn simulation_states<'s, M: Model>(
    it: &'s Simulation<M>,
) -> impl ExactSizeIterator<Item = &'s M::State> + Clone {
    it.states()
}

fn simulation_inject<M: Model>(
    it: &mut Simulation<M>,
    lp: usize,
    when: impl Into<When>,
    event: M::Event,
) -> Result<(), Error> {
    it.inject(lp, when, event)
}

fn simulation_stop_handle<M: Model>(it: &Simulation<M>) -> StopHandle {
    it.stop_handle()
}

fn simulation_profile<M: Model>(it: &Simulation<M>) -> Option<Profile> {
    it.profile()
}

fn simulation_is_send<M: Model + Send>(it: Simulation<M>) -> impl Send {
    it
}

fn simulation_is_debug<M: Model>(it: Simulation<M>) -> impl Debug {
    it
}

implements!(StopHandle: Clone, Debug, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(&StopHandle) = StopHandle::stop;

fn stop_reason_variants(it: StopReason) {
    match it {
        StopReason::EndTime => {}
        StopReason::NoEvents => {}
        StopReason::Model => {}
        StopReason::Interrupted => {}
        _ => {}
    }
}
implements!(StopReason: Clone, Copy, Debug, Eq, Hash, PartialEq, RefUnwindSafe, Send, Serialize, Sync, UnwindSafe);

implements!(Checkpoint: Debug, RefUnwindSafe, Send, Sync, UnwindSafe);

fn checkpoint_open(path: impl AsRef<Path>) -> Result<Checkpoint, Error> {
    Checkpoint::open(path)
}

const _: fn(&Checkpoint) -> &str = Checkpoint::identity;
const _: fn(&Checkpoint) -> &str = Checkpoint::note;
const _: fn(&Checkpoint) -> f64 = Checkpoint::time;

fn cancellation_variants(it: Cancellation) {
    match it {
        Cancellation::Aggressive => {}
        Cancellation::Lazy => {}
        Cancellation::Adaptive => {}
        _ => {}
    }
}
implements!(Cancellation: Clone, Copy, Debug, Default, Eq, Hash, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

fn conservative_variants(it: Conservative) {
    match it {
        Conservative::NullMessage => {}
        Conservative::Windowed => {}
        _ => {}
    }
}
implements!(Conservative: Clone, Copy, Debug, Eq, Hash, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);

implements!(Interleaving: Clone, Copy, Debug, PartialEq, RefUnwindSafe, Send, Sync, UnwindSafe);
const _: fn(u64) -> Interleaving = Interleaving::hostile;
const _: fn(u64) -> Interleaving = Interleaving::timed;
const _: fn(u64, std::time::Duration) -> Interleaving = Interleaving::fitted;
const _: fn(u64) -> Interleaving = Interleaving::timed_without_window;

fields!(WorkerChange { time: f64, from: usize, to: usize, reason: ChangeReason, .. });
fields!(Outcome { worker_changes: Vec<WorkerChange>, .. });
fields!(Counts { snapshots: u64, coasted_events: u64, .. });
implements!(WorkerChange: Clone, Copy, Debug, Display, PartialEq, Send, Serialize, Sync);
implements!(ChangeReason: Clone, Copy, Debug, PartialEq, Send, Serialize, Sync);
implements!(PriorityQueue<u8, u8>: Clone, Debug, Default, DeserializeOwned, Eq, Send, Serialize, Sync);

fn change_reason_variants(it: ChangeReason) {
    match it {
        ChangeReason::Faster { before, after, .. } => is::<(f64, f64)>((before, after)),
        ChangeReason::Memory => {}
        _ => {}
    }
}

fn builder_profile_adaptively<M: Model>(it: Builder<M>) -> Builder<M> {
    it.profile_adaptively()
}

fn journal_narrow<S, T: 'static>(
    it: &mut Journal<S>,
    select: impl Fn(&mut S) -> &mut T + Copy + Send + 'static,
    try_select: impl Fn(&mut S) -> Option<&mut T> + Copy + Send + 'static,
) {
    is::<Journal<T>>(it.narrow(select));
    is::<Option<Journal<T>>>(it.try_narrow(try_select));
}

fn priority_queue<P: Ord, T>(priority: P, item: T) {
    let mut it = PriorityQueue::new();
    it.push(priority, item);
    it.retain(|_: &P, _: &T| true);
    is::<(usize, bool, Option<(&P, &T)>)>((it.len(), it.is_empty(), it.peek()));
    is::<(usize, Option<(&P, &T)>)>((it.iter().len(), it.iter().next_back()));
    is::<Option<(P, T)>>(it.pop());
}
