//! From the lines and columns of debug information to those that an editor shows.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::llvm::{Module, Scope, Value};
use crate::options::Remaps;

/// The doctest that is being compiled. Rustdoc says in the compiler's environment.
pub(crate) struct Doctest {
    /// Its text, as a file. That has the name of the one that it stands in, whose generic code may be in the module too.
    pub file: Scope,
    pub shift: i32,
}

impl Doctest {
    pub(crate) fn current(module: &Module, remaps: &Remaps) -> Option<Self> {
        let shift: i32 = env::var("UNSTABLE_RUSTDOC_TEST_LINE").ok()?.parse().ok()?;
        let name = |function: Value| format!("{:#}", rustc_demangle::demangle(&function.name()));
        // Rustdoc wraps a doctest that has no `main` in a function that is named for the line of its fence, and some
        // releases do not count that function's own line.
        let is_past_its_fence = |function: Value| {
            let name = name(function);
            let wrapper = name.rsplit("::").next().filter(|it| it.starts_with("_doctest_main_"))?;
            let fence: i32 = wrapper.rsplit('_').nth(1)?.parse().ok()?;
            Some(module.first_line(function.scope()?) as i32 + shift > fence)
        };
        let is_late = module.functions().into_iter().find_map(is_past_its_fence) == Some(true);
        let path = PathBuf::from(env::var_os("UNSTABLE_RUSTDOC_TEST_PATH")?);
        let own_file = |function: Value| {
            let file = function.scope()?.file()?;
            let (folder, file_name) = file.path();
            let is_own = name(function).trim_start_matches('<').starts_with("rust_out::");
            let paths = [Path::new(&*folder).join(&*file_name), remaps.real_path(&folder, &file_name)];
            (is_own && paths.iter().any(|it| it.ends_with(&path))).then_some(file)
        };
        Some(Self {
            file: module.functions().into_iter().find_map(own_file)?,
            shift: shift - i32::from(is_late),
        })
    }
}

/// What is known of one source file.
#[derive(Default)]
pub(crate) struct Lines {
    /// For a doctest, how far its lines are from those that the compiler saw.
    shift: Option<i32>,
    /// Its text, unless bytes and characters are the same in it.
    lines: Vec<String>,
}

impl Lines {
    pub(crate) fn of(file: &Path, shift: Option<i32>) -> Self {
        let text = fs::read_to_string(file)
            .ok()
            .filter(|text| !text.is_ascii() && shift.is_none())
            .unwrap_or_default();
        Self { shift, lines: text.trim_start_matches('\u{feff}').lines().map(str::to_owned).collect() }
    }

    /// The compiler counts a column in bytes, and a report in characters.
    pub(crate) fn shown(&self, line: u32, column: u32) -> [u32; 2] {
        let text = line.checked_sub(1).and_then(|index| self.lines.get(index as usize));
        let before = text.and_then(|text| text.get(..(column as usize).checked_sub(1)?));
        match self.shift {
            None => [line, before.map_or(column, |before| before.chars().count() as u32 + 1)],
            // A doctest's code has lost its indentation and its `///`.
            Some(shift) => [line.saturating_add_signed(shift).max(1), 0],
        }
    }
}
