//! The pools of memory and of CPUs that a process draws on. Ranks on one machine divide those that they have in common.

use std::fs::read_to_string;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::available::{Available, limited_groups};
use super::groups::{Version, groups_of};
use crate::sys::sync::{allowed_cpus, cpu_mask};

/// Tells this process from all others, even those in other containers.
static PROCESS: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(std::process::id()));

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Pool {
    Machine,
    /// A control group, by the inode of its folder, which is the same wherever that is mounted.
    Group(u64),
    /// A process's `ulimit`, which only the ranks of a simulated network share.
    Process(u64),
    Mask(Vec<usize>),
}

/// How many bytes or CPUs a process could take from each.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Pools(Vec<(Pool, u64)>);

fn pool_of(folder: &Path) -> Pool {
    #[cfg(unix)]
    let inode = folder.metadata().ok().map(|it| std::os::unix::fs::MetadataExt::ino(&it));
    #[cfg(not(unix))]
    let inode = None;
    inode.map_or(Pool::Machine, Pool::Group)
}

fn cpu_quota(version: Version, folder: &Path) -> Option<u64> {
    let file = |name| read_to_string(folder.join(name)).ok();
    let text = match version {
        Version::One => file("cpu.cfs_quota_us")? + " " + &file("cpu.cfs_period_us")?,
        Version::Two => file("cpu.max")?,
    };
    let mut numbers = text.split_whitespace().map(|number| number.parse::<u64>().ok());
    numbers.next()??.checked_div(numbers.next()??)
}

impl Pools {
    /// `root` is the folder that holds `proc` and `sys`.
    pub fn of_memory(root: &Path) -> Self {
        let (own, none) = (Available::read(root, &[]), Available::default());
        let resident = |resident| Available { resident, ..none }.usable();
        let mut pools = vec![
            (Pool::Machine, resident(own.resident)),
            (Pool::Process(*PROCESS), Available { resident: None, ..own }.usable()),
        ];
        for (version, folder) in limited_groups(root) {
            pools.push((pool_of(&folder), resident(version.free_in(&folder))));
        }
        Self(pools)
    }

    pub fn of_cpus(root: &Path) -> Self {
        let mask = cpu_mask();
        let in_mask = if mask.is_empty() { allowed_cpus() } else { mask.len() };
        let quotas = groups_of(root, "cpu")
            .into_iter()
            .filter_map(|(version, folder)| Some((pool_of(&folder), cpu_quota(version, &folder)?)));
        Self(quotas.chain([(Pool::Mask(mask), in_mask as u64)]).collect())
    }

    /// The least of its equal shares, given the pools of all the ranks on its machine, its own among them.
    pub fn share_among<'a>(&self, all: impl Iterator<Item = &'a Self> + Clone) -> u64 {
        let users =
            |pool: &Pool| all.clone().filter(|it| it.0.iter().any(|it| it.0 == *pool)).count();
        self.0.iter().map(|(pool, size)| size / users(pool).max(1) as u64).fold(u64::MAX, u64::min)
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn only_a_pool_that_ranks_have_in_common_is_divided() {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        };
        write("proc/meminfo", "MemAvailable: 1000 kB\n");
        for container in ["a", "b"] {
            write(&format!("sys/fs/cgroup/pod/{container}/memory.max"), "200000\n");
            write(&format!("sys/fs/cgroup/pod/{container}/cpu.max"), "400000 100000\n");
        }
        let share = |containers: &[&str], pools_of: fn(&Path) -> Pools| {
            let pools = Vec::from_iter((0..).zip(containers).map(|(rank, container)| {
                write("proc/self/cgroup", &format!("0::/pod/{container}\n"));
                let mut pools = pools_of(root.path());
                for (pool, size) in &mut pools.0 {
                    match pool {
                        Pool::Process(id) => *id = rank,
                        Pool::Mask(_) => *size = 64,
                        _ => {}
                    }
                }
                pools
            }));
            pools[0].share_among(pools.iter())
        };
        let [apart, together] = [["a", "b"], ["a", "a"]];
        assert_eq!([apart, together].map(|it| share(&it, Pools::of_memory)), [180_000, 90_000]);
        assert_eq!([apart, together].map(|it| share(&it, Pools::of_cpus)), [4, 2]);
        assert_eq!(share(&["none"; 4], Pools::of_memory), 921_600 / 4);
        write("sys/fs/cgroup/pod/memory.max", "300000\n");
        assert_eq!(share(&apart, Pools::of_memory), 135_000);
        write("proc/self/limits", "Max data size 20000 unlimited bytes\n");
        assert_eq!(share(&["a"; 4], Pools::of_memory), 9000);
    }
}
