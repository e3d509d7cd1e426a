//! What a trace says, against runs that are worked out in full. The generated cases compare the executors.

use straggler::trace::Filter;
use straggler::{Builder, Error, Journal, Simulation};

use crate::support::{Gossip, Sketch, executors};

/// LP 0 starts a count that goes round three LPs, two ticks a hop, and fails at 13. Every hop also sets a timer, and cancels it.
fn relay() -> Gossip {
    Sketch::new(
        3,
        |cx| {
            if cx.lp() == 0 {
                cx.send(1, 2, 1);
            }
            0
        },
        |_: &mut Journal<u64>, &count, cx| {
            assert!(count != 13, "unlucky");
            let timer = cx.schedule(1, 99);
            cx.cancel(timer);
            if count < 50 {
                cx.send((cx.lp() + 1) % 3, 2, count + 1);
            }
        },
    )
}

fn lines(builder: Builder<Gossip>, filter: Filter, end: f64) -> (Vec<String>, Option<Error>) {
    let (mut simulation, mut lines) = (builder.trace(filter).build().unwrap(), Vec::new());
    simulation.inject(2, 3, 77).unwrap();
    let runner = simulation.runner().until(end).trace(|entry| {
        lines.push(entry.to_string());
        Ok(())
    });
    let error = runner.run().err();
    (lines, error)
}

#[test]
fn a_trace_gives_each_events_sender_even_if_the_filter_hides_that() {
    let all = [
        "at 2, LP 1 got 1, which LP 0 sent at 0",
        "at 3, LP 2 got 77 from outside the trace",
        "at 4, LP 2 got 2, which LP 1 sent at 2",
        "at 6, LP 0 got 3, which LP 2 sent at 4",
    ];
    let filters =
        [(Filter::all(), &all[..]), (Filter::all().lps([2, 1]).during(3.5..=6.0), &all[2..3])];
    for (filter, expected) in filters {
        for builder in executors(&relay()) {
            assert_eq!(lines(builder, filter.clone(), 7.0).0, expected);
        }
    }
}

#[test]
fn a_fault_shows_its_lps_events_and_the_chain_that_led_to_it() {
    for builder in executors(&relay()) {
        let (lines, Some(Error::Model(fault))) = lines(builder, Filter::all(), 99.0) else {
            panic!()
        };
        let last = "at 26, LP 1 got 13, which LP 0 sent at 24";
        let counts = Vec::from_iter(fault.history.iter().map(|entry| &*entry.event));
        assert_eq!(counts, ["1", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13"]);
        assert!(
            lines.last().unwrap() == last && fault.to_string().ends_with(&format!("\n  {last}"))
        );
    }
}

#[test]
fn a_fault_that_the_filter_hides_does_not_blame_an_earlier_event() {
    let fault =
        lines(Simulation::builder(relay()), Filter::all().during(20.0..26.0), 99.0).1.unwrap();
    let ending =
        "hides that event. These came before it:\n  at 20, LP 1 got 10, which LP 0 sent at 18";
    assert!(fault.to_string().ends_with(ending), "{fault}");
}

#[test]
fn a_fork_is_traced_too_and_mistakes_are_refused() {
    let builder = || Simulation::builder(relay());
    let mut fork = builder().trace(Filter::all()).build().unwrap().fork(2).unwrap();
    let error = fork.runner().trace(|entry| Err(entry.to_string().into())).run().unwrap_err();
    assert_eq!(error.to_string(), "the output sink failed: at 2, LP 1 got 1, which LP 0 sent at 0");

    let untraced = builder().build().unwrap().runner().trace(|_| Ok(())).run().unwrap_err();
    assert_eq!(untraced.to_string(), "trace: the simulation was built without `Builder::trace`");
    let unknown = builder().trace(Filter::all().lps([3])).build().unwrap_err();
    assert_eq!(unknown.to_string(), "trace: there is no LP 3: the model has 3");
}

#[cfg(feature = "checkpoint")]
#[test]
fn a_trace_forgets_cancelled_timers_and_gives_each_entry_before_its_output() {
    let start = |cx: &mut straggler::Context<Gossip>| cx.schedule(1, 0).time() as u64;
    let model = Sketch::new(4, start, |_: &mut Journal<u64>, _, cx| {
        let timeout = cx.schedule(1e9, 0);
        cx.cancel(timeout);
        cx.emit(0);
        cx.send((cx.lp() + 1) % 4, 1, 0);
    });
    for builder in executors(&model) {
        let mut simulation = builder.trace(Filter::all()).build().unwrap();
        let (file, log) =
            (tempfile::NamedTempFile::new().unwrap(), std::cell::RefCell::new(String::new()));
        let note = |letter| {
            log.borrow_mut().push(letter);
            Ok(())
        };
        simulation.runner().until(201.0).trace(|_| note('t')).sink(|_| note('o')).run().unwrap();
        assert_eq!(log.into_inner(), "to".repeat(800));
        simulation.save(file.path()).unwrap();
        assert!(std::fs::metadata(file.path()).unwrap().len() < 1000);
    }
}
