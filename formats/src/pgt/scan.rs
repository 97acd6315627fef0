//! Finding the sound records of a file, without decoding them.

use std::io::{BufReader, ErrorKind, Read};

use super::record::{HEAD_BYTES, Head, PREAMBLE_BYTES, RecordType, SYNC};
use super::{MAGIC, MAJOR_VERSION};
use crate::{Error, Place, Result, SampleRate};

/// The sparsest sampling rate in the intact part of a `.pgt` file. Nothing is decompressed.
pub(crate) fn sparsest_rate(input: impl Read) -> Result<SampleRate> {
    let mut scanner = Scanner::new(input, OnDamage::Salvage)?;
    let mut sparsest = SampleRate::ALL;
    while let Some(head) = scanner.next()? {
        sparsest = sparsest.max(head.sparsest);
    }
    Ok(sparsest)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnDamage {
    Fail,
    Salvage,
}

/// Gives the records whose checksums and order are right.
pub(super) struct Scanner<R> {
    input: BufReader<R>,
    on_damage: OnDamage,
    /// Bytes read and not yet passed. Nothing beyond the current record is waited for.
    buffer: Vec<u8>,
    /// The offset in the file of the start of `buffer`.
    offset: u64,
    /// How much of `buffer` the next call of `next` passes over.
    spent: usize,
    sequence: u64,
    link: u32,
    saw_end_record: bool,
    pub(super) minor_version: u16,
    /// The first damage that was passed over.
    pub(super) damage: Option<Error>,
}

impl<R: Read> Scanner<R> {
    pub(super) fn new(input: R, on_damage: OnDamage) -> Result<Self> {
        let mut scanner = Scanner {
            input: BufReader::new(input),
            on_damage,
            buffer: Vec::new(),
            offset: 0,
            spent: 0,
            sequence: 0,
            link: 0,
            saw_end_record: false,
            minor_version: 0,
            damage: None,
        };
        scanner.fill(PREAMBLE_BYTES)?;
        let preamble = &scanner.buffer;
        if let Some(at) = preamble.iter().zip(MAGIC).position(|(&byte, magic)| byte != magic) {
            return Err(Error::Damaged {
                place: Place::Byte(at as u64),
                problem: "this does not start as a .pgt file does; name its format with --from"
                    .into(),
            });
        }
        if let [_, _, _, _, _, _, _, _, a, b, c, d] = preamble[..] {
            let major = u16::from_le_bytes([a, b]);
            if major != MAJOR_VERSION {
                return Err(Error::Refused(format!(
                    "byte 8: this is .pgt version {major}, and this build reads version \
                     {MAJOR_VERSION}; upgrade pagetrace"
                )));
            }
            scanner.minor_version = u16::from_le_bytes([c, d]);
        }
        scanner.link = crc32fast::hash(preamble);
        scanner.spent = preamble.len();
        Ok(scanner)
    }

    /// The next sound record, or `None` at the end of the input.
    pub(super) fn next(&mut self) -> Result<Option<Head>> {
        loop {
            self.buffer.drain(..self.spent);
            self.offset += self.spent as u64;
            self.spent = 0;
            if self.saw_end_record {
                if self.fill(1)? {
                    self.report("more bytes follow the end of the trace")?;
                }
                return Ok(None);
            }
            if !self.fill(HEAD_BYTES)? {
                return self.report_cut();
            }
            let Some(head) = Head::parse(&self.buffer) else {
                self.report("the head of a record is damaged")?;
                let candidate = self.buffer[1..].iter().position(|&byte| byte == SYNC[0]);
                self.spent = candidate.map_or(self.buffer.len(), |at| at + 1);
                continue;
            };
            if !self.fill(HEAD_BYTES + head.payload_bytes as usize)? {
                return self.report_cut();
            }
            self.spent = self.buffer.len();
            if self.accept(&head)? {
                return Ok(Some(head));
            }
        }
    }

    /// The payload of the record that `next` gave last.
    pub(super) fn payload(&self) -> &[u8] {
        &self.buffer[HEAD_BYTES..]
    }

    /// The place of the record that `next` gave last.
    pub(super) fn place(&self) -> Place {
        Place::Byte(self.offset)
    }

    pub(super) fn saw_end_record(&self) -> bool {
        self.saw_end_record
    }

    /// Fails, or when salvaging notes the problem and returns.
    pub(super) fn report(&mut self, problem: &str) -> Result<()> {
        let place = self.place();
        if self.on_damage == OnDamage::Fail {
            let problem = format!("{problem}; --salvage uses the intact part");
            return Err(Error::Damaged { place, problem });
        }
        self.damage.get_or_insert_with(|| Error::Damaged { place, problem: problem.into() });
        Ok(())
    }

    fn report_cut(&mut self) -> Result<Option<Head>> {
        let end = self.offset + self.buffer.len() as u64;
        self.report(&format!(
            "the trace is incomplete: it stops at byte {end}, so the file was cut short or \
             its writer did not finish"
        ))?;
        Ok(None)
    }

    fn accept(&mut self, head: &Head) -> Result<bool> {
        let problem = if crc32fast::hash(self.payload()) != head.payload_checksum {
            "a record is damaged: its checksum is wrong"
        } else if head.sequence < self.sequence {
            "a record is repeated or out of order"
        } else if head.sequence == self.sequence && head.link != self.link {
            "a record does not belong with the bytes before it"
        } else {
            if head.sequence > self.sequence {
                self.report("a record is missing or out of order")?;
            }
            self.sequence = head.sequence.saturating_add(1);
            self.link = head.checksum();
            self.saw_end_record = head.record_type == RecordType::END;
            return Ok(true);
        };
        self.report(problem).map(|()| false)
    }

    /// Reads until `buffer` holds `bytes`; false if the input ends first. The buffer grows with
    /// what arrives, not with what a head announces.
    fn fill(&mut self, bytes: usize) -> Result<bool> {
        let missing = bytes.saturating_sub(self.buffer.len()) as u64;
        match self.input.by_ref().take(missing).read_to_end(&mut self.buffer) {
            Ok(_) => {}
            // A decompressor under this reader met damage of its own.
            Err(error)
                if self.on_damage == OnDamage::Salvage
                    && matches!(
                        error.kind(),
                        ErrorKind::UnexpectedEof | ErrorKind::InvalidData
                    ) =>
            {
                self.report(&error.to_string())?;
            }
            Err(error) => return Err(error.into()),
        }
        Ok(self.buffer.len() >= bytes)
    }
}
