//! A scratch folder and a user, for whom commands are put together.

use std::ffi::OsStr;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Backend, Pace, Recorded, built};
use crate::support::{BINARY, Scratch};

/// The name of the file that [`Stage::record`] writes.
pub const TRACE: &str = "trace.pgt";
const NOBODY: u32 = 65534;

pub fn is_root() -> bool {
    // SAFETY: the call takes no arguments and cannot fail.
    unsafe { libc::geteuid() == 0 }
}

/// Where a test's commands run, and as whom.
pub struct Stage {
    pub folder: Scratch,
    other_user: Option<u32>,
}

impl Stage {
    pub fn new() -> Self {
        Stage { folder: Scratch::new(), other_user: None }
    }

    /// A stage whose commands run without privileges, even if the tests have them.
    pub fn ordinary() -> Self {
        let stage = Stage { other_user: is_root().then_some(NOBODY), ..Stage::new() };
        chown(stage.folder.path(""), stage.other_user, stage.other_user).unwrap();
        stage
    }

    /// The program built from `hazards/NAME.c`.
    pub fn hazard(&self, name: &str) -> String {
        self.reachable(&built("hazards", name)).to_str().unwrap().into()
    }

    pub fn command(&self, words: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(self.folder.path(""));
        command.env("TMPDIR", self.folder.path(""));
        if let Some(user) = self.other_user {
            command.uid(user).gid(user).env("PATH", "/usr/local/bin:/usr/bin:/bin");
        }
        command
    }

    /// `command` run by a shell script, in which it is `"$@"`.
    pub fn within(&self, shell: &[&str], script: &str, command: &Command) -> Command {
        let mut outer = self.command(shell);
        outer.args(["-c", script, "sh"]).arg(command.get_program()).args(command.get_args());
        outer.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        outer
    }

    /// The binary under test, with no arguments yet.
    pub fn pagetrace(&self) -> Command {
        self.command(&[self.reachable(Path::new(BINARY))])
    }

    /// The command that records `words` into [`TRACE`].
    pub fn record(&self, backend: &Backend, pace: Pace, words: &[impl AsRef<OsStr>]) -> Command {
        let mut command = self.pagetrace();
        command.envs(backend.environment.iter().copied());
        command.args(["record", "--backend", backend.name]).args(pace.flags());
        command.args(["-o", TRACE, "--"]).args(words);
        command
    }

    #[track_caller]
    pub fn trace(&self) -> Recorded {
        Recorded::read(&self.folder.path(TRACE))
    }

    /// A copy of `program` in the folder.
    pub fn copy(&self, program: &Path) -> PathBuf {
        let copy = self.folder.path("").join(program.file_name().unwrap());
        // Had we opened the copy ourselves, another test's fork could keep it busy for writing.
        assert!(Command::new("cp").args([program, &copy]).status().unwrap().success());
        copy
    }

    /// Another user may be unable to enter the build folder.
    fn reachable(&self, program: &Path) -> PathBuf {
        if self.other_user.is_some() { self.copy(program) } else { program.into() }
    }
}
