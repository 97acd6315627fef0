//! The functions that the kernel maps into every program.

use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSymbol};
use procfs::process::{MMapPath, MemoryMap};

use super::Tracee;

impl Tracee {
    /// The address of a function of the vDSO. `mappings` are the thread's own.
    pub(crate) fn find_in_vdso(&self, mappings: &[MemoryMap], name: &str) -> Option<u64> {
        let (start, end) = mappings.iter().find(|map| map.pathname == MMapPath::Vdso)?.address;
        let mut image = vec![0; (end - start) as usize];
        self.read(start, &mut image).ok()?;
        let vdso = ElfFile64::<LittleEndian>::parse(&*image).ok()?;
        let symbol = vdso.dynamic_symbols().find(|symbol| symbol.name() == Ok(name))?;
        Some(start + symbol.address())
    }
}
