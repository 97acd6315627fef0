//! Every cut and every change is found, and what is intact can be had.

use pagetrace_formats::*;
use proptest::prelude::*;

use crate::support::*;

/// Three blocks of four references each.
fn sample(first_page: u64) -> (Vec<Step>, Vec<u8>) {
    let steps: Vec<_> = (0..12).map(|n| touch(first_page + n % 7, Kind::Read)).collect();
    let file = encode(&build(&header(false), &steps, 4), true);
    (steps, file)
}

/// The index among the file's [`parts`] of the one that holds `offset`, and where it starts.
fn part_at(file: &[u8], offset: usize) -> (usize, u64) {
    let mut start = 0;
    for (index, part) in parts(file).iter().enumerate() {
        if offset < start + part.len() {
            return (index, start as u64);
        }
        start += part.len();
    }
    unreachable!("the offset is in the file")
}

fn damaged_at(file: &[u8]) -> u64 {
    match decode(file) {
        Err(Error::Damaged { place: Place::Byte(offset), .. }) => offset,
        other => panic!("expected damage, got {other:?}"),
    }
}

fn lost(amount: u64) -> Step {
    event(Event::Lost { what: Loss::Records, amount })
}

#[test]
fn every_cut_is_found_and_leaves_the_whole_blocks_before_it() {
    let (steps, file) = sample(0);
    for end in 0..file.len() {
        let (part, start) = part_at(&file, end);
        assert_eq!(damaged_at(&file[..end]), if part == 0 { end as u64 } else { start });
        let (found, ending) = salvage(&file[..end]).unwrap();
        let intact = 4 * part.saturating_sub(2);
        assert_eq!(found, steps[..intact]);
        assert!(ending.incomplete);
        assert!(ending.warnings[0].ends_with(&format!("references salvaged: {intact}")));
    }
}

#[test]
fn every_changed_byte_is_found_and_costs_only_its_own_block() {
    let (steps, file) = sample(0);
    for offset in 0..file.len() {
        let mut changed = file.clone();
        changed[offset] ^= 1 << (offset % 8);
        let (part, start) = part_at(&file, offset);
        if part == 0 {
            assert!(decode(&changed).is_err());
            continue;
        }
        assert_eq!(damaged_at(&changed), start);
        let (found, ending) = salvage(&changed).unwrap();
        let mut expected = steps.clone();
        if let 2..=4 = part {
            expected.splice(4 * (part - 2)..4 * (part - 1), [lost(4)]);
            assert!(ending.warnings[0].ends_with("references salvaged: 8 of 12"), "{ending:?}");
        }
        assert_eq!(found, expected);
        assert!(ending.incomplete);
    }
}

#[test]
fn records_that_are_dropped_repeated_swapped_or_foreign_are_found() {
    let ((steps, file), (_, other)) = (sample(0), sample(100));
    let (own, other) = (parts(&file), parts(&other));
    let without_second = [&steps[..4], &[lost(4)], &steps[8..]].concat();
    let arrange =
        |order: &[usize]| order.iter().map(|&part| own[part]).collect::<Vec<_>>().concat();
    let cases = [
        (arrange(&[0, 1, 2, 4, 5]), &without_second),
        (arrange(&[0, 1, 2, 4, 3, 5]), &without_second),
        (arrange(&[0, 1, 2, 3, 3, 4, 5]), &steps),
        (arrange(&[0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5]), &steps),
        ([&arrange(&[0, 1, 2]), other[3], own[4], own[5]].concat(), &without_second),
        ([&arrange(&[0, 1, 2]), &b"\xa7REC\xa7"[..], &arrange(&[3, 4, 5])].concat(), &steps),
    ];
    for (changed, expected) in cases {
        damaged_at(&changed);
        let (found, ending) = salvage(&changed).unwrap();
        assert_eq!((&found, ending.incomplete), (expected, true));
    }
}

#[test]
fn a_trace_whose_header_is_lost_does_not_pass_for_exact() {
    let (_, mut file) = sample(0);
    file[60] ^= 1;
    let reader = pgt::Reader::salvaging(file.as_slice()).unwrap();
    assert_eq!((reader.header().label(), reader.header().page_size), (Fidelity::Sampled, None));
}

#[test]
fn a_change_of_rate_in_a_damaged_block_is_not_lost() {
    let steps = [event(Event::Sample(rate(4))), touch(1, Kind::Read)];
    let file = encode(&build(&header(false), &steps, 1), true);
    let mut parts = parts(&file);
    parts.remove(2);
    assert_eq!(salvage(&parts.concat()).unwrap().0, steps);
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn any_edit_of_any_trace_is_found(
        steps in any_steps(1..4u32, every_event()),
        at in any::<prop::sample::Index>(),
        removed in 0..3usize,
        inserted in prop::collection::vec(any::<u8>(), 0..3),
    ) {
        let file = encode(&build(&header(true), &steps, 20), true);
        let start = at.index(file.len());
        let mut changed = file.clone();
        changed.splice(start..file.len().min(start + removed), inserted);
        prop_assume!(changed != file);
        prop_assert!(decode(&changed).is_err());
        if start >= 10 {
            let (found, ending) = salvage(&changed)?;
            prop_assert!(ending.incomplete && references(&found) <= references(&steps));
        }
    }
}

#[test]
fn a_cut_recording_is_thinned_to_a_rate_that_only_a_missing_block_announced() {
    let mut header = header(false);
    header.capture = Some(Capture::default());
    let steps = [event(Event::Sample(rate(4))), touch(1, Kind::Read)];
    let file = encode(&build(&header, &steps, 1), true);
    let mut parts = parts(&file);
    parts.remove(2);
    let (cut, saved) = (parts[..3].concat(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&saved, &cut).unwrap();
    let reader = Box::new(pgt::Reader::salvaging(cut.as_slice()).unwrap());
    assert_eq!(filter::one_rate(reader, Some(saved.path())).unwrap().header().sample, rate(4));
}
