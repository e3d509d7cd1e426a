//! An outside program that uses every released public item, as exactly as the language allows.
//!
//! It is only compiled, never run: `cargo check --test released_api` fails if an item is removed or
//! changed. Add a line for each new item, and never edit or delete one.
#![allow(dead_code, clippy::multiple_bound_locations, clippy::needless_lifetimes)]

/// Checks that a type has all these traits.
macro_rules! implements {
    ($type:ty: $($bound:path),+) => {
        const _: () = {
            const fn check<T: $($bound +)+>() {}
            check::<$type>();
        };
    };
}

/// Checks a struct's fields. Without the final `..`, it must have no others.
macro_rules! fields {
    ($type:ident { $($name:ident: $field:ty,)+ .. }) => {
        const _: fn($type) = |$type { $($name,)+ .. }| { $(crate::is::<$field>($name);)+ };
    };
    ($type:ident { $($name:ident: $field:ty),+ }) => {
        const _: fn($($field),+) -> $type = |$($name),+| $type { $($name),+ };
    };
}

mod cluster;
mod component;
mod kit;
mod lookahead;
mod models;
mod part;
mod process;
mod process_tools;
mod profile;
mod root;
mod shared;
mod stats;
mod stripes;
mod topology;
mod trace;
mod traits;

fn is<T>(_: T) {}
