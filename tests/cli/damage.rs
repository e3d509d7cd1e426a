//! Checkpoints that have been damaged, with their checksums put right.

use std::process::Stdio;
use std::time::{Duration, Instant};

use straggler::rand::{RngExt, SeedableRng};

use crate::support::Folder;

const RUNS: [&str; 6] = [
    "phold --lps 4 --start-events 2 --end 3",
    "airport --airports 3 --aircraft 6 --end 3000",
    "queueing --jobs 5 --end 30",
    "highway --length 4 --portables 3 --end 300",
    "pcs --grid 3x3 --portables 3 --channels 2 --end 900",
    "pcs --grid 4x4 --portables 2 --channels 20 --assignment dynamic --end 900",
];
const PREAMBLE: usize = 32;

fn records_of(file: &[u8]) -> Vec<Vec<u8>> {
    let (mut records, mut rest) = (Vec::new(), &file[PREAMBLE..]);
    while let Some(len) = rest.split_off(..4) {
        let len = u32::from_le_bytes(len.try_into().unwrap());
        records.push(rest.split_off(..len as usize).unwrap().to_vec());
    }
    records
}

/// Resumes these records for a little longer, and returns the exit status and the errors.
fn resume(folder: &Folder, run: &str, records: &[Vec<u8>]) -> (Option<i32>, String) {
    let file = std::fs::read(folder.path("whole")).unwrap();
    let framed = |record: &Vec<u8>| [&(record.len() as u32).to_le_bytes()[..], record].concat();
    let body = Vec::from_iter(records.iter().flat_map(framed));
    let (len, sum) = ((body.len() as u64).to_le_bytes(), crc32fast::hash(&body).to_le_bytes());
    folder.write("damaged", [&file[..20], &len, &sum, &body].concat());

    let end = 2.0 * run.rsplit(' ').next().unwrap().parse::<f64>().unwrap();
    let mut command = folder.command(&format!("resume damaged --end {end} --workers 2"));
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let started = Instant::now();
    while child.try_wait().unwrap().is_none() {
        if started.elapsed() > Duration::from_secs(60) {
            child.kill().unwrap();
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    let output = child.wait_with_output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into())
}

fn saved(run: &str) -> (Folder, Vec<Vec<u8>>) {
    let folder = Folder::new();
    folder.text(&format!("run {run} --protocol sequential --checkpoint whole"));
    let records = records_of(&std::fs::read(folder.path("whole")).unwrap());
    (folder, records)
}

#[test]
fn a_repeated_event_or_a_record_too_many_is_refused() {
    let (folder, mut records) = saved(RUNS[0]);
    records.extend_from_within(records.len() - 1..);
    let (status, said) = resume(&folder, RUNS[0], &records);
    assert!(status == Some(2) && said.contains("more records than it says"), "{said}");
    records.remove(records.len() - 3);
    let (status, said) = resume(&folder, RUNS[0], &records);
    assert!(status == Some(2) && said.contains("an event is there twice"), "{said}");
}

#[test]
fn a_statistic_from_the_future_is_refused() {
    let (folder, records) = saved(RUNS[1]);
    let said = (0..records[1].len() - 8).map(|at| {
        let mut records = records.clone();
        records[1][at..at + 8].copy_from_slice(&1e9_f64.to_le_bytes());
        resume(&folder, RUNS[1], &records)
    });
    assert!(
        said.inspect(|it| assert!(matches!(it.0, Some(0..=2)), "{it:?}"))
            .any(|it| it.1.contains("before the level's last change"))
    );
}

/// `STRAGGLER_DAMAGES` asks for more than the few that are quick.
#[test]
fn no_damage_makes_the_command_panic_or_hang() {
    let count = std::env::var("STRAGGLER_DAMAGES").map_or(25, |count| count.parse().unwrap());
    for run in RUNS {
        let (folder, whole) = saved(run);
        for seed in 0..count {
            let (rng, mut records) = (&mut rand_pcg::Pcg64Mcg::seed_from_u64(seed), whole.clone());
            let pick = if rng.random_bool(0.2) { 0 } else { rng.random_range(0..whole.len()) };
            let record = &mut records[pick];
            let at = rng.random_range(0..=record.len());
            let floats = [f64::NAN, f64::INFINITY, -1.0, 0.0, 1e-300, 1e300];
            match rng.random_range(0..6) {
                0 => record.clone_from(&whole[rng.random_range(0..whole.len())]),
                1 => drop(record.splice(at..(at + 1).min(record.len()), [255, 255, 255, 255, 15])),
                2 => {
                    let float = floats[rng.random_range(0..floats.len())].to_le_bytes();
                    record[at..].iter_mut().zip(float).for_each(|(byte, new)| *byte = new);
                }
                3 => record.iter_mut().skip(at).take(1).for_each(|byte| *byte = rng.random()),
                _ => record
                    .iter_mut()
                    .skip(at)
                    .take(1)
                    .for_each(|it| *it ^= 1 << rng.random_range(0..7)),
            }
            let (status, said) = resume(&folder, run, &records);
            let is_clean = matches!(status, Some(0..=2)) && !said.contains("panicked at");
            assert!(is_clean, "{run}, seed {seed}: {status:?} {said}");
        }
    }
}
