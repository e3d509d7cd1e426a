//! Polls the rivals in a `first` or a `timeout`. With ordered ties, it and their waits talk through the thread, as any `async` code
//! may lie between them.

use std::cell::Cell;
use std::task::Poll;

use super::ProcessModel;

thread_local! {
    /// How many combinators are polling.
    pub(super) static DEPTH: Cell<u32> = const { Cell::new(0) };
    /// How often a wait has been found in a hop, and how often a binding one has.
    pub(super) static HOPS_SEEN: [Cell<u32>; 2] = const { [Cell::new(0), Cell::new(0)] };
    /// Whether what is being polled is behind the leader of its race. It then cannot finish.
    pub(super) static IS_BEHIND: Cell<bool> = const { Cell::new(false) };
    /// Whether one that is behind has made all its hops. SimPy would go on now, so the leader makes no more.
    pub(super) static IS_HURRIED: Cell<bool> = const { Cell::new(false) };
}

#[inline(always)]
pub(super) fn is_behind<M: ProcessModel>() -> bool {
    M::ORDERED_TIES && IS_BEHIND.get()
}

/// Polls what may move on even if it is behind, as to drop it loses nothing: a timer, or a request for units.
#[inline(always)]
pub(super) fn even_if_behind<M: ProcessModel, T>(poll: impl FnOnce() -> T) -> T {
    if !M::ORDERED_TIES {
        return poll();
    }
    let (was_behind, polled) = (IS_BEHIND.replace(false), poll());
    IS_BEHIND.set(was_behind);
    polled
}

/// A panic may have left any of these set.
#[inline]
pub(super) fn begin_turn() {
    DEPTH.set(0);
    IS_BEHIND.set(false);
    IS_HURRIED.set(false);
}

/// Polls the parts of a combinator.
#[inline(always)]
pub(super) fn in_combinator<T>(poll: impl FnOnce() -> T) -> T {
    DEPTH.set(DEPTH.get().wrapping_add(1));
    let polled = poll();
    DEPTH.set(DEPTH.get().wrapping_sub(1));
    polled
}

/// Rivals, of which the first to finish wins.
#[derive(Default)]
pub(super) struct Race {
    /// One that is in a hop. Its wait is over, so no other may finish before it has gone on.
    leader: Option<u32>,
    /// How many have been polled.
    started: u32,
    /// Whether only a binding wait can lead, so that an interrupt cuts any other short.
    yields: bool,
}

impl Race {
    pub const WITH_AN_INTERRUPT: Self = Self { leader: None, started: 0, yields: true };

    /// Polls `count` rivals in turn, until one finishes.
    #[inline(always)]
    pub fn poll<T>(&mut self, count: u32, mut poll: impl FnMut(u32) -> Poll<T>) -> Poll<T> {
        let leader = self.leader.take();
        let others = |count| (0..count).filter(move |&index| Some(index) != leader);
        if leader.is_some() {
            poll_behind(&mut || others(self.started).for_each(|index| _ = poll(index)));
        }
        let kind = usize::from(self.yields);
        let hops_seen = || HOPS_SEEN.with(|seen| seen[kind].get());
        let seen = hops_seen();
        for index in leader.into_iter().chain(others(count)) {
            self.started = self.started.max(index + 1);
            if let Poll::Ready(output) = poll(index) {
                return Poll::Ready(output);
            } else if hops_seen() != seen {
                self.leader = Some(index);
                if leader != self.leader {
                    poll_behind(&mut || (index + 1..self.started).for_each(|it| _ = poll(it)));
                }
                break;
            }
        }
        Poll::Pending
    }
}

#[cold]
fn poll_behind(poll: &mut dyn FnMut()) {
    let was_behind = IS_BEHIND.replace(true);
    poll();
    IS_BEHIND.set(was_behind);
}
