//! Writes a module's table of [records](strandcheck_instrument::record).

use std::path::{Component, Path, PathBuf};

use rustc_hash::FxHashMap;
use strandcheck_instrument::record::{Instruction, Use};
use strandcheck_instrument::roles::{self, Code};

use crate::lines::{Doctest, Lines};
use crate::llvm::{Linkage, Location, Module, Scope, Value};
use crate::options::Remaps;
use crate::origin::{Origin, Origins};

/// Where an instruction is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    At(Location),
    /// Somewhere in this function.
    In(Scope),
    Unknown,
}

/// A record, less its place.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub instruction: Instruction,
    pub detail: u8,
    pub orderings: [u8; 2],
    pub result: Use,
}

impl From<Instruction> for Entry {
    fn from(instruction: Instruction) -> Self {
        Self { instruction, detail: 0, orderings: [0; 2], result: Use::Dropped }
    }
}

pub(crate) struct Table<'m> {
    module: &'m Module,
    /// Stands for the table until it is whole.
    placeholder: Value,
    bytes: Vec<u8>,
    texts: FxHashMap<String, usize>,
    files: FxHashMap<Scope, (usize, Origin)>,
    lines: FxHashMap<Scope, Lines>,
    doctest: Option<&'m Doctest>,
    remaps: &'m Remaps,
    functions: FxHashMap<Scope, usize>,
    /// The same, by where the mangled name is. A function has many scopes.
    symbols: FxHashMap<usize, usize>,
    places: FxHashMap<Place, usize>,
    origins: Origins,
}

impl<'m> Table<'m> {
    pub(crate) fn new(module: &'m Module, doctest: Option<&'m Doctest>, remaps: &'m Remaps) -> Self {
        let placeholder = module.global("__strandcheck_placeholder", module.integer(8), Linkage::EXTERNAL);
        let (texts, files, lines, functions, symbols, places, origins) = Default::default();
        // No entry is at 0, which is what a link to nothing is given.
        Self {
            module,
            placeholder,
            bytes: vec![0; 8],
            texts,
            files,
            lines,
            doctest,
            remaps,
            functions,
            symbols,
            places,
            origins,
        }
    }

    fn align(&mut self, to: usize) -> usize {
        self.bytes.resize(self.bytes.len().next_multiple_of(to), 0);
        self.bytes.len()
    }

    fn link(&mut self, target: usize) {
        let distance = if target == 0 { 0 } else { target as i32 - self.bytes.len() as i32 };
        self.bytes.extend(distance.to_le_bytes());
    }

    fn text(&mut self, text: &str) -> usize {
        if let Some(&known) = self.texts.get(text) {
            return known;
        }
        let at = self.align(4);
        self.bytes.extend((text.len() as u32).to_le_bytes());
        self.bytes.extend(text.as_bytes());
        self.texts.insert(text.to_owned(), at);
        at
    }

    fn file(&mut self, scope: Scope) -> Option<&(usize, Origin)> {
        let file = scope.file()?;
        if !self.files.contains_key(&file) {
            let (folder, name) = file.path();
            let path = self.remaps.real_path(&folder, &name);
            let doctest = self.doctest.filter(|doctest| doctest.file == file);
            let origin =
                if doctest.is_some() { Origin::default() } else { self.origins.of(&path.to_string_lossy()) };
            if origin.code() == Code::Program {
                self.lines.insert(file, Lines::of(&path, doctest.map(|doctest| doctest.shift)));
            }
            let texts =
                [&*without_dots(&path).to_string_lossy(), &origin.package, &origin.version, &origin.module]
                    .map(|it| self.text(it));
            let at = self.align(4);
            texts.into_iter().for_each(|text| self.link(text));
            self.files.insert(file, (at, origin));
        }
        self.files.get(&file)
    }

    fn function(&mut self, scope: Scope, is_in_a_lock: bool) -> usize {
        if let Some(&known) = self.functions.get(&scope) {
            return known;
        }
        let symbol = self.module.function_name(scope);
        let symbol_at = self.text(&symbol);
        let at = match self.symbols.get(&symbol_at).filter(|_| !is_in_a_lock) {
            Some(&known) => known,
            None => {
                let name = self.text(&roles::own_name(&symbol));
                let instance = if is_in_a_lock { self.text(&self.module.instance_name(scope)) } else { 0 };
                let at = self.align(4);
                [symbol_at, name, instance].into_iter().for_each(|text| self.link(text));
                self.symbols.insert(symbol_at, at);
                at
            }
        };
        self.functions.insert(scope, at);
        at
    }

    fn place(&mut self, place: Place) -> usize {
        if let Some(&known) = self.places.get(&place) {
            return known;
        }
        let (scope, line, column, outer) = match place {
            Place::At(it) => (
                it.scope(),
                it.line(),
                it.column(),
                it.inlined_at().map_or(0, |it| self.place(Place::At(it))),
            ),
            Place::In(scope) => (scope, 0, 0, 0),
            Place::Unknown => return 0,
        };
        // Code that was merged from two lines has neither.
        let line = if line == 0 { self.module.first_line(scope) } else { line };
        let (file, is_in_a_lock) =
            self.file(scope).map_or((0, false), |(at, it)| (*at, it.code() == Code::Lock));
        let function = self.function(scope, is_in_a_lock);
        let lines = scope.file().and_then(|file| self.lines.get(&file));
        let shown = lines.map_or([line, column], |lines| lines.shown(line, column));
        let at = self.align(4);
        self.bytes.extend(shown.into_iter().flat_map(u32::to_le_bytes));
        [function, file, outer].into_iter().for_each(|target| self.link(target));
        self.places.insert(place, at);
        at
    }

    /// Adds a record, and returns a pointer to it. A foreign call names its `callee`.
    pub(crate) fn record(&mut self, place: Place, entry: Entry, callee: Option<&str>) -> Value {
        let (place, callee) = (self.place(place), callee.map(|name| self.text(name)));
        let at = self.align(8);
        self.link(place);
        let Entry { instruction, detail, orderings: [success, failure], result } = entry;
        self.bytes.extend([instruction as u8, detail, success | failure << 4, result as u8]);
        callee.into_iter().for_each(|name| self.link(name));
        self.module.offset(self.placeholder, at)
    }

    /// How many bytes it has so far.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Whether the instruction is written in the standard library.
    pub(crate) fn is_in_std(&mut self, place: Place) -> bool {
        let Place::At(location) = place else { return false };
        self.file(location.scope())
            .is_some_and(|(_, it)| matches!(&*it.package, "core" | "alloc" | "std" | "test"))
    }

    /// Whether the instruction is written in this file.
    pub(crate) fn is_written_in(&mut self, place: Place, package: &str, module: &str) -> bool {
        let Place::At(location) = place else { return false };
        self.file(location.scope()).is_some_and(|(_, it)| it.package == package && it.module == module)
    }

    /// Whose the instruction surely is, as far as inlining shows.
    pub(crate) fn owner(&mut self, place: Place) -> Code {
        let Place::At(location) = place else { return Code::Helper };
        let frames = std::iter::successors(Some(location), |it| it.inlined_at());
        let mut codes = frames.filter_map(|it| self.file(it.scope()).map(|(_, it)| it.trusted_code()));
        codes.find(|&code| code != Code::Helper).unwrap_or(Code::Helper)
    }

    /// Whether a plain access needs no hook, whoever has called its function.
    pub(crate) fn is_of_no_account(&mut self, place: Place) -> bool {
        matches!(self.owner(place), Code::Scheduler | Code::Executor) || self.is_in_the_symboliser(place)
    }

    /// Whether the instruction is part of std's reading of debug information. That works on memory of its own, under its
    /// own lock, and would take seconds to check for each backtrace that a panic prints.
    fn is_in_the_symboliser(&mut self, place: Place) -> bool {
        const PARTS: [&str; 7] = [
            "../../backtrace/src/symbolize",
            "gimli",
            "addr2line",
            "object",
            "miniz_oxide",
            "adler",
            "rustc-demangle",
        ];
        let Place::At(location) = place else { return false };
        let is_part = |it: &Origin| {
            matches!(&*it.package, "std" | "core") && PARTS.iter().any(|part| it.module.starts_with(part))
        };
        std::iter::successors(Some(location), |it| it.inlined_at())
            .any(|it| self.file(it.scope()).is_some_and(|(_, it)| is_part(it)))
    }

    /// Whether any of the frames that are inlined at `place` is in this file of std's.
    pub(crate) fn is_in(&mut self, place: Place, module: &str) -> bool {
        let Place::At(location) = place else { return false };
        std::iter::successors(Some(location), |it| it.inlined_at())
            .any(|it| self.file(it.scope()).is_some_and(|(_, it)| it.package == "std" && it.module == module))
    }

    pub(crate) fn finish(self) {
        self.placeholder.replace_uses(self.module.constant(
            "__strandcheck_records",
            &self.bytes,
            Linkage::PRIVATE,
        ));
        self.placeholder.delete_global();
    }
}

/// `#[path]` and `include!` leave `..` in a path, and one file must have one name.
fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if plain.file_name().is_some() => drop(plain.pop()),
            _ => plain.push(part),
        }
    }
    plain
}
