//! Totals, caveats and address spaces.

use pagetrace_formats::*;
use proptest::prelude::*;

use crate::support::*;

fn summarise(header: &Header, steps: &[Step], batch_steps: usize) -> Summary {
    let mut summary = Summary::new(header);
    build(header, steps, batch_steps).batches().iter().for_each(|batch| summary.observe(batch));
    summary
}

#[test]
fn totals_do_not_depend_on_where_batches_end() {
    let run = |number: u64, access: Access, tid, time, count| {
        Step::Run(Reference::new(number, access).by(Thread { pid: 7, tid }).at(Nanos(time)), count)
    };
    let most = u64::from(u32::MAX);
    let steps = [
        run(1, Kind::Read.into(), 7, 100, most),
        event(Event::Epoch),
        run(1, Kind::Read.into(), 9, 110, most),
        run(2, Access::from(Kind::Write).fresh(), 7, 120, 1),
        run(1, Kind::Write.into(), 7, 130, 1),
        run(3, Kind::Fetch.into(), 7, 140, 5),
        event(Event::Epoch),
        run(4, Kind::Fetch.into(), 7, 150, 1),
        event(Event::SpaceStart { space: SpaceId(1), pid: 8, parent: None, command: Vec::new() }),
        event(Event::Overhead(Nanos(1))),
        event(Event::Overhead(Nanos(2))),
        Step::Event(Nanos(400), Event::Exit(3)),
    ];
    let mut header = header(true);
    header.fidelity = Fidelity::Epochs;
    for batch_steps in 1..=steps.len() {
        let summary = summarise(&header, &steps, batch_steps);
        let by_kind: Vec<_> = Kind::ALL.iter().map(|&kind| summary.references_of(kind)).collect();
        assert_eq!(by_kind, [0, 2 * most, 2, 6]);
        assert_eq!(summary.references(), 2 * most + 8);
        assert_eq!((summary.distinct_pages(), summary.fresh_pages()), (4, 1));
        assert_eq!((summary.threads(), summary.processes()), (2, 2));
        assert_eq!((summary.epochs(), summary.largest_epoch()), (3, 3));
        assert_eq!((summary.duration(), summary.overhead()), (Some(Nanos(300)), Some(Nanos(2))));
        assert_eq!(summary.exit_status(), Some(3));
    }
}

#[test]
fn a_plain_exact_trace_has_no_epochs_duration_or_caveats() {
    let summary = summarise(&header(false), &[touch(1, Kind::Read)], 1);
    assert_eq!((summary.epochs(), summary.largest_epoch(), summary.duration()), (0, 0, None));
    assert_eq!(summary.caveats().sentences(), [""; 0]);
}

#[test]
fn each_limit_is_stated_once() {
    let mut steps: Vec<_> =
        [every_event(), every_event()].concat().into_iter().map(event).collect();
    let space = SpaceId(1);
    steps.push(event(Event::Unwatched { space, what: "code".into(), bytes: 10, resident: 90 }));
    steps.push(event(Event::Unwatched { space, what: "files".into(), bytes: 30, resident: 100 }));
    let mut header = header(false);
    header.unseen = vec!["fetches".into(), "the vDSO".into()];
    assert_eq!(
        summarise(&header, &steps, 5).caveats().sentences(),
        [
            "the share of pages watched fell from 1/1 to 1/8 during the recording",
            "not seen: fetches; the vDSO",
            "not watched: code, files (40.0% of resident memory)",
            "references or samples lost: 4",
            "times that the kernel throttled sampling: 6",
            "time run with no page watched: 8.0ns",
            "processes that ran unrecorded: 10",
            "a remark",
        ]
    );
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn address_spaces_agree_with_a_name_for_each_page(
        changes in prop::collection::vec((0..8u8, 0..2u32, 0..16u64, 0..8u64), 0..24),
    ) {
        let mut spaces = AddressSpaces::new(&header(false));
        let mut names = [const { [const { None }; 24] }; 2];
        for (index, (action, space, start, len)) in changes.into_iter().enumerate() {
            let (pages, name) = (start as usize..(start + len) as usize, index.to_string());
            let addresses = start << 12..(start + len) << 12;
            let (event, pages, name) = match action {
                0 => (Event::SpaceEnd(SpaceId(space)), 0..24, None),
                1 | 2 => (Event::Unmap { space: SpaceId(space), addresses }, pages, None),
                _ => (map(space, start..start + len, MappingKind::File, &name), pages, Some(name)),
            };
            spaces.observe(&event);
            names[space as usize][pages].fill(name);
            for (space, names) in (0..).zip(&names) {
                for (number, name) in (0..).zip(names) {
                    let found = spaces.mapping(page(space, number));
                    prop_assert_eq!(found.map(|mapping| &mapping.name), name.as_ref());
                }
            }
        }
    }
}
