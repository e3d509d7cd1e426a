//! Chooses a CPU for each thread, keeping clear of other simulations on the machine.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use core_affinity::CoreId;

const QUOTA_LASTS: Duration = Duration::from_secs(1);

/// How many threads can run at once, within the calling thread's CPU mask and the process's quota.
pub(crate) fn allowed_cpus() -> usize {
    thread_local! {
        /// The last answer, with the size of the mask and the time. The quota is in several files.
        static LAST: Cell<Option<(usize, usize, Instant)>> = const { Cell::new(None) };
    }
    let in_mask = core_affinity::get_core_ids().map_or(0, |cores| cores.len());
    match LAST.get() {
        Some((cpus, mask, asked)) if mask == in_mask && asked.elapsed() < QUOTA_LASTS => cpus,
        _ => {
            let cpus = std::thread::available_parallelism().map_or(1, usize::from);
            LAST.set(Some((cpus, in_mask, Instant::now())));
            cpus
        }
    }
}

/// CPUs reserved for one run, until this is dropped.
pub(crate) struct Cores(Vec<(CoreId, Claim)>);

impl Cores {
    /// Reserves a CPU for each thread, physical cores before their siblings. If too few are
    /// unclaimed it reserves none, and the operating system places the threads.
    pub fn reserve(threads: usize) -> Self {
        let allowed = core_affinity::get_core_ids().unwrap_or_default();
        // Reading this costs milliseconds on a large machine, and runs can be short.
        static SIBLINGS: OnceLock<Vec<CoreId>> = OnceLock::new();
        let siblings = SIBLINGS
            .get_or_init(|| allowed.iter().copied().filter(|core| is_sibling(core.id)).collect());
        let (second, first): (Vec<_>, Vec<_>) =
            allowed.into_iter().partition(|core| siblings.contains(core));
        Self::reserve_among([first, second].concat(), threads)
    }

    fn reserve_among(allowed: Vec<CoreId>, threads: usize) -> Self {
        let claim = |core: CoreId| Some((core, Claim::new(core.id)?));
        let claimed: Vec<_> = allowed.into_iter().filter_map(claim).take(threads).collect();
        Self(if claimed.len() == threads { claimed } else { Vec::new() })
    }

    /// Pins the calling thread to its CPU. A failure costs only speed, so it is not an error.
    pub fn pin(&self, thread: usize) {
        if let Some(&(core, _)) = self.0.get(thread) {
            core_affinity::set_for_current(core);
        }
    }
}

/// Whether `cpu` is a second or later hardware thread of its core.
fn is_sibling(cpu: usize) -> bool {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
    let list = std::fs::read_to_string(path).unwrap_or_default();
    let first = list.trim().split([',', '-']).next().and_then(|first| first.parse::<usize>().ok());
    first.is_some_and(|first| first != cpu)
}

/// A machine-wide claim on a CPU: an abstract socket name, which needs no file and which the kernel
/// frees however the process ends. Nothing is ever sent to it or read from it.
#[cfg(target_os = "linux")]
struct Claim {
    _name: std::os::unix::net::UnixDatagram,
}

#[cfg(target_os = "linux")]
impl Claim {
    fn new(cpu: usize) -> Option<Self> {
        use std::os::linux::net::SocketAddrExt;
        use std::os::unix::net::{SocketAddr, UnixDatagram};

        let name = SocketAddr::from_abstract_name(format!("straggler-cpu-{cpu}")).ok()?;
        Some(Self { _name: UnixDatagram::bind_addr(&name).ok()? })
    }
}

/// Elsewhere there is no way to claim a CPU, so threads are not pinned.
#[cfg(not(target_os = "linux"))]
struct Claim;

#[cfg(not(target_os = "linux"))]
impl Claim {
    fn new(_cpu: usize) -> Option<Self> {
        None
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    /// CPU numbers that no machine has and no other test process uses.
    fn imaginary_cpus(count: usize) -> Vec<CoreId> {
        let first = (std::process::id() as usize + 1) << 20;
        (first..first + count).map(|id| CoreId { id }).collect()
    }

    fn ids(cores: &Cores) -> Vec<CoreId> {
        cores.0.iter().map(|&(core, _)| core).collect()
    }

    #[test]
    fn runs_get_separate_cpus_or_none_and_give_them_back() {
        let cpus = imaginary_cpus(5);
        let first = Cores::reserve_among(cpus.clone(), 2);
        let second = Cores::reserve_among(cpus.clone(), 2);
        assert_eq!(ids(&first), cpus[..2]);
        assert_eq!(ids(&second), cpus[2..4]);
        assert_eq!(ids(&Cores::reserve_among(cpus.clone(), 2)), []);
        drop(first);
        assert_eq!(ids(&Cores::reserve_among(cpus.clone(), 2)), cpus[..2]);
    }

    #[test]
    fn a_narrower_mask_is_seen_at_once() {
        allowed_cpus();
        assert!(core_affinity::set_for_current(core_affinity::get_core_ids().unwrap()[0]));
        assert_eq!(allowed_cpus(), 1);
    }

    #[test]
    fn a_thread_that_cannot_be_pinned_keeps_its_cpus() {
        let before = allowed_cpus();
        let absent = CoreId { id: 1023 };
        let cores = Cores(vec![(absent, Claim::new(imaginary_cpus(9)[8].id).unwrap())]);
        cores.pin(0);
        assert_eq!(allowed_cpus(), before);
    }
}
