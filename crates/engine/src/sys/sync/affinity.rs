//! Which CPUs a thread may use, and how long it has been kept off them.
//!
//! Unsafe because the usual wrappers have room for only 1,024 CPUs, and can set only one.
#![allow(unsafe_code)]

use std::ffi::c_ulong;
use std::time::Duration;

const WORD_BITS: usize = c_ulong::BITS as usize;
/// What a `cpu_set_t` holds.
const USUAL_CPUS: usize = 1024;
const MAX_CPUS: usize = 1 << 16;

/// The CPUs that the calling thread may use, in order. None if the system will not say.
pub(crate) fn allowed() -> Vec<usize> {
    allowed_by(read_mask)
}

/// The kernel refuses to `read` into a mask that is shorter than its own.
fn allowed_by(read: impl Fn(&mut [c_ulong]) -> bool) -> Vec<usize> {
    let mut mask = vec![0; USUAL_CPUS / WORD_BITS];
    while !read(&mut mask) && mask.len() * WORD_BITS < MAX_CPUS {
        mask = vec![0; 2 * mask.len()];
    }
    let is_set = |cpu: &usize| mask[cpu / WORD_BITS] >> (cpu % WORD_BITS) & 1 == 1;
    (0..mask.len() * WORD_BITS).filter(is_set).collect()
}

/// Keeps the calling thread to these CPUs. A failure costs only speed, so it is not an error.
pub(super) fn confine_to(cpus: &[usize]) {
    match *cpus {
        [] => {}
        [id @ ..USUAL_CPUS] => _ = core_affinity::set_for_current(core_affinity::CoreId { id }),
        _ => write_mask(&mask_of(cpus)),
    }
}

fn mask_of(cpus: &[usize]) -> Vec<c_ulong> {
    let mut mask = vec![0; cpus.iter().max().map_or(0, |last| last / WORD_BITS + 1)];
    cpus.iter().for_each(|cpu| mask[cpu / WORD_BITS] |= 1 << (cpu % WORD_BITS));
    mask
}

#[cfg(target_os = "linux")]
fn read_mask(mask: &mut [c_ulong]) -> bool {
    // SAFETY: it writes no more than the size that it is given, and a `cpu_set_t` is such words.
    unsafe { libc::sched_getaffinity(0, size_of_val(mask), mask.as_mut_ptr().cast()) == 0 }
}

#[cfg(target_os = "linux")]
fn write_mask(mask: &[c_ulong]) {
    // SAFETY: it reads no more than the size that it is given.
    unsafe { libc::sched_setaffinity(0, size_of_val(mask), mask.as_ptr().cast()) };
}

#[cfg(not(target_os = "linux"))]
fn read_mask(_: &mut [c_ulong]) -> bool {
    true
}

#[cfg(not(target_os = "linux"))]
fn write_mask(_: &[c_ulong]) {}

/// How long, in all, the calling thread has been ready to run while others had the CPU. Only Linux
/// says, and loom must be able to replay a run.
pub(crate) fn time_descheduled() -> Option<Duration> {
    if cfg!(straggler_loom) {
        return None;
    }
    let [_, nanos] = crate::sys::proc_file::first_numbers("/proc/thread-self/schedstat")?;
    Some(Duration::from_nanos(nanos))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_of_over_1024_cpus_is_read_whole() {
        let cpus = [0, 63, 64, 1023, 1024, 3000, 4095];
        let kernel = mask_of(&cpus);
        assert_eq!(size_of_val(&*kernel), 4096 / 8);
        let read = |mask: &mut [c_ulong]| {
            mask.get_mut(..kernel.len()).map(|start| start.copy_from_slice(&kernel)).is_some()
        };
        assert_eq!(allowed_by(read), cpus);
        assert_eq!(allowed_by(|_| false), [0; 0]);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn the_kernel_takes_a_long_mask_and_refuses_one_with_no_real_cpu() {
        let all = allowed();
        confine_to(&[60_000]);
        assert_eq!(allowed(), all);
        confine_to(&[all[0], 60_000]);
        assert_eq!(allowed(), all[..1]);
        confine_to(&all);
        assert_eq!(allowed(), all);
    }
}
