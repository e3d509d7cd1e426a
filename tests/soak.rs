//! Many generated cases, for `scripts/soak`. They have a program of their own, which builds far sooner
//! than the other tests do.
#![allow(clippy::disallowed_types, reason = "the tests watch the engine with plain atomics")]

#[allow(dead_code, reason = "the quick tests use the rest")]
#[path = "engine/generated/mod.rs"]
mod generated;

#[test]
fn first_half() {
    generated::check_scheduled(0..50_000);
}

#[test]
fn second_half() {
    generated::check_scheduled(50_000..100_000);
}

#[test]
fn threads() {
    generated::check_threaded(1000);
}

#[test]
fn processes() {
    generated::processes::check_scheduled(0..10_000);
    generated::processes::check_threaded(200);
}

#[test]
fn ranks() {
    generated::ranks::check_scheduled(0..5000);
    generated::ranks::check_threaded(200);
}

#[test]
fn busy_models() {
    generated::runs::check_scheduled(0..10_000);
    generated::runs::check_threaded(200);
}

#[test]
fn systems() {
    generated::systems::check_scheduled(0..2000);
    generated::systems::check_threaded(100);
}
