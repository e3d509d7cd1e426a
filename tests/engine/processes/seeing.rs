//! Overviews, deadlocks, spans and monitors.

use std::time::Duration;

use straggler::process::{Party, Process, Processes, Resource, Shifts, Store, both};
use straggler::trace::{Filter, Writer};
use straggler::{Builder, Simulation, StopReason};

use super::{Story, story};
use crate::support::executors;

const THEATRE: Resource = Resource::new("theatre");
const SURGEON: Resource = Resource::new("surgeon");
const SHELF: Store<u32> = Store::new("shelf");

/// Roles 0 and 1 take the two resources in opposite orders, and 2 comes later. 3 keeps the run going until time 50.
fn clinic(units: usize, patience: f64) -> Processes<Story> {
    story(
        (1, 4),
        move |cx| {
            cx.resource(THEATRE, units);
            cx.resource(SURGEON, 1);
        },
        move |role, p| async move {
            let [one, other] = if role == 1 { [SURGEON, THEATRE] } else { [THEATRE, SURGEON] };
            p.wait([0, 1, 5, 50][role as usize]).await;
            if role < 3 {
                let _one = p.acquire(one).await;
                p.wait(2).await;
                p.timeout(patience, p.acquire(other)).await;
            }
            None
        },
    )
}

fn blocked_at(model: Processes<Story>, end: f64) -> Option<String> {
    Simulation::new(model).unwrap().run_until(end).unwrap().blocked
}

#[test]
fn a_run_that_ends_in_a_deadlock_names_the_cycle_even_if_events_are_left() {
    let expected = "deadlock since time 3:
  0 #0 awaits the resource `surgeon`, which 1 #1 holds
  1 #1 awaits the resource `theatre`, which 0 #0 holds
  and 1 more cannot go on either";
    for builder in executors(&clinic(1, f64::INFINITY)) {
        let mut simulation = builder.build().unwrap();
        let outcome = simulation.run_until(10.0).unwrap();
        assert_eq!(
            (outcome.stop_reason, outcome.blocked.unwrap()),
            (StopReason::EndTime, expected.into())
        );
        let outcome = simulation.run().unwrap();
        assert_eq!(
            (outcome.stop_reason, outcome.blocked.unwrap()),
            (StopReason::NoEvents, expected.into())
        );
        assert_eq!(simulation.blocked().unwrap(), expected);
    }
}

#[test]
fn waiting_that_may_yet_end_is_no_deadlock() {
    assert_eq!(blocked_at(clinic(1, 20.0), 10.0), None, "a timeout will break it");
    assert_eq!(blocked_at(clinic(2, f64::INFINITY), 10.0), None, "there is another theatre");
    assert_eq!(blocked_at(clinic(1, f64::INFINITY), 2.5), None, "it has yet to form");
    let greedy = story(
        (1, 1),
        |cx| cx.shifts(THEATRE, Shifts::once([(20.0, 1), (1.0, 2)])),
        async |_, p| {
            let _claims = both(p.acquire(THEATRE), p.acquire(THEATRE)).await;
            None
        },
    );
    assert_eq!(blocked_at(greedy, 10.0), None, "the next shift has another unit");
    let held_up = story(
        (1, 2),
        |cx| cx.resource(THEATRE, 2),
        async |role, p| {
            if role == 1 {
                p.timeout(10, p.acquire(THEATRE).units(2)).await;
                return None;
            }
            let _one = p.acquire(THEATRE).await;
            p.wait(1).await;
            let _other = p.acquire(THEATRE).await;
            None
        },
    );
    assert_eq!(blocked_at(held_up, 5.0), None, "the one ahead will give up");
}

#[test]
fn a_cycle_may_pass_through_other_lps_joins_and_a_joint_request() {
    let abroad = story(
        (2, 1),
        |cx| cx.resource(THEATRE, 1),
        async |_, p| {
            let _own = p.acquire(THEATRE).at_lp(p.lp(), 1.0).await;
            let _other = p.acquire(THEATRE).at_lp(1 - p.lp(), 1.0).await;
            None
        },
    );
    assert_eq!(blocked_at(abroad.clone(), 2.5), None, "the requests are on their way");
    let report = blocked_at(abroad, 9.0).unwrap();
    let step = "0 #0 at LP 0 awaits the resource `theatre` at LP 1, which 0 #0 at LP 1 holds";
    assert!(report.contains(step), "{report}");

    let tangled = story(
        (1, 1),
        |cx| [THEATRE, SURGEON].into_iter().for_each(|it| cx.resource(it, 1)),
        async |role, p| {
            match role {
                0 => {
                    let _surgeon = p.acquire(SURGEON).await;
                    p.join(p.spawn(1)).await;
                }
                _ => _ = p.at_once([p.acquire(THEATRE), p.acquire(SURGEON)]).await,
            }
            None
        },
    );
    let expected = "deadlock since time 0:
  0 #0 awaits the end of 1 #1
  1 #1 awaits the resource `surgeon`, which 0 #0 holds";
    assert_eq!(blocked_at(tangled, 9.0).unwrap(), expected);
}

async fn wait_in_every_way(role: u32, p: Process<Story>) -> Option<u32> {
    match role {
        0 => {
            let _theatres = p.acquire(THEATRE).units(2).await;
            _ = p.acquire(THEATRE).await.into_token();
            p.timeout(1, p.receive()).await;
            _ = p.unless_interrupted(p.wait(11.5)).await;
        }
        1 => _ = p.timeout(30, p.acquire(THEATRE)).await,
        2 => _ = p.take(SHELF).await,
        3 => _ = p.receive().await,
        4 => p.until(|board| board.count > 0).await,
        _ => p.wait(f64::INFINITY).await,
    }
    None
}

#[test]
fn a_site_says_what_each_process_awaits_and_holds() {
    let declare = |cx: &mut straggler::process::Scope<Story>| {
        cx.resource(THEATRE, 3);
        cx.store(SHELF, usize::MAX, []);
    };
    let model = story((1, 6), declare, wait_in_every_way);
    let expected = "
processes: 6
  0 #0 has awaited an interrupt, time 12.5 since 1, and holds 2 units of the resource `theatre`
  1 #1 has awaited the resource `theatre`, time 30 since 0
  2 #2 has awaited an item of the store `shelf` since 0
  3 #3 has awaited a message since 0
  4 #4 has awaited a condition since 0
  5 #5 has awaited nothing that will come since 0
the store `shelf`: 0
  awaited by 2 #2
the resource `theatre`: 3 of 3
  held by 0 #0, a token
  awaited by 1 #1";
    for builder in executors(&model).chain([Simulation::builder(model.clone()).check()]) {
        let mut simulation = builder.build().unwrap();
        assert_eq!(simulation.run_until(5.0).unwrap().blocked, None);
        let (printed, overview) =
            (format!("{:?}", simulation.state(0)), simulation.state(0).process_overview());
        assert!(
            printed.starts_with("Site { state: Board {") && printed.ends_with(expected),
            "{printed}"
        );
        assert_eq!(overview.facilities[1].queue, [Party::Process(overview.processes[1].id)]);
        let left = simulation.run().unwrap().blocked.unwrap();
        let start =
            "no event is left, and these processes still wait (4 in all):\n  at LP 0, 2 #2 has";
        assert!(left.starts_with(start), "{left}");
    }
}

#[test]
fn a_state_digest_still_sees_what_a_site_does_not_print() {
    let digests = [1, 2].map(|item| {
        let model = story((1, 0), move |cx| cx.store(SHELF, 1, [item]), async |_, _| None);
        let simulation = Simulation::new(model).unwrap();
        (format!("{:?}", simulation.state(0)), simulation.state_digest())
    });
    assert!(digests[0].0 == digests[1].0 && digests[0].1 != digests[1].1);
}

fn written(builder: Builder<Processes<Story>>, mut writer: Writer<Vec<u8>>) -> String {
    let mut simulation = builder.trace(Filter::all()).build().unwrap();
    simulation.runner().trace(|entry| Ok(writer.write(entry)?)).run().unwrap();
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

#[test]
fn a_trace_has_a_span_for_each_wait_and_claim() {
    let expected = "lp,name,process,role,activity,what,start,end
0,,#1,1,awaits,time 1,0,1
0,,#0,0,awaits,time 2,0,2
0,,#1,1,awaits,time 3,1,3
0,,#2,2,awaits,time 5,0,5
0,,#3,3,awaits,time 50,0,50
0,,#0,0,holds,the resource `theatre`,0,
0,,#0,0,awaits,the resource `surgeon`,2,
0,,#1,1,holds,the resource `surgeon`,1,
0,,#1,1,awaits,the resource `theatre`,3,
0,,#2,2,awaits,the resource `theatre`,5,
";
    for builder in executors(&clinic(1, f64::INFINITY)) {
        assert_eq!(written(builder, Writer::spans(Vec::new()).unwrap()), expected);
    }
    let writer = Writer::timeline(Vec::new(), Duration::from_micros(1)).unwrap();
    let text = written(Simulation::builder(clinic(1, 20.0)), writer);
    let marks: Vec<serde_json::Value> = serde_json::from_str(&text).unwrap();
    let of = |name: &str, field: &str| {
        Vec::from_iter(
            marks.iter().filter(|it| it["name"] == name).map(|it| it[field].as_f64().unwrap()),
        )
    };
    assert_eq!(of("0 #0 awaits the resource `surgeon`, time 22", "dur"), [20.0]);
    assert_eq!(of("the resource `theatre`", "ts"), [0.0, 22.0, 22.0, 24.0]);
}

#[test]
fn a_monitor_keeps_levels_and_waits_and_changes_no_result() {
    let model = |is_monitored: bool| {
        story(
            (1, 4),
            move |cx| {
                cx.resource(THEATRE, 2);
                is_monitored.then(|| cx.monitor(THEATRE, 2.0));
            },
            async |role, p| {
                p.wait(1).await;
                p.acquire(THEATRE).await.work(4.0).await;
                (role < 4).then(|| p.spawn_at(0, f64::INFINITY, 4));
                None
            },
        )
    };
    let plain = Simulation::new(model(false)).unwrap().run().unwrap().digest;
    for builder in executors(&model(true)).chain([Simulation::builder(model(true)).check()]) {
        let mut simulation = builder.build().unwrap();
        assert_eq!(simulation.run().unwrap().digest, plain);
        let monitor = simulation.state(0).monitor_of(THEATRE).unwrap();
        let [level, waiting] = [monitor.level(), monitor.waiting()]
            .map(|series| Vec::from_iter(series.samples(10.0).map(|sample| sample.1)));
        assert_eq!(level, [0.0, 2.0, 2.0, 2.0, 2.0, 0.0]);
        assert_eq!(waiting, [0.0, 2.0, 2.0, 0.0, 0.0, 0.0]);
        assert_eq!(
            [0.5, 0.75].map(|share| monitor.waits().quantile(share)),
            [Some(0.0), Some(4.0)]
        );
        simulation.state_mut(0).reset_usage(10.0);
        assert_eq!(simulation.state(0).monitor_of(THEATRE).unwrap().waits().count(), 0);
    }
}
