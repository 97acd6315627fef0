//! The reverse question: how much memory a fault rate takes.

use super::compare::survey;
use super::{BoundsStudy, Locality, Model};
use crate::{Error, Frames, PolicySpec, Reread, Result, Size};

/// Up to this many distinct pages, every size is tried.
const FEW_PAGES: usize = 4096;

/// The sizes tried at each step of narrowing down.
const PROBES: u64 = 16;

/// The least memory for a fault rate, under one policy and one model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LeastSize {
    /// The policy.
    pub policy: PolicySpec,
    /// The model.
    pub model: Model,
    /// The least size whose finite bound is within the rate; none if cold faults alone exceed it.
    pub guaranteed: Option<Frames>,
    /// The least size whose measured rate is within it.
    pub achieved: Option<Frames>,
    /// Whether every smaller size was tried. Otherwise a grid and the size just below were, which
    /// settles `achieved` for LRU and LFD, since more memory never adds to their faults.
    pub is_exhaustive: bool,
    /// False if either size is below [`Report::resolved_from`](crate::Report::resolved_from).
    pub is_resolved: bool,
}

impl BoundsStudy {
    /// For each policy and model, the least memory that guarantees a fault rate of at most
    /// `rate`, and the least that achieves it.
    pub fn least_sizes<R: Reread>(
        &self,
        mut trace: R,
        rate: f64,
    ) -> Result<Vec<LeastSize>, R::Error> {
        if !(rate > 0.0 && rate <= 1.0) {
            let problem = format!("a fault rate must be above 0 and at most 1, not {rate}");
            return Err(Error::Invalid(problem).into());
        }
        let (header, pages) = survey(&mut trace)?;
        let is_exhaustive = pages <= FEW_PAGES;
        let candidates = if is_exhaustive { Size::All } else { Size::Grid(2) };
        let sizes = Size::resolve(&[candidates], &header, pages)?;
        let locality =
            trace.scan(|source| Locality::measure(source, pages, &sizes, self.envelope))?;
        let step = header.sample.factor().into();
        let (mut rows, mut resolved_from) = (Vec::new(), 1);
        for policy in &self.policies {
            let achieved = first_within(rate, &sizes, step, |sizes| {
                let report = self.replay(&mut trace, std::slice::from_ref(policy), sizes)?;
                resolved_from = report.resolved_from();
                Ok::<_, R::Error>(report.rows().map(|row| row.fault_rate).collect())
            })?;
            for &model in Model::ALL {
                let guaranteed = first_within(rate, &sizes, step, |sizes| {
                    sizes
                        .iter()
                        .map(|&size| Ok(locality.bound(policy, model, size)?.finite))
                        .collect::<Result<_>>()
                })?;
                let mut found = guaranteed.into_iter().chain(achieved);
                rows.push(LeastSize {
                    policy: policy.clone(),
                    model,
                    guaranteed,
                    achieved,
                    is_exhaustive,
                    is_resolved: found.all(|size| size.get() as u64 >= resolved_from),
                });
            }
        }
        Ok(rows)
    }
}

/// The first of `sizes` whose rate is at most `rate`, narrowed down to `step` pages from the one
/// before it.
pub(super) fn first_within<E>(
    rate: f64,
    sizes: &[Frames],
    step: u64,
    mut rates_at: impl FnMut(&[Frames]) -> Result<Vec<f64>, E>,
) -> Result<Option<Frames>, E> {
    let (mut sizes, mut too_small, mut enough) = (sizes.to_vec(), 0, None);
    while !sizes.is_empty() {
        let misses = rates_at(&sizes)?.iter().take_while(|&&found| found > rate).count();
        too_small = sizes[..misses].last().map_or(too_small, |size| size.get() as u64);
        enough = sizes.get(misses).copied().or(enough);
        let end = enough.map_or(0, |size| size.get() as u64);
        let stride = (end.saturating_sub(too_small) / step).div_ceil(PROBES).max(1) * step;
        let between = (too_small + stride..end).step_by(stride as usize);
        sizes = between.filter_map(|pages| Frames::new(pages).ok()).collect();
    }
    Ok(enough)
}
