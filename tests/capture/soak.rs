//! Attaching again and again to a program that verifies its own memory. `scripts/soak` runs the
//! long form.

use std::thread::sleep;
use std::time::Duration;

use crate::attach::{Restless, attach, is_traced};
use crate::harness::{Job, Stage, TRACE, UFFD, setting, wait_until};

const PACES: [&str; 4] = ["--window 32", "--epoch 2ms", "--slowdown 3", "--sample 1/2 --epoch 5ms"];

/// Calls `cycle` with recorders of every pace in turn and a random time, for two programs in turn.
fn soak(what: &str, cycle: impl Fn(&Stage, Job, Duration)) {
    if !UFFD.is_permitted() {
        return;
    }
    let (cycles, mut state) =
        (setting("PAGETRACE_SOAK_CYCLES", 12), setting("PAGETRACE_SOAK_SEED", 1));
    let stage = Stage::new();
    let mut recorded = 0;
    for argument in ["private", "shared"] {
        let mut program = Restless::start(&stage, argument);
        let pid = program.job.pid();
        for flags in PACES.iter().cycle().take(cycles.div_ceil(2) as usize) {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            // Squared, so that many fall in the first milliseconds, while the companion starts.
            let time = Duration::from_micros(((state >> 33) % 400).pow(2));
            cycle(&stage, Job::start(attach(&stage, pid, flags)), time);
            assert!(wait_until(|| !is_traced(pid)), "the program is still traced");
            program.assert_well();
            recorded += u64::from(stage.folder.path(TRACE).exists());
        }
        program.finish();
    }
    assert!(recorded > 0, "no recording got under way");
    println!("{cycles} {what}, {recorded} of them with a trace begun: no corruption, no hang");
}

#[test]
fn attach_and_detach() {
    soak("detaches", |stage, recorder, time| {
        assert!(wait_until(|| stage.folder.path(TRACE).exists()), "{recorder}");
        sleep(time);
        recorder.signal(libc::SIGINT);
        recorder.finish().succeeds();
        assert!(stage.trace().is_complete);
    });
}

#[test]
fn kill_the_recorder() {
    soak("kills", |stage, recorder, time| {
        // Half are timed from the keeper's birth and half from the trace's, so that a slow machine
        // too has kills both while the companion starts and while pages are closed.
        let children = format!("/proc/{0}/task/{0}/children", recorder.pid());
        let has_begun = || match time.as_micros() % 2 {
            0 => std::fs::read(&children).is_ok_and(|ids| !ids.is_empty()),
            _ => stage.folder.path(TRACE).exists(),
        };
        assert!(wait_until(has_begun), "{recorder}");
        sleep(time);
        recorder.signal_group(libc::SIGKILL);
        assert_eq!(recorder.finish().status, None);
        assert!(!stage.folder.path(TRACE).exists() || !stage.trace().is_complete);
    });
}

/// The keeper has then often borrowed a thread that will never come back.
#[test]
fn kill_the_program_while_attaching() {
    if !UFFD.is_permitted() {
        return;
    }
    let stage = Stage::new();
    for cycle in 0..setting("PAGETRACE_SOAK_CYCLES", 12) {
        let program = Restless::start(&stage, "private").job;
        let recorder = Job::start(attach(&stage, program.pid(), "--window 32"));
        assert!(wait_until(|| is_traced(program.pid())), "{recorder}");
        sleep(Duration::from_micros(cycle * 370 % 4000));
        program.signal_group(libc::SIGKILL);
        assert!(recorder.finish().status.is_some());
        assert_eq!(program.finish().status, None);
    }
}
