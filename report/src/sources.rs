//! Finding the source lines that a report names.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::{env, fs};

use crate::wording::printable_char;
use crate::{Access, Place, Report};

/// Larger files are generated tables, and are not quoted.
const LARGEST_FILE: u64 = 16 << 20;

/// Where to look for the files that a report names. Each file is read once.
#[derive(Debug)]
pub struct Sources {
    roots: Vec<PathBuf>,
    files: RefCell<HashMap<String, Option<Rc<Source>>>>,
}

/// A file's text, with control characters made visible one for one, so that columns hold.
#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) text: String,
    lines: Vec<Range<usize>>,
}

impl Default for Sources {
    /// Looks in the current folder and those above it, then in and above the running test's package.
    ///
    /// The compiler names files relative to the workspace root, while cargo runs a test in its package.
    fn default() -> Self {
        let starts = [env::current_dir().ok(), env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from)];
        let roots = starts.iter().flatten().flat_map(|start| start.ancestors()).map(Path::to_owned).collect();
        Self { roots, files: RefCell::default() }
    }
}

impl Sources {
    /// Takes relative paths to start at `root`.
    pub fn under(root: impl Into<PathBuf>) -> Self {
        Self { roots: vec![root.into()], files: RefCell::default() }
    }

    /// The file of a place, if it can be read and has that line.
    pub(crate) fn of(&self, place: &Place) -> Option<Rc<Source>> {
        let mut files = self.files.borrow_mut();
        let source = files.entry(place.file.clone()).or_insert_with(|| self.read(&place.file).map(Rc::new));
        source.clone().filter(|source| source.line(place.line).is_some())
    }

    /// The file of an access, unless its line has changed since the report was made.
    pub(crate) fn of_access(&self, access: &Access) -> Option<Rc<Source>> {
        self.of(&access.place).filter(|source| {
            access.code.is_none() || access.code.as_deref() == source.line(access.place.line).map(str::trim)
        })
    }

    /// Where a file is on this machine.
    pub(crate) fn path(&self, file: &str) -> Option<PathBuf> {
        self.roots.iter().map(|root| root.join(file)).find(|path| path.is_file())
    }

    fn read(&self, file: &str) -> Option<Source> {
        let path = self.path(file)?;
        if path.metadata().ok()?.len() > LARGEST_FILE {
            return None;
        }
        Some(Source::new(&String::from_utf8_lossy(&fs::read(path).ok()?)))
    }
}

impl Report {
    /// Fills in [`Access::code`] where it is missing. Call this before saving a report as a baseline.
    pub fn record_code(&mut self, sources: &Sources) {
        for access in self.findings.iter_mut().chain(&mut self.suppressed).flat_map(|f| &mut f.accesses) {
            if let (None, Some(source)) = (&access.code, sources.of(&access.place)) {
                access.code = source.line(access.place.line).map(|line| line.trim().to_owned());
            }
        }
        let deadlocks = [&mut self.deadlocks, &mut self.suppressed_deadlocks, &mut self.suspected_deadlocks];
        for step in deadlocks.into_iter().flatten().flat_map(|it| &mut it.places) {
            if let (None, Some(source)) = (&step.code, sources.of(&step.place)) {
                step.code = source.line(step.place.line).map(|line| line.trim().to_owned());
            }
        }
    }
}

impl Source {
    fn new(raw: &str) -> Self {
        let (mut text, mut lines) = (String::with_capacity(raw.len()), Vec::new());
        for line in raw.trim_start_matches('\u{feff}').lines() {
            let start = text.len();
            text.extend(line.chars().map(|c| if c == '\t' { c } else { printable_char(c) }));
            lines.push(start..text.len());
            text.push('\n');
        }
        Self { text, lines }
    }

    fn range(&self, line: u32) -> Option<Range<usize>> {
        self.lines.get((line as usize).checked_sub(1)?).cloned()
    }

    /// The line with this number, from 1.
    pub(crate) fn line(&self, line: u32) -> Option<&str> {
        self.range(line).map(|range| &self.text[range])
    }

    /// The bytes from a place's column to the end of its line; the whole line when the column is unknown.
    fn rest(&self, place: &Place) -> Range<usize> {
        let range = self.range(place.line).unwrap_or_default();
        let line = &self.text[range.clone()];
        let column = (place.column as usize).checked_sub(1).and_then(|n| line.char_indices().nth(n));
        range.start + column.map_or(line.len() - line.trim_start().len(), |(byte, _)| byte)..range.end
    }

    /// The expression that starts at a place. Debug information gives no end, so brackets must tell.
    pub(crate) fn expression(&self, place: &Place) -> Range<usize> {
        let rest = self.rest(place);
        let text = &self.text[rest.clone()];
        let mut depth = 0usize;
        let end = text.char_indices().find(|&(at, c)| {
            match c {
                '(' | '[' | '{' => depth += 1,
                ')' | ']' | '}' if depth > 0 => depth -= 1,
                ')' | ']' | '}' => return at > 0,
                _ => {}
            }
            (depth == 0 && at > 0 && matches!(c, ';' | ',')) || text[at..].starts_with(" //")
        });
        rest.start..rest.start + text[..end.map_or(text.len(), |(at, _)| at)].trim_end().len()
    }

    /// The name or path that starts at a place, such as `rayon::join`.
    pub(crate) fn name(&self, place: &Place) -> Range<usize> {
        let rest = self.rest(place);
        let text = &self.text[rest.clone()];
        match text.find(|c: char| !(c.is_alphanumeric() || matches!(c, '_' | ':' | '.'))) {
            Some(end) if end > 0 && place.column > 0 => rest.start..rest.start + end,
            _ => self.expression(place),
        }
    }
}
