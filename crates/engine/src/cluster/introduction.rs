//! What ranks tell one another before they build a simulation, and what follows from it.

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::collective::all_values;
use super::communicator::Communicator;
use crate::Error;
use crate::peers::{Purpose, RankMap};
use crate::simulation::settings::Settings;
use crate::sys::memory::Pools;

/// A shared variable's versions name their workers in 16 bits.
const MAX_WORKERS_IN_ALL: usize = 1 << 15;
const LONGEST_QUOTE: usize = 200;

/// Of the program's file, where that can be read.
static BUILD: LazyLock<String> = LazyLock::new(|| {
    let (mut sum, mut buffer) = (crc32fast::Hasher::new(), vec![0; 1 << 16]);
    let file = std::fs::File::open("/proc/self/exe")
        .or_else(|_| std::env::current_exe().and_then(std::fs::File::open));
    if let Ok(mut file) = file {
        while let Ok(len @ 1..) = file.read(&mut buffer) {
            sum.update(&buffer[..len]);
        }
    }
    format!("version {} with checksum {:08x}", env!("CARGO_PKG_VERSION"), sum.finalize())
});

/// Something that must be the same on every rank. It may be long, so only its start is sent.
#[derive(PartialEq, Serialize, Deserialize)]
struct Fact {
    sum: u32,
    len: usize,
    start: String,
}

#[derive(Serialize, Deserialize)]
struct Introduction {
    facts: Vec<Fact>,
    machine: String,
    cpus: Pools,
    memory: Pools,
    workers: Option<usize>,
}

/// Checks that the ranks have the same build and `facts`, and gives this one its share of its machine.
pub(super) fn introduce(
    communicator: Arc<Communicator>,
    facts: &[(&str, String)],
    lp_count: usize,
    settings: &mut Settings,
) -> Result<RankMap, Error> {
    // It has a step to itself, as another build may write the rest in another way.
    let builds = communicator.all_gather(Purpose::Build, BUILD.clone().into_bytes())?;
    let builds =
        Vec::from_iter(builds.iter().map(|build| Fact::of(&String::from_utf8_lossy(build))));
    ensure_same("build", builds.iter().map(Some))?;
    let own = Introduction {
        facts: facts.iter().map(|fact| Fact::of(&fact.1)).collect(),
        machine: std::fs::read_to_string("/proc/sys/kernel/random/boot_id")
            .unwrap_or(communicator.rank.to_string()),
        cpus: Pools::of_cpus(Path::new("/")),
        memory: Pools::of_memory(Path::new("/")),
        workers: settings.workers,
    };
    let all: Vec<Introduction> = all_values(&communicator, Purpose::Build, &own)?;
    for (index, (name, _)) in facts.iter().enumerate() {
        ensure_same(name, all.iter().map(|rank| rank.facts.get(index)))?;
    }

    let cpus_of = |rank: &Introduction| {
        let rivals = all.iter().filter(|other| other.machine == rank.machine);
        (rank.cpus.share_among(rivals.map(|it| &it.cpus)) as usize).max(1)
    };
    let max_workers = (lp_count / all.len()).clamp(1, Settings::DEFAULT.max_workers);
    let workers_of =
        |rank: &Introduction| rank.workers.unwrap_or_else(|| cpus_of(rank).min(max_workers));
    let neighbours = all.iter().filter(|other| other.machine == own.machine);
    let rank_map = RankMap::new(
        communicator.clone(),
        communicator.rank,
        cpus_of(&own),
        all.iter().map(workers_of),
    );
    if rank_map.all_workers() > MAX_WORKERS_IN_ALL {
        let reason = format!(
            "{} on all the ranks are more than the limit of {MAX_WORKERS_IN_ALL}",
            rank_map.all_workers()
        );
        return Err(Error::invalid("workers", reason));
    }
    settings.workers = Some(rank_map.own_workers());
    if neighbours.clone().count() > 1 && settings.memory_limit.is_none() {
        settings.memory_limit = Some(own.memory.share_among(neighbours.map(|it| &it.memory)));
    }
    Ok(rank_map)
}

impl Fact {
    fn of(text: &str) -> Self {
        Self {
            sum: crc32fast::hash(text.as_bytes()),
            len: text.len(),
            start: text.chars().take(LONGEST_QUOTE).collect(),
        }
    }
}

fn ensure_same<'a>(
    name: &str,
    mut facts: impl Iterator<Item = Option<&'a Fact>>,
) -> Result<(), Error> {
    let first = facts.next().flatten();
    let Some((before, other)) = facts.enumerate().find(|other| other.1 != first) else {
        return Ok(());
    };
    let [ours, theirs] = [first, other].map(|fact| match fact {
        Some(fact) => {
            format!("{}{}", fact.start, if fact.len > fact.start.len() { "…" } else { "" })
        }
        None => "nothing".into(),
    });
    let reason =
        format!("its {name} differs from rank 0's: it has `{theirs}`, and rank 0 has `{ours}`");
    Err(Error::Rank { rank: before + 1, reason })
}
