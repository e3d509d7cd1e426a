//! What adapts while a run goes on. None of it can change a result.

mod advice;
mod balance;
mod brake;
mod pace;
mod saving;
mod traffic;
mod window;
mod work;

pub(crate) use advice::{Advice, Rear};
pub(crate) use balance::{Balancer, Load};
pub(crate) use brake::Brake;
pub(crate) use pace::Pacer;
pub(crate) use saving::{Saving, Snapshots, Spacing};
pub(crate) use traffic::{Route, Traffic};
pub(crate) use window::{Horizon, Throttle, later_by};
pub(crate) use work::Work;
