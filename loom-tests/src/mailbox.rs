//! The mailbox, and parking on it.

use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::thread;
use straggler_engine::internals::{Envelope, Parker, mailbox};

use crate::explore;

/// A number in a cell that loom watches, so that an unordered read of it is reported.
struct Letter(UnsafeCell<u32>);

// SAFETY: only `read` is shared, and loom checks every access.
unsafe impl Sync for Letter {}

impl Letter {
    fn sealed(number: u32) -> Envelope<Self> {
        Envelope::new(Self(UnsafeCell::new(number)))
    }

    fn read(&self) -> u32 {
        // SAFETY: loom fails the test if this races with the write.
        self.0.with(|number| unsafe { *number })
    }
}

#[test]
fn mail_from_several_senders_arrives_once_and_in_each_senders_order() {
    explore(3, || {
        let (sender, mut receiver) = mailbox(Arc::default());
        let sender = Arc::new(sender);
        let senders = [10, 20].map(|first| {
            let sender = Arc::clone(&sender);
            thread::spawn(move || {
                (first..first + 2).for_each(|number| sender.send(Letter::sealed(number)))
            })
        });
        let mut received: Vec<u32> = receiver.drain().map(|letter| letter.read()).collect();
        received.extend(receiver.drain().map(|letter| letter.read()));
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        received.extend(receiver.drain().map(|letter| letter.read()));
        received.sort_by_key(|number| number / 10);
        assert_eq!(received, [10, 11, 20, 21]);
    });
}

#[test]
fn peeking_sees_whole_letters_and_leaves_them() {
    explore(3, || {
        let (sender, mut receiver) = mailbox(Arc::default());
        let sending =
            thread::spawn(move || [1, 2].map(|number| sender.send(Letter::sealed(number))));
        if receiver.any(|letter| letter.read() == 2) {
            assert!(receiver.any(|letter| letter.read() == 1));
        }
        sending.join().unwrap();
        assert_eq!(receiver.drain().count(), 2);
    });
}

/// A lost wake-up would leave the receiver waiting, which loom reports as a deadlock.
#[test]
fn a_parked_receiver_is_woken_by_every_letter() {
    explore(3, || {
        let parker = Arc::<Parker>::default();
        let (sender, mut receiver) = mailbox(Arc::clone(&parker));
        let sender = Arc::new(sender);
        for number in [1, 2] {
            let sender = Arc::clone(&sender);
            thread::spawn(move || sender.send(Letter::sealed(number)));
        }
        let mut sum = 0;
        while sum < 3 {
            if receiver.try_sleep() {
                parker.park();
            }
            sum += receiver.drain().map(|letter| letter.read()).sum::<u32>();
        }
        assert_eq!(sum, 3);
    });
}

#[test]
fn waking_without_mail_loses_none() {
    explore(3, || {
        let parker = Arc::<Parker>::default();
        let (sender, mut receiver) = mailbox(Arc::clone(&parker));
        let sender = Arc::new(sender);
        assert!(receiver.try_sleep());
        let waker = Arc::clone(&sender);
        let threads = [
            thread::spawn(move || waker.wake()),
            thread::spawn(move || sender.send(Letter::sealed(7))),
        ];
        parker.park();
        assert!(!receiver.is_asleep());
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(receiver.drain().map(|letter| letter.read()).collect::<Vec<_>>(), [7]);
    });
}
