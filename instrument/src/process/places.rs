//! Names for stacks, lines, tests and addresses, as reports and the journal have them.

use std::path::Path;

use strandcheck_engine::{Context, ForkKind, Site};
use strandcheck_report::journal::{Event, Spot};
use strandcheck_report::{Frame, Place};
use strandcheck_runtime::raw::Worker;

use super::image::IMAGE;
use super::origins::Blocks;
use super::settings::SETTINGS;
use super::stacks::{self, At};
use super::{journal, threads};
use crate::roles::{Call, Code};

type Stack = Vec<&'static Call<'static>>;

/// The stack at `site`, if there is one, and on through the forks of `context`.
pub fn stack(site: Option<Site>, context: Context) -> Stack {
    let origins = site
        .map(|site| &site.info().origin)
        .into_iter()
        .chain(context.chain().into_iter().map(|link| link.origin));
    origins.flat_map(|origin| stacks::named(&origin.calls)).collect()
}

pub fn site_stack(site: Site) -> Stack {
    stack(Some(site), site.info().context)
}

/// A path as reports have it: from the workspace's root, if it is inside.
pub fn relative(file: &str) -> String {
    inside(file).unwrap_or(file).to_owned()
}

fn inside(file: &str) -> Option<&str> {
    file.strip_prefix(SETTINGS.root.as_ref()?.to_str()?.trim_end_matches('/'))?.strip_prefix('/')
}

pub fn is_the_workspaces(file: &str) -> bool {
    !file.starts_with('/') || inside(file).is_some()
}

/// The innermost frame of the program's; failing that, of the workspace, which may be rayon; failing that, any.
pub fn own_call<'a>(stack: &[&'a Call<'a>]) -> Option<&'a Call<'a>> {
    let located = || stack.iter().copied().filter(|call| !call.source.file.is_empty());
    (located().find(|call| call.code == Code::Program))
        .or_else(|| located().find(|call| is_the_workspaces(call.source.file)))
        .or_else(|| located().next())
}

/// The innermost frame of the workspace's own; failing that, the [`own_call`].
pub fn workspace_call<'a>(stack: &[&'a Call<'a>]) -> Option<&'a Call<'a>> {
    let is_own = |call: &&Call<'_>| call.code == Code::Program && is_the_workspaces(call.source.file);
    stack.iter().copied().find(is_own).or_else(|| own_call(stack))
}

pub fn workspace_line(site: Site) -> Option<(String, u32)> {
    workspace_call(&site_stack(site)).map(|call| (relative(call.source.file), call.source.line))
}

pub fn place(stack: &[&Call<'_>]) -> Option<Place> {
    let frame = |call: &&Call<'_>| {
        let mut frame = Frame::default();
        (frame.function, frame.file) = (call.function().to_owned(), relative(call.source.file));
        (frame.line, frame.column, frame.internal) =
            (call.source.line, call.source.column, call.code != Code::Program);
        frame
    };
    let (own, mut place) = (own_call(stack)?.source, Place::default());
    (place.file, place.line, place.column) = (relative(own.file), own.line, own.column);
    place.stack = stack.iter().map(frame).collect();
    Some(place)
}

/// The same, at the workspace's own line if the stack has one.
pub fn workspace_place(stack: &[&Call<'_>]) -> Option<Place> {
    let mut place = place(stack)?;
    let own = workspace_call(stack)?.source;
    (place.file, place.line, place.column) = (relative(own.file), own.line, own.column);
    Some(place)
}

/// The place of a fork that a stack passes through, and which would only repeat that stack.
pub fn bare_place(context: Context) -> Option<Place> {
    let is_async = context.chain().first().is_some_and(|link| link.kind == ForkKind::Async);
    (if is_async { workspace_place } else { place })(&stack(None, context)).map(|mut place| {
        place.stack.clear();
        place
    })
}

/// Where an address is, in terms that hold from one run to the next.
pub fn spot(address: usize) -> Spot {
    match Blocks::lock().find(address) {
        Some(block) => {
            Spot::Heap { size: block.bytes.len() as u64, offset: (address - block.bytes.start) as u64 }
        }
        None if IMAGE.whole.contains(&address) => Spot::Static((address - IMAGE.bias) as u64),
        None if threads::is_on_a_stack(address) => Spot::Stack,
        None => Spot::Anywhere,
    }
}

/// libtest calls a closure in the test's function, so the test is the outermost function of the program's above it.
pub fn test_of(stack: &[&Call<'_>]) -> Option<String> {
    let mut inwards = stack[..stack.iter().position(|call| call.code == Code::Harness)?].iter().rev();
    let function = inwards.find(|call| call.code == Code::Program)?.function();
    let path = function.split("::{").next()?;
    Some(path.split_once("::").map_or(path, |(_crate, name)| name).to_owned())
}

/// Says where this thread is, as far as its last call tells.
pub fn note_position(context: Context) {
    let stack = [stacks::named(&At::newest_call().calls()), stack(None, context)].concat();
    if let Some(call) = stack.iter().find(|call| call.code == Code::Program) {
        let who = Worker::with(|worker| {
            worker.map_or("a thread".to_owned(), |it| format!("worker {}", it.index()))
        });
        let (file, line, function) = (relative(call.source.file), call.source.line, call.function());
        let test = test_of(&stack).map(|test| format!(", in the test `{test}`")).unwrap_or_default();
        journal::write(&Event::Note(format!(
            "when it was stopped, {who} was at {file}:{line} in {function}{test}"
        )));
    }
}

/// Says that the loop whose fork is the innermost of `context` has run, if it is the workspace's.
pub fn note_loop(context: Context, has_split: bool) {
    if let Some(place) = bare_place(context).filter(|place| Path::new(&place.file).is_relative()) {
        journal::write(&Event::Loop { place, has_split });
    }
}
