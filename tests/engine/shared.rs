//! Shared variables and totals. The generated cases try them in every combination with the rest.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use straggler::rand::RngExt;
use straggler::{
    Builder, Conservative, Context, Counts, Error, FaultKind, Interleaving, Journal, Lookahead,
    Shared, SharedArray, Simulation, Total, Variables,
};

use crate::support::{Sketch, assert_all_agree, executors, finish};

const TICKET: Shared<u64> = Shared::new("ticket");
const CELLS: SharedArray<u64> = SharedArray::new("cells");
const BLOBS: SharedArray<Vec<u8>> = SharedArray::new("blobs");
const WEIGHT: Total<f64> = Total::new("weight");
const VISITS: Total<u64> = Total::new("visits");

type Ticking = Sketch<u64, (), u64>;

/// Each LP has an event at every whole time, or at random. What `act` returns goes into its state.
fn ticking(
    lps: usize,
    cells: usize,
    is_tied: bool,
    act: impl Fn(&mut Context<Ticking>) -> u64 + Send + Sync + 'static,
) -> Ticking {
    let again = move |cx: &mut Context<Ticking>| {
        let delay = if is_tied { 1.0 } else { cx.exponential(1.0) };
        cx.schedule(delay, ());
    };
    let handle = move |hash: &mut Journal<u64>, _: &(), cx: &mut Context<Ticking>| {
        **hash = hash.wrapping_mul(31).wrapping_add(act(cx));
        again(cx);
    };
    let init = move |cx: &mut Context<Ticking>| {
        again(cx);
        0
    };
    Sketch::new(lps, init, handle).sharing(move |variables| {
        variables.single(TICKET, 0);
        variables.array(CELLS, cells, 1);
        variables.array(BLOBS, lps, Vec::new());
        variables.total(WEIGHT);
        variables.total(VISITS);
    })
}

fn take_ticket(cx: &mut Context<Ticking>) -> u64 {
    cx.set(TICKET, cx.get(TICKET) + 1);
    cx.emit(cx.get(TICKET));
    cx.get(TICKET)
}

fn timed(model: &Ticking, workers: usize) -> Builder<Ticking> {
    Simulation::builder(model.clone()).workers(workers).interleave(Interleaving::timed(1))
}

fn total(counts: &[Counts], count: fn(&Counts) -> u64) -> u64 {
    counts.iter().map(count).sum()
}

/// This needs no oracle: output comes in the order of events, so the tickets must come in theirs.
#[test]
fn events_take_tickets_in_the_order_that_they_run_ties_included() {
    for is_tied in [false, true] {
        let mut all = Vec::new();
        for builder in executors(&ticking(20, 0, is_tied, take_ticket)) {
            let (mut simulation, mut tickets) = (builder.build().unwrap(), Vec::new());
            let sink = |ticket| {
                tickets.push(ticket);
                Ok(())
            };
            let counts = simulation.runner().until(20.0).sink(sink).run().unwrap().counts;
            assert!(tickets.into_iter().eq(1..=counts.committed_events));
            assert_eq!(simulation.get(TICKET).unwrap(), counts.committed_events);
            all.push(counts);
        }
        assert!(total(&all, |it| it.late_writes) > 0 && total(&all, |it| it.retracted_writes) > 0);
    }
}

#[test]
fn writes_disturb_no_reader_of_another_element_even_on_their_own_page() {
    // Each LP writes an even element, and reads the odd ones beside everybody's.
    let model = ticking(64, 1 << 20, false, |cx| {
        *cx.edit(CELLS.at(2 * cx.lp())) += 1;
        let other = cx.rng().random_range(0..64);
        cx.get(CELLS.at(2 * other + 1))
    });
    let counts = assert_all_agree(
        [Simulation::builder(model.clone()).sequential(), timed(&model, 4)],
        100.0,
    );
    assert_eq!((counts[1].late_writes, counts[1].rolled_back_events), (0, 0));
}

#[test]
fn totals_are_exact_and_undo_nothing() {
    // A running sum would lose every 1 that came while a huge term stood.
    let model = ticking(30, 0, true, |cx| {
        cx.add(WEIGHT, [1e100, 1.0, -1e100][cx.lp() % 3]);
        cx.add(VISITS, 1);
        0
    });
    for builder in executors(&model) {
        let mut simulation = builder.build().unwrap();
        assert_eq!(simulation.run_until(50.5).unwrap().counts.rollbacks, 0);
        assert_eq!(simulation.total(WEIGHT).unwrap(), 500.0);
        simulation.clear_total(VISITS).unwrap();
        simulation.run_until(60.5).unwrap();
        assert_eq!(simulation.total(VISITS).unwrap(), 300);
    }
}

#[test]
fn a_total_that_does_not_fit_is_an_error() {
    let model = ticking(2, 0, true, |cx| (cx.add(VISITS, u64::MAX), 0).1);
    let mut simulation = Simulation::new(model).unwrap();
    simulation.run_until(1.5).unwrap();
    let error = simulation.total(VISITS).unwrap_err().to_string();
    assert_eq!(error, "total `visits`: the sum does not fit in u64");
}

#[test]
fn variables_are_read_and_set_between_runs() {
    for builder in executors(&ticking(10, 3, true, take_ticket)) {
        let mut simulation = builder.build().unwrap();
        simulation.run_until(2.5).unwrap();
        assert_eq!(simulation.get(TICKET).unwrap(), 20);
        let digest = simulation.state_digest();
        simulation.set(TICKET, 1000).unwrap();
        simulation.set(CELLS.at(1), 7).unwrap();
        assert_ne!(simulation.state_digest(), digest);
        simulation.run_until(3.5).unwrap();
        assert_eq!(simulation.get(TICKET).unwrap(), 1010);
        assert!(simulation.read_all(CELLS).unwrap().eq(&[1, 7, 1]));

        let error = simulation.set(CELLS.at(3), 0).unwrap_err().to_string();
        assert!(error.contains("index 3 is out of range for `cells`, which has 3"), "{error}");
        let error = simulation.get(Shared::<u32>::new("ticket")).unwrap_err().to_string();
        assert!(error.contains("`ticket` is not declared"), "{error}");
    }
}

#[test]
fn each_init_sees_what_those_before_it_wrote() {
    let model = Ticking::new(40, take_ticket, |_, _, _| ());
    for builder in executors(&model.sharing(|variables| _ = variables.single(TICKET, 0))) {
        assert!(builder.build().unwrap().states().copied().eq(1..=40));
    }
}

#[test]
fn a_bad_index_or_name_is_a_fault_that_names_it() {
    type Mistake = fn(&mut Context<Ticking>);
    let mistakes: [(Mistake, &str); 8] = [
        (|cx| _ = cx.get(CELLS.at(8)), "index 8 is out of range for `cells`, which has 8 elements"),
        (|cx| cx.set(CELLS.at(1 << 32), 0), "index 4294967296 is out of range for `cells`"),
        (|cx| cx.edit(BLOBS.at(usize::MAX)).clear(), "out of range for `blobs`"),
        (|cx| _ = cx.get(Shared::<u64>::new("tickets")), "`tickets` is not declared"),
        (|cx| cx.set(Shared::<i64>::new("ticket"), 1), "`ticket` is not declared"),
        (|cx| cx.set(Shared::<u64>::new("cells"), 1), "`cells` is not declared"),
        (|cx| cx.add(Total::<i64>::new("visits"), 1), "`visits` is not declared"),
        (|cx| cx.add(Total::<u64>::new("ticket"), 1), "`ticket` is not declared"),
    ];
    for (mistake, message) in mistakes {
        let model = ticking(6, 8, true, move |cx| {
            if (cx.lp(), cx.now()) == (4, 3.0) {
                mistake(cx);
            }
            take_ticket(cx)
        });
        for builder in executors(&model) {
            let error = builder.build().unwrap().run().unwrap_err().to_string();
            assert!(error.starts_with("LP 4 at time 3: ") && error.contains(message), "{error}");
        }
    }
    let error = Simulation::new(Ticking::new(1, take_ticket, |_, _, _| ())).unwrap_err();
    assert!(
        matches!(error, Error::Model(it) if it.kind == FaultKind::UndeclaredVariable("ticket"))
    );
}

#[test]
fn bad_declarations_are_refused_before_anything_is_made() {
    type Declare = fn(&mut Variables);
    let declarations: [(Declare, &str); 5] = [
        (|all| _ = (all.total(VISITS), all.single(Shared::new("visits"), 0)), "declared twice"),
        (|all| _ = [(); 2].map(|()| all.total(VISITS)), "`visits`: it is declared twice"),
        (|all| _ = all.array(CELLS, usize::MAX, 0), "more than the limit of 2^31"),
        (|all| _ = all.array_from(CELLS, 1 << 30, |_| unreachable!()), "need at least 8.0 GiB"),
        (|_| panic!("no map"), "no map"),
    ];
    for (declare, message) in declarations {
        let model = Ticking::new(1, |_| 0, |_, _, _| ()).sharing(declare);
        let error = Simulation::builder(model).memory_limit(1 << 30).build().unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
}

impl Lookahead for Ticking {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, _: usize) -> f64 {
        1.0
    }
}

#[test]
fn a_conservative_protocol_refuses_variables_when_it_is_built() {
    let builder = Simulation::builder(ticking(4, 1, true, take_ticket));
    let error = builder.conservative(Conservative::Windowed).build().unwrap_err().to_string();
    assert!(error.contains("shares `ticket`") && error.contains("no lookahead"), "{error}");
}

/// The breach of lookahead makes its batch run again, and never commits.
#[test]
fn totals_stay_right_when_a_conservative_protocol_undoes_a_batch() {
    let init = |cx: &mut Context<Ticking>| (cx.schedule(1.0 + cx.lp() as f64 / 1e3, ()), 0).1;
    let model = Ticking::new(64, init, |_, _, cx| {
        cx.add(VISITS, 1);
        cx.schedule(1.0, ());
        match cx.lp() {
            10 if cx.now() > 20.0 => cx.stop(),
            11 if cx.now() > 20.0 => cx.send(12, 0.1, ()),
            _ => {}
        }
    });
    let model = model.sharing(|variables| variables.total(VISITS));
    let mut simulation = timed(&model, 2).conservative(Conservative::Windowed).build().unwrap();
    let counts = simulation.run().unwrap().counts;
    assert!(counts.rolled_back_events > 0);
    assert_eq!((counts.committed_events, simulation.total(VISITS).unwrap()), (1227, 1227));
}

#[test]
fn check_mode_passes_a_sound_model_and_names_a_variable_that_is_written_differently() {
    let sound = ticking(5, 1, true, |cx| {
        cx.edit(BLOBS.at(0)).push(1);
        cx.add(VISITS, 1);
        take_ticket(cx)
    });
    let mut simulation = Simulation::builder(sound).check().build().unwrap();
    simulation.run_until(4.5).unwrap();
    assert_eq!(
        (simulation.total(VISITS).unwrap(), simulation.read(BLOBS.at(0)).unwrap().len()),
        (20, 20)
    );

    type Leak = fn(&mut Context<Ticking>, u64);
    let leaks: [(Leak, &str); 4] = [
        (|cx, calls| cx.set(TICKET, calls), "in `ticket`"),
        (|cx, calls| cx.set(CELLS.at(2 + calls as usize), 5), "in element 2 of `cells`"),
        (|cx, calls| (0..calls).for_each(|_| cx.set(CELLS.at(1), 5)), "in element 1 of `cells`"),
        (|cx, calls| cx.add(VISITS, calls), "in `visits`"),
    ];
    for (leak, message) in leaks {
        let calls = AtomicU64::new(0);
        let model = ticking(1, 4, true, move |cx| (leak(cx, calls.fetch_add(1, Relaxed)), 0).1);
        let error = Simulation::builder(model).check().build().unwrap().run_until(1.5).unwrap_err();
        assert!(error.to_string().ends_with(message), "{error}");
    }
}

#[test]
fn the_profile_names_the_variable_and_the_element_that_undo_most() {
    let model = ticking(64, 64, false, |cx| {
        let index = if cx.rng().random_bool(0.3) { 41 } else { cx.lp() };
        *cx.edit(CELLS.at(index)) += 1;
        if cx.rng().random_bool(0.01) { take_ticket(cx) } else { 0 }
    });
    let mut simulation = timed(&model, 4).profile().build().unwrap();
    simulation.run_until(100.0).unwrap();
    let profile = simulation.profile().unwrap();
    let [worst, next] = &profile.rollback_variables[..] else { panic!("{profile:?}") };
    assert_eq!((&*worst.name, worst.worst_element.unwrap().0), ("cells", 41));
    assert_eq!((&*next.name, next.worst_element), ("ticket", None));
    assert!(worst.share > 0.5, "{worst:?}");
    let diagnosis = profile.diagnosis().concat();
    assert!(diagnosis.contains("`cells`, above all its element 41"), "{diagnosis}");
}

/// More accesses than a speculative execution may make, to pages of which most are another worker's.
#[test]
fn a_handler_may_go_through_a_whole_large_array() {
    const LEN: usize = 300_000;
    let model = ticking(8, LEN, false, |cx| {
        *cx.edit(CELLS.at(cx.lp() * (LEN / 8))) += 1;
        match cx.rng().random_range(0..30) {
            0 => (0..LEN).map(|index| cx.get(CELLS.at(index))).sum(),
            // Not even catching the engine's unwinding makes an execution that was given up count.
            1 => {
                let flip = || (0..LEN).for_each(|index| *cx.edit(CELLS.at(index)) ^= 1);
                catch_unwind(AssertUnwindSafe(flip)).is_ok().into()
            }
            _ => 0,
        }
    });
    let hostile =
        Simulation::builder(model.clone()).workers(3).interleave(Interleaving::hostile(3));
    let builders = [Simulation::builder(model.clone()).sequential(), timed(&model, 4), hostile];
    assert!(assert_all_agree(builders, 12.0)[1].rolled_back_events > 0);
}

#[test]
fn a_loop_that_only_speculation_can_enter_is_left() {
    static LOOPS: AtomicU64 = AtomicU64::new(0);
    // The first LP raises the ticket on the hour, and the last expects to find it raised.
    let model = ticking(16, 0, true, |cx| {
        if cx.lp() == 0 {
            cx.set(TICKET, cx.now() as u64 + 1);
        }
        let is_behind = |cx: &Context<Ticking>| cx.now() > 1.0 && cx.get(TICKET) < cx.now() as u64;
        if cx.lp() == 15 && is_behind(cx) {
            LOOPS.fetch_add(1, Relaxed);
            while is_behind(cx) {}
        }
        0
    });
    assert_all_agree(executors(&model), 8.0);
    assert!(LOOPS.load(Relaxed) > 0);
}

#[test]
fn old_versions_are_collected_and_those_that_are_not_yet_count_as_memory() {
    let memory = |writes: usize, end: f64| {
        let model = ticking(64, 64 * 50, false, move |cx| {
            (0..writes).for_each(|index| *cx.edit(CELLS.at(cx.lp() * 50 + index)) += 1);
            cx.get(CELLS.at((cx.lp() + 1) % 64 * 50 + 49))
        });
        let mut simulation = timed(&model, 2).profile().build().unwrap();
        simulation.run_until(end).unwrap();
        simulation.profile().unwrap().samples.iter().map(|it| it.memory_bytes).max().unwrap()
    };
    let [none, short, long] = [(0, 500.0), (20, 500.0), (20, 2500.0)].map(|it| memory(it.0, it.1));
    assert!(short > 2 * none && long < 2 * short, "{none} {short} {long}");
}

#[test]
fn copies_that_pass_the_memory_limit_are_given_up_and_the_result_is_the_same() {
    let model = ticking(64, 1 << 20, false, |cx| {
        let index = cx.rng().random_range(0..1 << 20);
        *cx.edit(CELLS.at(index)) += 1;
        cx.get(CELLS.at(index ^ 1))
    });
    let builders =
        [Simulation::builder(model.clone()).sequential(), timed(&model, 2).memory_limit(12 << 20)];
    assert!(assert_all_agree(builders, 100.0)[1].memory_retreats > 0);
}

#[test]
fn many_additions_by_one_handler_take_no_memory_and_are_undone_together() {
    let model = ticking(4, 0, true, |cx| {
        let ticket = take_ticket(cx);
        for _ in 0..100_000 {
            cx.add(VISITS, ticket);
            cx.add(WEIGHT, 0.5);
        }
        0
    });
    let mut simulation = timed(&model, 2).memory_limit(1 << 20).build().unwrap();
    let counts = simulation.run_until(5.5).unwrap().counts;
    assert!(counts.rolled_back_events > 0 && counts.memory_retreats == 0, "{counts:?}");
    assert_eq!(
        (simulation.total(VISITS).unwrap(), simulation.total(WEIGHT).unwrap()),
        (21_000_000, 1e6)
    );
}

#[test]
fn a_handler_whose_writes_do_not_fit_on_workers_runs_sequentially() {
    let model =
        ticking(1, 1 << 18, true, |cx| ((0..1 << 18).for_each(|at| cx.set(CELLS.at(at), 7)), 0).1);
    let mut simulation = timed(&model, 2).memory_limit(8 << 20).profile().build().unwrap();
    assert_eq!(simulation.run_until(1.5).unwrap().workers, 0);
    assert!(simulation.read_all(CELLS).unwrap().all(|&cell| cell == 7));
    let samples = simulation.profile().unwrap().samples;
    assert!(samples.iter().all(|sample| sample.memory_bytes < 8 << 20) && !samples.is_empty());
}

#[test]
fn values_that_an_aborted_run_has_lost_are_an_error() {
    #[derive(Clone, Debug, PartialEq)]
    struct Mine(bool);
    impl Drop for Mine {
        fn drop(&mut self) {
            assert!(!self.0 || std::thread::panicking());
        }
    }
    const MINE: Shared<Mine> = Shared::new("mine");
    let model =
        ticking(1, 0, true, |cx| (cx.set(MINE, Mine(cx.now() == 1.0)), 0).1).sharing(|all| {
            all.single(MINE, Mine(false));
            all.array(CELLS, 5, 0);
            all.total(VISITS);
        });
    let mut simulation = timed(&model, 2).build().unwrap();
    assert!(matches!(simulation.run_until(1e5), Err(Error::Aborted(_))));
    assert!(matches!(simulation.total(VISITS), Err(Error::AlreadyFailed(_))));
    assert!(simulation.read_all(CELLS).is_err());
}

#[test]
fn by_default_a_short_run_copies_no_value_that_owns_heap_data() {
    let model =
        Ticking::new(4, |cx| (cx.schedule(1.0, ()), 0).1, |_, _, cx| cx.edit(BLOBS.at(0)).push(1));
    let model = model.sharing(|variables| _ = variables.array(BLOBS, 1, Vec::new()));
    assert_eq!(finish(Simulation::builder(model), 2.0).0.workers, 0);
}
