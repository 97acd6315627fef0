//! Writing a file completely or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};

use super::file::OutputFile;
use crate::interrupt::{self, Cleanup};

static READER_HAS_LEFT: AtomicBool = AtomicBool::new(false);

/// Whether a write has met a closed pipe, as under `| head`. What fails after that is no failure.
pub fn reader_has_left() -> bool {
    READER_HAS_LEFT.load(Ordering::Relaxed)
}

/// Makes a folder and its parents, unless they exist.
pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).with_context(|| format!("cannot make the folder {}", path.display()))
}

/// Fails if writing `output` would replace the trace at `input`, under whatever name.
pub fn refuse_to_replace(input: &Path, output: &Path) -> Result<()> {
    let identity = |path: &Path, stream: &str| {
        let metadata = fs::metadata(if path == Path::new("-") { Path::new(stream) } else { path });
        metadata.ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
    };
    let read = identity(input, "/dev/stdin");
    let is_same = read.is_some() && read == identity(output, "/dev/stdout");
    ensure!(!is_same, "{} is the trace being read; write to another file", output.display());
    Ok(())
}

/// A file being written, or standard output.
///
/// A file takes its name only at [`Destination::commit`]. Until then, an earlier file of that
/// name is untouched, and dropping the destination leaves nothing behind.
#[derive(Debug)]
pub struct Destination {
    name: String,
    /// Absent for standard output.
    file: Option<OutputFile>,
    _cleanup: Option<Cleanup>,
}

impl Destination {
    pub fn stdout() -> Self {
        Destination { name: "standard output".into(), file: None, _cleanup: None }
    }

    /// Starts a file at `path`, where `-` is standard output. Call it before long work, so that
    /// a path that cannot be written fails early.
    pub fn create(path: &Path) -> Result<Self> {
        Destination::open(path, OutputFile::create)
    }

    /// The same, for a file that only its owner may read.
    pub fn create_private(path: &Path) -> Result<Self> {
        Destination::open(path, OutputFile::create_private)
    }

    fn open(path: &Path, create: fn(&Path) -> io::Result<OutputFile>) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Destination::stdout());
        }
        let opened = if path.exists() && !path.is_file() {
            // A pipe is written in place, and opening it waits for a reader.
            create(path).map(|file| (file, None))
        } else {
            let made = interrupt::with_cleanup(|| create(path), OutputFile::temporary_path);
            made.map(|(file, cleanup)| (file, Some(cleanup)))
        };
        let name = path.display().to_string();
        let (file, _cleanup) = opened.with_context(|| format!("cannot write {name}"))?;
        Ok(Destination { name, file: Some(file), _cleanup })
    }

    /// An unbuffered writer whose errors name the destination.
    pub fn writer(&self) -> Result<impl Write + Send + use<>> {
        let file = match &self.file {
            Some(file) => file.handle(),
            None => io::stdout().as_fd().try_clone_to_owned().map(File::from),
        };
        let file = file.with_context(|| format!("cannot write {}", self.name))?;
        Ok(NamedWriter { file, name: self.name.clone() })
    }

    /// Gives the file its name. Flush every writer first.
    pub fn commit(self) -> Result<()> {
        let committed = self.file.map_or(Ok(()), OutputFile::commit);
        committed.with_context(|| format!("cannot write {}", self.name))
    }

    /// Writes all of the contents and commits them.
    pub fn save(self, contents: &[u8]) -> Result<()> {
        self.writer()?.write_all(contents)?;
        self.commit()
    }
}

struct NamedWriter {
    file: File,
    name: String,
}

impl Write for NamedWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| {
            if error.kind() == io::ErrorKind::BrokenPipe {
                READER_HAS_LEFT.store(true, Ordering::Relaxed);
            }
            io::Error::new(error.kind(), format!("cannot write {}: {error}", self.name))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
