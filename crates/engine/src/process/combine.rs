//! Waits for the first, or for all, of several futures.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

/// Which of two futures finished [`first`], with what it gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Either<A, B> {
    /// The first argument.
    Left(A),
    /// The second.
    Right(B),
}

/// Waits for whichever finishes first, and gives the other up. If both can finish, `left` does.
///
/// Each may be a wait, or a whole `async` block.
pub async fn first<A: Future, B: Future>(left: A, right: B) -> Either<A::Output, B::Output> {
    let (mut left, mut right, mut race) = (pin!(left), pin!(right), Race::default());
    poll_fn(|task| in_combinator(|| poll_either(left.as_mut(), right.as_mut(), &mut race, task)))
        .await
}

#[inline(always)]
pub(super) fn poll_either<A: Future, B: Future>(
    mut left: Pin<&mut A>,
    mut right: Pin<&mut B>,
    race: &mut Race,
    task: &mut Context,
) -> Poll<Either<A::Output, B::Output>> {
    race.poll(2, |index| match index {
        0 => left.as_mut().poll(task).map(Either::Left),
        _ => right.as_mut().poll(task).map(Either::Right),
    })
}

/// Waits for two futures side by side, until both have finished. To be served by two facilities together, use
/// [`at_once`](super::Process::at_once): this holds what one gives while it waits for the other.
pub async fn both<A: Future, B: Future>(left: A, right: B) -> (A::Output, B::Output) {
    let (mut left, mut right, mut outputs) = (pin!(left), pin!(right), (None, None));
    poll_fn(|task| {
        let is_done = in_combinator(|| {
            advance(left.as_mut(), &mut outputs.0, task)
                & advance(right.as_mut(), &mut outputs.1, task)
        });
        let both = is_done.then(|| outputs.0.take().zip(outputs.1.take()));
        both.flatten().map_or(Poll::Pending, Poll::Ready)
    })
    .await
}

/// As [`first`], for any number. It also says which one finished.
///
/// # Panics
/// If there are none.
pub fn first_of<F: Future, I: IntoIterator<Item = F>>(
    futures: I,
) -> impl Future<Output = (usize, F::Output)> + use<F, I> {
    let mut futures = Vec::from_iter(futures.into_iter().map(Box::pin));
    assert!(!futures.is_empty(), "`first_of` was given nothing to wait for");
    let mut race = Race::default();
    poll_fn(move |task| {
        let count = futures.len() as u32;
        let mut poll = |index: usize| futures[index].as_mut().poll(task).map(|it| (index, it));
        let finished = in_combinator(|| race.poll(count, |index| poll(index as usize)));
        if finished.is_ready() {
            futures.clear();
        }
        finished
    })
}

/// As [`both`], for any number.
///
/// Each that finishes costs a look at all the others. For thousands of [`join`](super::Process::join)s, await one
/// after another, which ends at the same time.
pub fn all_of<F: Future, I: IntoIterator<Item = F>>(
    futures: I,
) -> impl Future<Output = Vec<F::Output>> + use<F, I> {
    let mut futures = Vec::from_iter(futures.into_iter().map(|future| (Box::pin(future), None)));
    poll_fn(move |task| {
        let mut is_done = true;
        for (future, output) in &mut futures {
            is_done &= in_combinator(|| advance(future.as_mut(), output, task));
        }
        if is_done {
            Poll::Ready(futures.drain(..).filter_map(|(_, output)| output).collect())
        } else {
            Poll::Pending
        }
    })
}

/// Polls a future unless it has finished, and says whether it has.
fn advance<F: Future>(
    future: Pin<&mut F>,
    output: &mut Option<F::Output>,
    task: &mut Context,
) -> bool {
    if output.is_none()
        && let Poll::Ready(finished) = future.poll(task)
    {
        *output = Some(finished);
    }
    output.is_some()
}
use super::race::{Race, in_combinator};
