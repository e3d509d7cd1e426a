//! Global virtual time (GVT) by Mattern's method: a bound below every event that is unprocessed or
//! in transit, found without stopping anyone.
//!
//! Each batch is coloured with its sender's epoch. A round of epoch *e* cuts every worker at the
//! moment it reports. A message that crosses that cut has colour *e* or *e* − 1, and then its sender
//! reports its key, unless the counts of *e* − 1 show that none is left; or an older colour, and then the counts of that colour do not balance and the
//! round is repeated. Anything sent after the cut comes from an event that the cut did see.

mod conclusion;
mod ledger;
mod member;
mod report;
mod result;
mod signals;

pub(crate) use conclusion::Conclusion;
pub(crate) use ledger::Ledger;
pub(crate) use member::Member;
pub(crate) use report::{Bounds, Report, Summary};
pub(crate) use result::{Ending, GvtResult};
pub(crate) use signals::Signals;
