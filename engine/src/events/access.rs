//! The path of an access: by a remembered step if there is one, and else through its [history](crate::history) to the judge.

use std::ops::Range;

use strandcheck_runtime::sp::{Relation, Strand};

use super::conflict::{self, Later};
use crate::check::Check;
use crate::history::{
    self, Access, Budget, Cell, Clash, Class, Entry, Form, History, Reach, Settled, View, store,
};
use crate::order::{Held, Lockset, Segment, State};
use crate::shadow::{Change, GRANULE, Key, Look, Memo, Reference, Salts, pieces};
use crate::site::{Site, mix};
use crate::task::Task;
use crate::thread::{Thread, Tools};

/// How far a thread's use of memory may run ahead of its check's account.
const CREDIT: isize = 64 << 10;
/// An allocation counts as a write of at most this many bytes, so that a huge one takes no shadow memory until it is used.
const LONGEST_ALLOCATION: usize = 1 << 28;

/// One thread's means to work steps out.
#[derive(Default)]
pub(crate) struct Stepper {
    pub memo: Option<std::sync::Arc<Memo>>,
    pub settled: Settled,
    pub budget: Budget,
    /// The region of the last segment's family that it has begun.
    family: u64,
    /// What the probe's salts say of the task.
    has_observed: bool,
    /// Its pool's count when it last worked a step out.
    collections: u64,
    history: History,
    clashes: Vec<Clash>,
    /// The steps that have met clashes. They are remembered if the judge lets those off.
    unjudged: Vec<(Cell, Key, Change)>,
}

/// An access as a whole.
#[derive(Clone)]
pub(super) struct Event {
    pub addresses: Range<usize>,
    pub site: Site,
    pub class: Class,
    /// A hash of its site and class.
    pub key: u64,
}

/// Checks a plain read or write by the site of `key`. The thread is recording, and `len` is not 0.
#[inline(always)]
pub fn plain(
    thread: &mut Thread,
    (address, len): (usize, usize),
    writes: bool,
    key: u64,
    site: impl FnOnce(&mut Thread) -> Option<Site>,
) {
    let probe = thread.probe();
    let is_done = match probe.look(address, len, writes) {
        Look::Redundant => true,
        Look::New(found) if probe.step_from(found, key, address, len) => true,
        Look::New(_) | Look::Wide => probe.steps(key, address..address.saturating_add(len), Some(writes)),
        Look::Closed => false,
    };
    if !is_done && !resume(thread, key, address..address.saturating_add(len), Some(writes)) {
        match site(thread) {
            Some(site) => past_the_probe(thread, address..address.saturating_add(len), site, key),
            None => no_more_sites(thread),
        }
    }
}

/// Checks an access by remembered steps, where the probe has failed only since it was closed, or since the strand had yet to be noted
/// as evicted. Returns whether that was possible.
#[inline]
pub fn resume(thread: &mut Thread, key: u64, addresses: Range<usize>, writes: Option<bool>) -> bool {
    let by_the_probe = |thread: &Thread| {
        let (probe, len) = (thread.probe(), addresses.len());
        let is_small = len != 0 && addresses.start % GRANULE + len <= GRANULE;
        (is_small && probe.step(key, addresses.start, len)) || probe.steps(key, addresses.clone(), writes)
    };
    if (!thread.probe().is_open() || !thread.is_in_the_probes_strand())
        && begin(thread).is_some()
        && by_the_probe(thread)
    {
        return true;
    }
    thread.probe().take_wants_eviction() && {
        let strand = Strand(thread.probe().salts().strand);
        thread.task.course.iter_mut().for_each(|course| course.note_evicted(strand));
        thread.probe().note_evicted();
        by_the_probe(thread)
    }
}

/// Checks an access that is not atomic, of its site's kind. The thread is recording.
#[inline]
pub fn at_site(thread: &mut Thread, addresses: Range<usize>, site: Site, key: u64) {
    check(thread, &Event { addresses, site, class: Class::plain(site.info().kind), key });
}

/// [`at_site`], once the probe has failed.
#[inline]
pub fn past_the_probe(thread: &mut Thread, addresses: Range<usize>, site: Site, key: u64) {
    let event = Event { addresses, site, class: Class::plain(site.info().kind), key };
    if begin(thread).is_some() {
        in_the_strand_begun(thread, &event, false);
    }
}

/// Stops the check, since a site could not be made.
pub fn no_more_sites(thread: &Thread) {
    thread
        .task
        .checks()
        .for_each(|check| check.stop("the program has more than two million places of access"));
}

#[inline]
pub(super) fn check(thread: &mut Thread, event @ &Event { ref addresses, key, class, .. }: &Event) {
    let (probe, writes) =
        (thread.probe(), matches!(class, Class::READ | Class::WRITE).then(|| class.writes()));
    let is_done = thread.is_in_the_probes_strand() && probe.steps(key, addresses.clone(), writes);
    if !is_done && !resume(thread, key, addresses.clone(), writes) && begin(thread).is_some() {
        in_the_strand_begun(thread, event, false);
    }
}

/// Makes the running strand the one that accesses are checked for, and opens the probe for it. `None` if nothing can be checked.
#[inline]
pub(super) fn begin(thread: &mut Thread) -> Option<Strand> {
    let (probe, Task { watch, course, position, .. }, tools) = thread.parts();
    let (check, course) = (&*watch.as_ref()?.check, course.as_deref_mut()?);
    let Some(strand) = course.walk.strand().filter(|it| it.0 >> Cell::STRAND_BITS == 0) else {
        check.chain().for_each(|check| check.stop("the process has used all of its 2^38 strand numbers"));
        return None;
    };
    let is_new = probe.salts().strand != strand.0;
    if probe.is_open() && !is_new {
        return Some(strand);
    }
    check.chain().any(|check| !check.is_stopped()).then_some(())?;
    let setting = [course.walk.turns(), position.state as u64, check.id];
    match &mut course.segment {
        Some(segment) if segment.setting == setting => {
            if segment.last != strand && segment.last.0 >= segment.item {
                segment.disturb();
            }
            segment.last = strand;
        }
        old => {
            old.iter_mut().for_each(Segment::disturb);
            *old = Some(Segment::new(strand, setting, course.item_began == Some(setting[0])));
            if std::mem::replace(&mut tools.stepper.family, course.walk.region_start().0)
                != course.walk.region_start().0
            {
                tools.stepper.budget.meet_a_family();
            }
        }
    }
    let is_evicted = probe.is_evicted() && !is_new;
    set_probe(thread, strand, is_evicted);
    Some(strand)
}

#[inline]
fn set_probe(thread: &mut Thread, strand: Strand, is_evicted: bool) {
    let (probe, task, tools) = thread.parts();
    let (Some(check), Some(segment)) =
        (task.check(), task.course.as_ref().and_then(|it| it.segment.as_ref()))
    else {
        return;
    };
    conflict::follow_retractions(check, tools);
    let flags = u64::from(segment.is_quiet())
        | u64::from(task.position.uses_worker) << 1
        | u64::from(task.knowledge.observed.is_none()) << 2;
    let steps = mix(mix(segment.first.0 << 3 ^ flags ^ tools.stepper.settled.about.1 << 44)
        ^ u64::from(task.holds.lockset().bits()));
    probe.set(Salts::new(strand, segment.item, steps, is_evicted), is_evicted);
    tools.stepper.has_observed = !task.knowledge.observed.is_none();
    probe.has_fenced.set(!task.knowledge.fenced(true).is_none());
    let memo = tools.stepper.memo.get_or_insert_with(Memo::new);
    if check.outer().is_none() && check.reference.is_none() {
        // SAFETY: the task holds the check, and the probe is closed when its strand ends or its thread does.
        unsafe { probe.open(&check.shadow, &memo.tables) };
    }
}

/// Checks an access of the strand that was last [begun](begin), which a release may have ended since. If `has_words`, the thread has the
/// atomic words of its block locked.
#[inline(never)]
pub(super) fn in_the_strand_begun(thread: &mut Thread, event: &Event, has_words: bool) {
    if has_words || thread.tools.stepper.has_observed == thread.task.knowledge.observed.is_none() {
        set_probe(thread, Strand(thread.probe().salts().strand), thread.probe().is_evicted());
    }
    let Some(innermost) = thread.task.check().map(std::ptr::from_ref) else { return };
    let role = &event.site.info().role;
    // Nothing that a lock held could say of a primitive's word is of any use.
    let lockset = if event.class.is_sync() { Lockset::EMPTY } else { thread.task.holds.lockset() };
    let access = Access { site: event.site, class: event.class, is_inner: role.is_inner, lockset, bytes: 0 };
    if !role.is_inner {
        thread.probe().note_access();
    }
    thread.tools.accesses += 1;
    // SAFETY: the task holds its checks, and nothing here changes its watch.
    for check in unsafe { &*innermost }.chain().filter(|check| !check.is_stopped()) {
        if event.class == Class::WRITE && lockset.is_empty() {
            check.shadow.forget_words(event.addresses.clone(), &mut thread.tools.cells);
        }
        match &check.reference {
            Some(reference) => by_the_reference(thread, reference, event, access),
            None => by_steps(thread, check, event, access),
        }
        if !thread.tools.stepper.clashes.is_empty() {
            judge(thread, check, event, access, has_words);
        }
        pay(&mut thread.tools, check);
    }
}

fn by_the_reference(thread: &mut Thread, reference: &Reference, event: &Event, access: Access) {
    let (probe, task, Tools { answers, stepper, .. }) = thread.parts();
    let (Some(course), strand) = (&mut task.course, Strand(probe.salts().strand)) else { return };
    let own = Entry { access, form: Form::Exact, strand, segment: strand, flanks: 0 };
    reference.access(event.addresses.clone(), own, |earlier, granule| {
        if course.walk.relation(earlier.strand, answers) != Relation::Precedes {
            let addresses = shared(earlier.access.bytes, &(granule..granule + GRANULE));
            stepper.clashes.push(Clash { earlier, addresses, has_lost_a_middle: false });
        }
    });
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

/// The salts of the running strand in one of its checks.
fn salts_in(thread: &Thread, check: &Check) -> Salts {
    let (salts, is_innermost) =
        (thread.probe().salts(), thread.task.check().is_some_and(|it| it.id == check.id));
    if is_innermost {
        salts
    } else {
        Salts::new(Strand(salts.strand), salts.item, mix(salts.steps ^ check.id), false)
    }
}

/// Calls `with` on the running strand's view, and on the rest of what a step needs.
#[inline(always)]
fn with_view<R>(
    thread: &mut Thread,
    check: &Check,
    with: impl FnOnce(View<'_>, Scratch<'_>) -> R,
) -> Option<R> {
    let passes_state_on = thread.chunk().is_some_and(|chunk| chunk.has_state);
    let (probe, Task { course, knowledge, position, holds, .. }, Tools { answers, stepper, cells, .. }) =
        thread.parts();
    let Stepper { memo, settled, budget, history, clashes, unjudged, .. } = stepper;
    let course = course.as_deref_mut()?;
    // What an initialiser makes is for all who come to its cell.
    // SAFETY: it is the running task's own.
    let state = unsafe { State::chain(position.state) }
        .next()
        .filter(|_| !holds.all().iter().any(|it| matches!(it.held, Held::Once { .. })));
    let view = View {
        strand: Strand(probe.salts().strand),
        segment: course.segment?,
        passes_state_on: passes_state_on && course.segment?.has_items,
        course,
        answers,
        handed: &knowledge.handed,
        has_observed: !knowledge.observed.is_none(),
        is_trusted: false,
        parallel: Strand(0),
        state: position.state,
        state_of_new_blocks: state.map_or(0, State::id),
        settled: Some(&*settled).filter(|_| check.is_unnested()),
        budget,
        reach: Reach::WHOLE,
    };
    store::collect_if_due();
    Some(with(view, Scratch { memo: memo.as_deref()?, history, clashes, unjudged, cells }))
}

struct Scratch<'a> {
    memo: &'a Memo,
    history: &'a mut History,
    clashes: &'a mut Vec<Clash>,
    unjudged: &'a mut Vec<(Cell, Key, Change)>,
    cells: &'a mut crate::shadow::Cells,
}

fn by_steps(thread: &mut Thread, check: &Check, event: &Event, access: Access) {
    let (salts, mut is_evicted) = (salts_in(thread, check), thread.probe().is_evicted());
    let flag = |flag: u64, is_set: bool| if is_set { flag } else { 0 };
    let flags = flag(Change::IS_THE_PROGRAMS, !access.is_inner)
        | flag(Change::OVERWRITES, access.class == Class::WRITE && access.lockset.is_empty());
    // A hook asks the filter before it knows its site, and so could not stop at one that a steered run waits for.
    let may_filter =
        matches!(access.class, Class::READ | Class::WRITE) && !access.is_inner && !check.holds_tasks;
    let mut collections = 0;
    let is_done =
        with_view(thread, check, |mut view, Scratch { memo, history, clashes, unjudged, cells }| {
            let pool = &mut *memo.pool.lock();
            collections = pool.collections;
            view.is_trusted = access.is_inner && event.site.info().role.presumption.is_none();
            let mut next = |old: Cell, bytes: u8, part: Range<usize>| {
                let key = Key { site: event.key, bytes };
                let change = memo.tables.find(old, salts, key).or_else(|| {
                    let met = clashes.len();
                    pool.load(old, history);
                    view.reach = Reach::WHOLE;
                    let outcome = history::step(
                        history,
                        &Access { bytes, ..access },
                        &mut view,
                        |earlier, has_lost_a_middle| {
                            clashes.push(Clash {
                                earlier,
                                addresses: shared(earlier.access.bytes, &part),
                                has_lost_a_middle,
                            });
                        },
                    );
                    let new = if outcome.has_changed { pool.save(history)? } else { old };
                    let change = Change::new(
                        [old, new],
                        view.strand,
                        flags | flag(Change::EVICTS, outcome.is_evicted),
                    );
                    if clashes.len() != met {
                        unjudged.push((old, key, change));
                        return Some(change);
                    }
                    memo.tables.remember(old, salts, key, view.reach, change);
                    let holds_for_all = !view.reach.is_particular
                        && view.reach.below == u64::MAX
                        && !outcome.rests_on_its_site;
                    // The filter does not tell the item's earlier strands from those of other items.
                    let is_of_this_item = view.segment.has_items
                        && (view.segment.item..view.strand.0).contains(&old.newest().0);
                    if may_filter && new == old && holds_for_all && !is_of_this_item {
                        let salts = Salts::new(
                            view.strand,
                            salts.item,
                            salts.steps,
                            is_evicted || outcome.is_evicted,
                        );
                        memo.tables.note_redundant(old, salts, bytes, access.class.writes());
                    }
                    Some(change)
                })?;
                if change.has(Change::EVICTS) && !std::mem::replace(&mut is_evicted, true) {
                    view.course.note_evicted(view.strand);
                }
                Some(change.apply(old, salts.strand))
            };
            pieces(event.addresses.clone()).try_for_each(|piece| {
                check.shadow.block(piece.start, cells).update(piece, Some(cells), &mut next)
            })
        });
    thread.tools.stepper.collections = collections;
    if is_done == Some(None) {
        check.stop("the histories of shadow memory have more than 2^25 entries");
    }
    if is_evicted != thread.probe().is_evicted() {
        set_probe(thread, Strand(salts.strand), is_evicted);
    }
}

#[inline(never)]
fn judge(thread: &mut Thread, check: &Check, event: &Event, access: Access, has_words: bool) {
    let (salts, collections) = (salts_in(thread, check), thread.tools.stepper.collections);
    let mut clashes = std::mem::take(&mut thread.tools.stepper.clashes);
    let (_, Task { course, knowledge, holds, position, .. }, tools) = thread.parts();
    let Some(course) = course.as_deref_mut() else { return };
    let later = Later {
        access,
        strand: Strand(salts.strand),
        uses_worker: position.uses_worker,
        state: position.state,
        knowledge,
        holds,
        course,
        check,
        has_words,
    };
    let judgement = conflict::judge_clashes(later, &mut clashes, tools);
    tools.stepper.clashes = clashes;
    let Stepper { memo, unjudged, .. } = &mut tools.stepper;
    if let Some(memo) = memo.as_ref().filter(|_| judgement.are_all_waited_for) {
        // The lists that those steps name may have been collected since.
        let pool = memo.pool.lock();
        if pool.collections == collections {
            let reach = Reach { is_particular: true, ..Reach::WHOLE };
            unjudged
                .iter()
                .for_each(|&(old, key, change)| memo.tables.remember(old, salts, key, reach, change));
        }
    }
    unjudged.clear();
    for (block, state) in judgement.passed_on {
        // A large block is met again and again, and then gets its state a piece at a time.
        let near = event.addresses.start.saturating_sub(crate::shadow::BLOCK)
            ..event.addresses.end.saturating_add(crate::shadow::BLOCK);
        let part = block.start.max(near.start)..block.end.min(near.end);
        rewrite(thread, check, part, |history, _| history.summary.state = state);
    }
}

/// Changes the histories of some addresses, which have bits in them as `change` is told.
fn rewrite(thread: &mut Thread, check: &Check, addresses: Range<usize>, change: impl Fn(&mut History, u8)) {
    let Tools { stepper: Stepper { memo, history, .. }, cells, .. } = &mut thread.tools;
    let pool = &mut *memo.get_or_insert_with(Memo::new).pool.lock();
    let mut next = |old, bytes, _| {
        pool.load(old, history);
        change(history, bytes);
        pool.save(history)
    };
    pieces(addresses)
        .for_each(|piece| _ = check.shadow.block(piece.start, cells).update(piece, Some(cells), &mut next));
}

/// The whole granules among some addresses, and what is left before and after them.
fn cut(addresses: Range<usize>) -> [Range<usize>; 3] {
    let start = addresses.start.next_multiple_of(GRANULE).min(addresses.end);
    let end = (addresses.end - addresses.end % GRANULE).max(start);
    [start..end, addresses.start..start, end..addresses.end]
}

/// Wipes the history of memory that is about to be used anew, in `check`.
#[inline]
pub fn forget(thread: &mut Thread, check: &Check, addresses: Range<usize>) {
    let [whole, edges @ ..] = cut(addresses);
    check.forget(whole, &mut thread.tools.cells);
    for edge in edges.into_iter().filter(|it| !it.is_empty()) {
        check.reference.iter().for_each(|it| it.forget(edge.clone()));
        check.shadow.forget_words(edge.clone(), &mut thread.tools.cells);
        rewrite(thread, check, edge, |history, bytes| {
            history.entries.iter_mut().for_each(|it| it.access.bytes &= !bytes);
            history.entries.retain(|it| it.access.bytes != 0);
        });
    }
    pay(&mut thread.tools, check);
}

/// The task has allocated `block` at `site`, in `check`. That wipes its history, and is a write.
#[inline]
pub fn allocate(thread: &mut Thread, check: &Check, block: Range<usize>, site: Site, key: u64) {
    let is_a_write = thread.is_recording() && begin(thread).is_some();
    let is_usual = is_a_write
        && thread.probe().is_open()
        && (block.start | block.end).is_multiple_of(GRANULE)
        && block.len() <= LONGEST_ALLOCATION;
    let (salts, memo) = (thread.probe().salts(), thread.tools.stepper.memo.as_ref().filter(|_| is_usual));
    if let Some(change) =
        memo.and_then(|memo| memo.tables.find(Cell::default(), salts, Key { site: key, bytes: u8::MAX }))
    {
        check.shadow.renew(block, change.apply(Cell::default(), salts.strand), &mut thread.tools.cells);
        return pay(&mut thread.tools, check);
    }
    forget(thread, check, block.clone());
    if is_a_write {
        let addresses = block.start..block.end.min(block.start + LONGEST_ALLOCATION);
        in_the_strand_begun(thread, &Event { addresses, site, class: Class::ALLOCATION, key }, false);
    }
}

#[inline(always)]
pub(super) fn pay(tools: &mut Tools, check: &Check) {
    if tools.cells.owed.abs() > CREDIT {
        check.charge(std::mem::take(&mut tools.cells.owed));
    }
}
