//! From an instruction and its stack to the engine's site. All that is settled once for a site is settled here.

use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};
use strandcheck_engine::{AccessKind, Context, Description, Origin, Purpose, Role, Site, Thread, Update};
use strandcheck_report::GapKind;
use strandcheck_report::journal::Fact;

use super::hot::hot;
use super::stacks::{self, At};
use super::tags::{TREATMENTS, Tag};
use super::{CHECK, meetings, places, steering};
use crate::calls::{ALLOCATOR, Effect, KNOWN};
use crate::record::{Instruction, ORDERINGS, Record, Rmw, Source, Use};
use crate::roles::meetings::{Meeting, Weight, meeting, weight};
use crate::roles::regex::{self, Depth};
use crate::roles::{self, Call, Code, Meaning, Operation, Treatment, executors};

/// Recursion can make stacks without end. Past each of these many sites, new ones keep fewer calls.
const BUDGETS: [(usize, usize); 3] = [(200_000, usize::MAX), (800_000, 12), (usize::MAX, 1)];

#[inline(always)]
pub fn rmw(record: &Record) -> Rmw {
    Rmw::ALL[usize::from(record.detail).min(Rmw::ALL.len() - 1)]
}

/// The orderings of an atomic operation or a fence, on success and on failure.
#[inline(always)]
pub fn orderings(record: &Record) -> [std::sync::atomic::Ordering; 2] {
    [record.orderings & 15, record.orderings >> 4]
        .map(|index| ORDERINGS[usize::from(index).min(ORDERINGS.len() - 1)])
}

#[inline(always)]
pub fn update(rmw: Rmw) -> Update {
    match rmw {
        Rmw::Load => Update::Load,
        Rmw::Add | Rmw::Sub => Update::Add,
        Rmw::And => Update::And,
        Rmw::Or => Update::Or,
        Rmw::Xor => Update::Xor,
        Rmw::Max | Rmw::UnsignedMax => Update::Max,
        Rmw::Min | Rmw::UnsignedMin => Update::Min,
        Rmw::Store => Update::Store,
        Rmw::Swap | Rmw::CompareExchange | Rmw::Nand => Update::Exchange,
    }
}

/// The part of a tag that is about schedules and waits. `beside` is the site's context, if it runs beside other tasks.
fn schedule_tag(
    at: At<'_>,
    operation: Operation,
    stack: &[&Call<'_>],
    role: &Role,
    beside: Option<Context>,
) -> u32 {
    let known =
        at.record().filter(|it| it.instruction == Instruction::Known && matches!(operation, Operation::Call));
    let (meeting, weight) = match (operation, known.map(|it| KNOWN[usize::from(it.detail)].effect)) {
        (Operation::Told, _) => (Some(Meeting::Sure), Weight::Major),
        (Operation::Atomic(..), _) => (meeting(operation, stack), weight(operation, stack, role)),
        (
            _,
            Some(
                Effect::Lock(..)
                | Effect::Post
                | Effect::Send(_)
                | Effect::Open(_)
                | Effect::ChangeFiles
                | Effect::Outside,
            ),
        ) => (Some(Meeting::Sure), Weight::Major),
        _ => return 0,
    };
    if let Some(context) = beside.filter(|&context| {
        meeting.is_some_and(|it| it == Meeting::Sure || hot().is_worker.get())
            && meetings::has_company(context)
    }) {
        meetings::meets(stack, context);
    }
    if stack.iter().any(|call| call.source.package == "std" && call.is(&["is_finished"])) {
        meetings::note(Fact::PollsThreads);
    }
    let line = places::own_call(stack).map(|call| (places::relative(call.source.file), call.source.line));
    let group = match weight {
        Weight::None => 0,
        Weight::Minor => u32::from(Tag::MINOR) + 1,
        Weight::Major => (hash(&line) % u64::from(Tag::MINOR)) as u32 + 1,
    };
    let is_load = matches!(operation, Operation::Atomic(Rmw::Load, ..));
    let owner = stack.iter().find(|call| call.code != Code::Helper);
    let is_stds = |file: &str| owner.is_some_and(|it| it.source.package == "std" && it.is_in(file));
    let is_in_a_lock =
        owner.is_some_and(|it| matches!(it.code, Code::Lock | Code::Once) && it.source.package != "std");
    let takes = matches!(role.purpose, Purpose::Lock(_));
    // libtest holds a lock of its own throughout a test.
    let is_a_dependencys = (line.is_some_and(|(file, _)| file.starts_with('/'))
        && stack.iter().any(|call| call.code == Code::Program))
        || owner.is_some_and(|it| it.source.package == "dashmap");
    let flags = [
        (Tag::NAMES_A_WAIT, (is_in_a_lock && !is_load) || is_stds("thread/scoped.rs")),
        (Tag::REENTERS, is_load && is_stds("reentrant_lock.rs") && !role.orders_nothing),
        (Tag::PICKED, takes && is_a_dependencys),
        (Tag::STEERED_LOCK, takes && steering::is_wanted_at(stack, true)),
    ];
    let flags: u32 = flags.into_iter().map(|(flag, is_set)| flag * u32::from(is_set)).sum();
    flags | meeting.map_or(0, |it| it as u32) << Tag::TRAFFIC | group << Tag::GROUP
}

/// Whether a call is in a regular expression's search, a one-time initialisation or an executor.
fn may_allocate_for_itself(call: usize) -> bool {
    static KNOWN: LazyLock<Mutex<FxHashMap<usize, bool>>> = LazyLock::new(Mutex::default);
    let is_one = |it: Source<'_>| {
        it.package.starts_with("regex")
            || matches!(roles::code_of(it.package, it.version, it.module), Code::Once | Code::Executor)
    };
    *KNOWN.lock().entry(call).or_insert_with(|| stacks::sources(&[call]).any(is_one))
}

#[cold]
fn describe(
    at: At<'_>,
    mut calls: Vec<usize>,
    kind: AccessKind,
    most_calls: usize,
    beside: Option<Context>,
) -> Description {
    // To name the frames is most of what a short run costs, and an allocation's site only says where a block is from,
    // unless a search, a one-time initialisation or an executor has made it.
    let allocates = |it: &Record| it.instruction == Instruction::Known && usize::from(it.detail) < ALLOCATOR;
    if kind == AccessKind::Call
        && at.record().is_none_or(allocates)
        && !calls.iter().any(|&call| may_allocate_for_itself(call))
    {
        calls.truncate(most_calls);
        let origin = Origin { source: None, calls: calls.into() };
        return Description { kind, role: Role::default(), tag: 0, origin };
    }
    let mut stack = stacks::named(&calls);
    let is_told = stack.first().is_some_and(|it| it.source.package == "strandcheck" && it.code == Code::Host);
    let operation = match at.record() {
        Some(record) if matches!(record.instruction, Instruction::Atomic | Instruction::Fence) => {
            let mut results = calls.iter().map(|&call| stacks::record(call).result);
            let result = results.find(|&result| result != Use::Returned).unwrap_or(Use::Kept);
            Operation::Atomic(rmw(record), orderings(record)[0], result)
        }
        _ if is_told && matches!(kind, AccessKind::Call | AccessKind::Free) => Operation::Told,
        _ if kind == AccessKind::Free => Operation::Free,
        _ if kind == AccessKind::Read => Operation::Read,
        _ if kind == AccessKind::Write => Operation::Write,
        _ => Operation::Call,
    };
    let is_atomic = matches!(operation, Operation::Atomic(..));
    let orders = is_atomic && roles::meanings_of(operation, &stack).contains(&Meaning::Orders);
    if let Some(package) = executors::unknown_version(&stack) {
        let message = format!(
            "this version of {package} is not known, so the tasks that one thread polled were not checked against each other"
        );
        CHECK.gap(GapKind::Uninstrumented, &message, None, Context::default());
    }
    let awaits = executors::is_in_a_leaf(&stack);
    if (!orders && executors::is_its_own(operation, &stack))
        || (is_told && executors::wakes_for_itself(&stack))
    {
        calls.truncate(most_calls);
        let ignored = TREATMENTS.iter().position(|it| *it == Treatment::Ignored).unwrap_or_default() as u32;
        let (role, origin) =
            (Role { is_inner: true, ..Role::default() }, Origin { source: None, calls: calls.into() });
        return Description { kind, role, tag: ignored | Tag::IS_AN_EXECUTORS, origin };
    }
    if !orders {
        stack.retain(|it| !executors::is_an_executors(it));
    }
    let meanings = roles::meanings_of(operation, &stack);
    let (mut role, treatment) = roles::classify(operation, &stack, &meanings);
    role.ends_a_frame = at.record().is_some_and(|it| it.instruction == Instruction::Return)
        || (is_told && kind == AccessKind::Free);
    role.is_inner &= !is_told || kind != AccessKind::Free;
    let mut tag = TREATMENTS.iter().position(|it| *it == treatment).unwrap_or_default() as u32;
    if !role.is_inner && kind != AccessKind::Call && steering::is_wanted_at(&stack, false) {
        tag |= Tag::STEERED;
    }
    if awaits {
        tag |= Tag::AWAITS;
    }
    tag |= schedule_tag(at, operation, &stack, &role, beside);
    if roles::keeps_own_slots(operation, &stack, &meanings) {
        tag |= Tag::KEEPS_OWN_SLOTS;
    }
    let kind = match operation {
        // A ticket: which task gets which number is the schedule's choice.
        Operation::Atomic(Rmw::Add | Rmw::Sub, _, Use::Kept)
            if kind != AccessKind::Call && role.purpose == Purpose::None =>
        {
            AccessKind::Atomic(Update::Exchange)
        }
        _ => kind,
    };
    if stack.iter().any(|call| call.code == Code::Once) {
        tag |= Tag::IS_ONE_TIME;
    }
    let is_of_a_slot =
        |module: &str| module.starts_with("thread/local") || module.starts_with("sys/thread_local");
    if stack.iter().any(|call| call.source.package == "std" && is_of_a_slot(call.source.module)) {
        tag |= Tag::IS_WITHIN_A_SLOTS_CALL;
    }
    tag |= match regex::depth(&stack) {
        Depth::Outside => 0,
        Depth::Surface => Tag::SERVES_A_SEARCH,
        Depth::Inside => Tag::SERVES_A_SEARCH | Tag::IS_IN_A_SEARCH,
    };
    calls.truncate(most_calls);
    Description { kind, role, tag, origin: Origin { source: None, calls: calls.into() } }
}

fn hash(value: impl Hash) -> u64 {
    strandcheck_engine::mix(FxBuildHasher.hash_one(value))
}

/// The key of an instruction's site of this kind. One call can have several.
#[inline(always)]
pub fn key(at: At<'_>, kind: AccessKind) -> u64 {
    at.key().wrapping_add(kind.number() << 44 | kind.number() << 9)
}

#[inline(always)]
pub fn site(thread: &mut Thread, at: At<'_>, kind: AccessKind) -> Option<Site> {
    thread.known_site(key(at, kind)).or_else(|| look_up(thread, at, kind))
}

/// A stack shows a call that recurs once, so many keys can have one site.
#[cold]
fn look_up(thread: &mut Thread, at: At<'_>, kind: AccessKind) -> Option<Site> {
    let (key, context) = (key(at, kind), thread.context());
    let site = Site::of(key).or_else(|| {
        let (calls, beside) = (at.calls(), thread.is_recording().then_some(context));
        let describe = |most_calls: usize| describe(at, calls.clone(), kind, most_calls, beside);
        let (most, most_calls) = BUDGETS[0];
        let whole = thread.site(hash((&calls, kind, context)), most, || describe(most_calls));
        let site = whole.or_else(|| {
            BUDGETS[1..].iter().find_map(|&(most, most_calls)| {
                let it = describe(most_calls);
                thread.site(hash((&it.origin, kind, it.role, it.tag, context)), most, || it)
            })
        });
        site.inspect(|site| site.alias(key))
    });
    match site {
        Some(site) => thread.remember_site(key, site),
        None => strandcheck_engine::events::access::no_more_sites(thread),
    }
    site
}

/// The context below a fork that this call makes.
#[inline]
pub fn context(thread: &mut Thread, at: At<'_>) -> Context {
    let above = thread.context();
    thread.context_below(at.key(), || {
        let calls = at.calls();
        meetings::forks(&stacks::named(&calls), above);
        Origin { source: None, calls: calls.into() }
    })
}
