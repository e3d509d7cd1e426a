//! Chooses a CPU for each thread, keeping clear of other simulations on the machine.

use std::cell::Cell;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::affinity;
use super::machine::{Machine, Place};

const QUOTA_LASTS: Duration = Duration::from_secs(1);

/// How many threads can run at once, within the calling thread's CPU mask and the process's quota.
pub(crate) fn allowed_cpus() -> usize {
    thread_local! {
        /// The last answer, with the size of the mask and the time. The quota is in several files.
        static LAST: Cell<Option<(usize, usize, Instant)>> = const { Cell::new(None) };
    }
    let in_mask = affinity::allowed().len();
    match LAST.get() {
        Some((cpus, mask, asked)) if mask == in_mask && asked.elapsed() < QUOTA_LASTS => cpus,
        _ => {
            // The standard library overlooks a mask of over 1,024 CPUs.
            let most = if in_mask > 0 { in_mask } else { usize::MAX };
            let cpus = std::thread::available_parallelism().map_or(1, usize::from).min(most);
            LAST.set(Some((cpus, in_mask, Instant::now())));
            cpus
        }
    }
}

/// CPUs reserved for one run, until this is dropped.
pub(crate) struct Cores {
    reserved: Vec<(Place, Claim)>,
    allowed: Vec<usize>,
}

/// One thread's CPU, if it has one, and those that it could use instead.
#[derive(Clone, Copy, Default)]
pub struct Affinity<'a> {
    cpu: Option<usize>,
    allowed: &'a [usize],
}

impl Cores {
    /// Reserves a CPU for each thread: on one memory node if they fit, and physical cores before their
    /// siblings. Threads next to each other get CPUs next to each other. If too few are unclaimed it
    /// reserves none, and the operating system places the threads.
    pub fn reserve(threads: usize) -> Self {
        // Reading this costs milliseconds on a large machine, and runs can be short.
        static MACHINE: LazyLock<Machine> =
            LazyLock::new(|| Machine::read(Path::new("/sys/devices/system")));
        Self::reserve_on(&MACHINE, affinity::allowed(), threads, &Claim::new)
    }

    fn reserve_on(
        machine: &Machine,
        allowed: Vec<usize>,
        threads: usize,
        claim: &dyn Fn(usize) -> Option<Claim>,
    ) -> Self {
        let claim_among = |places: Vec<Place>| {
            let claimed = places.into_iter().filter_map(|place| Some((place, claim(place.cpu)?)));
            Some(claimed.take(threads).collect::<Vec<_>>()).filter(|all| all.len() == threads)
        };
        let choices = machine.choices(&allowed).into_iter().filter(|it| it.len() >= threads);
        let mut reserved = choices.filter_map(claim_among).next().unwrap_or_default();
        reserved.sort_unstable_by_key(|&(place, _)| place);
        Self { reserved, allowed }
    }

    pub fn affinity(&self, thread: usize) -> Affinity<'_> {
        Affinity {
            cpu: self.reserved.get(thread).map(|(place, _)| place.cpu),
            allowed: &self.allowed,
        }
    }
}

impl Affinity<'_> {
    /// Pins the calling thread here.
    pub fn pin(self) {
        affinity::confine_to(self.cpu.as_slice());
    }

    /// Lets the operating system place the calling thread again.
    pub fn unpin(self) {
        self.cpu.iter().for_each(|_| affinity::confine_to(self.allowed));
    }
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

    /// Two sockets, each of two caches with two cores of two hardware threads. As on many servers, CPU
    /// numbers alternate between the sockets, and `n + 8` is the sibling of `n`.
    fn two_sockets() -> Machine {
        let root = tempfile::tempdir().unwrap();
        let write = |file: String, list: String| {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, list + "\n").unwrap();
        };
        let list = |is_in: &dyn Fn(usize) -> bool| {
            (0..16)
                .filter(|&cpu| is_in(cpu))
                .map(|cpu| cpu.to_string())
                .collect::<Vec<_>>()
                .join(",")
        };
        write("node/online".into(), "0-1".into());
        write("cpu/online".into(), "0-15".into());
        for cpu in 0..16 {
            write(format!("node/node{}/cpulist", cpu % 2), list(&|other| other % 2 == cpu % 2));
            let (core, cache) = (list(&|it| it % 8 == cpu % 8), list(&|it| it % 4 == cpu % 4));
            write(format!("cpu/cpu{cpu}/topology/thread_siblings_list"), core.clone());
            write(format!("cpu/cpu{cpu}/cache/index2/shared_cpu_list"), core);
            write(format!("cpu/cpu{cpu}/cache/index3/shared_cpu_list"), cache);
        }
        Machine::read(root.path())
    }

    /// Reserves under names that no machine's CPU has, and that only this `test` of this process uses.
    fn reserve(test: usize, machine: &Machine, allowed: &[usize], threads: usize) -> Cores {
        let first = ((std::process::id() as usize + 1) << 20) + (test << 16);
        Cores::reserve_on(machine, allowed.to_vec(), threads, &|cpu| Claim::new(first + cpu))
    }

    fn cpus(cores: &Cores) -> Vec<usize> {
        (0..).map_while(|thread| cores.affinity(thread).cpu).collect()
    }

    #[test]
    fn neighbouring_threads_share_a_core_a_cache_and_a_node() {
        let (machine, all) = (two_sockets(), Vec::from_iter(0..16));
        let chosen = |allowed: &[usize], threads| cpus(&reserve(0, &machine, allowed, threads));
        assert_eq!(chosen(&all, 2), [0, 4]);
        assert_eq!(chosen(&all, 4), [0, 4, 2, 6]);
        assert_eq!(chosen(&all, 8), [0, 4, 2, 6, 1, 5, 3, 7]);
        assert_eq!(chosen(&all, 10), [0, 8, 4, 12, 2, 6, 1, 5, 3, 7]);
        // A second hardware thread is as good as a core where the first is not allowed.
        assert_eq!(chosen(&[0, 8, 12], 2), [0, 12]);
    }

    #[test]
    fn a_second_run_takes_the_node_that_has_room_for_it() {
        let (machine, all) = (two_sockets(), Vec::from_iter(0..16));
        let _first = reserve(1, &machine, &all, 2);
        assert_eq!(cpus(&reserve(1, &machine, &all, 3)), [1, 5, 3]);
    }

    #[test]
    fn runs_get_separate_cpus_or_none_and_give_them_back() {
        let (unknown, allowed) = (Machine::read(Path::new("")), [3, 5, 1023, 1024, 4000]);
        let two = || reserve(2, &unknown, &allowed, 2);
        let (first, second) = (two(), two());
        assert_eq!([cpus(&first), cpus(&second), cpus(&two())], [&[3, 5][..], &[1023, 1024], &[]]);
        drop(first);
        assert_eq!(cpus(&two()), [3, 5]);
    }

    #[test]
    fn pinning_and_unpinning_are_seen_at_once() {
        let (before, allowed) = (allowed_cpus(), affinity::allowed());
        let affinity = Affinity { cpu: Some(allowed[0]), allowed: &allowed };
        affinity.pin();
        assert_eq!(allowed_cpus(), 1);
        affinity.unpin();
        assert_eq!(allowed_cpus(), before);
    }
}
