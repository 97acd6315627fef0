//! The two functions that the theorems take, as measured on a trace.

use pagetrace_formats::{Batch, SampleRate, Source};

use crate::study::shrink;
use crate::working_set::{Hull, WorkingSetMeter};
use crate::{Extent, Frames, Result, WorkingSetOptions, WorkingSets};

/// Which function stands for the measured one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Envelope {
    /// The least concave function above it, as in the paper.
    #[default]
    Concave,
    /// The measured function itself. The bounds are tighter, and still hold for this trace.
    None,
}

/// How local a trace is: its average working set, and the inverse of its maximum.
///
/// A sample of the pages is taken as a trace of its own, with memories smaller in proportion.
#[derive(Debug)]
pub struct Locality {
    sets: WorkingSets,
    sample: SampleRate,
    envelope: Envelope,
    /// Entry m - 1 is g(m), or a lower bound on it.
    inverse: Vec<f64>,
}

impl Locality {
    /// Reads `source` to its end. It has at most `distinct_pages`.
    ///
    /// Where the whole inverse would cost too much, it is exact for `sizes` and on a grid, and
    /// bounded from below elsewhere, which keeps every bound valid.
    pub fn measure(
        source: &mut dyn Source,
        distinct_pages: usize,
        sizes: &[Frames],
        envelope: Envelope,
    ) -> Result<Self> {
        let sample = source.header().sample;
        let factor = u64::from(sample.factor());
        let needed = sizes.iter().map(|&size| shrink(size, factor).get() as u64 + 1);
        let pages = needed.chain(Extent::grid()).map(|pages| pages * factor).collect();
        let options = WorkingSetOptions { extent: Extent::Inverse(pages), ..<_>::default() };
        let mut meter = WorkingSetMeter::up_to(source.header(), &options, distinct_pages as u64)?;
        let mut batch = Batch::default();
        while source.read(&mut batch)? {
            meter.observe(&batch)?;
        }
        let sets = meter.finish()?;

        let mut shortest = 0;
        let window = |pages| {
            // One more page takes at least one more request.
            shortest = sets.shortest_window(pages * factor).map_or(shortest + 1, |g| g / factor);
            shortest as f64
        };
        let mut inverse: Vec<f64> = (1..=sets.pages() / factor).map(window).collect();
        if envelope == Envelope::Concave {
            let pages = || (1u32..).map(f64::from);
            let hull = Hull::lower(pages().zip(inverse.iter().copied()));
            inverse.iter_mut().zip(pages()).for_each(|(window, pages)| *window = hull.at(pages));
        }
        Ok(Locality { sets, sample, envelope, inverse })
    }

    /// The functions that were measured.
    pub fn working_sets(&self) -> &WorkingSets {
        &self.sets
    }

    /// The paper's k for a memory of this size.
    pub(super) fn recorded_frames(&self, size: Frames) -> usize {
        shrink(size, self.sample.factor().into()).get()
    }

    /// The paper's n.
    pub(super) fn recorded_requests(&self) -> f64 {
        (self.sets.requests() / u64::from(self.sample.factor())) as f64
    }

    /// The paper's M.
    pub(super) fn recorded_pages(&self) -> usize {
        self.inverse.len()
    }

    /// The shortest window that holds `pages`, which are at most M.
    pub(super) fn g(&self, pages: usize) -> f64 {
        self.inverse[pages - 1]
    }

    /// The average pages in a window of at most M requests.
    pub(super) fn f(&self, window: usize) -> f64 {
        let factor = self.sample.factor();
        let scaled = window as u64 * u64::from(factor);
        let pages = self.sets.at(scaled).map(|measured| match self.envelope {
            Envelope::Concave => self.sets.average_envelope(scaled),
            Envelope::None => measured.average,
        });
        pages.map_or(window as f64, |pages| pages / f64::from(factor))
    }
}
