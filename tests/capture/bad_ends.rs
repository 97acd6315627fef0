//! Whatever befalls the recorder, a launched program runs on or is ended outright. It never hangs
//! and never reads wrong memory, and the trace so far opens.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use libc::{SIGCONT, SIGINT, SIGKILL, SIGSTOP, SIGTERM, SIGTSTP};

use crate::harness::{Backend, Job, Pace, Report, Stage, TRACE, built, is_root, wait_until};
use crate::support::{Ran, skip};

const RECORDING_FAILED: i32 = 125;
/// Time for the program to go over its memory many times.
const A_WHILE: Duration = Duration::from_millis(300);

macro_rules! cases {
    ($($case:ident)*) => {$(
        mod $case {
            under_each_backend!(super::$case);
        }
    )*};
}

cases! {
    ctrl_c sigint_to_the_recorder_alone ctrl_c_that_the_program_survives ctrl_z stalled_recorder sigterm sigkill full_disk
    low_memlock_limit no_privileges setuid_program private_trace
}

/// A recording of `steady.c` that is under way, and the program's process id.
fn start_steady(stage: &Stage, backend: &Backend, argument: &str) -> (Job, i32) {
    let job = Job::start(stage.record(backend, Pace::TIGHT, &[&stage.hazard("steady"), argument]));
    let pid = job.wait_for_line("ready ").parse().unwrap();
    (job, pid)
}

#[track_caller]
fn assert_undisturbed(ran: Ran, stage: &Stage, backend: &Backend) {
    let (report, trace) = (Report::of(&ran).passed(), stage.trace());
    ran.succeeds();
    trace.assert_ends_with(0);
    report.assert_seen_in(&trace, backend, Pace::TIGHT);
}

fn ctrl_c(backend: &Backend) {
    let stage = Stage::new();
    let (job, _) = start_steady(&stage, backend, "");
    job.signal_group(SIGINT);
    let ran = job.finish().exits(128 + SIGINT);
    let trace = stage.trace();
    trace.assert_ends_with(128 + SIGINT);
    Report::of(&ran).assert_seen_in(&trace, backend, Pace::TIGHT);
}

fn sigint_to_the_recorder_alone(backend: &Backend) {
    let stage = Stage::new();
    let (job, _) = start_steady(&stage, backend, "survive");
    job.signal(SIGINT);
    job.wait_for_line("interrupted");
    assert_undisturbed(job.finish(), &stage, backend);
}

fn ctrl_c_that_the_program_survives(backend: &Backend) {
    let stage = Stage::new();
    let (job, _) = start_steady(&stage, backend, "survive");
    job.signal_group(SIGINT);
    job.wait_for_line("interrupted");
    sleep(A_WHILE);
    let ran = job.finish();
    assert_eq!(ran.stdout.matches("interrupted").count(), 1, "one Ctrl-C is one SIGINT");
    assert_undisturbed(ran, &stage, backend);
}

fn is_stopped(pid: i32) -> bool {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status.to_lowercase().contains("state:\tt")
}

fn ctrl_z(backend: &Backend) {
    let stage = Stage::new();
    let (job, program) = start_steady(&stage, backend, "");
    for _ in 0..2 {
        job.signal_group(SIGTSTP);
        assert!(wait_until(|| is_stopped(job.pid())), "the shell would not get its prompt back");
        assert!(wait_until(|| is_stopped(program)), "the program did not stop");
        job.signal_group(SIGCONT);
        sleep(A_WHILE);
    }
    assert_undisturbed(job.finish(), &stage, backend);
}

/// The program must be held back, or the trace must count what it lost.
fn stalled_recorder(backend: &Backend) {
    let stage = Stage::new();
    let command = stage.record(backend, Pace::TIGHT, &[&stage.hazard("walk"), "100000", "quietly"]);
    let job = Job::start(command);
    assert!(wait_until(|| stage.folder.path(TRACE).exists()));
    sleep(A_WHILE / 3);
    job.signal(SIGSTOP);
    sleep(A_WHILE * 5);
    job.signal(SIGCONT);
    let ran = job.finish();
    if stage.trace().has_lost(pagetrace_formats::Loss::Records) {
        Report::of(&ran.succeeds()).passed();
    } else {
        assert_undisturbed(ran, &stage, backend);
    }
}

/// Signals the recorder alone, once it has flushed some references.
fn end_recorder(backend: &Backend, signal: i32) -> Ran {
    let stage = Stage::new();
    let (job, _) = start_steady(&stage, backend, "");
    let has_flushed = || {
        sleep(A_WHILE / 3);
        !stage.trace().touches.is_empty()
    };
    assert!(wait_until(has_flushed), "nothing was flushed");
    job.signal(signal);
    sleep(A_WHILE);
    let ran = job.finish();
    Report::of(&ran);
    let trace = stage.trace();
    assert!(!trace.is_complete && !trace.touches.is_empty());
    let info = stage.folder.run(&format!("info {TRACE} --format json"));
    assert!(info.stdout.replace(' ', "").contains(r#""complete":false"#), "{info:#?}");
    ran
}

fn sigterm(backend: &Backend) {
    let ran = end_recorder(backend, SIGTERM);
    assert!([None, Some(128 + SIGTERM)].contains(&ran.status), "{ran:#?}");
}

fn sigkill(backend: &Backend) {
    assert_eq!(end_recorder(backend, SIGKILL).status, None);
}

fn full_disk(backend: &Backend) {
    const BYTES: u64 = 32 * 1024;
    let stage = Stage::new();
    let shell = ["unshare", if is_root() { "-m" } else { "-rm" }, "sh"];
    if !stage.command(&shell).args(["-c", "true"]).status().is_ok_and(|status| status.success()) {
        return skip("this user may not mount a small file system");
    }
    let script = format!(
        "mkdir disk && mount -t tmpfs -o size={BYTES} small disk && cd disk || exit
         \"$@\"; status=$?; cp {TRACE} ..; exit $status"
    );
    let record = stage.record(backend, Pace::TIGHT, &[stage.hazard("steady")]);
    let job = Job::start(stage.within(&shell, &script, &record));
    job.wait_for_line("ready ");
    let growing = format!("/proc/{}/cwd/{TRACE}", job.pid());
    let is_full = || fs::metadata(&growing).map_or(true, |trace| trace.len() >= BYTES);
    assert!(wait_until(is_full), "the disk never filled: {job}");
    sleep(A_WHILE);
    Report::of(&job.finish().exits(RECORDING_FAILED).says("No space left"));
    assert!(!stage.trace().is_complete);
}

/// Either records as well as ever, or refuses before the program starts and gives the remedy.
fn check_as_ordinary_user(backend: &Backend, script: &str) {
    let stage = Stage::ordinary();
    let record = stage.record(backend, Pace::TIGHT, &[stage.hazard("read")]);
    let ran = Job::run(stage.within(&["sh"], script, &record));
    if let (Some(RECORDING_FAILED), Some(remedy)) = (ran.status, backend.remedy) {
        ran.fails(RECORDING_FAILED, remedy);
        assert!(!stage.folder.path(TRACE).exists());
    } else {
        assert_undisturbed(ran, &stage, backend);
    }
}

fn low_memlock_limit(backend: &Backend) {
    check_as_ordinary_user(backend, r#"ulimit -l 0 && exec "$@""#);
}

fn no_privileges(backend: &Backend) {
    check_as_ordinary_user(backend, r#"exec "$@""#);
}

fn setuid_program(backend: &Backend) {
    let stage = Stage::ordinary();
    let program = stage.copy(&built("hazards", "read"));
    fs::set_permissions(&program, Permissions::from_mode(0o4755)).unwrap();
    stage.folder.write(TRACE, "an earlier trace");
    fs::set_permissions(stage.folder.path(TRACE), Permissions::from_mode(0o666)).unwrap();
    let ran = Job::run(stage.record(backend, Pace::TIGHT, &[program]));
    ran.fails(RECORDING_FAILED, "setuid");
    assert_eq!(stage.folder.read_text(TRACE), "an earlier trace");
}

/// Whatever the umask, and even in place of a file that anyone could read.
fn private_trace(backend: &Backend) {
    let stage = Stage::new();
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    let record = stage.record(backend, Pace::TIGHT, &[stage.hazard("read")]);
    for prepare in ["umask 0".into(), format!("chmod 644 {TRACE}")] {
        Job::run(stage.within(&["sh"], &format!(r#"{prepare} && exec "$@""#), &record)).succeeds();
        assert_eq!(mode(&stage.folder.path(TRACE)), 0o600);
    }
}
