//! The words around the tables: the answer first, and at the end what the trace cannot tell.

use pagetrace_formats::{SampleRate, Summary};
use pagetrace_replay::{MemoryNeed, Report};

use super::heading;
use crate::capture::Recording;
use crate::input::Input;
use crate::output::text;

const WIDTH: usize = 80;

/// `report` has LRU at every size.
pub fn opening(recording: &Recording, input: &Input, summary: &Summary, report: &Report) -> String {
    let need = MemoryNeed::of(report);
    let header = input.header();
    let memory = |pages| text::memory(pages, header.page_size);
    let about = if header.sample == SampleRate::ALL { "" } else { "about " };
    let pages = report.distinct_pages();
    let owners = match summary.processes() {
        0 | 1 => String::new(),
        processes => format!(", summed over {processes} processes"),
    };
    let (size, count, page) = (memory(pages), text::counted(pages, "page"), memory(1));
    let mut opening = heading("Footprint", &format!("{about}{size} in {count} of {page}{owners}"));

    if let Some(need) = need.enough().filter(|need| (need.size.get() as u64) < pages) {
        let or_less = if need.may_be_less { " or less" } else { "" };
        let size = memory(need.size.get() as u64);
        let rule =
            format!("keeps LRU within {}% of the fewest faults", MemoryNeed::TOLERATED_PERCENT);
        opening += &heading("Enough", &format!("{about}{size}{or_less} {rule}"));
    }

    let backend = header.capture.as_ref().map_or("", |capture| &capture.backend);
    let duration =
        summary.duration().map_or(String::new(), |time| format!("{} ", text::time(time)));
    let slowdown =
        recording.slowdown().map_or(String::new(), |x| format!(", about {x:.1}x slower"));
    let (name, bytes) = (text::harmless(input.name()), text::bytes(recording.bytes()));
    opening + &heading("Trace", &format!("{name} ({bytes}); {duration}under {backend}{slowdown}"))
}

pub fn closing(input: &Input, report: &Report) -> String {
    let sentences = crate::report::limits(input, report);
    let style = textwrap::Options::new(WIDTH).initial_indent("  - ").subsequent_indent("    ");
    let style = style.word_splitter(textwrap::WordSplitter::NoHyphenation);
    let item = |sentence: &String| textwrap::fill(&text::harmless(sentence), &style) + "\n";
    heading("Fidelity", input.fidelity().name()) + &sentences.iter().map(item).collect::<String>()
}
