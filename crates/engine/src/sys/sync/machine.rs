//! Which CPUs share a memory node, a cache or a core, as Linux lists them.

use std::collections::BTreeMap;
use std::path::Path;

/// Where a CPU is. Each part is named by its lowest CPU, and neighbours sort together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub node: usize,
    cache: usize,
    core: usize,
    pub cpu: usize,
}

/// For each CPU, the lowest that shares some part with it.
type Sharing = BTreeMap<usize, usize>;

#[derive(Default)]
pub(super) struct Machine {
    nodes: Sharing,
    caches: Sharing,
    cores: Sharing,
}

/// Reads a list such as `0-3,8`. Anything else gives no CPUs.
fn read_list(path: &Path) -> Vec<usize> {
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(usize::from(first.parse::<u16>().ok()?)..=usize::from(last.parse::<u16>().ok()?))
    };
    let text = std::fs::read_to_string(path).unwrap_or_default();
    text.trim().split(',').filter_map(range).flatten().collect()
}

fn add(sharing: &mut Sharing, cpus: &[usize]) {
    sharing.extend(cpus.iter().map(|&cpu| (cpu, cpus[0])));
}

impl Machine {
    /// `root` is like `/sys/devices/system`. What is missing there is taken to be shared by all CPUs,
    /// or for a core by none.
    pub fn read(root: &Path) -> Self {
        let mut this = Self::default();
        for node in read_list(&root.join("node/online")) {
            add(&mut this.nodes, &read_list(&root.join(format!("node/node{node}/cpulist"))));
        }
        for cpu in read_list(&root.join("cpu/online")) {
            let list = |file: &str| read_list(&root.join(format!("cpu/cpu{cpu}/{file}")));
            if !this.cores.contains_key(&cpu) {
                add(&mut this.cores, &list("topology/thread_siblings_list"));
            }
            for level in ["index3", "index2"] {
                if !this.caches.contains_key(&cpu) {
                    add(&mut this.caches, &list(&format!("cache/{level}/shared_cpu_list")));
                }
            }
        }
        this
    }

    fn place_of(&self, cpu: usize) -> Place {
        let part = |sharing: &Sharing, default| sharing.get(&cpu).copied().unwrap_or(default);
        let core = part(&self.cores, cpu);
        Place { node: part(&self.nodes, 0), cache: part(&self.caches, 0), core, cpu }
    }

    /// Lists to take CPUs from, the best first: the cores of each node, and then all the cores followed
    /// by their other hardware threads.
    pub fn choices(&self, allowed: &[usize]) -> Vec<Vec<Place>> {
        let mut places: Vec<Place> = allowed.iter().map(|&cpu| self.place_of(cpu)).collect();
        places.sort_unstable();
        let cores: Vec<&[Place]> = places.chunk_by(|a, b| a.core == b.core).collect();
        let layer = |thread: usize| cores.iter().filter_map(move |core| core.get(thread).copied());
        let firsts: Vec<Place> = layer(0).collect();
        let max_threads = cores.iter().map(|core| core.len()).max().unwrap_or(0);
        let nodes = firsts.chunk_by(|a, b| a.node == b.node).map(<[Place]>::to_vec);
        nodes.chain([(0..max_threads).flat_map(layer).collect()]).collect()
    }
}
