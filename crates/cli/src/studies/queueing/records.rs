//! `--records`: a row for each visit of each job, written as the run goes on.

use straggler_models::queueing::multiclass::{Fate, Record};

use crate::failure::Result;
use crate::input::queueing::Built;
use crate::output_file::CsvFile;
use crate::parameters::{Parameters, key};
use crate::session::Request;

const COLUMNS: [&str; 13] = [
    "source",
    "source_member",
    "job",
    "class",
    "node",
    "member",
    "arrived_seconds",
    "wait_seconds",
    "service_seconds",
    "blocked_seconds",
    "left_seconds",
    "outcome",
    "in_network_seconds",
];

pub struct Records {
    file: Option<CsvFile>,
    /// With several runs, each row ends with its own's seed.
    seed: Option<u64>,
}

impl Records {
    pub fn open(request: &Request, is_wanted: bool) -> Result<Self> {
        let parameters = &request.parameters;
        let path = parameters.path(key::RECORDS).filter(|_| is_wanted);
        if request.resumed.is_some()
            && path.is_some_and(|it| it.metadata().is_ok_and(|it| it.is_file() && it.len() > 0))
        {
            let reason = "it would get only the visits after the checkpoint, and lose what it has; name a new file";
            return Err(parameters.refuse(key::RECORDS, reason));
        }
        let seed = (parameters.optional_count(key::REPLICATIONS) > Some(1)).then_some(0);
        let mut file = path.map(CsvFile::open);
        file.iter_mut().for_each(|it| {
            it.write(COLUMNS.into_iter().chain(seed.map(|_| "seed")).map(String::from))
        });
        Ok(Self { file, seed })
    }

    /// Starts one run's rows.
    pub fn begin(&mut self, parameters: &Parameters) {
        self.seed = self.seed.map(|_| parameters.count(key::SEED));
    }

    pub fn write(&mut self, built: &Built, record: &Record) {
        let Some(file) = &mut self.file else { return };
        let place = |lp: usize| {
            let (node, member) = built.network.node_of(lp);
            [
                built.nodes[node].name.clone(),
                built.nodes[node].count.map_or(String::new(), |_| (member + 1).to_string()),
            ]
        };
        let (outcome, service) = match record.fate {
            Fate::Served => ("served", (record.finished - record.arrived - record.wait).max(0.0)),
            Fate::Lost => ("lost", 0.0),
            Fate::Baulked => ("baulked", 0.0),
            _ => ("reneged", 0.0),
        };
        let times =
            [record.arrived, record.wait, service, record.left - record.finished, record.left];
        let class = built.classes.get(record.class).cloned().unwrap_or_default();
        let row = place(record.source)
            .into_iter()
            .chain([record.job.to_string(), class])
            .chain(place(record.lp));
        let ending = [outcome.into(), record.trip.map_or(String::new(), |it| it.to_string())];
        file.write(
            row.chain(times.map(|it| it.to_string()))
                .chain(ending)
                .chain(self.seed.map(|it| it.to_string())),
        );
    }

    pub fn finish(self) -> Result<()> {
        self.file.map_or(Ok(()), CsvFile::finish)
    }
}
