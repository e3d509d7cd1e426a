//! A model's declared neighbours and lookahead.

use crate::containment::contain;
use crate::{Error, FaultKind};

/// A list of up to this many neighbours is quicker to read through than to bisect.
const MAX_SCANNED: usize = 64;

/// The answers of a [`Lookahead`](crate::Lookahead) model.
pub(crate) struct Declarations {
    /// Each LP's neighbours, sorted, and its constant lookahead. Empty if every LP may send to any, with the least.
    lps: Vec<(Option<Box<[u32]>>, f64)>,
    /// The least lookahead of any LP that has a neighbour.
    pub min_lookahead: f64,
    pub may_stop: bool,
    /// Whether it is only the engine's own guess, so that a breach is not the model's fault.
    pub is_assumed: bool,
}

impl Declarations {
    /// `ask` gives an LP's neighbours and lookahead.
    pub fn new(
        lp_count: usize,
        may_stop: bool,
        ask: &dyn Fn(usize) -> (Option<Vec<usize>>, f64),
    ) -> Result<Self, Error> {
        let declare = |lp| {
            let refuse = |reason| Error::invalid("lookahead", format!("LP {lp}: {reason}"));
            let declared = contain(|| ask(lp));
            let (mut neighbours, lookahead) =
                declared.map_err(|fault| refuse(fault.to_string()))?;
            if lookahead.is_nan() || lookahead < 0.0 {
                return Err(refuse(format!("a lookahead of {lookahead} is not zero or more")));
            }
            if let Some(unknown) =
                neighbours.iter().flatten().find(|&&neighbour| neighbour >= lp_count)
            {
                return Err(refuse(format!("its neighbour {unknown} does not exist")));
            }
            neighbours.iter_mut().for_each(|list| list.sort_unstable());
            Ok((neighbours.map(|list| list.into_iter().map(|lp| lp as u32).collect()), lookahead))
        };
        let mut lps: Vec<(Option<Box<[u32]>>, f64)> =
            (0..lp_count).map(declare).collect::<Result<_, _>>()?;
        let senders = lps.iter().filter(|lp| lp.0.as_ref().is_none_or(|list| !list.is_empty()));
        let min_lookahead = senders.fold(f64::INFINITY, |least, lp| least.min(lp.1.abs()));
        if lps.iter().all(|lp| lp.0.is_none() && lp.1 == min_lookahead) {
            lps = Vec::new();
        }
        Ok(Self { lps, min_lookahead, may_stop, is_assumed: false })
    }

    pub fn uniform(lookahead: f64) -> Self {
        Self { lps: Vec::new(), min_lookahead: lookahead, may_stop: false, is_assumed: false }
    }

    pub fn assumed(lookahead: f64) -> Self {
        Self { is_assumed: true, ..Self::uniform(lookahead) }
    }

    /// The lookahead, if that is all there is to check a send against.
    pub(super) fn uniform_lookahead(&self) -> Option<f64> {
        self.lps.is_empty().then_some(self.min_lookahead)
    }

    #[inline]
    pub fn neighbours(&self, lp: u32) -> Option<&[u32]> {
        self.lps.get(lp as usize)?.0.as_deref()
    }

    #[inline]
    pub fn lookahead(&self, lp: u32) -> f64 {
        self.lps.get(lp as usize).map_or(self.min_lookahead, |lp| lp.1)
    }

    /// What is wrong with a send that is due at `time`, from an LP that has promised nothing before `promised`.
    #[inline]
    pub fn breach(&self, from: u32, to: u32, time: f64, promised: f64) -> Option<FaultKind> {
        let is_among = |list: &[u32]| match list.len() {
            ..=MAX_SCANNED => list.iter().fold(false, |is_found, &lp| is_found | (lp == to)),
            _ => list.binary_search(&to).is_ok(),
        };
        if to == from {
            None
        } else if !self.neighbours(from).is_none_or(is_among) {
            Some(FaultKind::UndeclaredNeighbour(to as usize))
        } else if time < promised {
            Some(FaultKind::BrokenLookahead { to: to as usize, time, promised })
        } else {
            None
        }
    }
}
