//! From the engine's conflicts and gaps to the report's, with names and lines.

use strandcheck_engine::{AccessKind, Conflict, Context, Deadlock, ForkKind, Front, Keeping, Purpose, Site};
use strandcheck_report::journal::{Aim, Event, Found, Spot, Suspect};
use strandcheck_report::{
    self as report, Access, Cause, Finding, Gap, GapKind, Memory, MemoryKind, Op, Separator, SeparatorKind,
    Start, StartKind,
};

use super::origins::Blocks;
use super::places::{bare_place, place, site_stack, spot, stack, test_of, workspace_place};
use super::settings::SETTINGS;
use super::states::{self, State};
use super::{bits, groups, journal, meetings, repeats, signals, steering};
use crate::roles::Code;

fn access(site: Site, kind: AccessKind, fork: Context) -> Access {
    let (op, context) = (if kind.writes() { Op::Write } else { Op::Read }, site.info().context);
    let mut access = Access::new(op, place(&site_stack(site)).unwrap_or_default());
    (access.atomic, access.free) =
        (matches!(kind, AccessKind::Atomic(_)), kind == AccessKind::Free || site.info().role.ends_a_frame);
    for fork in context.forks_below(fork).filter_map(|link| bare_place(link.context)) {
        if !access.forks.contains(&fork) {
            access.forks.push(fork);
        }
    }
    access.started = context.root().and_then(|link| {
        let kind = match link.kind {
            ForkKind::Thread => StartKind::Thread,
            ForkKind::Escaped => StartKind::EscapedSpawn,
            ForkKind::Async => StartKind::AsyncTask,
            ForkKind::Detached | ForkKind::Nested => StartKind::DetachedSpawn,
        };
        Some(Start::new(kind, bare_place(link.context)?))
    });
    access
}

fn memory(address: usize, spot: Spot) -> Option<Memory> {
    Some(match spot {
        Spot::Heap { size, offset } => {
            let mut memory = Memory::new(MemoryKind::Heap);
            (memory.size, memory.offset) = (Some(size), Some(offset));
            let block = Blocks::lock().find(address);
            memory.created = block.and_then(|block| place(&site_stack(block.site)));
            memory
        }
        Spot::Static(_) => Memory::new(MemoryKind::Static),
        Spot::Stack => Memory::new(MemoryKind::Stack),
        Spot::Lock | Spot::Anywhere => return None,
    })
}

fn separator(conflict: &Conflict) -> Separator {
    let site = match conflict.kept_apart_by {
        Some(site) => site,
        None if conflict.is_by_worker => return Separator::new(SeparatorKind::Worker, None),
        None if conflict.is_by_release => return Separator::new(SeparatorKind::Primitive, None),
        None => return Separator::new(SeparatorKind::Chunk, None),
    };
    let (role, stack) = (site.info().role, site_stack(site));
    let is_in_a_lock =
        stack.iter().take_while(|call| call.code != Code::Program).all(|call| call.code != Code::Channel)
            && matches!(role.purpose, Purpose::Lock(_) | Purpose::LockIfZero | Purpose::Unlock);
    let kind = match () {
        () if is_in_a_lock => SeparatorKind::Lock,
        () if role.is_inner => SeparatorKind::Primitive,
        () => SeparatorKind::Atomic,
    };
    Separator::new(kind, place(&stack))
}

fn named(deadlock: &Deadlock) -> report::Deadlock {
    let stacks: Vec<_> = deadlock.steps.iter().map(|step| stack(step.site, step.context)).collect();
    let steps = deadlock.steps.iter().zip(&stacks);
    let steps = steps.filter_map(|(step, stack)| Some(report::Step::new(step.act, workspace_place(stack)?)));
    let mut found = report::Deadlock::new(deadlock.kind, steps.collect());
    found.test = stacks.iter().find_map(|stack| test_of(stack));
    found
}

pub struct Reporter;

impl Front for Reporter {
    fn found(&self, conflict: &Conflict) -> bool {
        steering::note_conflict(conflict);
        // Which of two tests comes first is no concern of either's. But it may be all that has kept them from a race.
        let [one, other] =
            conflict.sites.map(|site| SETTINGS.checks_tests_together.then(|| test_of(&site_stack(site))));
        if one != other && conflict.cause != Cause::Unordered {
            if conflict.is_unsettled && SETTINGS.suspects.is_empty() {
                let (lines, spot) = (
                    conflict.sites.map(|site| steering::line_at(site, false)),
                    spot(conflict.addresses.start),
                );
                journal::write(&Event::Next(Suspect { lines, spot, aim: Aim::Many }));
            }
            return false;
        }
        if let Some(like) = repeats::earlier_like(conflict) {
            journal::write(&Event::Again { id: conflict.id, like });
            return false;
        }
        let accesses = [0, 1].map(|at| access(conflict.sites[at], conflict.kinds[at], conflict.fork));
        let lines = accesses.each_ref().map(|access| (access.place.file.clone(), access.place.line));
        let (mut finding, spot) = (Finding::new(conflict.cause, accesses), spot(conflict.addresses.start));
        finding.bytes = conflict.addresses.len() as u64;
        finding.fork = place(&stack(None, conflict.fork));
        finding.memory = memory(conflict.addresses.start, spot);
        finding.test = conflict.sites.iter().rev().find_map(|&site| test_of(&site_stack(site)));
        finding.kept_apart_by = (conflict.cause == Cause::Unprotected).then(|| separator(conflict));
        finding.group = Some(groups::group(conflict, &finding));
        finding.dependency = groups::dependency(conflict, spot);
        let suspect = conflict.is_unsettled.then_some(Suspect { lines, spot, aim: Aim::Many });
        if finding.kind != report::Kind::DataRace {
            meetings::meets(&site_stack(conflict.sites[1]), Context::default());
        }
        journal::write(&Event::Found(Box::new(Found { id: conflict.id, finding, spot, suspect })));
        true
    }

    fn counted(&self, id: u64, count: u64) {
        journal::write(&Event::Count { id, count });
    }

    fn retract(&self, id: u64) {
        journal::write(&Event::Retract { id });
    }

    fn gap(&self, kind: GapKind, message: &str, site: Option<Site>, context: Context) {
        let stack = site.map_or_else(|| stack(None, context), site_stack);
        journal::write(&Event::Gap(Gap::new(kind, message, place(&stack))));
    }

    fn deadlock(&self, deadlock: &Deadlock) {
        let event = if deadlock.is_suspect { Event::SuspectedDeadlock } else { Event::Deadlock };
        journal::write(&event(named(deadlock)));
    }

    fn retract_deadlock(&self, deadlock: &Deadlock) {
        journal::write(&Event::NoDeadlock(named(deadlock)));
    }

    fn holds_tasks(&self) -> bool {
        !SETTINGS.suspects.is_empty()
    }

    fn bits_disagree(&self, address: usize) -> bool {
        bits::disagree(address)
    }

    fn keeping(&self, state: usize, address: usize) -> Keeping {
        // SAFETY: the token is from `__strandcheck_state_begins`, and the engine asks only until the state ends.
        unsafe { &*std::ptr::with_exposed_provenance::<State>(state) }.keeping(address)
    }

    fn may_be_ordered_unseen(&self) -> bool {
        signals::may_order_unseen()
    }

    fn block_start(&self, address: usize) -> Option<usize> {
        Blocks::lock().find(address).map(|block| block.bytes.start)
    }

    fn was_made_for_a_state(&self, address: usize) -> bool {
        states::was_made_for_one(address)
    }
}
