//! A file that takes its name only once it is worth having.

#[cfg(test)]
mod tests;

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// As many symbolic links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// An output that replaces what is at its path on [`OutputFile::commit`], and not before.
///
/// It is written beside its target and renamed; dropping it leaves the target as it was. A symbolic
/// link is followed and kept. A device, a pipe or a path such as `/dev/stdout` is written directly.
///
/// A recorder writes to a [`OutputFile::handle`] and commits as soon as its program has started.
/// If it fails to start, an old file survives; if it is killed later, its trace so far is in place.
#[derive(Debug)]
pub struct OutputFile {
    file: File,
    /// The temporary name and the final one.
    rename: Option<(TempPath, PathBuf)>,
}

impl OutputFile {
    /// An output with the permissions of the file that it replaces, or else the usual ones.
    pub fn create(path: &Path) -> io::Result<Self> {
        Self::open(path, false)
    }

    /// An output that only its owner may read.
    pub fn create_private(path: &Path) -> io::Result<Self> {
        Self::open(path, true)
    }

    fn open(path: &Path, is_private: bool) -> io::Result<Self> {
        let existing = match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            found => Some(found?),
        };
        let target = follow_links(path)?;
        if let Some(metadata) = &existing {
            // This also refuses a folder, and a file that is protected from writing.
            let file = OpenOptions::new().append(true).open(path)?;
            if !metadata.is_file() || is_descriptor(&target) {
                return Ok(OutputFile { file, rename: None });
            }
        }
        let names_a_file = target.file_name().is_some_and(|name| {
            target.as_os_str().as_encoded_bytes().ends_with(name.as_encoded_bytes())
        });
        if !names_a_file {
            return Err(io::Error::new(ErrorKind::InvalidInput, "the path does not name a file"));
        }

        let mut options = OpenOptions::new();
        options.write(true).create_new(true);
        if is_private || existing.is_some() {
            options.mode(0o600);
        }
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".pagetrace-")
            .make_in(folder(&target), |name| options.open(name))?
            .into_parts();
        if let Some(metadata) = existing.filter(|_| !is_private) {
            file.set_permissions(metadata.permissions())?;
        }
        Ok(OutputFile { file, rename: Some((temporary, std::path::absolute(target)?)) })
    }

    /// The way to write to this output, which stays valid after the commit.
    pub fn handle(&self) -> io::Result<File> {
        self.file.try_clone()
    }

    /// Where the file is until the commit, for a caller that must delete it on a signal.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.rename.as_ref().map(|(temporary, _)| &**temporary)
    }

    /// Puts the file in place. Flush any buffer in front of it first.
    pub fn commit(self) -> io::Result<()> {
        let Some((temporary, target)) = self.rename else { return Ok(()) };
        if target.exists() {
            // Otherwise a crash could leave an empty file where a good one was.
            self.file.sync_data()?;
        }
        temporary.persist(target).map_err(|failure| failure.error)
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether `path` stands for an open descriptor, whose holder would not see a renamed file.
fn is_descriptor(path: &Path) -> bool {
    folder(path).canonicalize().is_ok_and(|f| f.starts_with("/proc") || f == Path::new("/dev/fd"))
}

/// Where `path` leads, whether or not anything is there yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..=MAX_LINKS {
        if !path.is_symlink() || is_descriptor(&path) {
            return Ok(path);
        }
        path = folder(&path).join(fs::read_link(&path)?);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}
