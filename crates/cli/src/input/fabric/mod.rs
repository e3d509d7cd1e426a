//! The files of a data-centre network. Each is told apart by its content.

mod hosts;
mod htsim_flows;
mod htsim_topology;
mod rdma;
mod sizes;
mod table;
mod tables;

use std::path::Path;

use serde::{Deserialize, Serialize};
use straggler_engine::Error;
use straggler_models::fabric::{Sizes, Topology, Traffic};

use super::sheet::{MAX_LINES_ABOVE_HEADER, Source, TextFile};
use crate::failure::{Failure, Result};
use crate::input::words;
use crate::parameters::choices::StartUnit;
use crate::parameters::{Parameters, key};
use hosts::Hosts;

/// As they were read. A checkpoint holds them, so that it needs nothing else.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Files {
    pub topology: Option<TextFile>,
    pub flows: Option<TextFile>,
    pub sizes: Option<TextFile>,
}

impl Files {
    pub fn read(parameters: &Parameters) -> Result<Self> {
        let read = |key| parameters.path(key).map(TextFile::read).transpose();
        Ok(Self {
            topology: read(key::TOPOLOGY_FILE)?,
            flows: read(key::FLOWS)?,
            sizes: read(key::SIZES)?,
        })
    }
}

/// Where each of a file's links, flows or points came from.
#[derive(Debug, Default)]
pub struct Origin {
    pub source: Source,
    lines: Vec<u32>,
}

impl Origin {
    fn of(file: &TextFile) -> Self {
        Self { source: file.source.clone(), lines: Vec::new() }
    }

    /// Notes the line of one more, unless that would make more than `most`.
    fn add(&mut self, line: usize, most: usize, what: &str) -> Result<()> {
        if self.lines.len() == most {
            return Err(self
                .source
                .refuse(line, format!("there are more than the limit of {most} {what}")));
        }
        self.lines.push(line as u32);
        Ok(())
    }

    /// The failure for the one with this index, or for the whole file. `None` if there was no file.
    pub fn refuse(&self, index: Option<usize>, reason: &str) -> Option<Failure> {
        let whole = || Failure::Input(format!("{}: {reason}", self.source.file));
        let line = index.and_then(|index| self.lines.get(index));
        (!self.source.file.is_empty())
            .then(|| line.map_or_else(whole, |&it| self.source.refuse(it as usize, reason)))
    }

    fn ensure_some(self, what: &str) -> Result<Self> {
        match self.lines.is_empty() {
            true => Err(Failure::Input(format!("{}: it has no {what}", self.source.file))),
            false => Ok(self),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    HtsimTopology,
    HtsimFlows,
    RdmaTopology,
    RdmaFlows,
    Other,
}

fn format_of(file: &TextFile) -> Format {
    let first_lines = || words::lines(&file.text).take(MAX_LINES_ABOVE_HEADER);
    let has = |keys: &[&str]| {
        first_lines().any(|it| it.words.len() == 2 && keys.iter().any(|key| it.is(key)))
    };
    let counts = words::lines(&file.text)
        .next()
        .filter(|it| it.words.iter().all(|word| word.parse::<u64>().is_ok()));
    match counts.map(|line| line.words.len()) {
        Some(3) => Format::RdmaTopology,
        Some(1) => Format::RdmaFlows,
        _ if has(&["tiers", "podsize", "tier"]) => Format::HtsimTopology,
        _ if has(&["connections"]) || first_lines().any(|it| htsim_flows::is_connection(&it)) => {
            Format::HtsimFlows
        }
        _ => Format::Other,
    }
}

fn misplaced(file: &TextFile, is: &str, wanted: &str) -> Failure {
    Failure::Input(format!(
        "{}: this looks like a file of {is}, and not of {wanted}",
        file.source.file
    ))
}

pub fn topology(file: &TextFile) -> Result<(Topology, Origin)> {
    let mut origin = Origin::of(file);
    let topology = match format_of(file) {
        Format::HtsimTopology => htsim_topology::read(file, &mut origin)?,
        Format::RdmaTopology => rdma::topology(file, &mut origin)?,
        Format::Other => tables::topology(file, &mut origin)?,
        _ => return Err(misplaced(file, "flows", "a topology")),
    };
    Ok((topology, origin.ensure_some("links")?))
}

/// The topology changes only if the file says that links have failed.
pub fn flows(
    file: &TextFile,
    topology: &mut Topology,
    unit: StartUnit,
) -> Result<(Traffic, Origin)> {
    let mut origin = Origin::of(file);
    let traffic = match format_of(file) {
        Format::HtsimFlows => htsim_flows::read(file, topology, unit, &mut origin)?,
        Format::RdmaFlows => rdma::flows(file, &Hosts::of(topology), &mut origin)?,
        Format::Other => tables::flows(file, &Hosts::of(topology), &mut origin)?,
        _ => return Err(misplaced(file, "a topology", "flows")),
    };
    Ok((traffic, origin.ensure_some("flows")?))
}

pub fn sizes(file: &TextFile) -> Result<(Sizes, Origin)> {
    let mut origin = Origin::of(file);
    Ok((sizes::read(file, &mut origin)?, origin))
}

fn for_library<T>(
    path: &Path,
    read: impl FnOnce(&TextFile) -> Result<(T, Origin)>,
) -> Result<(T, Vec<String>), Error> {
    let read = TextFile::read(path).and_then(|file| read(&file));
    read.map(|(value, origin)| (value, origin.source.warnings))
        .map_err(|it| Error::invalid("file", it.to_string()))
}

/// Reads any file that the command's `--topology` does, and gives any warnings with it. It needs the `cli` feature.
pub fn read_topology(path: impl AsRef<Path>) -> Result<(Topology, Vec<String>), Error> {
    for_library(path.as_ref(), topology)
}

/// The same for `--flows`. The topology changes only if the file says that links have failed.
pub fn read_flows(
    path: impl AsRef<Path>,
    topology: &mut Topology,
) -> Result<(Traffic, Vec<String>), Error> {
    for_library(path.as_ref(), |file| flows(file, topology, StartUnit::Auto))
}

/// The same for `--sizes`.
pub fn read_sizes(path: impl AsRef<Path>) -> Result<(Sizes, Vec<String>), Error> {
    for_library(path.as_ref(), sizes)
}
