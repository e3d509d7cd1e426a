//! Connects a run's workers to the recorder of its profile.

use std::any::Any;
use std::sync::Arc;

use super::board::Board;
use crate::Error;
use crate::executor::{Lot, Observer, Pulse};
use crate::profile::Recorder;

/// Takes a profile's readings whenever the observer is consulted.
pub(crate) struct Profiled<'a> {
    pub observer: &'a mut dyn Observer,
    pub profile: Option<(&'a mut Recorder, Arc<Board>)>,
}

impl Profiled<'_> {
    pub fn take_readings(&mut self) {
        self.profile.iter_mut().for_each(|(recorder, board)| recorder.record(&board.read()));
    }
}

impl Observer for Profiled<'_> {
    fn wants_output(&self) -> bool {
        self.observer.wants_output()
    }

    fn deliver(&mut self, record: &mut dyn Any) -> Result<(), Error> {
        self.observer.deliver(record)
    }

    fn keep_going(&mut self, pulse: Pulse) -> bool {
        self.take_readings();
        self.observer.keep_going(pulse)
    }

    fn read_source(&mut self) -> Option<Lot> {
        self.observer.read_source()
    }
}
