//! From the engine's conflicts to the report's findings.

use std::ops::Range;

use strandcheck_engine::{AccessKind, Conflict, Context, ForkKind, Origin, Purpose, Site};
use strandcheck_report::{
    Access, Cause, Deadlock, Finding, Memory, MemoryKind, Op, Place, Separator, SeparatorKind, Start,
    StartKind, Step,
};

use crate::frames::Names;

/// A conflict as its session keeps it. Names are put to it when the scope ends, with none of the engine's locks held.
pub(crate) struct Found {
    pub(crate) conflict: Conflict,
    pub(crate) count: u64,
    /// Where its value lies, if that has elements.
    pub(crate) vector: Option<Range<usize>>,
}

impl Found {
    pub(crate) fn describe(&self, names: &mut Names) -> Finding {
        let Self { conflict, count, vector } = self;
        let accesses = [0, 1].map(|at| access(conflict.sites[at], conflict.kinds[at], conflict.fork, names));
        let mut finding = Finding::new(conflict.cause, accesses);
        (finding.count, finding.bytes) = (*count, conflict.addresses.len() as u64);
        finding.fork = place(None, conflict.fork, names);
        finding.kept_apart_by = (conflict.cause == Cause::Unprotected).then(|| separator(conflict, names));
        finding.memory =
            conflict.sites[1].info().origin.source.and_then(|it| it.value).map(|(created, name)| {
                let mut memory = Memory::new(MemoryKind::Tracked);
                memory.name = Some(without_paths(name));
                memory.created = Some(created.into());
                memory.size = vector.as_ref().map(|vector| vector.len() as u64);
                memory.offset =
                    vector.as_ref().map(|vector| (conflict.addresses.start - vector.start) as u64);
                memory
            });
        let lock = conflict.lock.and_then(|(_, taken)| taken.info().origin.source);
        let object = lock.or(conflict.sites[1].info().origin.source).and_then(|source| source.value);
        finding.group = object.map(|(created, _)| format!("tracked {created}"));
        finding
    }
}

pub(crate) fn deadlock(found: &strandcheck_engine::Deadlock, names: &mut Names) -> Deadlock {
    let steps =
        found.steps.iter().filter_map(|it| Some(Step::new(it.act, place(it.site, it.context, names)?)));
    Deadlock::new(found.kind, steps.collect())
}

fn access(site: Site, kind: AccessKind, fork: Context, names: &mut Names) -> Access {
    let (op, context) = (if kind.writes() { Op::Write } else { Op::Read }, site.info().context);
    let mut access = Access::new(op, place(Some(site), context, names).unwrap_or_default());
    (access.atomic, access.free) = (matches!(kind, AccessKind::Atomic(_)), kind == AccessKind::Free);
    access.forks = context.forks_below(fork).filter_map(|link| line(link.origin)).collect();
    access.started = context.root().and_then(|link| {
        let kind = match link.kind {
            ForkKind::Thread => StartKind::Thread,
            ForkKind::Escaped => StartKind::EscapedSpawn,
            ForkKind::Async => StartKind::AsyncTask,
            ForkKind::Detached | ForkKind::Nested => StartKind::DetachedSpawn,
        };
        Some(Start::new(kind, line(link.origin)?))
    });
    access
}

fn separator(conflict: &Conflict, names: &mut Names) -> Separator {
    let Some(site) = conflict.kept_apart_by else {
        return Separator::new(
            if conflict.is_by_worker { SeparatorKind::Worker } else { SeparatorKind::Primitive },
            None,
        );
    };
    let is_lock = matches!(site.info().role.purpose, Purpose::Lock(_));
    let kind = if is_lock { SeparatorKind::Lock } else { SeparatorKind::Atomic };
    Separator::new(kind, place(Some(site), site.info().context, names))
}

/// The place of `site`, or else of the innermost fork of `context`, with a stack that goes on through those forks.
fn place(site: Option<Site>, context: Context, names: &mut Names) -> Option<Place> {
    let forks = context.chain().into_iter().map(|link| link.origin);
    let origins: Vec<_> = site.map(|site| &site.info().origin).into_iter().chain(forks).collect();
    let mut place = line(origins.first()?)?;
    place.stack = names.stack(&origins);
    Some(place)
}

/// A place with no stack.
pub(crate) fn line(origin: &Origin) -> Option<Place> {
    origin.source.map(|source| source.at.into())
}

pub(crate) fn innermost_fork(context: Context) -> Option<Place> {
    context.chain().into_iter().find_map(|link| line(link.origin))
}

/// `Var<Vec<u8>>` for `detector::Var<alloc::vec::Vec<u8>>`.
pub(crate) fn without_paths(type_name: &str) -> String {
    let words = type_name.split_inclusive(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
    words.filter_map(|word| word.rsplit("::").next()).collect()
}
