//! A lock-free mailbox for many senders and one receiver.
//!
//! It is a stack of envelopes: one compare-and-swap pushes, one swap takes them all, and the
//! receiver reverses what it took. Nothing is popped singly, so a recycled envelope on top is harmless.
//! An empty mailbox can be marked asleep. Whoever replaces that mark unparks the receiver,
//! and since mark and mail share one word, no wake-up can fall between them.
//!
//! Unsafe because envelopes are linked through raw pointers while they are in the mailbox.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::ptr;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::Parker;
use super::shim::AtomicPtr;
use super::shim::Ordering::{Acquire, Relaxed, Release};

struct Node<T> {
    next: *mut Node<T>,
    contents: T,
}

/// A reusable heap cell that can travel through mailboxes without further allocation.
pub struct Envelope<T>(Box<Node<T>>);

// SAFETY: outside a mailbox `next` is never followed, so an envelope is just a boxed `T`.
unsafe impl<T: Send> Send for Envelope<T> {}

impl<T> Envelope<T> {
    pub fn new(contents: T) -> Self {
        Self(Box::new(Node { next: ptr::null_mut(), contents }))
    }
}

impl<T> Deref for Envelope<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.contents
    }
}

impl<T> DerefMut for Envelope<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.contents
    }
}

/// The mark of a sleeping receiver. No node has this address, as nodes are aligned.
fn asleep<T>() -> *mut Node<T> {
    ptr::without_provenance_mut(1)
}

/// The newest envelope in a mailbox whose top is `top`, or null.
fn newest<T>(top: *mut Node<T>) -> *mut Node<T> {
    if top == asleep() { ptr::null_mut() } else { top }
}

/// A usable pointer to the node that `link` names. A sender may have read that address before the
/// node's last trip through the mailbox, so the pointer that it stored can be stale.
fn follow<T>(link: *mut Node<T>) -> *mut Node<T> {
    ptr::with_exposed_provenance_mut(link.addr())
}

struct Stack<T> {
    top: CachePadded<AtomicPtr<Node<T>>>,
    parker: Arc<Parker>,
}

impl<T> Stack<T> {
    fn take_all(&self) -> Drain<T> {
        // Acquire pairs with the Release in `send`.
        let mut node = newest(self.top.swap(ptr::null_mut(), Acquire));
        let mut oldest = ptr::null_mut();
        while !node.is_null() {
            // SAFETY: the swap made this thread the only owner of the whole chain.
            let older = unsafe { std::mem::replace(&mut (*node).next, oldest) };
            (oldest, node) = (node, follow(older));
        }
        Drain { oldest }
    }
}

impl<T> Drop for Stack<T> {
    fn drop(&mut self) {
        self.take_all();
    }
}

/// A new mailbox, whose senders unpark `parker` if they find the receiver asleep.
pub fn mailbox<T: Send>(parker: Arc<Parker>) -> (Sender<T>, Receiver<T>) {
    let stack = Arc::new(Stack { top: CachePadded::new(AtomicPtr::new(ptr::null_mut())), parker });
    (Sender(Arc::clone(&stack)), Receiver(stack))
}

/// The sending end; share it by reference.
pub struct Sender<T>(Arc<Stack<T>>);

impl<T> Sender<T> {
    pub fn send(&self, envelope: Envelope<T>) {
        let node = Box::into_raw(envelope.0);
        node.expose_provenance();
        // Guessing "empty" saves fetching the line once to read it and again to write it.
        let mut top = ptr::null_mut();
        loop {
            // SAFETY: the node is this thread's alone until the exchange succeeds.
            unsafe { (*node).next = newest(top) };
            // Release pairs with the Acquire in `take_all` and `any`.
            match self.0.top.compare_exchange(top, node, Release, Relaxed) {
                Ok(_) => break,
                Err(current) => top = current,
            }
        }
        if top == asleep() {
            self.0.parker.unpark();
        }
    }

    /// Wakes the receiver if it is asleep, without sending anything.
    pub fn wake(&self) {
        if self.0.top.compare_exchange(asleep(), ptr::null_mut(), Relaxed, Relaxed).is_ok() {
            self.0.parker.unpark();
        }
    }
}

/// The one receiving end.
pub struct Receiver<T>(Arc<Stack<T>>);

impl<T> Receiver<T> {
    /// Takes all the mail, each sender's in the order sent.
    #[inline]
    pub fn drain(&mut self) -> Drain<T> {
        if self.0.top.load(Relaxed).is_null() {
            return Drain { oldest: ptr::null_mut() };
        }
        self.0.take_all()
    }

    /// Whether any waiting envelope matches. The mail stays where it is.
    pub fn any(&self, mut matches: impl FnMut(&T) -> bool) -> bool
    where
        T: Sync,
    {
        // Acquire pairs with the Release in `send`.
        let mut next = newest(self.0.top.load(Acquire));
        // SAFETY: senders never touch a node once it is in, and only `drain` takes nodes out,
        // which cannot run while `self` is borrowed.
        while let Some(node) = unsafe { next.as_ref() } {
            if matches(&node.contents) {
                return true;
            }
            next = follow(node.next);
        }
        false
    }

    /// Marks the mailbox asleep, unless it has mail. `drain` clears the mark.
    pub fn try_sleep(&mut self) -> bool {
        self.0.top.compare_exchange(ptr::null_mut(), asleep(), Relaxed, Relaxed).is_ok()
    }

    pub fn is_asleep(&self) -> bool {
        self.0.top.load(Relaxed) == asleep()
    }
}

/// Mail taken from a mailbox, oldest first.
pub struct Drain<T> {
    oldest: *mut Node<T>,
}

impl<T> Iterator for Drain<T> {
    type Item = Envelope<T>;

    #[inline]
    fn next(&mut self) -> Option<Envelope<T>> {
        if self.oldest.is_null() {
            return None;
        }
        // SAFETY: the chain owns its nodes, each from `Box::into_raw`, and gives each up once.
        let node = unsafe { Box::from_raw(self.oldest) };
        self.oldest = node.next;
        Some(Envelope(node))
    }
}

impl<T> Drop for Drain<T> {
    #[inline]
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
