//! Serving the threads under a policy and a schedule.

use std::{fmt, str::FromStr};

use pagetrace_formats::PageId;

use super::schedule::{Line, Turn};
use super::service::Ledger;
use super::{Fairness, Schedule, Service, Threads};
use crate::sets::{MarkingSets, SetMemory};
use crate::{Error, Frames, PolicySpec, Result};

/// A policy for several threads. In this paper FWF is marking, which evicts one page at a time;
/// here that is the unmarked page that arrived first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ThreadPolicy {
    /// Round-Robin-Flush-When-Full (Figure 1): after a phase of FWF, serve the rest of the row,
    /// and only then start the next phase.
    Rrfwf,
    /// Check-Row-Flush-When-Full (Figure 3): the same, but only when one fault can serve the rest
    /// of the row.
    Crfwf,
    /// Any policy for a single sequence.
    Ordinary(PolicySpec),
}

impl ThreadPolicy {
    /// Reads a list such as `rrfwf,lru`, where `all` stands for every policy.
    pub fn parse_list(text: &str) -> Result<Vec<ThreadPolicy>> {
        let mut policies = Vec::new();
        for item in text.split(',') {
            let named = if item.trim().eq_ignore_ascii_case("all") {
                let ordinary = PolicySpec::all().into_iter().map(ThreadPolicy::Ordinary);
                [ThreadPolicy::Rrfwf, ThreadPolicy::Crfwf].into_iter().chain(ordinary).collect()
            } else {
                vec![item.parse()?]
            };
            for policy in named {
                if !policies.contains(&policy) {
                    policies.push(policy);
                }
            }
        }
        Ok(policies)
    }

    /// Whether the policy can run under this schedule.
    pub(super) fn allows(&self, schedule: Schedule) -> bool {
        match (self, schedule) {
            (_, Schedule::RoundRobin) => true,
            (ThreadPolicy::Ordinary(spec), Schedule::HitsFirst(_)) => spec.is_online(),
            (ThreadPolicy::Ordinary(_), Schedule::Recorded) => true,
            _ => false,
        }
    }

    /// The paper's competitive ratio, where it proves one. It holds in the limit of long threads.
    pub fn competitive_ratio(&self, threads: &Threads, t: Fairness, frames: Frames) -> Option<u64> {
        let (w, k) = (threads.count() as u64, frames.get() as u64);
        let is_covered =
            t == threads.strictest_fairness() && (w <= 2 || threads.are_equally_long());
        match self {
            ThreadPolicy::Rrfwf if is_covered => Some(k + w),
            ThreadPolicy::Crfwf if is_covered && w <= k => Some(k + 1),
            _ => None,
        }
    }
}

impl FromStr for ThreadPolicy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_lowercase().as_str() {
            "rrfwf" => Ok(ThreadPolicy::Rrfwf),
            "crfwf" => Ok(ThreadPolicy::Crfwf),
            _ => text.parse().map(ThreadPolicy::Ordinary).map_err(|error| {
                Error::Invalid(format!("{error}; threads also take rrfwf and crfwf"))
            }),
        }
    }
}

impl fmt::Display for ThreadPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ThreadPolicy::Rrfwf => f.pad("rrfwf"),
            ThreadPolicy::Crfwf => f.pad("crfwf"),
            ThreadPolicy::Ordinary(spec) => spec.fmt(f),
        }
    }
}

impl Threads {
    /// Serves all threads. `lfd` here is the best for that schedule; [`Threads::optimum`] also
    /// chooses the schedule.
    pub fn replay(
        &self,
        policy: &ThreadPolicy,
        schedule: Schedule,
        frames: Frames,
        seed: u64,
    ) -> Result<Service> {
        if !policy.allows(schedule) {
            let schedule = schedule.name();
            return Err(Error::Invalid(format!("{policy} cannot run {schedule}; use round-robin")));
        }
        let ThreadPolicy::Ordinary(spec) = policy else {
            return Ok(self.flush_by_rows(frames, *policy == ThreadPolicy::Crfwf));
        };
        match schedule {
            Schedule::RoundRobin => {
                self.follow(self.round_robin(&self.given_order()), spec, frames, seed)
            }
            Schedule::Recorded => self.follow(self.recorded_turns()?, spec, frames, seed),
            Schedule::HitsFirst(fairness) => self.prefer_hits(fairness, spec, frames, seed),
        }
    }

    fn follow(
        &self,
        mut turns: impl Iterator<Item = Turn>,
        spec: &PolicySpec,
        frames: Frames,
        seed: u64,
    ) -> Result<Service> {
        if !spec.is_online() {
            return Ok(self.evict_farthest(&mut turns, &[frames])?.remove(0));
        }
        let (mut memory, mut ledger) = (spec.build(frames, seed)?, Ledger::new(self));
        turns.for_each(|turn| ledger.record(turn.thread, memory.request(turn.page).is_fault()));
        Ok(ledger.service)
    }

    fn prefer_hits(
        &self,
        t: Fairness,
        spec: &PolicySpec,
        frames: Frames,
        seed: u64,
    ) -> Result<Service> {
        self.check_fairness(t)?;
        let (mut memory, mut ledger) = (spec.build(frames, seed)?, Ledger::new(self));
        let mut resident = vec![false; self.distinct_pages()];
        let mut line = self.line(&self.given_order());
        while let Some(turn) = line.serve(line.first_hit(t, |page| resident[page.index()])) {
            ledger.record(turn.thread, memory.request(turn.page).is_fault());
            memory.evicted().iter().for_each(|page| resident[page.index()] = false);
            resident[turn.page.index()] = true;
        }
        Ok(ledger.service)
    }

    /// RRFWF, or CRFWF if `checks_row`.
    fn flush_by_rows(&self, frames: Frames, checks_row: bool) -> Service {
        let mut memory = MarkingSets::in_order(frames, self.distinct_pages());
        let (mut line, mut ledger) = (self.line(&self.given_order()), Ledger::new(self));
        while let width @ 1.. = line.len() {
            let mut ends_super_phase = false;
            for pending in (1..=width).rev() {
                let page = line.pages().next().expect("the row has a pending request");
                let mut request = &[page][..];
                let rest;
                if memory.is_phase_ended_by(request) {
                    if checks_row {
                        // As one request, the row's pages are spared when the victim is chosen.
                        rest = pending_pages(&line, pending);
                        let missing = rest.iter().filter(|&&page| !memory.holds(page)).count();
                        if missing == 1 && rest.len() <= frames.get() {
                            (request, ends_super_phase) = (&rest, true);
                        }
                    } else {
                        ends_super_phase = true;
                    }
                }
                let is_fault = memory.serve(request) > 0;
                ledger.record(line.serve(0).expect("it is still pending").thread, is_fault);
            }
            if ends_super_phase {
                memory.begin_phase();
            }
        }
        ledger.service
    }
}

/// The distinct pages of the first `pending` requests in line.
fn pending_pages(line: &Line, pending: usize) -> Vec<PageId> {
    let mut pages: Vec<PageId> = line.pages().take(pending).collect();
    pages.sort_unstable();
    pages.dedup();
    pages
}
