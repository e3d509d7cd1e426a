//! Connects a run's workers to the recorder of its profile.

use std::sync::Arc;

use super::probe::{Board, Probe};
use super::worker::Worker;
use crate::executor::{Observer, Pulse};
use crate::profile::Recorder;
use crate::{Error, Model};

/// Takes a profile's readings whenever the observer is consulted.
pub(super) struct Profiled<'a, O> {
    observer: &'a mut dyn Observer<O>,
    profile: Option<(&'a mut Recorder, Arc<Board>)>,
}

impl<O> Observer<O> for Profiled<'_, O> {
    fn wants_output(&self) -> bool {
        self.observer.wants_output()
    }

    fn deliver(&mut self, output: O) -> Result<(), Error> {
        self.observer.deliver(output)
    }

    fn keep_going(&mut self, pulse: Pulse) -> bool {
        self.profile.iter_mut().for_each(|(recorder, board)| recorder.record(&board.read()));
        self.observer.keep_going(pulse)
    }
}

impl<'a, O> Profiled<'a, O> {
    pub fn new<M: Model>(
        observer: &'a mut dyn Observer<O>,
        recorder: Option<&'a mut Recorder>,
        workers: &mut [Worker<M>],
    ) -> Self {
        let profile = recorder.map(|recorder| {
            let board = Board::new(workers.len());
            for (index, worker) in workers.iter_mut().enumerate() {
                worker.partition.probe = Some(Box::new(Probe::new(Arc::clone(&board), index)));
            }
            recorder.begin_run();
            (recorder, board)
        });
        Self { observer, profile }
    }

    pub fn finish<M: Model>(&mut self, workers: &mut [Worker<M>]) {
        let Some((recorder, board)) = &mut self.profile else { return };
        workers.iter().for_each(Worker::answer_probe);
        recorder.record(&board.read());
        for worker in workers {
            let Some(probe) = worker.partition.probe.take() else { continue };
            probe
                .caused
                .into_iter()
                .for_each(|(lp, events)| *recorder.caused.entry(lp).or_default() += events);
            probe
                .suffered
                .into_iter()
                .for_each(|(lp, events)| *recorder.suffered.entry(lp).or_default() += events);
        }
    }
}
