//! A fabric's CSV files, which are written as the run goes on.

use std::path::{Path, PathBuf};

use serde_json::Value;
use straggler_models::fabric::{FlowRecord, LinkFigures, QueueSample, Topology};

use crate::analysis::flows::Tally;
use crate::failure::Result;
use crate::findings::{FLOW_COLUMNS, LINK_COLUMNS, flow_row, link_row, rounded};
use crate::output_file::CsvFile;
use crate::parameters::{Parameters, key, plain_text};

const COMPLETED_COLUMN: usize = 5;
const SAMPLE_COLUMNS: [&str; 5] = ["time_seconds", "from", "to", "queue_bytes", "link"];

/// Of flows, links and queues, in that order.
pub struct Rows {
    /// Until the first run is known to be valid.
    paths: [Option<PathBuf>; 3],
    files: [Option<CsvFile>; 3],
    /// With several runs, each row ends with its own's seed.
    seed: Option<u64>,
}

impl Rows {
    pub fn new(parameters: &Parameters, is_wanted: bool) -> Self {
        let paths = [key::CSV, key::LINKS, key::QUEUES]
            .map(|it| Some(parameters.path(it).filter(|_| is_wanted)?.into()));
        let seed = (parameters.optional_count(key::REPLICATIONS) > Some(1)).then_some(0);
        Self { paths, files: Default::default(), seed }
    }

    /// Starts one run's rows.
    pub fn begin(&mut self, parameters: &Parameters) {
        self.seed = self.seed.map(|_| parameters.count(key::SEED));
        let headers: [&[&str]; 3] = [&FLOW_COLUMNS, &LINK_COLUMNS, &SAMPLE_COLUMNS];
        for ((path, file), header) in self.paths.iter_mut().zip(&mut self.files).zip(headers) {
            if let Some(path) = path.take() {
                let header = header.iter().copied().chain(self.seed.map(|_| "seed"));
                file.insert(CsvFile::open(&path)).write(header.map(String::from));
            }
        }
    }

    /// On a resume, keeps the rows that the `--csv` file at `path` has of the flows in `tally`. Says whether it had them.
    pub fn carry_over(&mut self, path: &Path, tally: &Tally) -> bool {
        let (count, Some(file)) =
            (tally.completed().slowdowns.count() + tally.abandoned, &mut self.files[0])
        else {
            return true;
        };
        let earlier = || {
            let mut reader = csv::Reader::from_path(Some(path).filter(|it| it.is_file())?).ok()?;
            let is_ours = reader.headers().is_ok_and(|it| *it == FLOW_COLUMNS[..]);
            is_ours.then(|| reader.into_records().map_while(Result::ok).take(count as usize))
        };
        let completion = |row: csv::StringRecord| row[COMPLETED_COLUMN].parse().ok();
        let rows = earlier().into_iter().flatten();
        let found =
            rows.fold((0, None), |(count, last), row| (count + 1, completion(row).or(last)));
        let is_this_run = found == (count, tally.last_completion.map(rounded));
        let rows = earlier().filter(|_| is_this_run).into_iter().flatten();
        rows.for_each(|row| file.write(row.iter().map(String::from)));
        is_this_run
    }

    fn write<const N: usize>(&mut self, file: usize, row: impl FnOnce() -> [Value; N]) {
        if let Some(file) = &mut self.files[file] {
            file.write(row().iter().map(plain_text).chain(self.seed.map(|seed| seed.to_string())));
        }
    }

    pub fn flow(&mut self, topology: &Topology, flow: &FlowRecord) {
        self.write(0, || flow_row(topology, flow));
    }

    pub fn link(&mut self, topology: &Topology, link: &LinkFigures, seconds: f64) {
        self.write(1, || link_row(topology, link, seconds));
    }

    pub fn sample(&mut self, topology: &Topology, sample: &QueueSample) {
        let [from, to] = [sample.from, sample.to].map(|node| topology.name(node));
        self.write(2, || {
            [
                rounded(sample.time).into(),
                from.into(),
                to.into(),
                sample.bytes.into(),
                (sample.link + 1).into(),
            ]
        });
    }

    /// One failure does not keep the other files from being finished.
    pub fn finish(self) -> Result<()> {
        self.files.map(|file| file.map_or(Ok(()), CsvFile::finish)).into_iter().collect()
    }
}
