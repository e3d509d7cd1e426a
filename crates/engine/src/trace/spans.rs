//! Turns what each event leaves processes doing into spans: one for each wait, and one for each claim.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::Entry;

/// The place of one process at an LP, after an event. Not part of the API.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub struct Activity {
    pub(crate) slot: u32,
    /// `None` if it is vacant. The last of an LP's activities is then so for all later slots too, if `is_last`.
    pub(crate) status: Option<Status>,
    pub(crate) is_last: bool,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Status {
    pub process: String,
    pub role: String,
    /// Each with the time since which it has been so.
    pub awaits: (String, f64),
    pub holds: Vec<(String, f64)>,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} awaits {}", self.role, self.process, self.awaits.0)?;
        self.holds.iter().try_for_each(|held| write!(f, " and holds {}", held.0))
    }
}

#[derive(Debug)]
pub(super) struct Span {
    pub lp: usize,
    pub name: Option<Arc<str>>,
    pub slot: u32,
    pub process: String,
    /// As it was when the span began.
    pub role: String,
    pub is_claim: bool,
    pub what: String,
    pub start: f64,
    /// `None` while it lasts.
    pub end: Option<f64>,
}

/// The spans that have begun and not ended, by LP and slot.
#[derive(Debug, Default)]
pub(super) struct OpenSpans(BTreeMap<(usize, u32), Vec<Span>>);

impl OpenSpans {
    /// Returns those that this entry ends, apart from any that took no time.
    pub fn update(&mut self, entry: &Entry) -> Vec<Span> {
        let mut ended = Vec::new();
        for &Activity { slot, ref status, is_last } in &entry.activities {
            let (key, mut open) = ((entry.lp, slot), Vec::new());
            let mut before = self.0.remove(&key).unwrap_or_default();
            if let Some(Status { process, role, awaits, holds }) = status {
                let claims = holds.iter().map(|held| (true, held));
                for (is_claim, (what, start)) in claims.chain([(false, awaits)]) {
                    let is_same = |it: &Span| {
                        (&it.process, it.is_claim, &it.what, it.start)
                            == (process, is_claim, what, *start)
                    };
                    open.push(match before.iter().position(is_same) {
                        Some(at) => before.remove(at),
                        None => Span {
                            lp: entry.lp,
                            name: entry.name.clone(),
                            slot,
                            process: process.clone(),
                            role: role.clone(),
                            is_claim,
                            what: what.clone(),
                            start: *start,
                            end: None,
                        },
                    });
                }
            }
            ended.append(&mut before);
            self.0.extend((!open.is_empty()).then_some((key, open)));
            while is_last && let Some((&later, _)) = self.0.range(key..(entry.lp + 1, 0)).next() {
                ended.extend(self.0.remove(&later).into_iter().flatten());
            }
        }
        ended.retain(|span| span.start < entry.time);
        ended.iter_mut().for_each(|span| span.end = Some(entry.time));
        ended
    }

    pub fn take_all(&mut self) -> Vec<Span> {
        std::mem::take(&mut self.0).into_values().flatten().collect()
    }
}
