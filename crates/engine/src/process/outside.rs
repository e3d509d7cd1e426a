//! Reaches processes between runs.

use super::id::{ProcessId, Serial};
use super::signal::Signal;
use super::site::Letter;
use super::{ProcessModel, Processes};
use crate::{Error, Simulation, When};

/// Processes, between runs. Each of these [injects](Simulation::inject) an event.
impl<M: ProcessModel> Simulation<Processes<M>> {
    /// Starts a process at `lp`. `when` is a delay from [`now`](Self::now), or a [`When`].
    pub fn spawn_at(
        &mut self,
        lp: usize,
        when: impl Into<When>,
        role: M::Role,
    ) -> Result<ProcessId, Error> {
        let serial = Serial { maker: Serial::OUTSIDE, number: self.injected() };
        let (id, (lp, when, signal)) = Signal::spawn(serial, self.now(), lp, when.into(), role);
        self.inject(lp, when, signal).map(|()| id)
    }

    /// See [`Process::tell`](super::Process::tell).
    pub fn tell(
        &mut self,
        process: ProcessId,
        when: impl Into<When>,
        message: M::Message,
    ) -> Result<(), Error> {
        let (lp, when, signal) =
            Signal::letter(process, self.now(), when.into(), Letter::Message, message);
        self.inject(lp, when, signal)
    }

    /// See [`Process::interrupt`](super::Process::interrupt).
    pub fn interrupt(&mut self, process: ProcessId, cause: M::Message) -> Result<(), Error> {
        let (lp, when, signal) =
            Signal::letter(process, self.now(), When::after(0.0), Letter::Interrupt, cause);
        self.inject(lp, when, signal)
    }
}
