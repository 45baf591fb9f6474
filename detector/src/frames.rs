//! From the addresses of calls to the report's frames. Only a finding pays for this.

use std::collections::HashMap;
use std::path::Path;

use strandcheck_engine::Origin;
use strandcheck_report::Frame;

/// The folders of Strandcheck's own crates whose frames can be on a task's stack.
const OWN: [&str; 3] =
    [env!("CARGO_MANIFEST_DIR"), strandcheck_engine::SOURCE_DIR, strandcheck_runtime::raw::SOURCE_DIR];

/// The frames at each address that has been asked for.
#[derive(Default)]
pub(crate) struct Names(HashMap<usize, Vec<Frame>>);

impl Names {
    /// The stack through `origins`, innermost first. It is empty if the program has no debug information.
    pub(crate) fn stack(&mut self, origins: &[&Origin]) -> Vec<Frame> {
        // A scope's caller is the last origin. If the engine had no room for it, the rest may be another test's.
        if origins.last().is_none_or(|origin| origin.source.is_some()) {
            return Vec::new();
        }
        let mut parts: Vec<_> =
            origins.iter().map(|origin| (self.frames(&origin.calls), origin.source)).collect();
        if parts.iter().flat_map(|(frames, _)| frames).all(|frame| frame.internal) {
            return Vec::new();
        }

        // Debug information has whole paths, where a `Location` has one from the workspace's root.
        let mut files = parts.iter().flat_map(|(frames, _)| frames).map(|frame| Path::new(&frame.file));
        let root = files.find_map(|file| {
            let mut sources =
                parts.iter().filter_map(|(_, source)| Some(Path::new(source.as_ref()?.at.file())));
            let inside = sources.find(|inside| inside.is_relative() && file.ends_with(inside))?;
            file.ancestors().nth(inside.components().count()).map(Path::to_owned)
        });
        for (frames, source) in &mut parts {
            for frame in frames.iter_mut() {
                let inside =
                    root.as_ref().and_then(|root| Path::new(&frame.file).strip_prefix(root).ok()?.to_str());
                frame.file = inside.unwrap_or(&frame.file).to_owned();
            }
            source.inspect(|source| begin_at(source.at, frames));
        }
        parts.into_iter().flat_map(|(frames, _)| frames).collect()
    }

    fn frames(&mut self, calls: &[usize]) -> Vec<Frame> {
        let frames =
            calls.iter().flat_map(|&call| self.0.entry(call).or_insert_with(|| resolve(call)).clone());
        // The innermost are the unwinder's.
        frames.skip_while(|frame| !is_own(Path::new(&frame.file))).collect()
    }
}

/// Makes `at` the first of the user's frames. Any inside it are `#[track_caller]`, and so want no mention.
fn begin_at(at: crate::At, frames: &mut Vec<Frame>) {
    match frames
        .iter()
        .position(|frame| frame.line == at.line() && Path::new(&frame.file) == Path::new(at.file()))
    {
        Some(found) => frames.drain(..found).for_each(drop),
        None => {
            let mut frame = Frame::default();
            (frame.file, frame.line, frame.column) = (at.file().to_owned(), at.line(), at.column());
            frames.insert(0, frame);
        }
    }
}

/// The frames of one call, with those that were inlined. One with no file would tell a reader nothing.
fn resolve(call: usize) -> Vec<Frame> {
    let mut frames = Vec::new();
    backtrace::resolve(std::ptr::without_provenance_mut(call), |symbol| {
        let Some(file) = symbol.filename() else { return };
        let mut frame = Frame::default();
        frame.function = symbol.name().map(|name| format!("{name:#}")).unwrap_or_default();
        (frame.line, frame.column) = (symbol.lineno().unwrap_or(0), symbol.colno().unwrap_or(0));
        (frame.file, frame.internal) = (file.to_string_lossy().into_owned(), is_own(file) || is_system(file));
        frames.push(frame);
    });
    frames
}

fn is_own(file: &Path) -> bool {
    OWN.iter().any(|folder| file.strip_prefix(folder).is_ok_and(|inside| inside.starts_with("src")))
}

/// Whether it is std's, as that is shipped or as `rust-src` has it; or the C library's.
fn is_system(file: &Path) -> bool {
    let has = |folder: &str| file.components().any(|part| part.as_os_str() == folder);
    ["/rustc", "/rust/deps", "library"].iter().any(|folder| file.starts_with(folder))
        || has("rustlib")
        || file.extension().is_none_or(|extension| extension != "rs")
}
