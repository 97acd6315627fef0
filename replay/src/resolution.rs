//! Which sizes and policies a trace that is not exact can tell about.

use pagetrace_formats::{Fidelity, Header, SampleRate};

use crate::PolicySpec;
use crate::study::LEAST_SAMPLED_FRAMES;

/// Sizes count the recorded pages here, and are not scaled up for a sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Resolution {
    largest_epoch: u64,
    is_sample: bool,
    hides_hits: bool,
}

impl Resolution {
    pub(crate) fn new(header: &Header, largest_epoch: usize) -> Self {
        Resolution {
            largest_epoch: largest_epoch as u64,
            is_sample: header.sample != SampleRate::ALL,
            hides_hits: header.fidelity == Fidelity::Epochs,
        }
    }

    /// That of two traces in one memory, which must hold an epoch of each.
    pub(crate) fn beside(self, other: Resolution) -> Self {
        Resolution {
            largest_epoch: self.largest_epoch + other.largest_epoch,
            is_sample: self.is_sample || other.is_sample,
            hides_hits: self.hides_hits || other.hides_hits,
        }
    }

    /// The least memory that holds the largest epoch, and enough pages of a sample.
    pub(crate) fn least_size(self) -> u64 {
        self.largest_epoch.max(if self.is_sample { LEAST_SAMPLED_FRAMES } else { 1 })
    }

    /// Whether any size is resolved for this policy.
    pub(crate) fn suits(self, policy: &PolicySpec) -> bool {
        !(self.hides_hits && policy.needs_every_request())
    }
}
