//! Reads how much memory the machine, the control groups and the process's own limits leave free.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::groups::{Version, groups_of};

/// Version 1 says "no limit" with a number above this.
const NO_LIMIT: u64 = 1 << 62;

/// Bytes that the process can still take, of each kind that something limits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Available {
    pub resident: Option<u64>,
    /// Under `ulimit -v`.
    pub address_space: Option<u64>,
    /// Under `ulimit -d`.
    pub data: Option<u64>,
}

impl Available {
    pub fn now() -> Self {
        // Finding the groups costs more than a small simulation does, and they seldom change.
        static GROUPS: OnceLock<Vec<(Version, PathBuf)>> = OnceLock::new();
        let root = Path::new("/");
        Self::read(root, GROUPS.get_or_init(|| limited_groups(root)))
    }

    /// `root` is the folder that holds `proc` and `sys`.
    pub(super) fn read(root: &Path, groups: &[(Version, PathBuf)]) -> Self {
        let file = |name: &str| Fields::read(&root.join(name));
        let (limits, status) = (file("proc/self/limits"), file("proc/self/status"));
        let left_under = |limit: &str, used: &str| {
            Some(limits.get(limit)?.saturating_sub(status.get(used).unwrap_or(0) * 1024))
        };
        let machine = file("proc/meminfo").get("MemAvailable:").map(|kib| kib * 1024);
        let in_groups = groups.iter().filter_map(|(version, folder)| version.free_in(folder));
        Self {
            resident: in_groups.chain(machine).min(),
            address_space: left_under("Max address space", "VmSize:"),
            data: left_under("Max data size", "VmData:"),
        }
    }

    /// The most that a simulation should plan on. Only half of what is merely reserved counts, as a
    /// growing vector reserves twice what it holds.
    pub fn usable(&self) -> u64 {
        let reserved = [self.address_space, self.data].map(|bytes| Some(bytes? / 2));
        let least = reserved.into_iter().chain([self.resident]).flatten().min();
        least.map_or(u64::MAX, |bytes| bytes / 10 * 9)
    }
}

/// A file of lines that each have a name and then a number. A missing file has none.
struct Fields(String);

impl Fields {
    fn read(path: &Path) -> Self {
        Self(read_to_string(path).unwrap_or_default())
    }

    /// `None` also for `max` and `unlimited`.
    fn get(&self, name: &str) -> Option<u64> {
        let is_whole = |rest: &&str| rest.starts_with(char::is_whitespace);
        let rest = self.0.lines().find_map(|line| line.strip_prefix(name).filter(is_whole))?;
        rest.split_whitespace().next()?.parse().ok()
    }
}

impl Version {
    /// What one group's own limit leaves. Cached files count as free, since the kernel drops them
    /// on demand; shared memory does not, though the kernel lists it among them.
    pub(super) fn free_in(self, folder: &Path) -> Option<u64> {
        let number = |name| read_to_string(folder.join(name)).ok()?.trim().parse::<u64>().ok();
        let stat = || Fields::read(&folder.join("memory.stat"));
        let (limits, usage, stat, [anonymous, cache, shared]) = match self {
            Self::One => {
                let stat = stat();
                // This one covers the ancestors that a container cannot see.
                let limits =
                    [number("memory.limit_in_bytes"), stat.get("hierarchical_memory_limit")];
                (limits, "memory.usage_in_bytes", stat, ["total_rss", "total_cache", "total_shmem"])
            }
            Self::Two => {
                let limits = ["memory.max", "memory.high"].map(number);
                (limits, "memory.current", stat(), ["anon", "file", "shmem"])
            }
        };
        let limit = limits.into_iter().flatten().min().filter(|&limit| limit < NO_LIMIT)?;
        let [anonymous, cache, shared, slabs] =
            [anonymous, cache, shared, "slab_reclaimable"].map(|name| stat.get(name).unwrap_or(0));
        let droppable = cache.saturating_sub(shared) + slabs;
        let used = number(usage).unwrap_or(0).saturating_sub(droppable).max(anonymous + shared);
        Some(limit.saturating_sub(used))
    }
}

/// The process's memory control groups and their ancestors, where they set a limit.
pub(super) fn limited_groups(root: &Path) -> Vec<(Version, PathBuf)> {
    let mut groups = groups_of(root, "memory");
    groups.retain(|(version, folder)| version.free_in(folder).is_some());
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNLIMITED: &str = "9223372036854771712\n";

    /// What a machine with 10,240,000 bytes available and these files leaves.
    fn available(files: &[(&str, &str)]) -> Available {
        let root = tempfile::tempdir().unwrap();
        let meminfo = ("proc/meminfo", "MemTotal: 90000 kB\nMemAvailable:   10000 kB\n");
        for (name, text) in files.iter().chain([&meminfo]) {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        Available::read(root.path(), &limited_groups(root.path()))
    }

    #[test]
    fn with_no_limits_it_is_the_machines_and_with_no_files_there_is_none() {
        let limits =
            "Max data size unlimited unlimited bytes\nMax address space unlimited unlimited bytes";
        assert_eq!(available(&[("proc/self/limits", limits)]).usable(), 9_216_000);
        assert_eq!(Available::read(tempfile::tempdir().unwrap().path(), &[]).usable(), u64::MAX);
    }

    #[test]
    fn a_version_1_job_gets_its_own_limit_less_its_usage() {
        let stat = "cache 1\ntotal_cache 300\ntotal_rss 100\ntotal_rss_huge 7\ntotal_shmem 50\n";
        let files = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", UNLIMITED),
            ("sys/fs/cgroup/memory/other/memory.limit_in_bytes", "1\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes", "1000\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.usage_in_bytes", "420\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.stat", stat),
            ("sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes", UNLIMITED),
        ];
        assert_eq!(available(&files).resident, Some(1000 - (420 - 250)));
    }

    #[test]
    fn a_container_is_found_wherever_its_groups_are_mounted() {
        let mounts = "24 1 8:1 / / rw - ext4 /dev/sda1 rw\n\
                      30 24 0:26 /docker/abc /cg/mem ro shared:5 - cgroup cgroup rw,hugetlb,memory\n";
        let files = [
            ("proc/self/cgroup", "4:hugetlb,memory:/docker/abc/inner\n"),
            ("proc/self/mountinfo", mounts),
            ("cg/mem/inner/memory.limit_in_bytes", UNLIMITED),
            ("cg/mem/inner/memory.stat", "hierarchical_memory_limit 700\n"),
        ];
        assert_eq!(available(&files).resident, Some(700));
    }

    #[test]
    fn version_2_heeds_memory_high_and_ancestors_and_counts_shared_memory_as_used() {
        let resident = |high, parents_max| {
            let files = [
                ("proc/self/cgroup", "0::/user.slice/a:b.scope\n"),
                ("sys/fs/cgroup/user.slice/memory.max", parents_max),
                ("sys/fs/cgroup/user.slice/a:b.scope/memory.max", "5000\n"),
                ("sys/fs/cgroup/user.slice/a:b.scope/memory.high", high),
                ("sys/fs/cgroup/user.slice/a:b.scope/memory.current", "1030\n"),
                (
                    "sys/fs/cgroup/user.slice/a:b.scope/memory.stat",
                    "anon_thp 9\nanon 100\nfile 900\nshmem 600\nslab_reclaimable 20\n",
                ),
            ];
            available(&files).resident
        };
        assert_eq!(resident("max\n", "max\n"), Some(5000 - 710));
        assert_eq!(resident("2000\n", "max\n"), Some(2000 - 710));
        assert_eq!(resident("500\n", "max\n"), Some(0));
        assert_eq!(resident("2000\n", "800\n"), Some(800));
    }

    #[test]
    fn both_ulimits_count_less_what_is_in_use() {
        let limits = "Max data size      1002400   unlimited  bytes\nMax address space  3020480  9999999  bytes\n";
        let status = "VmSize:\t  20 kB\nVmData:\t  10 kB\n";
        let found = available(&[("proc/self/limits", limits), ("proc/self/status", status)]);
        assert_eq!((found.address_space, found.data), (Some(3_000_000), Some(992_160)));
        assert_eq!(found.usable(), 446_472);
    }
}
