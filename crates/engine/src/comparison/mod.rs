//! How check mode compares values. One that holds a NaN does not even equal itself, so `==` is not enough.
//!
//! Unsafe because a type that cannot be printed leaves only its bytes to go by, and some of those may be padding.
#![allow(unsafe_code)]

mod fingerprint;

use std::fmt::Debug;
use std::mem::MaybeUninit;

pub(crate) use fingerprint::{fingerprint, is_fingerprint};

pub(crate) trait Comparison<T: PartialEq> {
    /// What to add to a complaint about a value that holds a NaN.
    const CAVEAT: &str = "";

    /// For values that both hold a NaN.
    fn are_alike(first: &T, second: &T) -> bool;

    #[allow(clippy::eq_op)]
    fn same(first: &T, second: &T) -> bool {
        first == second || first != first && second != second && Self::are_alike(first, second)
    }
}

/// Goes by what `Debug` prints.
pub(crate) struct ByText;

impl<T: PartialEq + Debug> Comparison<T> for ByText {
    fn are_alike(first: &T, second: &T) -> bool {
        fingerprint(first) == fingerprint(second)
    }
}

/// It never misses a difference, but padding and pointers can make it find one that is not there.
pub(crate) struct ByBytes;

impl<T: PartialEq> Comparison<T> for ByBytes {
    const CAVEAT: &str = "; but that holds a NaN, so it could be compared only byte by byte, which \
        `Builder::check_by_debug` avoids";

    fn are_alike(first: &T, second: &T) -> bool {
        let [first, second] = [first, second].map(|value| {
            let mut bytes = vec![MaybeUninit::new(0); size_of::<T>()];
            // SAFETY: both are that long, and the copy assumes nothing of the bytes.
            unsafe { bytes.as_mut_ptr().copy_from(std::ptr::from_ref(value).cast(), bytes.len()) };
            frozen(bytes)
        });
        first.is_some() && first == second
    }
}

/// The bytes, with whatever lies in those that are not initialized.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn frozen(mut bytes: Vec<MaybeUninit<u8>>) -> Option<Vec<u8>> {
    // SAFETY: the assembly is empty. As it may write through the pointer, it stands for a write of each byte with what
    // the machine holds there, after which all are initialized.
    unsafe {
        std::arch::asm!("/* {0} */", in(reg) bytes.as_mut_ptr(), options(nostack, preserves_flags));
        Some(bytes.iter().map(|byte| byte.assume_init()).collect())
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn frozen(_: Vec<MaybeUninit<u8>>) -> Option<Vec<u8>> {
    None
}
