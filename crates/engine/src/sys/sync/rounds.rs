//! Asynchronous rounds: each member files a report when it suits it, and whoever files last
//! reduces all the reports to a conclusion and opens the next round. Nobody waits.
//!
//! A member may leave, and its last report then stands in every round until it comes back.
//!
//! One word holds the round number and two counts: the members, and the *turns* still open. A participant
//! that holds a turn may read the conclusion and write its own report. When the count of turns is
//! zero, the participant that brought it there may read every report and write the conclusion, and no turn
//! can be taken. Those two rules are why the cells below need no lock.
#![allow(unsafe_code)]

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::shim::Ordering::{AcqRel, Acquire, Relaxed, Release};
use super::shim::{AtomicU64, UnsafeCell};

const TURN: u64 = 1;
const MEMBER: u64 = 1 << 16;
const ROUND: u64 = 1 << 32;

fn turns(word: u64) -> u64 {
    word % MEMBER
}

fn members(word: u64) -> u64 {
    word % ROUND / MEMBER
}

pub struct Rounds<R, V> {
    word: CachePadded<AtomicU64>,
    conclusion: CachePadded<UnsafeCell<V>>,
    reports: Box<[CachePadded<UnsafeCell<R>>]>,
}

// SAFETY: the turns keep every write to a cell apart from every other access to it.
unsafe impl<R: Send, V: Send + Sync> Sync for Rounds<R, V> {}

impl<R: Copy, V: Copy> Rounds<R, V> {
    /// Opens the first round, in which every participant is a member and must report.
    pub fn open(participants: usize, blank: R, conclusion: V) -> Vec<Participant<R, V>> {
        assert!((participants as u64) < MEMBER, "the counts have 16 bits");
        let rounds = Arc::new(Self {
            word: CachePadded::new(AtomicU64::new(participants as u64 * (MEMBER + TURN))),
            conclusion: CachePadded::new(UnsafeCell::new(conclusion)),
            reports: (0..participants).map(|_| CachePadded::new(UnsafeCell::new(blank))).collect(),
        });
        let participant = |index| Participant {
            rounds: Arc::clone(&rounds),
            index,
            round: u64::MAX,
            is_member: true,
            is_returning: false,
            has_turn: false,
        };
        (0..participants).map(participant).collect()
    }
}

/// One participant's handle.
pub struct Participant<R, V> {
    rounds: Arc<Rounds<R, V>>,
    index: usize,
    /// The last round in which this participant had a turn.
    round: u64,
    is_member: bool,
    /// Counted among the members again, but only from the next round on.
    is_returning: bool,
    has_turn: bool,
}

impl<R: Copy, V: Copy> Participant<R, V> {
    pub fn has_turn(&self) -> bool {
        self.has_turn
    }

    pub fn is_member(&self) -> bool {
        self.is_member
    }

    /// If a new round has opened, takes this member's turn in it and returns the last conclusion.
    #[inline]
    pub fn poll(&mut self) -> Option<V> {
        if self.has_turn || !self.is_member {
            return None;
        }
        // Acquire pairs with the Release that opens a round.
        let word = self.rounds.word.load(Acquire);
        (word / ROUND != self.round).then(|| self.begin_turn(word))
    }

    /// Takes a turn in the open round, to report a second time or to come back after leaving.
    /// `None` for the moment that a round is being reduced.
    pub fn demand_turn(&mut self) -> Option<V> {
        assert!(!self.has_turn, "a participant holds one turn at a time");
        let is_counted = self.is_member || self.is_returning;
        let claim = |word| match (is_counted, turns(word) > 0) {
            (true, true) if word / ROUND != self.round => Some(word),
            (true, true) => Some(word + TURN),
            (true, false) => None,
            (false, true) => Some(word + MEMBER + TURN),
            // Signing up now means that back-to-back rounds cannot keep the participant out.
            (false, false) => Some(word + MEMBER),
        };
        // Acquire pairs with the Release that opens a round.
        let word = self.rounds.word.fetch_update(Acquire, Relaxed, claim).ok()?;
        self.round = word / ROUND;
        self.is_member = turns(word) > 0;
        self.is_returning = !self.is_member;
        self.is_member.then(|| self.begin_turn(word))
    }

    fn begin_turn(&mut self, word: u64) -> V {
        (self.round, self.has_turn) = (word / ROUND, true);
        // SAFETY: this participant holds a turn, so nobody is writing the conclusion.
        self.rounds.conclusion.with(|conclusion| unsafe { *conclusion })
    }

    /// Files a report, ending the turn. With `leave`, the participant also stops being a member, unless it
    /// is the last: somebody must keep the rounds going.
    ///
    /// If this was the round's last turn, `reduce` gets the conclusion and every participant's report.
    pub fn report(&mut self, report: R, leave: bool, reduce: impl FnOnce(&mut V, Reports<R>)) {
        assert!(std::mem::take(&mut self.has_turn), "a report needs a turn");
        let rounds = &*self.rounds;
        // SAFETY: this participant holds a turn, so nobody is reading reports; and this cell is its own.
        rounds.reports[self.index].with_mut(|cell| unsafe { *cell = report });

        let cost = |word| if leave && members(word) > 1 { TURN + MEMBER } else { TURN };
        // Release publishes the report to the reducer, and Acquire is the reducer's side of that.
        let before = if leave {
            let update = rounds.word.fetch_update(AcqRel, Relaxed, |word| Some(word - cost(word)));
            update.unwrap_or_else(|word| word)
        } else {
            rounds.word.fetch_sub(TURN, AcqRel)
        };
        self.is_member = cost(before) == TURN;

        if turns(before) == 1 {
            let reports = Reports(rounds.reports.iter());
            // SAFETY: no turn is open, and none can be taken until the update below.
            rounds.conclusion.with_mut(|conclusion| reduce(unsafe { &mut *conclusion }, reports));
            // Release pairs with the Acquire in `poll` and `demand_turn`.
            let open = |word: u64| Some(word.wrapping_add(ROUND + members(word) * TURN));
            _ = rounds.word.fetch_update(Release, Relaxed, open);
        }
    }
}

/// Every participant's latest report, in participant order. It cannot outlive the reduction.
#[derive(Clone)]
pub struct Reports<'a, R>(std::slice::Iter<'a, CachePadded<UnsafeCell<R>>>);

impl<R: Copy> Iterator for Reports<'_, R> {
    type Item = R;

    #[inline]
    fn next(&mut self) -> Option<R> {
        // SAFETY: this iterator exists only while no turn is open, so nobody is writing a report.
        self.0.next().map(|cell| cell.with(|report| unsafe { *report }))
    }
}
