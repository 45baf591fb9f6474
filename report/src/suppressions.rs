//! Suppression files, in ThreadSanitizer's format.

use std::collections::HashMap;
use std::fmt;

use crate::wording::{shortened, user_frames};
use crate::{Finding, Kind, MemoryKind, Place, Report, Sources, SuppressionUse};

/// Findings to leave out, one `kind:pattern` a line.
///
/// The kinds are `race`, `race_top`, `order-dependence` and `deadlock`. ThreadSanitizer's other kinds are accepted and
/// match nothing. A pattern is sought in the function and file names of both stacks, and in a static's name;
/// `*` stands for any text, and `^` and `$` tie it to the start and the end.
///
/// ```
/// use strandcheck_report::{Report, Sources, Suppressions};
///
/// let mut report = Report::default();
/// report.suppress(&Suppressions::parse("race:^legacy::*::blit")?, &Sources::default());
/// assert!(report.to_string().contains("unused suppression on line 1"));
/// # Ok::<(), strandcheck_report::SuppressionError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Suppressions {
    rules: Vec<Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    line: usize,
    name: &'static str,
    kind: Option<Kind>,
    pattern: String,
}

const KINDS: [(&str, Option<Kind>); 9] = [
    ("race", Some(Kind::DataRace)),
    ("race_top", Some(Kind::DataRace)),
    ("data-race", Some(Kind::DataRace)),
    ("order-dependence", Some(Kind::OrderDependence)),
    ("called_from_lib", None),
    ("deadlock", None),
    ("mutex", None),
    ("signal", None),
    ("thread", None),
];

/// A line of a suppressions file that makes no sense.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SuppressionError {
    /// Its number, from 1.
    pub line: usize,
    why: String,
}

impl fmt::Display for SuppressionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.why)
    }
}

impl std::error::Error for SuppressionError {}

impl Suppressions {
    /// Reads a file's contents, in UTF-8 or in UTF-16 with a byte-order mark, and with any line endings.
    pub fn parse(contents: impl AsRef<[u8]>) -> Result<Self, SuppressionError> {
        let text = encoding_rs::UTF_8.decode(contents.as_ref()).0.replace("\r\n", "\n");
        let mut rules = Vec::new();
        for (line, text) in (1..).zip(text.split(['\n', '\r'])) {
            // `{closure#0}` is a name, so a comment's `#` must start a word.
            let comment = text.match_indices('#').find(|(at, _)| !text[..*at].ends_with(|c| !is_blank(c)));
            let text = text[..comment.map_or(text.len(), |(at, _)| at)].trim_matches(is_blank);
            if !text.is_empty() {
                let explain =
                    |why| SuppressionError { line, why: format!("`{}` {why}", shortened(text, 80)) };
                rules.push(Rule::parse(line, text).map_err(explain)?);
            }
        }
        Ok(Self { rules })
    }
}

/// Files that were joined with `cat` have byte-order marks in the middle, and old editors end with Ctrl-Z.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a')
}

impl Rule {
    fn parse(line: usize, text: &str) -> Result<Self, &'static str> {
        if text.contains([char::REPLACEMENT_CHARACTER, '\0']) {
            return Err("is neither UTF-8 nor UTF-16 with a byte-order mark; save the file as UTF-8");
        }
        let (written, pattern) =
            text.split_once(':').ok_or("has no kind; write `race:` before the pattern")?;
        let spelling = |name: &str| name.trim_matches(is_blank).to_ascii_lowercase().replace('_', "-");
        let (name, kind) = (KINDS.into_iter().find(|(name, _)| spelling(name) == spelling(written)))
            .ok_or("has an unknown kind; use `race:`, `race_top:`, `order-dependence:` or `deadlock:`")?;
        match pattern.trim_matches(is_blank) {
            "" => Err("has no pattern; name a function or a file, or write `*` for everything"),
            pattern => Ok(Self { line, name, kind, pattern: pattern.to_owned() }),
        }
    }

    fn is_at(&self, place: &Place, whole_paths: &mut WholePaths<'_>) -> bool {
        let name = |name: &str| glob(&self.pattern, name);
        let mut file = |file: &str| name(file) || name(whole_paths.of(file));
        file(&place.file)
            || match self.name {
                // ThreadSanitizer's top frame may be one of std's; a user means the top one of theirs.
                "race_top" => (place.stack.first().into_iter().chain(user_frames(place).next()))
                    .any(|frame| name(&frame.function) || file(&frame.file)),
                _ => place.stack.iter().any(|frame| name(&frame.function) || file(&frame.file)),
            }
    }

    fn matches(&self, finding: &Finding, whole_paths: &mut WholePaths<'_>) -> bool {
        if self.kind != Some(finding.kind) {
            return false;
        }
        let name = |name: &str| glob(&self.pattern, name);
        let in_a_stack = finding.accesses.iter().any(|access| self.is_at(&access.place, whole_paths));
        let global = finding.memory.as_ref().filter(|memory| memory.kind == MemoryKind::Static);
        in_a_stack || global.and_then(|memory| memory.name.as_deref()).is_some_and(name)
    }
}

/// ThreadSanitizer matches absolute paths, where reports have relative ones.
struct WholePaths<'a> {
    sources: &'a Sources,
    known: HashMap<String, String>,
}

impl WholePaths<'_> {
    fn of(&mut self, file: &str) -> &str {
        let whole = || self.sources.path(file).unwrap_or_default().to_string_lossy().into_owned();
        self.known.entry(file.to_owned()).or_insert_with(whole)
    }
}

fn glob(pattern: &str, text: &str) -> bool {
    let (at_start, pattern) = pattern.strip_prefix('^').map_or((false, pattern), |rest| (true, rest));
    let (at_end, pattern) = pattern.strip_suffix('$').map_or((false, pattern), |rest| (true, rest));
    let pieces: Vec<&str> = pattern.split('*').collect();
    let mut rest = text;
    for (index, piece) in pieces.iter().enumerate() {
        let (first, last) = (at_start && index == 0, at_end && index + 1 == pieces.len());
        let after = match (first, last) {
            (true, true) => (rest == *piece).then_some(""),
            (true, false) => rest.strip_prefix(piece),
            (false, true) => rest.ends_with(piece).then_some(""),
            (false, false) => rest.split_once(piece).map(|(_, after)| after),
        };
        let Some(after) = after else { return false };
        rest = after;
    }
    !text.is_empty()
}

impl Report {
    /// Moves the findings that match to [`suppressed`](Self::suppressed), and [folds](Self::fold) the report.
    pub fn suppress(&mut self, suppressions: &Suppressions, sources: &Sources) {
        let mut whole_paths = WholePaths { sources, known: HashMap::new() };
        let mut uses: Vec<_> = (suppressions.rules.iter())
            .map(|rule| SuppressionUse {
                line: rule.line,
                text: format!("{}:{}", rule.name, rule.pattern),
                matched: 0,
            })
            .collect();
        self.suppressed.extend(self.findings.extract_if(.., |finding| {
            let mut any = false;
            for (rule, used) in suppressions.rules.iter().zip(&mut uses) {
                if rule.matches(finding, &mut whole_paths) {
                    used.matched = used.matched.saturating_add(finding.count.max(1));
                    any = true;
                }
            }
            any
        }));
        let mut matches = |deadlock: &mut crate::Deadlock| {
            let rules = suppressions.rules.iter().zip(&mut uses).filter(|(rule, _)| rule.name == "deadlock");
            let matching = rules
                .filter(|(rule, _)| deadlock.places.iter().any(|it| rule.is_at(&it.place, &mut whole_paths)));
            matching.map(|(_, used)| used.matched += 1).count() > 0
        };
        self.suppressed_deadlocks.extend(self.deadlocks.extract_if(.., &mut matches));
        self.suppressed_deadlocks.extend(self.suspected_deadlocks.extract_if(.., matches));
        self.suppressions.extend(uses);
        self.fold();
    }
}

#[cfg(test)]
mod tests {
    use super::glob;

    #[test]
    fn patterns_match_as_thread_sanitizer_documents() {
        for pattern in ["blur", "^img", "row$", "^img::blur::row$", "img*row", "^*", "*", "^i*r*w$", "r*$"] {
            assert!(glob(pattern, "img::blur::row"), "{pattern}");
        }
        for pattern in ["Blur", "^blur", "blur$", "^img$", "row*img", "^img::blur::row*w$", "b.ur"] {
            assert!(!glob(pattern, "img::blur::row"), "{pattern}");
        }
        assert!(!glob("*", ""));
    }
}
