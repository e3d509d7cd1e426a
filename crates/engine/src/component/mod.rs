//! Components: parts with typed ports, which are written once and wired into systems.
//!
//! A [`System`] is an ordinary [`Model`](crate::Model), with an LP for each instance. See [the tutorial](../index.html#components).

mod assembly;
mod call;
mod handles;
mod kinds;
mod ports;
mod scope;
mod system;
mod values;
mod wiring;

pub use assembly::{Assembly, Ports};
pub use handles::{Inlet, Instance};
#[doc(hidden)]
pub use kinds::machinery;
pub use kinds::{Has, Kinds};
pub use ports::{In, Out, Port};
pub use scope::Scope;
pub use system::System;
pub use values::{Message, Node, Record};

use crate::{Error, Journal};

/// One kind of part. The value holds an instance's parameters and its ports, and never changes.
///
/// Its methods keep [the one rule](../index.html#the-one-rule), as a model's do.
pub trait Component: Clone + Send + Sync + 'static {
    /// What one instance remembers.
    type State: Clone + Send + Sync + 'static;
    /// What happens to it: a message on one of its inputs, or a timer of its own.
    type Event: Send + Sync + 'static;
    /// What it [emits](Scope::emit) to the outside world; `()` if nothing.
    type Output: Send + 'static;

    /// Whether it may call [`stop`](Scope::stop). That reaches every instance with no delay, so the links then give no lookahead.
    const MAY_STOP: bool = false;

    /// Makes its state at time 0, and sends its first events.
    fn init(&self, cx: &mut impl Scope<Self>) -> Self::State;

    /// Handles one event.
    fn handle(
        &self,
        state: &mut Journal<Self::State>,
        event: &Self::Event,
        cx: &mut impl Scope<Self>,
    );

    /// Acts on all the inputs of an instant, having [asked to](Scope::settle).
    fn settle(&self, state: &mut Journal<Self::State>, cx: &mut impl Scope<Self>) {
        let _ = (state, cx);
        panic!("it asked to settle, and has no `Component::settle`");
    }

    /// Checks the parameters, as the instance is added. See [`Error::invalid`].
    fn validate(&self) -> Result<(), Error> {
        Ok(())
    }
}
