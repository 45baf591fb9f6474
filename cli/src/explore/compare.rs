//! Comparing two runs' results, but for what varies between runs of one schedule.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{Read, Seek};
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::process::Ending;

/// How many differing lines a diff shows, and how many characters of each.
const DIFF_LINES: usize = 3;
const DIFF_WIDTH: usize = 100;

/// What a user sees of a run.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub output: Vec<u8>,
    /// The name of each file that is compared, and its contents or why it has none.
    pub files: Vec<(String, Result<Vec<u8>, String>)>,
    pub status: String,
    /// A run that was stopped has only a part of its output.
    pub finished: bool,
}

/// What has been seen to vary with no change of schedule: times, addresses, hash seeds.
#[derive(Debug, Default)]
pub struct Noise {
    /// From 0.
    lines: BTreeSet<usize>,
    files: BTreeSet<String>,
    line_count: bool,
    status: bool,
}

/// A line's index, and its text in each run. A run with fewer lines has none.
type Difference<'a> = (usize, [Option<&'a [u8]>; 2]);

impl Outcome {
    /// That of a run which has written `output` and these files.
    pub fn read(mut output: File, files: &[PathBuf], ending: &Ending) -> Result<Self> {
        let file =
            |path: &PathBuf| (path.display().to_string(), fs::read(path).map_err(|error| error.to_string()));
        let finished = !ending.stopped && ending.interrupt.is_none();
        let mut outcome = Self {
            output: Vec::new(),
            files: files.iter().map(file).collect(),
            status: ending.describe(),
            finished,
        };
        output
            .rewind()
            .and_then(|()| output.read_to_end(&mut outcome.output))
            .context("cannot read the output")?;
        Ok(outcome)
    }

    /// Whether the two differ at most within their lines and files.
    pub fn has_the_shape_of(&self, other: &Self) -> bool {
        self.status == other.status && self.lines().count() == other.lines().count()
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        lines(&self.output)
    }

    fn file(&self, name: &str) -> &[u8] {
        let contents = self.files.iter().find(|(own, _)| own == name).map(|(_, contents)| contents);
        contents.map_or(&[], |it| it.as_deref().unwrap_or_else(|why| why.as_bytes()))
    }

    /// A sentence for each file that could not be read.
    pub fn unread_files(&self) -> impl Iterator<Item = String> {
        self.files.iter().filter_map(|(name, contents)| {
            Some(format!("cannot compare the file {name}: {}", contents.as_ref().err()?))
        })
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

fn differences<'a>(one: &'a [u8], other: &'a [u8]) -> impl Iterator<Item = Difference<'a>> {
    let (mut one, mut other) = (lines(one), lines(other));
    let pairs =
        std::iter::from_fn(move || Some([one.next(), other.next()]).filter(|pair| *pair != [None, None]));
    pairs.enumerate().filter(|(_, [one, other])| one != other)
}

/// The two texts of a line, each cut to the part where they differ.
fn show(pair: [Option<&[u8]>; 2]) -> String {
    let texts = pair.map(|line| line.map(characters));
    let shared = match &texts {
        [Some(one), Some(other)] => one.iter().zip(other).take_while(|(a, b)| a == b).count(),
        _ => 0,
    };
    let start = if shared > DIFF_WIDTH / 2 { shared - DIFF_WIDTH / 4 } else { 0 };
    let cut = |(sign, text): (char, &Option<Vec<char>>)| {
        let text = text.as_ref()?;
        let end = text.len().min(start + DIFF_WIDTH);
        let [before, after] = [start > 0, end < text.len()].map(|cut| if cut { "…" } else { "" });
        Some(format!("{sign}{before}{}{after}\n", String::from_iter(&text[start..end])))
    };
    ['-', '+'].into_iter().zip(&texts).filter_map(cut).collect()
}

fn differing_files<'a>(one: &'a Outcome, other: &'a Outcome) -> impl Iterator<Item = &'a str> {
    one.files.iter().zip(&other.files).filter(|(one, other)| one != other).map(|((name, _), _)| name.as_str())
}

impl Noise {
    /// Takes in two runs of one schedule.
    pub fn learn(&mut self, one: &Outcome, again: &Outcome) {
        self.status |= one.status != again.status;
        self.files.extend(differing_files(one, again).map(str::to_owned));
        self.line_count |= one.lines().count() != again.lines().count();
        self.lines.extend(differences(&one.output, &again.output).map(|(index, _)| index));
    }

    pub fn differ(&self, one: &Outcome, other: &Outcome) -> bool {
        (!self.status && one.status != other.status)
            || self.telling(one, other).next().is_some()
            || self.telling_files(one, other).next().is_some()
    }

    fn telling_files<'a>(&'a self, one: &'a Outcome, other: &'a Outcome) -> impl Iterator<Item = &'a str> {
        differing_files(one, other)
            .filter(|name| one.finished && other.finished && !self.files.contains(*name))
    }

    /// Whether it has output, all of which varies.
    pub fn covers(&self, outcome: &Outcome) -> bool {
        !self.line_count
            && !outcome.output.is_empty()
            && self.lines.len() == outcome.lines().count()
            && outcome.files.is_empty()
    }

    /// The differences that noise does not explain. A line that varies must still be there.
    fn telling<'a>(&'a self, one: &'a Outcome, other: &'a Outcome) -> impl Iterator<Item = Difference<'a>> {
        let comparable = !self.line_count && one.finished && other.finished;
        differences(&one.output, &other.output)
            .take_while(move |_| comparable)
            .filter(|(index, pair)| !self.lines.contains(index) || pair.contains(&None))
    }

    /// The first few lines of output that differ, and the first of each file.
    pub fn diff(&self, one: &Outcome, other: &Outcome) -> String {
        let (mut diff, mut telling) = (String::new(), self.telling(one, other));
        for (index, pair) in telling.by_ref().take(DIFF_LINES) {
            diff += &format!("@@ line {} @@\n{}", index + 1, show(pair));
        }
        for name in self.telling_files(one, other) {
            for (index, pair) in differences(one.file(name), other.file(name)).take(1) {
                diff += &format!("@@ line {} of {name} @@\n{}", index + 1, show(pair));
            }
        }
        match telling.count() {
            0 => diff,
            more => format!("{diff}@@ and {more} more @@\n"),
        }
    }

    /// A note on the lines that were left out of the comparison.
    pub fn varying_lines(&self) -> Option<String> {
        let mut numbers: Vec<_> = self.lines.iter().take(5).map(|index| (index + 1).to_string()).collect();
        numbers.extend((self.lines.len() > 5).then(|| format!("and {} more", self.lines.len() - 5)));
        (!numbers.is_empty() && !self.line_count).then(|| {
            let noun = if numbers.len() == 1 { "line" } else { "lines" };
            format!("output that varies under one schedule was not compared: {noun} {}", numbers.join(", "))
        })
    }

    /// What could not be compared at all.
    pub fn not_compared(&self) -> impl Iterator<Item = String> {
        [(self.line_count, "the number of lines of output", "output"), (self.status, "the exit status", "it")]
            .into_iter()
            .filter(|(varies, ..)| *varies)
            .map(|(_, what, it)| format!("{what} varies under one schedule, so {it} was not compared"))
            .chain(
                self.files
                    .iter()
                    .map(|name| format!("the file {name} varies under one schedule, so it was not compared")),
            )
    }
}

/// A line without its newline; bytes that are not UTF-8 are spelled out, so that they can be seen to differ.
fn characters(line: &[u8]) -> Vec<char> {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    str::from_utf8(line)
        .map_or_else(|_| line.escape_ascii().map(char::from).collect(), |text| text.chars().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printed(output: &str) -> Outcome {
        Outcome {
            output: output.into(),
            files: Vec::new(),
            status: "exit status 0".to_owned(),
            finished: true,
        }
    }

    #[test]
    fn a_line_that_varies_anyway_is_left_out_and_the_rest_compared() {
        let mut noise = Noise::default();
        noise.learn(&printed("sum 1\n3 ms\n"), &printed("sum 1\n4 ms\n"));
        assert!(!noise.differ(&printed("sum 1\n3 ms\n"), &printed("sum 1\n5 ms\n")));
        assert!(noise.differ(&printed("sum 1\n3 ms\n"), &printed("sum 1\n")));
        assert_eq!(
            noise.diff(&printed("sum 1\n3 ms\n"), &printed("sum 2\n5 ms\n")),
            "@@ line 1 @@\n-sum 1\n+sum 2\n"
        );
        assert!(noise.varying_lines().unwrap().ends_with("line 2"));
    }

    #[test]
    fn output_of_varying_length_leaves_only_the_status() {
        let mut noise = Noise::default();
        noise.learn(&printed("a\n"), &printed("a\nb\n"));
        assert!(!noise.differ(&printed("a\n"), &printed("c\n")));
        assert!(
            noise.differ(&printed("a\n"), &Outcome { status: "exit status 101".into(), ..printed("a\n") })
        );
        assert_eq!(noise.not_compared().count(), 1);
    }

    #[test]
    fn a_diff_is_short_and_shows_where_long_lines_part() {
        let [one, other] =
            ["1", "2"].map(|digit| printed(&format!("{0}{digit}{0}\n", "é".repeat(900)).repeat(50)));
        let diff = Noise::default().diff(&one, &other);
        assert!(diff.contains("é1é") && diff.contains("é2é") && diff.ends_with("and 47 more @@\n"), "{diff}");
        assert!(diff.chars().count() < 800);
    }
}
