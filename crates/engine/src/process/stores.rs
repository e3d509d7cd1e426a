//! Waits to put an item in a store, and to take one.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{self, Poll};

use super::editor::Editor;
use super::facility::ItemType;
use super::frame::Frame;
use super::handles::Store;
use super::joint::Request;
use super::ordered_ties::Hops;
use super::request::{Filter, Queued, Service, Wish};
use super::tape::{Decoded, Value, decode};
use super::ticket::{Side, Ticket};
use super::{Process, ProcessModel};

/// Stores.
impl<M: ProcessModel> Process<M> {
    /// Waits for room in a store, and puts an item in it.
    #[inline]
    pub fn put<T: Value>(self, store: Store<T>, item: T) -> Put<M, T> {
        let queued = Queued::new(store.into(), Side::Putting, 1.0);
        Put { queued, item, rank: Ticket::USUAL_RANK, hops: Hops::BINDING, done: None }
    }

    /// Waits for an item in a store, and takes the first: the oldest of those with the lowest [priority](Put::priority).
    #[inline]
    pub fn take<T: Value>(self, store: Store<T>) -> Take<M, T> {
        Take {
            queued: Queued::new(store.into(), Side::Taking, -1.0),
            hops: Hops::BINDING,
            item: None,
        }
    }

    /// Waits for an item that `accepts` is true of, in a [filter store](super::Scope::filter_store), and takes the first
    /// such: `p.take_if(TOOLS, |tool| tool.size >= 8).await`.
    ///
    /// A new item is offered to those who wait in the order that they came, and one who refuses it holds up nobody. Each
    /// may be asked only once, so `accepts` must depend on nothing that changes. An item costs a turn for each who refuses
    /// it; where thousands each want their own, use a store for each, or a [message](Self::tell).
    pub async fn take_if<T: Value>(self, store: Store<T>, accepts: impl Fn(&T) -> bool) -> T {
        let mut take = self.take(store);
        // Moved in, so that the filter need not be `Sync`.
        poll_fn(move |_| {
            take.poll_with(Some(&|frame, bytes| {
                let item = decode(bytes).unwrap_or_else(|unfit| frame.refuse(&unfit));
                frame.inside(|| accepts(&item))
            }))
        })
        .await
    }
}

/// A request to [`put`](Process::put) an item in a store.
#[must_use = "a request does nothing until it is awaited"]
pub struct Put<M: ProcessModel, T> {
    pub(super) queued: Queued<M>,
    pub(super) item: T,
    /// Of the item. Those who wait to put are served in the order that they came.
    pub(super) rank: u64,
    hops: Hops<M>,
    done: Option<()>,
}

impl<M: ProcessModel, T: Value> Put<M, T> {
    /// Items of lower priority are taken first; the default is 0. It may be any `f64`, or a whole number of up to 32 bits.
    #[inline]
    pub fn priority(self, priority: impl Into<f64>) -> Self {
        Self { rank: Ticket::rank_of(priority.into()), ..self }
    }
}

#[inline(always)]
fn shelve<M: ProcessModel, T: Value>(item: &T, rank: u64) -> impl Service<M, [u64; 0]> {
    #[inline(always)]
    move |frame: &Frame<M>, site: &mut Editor<M::State>, station, _| {
        if Ticket::is_nan(rank) {
            frame.fail("put an item with a priority that is not a number".into());
        }
        frame.stash(site, item);
        site.push_item(station, rank);
        []
    }
}

#[inline(always)]
fn unshelve<M: ProcessModel, T: Value>() -> impl Service<M, Decoded<T>> {
    #[inline(always)]
    |frame: &Frame<M>, site: &mut Editor<M::State>, station, item| {
        site.pop_item(station, item);
        Decoded(frame.unstash(site))
    }
}

impl<M: ProcessModel, T: Value> Future for Put<M, T> {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<()> {
        let Self { queued, item, rank, hops, done } = &mut *self;
        hops.after(
            (1, done),
            #[inline(always)]
            || queued.poll(Some(ItemType::of::<T>()), None, shelve(item, *rank)).map(drop),
        )
    }
}

impl<M: ProcessModel, T: Value> Request<M> for Put<M, T> {
    type Served = ();

    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
        visit(&mut self.queued.0, Some(ItemType::of::<T>()));
    }

    fn serve_wishes(mut self, since: f64) {
        self.queued.serve_jointly(since, shelve(&self.item, self.rank));
    }
}

/// A request to [`take`](Process::take) an item from a store.
#[must_use = "a request does nothing until it is awaited"]
pub struct Take<M: ProcessModel, T> {
    queued: Queued<M>,
    hops: Hops<M>,
    item: Option<T>,
}

impl<M: ProcessModel, T: Value> Take<M, T> {
    #[inline(always)]
    fn poll_with(&mut self, filter: Option<Filter<M>>) -> Poll<T> {
        let Self { queued, hops, item } = self;
        hops.after(
            (1, item),
            #[inline(always)]
            || queued.poll(Some(ItemType::of::<T>()), filter, unshelve()).map(|item| item.0),
        )
    }
}

impl<M: ProcessModel, T: Value> Future for Take<M, T> {
    type Output = T;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, _: &mut task::Context) -> Poll<T> {
        self.poll_with(None)
    }
}

impl<M: ProcessModel, T: Value> Request<M> for Take<M, T> {
    type Served = T;

    fn visit_wishes(&mut self, visit: &mut dyn FnMut(&mut Wish, Option<ItemType>)) {
        visit(&mut self.queued.0, Some(ItemType::of::<T>()));
    }

    fn serve_wishes(mut self, since: f64) -> T {
        self.queued.serve_jointly(since, unshelve()).0
    }
}

macro_rules! request_to_a_store {
    ($($request:ident),*) => {$(
        /// Its item is never pinned.
        impl<M: ProcessModel, T> Unpin for $request<M, T> {}

        impl<M: ProcessModel, T> fmt::Debug for $request<M, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let store = &self.queued.0.facility;
                f.debug_struct(stringify!($request)).field("store", store).finish_non_exhaustive()
            }
        }
    )*};
}

request_to_a_store!(Put, Take);
