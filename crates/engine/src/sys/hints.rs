//! Hints to the compiler, the processor and the kernel. They change no result, and do nothing where unsupported.
#![allow(unsafe_code)]

const LINE: usize = 64;

/// Starts fetching the cache line that holds `address`, which need not be valid.
#[inline(always)]
fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Starts fetching the first two lines' worth of a value whose first byte is already cached.
#[inline(always)]
pub(crate) fn prefetch_start<T>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    if size_of::<T>() > 0 {
        prefetch(start.wrapping_add(size_of::<T>().min(LINE) - 1));
    }
    if size_of::<T>() > LINE {
        prefetch(start.wrapping_add(size_of::<T>().min(2 * LINE) - 1));
    }
}

/// Starts fetching up to three lines from the start of a value, whose address need not be valid.
#[inline(always)]
pub(crate) fn prefetch_head<T>(value: *const T) {
    let (start, len) = (value.cast::<u8>(), size_of::<T>().min(2 * LINE + 1));
    prefetch(start);
    prefetch(start.wrapping_add(len - 1));
    if len > LINE + 1 {
        prefetch(start.wrapping_add(LINE));
    }
}

/// Starts fetching the first and last lines of a value, whose address need not be valid.
#[inline(always)]
pub(crate) fn prefetch_value<T>(value: *const T) {
    prefetch(value.cast());
    prefetch(value.wrapping_add(1).cast::<u8>().wrapping_sub(1));
}

/// Starts fetching this many lines from an address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch_lines<T>(start: *const T, lines: usize) {
    (0..lines).for_each(|line| prefetch(start.cast::<u8>().wrapping_add(line * LINE)));
}

/// Starts fetching all of a slice.
#[inline]
pub(crate) fn prefetch_all<T>(values: &[T]) {
    (0..size_of_val(values))
        .step_by(LINE)
        .for_each(|offset| prefetch(values.as_ptr().cast::<u8>().wrapping_add(offset)));
}

/// Starts fetching the end of the place where an element appended to `values` would go.
#[inline(always)]
pub(crate) fn prefetch_next_slot<T>(values: &[T]) {
    prefetch(values.as_ptr_range().end.cast::<u8>().wrapping_add(size_of::<T>() - 1));
}

/// `number as i64` from 0 to 2⁶², and the nearer of those for anything else. It is quicker than `as`.
#[inline(always)]
pub(crate) fn whole_part(number: f64) -> i64 {
    const MOST: f64 = (1u64 << 62) as f64;
    let number = if number < MOST { number } else { MOST };
    // SAFETY: the comparisons leave neither a NaN nor anything outside the range of `i64`.
    unsafe { if number > 0.0 { number } else { 0.0 }.to_int_unchecked() }
}

/// Asks for huge pages behind a large vector that is yet to be filled, to save TLB misses.
pub(crate) fn use_huge_pages<T>(values: &mut Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let room = values.spare_capacity_mut();
    let skipped = room.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let bytes = size_of_val(room).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies inside the vector's allocation, and this advice changes no contents.
        unsafe {
            libc::madvise(room.as_mut_ptr().byte_add(skipped).cast(), bytes, libc::MADV_HUGEPAGE);
        }
    }
}
