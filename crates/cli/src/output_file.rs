//! Files that a command writes: checked before the run, and replaced whole or not at all.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use straggler_engine::unstable::guarded_from_spreadsheets;
use straggler_engine::unstable::{Replacement, follow_links};

use crate::failure::{Failure, Result};
use crate::parameters::key::{self, Key};
use crate::parameters::{Object, Parameters, STANDARD_OUTPUT, plain_text};
use crate::{interrupt, job, terminal};

const INPUTS: [Key<key::File>; 3] = [key::SCENARIO, key::CELLS, key::NEIGHBOURS];
const OUTPUTS: [Key<key::File>; 4] = [key::CHECKPOINT, key::CSV, key::REPORT, key::PROFILE];

#[derive(Clone, Copy, PartialEq)]
enum Destination {
    StandardOutput,
    StandardError,
    /// A device, a pipe or a descriptor that the shell opened. It is added to, and never replaced.
    Stream,
    File,
}

impl Destination {
    fn of(path: &Path) -> Self {
        let is_descriptor = |place: PathBuf| {
            place.starts_with("/dev/fd")
                || place.starts_with("/proc") && place.parent().is_some_and(|it| it.ends_with("fd"))
        };
        if path == Path::new(STANDARD_OUTPUT) || is_same_file(path, Path::new("/dev/stdout")) {
            Self::StandardOutput
        } else if is_same_file(path, Path::new("/dev/stderr")) {
            Self::StandardError
        } else if path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
            || follow_links(path).any(is_descriptor)
        {
            Self::Stream
        } else {
            Self::File
        }
    }
}

/// Whether both exist and are one file, under whatever names.
#[cfg(unix)]
fn is_same_file(one: &Path, other: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}

#[cfg(not(unix))]
fn is_same_file(_: &Path, _: &Path) -> bool {
    false
}

/// Refuses any output that could not be written, or that would overwrite an input or another output.
/// Only `--checkpoint` may replace the checkpoint being `resumed`.
pub fn check_all(parameters: &Parameters, resumed: Option<&Path>) -> Result<()> {
    if !job::is_leader() {
        return Ok(());
    }
    let paths = |names: &'static [Key<key::File>]| {
        names.iter().filter_map(|&key| Some((key.name, parameters.path(key)?)))
    };
    let mut taken: Vec<_> =
        paths(&INPUTS).chain(resumed.map(|path| ("checkpoint", path))).collect();
    for (name, path) in paths(&OUTPUTS) {
        let is_shared = |&&(flag, other): &&(&str, &Path)| {
            let is_device = path.metadata().is_ok_and(|found| !found.is_file());
            let is_same = follow_links(path).last() == follow_links(other).last();
            flag != name && !is_device && (is_same || is_same_file(path, other))
        };
        let problem = match taken.iter().find(is_shared) {
            Some((other, _)) => Some(format!("it is also the {other} file")),
            None if path == Path::new(STANDARD_OUTPUT) && parameters.is_on(key::JSON) => {
                Some("--json needs standard output to itself".into())
            }
            None => check(path, name == "checkpoint").err().map(|error| error.to_string()),
        };
        if let Some(problem) = problem {
            let reason = format!("cannot write {}: {problem}", path.display());
            return Err(parameters.refuse(name, reason));
        }
        taken.push((name, path));
    }
    Ok(())
}

fn check(path: &Path, must_be_atomic: bool) -> io::Result<()> {
    match Destination::of(path) {
        Destination::File if must_be_atomic => Replacement::open(path).map(drop),
        Destination::File => replace(path).map(drop),
        _ if must_be_atomic => Err(io::Error::other("it is not a regular file")),
        // Opening a pipe would wait for its reader, and closing it would send the reader away.
        Destination::Stream if path.metadata()?.is_file() => append_to(path).map(drop),
        _ => Ok(()),
    }
}

/// `None` for a file that can only be written in place, such as one mounted into a container.
fn replace(path: &Path) -> io::Result<Option<Replacement>> {
    match Replacement::open(path) {
        Err(error) if error.kind() == ErrorKind::ResourceBusy => Ok(None),
        opened => opened.map(Some),
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).open(path)
}

/// Where to write. What an interrupted command has may be less than what the file holds, so it goes beside it.
fn spare_earlier_results(path: &Path) -> PathBuf {
    let has_results = path.metadata().is_ok_and(|found| found.len() > 0);
    if !(interrupt::was_requested() && has_results) {
        return path.to_owned();
    }
    let extension = path.extension().map(|it| format!(".{}", it.display())).unwrap_or_default();
    let beside = path.with_extension(format!("partial{extension}"));
    let (kept, written) = (path.display(), beside.display());
    terminal::note(&format!("interrupted, so {kept} stays as it was; writing {written}"));
    beside
}

fn write_with(path: &Path, fill: &mut dyn FnMut(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut fill = |file: &mut dyn Write| {
        let mut buffered = BufWriter::new(file);
        fill(&mut buffered).and_then(|()| buffered.flush())
    };
    let destination = Destination::of(path);
    let path =
        if destination == Destination::File { spare_earlier_results(path) } else { path.into() };
    let written = match destination {
        Destination::StandardOutput => fill(&mut io::stdout()),
        Destination::StandardError => fill(&mut io::stderr()),
        Destination::Stream => append_to(&path).and_then(|mut stream| fill(&mut stream)),
        Destination::File => replace(&path).and_then(|replacement| match replacement {
            Some(mut new) => fill(new.file()).and_then(|()| new.commit()),
            None => fill(&mut OpenOptions::new().write(true).truncate(true).open(&path)?),
        }),
    };
    match written {
        // A reader that has stopped reading is no error.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::Run(format!("cannot write {}: {error}", path.display())))
        }
        _ => Ok(()),
    }
}

pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
    write_with(path, &mut |file| file.write_all(contents))
}

/// Writes objects that all have the same fields as CSV.
pub fn write_csv(path: &Path, rows: impl Iterator<Item = Object>) -> Result<()> {
    let with_its_kind = |error: csv::Error| match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => error.into(),
    };
    let mut rows = rows.peekable();
    let header: Option<Vec<String>> = rows.peek().map(|row| row.keys().cloned().collect());
    let mut records =
        header.into_iter().chain(rows.map(|row| row.values().map(plain_text).collect()));
    write_with(path, &mut |file| {
        let mut csv = csv::Writer::from_writer(file);
        let written = records
            .try_for_each(|row| csv.write_record(row.into_iter().map(guarded_from_spreadsheets)));
        written.map_err(with_its_kind).and_then(|()| csv.flush())
    })
}
