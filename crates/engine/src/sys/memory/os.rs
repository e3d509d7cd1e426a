//! What only the C library can say or do about memory. Elsewhere than on Linux, nothing.
#![allow(unsafe_code)]

/// Gives freed heap pages back to the system, so that resident memory falls along with the engine's.
pub(crate) fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, is thread-safe, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[derive(Clone, Copy)]
pub(super) enum Whose {
    Thread,
    Process,
}

/// How many page faults there have been: about one for each page that has become resident.
#[cfg(target_os = "linux")]
pub(super) fn page_faults(whose: Whose) -> u64 {
    let who = match whose {
        Whose::Thread => libc::RUSAGE_THREAD,
        Whose::Process => libc::RUSAGE_SELF,
    };
    // SAFETY: `rusage` is plain integers, and the pointer is to a live local.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(who, &raw mut usage);
        usage
    };
    usage.ru_minflt as u64
}

#[cfg(target_os = "linux")]
pub(super) fn page_size() -> u64 {
    // SAFETY: it takes no pointer.
    u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(4096)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn page_faults(_: Whose) -> u64 {
    0
}

#[cfg(not(target_os = "linux"))]
pub(super) fn page_size() -> u64 {
    4096
}
