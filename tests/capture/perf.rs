//! What the `perf` backend sees again in each epoch, and what it admits to missing.

use std::collections::HashSet;

use libc::{SIGCONT, SIGSTOP};
use pagetrace_formats::{Fidelity, Kind, Loss};

use crate::harness::{Job, PERF, Pace, Recorded, Report, Stage, TRACE, spin_ms, wait_until};

const PAGES: u64 = 32;
const PACE: Pace = Pace::TimerMs(5);

/// The line in which `refault.c` says where its pages are.
fn check_epochs(trace: &Recorded, line: &str) {
    let firsts: Vec<u64> = line.split(' ').filter_map(|word| word.parse().ok()).collect();
    let [written, only_read, clean] = firsts[..] else { panic!("no pages in {line:?}") };
    let counts = |first: u64| {
        (first..first + PAGES).map(|page| trace.touches.iter().filter(|t| t.page == page).count())
    };
    assert_eq!(trace.header.fidelity, Fidelity::Sampled);
    let unseen = trace.header.unseen.join("; ");
    if unseen.contains("any touch of a page but the first") {
        let release = &trace.header.capture.as_ref().unwrap().kernel;
        let version: Vec<u32> = release.split('.').map_while(|part| part.parse().ok()).collect();
        assert!(version[..2] < [6, 7][..], "Linux {release} can re-arm, but {unseen}");
        return;
    }
    assert!(unseen.contains("repeated reads of anonymous memory"), "{unseen}");
    assert!(counts(written).min() >= Some(3), "writes: {:?}", counts(written).min());
    assert!(counts(clean).min() >= Some(3), "file reads: {:?}", counts(clean).min());
    if !unseen.contains("processor") {
        assert!(counts(only_read).max() <= Some(2), "reads of anonymous memory were seen again");
    }
}

fn launch(stage: &Stage) {
    let words = [stage.hazard("refault"), spin_ms().to_string()];
    let ran = Job::run(stage.record(&PERF, PACE, &words)).succeeds();
    Report::of(&ran).passed();
    check_epochs(&stage.trace(), ran.stdout.lines().next().unwrap());
}

#[test]
fn writes_and_clean_file_pages_fault_in_each_epoch() {
    if PERF.is_permitted() {
        launch(&Stage::new());
    }
}

#[test]
fn a_pause_lets_no_ignored_signal_end_a_wait() {
    passes_despite_pauses("frequent_waits", &["children"]);
}

#[test]
fn a_pause_and_an_exec_do_not_wait_for_each_other() {
    passes_despite_pauses("exec_chain", &[]);
}

/// Records a program several times, and until it has been paused, if this kernel can re-arm.
fn passes_despite_pauses(name: &str, arguments: &[&str]) {
    if !PERF.is_permitted() {
        return;
    }
    let (mut runs, mut was_paused) = (0, false);
    let record_again = || {
        let stage = Stage::new();
        let program = stage.hazard(name);
        let words = [&[program.as_str()], arguments].concat();
        Report::of(&Job::run(stage.record(&PERF, Pace::TimerMs(2), &words)).succeeds()).passed();
        let (trace, mut seen) = (stage.trace(), HashSet::new());
        // Code faults again only once a pause has dropped it.
        let mut fetches = trace.touches.iter().filter(|touch| touch.kind == Kind::Fetch);
        was_paused |= fetches.any(|touch| !seen.insert((touch.owner, touch.page)))
            || trace.admits("any touch of a page but the first");
        runs += 1;
        was_paused && runs >= spin_ms() / 200
    };
    assert!(wait_until(record_again), "{name} was never paused");
}

#[test]
fn an_attached_program_is_rearmed_and_left_as_it_was() {
    if !PERF.is_permitted() {
        return;
    }
    let stage = Stage::new();
    let program =
        Job::start(stage.command(&[stage.hazard("refault"), (spin_ms() * 5 / 2).to_string()]));
    let line = program.wait_for_line("pages");
    let state = || {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", program.pid())).unwrap().count();
        let smaps = std::fs::read_to_string(format!("/proc/{}/smaps", program.pid())).unwrap();
        (descriptors, smaps.contains(" uw"))
    };
    let before = state();
    let mut record = stage.pagetrace();
    record.args(["record", "--backend=perf", "--epoch=5ms", "-o", TRACE]);
    record.args([format!("--duration={}ms", spin_ms()), format!("--pid={}", program.pid())]);
    Job::run(record).succeeds();
    assert_eq!(state(), before);
    Report::of(&program.finish().succeeds()).passed();
    check_epochs(&stage.trace(), &line);
}

#[test]
fn samples_that_a_stalled_recorder_misses_are_counted_in_every_result() {
    if !PERF.is_permitted() {
        return;
    }
    const FAULTS: usize = 250_000;
    let stage = Stage::new();
    let words = [stage.hazard("refault"), "1500".into(), FAULTS.to_string()];
    let job = Job::start(stage.record(&PERF, PACE, &words));
    job.wait_for_line("pages");
    job.signal(SIGSTOP);
    job.wait_for_line("done");
    job.signal(SIGCONT);
    job.finish().succeeds();
    assert!(stage.trace().has_lost(Loss::Records));
    let lost = stage.folder.run(&format!("info {TRACE} --format json")).json()["lost"].as_u64();
    assert!(lost.unwrap() as usize + stage.trace().touches.len() >= FAULTS);
    stage.folder.run(&format!("replay {TRACE}")).succeeds().says("lost");
}
