//! Takes an access through the [histories](crate::history) of its bytes, remembers those steps, and puts the clashes to the judge.

use std::ops::Range;

use strandcheck_runtime::sp::{Relation, Strand};

use super::event::Event;
use super::later::Later;
use super::{conflict, histories, inquiry, strands};
use crate::check::Check;
use crate::history::store::{self, Pool};
use crate::history::{self, Cell, Clash, Class, Entry, Form, Reach, View};
use crate::operation::Purpose;
use crate::order::{Held, Lockset, State};
use crate::shadow::{BLOCK, Change, GRANULE, Key, Reference, Salts, Tables, pieces};
use crate::site::mix;
use crate::task::Task;
use crate::thread::Thread;
use crate::tools::{Stepper, Tools, Work};

/// A thread remembers no steps until it has checked this many accesses.
const UNREMEMBERED: u32 = 100;

/// Checks an access of the strand that was last [begun](strands::begin), which a release may have ended since. If `has_sync_objects`, the thread
/// has the sync objects of its block locked.
#[inline(never)]
pub(super) fn check(thread: &mut Thread, event: &Event, has_sync_objects: bool) {
    let strand = Strand(thread.probe().salts().strand);
    if has_sync_objects || thread.tools.stepper.has_observed == thread.task.knowledge.observed.is_none() {
        strands::set_probe(thread, strand, thread.probe().is_evicted());
    }
    let Some(innermost) = thread.task.check().map(std::ptr::from_ref) else { return };
    let is_inner = event.site.info().role.is_inner;
    // Nothing that a lock held could say of a primitive's word is of any use.
    let lockset = if event.class.is_sync() { Lockset::EMPTY } else { thread.task.holds.lockset() };
    let access = Entry::new(event.site, event.class, is_inner, lockset, strand)
        .with_len(event.addresses.end - event.addresses.start);
    // SAFETY: the task holds its checks, and nothing here changes its watch.
    let innermost = unsafe { &*innermost };
    let access = if event.class == Class::ALLOCATION {
        access.with_width(thread.tools.stepper.birth as u8)
    } else {
        access
    };
    if !is_inner {
        thread.probe().note_access();
    }
    thread.tools.accesses += 1;
    for check in innermost.chain().filter(|check| !check.is_stopped()) {
        let salts = match (thread.probe().salts(), std::ptr::eq(check, innermost)) {
            (salts, true) => salts,
            (salts, false) => Salts::new(strand, salts.item, mix(salts.steps ^ check.id), false),
        };
        match &check.reference {
            Some(reference) => by_the_reference(thread, check, reference, event, access),
            None => by_steps(thread, check, event, access, salts),
        }
        if !thread.tools.stepper.work.clashes.is_empty() {
            judge(thread, check, event, (access, salts), has_sync_objects);
        }
        thread.tools.pay(check);
    }
}

/// Whether the access ends any sync objects in its bytes.
#[inline(always)]
fn overwrites(access: &Entry) -> bool {
    access.class() == Class::WRITE && access.lockset().is_empty()
}

#[cold]
fn by_the_reference(thread: &mut Thread, check: &Check, reference: &Reference, event: &Event, access: Entry) {
    let (_, task, Tools { answers, stepper, cells, .. }) = thread.parts();
    let Some(task_state) = &mut task.task_state else { return };
    if overwrites(&access) {
        check.shadow.forget_sync_objects(event.addresses.clone(), cells);
    }
    reference.access(
        event.addresses.clone(),
        access.with_form(Form::Exact).as_recorded(),
        |earlier, granule| {
            if task_state.walk.relation(earlier.strand, answers) != Relation::Precedes {
                let addresses = shared(earlier.bytes(), &(granule..granule + GRANULE));
                stepper.work.clashes.push(Clash { earlier, addresses, has_lost_a_middle: false });
            }
        },
    );
}

/// The first stretch of addresses that have these bits, in the granules of `part`.
fn shared(bytes: u8, part: &Range<usize>) -> Range<usize> {
    let start = part.start - part.start % GRANULE + bytes.trailing_zeros() as usize;
    if bytes == u8::MAX {
        part.clone()
    } else {
        start..start + (bytes >> bytes.trailing_zeros()).trailing_ones() as usize
    }
}

/// One access on its way through the cells of one check.
struct Steps<'a> {
    view: View<'a>,
    access: Entry,
    key: u64,
    salts: Salts,
    tables: Option<&'a Tables>,
    pool: &'a mut Pool,
    work: &'a mut Work,
    /// Whether a step that changes nothing may go into the redundancy filter.
    may_filter: bool,
    /// Whether the strand has been noted as evicted.
    is_evicted: bool,
}

#[inline(always)]
fn by_steps(thread: &mut Thread, check: &Check, event: &Event, access: Entry, salts: Salts) {
    let passes_state_on =
        thread.task.position.state != 0 && thread.chunk().is_some_and(|chunk| chunk.has_state);
    let (probe, Task { task_state, knowledge, position, holds, .. }, Tools { answers, stepper, cells, .. }) =
        thread.parts();
    let (Some(task_state), Some(memo)) = (task_state.as_deref_mut(), &stepper.memo) else { return };
    let role = &event.site.info().role;
    // What an initialiser makes is for all who come to its cell.
    let makes_for_the_state = || !holds.all().iter().any(|it| matches!(it.held, Held::Once { .. }));
    // SAFETY: it is the running task's own.
    let state = unsafe { State::chain(position.state) }.next();
    let tables = memo.tables.get().map(|it| &**it).or_else(|| {
        stepper.unremembered += 1;
        (stepper.unremembered > UNREMEMBERED).then(|| &**memo.tables.get_or_init(Tables::new))
    });
    store::collect_if_due();
    let mut pool = memo.pool.lock();
    let mut steps = Steps {
        access: access.in_segment(task_state.segment.first),
        view: View {
            strand: access.strand,
            passes_state_on: passes_state_on && task_state.segment.has_items,
            task_state,
            answers,
            lessons: &mut stepper.lessons,
            must_precede: &knowledge.must_precede,
            excused: inquiry::excused(knowledge, role, event.class),
            has_observed: stepper.has_observed,
            may_settle: check.is_unnested(),
            // Those who look at a filled cell are in no order with each other.
            is_trusted: role.is_inner
                && role.presumption.is_none()
                && (event.class.writes() || !matches!(role.purpose, Purpose::Once { .. })),
            is_checked_within: role.is_checked_within,
            state: position.state,
            state_of_new_blocks: state
                .filter(|_| event.class == Class::ALLOCATION && makes_for_the_state())
                .map_or(0, State::id),
            reach: Reach::WHOLE,
        },
        key: event.key,
        salts,
        tables,
        pool: &mut pool,
        work: &mut stepper.work,
        // A hook asks the filter before it knows its site, and so could not stop at one that a steered run waits for.
        may_filter: matches!(event.class, Class::READ | Class::WRITE) && !role.is_inner && !check.holds_tasks,
        is_evicted: probe.is_evicted(),
    };
    let is_done = pieces(event.addresses.clone()).try_for_each(|piece| {
        let block = check.shadow.block(piece.start, cells);
        if overwrites(&access) {
            block.forget_sync_objects(&piece, cells);
        }
        block.update(piece, Some(cells), |old, bytes, part| steps.next(old, bytes, part))
    });
    if steps.is_evicted != probe.is_evicted() {
        probe.note_evicted();
    }
    drop(pool);
    if is_done.is_none() {
        check.stop("the histories of shadow memory have more than 2^25 entries");
    }
}

impl Steps<'_> {
    /// What becomes of the cells of `part`, which are all `old`, and of which the access has these `bytes`.
    #[inline(never)]
    fn next(&mut self, old: Cell, bytes: u8, part: Range<usize>) -> Option<Cell> {
        let key = Key { site: self.key, bytes };
        let change = match self.tables.and_then(|it| it.find(old, self.salts, key)) {
            Some(change) => change,
            None => self.work_out(old, key, part)?,
        };
        if change.has(Change::EVICTS) && !std::mem::replace(&mut self.is_evicted, true) {
            self.view.task_state.note_evicted(self.view.strand);
        }
        Some(change.apply(old, self.salts.strand))
    }

    #[inline(always)]
    fn work_out(&mut self, old: Cell, key: Key, part: Range<usize>) -> Option<Change> {
        let Self {
            view, access, tables, pool, work: Work { history, clashes, unjudged, collections }, ..
        } = self;
        let met = clashes.len();
        pool.load(old, view.task_state.walk.region_start(), history);
        view.reach = Reach::WHOLE;
        let outcome =
            history::step(history, access.with_bytes(key.bytes), view, |earlier, has_lost_a_middle| {
                clashes.push(Clash { earlier, addresses: shared(earlier.bytes(), &part), has_lost_a_middle });
            });
        let new = if outcome.has_changed { pool.save(history)? } else { old };
        let flag = |flag: u64, is_set: bool| if is_set { flag } else { 0 };
        let flags = flag(Change::IS_THE_PROGRAMS, !access.is_inner())
            | flag(Change::OVERWRITES, overwrites(access))
            | flag(Change::EVICTS, outcome.is_evicted);
        let change = Change::new([old, new], view.strand, flags);
        if clashes.len() != met {
            unjudged.push((old, key, change));
            *collections = pool.collections;
            return Some(change);
        }
        let Some(tables) = tables else { return Some(change) };
        tables.remember(old, self.salts, key, view.reach, change);
        if new == old && self.may_filter {
            let holds_for_all =
                !view.reach.is_particular && view.reach.below == u64::MAX && !outcome.rests_on_its_site;
            // The filter does not tell the item's earlier strands from those of other items.
            let is_of_this_item = view.task_state.segment.has_items
                && (self.salts.item..view.strand.0).contains(&old.newest().0);
            if holds_for_all && !is_of_this_item {
                let salts = Salts::new(
                    view.strand,
                    self.salts.item,
                    self.salts.steps,
                    self.is_evicted || outcome.is_evicted,
                );
                tables.note_redundant(old, salts, key.bytes, access.class().writes());
            }
        }
        Some(change)
    }
}

#[inline(never)]
fn judge(
    thread: &mut Thread,
    check: &Check,
    event: &Event,
    (access, salts): (Entry, Salts),
    has_sync_objects: bool,
) {
    let mut clashes = std::mem::take(&mut thread.tools.stepper.work.clashes);
    let (_, Task { task_state, knowledge, holds, position, .. }, tools) = thread.parts();
    let Some(task_state) = task_state.as_deref_mut() else { return };
    let later = Later {
        access,
        uses_worker: position.uses_worker,
        state: position.state,
        knowledge,
        holds,
        task_state,
        check,
        has_sync_objects,
    };
    let judgement = conflict::judge_clashes(later, &mut clashes, tools);
    let Stepper { memo, work, .. } = &mut tools.stepper;
    work.clashes = clashes;
    work.clashes.shrink_to(64);
    if let Some((memo, tables)) =
        memo.as_ref().and_then(|it| Some((it, it.tables.get()?))).filter(|_| judgement.are_all_waited_for)
    {
        // The lists that those steps name may have been collected since.
        let pool = memo.pool.lock();
        if pool.collections == work.collections {
            let reach = Reach { is_particular: true, ..Reach::WHOLE };
            work.unjudged
                .iter()
                .for_each(|&(old, key, change)| tables.remember(old, salts, key, reach, change));
        }
    }
    work.unjudged.clear();
    for (block, state) in judgement.passed_on {
        // A large block is met again and again, and then gets its state a piece at a time.
        let near = event.addresses.start.saturating_sub(BLOCK)..event.addresses.end.saturating_add(BLOCK);
        let part = block.start.max(near.start)..block.end.min(near.end);
        histories::rewrite(thread, check, part, |history, _| history.summary.state = state);
    }
}
