//! The memory limit holds for the process's real memory. Each test runs in a process of its own.

use std::hint::black_box;
use std::process::Command;

use rand_pcg::Pcg64Mcg;
use straggler::rand::SeedableRng;
use straggler::{Builder, Context, Error, Journal, Progress, Simulation, When};

use crate::generated::model::Generated;
use crate::support::{Sketch, finish};

const MIB: u64 = 1 << 20;
/// What docs/guarantees.md allows on top of a small limit.
const TOLERANCE: u64 = 20 * MIB;
const CASE: &str = "STRAGGLER_RESIDENT_CASE";

type Heavy = Sketch<Vec<u32>, u32>;

/// Runs the calling test again for each of `cases`, alone in a process that `shell` has prepared.
fn in_own_process(shell: &str, cases: u64, test: impl FnOnce(u64)) {
    if let Ok(case) = std::env::var(CASE) {
        return test(case.parse().unwrap());
    }
    let name = std::thread::current().name().unwrap().to_owned();
    for case in 0..cases {
        let output = Command::new("sh")
            .args(["-c", &format!("{shell}\nexec \"$0\" --exact {name}")])
            .arg(std::env::current_exe().unwrap())
            .env(CASE, case.to_string())
            .output()
            .unwrap();
        let said = [output.stdout, output.stderr].concat();
        let said = String::from_utf8_lossy(&said);
        assert!(output.status.success() && said.contains(" 1 passed"), "case {case}: {said}");
    }
}

fn status_bytes(field: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    1024 * line.trim().trim_end_matches(" kB").parse::<u64>().unwrap()
}

/// Checks how much the process grows while it does `work`. The pages of this large program that come to be mapped do not count.
fn within<T>(limit: u64, work: impl FnOnce() -> T) -> T {
    let before = status_bytes("RssAnon:");
    let result = work();
    let growth = status_bytes("VmHWM:").saturating_sub(status_bytes("RssFile:") + before);
    assert!(
        growth < limit + TOLERANCE,
        "grew by {} MiB under a limit of {}",
        growth / MIB,
        limit / MIB
    );
    result
}

/// Runs on workers within the limit, and then checks the result against the oracle's.
fn assert_finishes_within(limit: u64, workers: usize, model: &Heavy) {
    let run = |builder: Builder<Heavy>| {
        let mut simulation = builder.memory_limit(limit).build().unwrap();
        let digest = simulation.run().unwrap().digest;
        (digest, Vec::from_iter(simulation.states().take(100).map(|state| state.first().copied())))
    };
    let found = within(limit, || run(Simulation::builder(model.clone()).workers(workers)));
    assert!(found == run(Simulation::builder(model.clone()).sequential()));
}

fn stir(state: &mut Journal<Vec<u32>>, event: u32) {
    state[0] = state[0].wrapping_mul(31).wrapping_add(event);
}

/// One LP's tied events each copy its 100 kB, while a slow LP holds GVT back.
fn tied_copies() -> Heavy {
    let init = |cx: &mut Context<Heavy>| {
        (0..3000).for_each(|event| _ = cx.schedule(When::at(1.0).priority(cx.lp() as i8), event));
        vec![1; 25_000]
    };
    Heavy::new(2, init, |state, &event, cx| match cx.lp() {
        0 => (0..100_000).for_each(|step| _ = black_box(step)),
        _ => stir(state, event),
    })
}

#[test]
fn saved_copies_of_tied_events_count() {
    in_own_process("", 3, |case| {
        let (limit, workers) = [(40, 2), (8, 2), (40, 8)][case as usize];
        assert_finishes_within(limit * MIB, workers, &tied_copies());
    });
}

#[test]
fn large_states_that_are_suddenly_copied_count() {
    let init = |cx: &mut Context<Heavy>| {
        cx.schedule(1.0, 0);
        vec![1; 100_000]
    };
    let model = Heavy::new(128, init, |state, &step, cx| {
        if step > 200 {
            stir(state, step);
        }
        cx.schedule(if step < 205 { 1.0 } else { f64::INFINITY }, step + 1);
    });
    in_own_process("", 1, |_| assert_finishes_within(64 * MIB, 2, &model));
}

#[test]
fn heap_data_in_events_counts() {
    // LP 1 runs ahead of slow LP 0, and its history keeps the events that it has handled.
    let init = |cx: &mut Context<Sketch<u32, Vec<u32>>>| {
        cx.schedule(When::at(1.0).priority(cx.lp() as i8), Vec::new());
        0
    };
    let model = Sketch::new(2, init, |count, _, cx| {
        **count += 1;
        (0..100_000 * (1 - cx.lp())).for_each(|step| _ = black_box(step));
        cx.schedule(if **count < 1500 { 0.0 } else { f64::INFINITY }, vec![1; 100_000 * cx.lp()]);
    });
    let builder = Simulation::builder(model).workers(2).memory_limit(32 * MIB);
    in_own_process("", 1, |_| assert_eq!(within(32 * MIB, || finish(builder, 2.0)).1, [1500; 2]));
}

#[test]
fn snapshots_keep_few_large_events_even_with_memory_to_spare() {
    // The states take 8 MiB, and the events in flight 4 MiB.
    let init = |cx: &mut Context<Sketch<Vec<u32>, Vec<u32>>>| {
        cx.schedule(1.0, Vec::new());
        vec![1; 8192]
    };
    let model = Sketch::new(256, init, |state, _, cx| {
        state[0] += 1;
        let delay = cx.exponential(1.0);
        cx.schedule(delay, vec![1; 4096]);
    });
    let builder = Simulation::builder(model).workers(1);
    in_own_process("", 1, |_| {
        assert!(within(140 * MIB, || finish(builder, 400.0)).0.counts.snapshots > 256);
    });
}

#[test]
fn events_that_suddenly_own_a_megabyte_each_count() {
    let init = |cx: &mut Context<Sketch<u32, Vec<u32>>>| {
        let delay = cx.exponential(1.0);
        cx.schedule(delay, Vec::new());
        0
    };
    let model = Sketch::new(2048, init, |count, payload, cx| {
        if payload.is_empty() {
            **count += 1;
            let delay = cx.exponential(1.0);
            cx.schedule(if cx.now() < 50.0 { delay } else { f64::INFINITY }, Vec::new());
            if (49.0..49.3).contains(&cx.now()) {
                cx.schedule(0.0, vec![1; 1 << 18]);
            }
        }
    });
    let builder = Simulation::builder(model).workers(2).memory_limit(64 * MIB);
    in_own_process("", 1, |_| _ = within(64 * MIB, || finish(builder, 99.0)));
}

#[test]
fn a_hub_and_its_replies_count() {
    const OTHERS: usize = 300_000;
    let init = |cx: &mut Context<Heavy>| match cx.lp() {
        0 => Vec::from_iter([1.0, 2.0].map(|time| cx.schedule(time, 0).time() as u32)),
        _ => Vec::new(),
    };
    let model = Heavy::new(OTHERS + 1, init, |state, &event, cx| match event {
        0 => (1..=OTHERS).for_each(|lp| cx.send(lp, 0.0, 1)),
        1 => cx.send(0, 0.0, 1 + cx.lp() as u32),
        reply => stir(state, reply),
    });
    in_own_process("", 2, |case| assert_finishes_within([32, 110][case as usize] * MIB, 2, &model));
}

#[test]
fn a_bucket_of_ties_too_large_to_open_is_run_sequentially() {
    let init = |cx: &mut Context<Heavy>| {
        (0..1000).for_each(|event| _ = cx.schedule(1.0, event));
        vec![0]
    };
    let model = Heavy::new(1000, init, |state, &event, _| stir(state, event));
    in_own_process("", 1, |_| assert_finishes_within(56 * MIB, 2, &model));
}

/// Runs a model whose states hold 4 MiB on threads.
fn check_heavy(seed: u64) {
    const LIMIT: u64 = 32 << 20;
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let model = std::iter::repeat_with(|| Generated::new(rng, 3000)).find(|model| model.lps >= 16);
    let model = model.unwrap().with_ballast(4 << 20);
    let run = |builder: Builder<Generated>| {
        let mut simulation =
            builder.seed(seed).memory_limit(LIMIT).build().map_err(|e| e.to_string())?;
        let outcome = simulation.run().map_err(|error| error.to_string())?;
        Ok::<_, String>((outcome.digest, simulation.state_digest()))
    };
    let builder = || Simulation::builder(model.clone());
    let found = within(LIMIT, || run(builder().workers(2 + seed as usize % 3)));
    assert_eq!(found, run(builder().sequential()));
}

#[test]
fn generated_models_with_heavy_states_keep_to_a_limit() {
    in_own_process("", 8, check_heavy);
}

#[test]
fn states_that_outgrow_the_limit_end_the_run_near_it() {
    in_own_process("", 4, |case| {
        let words = if case < 2 { 1 } else { 100_000 };
        let init = move |cx: &mut Context<Heavy>| {
            cx.schedule(1.0, 0);
            vec![1; words]
        };
        let model = Heavy::new(1000, init, |state, _, cx| {
            (0..100).for_each(|word| state.part(|state| state).push(word));
            cx.schedule(1.0, 0);
        });
        let builder = Simulation::builder(model).memory_limit(32 * MIB);
        let builder = if case % 2 == 0 { builder.sequential() } else { builder.workers(2) };
        let ended = within(32 * MIB, || builder.build()?.run_until(1000.0));
        assert!(matches!(ended, Err(Error::OutOfMemory { .. })), "{ended:?}");
    });
}

#[test]
fn a_run_that_needs_little_finishes_under_a_tight_ulimit() {
    for shell in ["ulimit -v 250000", "ulimit -v 900000", "ulimit -d 100000"] {
        in_own_process(shell, 1, |_| {
            let (outcome, _) = finish(Simulation::builder(tied_copies()).workers(2), 2.0);
            assert_eq!(outcome.counts.committed_events, 6000);
        });
    }
}

#[test]
fn what_the_caller_its_sink_or_another_thread_allocates_is_not_the_runs() {
    in_own_process("", 6, |case| {
        // The model grows too, though well within its limit.
        let init = |cx: &mut Context<Sketch<Vec<u32>, (), ()>>| {
            cx.schedule(1.0, ());
            Vec::with_capacity(80_000)
        };
        let model = Sketch::new(32, init, |state, (), cx| {
            (0..40).for_each(|word| state.part(|state| state).push(word));
            cx.emit(());
            cx.schedule(1.0, ());
        });
        let builder = Simulation::builder(model).memory_limit(40 * MIB);
        let builder = if case % 2 == 0 { builder.sequential() } else { builder.workers(2) };
        let (mut simulation, mut hoard) = (builder.build().unwrap(), Vec::new());
        let fill = || vec![1u8; 100 << 20];
        match case / 2 {
            0 => hoard.push(fill()),
            1 => {
                let sink = |()| {
                    hoard.push(vec![1u8; 32 << 10]);
                    Ok(())
                };
                simulation.runner().until(101.0).sink(sink).run().unwrap();
            }
            _ => {
                let on_another_thread = |_: &Progress| {
                    if hoard.is_empty() {
                        hoard.push(std::thread::spawn(fill).join().unwrap());
                    }
                };
                simulation.runner().until(101.0).progress(on_another_thread).run().unwrap();
            }
        }
        let outcome = simulation.run_until(2000.0).unwrap();
        assert!(status_bytes("VmHWM:") > 100 * MIB);
        assert_eq!((outcome.workers as u64, outcome.counts.memory_retreats), (case % 2 * 2, 0));
    });
}

/// One handler at each LP makes very many writes, or a few hundred large ones, in one of four ways.
#[test]
fn one_handlers_writes_stay_within_the_limit() {
    in_own_process("", 4, |case| {
        let init = |cx: &mut Context<Heavy>| {
            cx.schedule(1.0, 0);
            vec![1; 1 << 17]
        };
        let model = Heavy::new(2, init, move |state, _, _| match case {
            0 => (0..5_000_000).for_each(|n| *state.edit(|state| &mut state[0]) ^= n / 3),
            1 => {
                let mut list = state.part(|state| state);
                (0..5_000_000).for_each(|n| list.swap(0, n % 7));
            }
            2 => (0..5_000_000).for_each(|_| _ = black_box(state.narrow(|state| &mut state[0]))),
            _ => (0..600).for_each(|n| state.edit(|state| state)[0] += n),
        });
        assert_finishes_within(32 * MIB, 2, &model);
    });
}

#[cfg(feature = "checkpoint")]
#[test]
fn a_slow_sink_holds_ranks_back_however_large_its_records() {
    in_own_process("", 2, |emitter| {
        let model = Sketch::<(), (), Vec<u8>>::new(
            100,
            |cx| _ = cx.schedule(cx.exponential(1.0), ()),
            move |_, (), cx| {
                if cx.lp() as u64 / 50 == emitter {
                    cx.emit(vec![1; 100_000]);
                }
                cx.schedule(cx.exponential(1.0), ());
            },
        );
        let network = straggler::SimulatedNetwork::timed(std::time::Duration::from_micros(50));
        let rank = |cluster: &straggler::Cluster| {
            let builder = Simulation::builder(model.clone()).cluster(cluster).workers(1);
            let mut simulation = builder.memory_limit(64 * MIB).build().unwrap();
            let sink =
                |_| Ok(()).inspect(|()| std::thread::sleep(std::time::Duration::from_micros(300)));
            simulation.runner().until(30.0).sink(sink).run().unwrap().counts.memory_retreats
        };
        assert_eq!(within(32 * MIB, || network.run(2, rank)), [0; 2]);
    });
}
