//! The sentences that every renderer uses for a finding. Users' text in them is already [`printable`].

pub(crate) mod deadlocks;
pub(crate) mod schedules;

use crate::{
    Access, Cause, Finding, Frame, GapKind, Kind, Memory, MemoryKind, Op, Place, Report, SeparatorKind,
    StartKind, Verdict,
};

/// The text with each character that a terminal would obey, or that reorders a line, made visible.
pub fn printable(text: &str) -> String {
    text.chars().map(printable_char).collect()
}

pub(crate) fn printable_char(c: char) -> char {
    match c {
        '\0'..='\x1f' => char::from_u32(0x2400 + c as u32).unwrap_or(char::REPLACEMENT_CHARACTER),
        '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
        _ => c,
    }
}

/// [`printable`], with the middle left out of text longer than `most` characters.
pub(crate) fn shortened(text: &str, most: usize) -> String {
    let chars: Vec<char> = text.chars().map(printable_char).collect();
    if chars.len() <= most {
        return chars.into_iter().collect();
    }
    chars[..most / 2].iter().chain(&['…']).chain(&chars[chars.len() - most / 2..]).collect()
}

pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn file_and_line(file: &str, line: u32) -> String {
    match (file, line) {
        ("", _) => "an unknown place".to_owned(),
        (_, 0) => printable(file),
        _ => format!("{}:{line}", printable(file)),
    }
}

pub(crate) fn at(place: &Place) -> String {
    file_and_line(&place.file, place.line)
}

/// The frames that are the user's own, innermost first.
pub(crate) fn user_frames(place: &Place) -> impl Iterator<Item = &Frame> {
    place.stack.iter().filter(|frame| !frame.internal && !frame.file.starts_with("/rustc/"))
}

pub(crate) fn headline(finding: &Finding) -> String {
    let [first, second] = &finding.accesses;
    let what = match (finding.cause, finding.bytes) {
        (Cause::SameKey, _) => {
            return "two parallel tasks use the same key, and the order matters".to_owned();
        }
        (Cause::Atomic, _) => "atomic".to_owned(),
        (_, 0) => "memory".to_owned(),
        (_, 1) => "byte".to_owned(),
        (_, bytes) => format!("{bytes} bytes"),
    };
    let verbs = match (first.op, second.op) {
        // Under a lock, that is only a collection that grows.
        _ if (first.free || second.free) && finding.cause != Cause::Synchronised => "use and free",
        (Op::Write, Op::Write) => "write",
        _ => "read and write",
    };
    let order = match finding.cause {
        _ if finding.kind == Kind::DataRace => "",
        Cause::Unprotected | Cause::OneThread => ", with no lock in common",
        _ => ", in either order",
    };
    format!("two parallel tasks {verbs} the same {what}{order}")
}

/// What an access is, as a noun.
pub(crate) fn action(access: &Access) -> &'static str {
    match (access.op, access.atomic) {
        _ if access.free => "free",
        (Op::Read, false) => "read",
        (Op::Read, true) => "atomic read",
        (Op::Write, false) => "write",
        (Op::Write, true) => "atomic write",
    }
}

/// What an access does, as a verb in the plural.
pub(crate) fn verb(access: &Access) -> &'static str {
    action(access).trim_start_matches("atomic ")
}

pub(crate) fn memory(memory: &Memory) -> String {
    let name = memory.name.as_deref().map(|name| shortened(name, 120));
    let (block, made) = match (memory.kind, name, memory.size) {
        (MemoryKind::Heap, _, Some(size)) => (format!("a heap block of {}", bytes(size)), "allocated"),
        (MemoryKind::Heap, _, None) => ("a heap block".to_owned(), "allocated"),
        (MemoryKind::Stack, ..) => ("a variable on the stack".to_owned(), "made"),
        (MemoryKind::Static, Some(name), _) => (format!("the static `{name}`"), "defined"),
        (MemoryKind::Static, None, _) => ("a static".to_owned(), "defined"),
        (MemoryKind::Tracked, Some(name), _) => (format!("a `{name}`"), "created"),
        (MemoryKind::Tracked, None, _) => ("a tracked value".to_owned(), "created"),
    };
    let offset = memory.offset.map(|offset| format!("offset {offset} of ")).unwrap_or_default();
    let origin = memory.created.as_ref().map(|place| format!(" {made} at {}", at(place))).unwrap_or_default();
    format!("the memory is {offset}{block}{origin}")
}

fn bytes(size: u64) -> String {
    let unit = [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter().find(|(shift, _)| size >> shift >= 2);
    match unit {
        Some((shift, unit)) if size.trailing_zeros() >= shift => format!("{} {unit}", size >> shift),
        _ => counted(size, "byte"),
    }
}

fn suspicion(finding: &Finding) -> String {
    let separator = finding.kept_apart_by.as_ref();
    let what = match separator.map(|it| it.kind) {
        Some(SeparatorKind::Lock) => "the lock",
        Some(SeparatorKind::Atomic) => "the atomic operation",
        Some(SeparatorKind::Worker) => "running on one worker",
        Some(SeparatorKind::Chunk) => "being in one chunk of the loop, whose state may own the memory,",
        Some(SeparatorKind::Primitive) => "the synchronisation",
        None => "the order of other synchronisation",
    };
    let place =
        separator.and_then(|it| it.place.as_ref()).map(|it| format!(" at {}", at(it))).unwrap_or_default();
    format!("no lock protects these; only {what}{place} kept them apart in this run")
}

/// The thread or spawn that an access belongs to.
pub(crate) fn started(access: &Access) -> Option<String> {
    let start = access.started.as_ref()?;
    let what = match start.kind {
        StartKind::Thread => "the thread started",
        StartKind::DetachedSpawn => "the detached task spawned",
        StartKind::AsyncTask => "the async task spawned",
        StartKind::EscapedSpawn => "the task spawned into an outer scope",
    };
    Some(format!("{what} at {}", at(&start.place)))
}

pub(crate) fn in_test(test: &str) -> String {
    format!("in the test `{}`", shortened(test, 200))
}

/// The facts about a finding beside its two accesses.
pub(crate) fn notes(finding: &Finding) -> Vec<String> {
    let cause = match finding.cause {
        Cause::Synchronised => Some("a lock orders the two, but either task may get there first"),
        Cause::Atomic => Some("both accesses are atomic, but they do not commute"),
        Cause::WorkerOwned => Some("the memory belongs to a worker, and the schedule picks its tasks"),
        Cause::OneThread => Some(
            "only the runtime's having one thread keeps the two apart; they would race on a multi-thread runtime",
        ),
        Cause::Unordered if finding.command.as_ref().is_some_and(|it| it.contains("--steer=")) => {
            Some("a steered run showed that nothing keeps the two apart")
        }
        Cause::Unordered | Cause::SameKey | Cause::Unprotected => None,
    };
    let command = finding.command.as_deref().map(|command| match finding.kind {
        Kind::DataRace => format!("to see it again: {}", printable(command)),
        Kind::OrderDependence => format!("to try to bring both tasks here at once: {}", printable(command)),
    });
    [
        finding.memory.as_ref().map(memory),
        cause.map(str::to_owned),
        (finding.cause == Cause::Unprotected).then(|| suspicion(finding)),
        schedules::interleaving(&finding.interleaving),
        command,
        finding.test.as_deref().map(in_test),
        (finding.count > 1).then(|| format!("{} more like this", finding.count - 1)),
    ]
    .into_iter()
    .flatten()
    .collect()
}

pub(crate) fn help(finding: &Finding) -> &'static str {
    let [first, second] = &finding.accesses;
    // A variable, and not an array that could be split.
    let is_scalar = finding.memory.as_ref().is_some_and(|memory| {
        memory.kind == MemoryKind::Static
            && memory.size.is_some_and(|size| size <= 8 && size == finding.bytes)
    });
    let calls = |names: &[&str]| {
        let frames = finding
            .accesses
            .iter()
            .filter_map(|access| access.place.stack.iter().take_while(|it| it.internal).last());
        frames.into_iter().any(|frame| names.iter().any(|name| frame.function.ends_with(name)))
    };
    match finding.cause {
        Cause::Unordered if first.free || second.free => "keep the memory alive until both tasks have joined",
        Cause::Unordered if first.atomic || second.atomic => {
            "make both accesses atomic, or join between them"
        }
        Cause::Unordered if is_scalar => {
            "make the static an atomic, or return each task's value and `reduce` them"
        }
        Cause::Unordered if first.started.is_some() || second.started.is_some() => {
            "wait for the thread or task first, give each its own part, or hold one lock at both"
        }
        Cause::Unordered if first.op == second.op => {
            "give each task its own part, for example with `par_chunks_mut`"
        }
        Cause::Unordered => "read from one buffer and write to another, or join before the read",
        Cause::Synchronised => {
            "if the order matters, give each task a value of its own, and combine those afterwards"
        }
        Cause::Unprotected
            if finding.kept_apart_by.as_ref().is_some_and(|it| it.kind == SeparatorKind::Worker) =>
        {
            "if each worker has its own, make sure that no result depends on what an earlier task left there"
        }
        Cause::Unprotected | Cause::OneThread => {
            "hold one lock at both, or hand the memory over by a channel or a join"
        }
        Cause::Atomic if first.op != second.op && calls(&["::load"]) && calls(&["::store"]) => {
            "if the store depends on the load, make them one update, such as `fetch_max` or `fetch_update`; if not, load \
             after the tasks have joined"
        }
        Cause::Atomic if first.op != second.op => {
            "a load sees only the updates so far; if the result depends on that, load after the tasks have joined"
        }
        Cause::Atomic if calls(&["fetch_add", "fetch_sub"]) => {
            "the schedule picks who gets which number; if that matters, use `enumerate` or a prefix sum"
        }
        Cause::Atomic if calls(&["fetch_min", "fetch_max", "fetch_or", "fetch_and", "fetch_xor"]) => {
            "use only one sort of update until the tasks have joined"
        }
        Cause::Atomic => {
            "if it matters who wins, use an update that commutes, such as `fetch_min`, or use `reduce`"
        }
        Cause::WorkerOwned => "make sure that no result depends on what an earlier task left there",
        Cause::SameKey => "give each task its own keys, or join between the two operations",
    }
}

/// One sentence for the warnings about dependencies' own state.
pub(crate) fn dependencies<'a>(findings: impl Iterator<Item = &'a Finding>) -> Option<String> {
    let names: std::collections::BTreeSet<_> =
        findings.filter_map(|it| it.dependency.as_deref()).map(printable).collect();
    let list = Vec::from_iter(names).join(", ");
    (!list.is_empty()).then(|| {
        format!(
            "tasks share state that dependencies keep for themselves ({list}); --show-dependencies shows it"
        )
    })
}

/// The verdict as a reader needs it, with errors told from warnings.
pub(crate) fn outcome(report: &Report) -> &'static str {
    let has_errors =
        report.has(Kind::DataRace) || !report.deadlocks.is_empty() || !report.witnesses.is_empty();
    match report.verdict() {
        Verdict::Races if !has_errors && report.unchecked.is_empty() => "no errors",
        Verdict::Races if !has_errors => Verdict::Incomplete.name(),
        verdict => verdict.name(),
    }
}

pub(crate) fn gap_name(kind: GapKind) -> &'static str {
    match kind {
        GapKind::EscapedSpawn => "escaped-spawn",
        GapKind::DetachedSpawn => "detached-spawn",
        GapKind::UnknownThread => "unknown-thread",
        GapKind::Limit => "limit",
        GapKind::ProcessDied => "process-died",
        GapKind::Uninstrumented => "uninstrumented",
        GapKind::VaryingOutput => "varying-output",
        GapKind::NotRepeated => "not-repeated",
        GapKind::CheckerFault => "checker-fault",
    }
}

/// The report's notes, and one for each suppression that matched nothing.
pub(crate) fn remarks(report: &Report) -> Vec<String> {
    let unused = (report.suppressions.iter().filter(|used| used.matched == 0))
        .map(|unused| format!("unused suppression on line {}: {}", unused.line, unused.text));
    report.notes.iter().cloned().chain(unused).map(|note| shortened(&note, 600)).collect()
}

/// What follows the verdict on a report's last line.
pub(crate) fn summary(report: &Report) -> String {
    let shown = crate::groups::grouped(report.findings.iter().filter(|finding| finding.dependency.is_none()));
    let (races, warnings): (Vec<_>, Vec<_>) =
        shown.iter().map(|group| group[0]).partition(|it| it.kind == Kind::DataRace);
    let suspects = warnings.iter().filter(|finding| finding.cause == Cause::Unprotected).count();
    let mut parts = Vec::new();
    for (count, noun) in [
        (races.len(), "data race"),
        (report.suspected_deadlocks.len(), "suspected deadlock"),
        (suspects, "suspect"),
        (warnings.len() - suspects, "order dependence"),
        (report.timing_witnesses.len(), "timing dependence"),
    ] {
        parts.extend((count > 0).then(|| counted(count as u64, noun)));
    }
    if !report.deadlocks.is_empty() {
        parts.insert(0, counted(report.deadlocks.len() as u64, "deadlock"));
    }
    if !report.witnesses.is_empty() {
        parts.push("the result depends on the schedule".to_owned());
    }
    if parts.is_empty() {
        parts.push(match (report.stats.forks, report.verdict()) {
            (0, Verdict::Clean) if report.suppressed.is_empty() && report.suppressed_deadlocks.is_empty() => {
                "nothing was forked, so there was no parallel work to check".to_owned()
            }
            (_, Verdict::Races) => "no findings outside dependencies".to_owned(),
            _ => "no findings".to_owned(),
        });
    }
    let all = report.findings.iter().map(|it| it.known).chain(report.deadlocks.iter().map(|it| it.known));
    let (known, suppressed) = (
        all.clone().filter(|&known| known).count(),
        report.suppressed.len() + report.suppressed_deadlocks.len(),
    );
    if known > 0 {
        parts.push(format!("{known} in the baseline, {} new", all.count() - known));
    }
    if suppressed > 0 {
        parts.push(format!("{suppressed} suppressed"));
    }
    let tried = (report.tried_suspects.len() + report.tried_deadlocks.len()) as u64;
    parts.extend((tried > 0).then(|| format!("{} tried and held", counted(tried, "suspect"))));
    if !report.unchecked.is_empty() {
        parts.push(format!("{} unchecked", counted(report.unchecked.len() as u64, "part")));
    }
    // Each fork makes one more task.
    parts.extend(match (report.stats.forks, report.stats.loops) {
        (0, _) => None,
        (forks, 0) => Some(format!("checked {} tasks", forks + 1)),
        (forks, loops) => Some(format!("checked {} tasks and {}", forks + 1, counted(loops, "loop"))),
    });
    let has_errors = !races.is_empty() || !report.deadlocks.is_empty() || !report.witnesses.is_empty();
    parts.extend(schedules::reach(report).filter(|_| !has_errors));
    parts.join("; ")
}
