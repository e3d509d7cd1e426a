//! Replaces a file whole or not at all, and otherwise as writing to it would: through links, keeping its
//! mode, and not if it is read-only.

use std::fs::{self, File, OpenOptions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use atomic_write_file::AtomicWriteFile;

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `path`, and then each place that its links lead to, none with a link among its folders. The last need
/// not exist.
pub fn follow_links(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let settle = |path: &Path| {
        let in_folder = || Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?));
        in_folder().unwrap_or_else(|| path.to_owned())
    };
    let next = move |link: &PathBuf| Some(settle(&folder_of(link).join(link.read_link().ok()?)));
    std::iter::successors(Some(settle(path)), next).take(MAX_LINKS + 1)
}

/// The new contents of a file. If it is dropped, the file stays as it was and nothing is left beside it.
#[derive(Debug)]
pub struct Replacement {
    /// It gets a short name before the target's, which may leave no room for a suffix.
    file: AtomicWriteFile,
    stopover: PathBuf,
    /// What it will replace. It may be changed to another file in the same folder.
    pub target: PathBuf,
}

impl Replacement {
    /// Fails now, and not in `commit`, for every cause that can be foreseen.
    pub fn open(path: &Path) -> io::Result<Self> {
        let target = follow_links(path).last().unwrap_or_default();
        let old = match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            found => Some(found?),
        };
        if path.to_string_lossy().ends_with(std::path::is_separator) || target.is_dir() {
            return Err(io::Error::new(ErrorKind::IsADirectory, "it is a folder"));
        } else if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "it is not a regular file"));
        } else if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
            return Err(io::Error::new(ErrorKind::PermissionDenied, "it is read-only"));
        } else if old.is_some() {
            // Renaming asks only for the right to write the folder.
            OpenOptions::new().write(true).open(&target)?;
        }
        if is_mount_point(&target) {
            return Err(irreplaceable("it is mounted on its own"));
        }
        let name = format!(".straggler-{:016x}", RandomState::new().hash_one(std::process::id()));
        let stopover = folder_of(&target).join(name);
        let file = AtomicWriteFile::open(&stopover)?;
        if let Some(old) = old {
            take_ownership_from(&old, &file, folder_of(&target))?;
            // Some file systems have no modes.
            _ = file.set_permissions(old.permissions());
        }
        Ok(Self { file, stopover, target })
    }

    /// Where to write the contents.
    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Puts them in the file's place.
    pub fn commit(self) -> io::Result<()> {
        put_in_place(self.file.commit(), &self.stopover, &self.target)
    }
}

/// `synced` is how the contents' way to the stopover went. They get there only once they are on the disk, so an error
/// after that is from syncing the folder, which not every file system can.
fn put_in_place(synced: io::Result<()>, stopover: &Path, target: &Path) -> io::Result<()> {
    synced.or_else(|error| if stopover.exists() { Ok(()) } else { Err(error) })?;
    fs::rename(stopover, target).inspect_err(|_| _ = fs::remove_file(stopover))?;
    _ = File::open(folder_of(target)).and_then(|folder| folder.sync_all());
    Ok(())
}

/// The error for a file that could be written in place, but not renamed over.
fn irreplaceable(cause: &str) -> io::Error {
    let reason =
        format!("{cause}, so it cannot be replaced atomically; use a file in a folder of your own");
    io::Error::new(ErrorKind::ResourceBusy, reason)
}

fn is_mount_point(path: &Path) -> bool {
    let escapes = [("\\", "\\134"), (" ", "\\040"), ("\t", "\\011"), ("\n", "\\012")];
    let escape = |text: String, (plain, escaped): (&str, &str)| text.replace(plain, escaped);
    let listed = escapes.into_iter().fold(path.to_string_lossy().into_owned(), escape);
    let mounts = fs::read("/proc/self/mountinfo").unwrap_or_default();
    String::from_utf8_lossy(&mounts).lines().any(|mount| mount.split(' ').nth(4) == Some(&listed))
}

#[cfg(unix)]
fn take_ownership_from(old: &fs::Metadata, new: &File, folder: &Path) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};

    const STICKY: u32 = 0o1000;
    let (user, folder) = (new.metadata()?.uid(), folder.metadata()?);
    if folder.mode() & STICKY != 0 && ![0, old.uid(), folder.uid()].contains(&user) {
        return Err(irreplaceable("it is another user's file in a shared folder"));
    }
    // Only root may give a file away, and others only to their own groups.
    _ = fchown(new, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(new, None, Some(old.gid())));
    Ok(())
}

#[cfg(not(unix))]
fn take_ownership_from(_: &fs::Metadata, _: &File, _: &Path) -> io::Result<()> {
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_costs_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let [stopover, target] = ["stopover", "target"].map(|name| folder.path().join(name));
        let commit = || put_in_place(Err(ErrorKind::InvalidInput.into()), &stopover, &target);
        fs::write(&target, "old").unwrap();
        assert_eq!(commit().unwrap_err().kind(), ErrorKind::InvalidInput);
        assert_eq!(fs::read(&target).unwrap(), b"old");
        fs::write(&stopover, "new").unwrap();
        commit().unwrap();
        assert_eq!(fs::read(&target).unwrap(), b"new");
    }
}
