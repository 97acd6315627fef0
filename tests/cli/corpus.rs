//! Other people's traces, as they were published, give the known answers.

use std::fs;

use serde_json::Value;

use crate::support::{Ran, Scratch, corpus};

/// Runs `pagetrace COMMAND FILE FLAGS` on a file of the corpus, if there is a corpus.
fn run(command: &str, file: &str, flags: &str) -> Option<Ran> {
    Some(Scratch::new().run(&format!("{command} '{}' {flags}", corpus()?.join(file).display())))
}

fn info(file: &str, flags: &str) -> Option<Value> {
    run("info", file, &format!("{flags} --format json")).map(Ran::json)
}

/// The values of `column` for one policy at each of `sizes`.
fn replay(file: &str, policy: &str, sizes: &str, flags: &str, column: &str) -> Option<Vec<u64>> {
    let ran =
        run("replay", file, &format!("--policy {policy} --sizes {sizes} {flags} --format csv"));
    Some(ran?.csv().iter().map(|row| row.get(column)).collect())
}

#[test]
fn every_expected_row_is_reproduced() {
    let Some(corpus) = corpus() else { return };
    let table = fs::read_to_string(corpus.join("expected.tsv")).unwrap();
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    assert!(rows.len() >= 21);
    for row in rows {
        let [file, format, page_size, references, pages, size, faults @ ..] = &row[..] else {
            panic!("{row:?} is short");
        };
        let flags =
            if *page_size == "-" { String::new() } else { format!("--page-size {page_size}") };
        let info = info(file, &flags).unwrap();
        assert_eq!(info["format"], *format, "{file}");
        assert_eq!(info["references"].to_string(), *references, "{file}");
        assert_eq!(info["pages"].to_string(), *pages, "{file}");
        let found = replay(file, "lru,fifo,clock,lfd", size, &flags, "faults").unwrap();
        assert_eq!(found.iter().map(u64::to_string).collect::<Vec<_>>(), faults, "{file}");
    }
}

#[test]
fn published_write_backs_are_reproduced() {
    let file = "addr-rw/bzip.trace.gz";
    let Some(found) = replay(file, "lru,fifo", "64", "--writebacks", "writebacks") else { return };
    assert_eq!(found, [420, 514]);
}

#[test]
fn published_figures_for_first_bytes_are_reproduced() {
    let (file, flags) = ("lackey/gcc.trace.gz", "--page-size 16KiB --straddle first");
    let Some(faults) = replay(file, "lfd,clock", "8,16,32,64", flags, "faults") else { return };
    assert_eq!(faults, [11357, 2581, 428, 113, 20455, 6068, 844, 144]);
}

/// The last figure, of plain LIRS, is ours.
#[test]
fn caffeines_figures_are_reproduced() {
    let policies = "lru,fifo,arc,lirs:ghost=2:repeats=ignore,lirs";
    let Some(faults) = replay("lirs/multi1.trace.gz", policies, "500", "", "faults") else {
        return;
    };
    assert_eq!(faults, [8483, 9401, 8025, 6982, 7038]);
}

#[test]
fn a_folder_of_threads_has_its_published_counts() {
    // The counts are of accesses, whatever pages they straddle.
    let Some(info) = info("drmemtrace/threadsig.aarch64", "--straddle first") else { return };
    assert_eq!((&info["format"], &info["threads"]), (&"drmemtrace".into(), &21.into()));
    assert_eq!(
        [&info["fetches"], &info["reads"], &info["writes"]],
        [12_050_661, 210_261, 2_607_283]
    );
}

/// The counts are those of the files' entries of type 0, 1, 10 to 16, 48 and 49.
#[test]
fn single_drmemtrace_files_are_read() {
    for (file, references) in [
        ("drmemtrace.allasm_x86_64.trace.zip", 133),
        ("drmemtrace.simple_app.trace.zip", 179_896),
        ("offline-legacy-trace.gz", 121_442),
    ] {
        let Some(info) = info(&format!("drmemtrace/{file}"), "--straddle first") else { return };
        assert_eq!(info["references"], references, "{file}");
    }
}

#[test]
fn what_cannot_be_read_without_guessing_is_refused_by_cause() {
    for (file, cause) in [
        ("pin/pinatrace-nonstandard-no-rw.out.gz", "no R or W"),
        ("rw-addr/pinatrace-decimal.out.gz", "--radix 10"),
        ("champsim/variant72-champsim.trace.xz", "72 bytes"),
        ("perf/local-default-no-addr.txt", "no data address"),
    ] {
        let Some(ran) = run("info", file, "") else { return };
        ran.fails(1, cause).says(file);
    }
    assert_eq!(
        info("rw-addr/pinatrace-decimal.out.gz", "--radix 10").unwrap()["format"],
        "rw-addr"
    );
}

#[test]
fn the_same_trace_in_different_formats_has_the_same_pages() {
    let pages = |file| Some(run("convert", file, "- --to pages")?.succeeds().stdout);
    for (file, same) in [
        ("perf/local-addr.txt", "perf/local-fields.txt"),
        ("perf/local-addr.txt", "perf/local-plus-addr.txt"),
        ("perf/local-addr.txt", "perf/local-mem-D.txt"),
        ("perf/pebs.perf.data", "perf/pebs.tid-addr.txt"),
        ("libcachesim/cloudPhysicsIO.csv.gz", "libcachesim/cloudPhysicsIO.oracleGeneral.bin.gz"),
    ] {
        let Some(expected) = pages(file) else { return };
        assert!(!expected.is_empty() && pages(same).unwrap() == expected, "{file} and {same}");
    }
}
