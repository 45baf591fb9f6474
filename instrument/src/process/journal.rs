//! Writes each finding to the process's journal the moment that it is made.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use strandcheck_report::Kind;
use strandcheck_report::journal::{self, Event};

use super::settings::SETTINGS;

/// The journal's path, and the process that it is of: a child made by `fork` has its own.
static PATH: Mutex<Option<(PathBuf, u32)>> = Mutex::new(None);

/// Whether this process has written anything.
pub fn is_begun() -> bool {
    PATH.lock().as_ref().is_some_and(|(_, process)| *process == std::process::id())
}

/// In a child made by `fork`, where the thread that held the lock is gone.
pub fn after_fork() {
    if PATH.is_locked() {
        // SAFETY: this is the only thread, and it is not inside `write`.
        unsafe { PATH.force_unlock() };
    }
}

pub fn start() {
    let Some(folder) = SETTINGS.journals.as_ref().filter(|_| !is_begun()) else { return };
    let (process, now) =
        (std::process::id(), SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default());
    let path = folder.join(format!("{}-{process}.jsonl", now.as_nanos()));
    File::create_new(&path).unwrap_or_else(|error| fail(&error));
    *PATH.lock() = Some((path, process));
    let executable = std::env::current_exe().unwrap_or_default().to_string_lossy().into_owned();
    write(&Event::Start { executable });
}

/// A check that cannot report must not pass for clean.
fn fail(error: &dyn std::error::Error) -> ! {
    eprintln!("error: Strandcheck cannot write its journal in ${}: {error}", journal::FOLDER);
    // SAFETY: it ends the process at once.
    unsafe { libc::_exit(2) }
}

pub fn write(event: &Event) {
    start();
    let Some((path, _)) = &*PATH.lock() else {
        if matches!(event, Event::Found(found) if found.finding.kind == Kind::DataRace) {
            static SAID: std::sync::Once = std::sync::Once::new();
            SAID.call_once(|| eprintln!("strandcheck: a data race; run `cargo strandcheck` for the report"));
        }
        return;
    };
    let mut line = serde_json::to_vec(event).unwrap_or_else(|error| fail(&error));
    line.push(b'\n');
    append(path, &line).unwrap_or_else(|error| fail(&error));
}

/// The file stays open, since the program may use up its descriptors or give up its rights. It may also close ours
/// and get the same number for a file of its own, so that is checked.
fn append(path: &std::path::Path, line: &[u8]) -> std::io::Result<()> {
    static OPEN: Mutex<Option<(std::mem::ManuallyDrop<File>, u64, u32)>> = Mutex::new(None);
    let open = &mut *OPEN.lock();
    let is_ours = |(file, inode, process): &(std::mem::ManuallyDrop<File>, u64, u32)| {
        *process == std::process::id() && file.metadata().is_ok_and(|it| it.ino() == *inode)
    };
    let (file, ..) = match open.take().filter(is_ours) {
        Some(kept) => open.insert(kept),
        None => {
            let file = File::options().append(true).open(path)?;
            let inode = file.metadata()?.ino();
            open.insert((std::mem::ManuallyDrop::new(file), inode, std::process::id()))
        }
    };
    file.write_all(line)
}
