//! What a model can declare about its sends, to run with less speculation or none.

use super::Model;

/// A model that says whom each LP sends to, and how far ahead. Time Warp can then
/// [run what is certain with nothing saved](crate::Builder::use_lookahead), and a
/// [conservative protocol](crate::Builder::conservative) can run the model.
///
/// Events that an LP sends to itself are exempt. Any other send that breaks the declaration ends such a
/// run with a [`Fault`](crate::Fault).
pub trait Lookahead: Model {
    /// The other LPs that `lp` may send to, or `None` for any.
    fn neighbours(&self, lp: usize) -> Option<Vec<usize>>;

    /// The least delay of any event that `lp` sends to another LP. It may be zero.
    fn lookahead(&self, lp: usize) -> f64;

    /// A lookahead computed from the state, which replaces the constant one under a conservative protocol.
    ///
    /// Suppose `lp` is in `state` and handles nothing before time `from`. This returns a time
    /// before which none of the events that it goes on to send to other LPs will happen. A later
    /// `from` must not give an earlier time, and an LP must answer always or never.
    fn earliest_send(&self, lp: usize, state: &Self::State, from: f64) -> Option<f64> {
        let _ = (lp, state, from);
        None
    }

    /// Whether a handler may call [`stop`](crate::Context::stop). Only
    /// [`use_lookahead`](crate::Builder::use_lookahead) asks.
    ///
    /// A stop reaches every LP with no delay, so in such a model no event is ever certain.
    fn may_stop(&self) -> bool {
        false
    }
}
