//! Files that a command writes: checked before the run, and replaced whole or not at all.

use std::io::Write;
use std::path::{Path, PathBuf};

use atomic_write_file::AtomicWriteFile;

use crate::failure::{Failure, Result};
use crate::job;
use crate::parameters::Parameters;

const OUTPUTS: [&str; 4] = ["checkpoint", "csv", "report", "profile"];

/// Where writing to `path` really goes, so that a link is written through and not replaced.
pub fn resolve(path: &Path) -> PathBuf {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let in_folder = || Some(folder.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

/// Whether `path` is a device or a pipe, which cannot be replaced.
fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Refuses any output that could not be written, or that would overwrite an input or another output.
/// Only `--checkpoint` may replace the checkpoint being `resumed`.
pub fn check_all(parameters: &Parameters, resumed: Option<&Path>) -> Result<()> {
    if !job::is_leader() {
        return Ok(());
    }
    let inputs = ["scenario", "cells"]
        .into_iter()
        .filter_map(|name| Some((name, resolve(parameters.path(name)?))));
    let mut taken: Vec<_> =
        inputs.chain(resumed.map(|path| ("checkpoint", resolve(path)))).collect();
    for (name, path) in OUTPUTS.into_iter().filter_map(|name| Some((name, parameters.path(name)?)))
    {
        let target = resolve(path);
        let problem = if let Some((other, _)) =
            taken.iter().find(|other| other.1 == target && other.0 != name)
        {
            Some(format!("it is also the {other} file"))
        } else if target.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            Some("it is a folder".into())
        } else if is_stream(path) {
            (name == "checkpoint").then(|| "it is not a regular file".into())
        } else if target.metadata().is_ok_and(|metadata| metadata.permissions().readonly()) {
            Some("it is read-only".into())
        } else {
            let name_problem = target.try_exists().err();
            name_problem
                .or_else(|| AtomicWriteFile::open(&target).and_then(AtomicWriteFile::discard).err())
                .map(|error| error.to_string())
        };
        if let Some(problem) = problem {
            return Err(
                parameters.refuse(name, format!("cannot write {}: {problem}", path.display()))
            );
        }
        taken.push((name, target));
    }
    Ok(())
}

pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
    let replace = |mut file: AtomicWriteFile| file.write_all(contents).and_then(|()| file.commit());
    let written = if is_stream(path) {
        std::fs::write(path, contents)
    } else {
        AtomicWriteFile::open(resolve(path)).and_then(replace)
    };
    written.map_err(|error| Failure::Run(format!("cannot write {}: {error}", path.display())))
}

/// Writes rows as CSV. A spreadsheet would run text that starts like a formula, so that gets a `'`.
pub fn write_csv(path: &Path, rows: impl IntoIterator<Item = Vec<String>>) -> Result<()> {
    let as_text = |field: String| {
        let is_formula =
            field.starts_with(['=', '+', '-', '@', '\t', '\r']) && field.parse::<f64>().is_err();
        if is_formula { format!("'{field}") } else { field }
    };
    let mut csv = csv::Writer::from_writer(Vec::new());
    let written =
        rows.into_iter().try_for_each(|row| csv.write_record(row.into_iter().map(as_text)));
    written.and_then(|()| Ok(csv.flush()?)).map_err(|error| Failure::Run(error.to_string()))?;
    write(path, csv.get_ref())
}
