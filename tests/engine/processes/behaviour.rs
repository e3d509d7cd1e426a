//! Small stories whose every line is known.

use straggler::process::{
    Container, Either, Interrupt, Resource, Store, all_of, both, first, first_of,
};
use straggler::{Simulation, When};

use super::{assert_says, say, story};

const DESK: Resource = Resource::new("desk");
const SHELF: Store<String> = Store::new("shelf");
const TANK: Container = Container::new("tank");

#[test]
fn a_queue_serves_by_priority_and_then_by_arrival() {
    let model = story(
        (1, 5),
        |cx| cx.resource(DESK, 1),
        async |role, p| {
            let _desk = p.acquire(DESK).priority([0.0, 2.5, -1.0, 2.5, -3.0][role as usize]).await;
            say(p, role);
            p.wait(2.0).await;
            None
        },
    );
    let simulation = assert_says(&model, "0 0, 2 4, 4 2, 6 1, 8 3");
    let usage = simulation.state(0).usage(DESK).unwrap();
    assert_eq!((usage.utilization(20.0), usage.queue().length().mean(10.0)), (0.5, 2.0));
    assert_eq!((usage.queue().waits().count(), usage.queue().waits().max()), (5, 8.0));
    assert_eq!(simulation.state(0).processes(), 0);
}

#[test]
fn preempted_work_resumes_in_its_old_place() {
    let model = story(
        (1, 4),
        |cx| cx.preemptive_resource(DESK, 1),
        async |role, p| {
            p.wait(f64::from(role)).await;
            let request = p.acquire(DESK).priority([5, 5, 1, 0][role as usize]);
            let request = if role == 3 { request.without_preempting() } else { request };
            request.await.work(10.0).await;
            say(p, role);
            None
        },
    );
    let simulation = assert_says(&model, "12 2, 22 3, 30 0, 40 1");
    assert_eq!(simulation.state(0).usage(DESK).unwrap().preemptions(), 1);
}

#[test]
fn the_least_urgent_holder_is_told_who_preempted_it() {
    let model = story(
        (1, 4),
        |cx| cx.preemptive_resource(DESK, 3),
        async |role, p| {
            p.wait(f64::from(role)).await;
            p.update(|board| board.known.push(p.id()));
            let _desk = p.acquire(DESK).priority([2, 2, 1, 0][role as usize]).await;
            if let Err(interrupt) = p.unless_interrupted(p.wait(10.0)).await {
                assert_eq!(interrupt, Interrupt::Preempted(p.state(|board| board.known[3])));
                say(p, role);
            }
            None
        },
    );
    assert_says(&model, "3 1");
}

#[test]
fn a_request_given_up_at_the_moment_of_release_passes_the_unit_on() {
    let model = story(
        (1, 3),
        |cx| cx.resource(DESK, 1),
        async |role, p| {
            if role == 1 {
                let gave_up = first(p.until(|board| board.count > 0), p.acquire(DESK)).await;
                assert!(matches!(gave_up, Either::Left(())));
                return None;
            }
            let _desk = p.acquire(DESK).await;
            say(p, role);
            p.wait(5.0).await;
            p.update(|board| board.count += 1);
            None
        },
    );
    let simulation = assert_says(&model, "0 0, 5 2");
    assert_eq!(simulation.state(0).usage(DESK).unwrap().queue().abandoned(), 1);
}

#[test]
fn a_change_of_capacity_lets_holders_finish() {
    let model = story(
        (1, 5),
        |cx| cx.resource(DESK, 2),
        async |role, p| {
            if role < 4 {
                let _desk = p.acquire(DESK).await;
                say(p, role);
                p.wait(2.0).await;
                return None;
            }
            p.set_capacity(DESK, 0);
            p.wait(7.0).await;
            say(p, format!("{} in use and {} waiting", p.level(DESK), p.waiting(DESK)));
            p.set_capacity(DESK, 5);
            None
        },
    );
    assert_says(&model, "0 0, 0 1, 7 0 in use and 2 waiting, 7 2, 7 3");
}

#[test]
fn a_full_store_blocks_its_producer_and_keeps_the_order() {
    let model = story(
        (1, 2),
        |cx| cx.store(SHELF, 2, ["old".into()]),
        async |role, p| {
            for item in ["a", "b", "c"] {
                if role == 0 {
                    p.put(SHELF, item.into()).await;
                    say(p, format!("put {item}"));
                } else {
                    p.wait(1.0).await;
                    say(p, p.take(SHELF).await);
                }
            }
            None
        },
    );
    let simulation = assert_says(&model, "0 put a, 1 old, 1 put b, 2 a, 2 put c, 3 b");
    let usage = simulation.state(0).usage(SHELF).unwrap();
    assert_eq!((usage.level().mean(4.0), usage.put_queue().length().integral(4.0)), (1.75, 2.0));
}

#[test]
fn a_large_request_of_a_container_holds_up_a_small_one() {
    let model = story(
        (1, 3),
        |cx| cx.container(TANK, 10.0, 3.0),
        async |role, p| {
            if role == 2 {
                p.wait(1.0).await;
                p.fill(TANK, 2.5).await;
                return (p.now() < 3.0).then_some(2);
            }
            p.drain(TANK, [8.0, 1.0][role as usize]).await;
            say(p, format!("{role} left {}", p.level(TANK)));
            None
        },
    );
    assert_says(&model, "2 0 left 0, 3 1 left 1.5");
}

#[test]
fn messages_interrupts_and_endings_cross_between_lps() {
    let model = story(
        (2, 0),
        |cx| _ = (cx.lp() == 0).then(|| cx.spawn(0)),
        async |role, p| {
            if role == 1 {
                say(p, format!("got {} {}", p.receive().await, p.receive().await));
                say(p, format!("{:?}", p.unless_interrupted(p.wait(100.0)).await));
                say(p, format!("{:?}", p.timeout(2.0, p.receive()).await));
                return None;
            }
            let child = p.spawn_at(1, 3.0, 1);
            [7, 8].into_iter().for_each(|message| p.tell(child, 0.0, message));
            p.wait(When::at(5.0)).await;
            p.interrupt(child, 9);
            for _ in 0..2 {
                p.join(child).await;
                say(p, "joined");
                p.tell(child, 1.0, 0);
            }
            None
        },
    );
    let mut simulation =
        assert_says(&model, "3 got 7 8, 5 Err(Sent(9)), 7 None, 7 joined, 7 joined");
    assert!(simulation.now() < 100.0 && simulation.next_time().is_none());
}

#[test]
fn waits_combine_and_the_losers_leave_no_timer() {
    let model = story(
        (1, 1),
        |_| (),
        async |_, p| {
            say(p, format!("{:?}", first(p.wait(2.0), p.wait(1.0)).await));
            say(p, first_of([50.0, 3.0, 70.0].map(|delay| p.wait(delay))).await.0);
            both(p.wait(2.0), p.wait(1.0)).await;
            say(p, all_of([1.0, 4.0, 2.0].map(|delay| p.wait(delay))).await.len());
            None
        },
    );
    assert_eq!(assert_says(&model, "1 Right(()), 4 1, 10 3").now(), 10.0);
}

#[test]
fn a_condition_notices_a_change_between_runs() {
    let model = story(
        (1, 0),
        |_| (),
        async |role, p| {
            p.until(move |board| board.count == role).await;
            p.update(|board| board.times[0].record(p.now()));
            None
        },
    );
    let mut simulation = Simulation::new(model).unwrap();
    simulation.spawn_at(0, 1.0, 3).unwrap();
    simulation.run_until(6.0).unwrap();
    simulation.state_mut(0).count = 3;
    let changed_at = simulation.now();
    simulation.run().unwrap();
    assert_eq!(
        (simulation.state(0).times[0].max(), simulation.state(0).processes()),
        (changed_at, 0)
    );
}

#[test]
fn messages_keep_their_order_however_they_are_sent_and_before_their_process_starts() {
    for (start, gap) in [(0.0, 0.0), (100.0, 1.0)] {
        let model = story(
            (1, 1),
            |_| (),
            move |role, p| async move {
                if role == 1 {
                    let mut heard = String::new();
                    while let Some(message) = p.timeout(1.0, p.receive()).await {
                        heard += &message.to_string();
                    }
                    p.emit(heard);
                    return None;
                }
                let child = p.spawn_at(0, start, 1);
                for first in [0, 4] {
                    p.update(|_| p.tell(child, 0.0, first));
                    p.tell(child, 0.0, first + 1);
                    p.tell(child, When::at(p.now()), first + 2);
                    p.tell(child, 0.0, first + 3);
                    p.wait(gap + 0.5).await;
                }
                None
            },
        );
        assert_says(&model, "01234567");
    }
}

#[test]
fn a_closed_resource_is_not_preempted() {
    let model = story(
        (1, 2),
        |cx| cx.preemptive_resource(DESK, 1),
        async |role, p| {
            if role == 1 {
                p.set_capacity(DESK, 0);
            }
            let got = p.timeout(9.0, p.acquire(DESK).priority(1 - role)).await;
            say(p, got.is_some());
            got?.work(5.0).await;
            None
        },
    );
    assert_says(&model, "0 true, 9 false");
}

#[test]
fn a_timer_that_fired_unheard_is_over_for_an_event_injected_at_its_time() {
    let model = story(
        (1, 0),
        |_| (),
        async |_, p| {
            let mut nap = p.wait(10.0);
            p.timeout(1.0, &mut nap).await;
            p.receive().await;
            nap.await;
            None
        },
    );
    for seed in 0..40 {
        let mut simulation =
            Simulation::builder(model.clone()).sequential().seed(seed).build().unwrap();
        let id = simulation.spawn_at(0, 0.0, 0).unwrap();
        simulation.run_through(10.0).unwrap();
        simulation.tell(id, When::after(0.0).priority(-1), 0).unwrap();
        simulation.run().unwrap();
        assert_eq!(simulation.state(0).processes(), 0);
    }
}
