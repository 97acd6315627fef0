//! The framing of a file: a preamble, then a chain of checksummed records.

use std::io::Write;

use super::{MAGIC, MAJOR_VERSION, MAX_PAYLOAD_BYTES, MINOR_VERSION};
use crate::{Result, SampleRate};

pub(super) const PREAMBLE_BYTES: usize = 12;
pub(super) const HEAD_BYTES: usize = 44;
/// Starts every head, so that a reader can find the next record after damage.
pub(super) const SYNC: [u8; 4] = *b"\xa7REC";

/// What a record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RecordType(pub(super) u32);

impl RecordType {
    pub(super) const HEADER: Self = RecordType(1);
    pub(super) const BLOCK: Self = RecordType(2);
    pub(super) const END: Self = RecordType(3);

    /// Whether a reader that does not know this type may go on without it.
    pub(super) fn is_skippable(self) -> bool {
        self.0 >> 31 == 1
    }
}

/// What precedes each payload.
#[derive(Clone, Copy, Debug)]
pub(super) struct Head {
    pub(super) record_type: RecordType,
    pub(super) payload_bytes: u32,
    /// The sparsest rate of the trace up to the end of this record.
    pub(super) sparsest: SampleRate,
    pub(super) sequence: u64,
    pub(super) references_before: u64,
    /// The checksum of the head before this one, or of the preamble.
    pub(super) link: u32,
    pub(super) payload_checksum: u32,
}

impl Head {
    fn fields(&self) -> Vec<u8> {
        [
            &SYNC[..],
            &self.record_type.0.to_le_bytes(),
            &self.payload_bytes.to_le_bytes(),
            &self.sparsest.factor().to_le_bytes(),
            &self.sequence.to_le_bytes(),
            &self.references_before.to_le_bytes(),
            &self.link.to_le_bytes(),
            &self.payload_checksum.to_le_bytes(),
        ]
        .concat()
    }

    pub(super) fn checksum(&self) -> u32 {
        crc32fast::hash(&self.fields())
    }

    /// The head at the start of `bytes`, if it is whole and sound.
    pub(super) fn parse(bytes: &[u8]) -> Option<Head> {
        let rest = &mut bytes.strip_prefix(&SYNC)?;
        let head = Head {
            record_type: RecordType(u32::from_le_bytes(take(rest)?)),
            payload_bytes: u32::from_le_bytes(take(rest)?),
            sparsest: SampleRate::one_in(u32::from_le_bytes(take(rest)?))?,
            sequence: u64::from_le_bytes(take(rest)?),
            references_before: u64::from_le_bytes(take(rest)?),
            link: u32::from_le_bytes(take(rest)?),
            payload_checksum: u32::from_le_bytes(take(rest)?),
        };
        let is_sound = u32::from_le_bytes(take(rest)?) == head.checksum()
            && head.payload_bytes as usize <= MAX_PAYLOAD_BYTES;
        is_sound.then_some(head)
    }
}

/// Takes the first `N` bytes off `bytes`.
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

/// Frames payloads as records.
pub(super) struct RecordWriter<W> {
    pub(super) output: W,
    sequence: u64,
    link: u32,
}

impl<W: Write> RecordWriter<W> {
    pub(super) fn new(mut output: W) -> Result<Self> {
        let preamble =
            [&MAGIC[..], &MAJOR_VERSION.to_le_bytes(), &MINOR_VERSION.to_le_bytes()].concat();
        output.write_all(&preamble)?;
        let link = crc32fast::hash(&preamble);
        Ok(RecordWriter { output, sequence: 0, link })
    }

    pub(super) fn write(
        &mut self,
        record_type: RecordType,
        sparsest: SampleRate,
        references_before: u64,
        payload: &[u8],
    ) -> Result<()> {
        let head = Head {
            record_type,
            payload_bytes: payload.len() as u32,
            sparsest,
            sequence: self.sequence,
            references_before,
            link: self.link,
            payload_checksum: crc32fast::hash(payload),
        };
        // Advanced first, so that a record that fails to be written leaves a visible gap.
        self.sequence += 1;
        self.link = head.checksum();
        self.output.write_all(&[head.fields(), self.link.to_le_bytes().into()].concat())?;
        self.output.write_all(payload)?;
        Ok(())
    }
}
