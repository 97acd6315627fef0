//! One number for each page, for formats that know neither address spaces nor fidelity.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use crate::model::PageList;
use crate::{Batch, Error, Fidelity, Header, PageId, PageSize, Result, SpaceId};

/// Programs leave the bits of an address from this one up unused.
const FIRST_SPARE_BIT: u32 = 48;

/// A page keeps its number unless a page of another address space has taken it. It is then moved
/// by a multiple of 2^48 bytes, so that distinct pages stay distinct.
pub(super) struct Numbers {
    pub(super) pages: PageList,
    numbers: Vec<u64>,
    first_space: Option<SpaceId>,
    /// Each number in use, and how many later pages wanted it. Absent while there is one space.
    taken: Option<HashMap<u64, u16>>,
    pub(super) moved: u64,
    pub(super) page_size: PageSize,
    pub(super) label: Fidelity,
}

impl Numbers {
    pub(super) fn new(header: &Header) -> Self {
        Numbers {
            pages: PageList::default(),
            numbers: Vec::new(),
            first_space: None,
            taken: None,
            moved: 0,
            page_size: header.page_size.unwrap_or(PageSize::DEFAULT),
            label: header.label(),
        }
    }

    /// Numbers the new pages of the next batch.
    pub(super) fn extend(&mut self, batch: &Batch) -> Result<()> {
        self.pages.extend(batch)?;
        for page in batch.new_pages() {
            if *self.first_space.get_or_insert(page.space) != page.space && self.taken.is_none() {
                self.taken = Some(self.numbers.iter().map(|&number| (number, 0)).collect());
            }
            let number = self.free_number(page.number)?;
            self.moved += u64::from(number != page.number);
            self.numbers.push(number);
        }
        Ok(())
    }

    fn free_number(&mut self, wanted: u64) -> Result<u64> {
        let Some(taken) = &mut self.taken else { return Ok(wanted) };
        let shift = FIRST_SPARE_BIT.saturating_sub(self.page_size.shift());
        let mut number = wanted;
        loop {
            if let Entry::Vacant(entry) = taken.entry(number) {
                entry.insert(0);
                return Ok(number);
            }
            let rivals = taken.entry(wanted).or_default();
            *rivals = rivals.checked_add(1).ok_or_else(|| {
                Error::Refused(format!(
                    "too many address spaces use page {wanted} for this format to keep them \
                     apart; filter by process, or write pgt"
                ))
            })?;
            number = wanted ^ (u64::from(*rivals) << shift);
        }
    }

    #[inline]
    pub(super) fn number(&self, id: PageId) -> u64 {
        self.numbers[id.index()]
    }

    pub(super) fn moved_warning(&self) -> Option<String> {
        (self.moved > 0).then(|| {
            format!(
                "this format has no address spaces, so pages whose number another process or \
                 program also used were moved by multiples of 2^{FIRST_SPARE_BIT} bytes: {} in all",
                self.moved
            )
        })
    }

    pub(super) fn label_warning(&self) -> Option<String> {
        (self.label != Fidelity::Exact).then(|| {
            let label = self.label.name();
            format!("this format cannot say that the trace's fidelity is {label}, not exact")
        })
    }
}
