//! The names of statics and functions, from an executable's symbol table. It is opened only when one is needed.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use object::{Object, ObjectSymbol, ReadCache, SymbolKind};
use strandcheck_report::Memory;

/// The addresses and the symbol of each.
pub struct Symbols(Vec<(Range<u64>, String)>);

impl Symbols {
    /// An executable that is gone, as a doctest's is, has none.
    pub fn of(executable: &Path) -> Self {
        let read = || {
            let data = ReadCache::new(File::open(executable).ok()?);
            let file = object::File::parse(&data).ok()?;
            let symbols =
                file.symbols().filter(|it| matches!(it.kind(), SymbolKind::Data | SymbolKind::Text));
            Some(
                symbols
                    .filter_map(|it| {
                        Some((it.address()..it.address() + it.size(), it.name().ok()?.to_owned()))
                    })
                    .collect(),
            )
        };
        Self(read().unwrap_or_default())
    }

    fn find(&self, address: u64) -> Option<&(Range<u64>, String)> {
        self.0.iter().find(|(addresses, _)| addresses.contains(&address))
    }

    pub fn name(&self, address: u64) -> Option<String> {
        self.find(address).map(|(_, symbol)| format!("{:#}", rustc_demangle::demangle(symbol)))
    }

    pub fn describe(&self, address: u64, memory: &mut Memory) {
        if let Some((addresses, _)) = self.find(address) {
            memory.name = self.name(address);
            (memory.size, memory.offset) =
                (Some(addresses.end - addresses.start), Some(address - addresses.start));
        }
    }
}
