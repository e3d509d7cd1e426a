//! Turns committed executions into entries, on the caller's thread.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::{Entry, Execution, Sender};
use crate::event::Key;

/// How many entries are kept to explain a fault.
const MAX_RECENT: usize = 1 << 16;
/// A fault shows this many of its LP's events, and this many of its own event's ancestors.
const MAX_SHOWN: usize = 8;

/// The key of a pending event; and its sender's LP, time and id.
pub(crate) type Sent = ([u64; 3], (u32, f64, u64));

#[derive(Clone)]
pub(crate) struct Collector {
    names: Arc<[Option<Arc<str>>]>,
    senders: BTreeMap<Key, (u32, f64, u64)>,
    recent: VecDeque<Entry>,
}

impl Collector {
    pub fn new(lp_count: usize, name_of: &dyn Fn(usize) -> Option<String>) -> Self {
        let names = (0..lp_count).map(|lp| name_of(lp).map(Arc::from)).collect();
        Self { names, senders: BTreeMap::new(), recent: VecDeque::new() }
    }

    /// Executions come in the order of their keys. Returns this one's entry, if it has one.
    pub fn add(&mut self, execution: Execution) -> Option<&Entry> {
        let Execution { key, lp, payload, activities, sent, cancelled } = execution;
        let key = Key::from_words(key);
        let sender = self.senders.remove(&key);
        let (time, id) = (key.seconds(), key.fingerprint(lp));
        self.extend(sent.into_iter().map(|sent| (sent, (lp, time, id))));
        cancelled.into_iter().for_each(|timer| _ = self.senders.remove(&Key::from_words(timer)));

        let name = |lp: u32| self.names.get(lp as usize).cloned().flatten();
        let sender =
            sender.map(|(lp, time, id)| Sender { time, lp: lp as usize, name: name(lp), id });
        let (name, lp) = (name(lp), lp as usize);
        let entry = Entry { time, lp, name, event: payload?, id, sender, activities };
        if self.recent.len() == MAX_RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(entry);
        self.recent.back()
    }

    pub fn pending(&self) -> Vec<Sent> {
        self.senders.iter().map(|(key, &sender)| (key.to_words(), sender)).collect()
    }

    pub fn extend(&mut self, pending: impl Iterator<Item = Sent>) {
        self.senders.extend(pending.map(|(key, sender)| (Key::from_words(key), sender)));
    }

    /// The latest events at `lp`, and the chain that caused the last of them, in order.
    pub fn history_of(&self, lp: usize) -> Vec<Entry> {
        let (mut history, mut own, mut ancestors, mut cause) = (Vec::new(), 0, 0, None);
        for entry in self.recent.iter().rev() {
            let is_own = entry.lp == lp && own < MAX_SHOWN;
            let is_in_chain = is_own && own == 0 || cause == Some(entry.id);
            if is_in_chain {
                cause = entry.sender.as_ref().map(|it| it.id).filter(|_| ancestors < MAX_SHOWN);
                ancestors += 1;
            }
            own += usize::from(is_own);
            history.extend((is_own || is_in_chain).then(|| entry.clone()));
        }
        history.reverse();
        history
    }
}
