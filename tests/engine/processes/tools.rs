//! Broadcasts, filters, joint requests, shifts, tokens, and requests to other LPs.

use straggler::process::{
    Broadcast, Container, Interrupt, Process, Processes, Resource, Shifts, Store, Token, first,
};
use straggler::{Simulation, When};

use super::{STAFF, Story, assert_says, say, story};

const LATHE: Resource = Resource::new("lathe");
const HAND: Resource = Resource::new("hand");
const SHELF: Store<u32> = Store::new("shelf");
const BIN: Store<u32> = Store::new("bin");
const HOOK: Store<Token> = Store::new("hook");
const TANK: Container = Container::new("tank");
const BELL: Broadcast<u32> = Broadcast::new("bell");

type P = Process<Story>;

/// Waits until the time for this role.
async fn start(p: P, role: u32, times: &[u32]) {
    p.wait(times[role as usize]).await;
}

async fn job(p: P, resource: Resource, priority: i32, length: f64, name: &str) {
    p.acquire(resource).priority(priority).await.work(length).await;
    say(p, name);
}

#[test]
fn a_broadcast_reaches_all_who_wait_in_order_and_no_latecomer() {
    let model = story(
        (1, 5),
        |cx| cx.broadcast(BELL),
        async |role, p| {
            start(p, role, &[1, 0, 5, 6, 2]).await;
            match role {
                2 => say(p, format!("rang for {:?}", [7, 8].map(|it| p.broadcast(BELL, it)))),
                4 => say(p, format!("{:?}", p.timeout(1, p.hear(BELL)).await)),
                _ => say(p, format!("{role} heard {}", p.hear(BELL).await)),
            }
            None
        },
    );
    let simulation = assert_says(&model, "3 None, 5 rang for [2, 0], 5 1 heard 7, 5 0 heard 7");
    let queue = *simulation.state(0).usage(BELL).unwrap().queue();
    assert_eq!((queue.waits().mean(), queue.abandoned(), queue.length().level()), (4.5, 1, 1.0));
}

#[test]
fn a_value_that_loses_to_another_is_not_heard_later() {
    let model = story(
        (1, 2),
        |cx| (0..2).for_each(|at| cx.broadcast(BELL.at(at))),
        async |role, p| {
            if role == 0 {
                say(p, format!("{:?}", first(p.hear(BELL), p.hear(BELL.at(1))).await));
                say(p, p.hear(BELL.at(1)).await);
                return None;
            }
            for (time, bell) in [(1.0, 1), (1.0, 0), (2.0, 1)] {
                if p.now() < time {
                    p.wait(When::at(time)).await;
                }
                p.broadcast(BELL.at(bell), 10 * time as u32 + bell as u32);
            }
            None
        },
    );
    assert_says(&model, "1 Left(10), 2 21");
}

#[test]
fn one_who_gives_a_tool_back_to_a_filter_store_goes_behind_those_who_wait() {
    let model = story(
        (1, 2),
        |cx| cx.filter_store(SHELF, 1, [7]),
        async |role, p| {
            for _ in 0..3 {
                let tool = p.take_if(SHELF, |_| true).await;
                say(p, role);
                p.wait(1).await;
                p.put(SHELF, tool).await;
            }
            None
        },
    );
    assert_says(&model, "0 0, 1 1, 2 0, 3 1, 4 0, 5 1");
}

#[test]
fn a_filter_store_offers_an_item_to_its_waiters_in_order_and_then_to_newcomers() {
    let model = story(
        (1, 4),
        |cx| cx.filter_store(SHELF, 9, []),
        async |role, p| {
            let item = match role {
                0 => {
                    p.wait(1).await;
                    // These come in the turn of the puts, before anyone has looked.
                    _ = [4, 5].map(|newcomer| p.spawn(newcomer));
                    for item in [7, 3, 5, 2] {
                        p.put(SHELF, item).await;
                    }
                    p.wait(1).await;
                    p.take(SHELF).await
                }
                1 => p.take_if(SHELF, |&item| item > 100).await,
                2 | 5 => p.take_if(SHELF, |item| item % 2 == 0).await,
                _ => p.take(SHELF).await,
            };
            say(p, format!("{role} took {item}"));
            None
        },
    );
    assert_says(&model, "1 2 took 2, 1 3 took 7, 1 4 took 3, 2 0 took 5");
}

#[test]
fn items_leave_by_priority_and_then_by_age_and_blocked_putters_are_counted() {
    let model = story(
        (1, 6),
        |cx| cx.store(SHELF, 4, [9]),
        async |role, p| {
            if role > 0 {
                p.put(SHELF, role).priority([0, 2, -1, 2, 1, 0][role as usize]).await;
                return None;
            }
            p.wait(1).await;
            say(p, format!("{} blocked", p.waiting_to_put(SHELF)));
            for _ in 0..6 {
                p.wait(1).await;
                say(p, p.take(SHELF).await);
            }
            None
        },
    );
    assert_says(&model, "1 2 blocked, 2 2, 3 9, 4 5, 5 4, 6 1, 7 3");
}

#[test]
fn several_units_are_served_whole_and_by_priority() {
    let model = story(
        (1, 3),
        |cx| cx.resource(LATHE, 4),
        async |role, p| {
            start(p, role, &[0, 1, 2]).await;
            let (units, priority) = [(2, 0), (3, 5), (3, 1)][role as usize];
            let _claim = p.acquire(LATHE).units(units).priority(priority).await;
            p.wait(10).await;
            say(p, role);
            None
        },
    );
    assert_says(&model, "10 0, 20 2, 30 1");
}

#[test]
fn several_units_preempt_only_if_that_frees_enough_and_no_more_than_they_need() {
    let model = story(
        (1, 5),
        |cx| cx.preemptive_resource(LATHE, 4),
        async |role, p| {
            start(p, role, &[0, 0, 0, 1, 2]).await;
            let (units, priority) = [(1, 0), (1, 5), (2, 6), (4, 2), (2, 1)][role as usize];
            p.acquire(LATHE)
                .units(units)
                .priority(priority)
                .await
                .work(10.0 + f64::from(role))
                .await;
            say(p, role);
            None
        },
    );
    // 3 cannot move 0, and then cannot move 4. When that ends it has all four, and 2 must wait for it.
    let simulation = assert_says(&model, "10 0, 11 1, 16 4, 29 3, 39 2");
    assert_eq!(simulation.state(0).usage(LATHE).unwrap().preemptions(), 1);
}

#[test]
fn a_kit_that_times_out_loses_no_part() {
    let model = story(
        (1, 2),
        |cx| {
            cx.store(SHELF, 9, [1, 2, 3]);
            cx.store(BIN, 9, []);
            cx.container(TANK, 5.0, 5.0);
        },
        async |role, p| {
            if role == 1 {
                p.wait(10).await;
                p.put(BIN, 7).await;
                return None;
            }
            let kit = ([p.take(SHELF), p.take(SHELF)], p.take(BIN), vec![p.drain(TANK, 2.0)]);
            let Some((parts, late, _)) = p.timeout(3, p.at_once(kit)).await else { return Some(0) };
            say(p, format!("{parts:?} {late} {} {}", p.level(SHELF), p.level(TANK)));
            None
        },
    );
    let simulation = assert_says(&model, "10 [1, 2] 7 1 3");
    let queue = *simulation.state(0).usage(BIN).unwrap().queue();
    assert_eq!((queue.abandoned(), queue.waits().mean()), (3, 1.0));
}

#[test]
fn joint_requests_in_opposite_orders_and_with_priorities_do_not_deadlock() {
    let model = story(
        (1, 4),
        |cx| [LATHE, HAND].into_iter().for_each(|it| cx.resource(it, 1)),
        async |role, p| {
            start(p, role, &[0, 1, 2, 3]).await;
            let [one, other] = if role % 2 == 0 { [LATHE, HAND] } else { [HAND, LATHE] };
            let priority = [0, 5, 9, 1][role as usize];
            let _both = p.at_once([one, other].map(|it| p.acquire(it).priority(priority))).await;
            p.wait(10).await;
            say(p, role);
            None
        },
    );
    assert_says(&model, "10 0, 20 3, 30 1, 40 2");
}

#[test]
fn a_joint_request_that_lacks_a_part_does_not_hold_up_the_hand_that_would_bring_it() {
    let model = story(
        (1, 4),
        |cx| {
            cx.resource(HAND, 1);
            cx.store(SHELF, 1, []);
        },
        async |role, p| {
            start(p, role, &[0, 1, 2, 3]).await;
            let _hand = match role {
                0 | 1 => p.at_once((p.acquire(HAND), p.take(SHELF))).await.0,
                _ => p.at_once((p.acquire(HAND), p.put(SHELF, role))).await.0,
            };
            say(p, format!("{role} with {} waiting", p.waiting(HAND)));
            p.wait(10).await;
            None
        },
    );
    assert_says(
        &model,
        "2 2 with 2 waiting, 12 0 with 2 waiting, 22 3 with 1 waiting, 32 1 with 0 waiting",
    );
}

#[test]
fn each_claim_of_a_joint_request_has_its_own_priority() {
    let model = story(
        (1, 2),
        |cx| [LATHE, HAND].into_iter().for_each(|it| cx.preemptive_resource(it, 1)),
        async |role, p| {
            if role == 0 {
                job(p, HAND, 0, 5.0, "undisturbed").await;
            } else {
                let _both =
                    p.at_once([p.acquire(LATHE).priority(-1), p.acquire(HAND).priority(9)]).await;
                say(p, "both");
            }
            None
        },
    );
    assert_says(&model, "5 undisturbed, 5 both");
}

#[test]
fn work_with_two_claims_pauses_while_either_is_lost() {
    for (second_loss, expected) in
        [(6, "5 lathe, 8 hand, 15 both"), (4, "5 lathe, 6 hand, 14 both")]
    {
        let model = story(
            (1, 3),
            |cx| [LATHE, HAND].into_iter().for_each(|it| cx.preemptive_resource(it, 1)),
            move |role, p| async move {
                start(p, role, &[0, 2, second_loss]).await;
                match role {
                    0 => {
                        let requests = [LATHE, HAND].map(|it| p.acquire(it).priority(5));
                        p.work(&mut p.at_once(requests).await, 10.0).await;
                        say(p, "both");
                    }
                    1 => job(p, LATHE, 1, 3.0, "lathe").await,
                    _ => job(p, HAND, 1, 2.0, "hand").await,
                }
                None
            },
        );
        assert_says(&model, expected);
    }
}

#[test]
fn a_claim_is_won_back_during_another_wait() {
    for (repair, expected) in
        [(1.0, "3 mended, 5 passed on, 6 next"), (6.0, "5 passed on, 8 mended, 9 next")]
    {
        let model = story(
            (1, 3),
            |cx| {
                cx.preemptive_resource(LATHE, 1);
                cx.store(SHELF, 1, [0]);
            },
            move |role, p| async move {
                start(p, role, &[0, 2, 5]).await;
                match role {
                    0 => {
                        let mut lathe = p.acquire(LATHE).priority(5).await;
                        lathe.hold_during(p.unless_interrupted(p.put(SHELF, 1))).await.unwrap();
                        say(p, "passed on");
                        lathe.work(1.0).await;
                        say(p, "next");
                    }
                    1 => job(p, LATHE, 0, repair, "mended").await,
                    _ => _ = p.take(SHELF).await,
                }
                None
            },
        );
        assert_says(&model, expected);
    }
}

#[test]
fn a_machine_that_breaks_down_while_its_operator_is_awaited_is_won_back() {
    let model = story(
        (1, 3),
        |cx| {
            cx.preemptive_resource(LATHE, 1);
            cx.resource(HAND, 1);
        },
        async |role, p| {
            start(p, role, &[0, 0, 1]).await;
            match role {
                0 => job(p, HAND, 0, 3.0, "free").await,
                1 => {
                    let mut lathe = p.acquire(LATHE).priority(5).await;
                    p.wait(0).await;
                    let _hand = lathe.hold_during(p.acquire(HAND)).await;
                    lathe.work(5.0).await;
                    say(p, "done");
                }
                _ => job(p, LATHE, 0, 1.0, "mended").await,
            }
            None
        },
    );
    assert_says(&model, "2 mended, 3 free, 8 done");
}

#[test]
fn a_cut_in_capacity_can_preempt() {
    let model = story(
        (1, 5),
        |cx| cx.preemptive_resource(LATHE, 3),
        async |role, p| {
            start(p, role, &[0, 0, 0, 4, 10]).await;
            match role {
                0 => job(p, LATHE, 0, 11.0, "kept").await,
                1 => job(p, LATHE, 1, 7.0, "paused").await,
                2 => {
                    let _lathe = p.acquire(LATHE).priority(2).await;
                    assert_eq!(p.unless_interrupted(p.wait(9)).await, Err(Interrupt::Closed));
                    say(p, "closed");
                }
                _ => p.preempt_to_capacity(LATHE, role as usize - 2),
            }
            None
        },
    );
    assert_says(&model, "4 closed, 11 kept, 13 paused");
}

#[test]
fn shifts_change_capacity_first_at_their_time_and_preempt_if_asked() {
    let shifts = || Shifts::once([(4.0, 1), (6.0, 0), (1.0, 1)]);
    for (shifts, expected) in
        [(shifts(), "4 0, 7 first, 11 second"), (shifts().preempting(), "4 0, 13 first, 14 second")]
    {
        let model = story(
            (1, 2),
            move |cx| cx.shifts(LATHE, shifts.clone()),
            async |role, p| {
                if role == 1 {
                    p.wait(When::after(4.0).priority(-100)).await;
                    say(p, p.capacity(LATHE));
                }
                job(p, LATHE, 0, [7.0, 1.0][role as usize], ["first", "second"][role as usize])
                    .await;
                None
            },
        );
        assert_says(&model, expected);
    }
}

#[test]
fn repeating_shifts_do_not_drift() {
    let model = story(
        (1, 0),
        |cx| cx.shifts(LATHE, Shifts::repeating([(0.1, 3), (0.2, 0)])),
        async |_, _| None,
    );
    let mut simulation = Simulation::new(model).unwrap();
    let end = (0.1 + 0.2) * 100_000.0;
    simulation.run_until(end).unwrap();
    assert_eq!(simulation.next_time(), Some(end));
    let mean = simulation.state(0).usage(LATHE).unwrap().capacity().mean(end);
    assert!((mean - 1.0).abs() < 1e-9, "{mean}");
}

#[test]
fn a_token_keeps_a_claim_across_laps_and_hands_it_on() {
    let model = story(
        (1, 3),
        |cx| {
            cx.resource(LATHE, 1);
            cx.store(HOOK, 1, []);
        },
        async |role, p| {
            match role {
                0 => {
                    p.put(HOOK, p.acquire(LATHE).await.into_token()).await;
                    return Some(3);
                }
                1 => job(p, LATHE, 0, 0.0, "waited").await,
                _ => {
                    start(p, role, &[0, 0, 2, 1]).await;
                    let lathe = p.redeem(p.take(HOOK).await);
                    p.wait(3).await;
                    say(p, role);
                    if role == 3 {
                        p.put(HOOK, lathe.into_token()).await;
                    }
                }
            }
            None
        },
    );
    assert_says(&model, "4 3, 7 2, 7 waited");
}

#[test]
fn a_token_that_is_preempted_brings_the_news_when_it_is_redeemed() {
    let model = story(
        (1, 2),
        |cx| cx.preemptive_resource(LATHE, 1),
        async |role, p| {
            start(p, role, &[0, 1]).await;
            if role == 1 {
                job(p, LATHE, 0, 5.0, "urgent").await;
                return None;
            }
            let token = p.acquire(LATHE).priority(1).await.into_token();
            p.wait(2).await;
            let mut lathe = p.redeem(token);
            let news = p.timeout(0, p.interrupted()).await;
            assert!(matches!(news, Some(Interrupt::Preempted(_))), "{news:?}");
            lathe.work(3.0).await;
            say(p, "resumed");
            None
        },
    );
    assert_says(&model, "6 urgent, 9 resumed");
}

#[test]
fn a_put_to_another_lp_blocks_until_there_is_room_and_the_answer_is_back() {
    let model = story(
        (2, 1),
        |cx| cx.store(SHELF, 1, []),
        async |_, p| {
            for item in 0..3 {
                if p.lp() == 0 {
                    p.put(SHELF, item).at_lp(1, 0.5).await;
                    say(p, format!("put {item}"));
                } else {
                    p.wait(10).await;
                    say(p, format!("{} blocked", p.waiting_to_put(SHELF)));
                    assert_eq!(p.take(SHELF).await, item);
                }
            }
            None
        },
    );
    assert_says(
        &model,
        "1 put 0, 10 1 blocked, 10.5 put 1, 20 1 blocked, 20.5 put 2, 30 0 blocked",
    );
}

#[test]
fn a_resource_of_another_lp_serves_by_priority_and_is_freed_by_one_who_gave_up() {
    let model = story(
        (5, 1),
        |cx| {
            cx.resource(LATHE, 2);
            cx.store(Store::<u32>::new("lathe"), 9, []);
        },
        async |_, p| {
            let (priority, patience) = [(0, 99), (5, 99), (1, 99), (0, 3), (0, 11)][p.lp()];
            p.wait(p.lp()).await;
            let request = p.acquire(LATHE).units(2).priority(priority).at_lp(0, 2.0);
            let claim = p.timeout(patience, request).await;
            say(p, format!("{} {}", p.lp(), claim.is_some()));
            p.wait(8).await;
            None
        },
    );
    // 4 is served at 14, and gives up before it hears of that.
    let simulation = assert_says(&model, "4 0 true, 6 3 false, 15 4 false, 19 2 true, 31 1 true");
    let usage = simulation.state(0).usage(LATHE).unwrap();
    assert_eq!((usage.level().level(), usage.queue().abandoned()), (0.0, 1));
}

#[test]
fn misused_tools_are_faults_that_name_the_cause() {
    let model = |case: u32| {
        let model = story(
            (2, 1),
            |cx| {
                cx.resource(LATHE, 1);
                cx.store(SHELF, 1, []);
                cx.filter_store(BIN, 1, [1]);
                cx.store(Store::<u8>::new("bytes"), 1, []);
            },
            move |_, p| async move {
                match case {
                    0 => _ = p.take_if(SHELF, |_| true).await,
                    1 => _ = p.at_once([p.take(BIN)]).await,
                    2 => p.preempt_to_capacity(LATHE, 0),
                    3 => _ = [p.acquire(LATHE).await.into_token(); 2].map(|it| p.redeem(it)),
                    4 => _ = p.acquire(HAND).at_lp(1, 1.0).await,
                    5 => p.put(Store::new("bytes"), 1).at_lp(1, 1.0).await,
                    6 => p.put(SHELF, 1).priority(f64::NAN).await,
                    7 => _ = p.acquire(LATHE).units(0).await,
                    8 => p.until(|_| p.now() >= 8.0).await,
                    9 => p.until(|_| p.get(STAFF) > 0).await,
                    10 => _ = p.take_if(BIN, |_| p.level(BIN) > 0.0).await,
                    11 => _ = p.hear(BELL).await,
                    _ => {
                        let mut request = p.acquire(LATHE).units(2);
                        p.timeout(1, &mut request).await;
                        _ = request.priority(-1).await;
                    }
                }
                None
            },
        );
        Processes::new(Story { has_staff: true, ..(*model).clone() })
    };
    let causes = [
        "declare that with `filter_store`",
        "the store `bin`, a filter store",
        "declare that with `preemptive_resource`",
        "had been redeemed before",
        "a resource that this LP did not declare",
        "for items of type u32, but it holds items of type u8",
        "a priority that is not a number",
        "cannot be for 0 units",
        "looks at the time or at a shared variable",
        "looks at the time or at a shared variable",
        "`take_if`",
        "the broadcast `bell`, which its LP did not declare",
        "cannot be changed once it has been awaited",
    ];
    for (case, cause) in (0..).zip(causes) {
        let error = Simulation::new(model(case)).unwrap().run().unwrap_err().to_string();
        assert!(error.contains(cause), "case {case}: {error}");
    }
}
