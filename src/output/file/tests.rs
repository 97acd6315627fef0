//! An output replaces its target only when it is committed.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::path::Path;

use super::OutputFile;

fn replace(output: std::io::Result<OutputFile>, text: &str) {
    let output = output.unwrap();
    output.handle().unwrap().write_all(text.as_bytes()).unwrap();
    output.commit().unwrap();
}

#[test]
fn an_old_file_stays_until_the_commit_and_a_handle_writes_on_after_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace");
    fs::write(&path, "old").unwrap();
    OutputFile::create(&path).unwrap().handle().unwrap().write_all(b"abandoned").unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    let output = OutputFile::create(&path).unwrap();
    let mut handle = output.handle().unwrap();
    handle.write_all(b"new").unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"old");
    output.commit().unwrap();
    handle.write_all(b"er").unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"newer");
}

#[test]
fn permissions_are_kept_unless_the_output_is_private() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace");
    let mode = || fs::metadata(&path).unwrap().permissions().mode() & 0o777;
    fs::write(&path, "old").unwrap();
    fs::set_permissions(&path, Permissions::from_mode(0o664)).unwrap();
    replace(OutputFile::create(&path), "");
    assert_eq!(mode(), 0o664);
    replace(OutputFile::create_private(&path), "");
    assert_eq!(mode(), 0o600);
}

#[test]
fn a_link_is_kept_whether_or_not_its_target_exists() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("link");
    symlink("target", &link).unwrap();
    for text in ["first", "second"] {
        replace(OutputFile::create(&link), text);
        assert!(link.is_symlink());
        assert_eq!(fs::read_to_string(folder.path().join("target")).unwrap(), text);
    }
}

#[test]
fn a_pipe_or_a_descriptor_is_written_directly() {
    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("fifo");
    assert!(std::process::Command::new("mkfifo").arg(&fifo).status().unwrap().success());
    std::thread::scope(|scope| {
        scope.spawn(|| replace(OutputFile::create(&fifo), "piped"));
        assert_eq!(fs::read(&fifo).unwrap(), b"piped");
    });
    assert!(fs::metadata(&fifo).unwrap().file_type().is_fifo());

    let mut log = tempfile::NamedTempFile::new_in(&folder).unwrap();
    log.write_all(b"before ").unwrap();
    replace(OutputFile::create(Path::new(&format!("/dev/fd/{}", log.as_raw_fd()))), "after");
    assert_eq!(fs::read(&log).unwrap(), b"before after");
}

#[test]
fn a_path_that_cannot_be_a_file_fails_at_once() {
    let folder = tempfile::tempdir().unwrap();
    for name in [".", "absent/trace", "absent/"] {
        assert!(OutputFile::create(&folder.path().join(name)).is_err(), "{name}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
