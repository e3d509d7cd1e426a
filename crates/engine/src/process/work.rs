//! Work that a pre-emption pauses.
//!
//! The news of a pre-emption stays in the process's mail until it has the unit again, or has heard.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use smallvec::SmallVec;

use super::claims::hold;
use super::editor::Editor;
use super::frame::{Frame, on_drop, poll};
use super::handles::Resource;
use super::ordered_ties::Hops;
use super::records::{Held, Loss};
use super::request::{Queued, Stage};
use super::tape::Call;
use super::ticket::Side;
use super::waits::Sleep;
use super::{Claim, Process, ProcessModel};

/// What is left of some work is put down to rounding, if it is under both these shares: of the time, and of the work.
const ROUNDING: (f64, f64) = (4.0 * f64::EPSILON, 1e-9);

impl<M: ProcessModel> Claim<M> {
    /// Holds the unit for this long in all. If it is pre-empted before the end, the process queues again in its old place,
    /// and goes on where it left off.
    pub async fn work(&mut self, duration: f64) {
        work(&mut [Keeper::<M>::of(self)], duration).await;
    }

    /// Waits for `future`, which a pre-emption does not disturb: `machine.hold_during(p.put(BUFFER, part)).await`. If the
    /// unit is lost meanwhile, the process queues again in its old place. If it has yet to have it back when `future` ends,
    /// [`work`](Self::work) will wait for it.
    pub async fn hold_during<F: Future>(&mut self, future: F) -> F::Output {
        let (mut keeper, mut future) = (Keeper::<M>::of(self), pin!(future));
        poll_fn(|task| {
            keeper.poll(false);
            future.as_mut().poll(task)
        })
        .await
    }
}

/// Work.
impl<M: ProcessModel> Process<M> {
    /// As [`Claim::work`], for work that goes on only while the process has all these claims:
    /// `p.work([&mut machine, &mut operator], 10.0).await`. While it queues again for one, it keeps the others.
    pub async fn work<'a>(self, claims: impl IntoIterator<Item = &'a mut Claim<M>>, duration: f64) {
        let mut keepers = SmallVec::<[_; 2]>::from_iter(claims.into_iter().map(Keeper::<M>::of));
        work(&mut keepers, duration).await;
    }
}

async fn work<M: ProcessModel>(keepers: &mut [Keeper<M>], duration: f64) {
    let (p, mut left) = (Process::<M>::new(), duration);
    loop {
        let started = p.now();
        let end = started + left;
        let as_good_as_done = end - (ROUNDING.0 * end).min(ROUNDING.1 * duration);
        if !is_paused(keepers, left, as_good_as_done).await {
            return Hops::<M>::BINDING.begin(0).await;
        }
        left = (left - (p.now() - started)).max(0.0);
        let is_alone = keepers.len() == 1;
        poll_fn(|_| {
            let has_all = keepers.iter_mut().fold(true, |has_all, it| it.poll(is_alone) & has_all);
            if has_all { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// Waits for `delay`, or until a unit is lost. Says whether one was lost before the time `end`.
fn is_paused<M: ProcessModel>(
    keepers: &[Keeper<M>],
    delay: f64,
    end: f64,
) -> impl Future<Output = bool> {
    let mut timer = Sleep::<M>::new(delay.into());
    let has_lost = move |frame: &Frame<M>| keepers.iter().any(|it| frame.has_lost(it.held));
    poll_fn(move |_| {
        let paused = poll::<M, _>(Call::Loss, |frame| {
            let is_paused = has_lost(frame) && (frame.now < end || end.is_nan());
            is_paused.then(|| keepers.iter().for_each(|it| frame.check_news_of(it.held)))?;
            Some([0; 0])
        });
        match paused {
            Poll::Ready(_) => Poll::Ready(true),
            Poll::Pending => timer.poll_unless(has_lost).map(|()| false),
        }
    })
}

/// Wins a claim's units back whenever they are lost.
struct Keeper<M: ProcessModel> {
    held: Held,
    /// Present while it queues again.
    request: Option<Queued<M>>,
}

impl<M: ProcessModel> Keeper<M> {
    fn of(claim: &mut Claim<M>) -> Self {
        Self { held: claim.held, request: None }
    }

    /// Says whether the claim has its units. A caller who knows that it `is_lost` need not have that looked up.
    fn poll(&mut self, is_lost: bool) -> bool {
        let held @ Held { place, units, may_preempt } = self.held;
        let look = |frame: &Frame<M>| {
            frame.has_lost(held).then(|| frame.check_news_of(held)).map(|()| [0; 0])
        };
        if self.request.is_none() && !is_lost && poll::<M, _>(Call::Loss, look).is_pending() {
            return true;
        }
        let request = self.request.get_or_insert_with(|| {
            // Its place names the station, so the facility is never looked at.
            let mut request = Queued::new(Resource::new("").into(), Side::Taking, units.into());
            (request.0.place, request.0.may_preempt) = (place, may_preempt);
            request.0.stage = Stage::Returning;
            request
        });
        let regain = |frame: &Frame<M>, site: &mut Editor<M::State>, station, item| {
            site.take_loss(frame.slot.get(), place.ticket);
            hold(units)(frame, site, station, item)
        };
        let is_back = request.poll(None, None, regain).is_ready();
        self.request.take_if(|_| is_back);
        is_back
    }
}

/// If it is given up while it queues again, that is when its process could first have heard.
impl<M: ProcessModel> Drop for Keeper<M> {
    fn drop(&mut self) {
        if self.request.take().is_none() {
            return;
        }
        on_drop::<M>(|frame| {
            let mut site = frame.site();
            if let Some(loss) = site.take_loss(frame.slot.get(), self.held.place.ticket) {
                site.report_loss(frame.id.get().serial, Loss { time: frame.now, ..loss });
            }
        });
    }
}

impl<M: ProcessModel> Frame<'_, M> {
    #[inline]
    fn has_lost(&self, Held { place, .. }: Held) -> bool {
        self.site().tables.station(place.station).has_evicted(place.ticket)
    }

    fn check_news_of(&self, Held { place, .. }: Held) {
        let site = self.site();
        self.check_heard(
            site.losses(self.slot.get()).iter().find(|it| it.ticket == place.ticket).copied(),
        );
    }

    /// News of a loss must not be old.
    #[inline(never)]
    pub fn check_heard(&self, news: Option<Loss>) {
        if let Some(loss) = news.filter(|loss| loss.time < self.now && !std::thread::panicking()) {
            self.object(format!(
                "was pre-empted at time {} and went on as if it were not; while it holds a pre-emptive resource, \
                 let time pass only in `Claim::work`, `Claim::hold_during` or `unless_interrupted`",
                loss.time
            ));
        }
    }
}
