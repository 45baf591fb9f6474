//! From what was found to what is shown, saved and returned.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use strandcheck_report::{Finding, GapKind, Kind, Report, Sources, Suppressions};

use crate::call::{Deny, Options};
use crate::console::{self, Console};
use crate::output::Output;
use crate::workspace::Workspace;
use crate::{EXIT_FOUND, EXIT_WRONG_CALL};

type Renderer = fn(&Report, &Judge<'_>) -> String;

pub struct Judge<'a> {
    options: &'a Options,
    console: &'a Console,
    sources: Sources,
    /// The way from the repository's root to the workspace's.
    folder: String,
    suppressions: Suppressions,
    baseline: Option<Report>,
    outputs: Vec<(Output, Renderer)>,
}

impl<'a> Judge<'a> {
    /// Reads the user's files now, so that a fault in one shows before the build and not after the run.
    pub fn new(options: &'a Options, workspace: &Workspace, console: &'a Console) -> Result<Self> {
        let suppressions = match &options.suppressions {
            Some(path) => read(path, "suppressions", |bytes| Ok(Suppressions::parse(bytes)?))?,
            None => Suppressions::default(),
        };
        let baseline = options.baseline.as_ref().map(|path| read_report(path, "baseline")).transpose()?;
        let formats: [(_, _, Renderer); 3] = [
            ("--json", &options.json, |report, _| report.to_json()),
            ("--html", &options.html, |report, judge| report.to_html(&judge.sources)),
            ("--sarif", &options.sarif, |report, judge| report.to_sarif_in(&judge.folder)),
        ];
        let mut taken = vec![("--suppressions", &options.suppressions), ("--baseline", &options.baseline)];
        let mut outputs = Vec::new();
        for (option, path, renderer) in formats {
            let Some(output) = path.as_deref().map(Output::prepare).transpose()? else { continue };
            for (other, file) in &taken {
                // Writing the JSON report over the baseline is how a baseline is brought up to date.
                let updates_baseline = (option, *other) == ("--json", "--baseline");
                if let Some(file) = file.as_ref().filter(|file| output.replaces(file) && !updates_baseline) {
                    bail!("{option} and {other} both name {}; give each its own file", file.display());
                }
            }
            taken.push((option, path));
            outputs.push((output, renderer));
        }
        Ok(Self {
            options,
            console,
            folder: workspace.folder_in_repository(),
            sources: Sources::under(&workspace.root),
            suppressions,
            baseline,
            outputs,
        })
    }

    /// Whether these findings alone would fail the check.
    pub fn fails(&self, findings: Vec<Finding>) -> bool {
        let mut report = Report::default();
        report.findings = findings;
        self.fails_report(report)
    }

    pub fn fails_report(&self, mut report: Report) -> bool {
        self.filter(&mut report);
        self.denies(&report)
    }

    /// Writes and prints the report, and gives the exit status.
    pub fn conclude(&self, mut report: Report, program_status: u8) -> Result<u8> {
        self.filter(&mut report);
        // Files first: printing may block, or be cut short by a second Ctrl-C.
        let written: Vec<_> =
            self.outputs.iter().map(|(to, render)| to.write(&render(&report, self))).collect();
        if self.denies(&report) && !has_new_errors(&report) {
            console::print(
                "note: the check fails by `deny`, which counts gaps or warnings, those in dependencies too",
            );
        }
        if self.options.stats {
            console::print(format_args!("{}\n", report.stats));
        }
        console::print(
            report
                .text(&self.sources)
                .colour(self.console.colour)
                .dependencies(self.options.show_dependencies),
        );
        let failures =
            written.iter().filter_map(|result| result.as_ref().err()).inspect(|e| console::error(e));
        let faults = report.unchecked.iter().filter(|gap| gap.kind == GapKind::CheckerFault);
        let faults = faults.inspect(|gap| console::error(&anyhow!("{}", gap.message)));
        Ok(match (failures.count() + faults.count(), self.denies(&report)) {
            (_, true) => EXIT_FOUND,
            (0, false) => program_status,
            (_, false) => EXIT_WRONG_CALL,
        })
    }

    /// Says that report files were asked for and not written. An earlier one may be a baseline, so it stays.
    pub fn no_report(&self) {
        if !self.outputs.is_empty() {
            console::print("note: no checked program ran, so no report file was written");
        }
    }

    fn filter(&self, report: &mut Report) {
        report.record_code(&self.sources);
        // Before anything is folded: a suppression that names one caller must not hide a line's other callers.
        report.suppress(&self.suppressions, &self.sources);
        if let Some(baseline) = &self.baseline {
            report.compare(baseline, &self.sources);
        }
    }

    fn denies(&self, report: &Report) -> bool {
        let denied = |what| self.options.deny.contains(&what);
        has_new_errors(report)
            || (denied(Deny::OrderDependence) && has_new_warnings(report))
            || (denied(Deny::Incomplete) && !report.unchecked.is_empty())
    }
}

fn has_new_warnings(report: &Report) -> bool {
    report.findings.iter().any(|finding| !finding.known)
        || report.suspected_deadlocks.iter().any(|deadlock| !deadlock.known)
        || !report.timing_witnesses.is_empty()
}

fn has_new_errors(report: &Report) -> bool {
    report.findings.iter().any(|finding| !finding.known && finding.kind == Kind::DataRace)
        || report.deadlocks.iter().any(|deadlock| !deadlock.known)
        || !report.witnesses.is_empty()
}

/// The saved reports as one.
pub fn read_reports(paths: Vec<Box<Path>>) -> Result<Report> {
    let mut all = Report::default();
    for path in paths {
        all.merge(read_report(&path, "report")?);
    }
    Ok(all)
}

fn read_report(path: &Path, what: &str) -> Result<Report> {
    read(path, what, |bytes| Ok(Report::from_bytes(bytes)?))
}

fn read<T>(path: &Path, what: &str, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let contents = fs::read(path).map_err(Into::into).and_then(|bytes| parse(&bytes));
    contents.with_context(|| format!("cannot use the {what} {}", path.display()))
}
