//! From an instruction and its stack to the engine's site. All that is settled once for a site is settled here.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use strandcheck_engine::events::locks::BarrierStep;
use strandcheck_engine::events::queues::QueueStep;
use strandcheck_engine::{AccessKind, Context, Description, Origin, Purpose, Site, Thread, Update};

use super::origins::{Block, Blocks};
use super::stacks::{self, At};
use super::{findings, steering};
use crate::record::{Instruction, ORDERINGS, Record, Rmw, Use};
use crate::roles::regex::{self, Depth};
use crate::roles::{self, Code, Meaning, Operation, Treatment};

/// Recursion can make stacks without end. Past each of these many sites, new ones keep fewer calls.
const BUDGETS: [(usize, usize); 3] = [(200_000, usize::MAX), (800_000, 12), (usize::MAX, 1)];

const TREATMENTS: [Treatment; 11] = [
    Treatment::Usual,
    Treatment::Ignored,
    Treatment::AsksForThread,
    Treatment::Barrier(BarrierStep::Arrive),
    Treatment::Barrier(BarrierStep::Open),
    Treatment::Barrier(BarrierStep::Leave),
    Treatment::Queue(QueueStep::Send),
    Treatment::Queue(QueueStep::SendUncounted),
    Treatment::Queue(QueueStep::Receive),
    Treatment::Queue(QueueStep::TryReceive),
    Treatment::Queue(QueueStep::Claim),
];

/// What this front keeps in a site's tag.
#[derive(Clone, Copy)]
pub struct Tag(u32);

impl Tag {
    const KEEPS_OWN_SLOTS: u32 = 16;
    const IS_ONE_TIME: u32 = 32;
    const REPLACES: u32 = 64;
    const KEEPS_BOOKS: u32 = 128;
    const SERVES_A_SEARCH: u32 = 256;
    const IS_IN_A_SEARCH: u32 = 512;
    const PASSES_POINTERS_SAFELY: u32 = 1024;
    const STEERED: u32 = 2048;

    #[inline(always)]
    pub fn of(site: Site) -> Self {
        Self(site.info().tag)
    }

    #[inline(always)]
    pub fn treatment(self) -> Treatment {
        TREATMENTS.get(self.0 as usize % 16).copied().unwrap_or_default()
    }

    /// Whether it is on a line that this run is to hold tasks at.
    #[inline(always)]
    pub fn is_steered(self) -> bool {
        self.0 & Self::STEERED != 0
    }

    /// Whether it reads a value only to put another in its place.
    pub fn replaces(self) -> bool {
        self.0 & Self::REPLACES != 0
    }

    /// Whether its bytes are a container's flag or length, and so no number of the program's.
    pub fn keeps_books(self) -> bool {
        self.0 & Self::KEEPS_BOOKS != 0
    }

    /// Whether it is a [search engine's](regex), and this memory is too.
    #[inline(always)]
    pub fn is_private_to_a_search(self, address: usize) -> bool {
        let is_its_own = |block: Block| Self::of(block.site).0 & Self::IS_IN_A_SEARCH != 0;
        self.0 & Self::SERVES_A_SEARCH != 0 && Blocks::lock().find(address).is_some_and(is_its_own)
    }

    /// Whether its atomic word is one whose orderings a primitive has chosen.
    #[inline(always)]
    pub fn passes_pointers_safely(self) -> bool {
        self.0 & Self::PASSES_POINTERS_SAFELY != 0
    }

    /// Whether it is part of a one-time initialisation.
    pub fn is_one_time(self) -> bool {
        self.0 & Self::IS_ONE_TIME != 0
    }

    /// Whether the thread-locals that it reads are a primitive's, which lead to none of the program's memory.
    pub fn keeps_own_slots(self) -> bool {
        self.0 & Self::KEEPS_OWN_SLOTS != 0
    }
}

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

#[cold]
fn describe(at: At<'_>, kind: AccessKind, most_calls: usize) -> Description {
    let mut calls = at.calls();
    let stack = stacks::named(&calls);
    let operation = match at.record() {
        Some(record) if matches!(record.instruction, Instruction::Atomic | Instruction::Fence) => {
            let mut results = calls.iter().map(|&call| stacks::record(call).result);
            let result = results.find(|&result| result != Use::Returned).unwrap_or(Use::Kept);
            Operation::Atomic(rmw(record), orderings(record)[0], result)
        }
        _ if kind == AccessKind::Free => Operation::Free,
        _ if kind == AccessKind::Read => Operation::Read,
        _ if kind == AccessKind::Write => Operation::Write,
        _ => Operation::Call,
    };
    let (role, treatment) = roles::classify(operation, &stack);
    let means = |meaning| roles::means(operation, &stack, meaning);
    let mut tag = TREATMENTS.iter().position(|it| *it == treatment).unwrap_or_default() as u32;
    if !role.is_inner && kind != AccessKind::Call && steering::is_wanted_at(&stack) {
        tag |= Tag::STEERED;
    }
    if role.is_inner
        && stack.iter().any(|call| call.code != Code::Helper)
        && !means(Meaning::KeepsTheProgramsSlots)
    {
        tag |= Tag::KEEPS_OWN_SLOTS;
    }
    if role.is_inner && role.presumption.is_none() && !means(Meaning::HasTheProgramsOrdering) {
        tag |= Tag::PASSES_POINTERS_SAFELY;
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
    if stack.iter().take_while(|call| call.code == Code::Helper).any(|call| call.is(&["replace", "set"])) {
        tag |= Tag::REPLACES;
    }
    if roles::keeps_books(&stack) {
        tag |= Tag::KEEPS_BOOKS;
    }
    tag |= match regex::depth(&stack) {
        Depth::Outside => 0,
        Depth::Surface => Tag::SERVES_A_SEARCH,
        Depth::Inside => Tag::SERVES_A_SEARCH | Tag::IS_IN_A_SEARCH,
    };
    calls.truncate(most_calls);
    let likeness = Some(hash((kind, role, tag, findings::telling_lines(&stack))));
    Description { kind, role, tag, origin: Origin { source: None, calls: calls.into() }, likeness }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

/// The key of an instruction's site of this kind. One call can have several.
#[inline(always)]
pub fn key(at: At<'_>, kind: AccessKind) -> u64 {
    at.key().wrapping_add(kind.number() << 44 | kind.number() << 9)
}

#[inline(always)]
pub fn site(thread: &mut Thread, at: At<'_>, kind: AccessKind) -> Option<Site> {
    let (key, (most, calls)) = (key(at, kind), BUDGETS[0]);
    thread.site(key, most, || describe(at, kind, calls)).or_else(|| short_site(thread, key, at, kind))
}

#[cold]
fn short_site(thread: &mut Thread, key: u64, at: At<'_>, kind: AccessKind) -> Option<Site> {
    let site = BUDGETS[1..].iter().find_map(|&(most, calls)| {
        let it = describe(at, kind, calls);
        let all = (&it.origin, kind, it.role, it.tag, thread.context());
        thread.site(hash(all), most, || it)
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
    thread.context_below(at.key(), || Origin { source: None, calls: at.calls().into() })
}
