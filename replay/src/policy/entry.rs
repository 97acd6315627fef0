//! A row of the policy table.

use super::Simulator;
use crate::frames::{Frames, share_of};

/// What the table knows of one policy.
#[derive(Debug)]
pub(super) struct Entry {
    pub(super) name: &'static str,
    pub(super) aliases: &'static [&'static str],
    /// The rule, in a phrase for help texts.
    pub(super) summary: &'static str,
    pub(super) parameters: &'static [Parameter],
    pub(super) randomized: bool,
    /// Whether the hits that an epoch trace leaves out change its faults by tens of percent.
    pub(super) needs_every_request: bool,
    /// Absent for a policy that needs the future.
    pub(super) build: Option<fn(&Setup) -> Simulator>,
}

impl Entry {
    /// A deterministic policy without parameters. Set other fields with `..Entry::online(..)`.
    pub(super) const fn online(
        name: &'static str,
        summary: &'static str,
        build: fn(&Setup) -> Simulator,
    ) -> Self {
        Entry { build: Some(build), ..Entry::offline(name, summary) }
    }

    /// A policy that cannot be run one request at a time.
    pub(super) const fn offline(name: &'static str, summary: &'static str) -> Self {
        Entry {
            name,
            aliases: &[],
            summary,
            parameters: &[],
            randomized: false,
            needs_every_request: false,
            build: None,
        }
    }
}

/// A setting of a policy, written `policy:name=value`.
#[derive(Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: &'static str,
    /// Its value when none is given.
    pub default: &'static str,
    /// What it means, in a phrase.
    pub help: &'static str,
    pub(super) domain: Domain,
}

/// The values that a [`Parameter`] may take.
#[derive(Debug)]
pub(super) enum Domain {
    /// One of these words.
    Choice(&'static [&'static str]),
    /// A number from the first to the second, both included. `25%` is 0.25.
    Real(f64, f64),
    /// A whole number from the first to the second, both included.
    Integer(u32, u32),
}

impl Domain {
    /// The one spelling of the value that `text` names, if it is in the domain.
    pub(super) fn normalize(&self, text: &str) -> Option<String> {
        match *self {
            Domain::Choice(words) => words.contains(&text).then(|| text.to_owned()),
            Domain::Real(low, high) => {
                // Moving the decimal point in the text keeps 7% exactly equal to 0.07.
                let text = text.strip_suffix('%').map_or(text.into(), |part| format!("{part}e-2"));
                let value: f64 = text.parse().ok()?;
                (low..=high).contains(&value).then(|| value.to_string())
            }
            Domain::Integer(low, high) => {
                let value: u32 = text.parse().ok()?;
                (low..=high).contains(&value).then(|| value.to_string())
            }
        }
    }

    /// A phrase that follows "must be".
    pub(super) fn describe(&self) -> String {
        match self {
            Domain::Choice(words) => words.join(" or "),
            Domain::Real(low, high) => format!("a number from {low} to {high}"),
            Domain::Integer(low, high) => format!("a whole number from {low} to {high}"),
        }
    }
}

/// What a policy is built from.
#[derive(Debug)]
pub(crate) struct Setup<'a> {
    pub(super) frames: Frames,
    pub(super) seed: u64,
    pub(super) parameters: &'static [Parameter],
    /// One checked value for each of `parameters`.
    pub(super) values: &'a [String],
}

impl Setup<'_> {
    /// The value of a parameter: a `String`, `f64` or `u32`, as its domain says.
    ///
    /// # Panics
    /// If the policy's entry declares no such parameter of that type.
    pub(super) fn get<T: std::str::FromStr>(&self, name: &str) -> T {
        let index = self.parameters.iter().position(|parameter| parameter.name == name);
        index
            .and_then(|index| self.values[index].parse().ok())
            .unwrap_or_else(|| panic!("the policy declares no parameter {name} of this type"))
    }

    /// The share of `pages` that a parameter names, rounded down.
    pub(super) fn share(&self, name: &str, pages: usize) -> usize {
        share_of(self.get(name), pages)
    }
}
