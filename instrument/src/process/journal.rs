//! Writes each finding to the process's journal the moment that it is made.

use std::fs::{self, File};
use std::io::Write;
use std::mem::ManuallyDrop;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use strandcheck_report::Kind;
use strandcheck_report::journal::{self, Event};

use super::invocation;
use super::settings::SETTINGS;

/// The journal's path, and the process that it is of: a child made by `fork` has its own.
static PATH: Mutex<Option<(PathBuf, u32)>> = Mutex::new(None);

/// The journal as an open file, with its inode and its process.
static OPEN: Mutex<Option<(ManuallyDrop<File>, u64, u32)>> = Mutex::new(None);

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
    write(&Event::Start(Box::new(invocation::describe())));
}

/// Whether a checked process has started this one, perhaps by way of others.
pub fn has_a_checked_ancestor() -> bool {
    let files = SETTINGS.journals.iter().filter_map(|folder| fs::read_dir(folder).ok()).flatten().flatten();
    let process = |file: fs::DirEntry| file.path().file_stem()?.to_str()?.rsplit('-').next()?.parse().ok();
    let others: Vec<u32> = files.filter_map(process).filter(|&it| it != std::process::id()).collect();
    !others.is_empty() && invocation::lineage().any(|ancestor| others.contains(&ancestor))
}

/// The command may want to run this process again. Rustdoc deletes a doctest's executable as soon as it has run.
pub fn keep_executable() {
    let executable = std::env::current_exe().ok().filter(|it| it.ends_with("rust_out"));
    let copy = PATH.lock().as_ref().map(|(path, _)| path.with_extension(journal::KEPT_EXECUTABLE));
    if let Some((executable, copy)) = executable.zip(copy).filter(|(_, copy)| !copy.exists()) {
        // If this fails, the command says that it could not start the program.
        let _ = fs::hard_link(&executable, &copy).or_else(|_| fs::copy(executable, copy).map(drop));
    }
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

/// Writes a short event from a checker that has crashed, and so may be holding any lock, the allocator's too.
pub fn write_in_distress(event: &Event) {
    let mut line = std::io::Cursor::new([0; 1024]);
    if serde_json::to_writer(&mut line, event).is_ok() && line.write_all(b"\n").is_ok() {
        // SAFETY: the file is only replaced if the program has closed it, and is never dropped.
        if let Some((file, ..)) = unsafe { &*OPEN.data_ptr() } {
            let _ = (&**file).write_all(&line.get_ref()[..line.position() as usize]);
        }
    }
}

/// The file stays open, since the program may use up its descriptors or give up its rights. It may also close ours
/// and get the same number for a file of its own, so that is checked.
fn append(path: &std::path::Path, line: &[u8]) -> std::io::Result<()> {
    let open = &mut *OPEN.lock();
    let is_ours = |(file, inode, process): &(ManuallyDrop<File>, u64, u32)| {
        *process == std::process::id() && file.metadata().is_ok_and(|it| it.ino() == *inode)
    };
    let (file, ..) = match open {
        Some(kept) if is_ours(kept) => kept,
        _ => {
            let file = File::options().append(true).open(path)?;
            let inode = file.metadata()?.ino();
            open.insert((ManuallyDrop::new(file), inode, std::process::id()))
        }
    };
    file.write_all(line)
}
