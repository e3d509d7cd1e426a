//! The controllers, which adapt a run to its model and machine, and their settings. `docs/controllers.md` says what each is worth.

mod settings;

pub(crate) use settings::TUNING;

/// A part of the engine that watches a run, and changes how it goes on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Controller {
    /// Steers how far a worker may lead the slowest.
    Window,
    /// Shrinks buckets and fan-outs while disorder within a worker is expensive.
    Caution,
    /// Widens buckets and the window to the observed lookahead.
    Spans,
    /// Keeps a worker's events in strict order where even small buckets cost too much.
    StrictOrder,
    /// Moves the window on between rounds, by the clocks of a worker's senders.
    Pacer,
    /// Stops a wrong chain of events that outruns its anti-messages.
    Brake,
    /// Copies a large state now and then, and coasts forward from the copy.
    Snapshots,
    /// Moves groups of LPs from busy workers to waiting ones.
    Balancer,
    /// Places all the LPs anew, by who sends to whom.
    Placement,
    /// Runs with nothing saved within the observed lookahead, from a restore point.
    Assumption,
    /// Chooses the number of workers.
    Governor,
    /// Unpins a thread whose CPU other programs want.
    Crowding,
    /// Lets the buckets that have run choose the calendar's width.
    BucketWidth,
    /// Shrinks the sequential executor's buckets while many events pass through its heap.
    HeapShare,
}

impl Controller {
    #[cfg(not(feature = "_bench"))]
    #[inline(always)]
    pub(crate) fn is_on(self) -> bool {
        true
    }
}

/// Only a build for the benchmarks can turn one off, by naming it in an environment variable.
#[cfg(feature = "_bench")]
impl Controller {
    /// Every one.
    pub const ALL: [Self; 14] = [
        Self::Window,
        Self::Caution,
        Self::Spans,
        Self::StrictOrder,
        Self::Pacer,
        Self::Brake,
        Self::Snapshots,
        Self::Balancer,
        Self::Placement,
        Self::Assumption,
        Self::Governor,
        Self::Crowding,
        Self::BucketWidth,
        Self::HeapShare,
    ];

    pub(crate) fn is_on(self) -> bool {
        static OFF: std::sync::LazyLock<Option<Controller>> = std::sync::LazyLock::new(|| {
            let name = std::env::var("STRAGGLER_WITHOUT").ok()?;
            Controller::ALL.into_iter().find(|it| format!("{it:?}") == name)
        });
        *OFF != Some(self)
    }
}
