//! Work that a pre-emption pauses.
//!
//! The news of a pre-emption stays in the process's mail until it has the unit again, or has heard.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::task::Poll;

use super::facility::Ticket;
use super::frame::{Frame, on_drop, poll};
use super::lines::Place;
use super::site::Loss;
use super::tape::Call;
use super::waits::Sleep;
use super::{Claim, Process, ProcessModel};

/// What is left of some work is put down to rounding, if it is under both these shares: of the time, and of the work.
const ROUNDING: (f64, f64) = (4.0 * f64::EPSILON, 1e-9);

impl<M: ProcessModel> Claim<M> {
    /// Holds the unit for this long in all. If it is pre-empted before the end, the process queues again in its old place,
    /// and goes on where it left off.
    pub async fn work(&mut self, duration: f64) {
        let (p, Place { ticket, .. }, mut left) = (Process::<M>::new(), self.place, duration);
        loop {
            let started = p.now();
            let end = started + left;
            let as_good_as_done = end - (ROUNDING.0 * end).min(ROUNDING.1 * duration);
            if !is_paused::<M>(self.place, left, as_good_as_done).await {
                return;
            }
            left = (left - (p.now() - started)).max(0.0);
            let returning = Returning::<M>(ticket, PhantomData);
            self.regain(move |frame, site| _ = site.take_loss(frame.slot.get(), ticket)).await;
            std::mem::forget(returning);
        }
    }
}

/// Waits for `delay`, or until the unit is lost. Says whether it was lost before the time `end`.
fn is_paused<M: ProcessModel>(place: Place, delay: f64, end: f64) -> impl Future<Output = bool> {
    let mut timer = Sleep::<M>::new(delay.into());
    poll_fn(move |_| {
        let paused = poll::<M, _>(Call::Loss, |frame| {
            let is_paused = frame.has_lost(place) && (frame.now < end || end.is_nan());
            is_paused.then(|| frame.check_news_of(place.ticket)).map(|()| [0; 0])
        });
        match paused {
            Poll::Ready(_) => Poll::Ready(true),
            Poll::Pending => timer.poll_unless(|frame| frame.has_lost(place)).map(|()| false),
        }
    })
}

/// If work is given up while it queues again, that is when its process could first have heard.
struct Returning<M: ProcessModel>(Ticket, PhantomData<fn() -> M>);

impl<M: ProcessModel> Drop for Returning<M> {
    fn drop(&mut self) {
        on_drop::<M>(|frame| {
            let mut site = frame.site();
            if let Some(loss) = site.take_loss(frame.slot.get(), self.0) {
                site.report_loss(frame.id.get().serial, Loss { time: frame.now, ..loss });
            }
        });
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    #[inline]
    fn has_lost(&self, Place { station, ticket, .. }: Place) -> bool {
        let mut site = self.site();
        site.tables.station(station).holders.as_ref().is_some_and(|it| it.get(ticket).is_none())
    }

    fn check_news_of(&self, ticket: Ticket) {
        let site = self.site();
        self.check_heard(
            site.losses(self.slot.get()).iter().find(|it| it.ticket == ticket).copied(),
        );
    }

    /// News of a loss must not be old.
    #[inline(never)]
    pub fn check_heard(&self, news: Option<Loss>) {
        if let Some(loss) = news.filter(|loss| loss.time < self.now && !std::thread::panicking()) {
            self.object(format!(
                "was pre-empted at time {} and went on as if it were not; while it holds a pre-emptive resource, \
                 let time pass only in `Claim::work` or `unless_interrupted`",
                loss.time
            ));
        }
    }
}
