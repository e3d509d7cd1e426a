//! A model's declared neighbours and lookahead, and the protocol that is to use them.

use crate::Error;
use crate::model::contain;

/// A protocol that never runs an event until it is safe. See
/// [`Builder::conservative`](crate::Builder::conservative).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Conservative {
    /// Chandy, Misra and Bryant's: workers promise their neighbours, in null messages, to send
    /// nothing before a time. Deadlock on a cycle with no lookahead is detected and broken.
    NullMessage,
    /// Synchronous rounds: all workers run up to the earliest time that any could send for, and
    /// then meet again.
    Windowed,
}

/// The answers of a [`Lookahead`](crate::Lookahead) model.
pub(crate) struct Declarations {
    pub protocol: Conservative,
    /// Each LP's neighbours, sorted, and its constant lookahead.
    lps: Vec<(Option<Box<[u32]>>, f64)>,
}

impl Declarations {
    /// `ask` gives an LP's neighbours and lookahead.
    pub fn new(
        protocol: Conservative,
        lp_count: usize,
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
        Ok(Self { protocol, lps: (0..lp_count).map(declare).collect::<Result<_, _>>()? })
    }

    pub(super) fn neighbours(&self, lp: u32) -> Option<&[u32]> {
        self.lps[lp as usize].0.as_deref()
    }

    pub(super) fn lookahead(&self, lp: u32) -> f64 {
        self.lps[lp as usize].1
    }
}
