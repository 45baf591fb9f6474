//! Under `cargo strandcheck`, each outermost scope's report also goes to the command.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;
use strandcheck_report::Report;
use strandcheck_report::journal::{Event, FOLDER};

/// # Panics
///
/// If the journal cannot be written: the command would otherwise miss the findings.
pub(crate) fn append(report: &Report) {
    static PATH: OnceLock<Option<PathBuf>> = OnceLock::new();
    let folder = PATH.get_or_init(|| std::env::var_os(FOLDER).filter(|it| !it.is_empty()).map(PathBuf::from));
    let Some(folder) = folder else { return };

    let mut report = report.clone();
    let test = std::thread::current().name().filter(|&name| name != "main").map(str::to_owned);
    report.findings.iter_mut().for_each(|finding| finding.test.clone_from(&test));
    let deadlocks = report.deadlocks.iter_mut().chain(&mut report.suspected_deadlocks);
    deadlocks.for_each(|deadlock| deadlock.test.clone_from(&test));
    if let Err(error) = write(folder, &Event::Library(Box::new(report))) {
        panic!("cannot write a report to {}, which {FOLDER} names: {error}", folder.display());
    }
}

fn write(folder: &Path, event: &Event) -> io::Result<()> {
    static FILE: Mutex<Option<File>> = Mutex::new(None);
    let mut line = serde_json::to_vec(event)?;
    line.push(b'\n');
    match &mut *FILE.lock() {
        Some(file) => file.write_all(&line),
        none => none.insert(create(folder)?).write_all(&line),
    }
}

/// An earlier process may have had the same id.
fn create(folder: &Path) -> io::Result<File> {
    let mut attempt = 0u64;
    loop {
        let path = folder.join(format!("library-{}-{attempt}.jsonl", std::process::id()));
        match OpenOptions::new().append(true).create_new(true).open(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => attempt += 1,
            result => return result,
        }
    }
}
