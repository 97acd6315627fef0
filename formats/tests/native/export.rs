//! The bytes of each format that is written.

use std::collections::HashSet;

use pagetrace_formats::export::ExportFormat;
use pagetrace_formats::*;

use crate::support::*;

fn export(format: &str, trace: &Trace) -> Result<(Vec<u8>, Vec<String>)> {
    let mut bytes = Vec::new();
    let mut export = format.parse::<ExportFormat>()?.start(&mut bytes, trace.header())?;
    trace.batches().iter().try_for_each(|batch| export.write(batch))?;
    export.finish()?;
    let warnings = export.warnings();
    drop(export);
    Ok((bytes, warnings))
}

fn text(format: &str, trace: &Trace) -> String {
    String::from_utf8(export(format, trace).unwrap().0).unwrap()
}

#[test]
fn each_reference_is_one_row() {
    let steps = [
        Step::Run(Reference::new(26, Kind::Fetch), 2),
        touch(0, Kind::Write),
        touch(1, Kind::Read),
        touch(26, Kind::Unknown),
    ];
    let trace = build(&header(false), &steps, 3);
    assert_eq!(text("pages", &trace), "26\n26\n0\n1\n26\n");
    assert_eq!(text("din", &trace), "2 1a000\n2 1a000\n1 0\n0 1000\n3 1a000\n");
    assert_eq!(
        text("csv", &trace),
        "time_ns,pid,tid,epoch,kind,page\n,,,,fetch,26\n,,,,fetch,26\n,,,,write,0\n,,,,read,1\n,,,,,26\n"
    );
    let binary = [26, 26, 0, 1, 26].map(u64::to_le_bytes).concat();
    assert_eq!(export("u64", &trace).unwrap(), (binary, Vec::new()));
    assert_eq!(decode(&export("PGT", &trace).unwrap().0).unwrap(), steps);
}

#[test]
fn csv_has_times_owners_epochs_and_true_page_numbers() {
    let run = |space, pid, time| {
        let reference = Reference::new(page(space, 5), Kind::Read);
        Step::Run(reference.by(Thread { pid, tid: pid + 1 }).at(Nanos(time)), 1)
    };
    let mut header = header(true);
    header.fidelity = Fidelity::Epochs;
    let trace = build(&header, &[run(1, 10, 0), event(Event::Epoch), run(2, 20, 7)], 2);
    assert_eq!(
        text("csv", &trace),
        "time_ns,pid,tid,epoch,kind,page\n0,10,11,0,read,5\n7,20,21,1,read,5\n"
    );
    let warnings = export("csv", &trace).unwrap().1;
    assert!(matches!(&warnings[..], [only] if only.contains("another address space")));
    // CSV has a column for the epochs; a format that has none says that it loses them.
    assert!(export("pages", &trace).unwrap().1.iter().any(|warning| warning.contains("epochs")));
}

#[test]
fn pages_of_different_address_spaces_stay_distinct() {
    let moved = 5 + (1 << 36);
    let pages = [page(3, 5), page(4, 6), page(4, 5), page(3, moved), page(5, 5), page(4, 5)];
    let trace = build(&header(false), &pages.map(|page| touch(page, Kind::Read)), 2);
    assert!(text("pages", &trace).starts_with(&format!("5\n6\n{moved}\n")));
    for format in ["pages", "din", "csv"] {
        let text = text(format, &trace);
        let rows: HashSet<_> = text.lines().filter(|row| !row.starts_with("time")).collect();
        assert_eq!(rows.len(), 5, "{format}");
        assert!(export(format, &trace).unwrap().1[0].ends_with("3 in all"));
    }
}

#[test]
fn a_page_with_no_address_is_refused_by_din() {
    assert!(matches!(export("din", &Trace::from_pages([1 << 52])), Err(Error::Refused(_))));
}

#[test]
fn oracle_general_names_each_next_request() {
    // Long enough for several chunks of the temporary file.
    let pages: Vec<_> = (0..60_000u64).map(|n| (n * 2 / 3).pow(2) % 101).collect();
    let (bytes, _) = export("oracle-general", &Trace::from_pages(pages.clone())).unwrap();
    assert_eq!(bytes.len(), 24 * pages.len());
    for (index, record) in bytes.chunks(24).enumerate() {
        let later = pages[index + 1..].iter().position(|&page| page == pages[index]);
        let next = later.map_or(-1, |gap| (index + gap + 2) as i64);
        let fields = [&[0; 4][..], &pages[index].to_le_bytes(), &[1, 0, 0, 0], &next.to_le_bytes()];
        assert_eq!(record, fields.concat(), "request {index}");
    }
}

#[test]
fn a_salvaged_copy_says_what_it_is() {
    let (trace, mut file) = (Trace::from_pages([1, 2]), Vec::new());
    let mut export = ExportFormat::ALL[0].start(&mut file, trace.header()).unwrap();
    export.write(&trace.batches()[0]).unwrap();
    export.note_salvaged().and_then(|()| export.finish()).unwrap();
    drop(export);
    let steps = decode(&file).unwrap();
    assert!(matches!(&steps[2], Step::Event(_, Event::Caveat(text)) if text.contains("salvaged")));
}
