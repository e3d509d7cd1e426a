//! Ordered ties, on cases whose answers under SimPy are plain to see.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use straggler::Simulation;
use straggler::process::{Resource, Store, first};

use super::{any_story, assert_says, say};

const DESK: Resource = Resource::new("desk");
const SHELF: Store<u32> = Store::new("shelf");

#[test]
fn tied_timers_fire_in_the_order_that_they_were_set() {
    let model = any_story::<true, _>(
        (1, 5),
        |_| (),
        async |role, p| {
            p.wait(5 - role).await;
            p.wait(1 + role).await;
            say(p, role);
            None
        },
    );
    assert_says(&model, "6 4, 6 3, 6 2, 6 1, 6 0");
}

#[test]
fn a_release_does_not_pass_a_timeout_that_is_already_due() {
    let model = any_story::<true, _>(
        (1, 1),
        |cx| cx.resource(DESK, 1),
        async |role, p| {
            match role {
                0 => {
                    for _ in 0..1000 {
                        p.spawn(1);
                        p.wait(1).await;
                        p.spawn(2);
                        p.wait(19).await;
                    }
                    say(p, p.state(|board| board.count));
                }
                1 => p.acquire(DESK).await.work(5.0).await,
                _ if p.timeout(4, p.acquire(DESK)).await.is_some() => {}
                _ => p.update(|board| board.count += 1),
            }
            None
        },
    );
    assert_says(&model, "20000 1000");
}

#[test]
fn a_putter_goes_on_after_its_item_has_been_taken_and_before_the_taker() {
    let model = any_story::<true, _>(
        (1, 3),
        |cx| cx.store(SHELF, 1, []),
        async |role, p| {
            if role > 0 {
                say(p, format!("{role} took {}", p.take(SHELF).await));
                return None;
            }
            p.wait(1).await;
            for item in 0..2 {
                p.put(SHELF, item).await;
                say(p, format!("level {}", p.level(SHELF)));
            }
            None
        },
    );
    assert_says(&model, "1 level 0, 1 1 took 0, 1 level 0, 1 2 took 1");
}

#[test]
fn each_put_lets_only_one_taker_be_served() {
    let model = any_story::<true, _>(
        (1, 4),
        |cx| cx.store(SHELF, 2, []),
        async |role, p| {
            for &step in
                [&["took", "put"][..], &["took"], &["put", "took"], &["put", "put"]][role as usize]
            {
                if step == "put" {
                    p.put(SHELF, 0).await
                } else {
                    _ = p.take(SHELF).await
                }
                say(p, format!("{role} {step}"));
            }
            None
        },
    );
    assert_says(&model, "0 2 put, 0 3 put, 0 0 took, 0 1 took, 0 3 put, 0 0 put, 0 2 took");
}

#[test]
fn every_other_arrival_finds_the_server_just_about_to_be_free() {
    let model = any_story::<true, _>(
        (1, 1),
        |cx| cx.resource(DESK, 1),
        async |role, p| {
            if role == 0 {
                for _ in 0..1000 {
                    p.spawn(1);
                    p.wait(5).await;
                }
                say(p, p.state(|board| board.count));
            } else if p.level(DESK) < 1.0 {
                p.acquire(DESK).await.work(5.0).await;
            } else {
                p.update(|board| board.count += 1);
            }
            None
        },
    );
    assert_says(&model, "5000 500");
}

#[test]
fn a_request_that_has_been_served_wins_its_race_or_else_it_is_a_fault() {
    let model = |is_foreign: bool| {
        any_story::<true, _>(
            (1, 1),
            |cx| cx.store(SHELF, 2, [1, 2]),
            move |_, p| async move {
                say(p, format!("{:?}", first(p.take(SHELF), async {}).await));
                say(p, format!("{:?}", first(p.wait(0), p.take(SHELF)).await));
                if is_foreign {
                    let mut put = pin!(p.put(SHELF, 3));
                    _ = poll_fn(|task| Poll::Ready(put.as_mut().poll(task))).await;
                }
                None
            },
        )
    };
    assert_says(&model(false), "0 Left(1), 0 Right(2)");
    let error = Simulation::new(model(true)).unwrap().run().unwrap_err().to_string();
    assert!(error.contains("dropped a wait that was already over"), "{error}");
}
