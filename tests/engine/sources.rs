//! Sources: their order, their mistakes, and how far they are read ahead. The generated cases compare them with the oracle.

use std::cell::Cell;

use straggler::{Error, Interleaving, Journal, Simulation, StopReason};

use crate::support::{Gossip, Sketch, executors};

/// Each LP hashes what it gets, and emits it. What is over 1,000 goes on to the next LP, less that, after one tick.
fn echoes() -> Gossip {
    Sketch::new(
        16,
        |_| 0,
        |hash: &mut Journal<u64>, &item, cx| {
            **hash = hash.wrapping_mul(31).wrapping_add(item);
            cx.emit(item);
            match item {
                999 => cx.stop(),
                1000.. => cx.send((cx.lp() + 1) % 16, 1, item - 1000),
                _ => {}
            }
        },
    )
}

type Item = Result<(usize, f64, u64), &'static str>;

fn emitted(
    simulation: &mut Simulation<Gossip>,
    items: impl IntoIterator<Item = Item>,
    end: f64,
) -> (Vec<u64>, Result<StopReason, String>) {
    let mut output = Vec::new();
    let runner = simulation.runner().until(end).try_source(items).sink(|item| {
        output.push(item);
        Ok(())
    });
    let ended = runner.run().map(|it| it.stop_reason).map_err(|error| error.to_string());
    (output, ended)
}

#[test]
fn items_run_in_their_order_even_where_they_tie_and_in_any_stretches() {
    for builder in executors(&echoes()) {
        let (mut simulation, mut all) = (builder.build().unwrap(), Vec::new());
        let mut items = (0..900).map(|count| Ok((count % 16, (count / 100) as f64, count as u64)));
        for end in [0.0, 0.5, 3.0, 3.0, 8.0] {
            let (output, ended) = emitted(&mut simulation, &mut items, end);
            all.extend(output);
            assert_eq!(ended, Ok(StopReason::EndTime));
        }
        assert_eq!((all, simulation.items_read()), (Vec::from_iter(0..800), 801));
        let refusal = simulation.run().unwrap_err().to_string();
        assert!(refusal.starts_with("source: the last run's source has not ended"), "{refusal}");
        assert_eq!(emitted(&mut simulation, [], 99.0), (vec![800], Ok(StopReason::NoEvents)));
        simulation.run().unwrap();
    }
}

#[test]
fn a_bad_item_is_named_once_the_run_gets_to_it_and_the_run_can_go_on() {
    let cases: [(Item, &str); 5] = [
        (Ok((0, 1.5, 0)), "its time, 1.5, is before that of the item before it, 200;"),
        (Ok((16, 300.0, 0)), "an event was sent to LP 16, which does not exist"),
        (Ok((0, f64::NAN, 0)), "its time is NaN;"),
        (Ok((0, f64::INFINITY, 0)), "its time is inf;"),
        (Err("the disk is on fire"), "the disk is on fire"),
    ];
    for (bad, why) in cases {
        for builder in executors(&echoes()) {
            let good = |tick: u64| {
                Ok((tick as usize % 16, tick as f64, if tick == 9 { 999 } else { tick }))
            };
            let mut items = (0..=200).map(good).chain([bad, good(201)]);
            let mut simulation = builder.build().unwrap();
            assert_eq!(emitted(&mut simulation, &mut items, 1e3).1, Ok(StopReason::Model));
            let forked = emitted(&mut simulation.fork(2).unwrap(), items.clone(), 1e3).1;
            let (output, ended) = emitted(&mut simulation, &mut items, 1e3);
            assert_eq!(forked, ended);
            assert!(
                ended.clone().unwrap_err().starts_with(&format!("item 202 of the source: {why}")),
                "{ended:?}"
            );
            assert_eq!(
                (output, simulation.now(), simulation.items_read()),
                (Vec::from_iter(10..200), 200.0, 202)
            );
            assert_eq!(
                emitted(&mut simulation, &mut items, 1e3),
                (vec![200, 201], Ok(StopReason::NoEvents))
            );
            let late = emitted(&mut simulation, [good(500)], 2e3).1.unwrap_err();
            assert_eq!(
                late,
                "item 204 of the source: its time, 500, has passed: the simulation is at 1000"
            );
        }
    }
}

#[test]
fn a_long_source_is_read_only_a_little_ahead_of_the_output() {
    let builder = || Simulation::builder(echoes());
    let timed = builder().workers(3).interleave(Interleaving::timed(1));
    let mut digests = Vec::new();
    for (builder, is_threaded) in [
        (builder().oracle(), false),
        (timed, false),
        (builder().workers(2), true),
        (builder(), true),
    ] {
        let (read, mut most_ahead) = (Cell::new(0), 0);
        let items = (0..300_000).inspect(|&count| read.set(count));
        let items = items.map(|count: u64| (count as usize % 16, count / 64, 1000 + count % 500));
        let (mut simulation, mut done) = (builder.build().unwrap(), 0);
        let sink = |item| {
            done += u64::from(item >= 1000);
            most_ahead = most_ahead.max(read.get().saturating_sub(done));
            Ok(())
        };
        simulation.runner().source(items).sink(sink).run().unwrap();
        // On threads, how far the output lags is a matter of timing.
        assert!(done == 300_000 && (most_ahead < 100_000 || is_threaded), "{done}, {most_ahead}");
        digests.push(simulation.state_digest());
    }
    assert!(digests.iter().all(|&digest| digest == digests[0]));
}

#[test]
fn runs_that_soon_stop_do_not_read_ever_further_ahead() {
    for builder in executors(&echoes()) {
        let (mut simulation, mut items) =
            (builder.build().unwrap(), (0..).map(|tick| (0, tick, 999)));
        for _ in 0..40 {
            simulation.runner().source(&mut items).run().unwrap();
        }
        assert!(simulation.items_read() < 70_000, "{}", simulation.items_read());
    }
}

#[cfg(feature = "checkpoint")]
#[test]
fn ranks_read_a_long_source_alike_or_say_that_they_have_not() {
    let item = |count: u64| Ok((count as usize % 16, (count / 9) as f64, 1000 + count % 500));
    let expected = emitted(
        &mut Simulation::builder(echoes()).oracle().build().unwrap(),
        (0..20_000).map(item),
        1e9,
    );
    let on_ranks = |last: [Item; 2]| {
        straggler::SimulatedNetwork::hostile(1).run(2, |cluster| {
            let mut simulation =
                Simulation::builder(echoes()).cluster(cluster).workers(1).build().unwrap();
            emitted(&mut simulation, (0..19_999).map(item).chain([last[cluster.rank()]]), 1e9)
        })
    };
    assert!(on_ranks([item(19_999); 2])[0] == expected);
    let errors = Vec::from_iter(
        on_ranks([item(19_999), Err("gone")]).into_iter().map(|it| it.1.unwrap_err()),
    );
    assert!(
        errors[0].starts_with("rank 1: it has not injected, set, reseeded or read"),
        "{errors:?}"
    );
    assert_eq!(errors[1], "item 20000 of the source: gone");
}

#[test]
fn a_panic_in_a_source_is_the_callers_own() {
    for builder in executors(&echoes()) {
        let mut simulation = builder.build().unwrap();
        let items = (0..).map(|tick| {
            if tick < 20_000 { (0, tick, 0) } else { std::panic::resume_unwind(Box::new(7)) }
        });
        let run = std::panic::AssertUnwindSafe(|| simulation.runner().source(items).run());
        assert_eq!(std::panic::catch_unwind(run).unwrap_err().downcast_ref(), Some(&7));
        assert!(matches!(simulation.run(), Err(Error::AlreadyFailed(_))));
    }
}
