//! Files that a command writes: checked before the run, and replaced whole or not at all.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use straggler_engine::unstable::guarded_from_spreadsheets;
use straggler_engine::unstable::{Replacement, follow_links};

use crate::failure::{Failure, Result};
use crate::parameters::key::{self, Key};
use crate::parameters::{Object, Parameters, STANDARD_OUTPUT, plain_text};
use crate::{interrupt, job, terminal};

/// The files that a model is built from.
pub const INPUTS: [Key<key::File>; 5] =
    [key::CELLS, key::NEIGHBOURS, key::TOPOLOGY_FILE, key::FLOWS, key::SIZES];
const OUTPUTS: [Key<key::File>; 7] =
    [key::CHECKPOINT, key::CSV, key::REPORT, key::PROFILE, key::LINKS, key::QUEUES, key::RECORDS];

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
    let named = parameters.outline.as_ref().map(|outline| outline.files()).unwrap_or_default();
    let mut taken: Vec<_> = paths(&[key::SCENARIO])
        .chain(paths(&INPUTS))
        .chain(named.iter().map(|path| ("scenario's input", path.as_path())))
        .chain(resumed.map(|path| ("checkpoint", path)))
        .collect();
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

enum Sink {
    Stream(Box<dyn Write>),
    Replacement(Replacement),
    /// For a file that can only be written in place. That waits until the end, as it destroys what was there.
    Held(Vec<u8>),
}

struct Target {
    sink: Sink,
    path: PathBuf,
    /// If it was when this was opened, `path` is beside any earlier results already.
    was_interrupted: bool,
}

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.sink {
            Sink::Stream(stream) => stream.write(bytes),
            Sink::Replacement(new) => new.file().write(bytes),
            Sink::Held(held) => held.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Sink::Stream(stream) = &mut self.sink { stream.flush() } else { Ok(()) }
    }
}

impl Target {
    /// With the path that it writes.
    fn open(path: &Path) -> (PathBuf, io::Result<Self>) {
        let (destination, was_interrupted) = (Destination::of(path), interrupt::was_requested());
        let is_file = destination == Destination::File;
        let path = if is_file { spare_earlier_results(path) } else { path.into() };
        let sink = match destination {
            Destination::StandardOutput => Ok(Sink::Stream(Box::new(io::stdout()))),
            Destination::StandardError => Ok(Sink::Stream(Box::new(io::stderr()))),
            Destination::Stream => append_to(&path).map(|file| Sink::Stream(Box::new(file))),
            Destination::File => {
                replace(&path).map(|new| new.map_or(Sink::Held(Vec::new()), Sink::Replacement))
            }
        };
        (path.clone(), sink.map(|sink| Self { sink, path, was_interrupted }))
    }

    fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        let spared = |path: &Path| match self.was_interrupted {
            true => path.to_owned(),
            false => spare_earlier_results(path),
        };
        match self.sink {
            Sink::Stream(_) => Ok(()),
            Sink::Replacement(mut new) => {
                new.target = spared(&new.target);
                new.commit()
            }
            Sink::Held(bytes) => std::fs::write(spared(&self.path), bytes),
        }
    }
}

fn outcome(path: &Path, written: io::Result<()>) -> Result<()> {
    match written {
        // A reader that has stopped reading is no error.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::Run(format!("cannot write {}: {error}", path.display())))
        }
        _ => Ok(()),
    }
}

pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
    let (path, target) = Target::open(path);
    outcome(&path, target.and_then(|mut it| it.write_all(contents).and_then(|()| it.finish())))
}

/// A CSV file that is written a row at a time. An error is kept for `finish`, so that it costs no other result.
pub struct CsvFile {
    path: PathBuf,
    writer: io::Result<csv::Writer<Target>>,
}

impl CsvFile {
    pub fn open(path: &Path) -> Self {
        let (path, target) = Target::open(path);
        Self { path, writer: target.map(csv::Writer::from_writer) }
    }

    pub fn write(&mut self, row: impl IntoIterator<Item = String>) {
        if let Ok(writer) = &mut self.writer
            && let Err(error) = writer.write_record(row.into_iter().map(guarded_from_spreadsheets))
        {
            let kind = if let csv::ErrorKind::Io(cause) = error.kind() {
                cause.kind()
            } else {
                ErrorKind::Other
            };
            self.writer = Err(io::Error::new(kind, error));
        }
    }

    pub fn finish(self) -> Result<()> {
        let target =
            self.writer.and_then(|writer| writer.into_inner().map_err(|it| it.into_error()));
        outcome(&self.path, target.and_then(Target::finish))
    }
}

/// Writes objects that all have the same fields as CSV.
pub fn write_csv(path: &Path, rows: impl Iterator<Item = Object>) -> Result<()> {
    let (mut file, mut rows) = (CsvFile::open(path), rows.peekable());
    rows.peek().into_iter().for_each(|row| file.write(row.keys().cloned()));
    rows.for_each(|row| file.write(row.values().map(plain_text)));
    file.finish()
}
