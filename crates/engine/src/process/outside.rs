//! Reaches processes between runs.

use super::deadlock::find_blocked;
use super::id::{ProcessId, Serial};
use super::records::Letter;
use super::signal::Signal;
use super::{ProcessModel, Processes};
use crate::simulation::engine::AnyEngine;
use crate::{Error, Simulation, When};

/// Processes, between runs. All of these but `blocked` [inject](Simulation::inject) an event.
impl<M: ProcessModel> Simulation<Processes<M>> {
    /// What [`Outcome::blocked`](crate::Outcome::blocked) says, looked up now.
    pub fn blocked(&mut self) -> Option<String> {
        let is_over = !self.engine.has_events();
        let sites = Vec::from_iter(self.own_states().map(|(lp, site)| (lp as u32, &site.tables)));
        find_blocked(&sites, is_over).report
    }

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
