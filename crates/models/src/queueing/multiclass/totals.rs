//! The running sums from which a node's figures follow.

use std::iter::Sum;
use std::ops::{Add, Sub};

macro_rules! totals {
    ($($(#[$doc:meta])* $field:ident: $kind:ty,)+) => {
        /// What has happened to one class at one node. Add them up over classes or nodes, and subtract earlier ones
        /// for a batch. Times are in the network's own unit.
        ///
        /// A *trip* runs from a job's arrival in the network until it leaves. In a closed class it runs from one arrival at
        /// the first node that its jobs keep coming back to, until the next. It counts at the node, and in the class, in which it ends.
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub struct Totals {
            $($(#[$doc])* pub $field: $kind,)+
        }

        impl Add for Totals {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($field: self.$field + other.$field,)+ }
            }
        }

        impl Sub for Totals {
            type Output = Self;

            fn sub(self, earlier: Self) -> Self {
                Self { $($field: self.$field - earlier.$field,)+ }
            }
        }
    };
}

totals! {
    /// Jobs that came, whatever became of them.
    arrivals: u64,
    /// Jobs that found the buffer full.
    lost: u64,
    /// Jobs that would not join the queue.
    baulked: u64,
    /// Jobs that gave up waiting.
    reneged: u64,
    /// Jobs that were served and have left.
    served: u64,
    /// Those of them that had to wait.
    delayed: u64,
    /// The sum of their waits. Under processor sharing, a wait is what sharing added to the service.
    wait_seconds: f64,
    /// The sum of their times at the node.
    sojourn_seconds: f64,
    /// The integral of the jobs at the node.
    job_seconds: f64,
    /// The integral of the servers at work.
    busy_seconds: f64,
    /// The integral of the jobs that are served, and wait for room at their next node.
    blocked_seconds: f64,
    /// Trips that were completed.
    trips: u64,
    /// The sum of their times.
    trip_seconds: f64,
    /// Trips that ended as a job, or a task of its fork, was lost, baulked or reneged.
    failed_trips: u64,
}

impl Sum for Totals {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
