//! From the lines and columns of debug information to those that an editor shows.

use std::path::{Path, PathBuf};
use std::{env, fs};

/// The doctest that is being compiled. Rustdoc says in the compiler's environment.
pub(crate) struct Doctest {
    pub file: PathBuf,
    pub shift: i32,
}

impl Doctest {
    pub(crate) fn current() -> Option<Self> {
        let shift = env::var("UNSTABLE_RUSTDOC_TEST_LINE").ok()?.parse().ok()?;
        Some(Self { file: env::var_os("UNSTABLE_RUSTDOC_TEST_PATH")?.into(), shift })
    }
}

/// What is known of one source file.
#[derive(Default)]
pub(crate) struct Lines {
    /// How far its lines are from those that the compiler saw.
    shift: i32,
    /// Its text, unless bytes and characters are the same in it.
    lines: Vec<String>,
}

impl Lines {
    pub(crate) fn of(file: &Path, shift: i32) -> Self {
        let text =
            fs::read_to_string(file).ok().filter(|text| !text.is_ascii() && shift == 0).unwrap_or_default();
        Self { shift, lines: text.trim_start_matches('\u{feff}').lines().map(str::to_owned).collect() }
    }

    /// The compiler counts a column in bytes, and a report in characters.
    pub(crate) fn shown(&self, line: u32, column: u32) -> [u32; 2] {
        let text = line.checked_sub(1).and_then(|index| self.lines.get(index as usize));
        let before = text.and_then(|text| text.get(..(column as usize).checked_sub(1)?));
        match self.shift {
            0 => [line, before.map_or(column, |before| before.chars().count() as u32 + 1)],
            // A doctest's code has lost its indentation and its `///`.
            shift => [line.saturating_add_signed(shift).max(1), 0],
        }
    }
}
