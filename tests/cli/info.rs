//! `info`.

use serde_json::json;

use crate::support::{Scratch, repository};
use crate::traces::{DIN, recording};

#[test]
fn json_is_one_object_with_the_promised_keys() {
    let scratch = Scratch::new();
    scratch.write("t", DIN);
    let ran = scratch.run("info t --format json").says("t: format din, page size 4096");
    let info = ran.json();
    let expected = json!({
        "format": "din", "references": 6, "pages": 4, "page_size": 4096, "fidelity": "exact",
        "complete": true, "lost": 0, "reads": 2, "writes": 1, "fetches": 3, "footprint": 16384,
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&info[key], value, "{key}");
    }
}

#[test]
fn a_recording_shows_how_it_was_made_and_what_it_lost() {
    let scratch = Scratch::new();
    scratch.write("t.pgt", recording());
    let info = scratch.run("info t.pgt --format json").says("lost: 5").json();
    assert_eq!((&info["fidelity"], &info["lost"]), (&json!("epochs"), &json!(5)));
    assert_eq!((&info["epochs"], &info["largest_epoch"]), (&json!(32), &json!(8)));
    assert_eq!((&info["processes"], &info["threads"]), (&json!(1), &json!(2)));
}

#[test]
fn a_command_from_a_trace_stays_text() {
    let scratch = Scratch::new();
    scratch.write("t.pgt", recording());
    for format in ["table", "csv", "json"] {
        let ran = scratch.run(&format!("info t.pgt --format {format}")).succeeds();
        assert!(ran.stdout.contains("[2J"), "{ran:?}");
        assert!(!ran.stdout.contains('\x1b') && !ran.stderr.contains('\x1b'), "{ran:?}");
    }
    assert_eq!(scratch.run("info t.pgt --format csv").csv()[0].text("backend"), "'=cmd()");
}

#[test]
fn a_cut_or_changed_pgt_is_always_described_as_incomplete() {
    let scratch = Scratch::new();
    let whole = recording();
    let cuts = [3, 10, 40, whole.len() / 2, whole.len() - 1].map(|end| whole[..end].to_vec());
    let changes = [20, 70, whole.len() - 60].map(|at| {
        let mut changed = whole.clone();
        changed[at] ^= 1;
        changed
    });
    for damaged in cuts.iter().chain(&changes) {
        scratch.write("t", damaged);
        for line in ["pagetrace info t --format json", "cat t | pagetrace info - --format json"] {
            let info = scratch.shell(line).says("byte ").json();
            assert_eq!((&info["format"], &info["complete"]), (&json!("pgt"), &json!(false)));
        }
    }
}

#[test]
fn other_damaged_formats_need_salvage() {
    let scratch = Scratch::new();
    scratch.write("t", format!("{}oops\n{DIN}", DIN.repeat(100)));
    scratch.run("info t").fails(1, "t: line 601");
    let info = scratch.run("info t --salvage --format json").says("warning: t: ").json();
    assert_eq!((&info["references"], &info["complete"]), (&json!(606), &json!(false)));
}

#[test]
fn a_file_of_the_first_release_opens_whole() {
    let fixture = repository().join("formats/tests/fixtures/version-1.pgt");
    let info = Scratch::new().run(&format!("info {fixture:?} --format json")).json();
    assert_eq!((&info["format"], &info["complete"]), (&json!("pgt"), &json!(true)));
    assert_eq!(info["references"], u64::from(u32::MAX) + 34);
}
