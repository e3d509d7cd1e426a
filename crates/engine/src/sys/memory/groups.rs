//! Finds the process's control groups.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Version {
    One,
    Two,
}

/// The folders of the process's groups for one controller, and of their ancestors. `root` holds `proc` and `sys`.
pub(super) fn groups_of(root: &Path, controller: &str) -> Vec<(Version, PathBuf)> {
    let text = |name| read_to_string(root.join(name)).unwrap_or_default();
    let (memberships, mounts) = (text("proc/self/cgroup"), text("proc/self/mountinfo"));
    let has_controller = |list: &str| list.split(',').any(|name| name == controller);
    let (mut folders, usual_of_one) = (Vec::new(), format!("/sys/fs/cgroup/{controller}"));
    for line in memberships.lines() {
        let (version, group, usual) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => (Version::Two, group, "/sys/fs/cgroup"),
            [_, list, group] if has_controller(list) => (Version::One, group, &usual_of_one[..]),
            _ => continue,
        };
        // Each mount shows one group's subtree: in a container, not the root's.
        let mounted = mounts.lines().filter_map(|line| {
            let (mount, system) = line.split_once(" - ")?;
            let is_ours = match system.split(' ').collect::<Vec<_>>()[..] {
                ["cgroup2", ..] => version == Version::Two,
                ["cgroup", _, options] => version == Version::One && has_controller(options),
                _ => false,
            };
            let mut fields = mount.split(' ').skip(3);
            fields.next().zip(fields.next()).filter(|_| is_ours)
        });
        for (top, mount_point) in mounted.chain([("/", usual)]) {
            let Ok(below) = Path::new(group).strip_prefix(top) else { continue };
            let mount_point = root.join(mount_point.trim_start_matches('/'));
            for folder in below.ancestors().map(|group| (version, mount_point.join(group))) {
                if !folders.contains(&folder) {
                    folders.push(folder);
                }
            }
        }
    }
    folders
}
