//! From the journals of a call's processes to one report.

mod ran;
mod symbols;

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use strandcheck_report::journal::{Event, Fact, Found, Spot, Start};
use strandcheck_report::{Deadlock, DeadlockKind, Finding, Gap, GapKind, Report};
use tempfile::TempDir;

pub use self::ran::{Moment, Ran, can_be_tried, lock_suspects};
use self::symbols::Symbols;
use crate::replay::Program;

/// How the note on a loop that never split ends.
const UNSPLIT: &str = "never had items enough to split, so none were checked against each other";

/// The folder of one run's journals, and what has been read from them so far.
pub struct Journals {
    folder: TempDir,
    journals: BTreeMap<PathBuf, Journal>,
    /// The user's runner.
    runner: Vec<OsString>,
}

/// What one run has shown.
pub struct Gathered {
    /// It is not yet folded.
    pub report: Report,
    pub programs: Vec<Ran>,
    /// It holds the doctests' executables.
    _folder: TempDir,
}

#[derive(Default)]
struct Journal {
    /// How many bytes have been read. It is always at the start of a line.
    read: u64,
    start: Option<Start>,
    ended: bool,
    /// How the checker failed, if it did.
    fault: Option<String>,
    symbols: Option<Symbols>,
    /// By their ids.
    findings: BTreeMap<u64, Found>,
    /// For each conflict, the finding that it counts towards, and how much it has added to that.
    counts: BTreeMap<u64, (u64, u64)>,
    /// Whether each loop has ever split, by its file and line.
    loops: BTreeMap<(String, u32), bool>,
    /// The events that bear on running the process again.
    for_exploring: Vec<Event>,
    /// Gaps, counts, and whatever the library reported.
    rest: Report,
}

impl Journals {
    pub fn create(inside: &Path, runner: &[OsString]) -> Result<Self> {
        let folder = (tempfile::Builder::new().prefix("journals-").tempdir_in(inside))
            .with_context(|| format!("cannot create a folder in {}", inside.display()))?;
        Ok(Self { folder, journals: BTreeMap::new(), runner: runner.to_vec() })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Whether a checked process has begun, which means that the build is over.
    pub fn any_started(&self) -> bool {
        self.files().next().is_some()
    }

    /// Reads what running processes have added, and says whether there was anything.
    pub fn catch_up(&mut self) -> bool {
        let mut grew = false;
        for path in self.files().collect::<Vec<_>>() {
            let journal = self.journals.entry(path.clone()).or_default();
            let before = journal.read;
            if !journal.ended {
                // `finish` tries again, and reports a failure.
                let _ = journal.read_on(&path);
            }
            grew |= journal.read > before;
        }
        grew
    }

    /// The findings so far.
    pub fn findings(&self) -> Vec<Finding> {
        let journals = self.journals.values();
        journals
            .flat_map(|journal| {
                journal.findings.values().map(|found| &found.finding).chain(&journal.rest.findings)
            })
            .cloned()
            .collect()
    }

    /// All that the processes have said; `None` if no checked process ran.
    ///
    /// `fate` says what became of a process whose journal has no end, as in "was interrupted". Tests get libtest's names
    /// if the run `is_first`.
    pub fn finish(mut self, fate: Option<&str>, is_first: bool) -> Option<Gathered> {
        for path in self.files().collect::<Vec<_>>() {
            self.journals.entry(path).or_default();
        }
        if self.journals.is_empty() {
            return None;
        }
        let (mut report, mut programs) = (Report::default(), Vec::<Ran>::new());
        let (mut loops, mut program_of) = (BTreeMap::<_, bool>::new(), HashMap::<u32, usize>::new());
        // A journal's name begins with its time, so parents come first.
        for (path, mut journal) in self.journals {
            let read = journal.read_on(&path);
            let name = journal.name();
            match (read, &journal.start, journal.ended) {
                _ if journal.fault.is_some() => {
                    let message = format!(
                        "Strandcheck itself failed inside {name} ({}), and the rest of that run went unchecked. Unless \
                         the program has overwritten memory that is not its own, this is a bug in Strandcheck",
                        journal.fault.take().unwrap_or_default()
                    );
                    journal.rest.unchecked.push(Gap::new(GapKind::CheckerFault, message, None));
                }
                (Err(why), ..) => journal.lost(format!("the journal of {name} cannot be read ({why})")),
                (_, Some(_), false) => {
                    let fate = fate.unwrap_or("did not reach its exit");
                    let message = format!("{name} {fate}, so the rest of its run went unchecked");
                    journal.rest.unchecked.push(Gap::new(GapKind::ProcessDied, message, None));
                }
                (Ok(false), ..) => journal.lost(format!("the journal of {name} is cut off")),
                (Ok(true), ..) => {}
            }
            let start = journal.start.take().unwrap_or_default();
            let parent = start.lineage.iter().find_map(|process| program_of.get(process)).copied();
            if parent.is_none() && !start.lineage.is_empty() {
                program_of.insert(start.lineage[0], programs.len());
                programs.push(Ran::new(Program::new(start, &path)));
            }
            let own = parent.unwrap_or(programs.len().wrapping_sub(1));
            if let Some(ran) = programs.get_mut(own) {
                journal.tell(ran, parent.is_some(), is_first.then_some(&self.runner));
            }
            report.findings.extend(journal.findings.into_values().map(|found| found.finding));
            report.append(journal.rest);
            journal
                .loops
                .into_iter()
                .for_each(|(line, has_split)| *loops.entry(line).or_default() |= has_split);
        }
        let unsplit = loops.into_iter().filter(|(_, has_split)| !has_split);
        report.notes.extend(unsplit.map(|((file, line), _)| format!("the loop at {file}:{line} {UNSPLIT}")));
        let meets = programs.iter().flat_map(|ran| ran.tests.values()).any(|test| test.meets);
        report.every_schedule = !meets && report.is_clean();
        Some(Gathered { report, programs, _folder: self.folder })
    }

    fn files(&self) -> impl Iterator<Item = PathBuf> {
        let paths = fs::read_dir(self.folder()).into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter(|path| path.extension().is_some_and(|extension| extension == "jsonl"))
    }
}

impl Journal {
    /// Adds what its process has said to `ran`, whose child it may be. Its tests are named if a `runner` is given.
    fn tell(&mut self, ran: &mut Ran, is_a_child: bool, runner: Option<&Vec<OsString>>) {
        let has_tests =
            !is_a_child && self.for_exploring.iter().any(|it| matches!(it, Event::Fact(Fact::HasTests)));
        let Ran { program, tests, .. } = ran;
        let mut note = |path: &mut Option<String>, meets: bool, suspects: Vec<_>| {
            let name =
                runner.filter(|_| has_tests).and_then(|runner| program.test_named(runner, path.as_ref()?));
            let name = name.map(str::to_owned);
            *path = name.clone().or(path.take());
            let test = tests.entry(name).or_default();
            test.meets |= meets || !suspects.is_empty();
            test.suspects.extend(suspects);
        };
        self.findings
            .values_mut()
            .for_each(|it| note(&mut it.finding.test, false, Vec::from_iter(it.suspect.clone())));
        // A task that holds a lock over a join may well have learned, by a value or by asking, that the thread is done with it.
        let polls = self.for_exploring.iter().any(|it| matches!(it, Event::Fact(Fact::PollsThreads)));
        let may_know = |it: &mut Deadlock| {
            let has_told =
                |found: &Found| found.finding.test.as_ref().map(|it| it.replace("r#", "")) == it.test;
            it.kind == DeadlockKind::HeldOverJoin && (polls || self.findings.values().any(has_told))
        };
        self.rest.suspected_deadlocks.extend(self.rest.deadlocks.extract_if(.., may_know));
        for deadlock in &mut self.rest.deadlocks {
            let suspects = if can_be_tried(deadlock) { lock_suspects(deadlock) } else { Vec::new() };
            note(&mut deadlock.test, false, suspects);
        }
        for deadlock in &mut self.rest.suspected_deadlocks {
            let suspects = lock_suspects(deadlock);
            note(&mut deadlock.test, true, suspects);
        }
        for event in self.for_exploring.drain(..) {
            match event {
                Event::Forks(mut test) => note(&mut test, false, Vec::new()),
                Event::Meets(mut test) => note(&mut test, true, Vec::new()),
                Event::Tried(suspect) => _ = ran.tried.insert(suspect),
                Event::Next(suspect) => _ = ran.next.insert(suspect),
                _ if is_a_child => {}
                Event::Fact(fact) => _ = ran.facts.insert(fact),
                Event::Survey(survey) => ran.survey = Some(survey),
                Event::Step { thread, at } => ran.moments.push(Moment::Step(thread, at)),
                Event::Switch(switch) => ran.moments.extend(switch.parse().ok().map(Moment::Switch)),
                _ => {}
            }
        }
    }

    /// Takes in the whole lines that are new, and says whether they were all that the file holds.
    fn read_on(&mut self, path: &Path) -> io::Result<bool> {
        let mut file = BufReader::new(File::open(path)?);
        file.seek(SeekFrom::Start(self.read))?;
        let mut line = Vec::new();
        loop {
            line.clear();
            file.read_until(b'\n', &mut line)?;
            if line.last() != Some(&b'\n') {
                return Ok(line.is_empty() && self.read > 0);
            }
            self.read += line.len() as u64;
            match serde_json::from_slice(&line) {
                Ok(event) => self.take_in(event),
                Err(_) => self.lost(format!("the journal of {} is damaged", self.name())),
            }
        }
    }

    fn take_in(&mut self, event: Event) {
        let executable = self.start.as_ref().map_or(Path::new(""), |start| start.executable.as_ref());
        match event {
            Event::Start(start) => self.start = Some(*start),
            Event::Panic(message) => self.fault = Some(message),
            Event::Crash { signal, address } => {
                let function = Symbols::of(executable).name(address).map(|name| format!(" in {name}"));
                self.fault.get_or_insert(format!("signal {signal}{}", function.unwrap_or_default()));
            }
            Event::Found(mut found) => {
                if let (Spot::Static(address), Some(memory)) = (found.spot, &mut found.finding.memory) {
                    self.symbols.get_or_insert_with(|| Symbols::of(executable)).describe(address, memory);
                    // A static's address differs from one executable to the next, and each of its fields has another.
                    if let Some(name) = memory
                        .name
                        .as_ref()
                        .filter(|_| found.finding.group.as_ref().is_some_and(|it| it.starts_with("static ")))
                    {
                        found.finding.group = Some(format!("static {name}"));
                    }
                }
                self.findings.insert(found.id, *found);
            }
            Event::Again { id, like } => {
                self.counts.insert(id, (like, 0));
                self.count(id, 1);
            }
            Event::Count { id, count } => self.count(id, count),
            Event::Retract { id } => drop(self.findings.remove(&id)),
            Event::NoDeadlock(deadlock) => {
                for list in [&mut self.rest.deadlocks, &mut self.rest.suspected_deadlocks] {
                    list.retain(|it| *it != deadlock);
                }
            }
            Event::SuspectedDeadlock(deadlock) => self.rest.suspected_deadlocks.push(deadlock),
            Event::Forks(_) | Event::Meets(_) | Event::Fact(_) | Event::Tried(_) | Event::Next(_) => {
                self.for_exploring.push(event)
            }
            Event::Step { .. } | Event::Switch(_) | Event::Survey(_) => self.for_exploring.push(event),
            Event::Deadlock(deadlock) => self.rest.deadlocks.push(deadlock),
            Event::Loop { place, has_split } => {
                *self.loops.entry((place.file, place.line)).or_default() |= has_split
            }
            Event::Note(note) => self.rest.notes.push(note),
            Event::Gap(gap) => self.rest.unchecked.push(gap),
            Event::Library(mut report) => {
                const WHY: &str =
                    "the tasks that the `detector` library forked were checked for tracked values alone";
                let gap = Gap::new(GapKind::Uninstrumented, WHY, None);
                report.unchecked.extend((report.stats.forks != 0).then_some(gap));
                self.rest.append(*report);
            }
            Event::End(stats) => {
                self.rest.stats += stats;
                self.ended = true;
            }
        }
    }

    fn count(&mut self, id: u64, count: u64) {
        let (finding, added) = self.counts.entry(id).or_insert((id, 1));
        let more = count.saturating_sub(std::mem::replace(added, count));
        let add = |found: &mut Found| found.finding.count = found.finding.count.saturating_add(more);
        self.findings.entry(*finding).and_modify(add);
    }

    fn lost(&mut self, what: String) {
        let message = format!("{what}, so findings may be missing");
        self.rest.unchecked.push(Gap::new(GapKind::ProcessDied, message, None));
    }

    fn name(&self) -> String {
        let name = |start: &Start| format!("`{}`", program_name(start.executable.as_ref()));
        self.start.as_ref().map_or("a process".to_owned(), name)
    }
}

/// An executable's name, without the hash that cargo gives a test program.
pub fn program_name(executable: &Path) -> String {
    let name = executable.file_name().unwrap_or_default().to_string_lossy();
    match name.rsplit_once('-') {
        Some((name, hash)) if hash.len() == 16 && hash.bytes().all(|b| b.is_ascii_hexdigit()) => {
            name.to_owned()
        }
        _ => name.into_owned(),
    }
}

/// The gap for a result that could not be compared.
pub fn not_compared(why: String) -> Gap {
    Gap::new(GapKind::VaryingOutput, why, None)
}

/// The report of a call that succeeded with no journal.
pub fn nothing_ran() -> Report {
    let mut report = Report::default();
    report.unchecked.push(Gap::new(GapKind::Uninstrumented, "no instrumented program ran", None));
    report
}

#[cfg(test)]
mod tests;
