//! The library, tested through its public API against the sequential executor.
#![allow(clippy::disallowed_types, reason = "the tests watch the engine with plain atomics")]

mod generated;
mod support;
