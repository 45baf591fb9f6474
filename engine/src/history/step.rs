//! What one access does to one history.

use super::entry::HOTTEST;
use super::view::Standing;
use super::{Birth, Class, Entry, Form, History, View, evict};
use crate::judge::CommonLock;

/// An earlier access that is parallel with the running one, and conflicts with it.
#[derive(Clone)]
pub(crate) struct Clash {
    pub earlier: Entry,
    pub addresses: std::ops::Range<usize>,
    /// Whether it may stand for others that were evicted.
    pub has_lost_a_middle: bool,
}

/// What a step has come to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    pub has_changed: bool,
    /// Whether a blurred entry stands for the access, so that its strand has to be noted as evicted.
    pub is_evicted: bool,
    /// Whether an access at another site might have to be judged, though this one need not.
    pub rests_on_its_site: bool,
}

/// Calls `clash` on each entry that the access clashes with, cut down to the bytes that they share. Then records it.
///
/// The history has no entry from before the running region.
#[inline(always)]
pub(crate) fn step(
    history: &mut History,
    access: Entry,
    view: &mut View<'_>,
    mut clash: impl FnMut(Entry, bool),
) -> Outcome {
    if history.summary.archive != 0 && access.class().conflicts_with(Class::READ) {
        history.open_archive();
    }
    let (summary, mut outcome) = (history.summary, Outcome::default());
    let (mut is_guarded, mut is_initial, mut allocated, mut filled) = (false, false, 0, 0);
    for entry in history.entries.iter_mut().filter(|it| it.overlaps(&access)) {
        if entry.is_initial()
            && entry.strand == view.strand
            && entry.birth() != Some(Birth::Promoted)
            && view.standing(entry, summary.state) == Standing::Running
        {
            if entry.covers_its_strand(&access) {
                return outcome;
            }
            is_initial = true;
            allocated |= if entry.class() == Class::ALLOCATION { entry.bytes() } else { 0 };
            filled |= if entry.is_a_filler() { entry.bytes() } else { 0 };
        }
        if !access.conflicts_with(entry)
            || view.is_own(entry)
            || (access.is_inner() && view.is_its_own_business(entry, &access))
        {
            continue;
        }
        if view.is_settled(entry, &access) {
            let is_locked = access.lockset().common(entry.lockset()) == CommonLock::Yes;
            outcome.rests_on_its_site |= !is_locked;
            is_guarded = is_guarded
                || (is_locked
                    && (entry.form() > Form::Exact || view.standing(entry, summary.state).is_parallel()));
            continue;
        }
        let standing = view.standing(entry, summary.state);
        let is_a_clash = match summary.has_lost_a_middle {
            true => standing.is_parallel() || standing == Standing::Awaited,
            false => standing.is_parallel() && !view.is_excused(entry),
        };
        if is_a_clash {
            clash(entry.with_bytes(entry.bytes() & access.bytes()), summary.has_lost_a_middle);
        }
    }
    let access = match access.class() {
        // The allocation was this strand's write of the whole granule, so a real one may take all of that over.
        Class::WRITE if allocated != 0 => {
            access.with_initial(true).with_bytes(access.bytes() | allocated).with_width(1)
        }
        Class::WRITE if is_initial => access.with_initial(true).with_bytes(access.bytes() | filled),
        Class::READ if is_initial => access.with_initial(true),
        _ => access.as_recorded(),
    };
    // A bare write has to replace what is blurred, or each later one would clash with that.
    let stays_exact = access.is_a_bare_write() || (is_guarded && evict::is_a_witness(&access, view));
    if access.class() != Class::HIDDEN && !is_covered(history, &access, stays_exact, view, &mut outcome) {
        if evict::is_a_middle(history, &access, view) {
            outcome.has_changed = !std::mem::replace(&mut history.summary.has_lost_a_middle, true);
        } else {
            outcome.has_changed = true;
            outcome.is_evicted = record(history, access, view, is_guarded);
        }
    }
    outcome
}

/// Whether every access that will conflict with this one conflicts with an entry too, and is no better ordered after that.
#[inline(always)]
fn is_covered(
    history: &mut History,
    access: &Entry,
    stays_exact: bool,
    view: &mut View<'_>,
    outcome: &mut Outcome,
) -> bool {
    let (state, mut left) = (history.summary.state, access.bytes());
    // No other task can have been given a part of a chunk's state, until the chunk synchronises.
    let is_private = state != 0
        && view.passes_state_on
        && view.segment().is_quiet()
        && state == view.innermost_state()
        && matches!(access.class(), Class::READ | Class::WRITE);
    // The newest entries come last, and an answer that does without them holds for more cells.
    for entry in &mut history.entries {
        if entry.bytes() & left == 0 {
            continue;
        }
        let makes_way =
            access.class() == Class::FREE || (entry.is_a_filler() && access.class() == Class::WRITE);
        let stands_for_it = entry.stands_for(access) && !makes_way;
        // An entry that has kept a strand of its own was asked when it was the newest, and did not cover.
        let has_been_asked = entry.form() == Form::Exact && entry.strand != entry.segment;
        // To replace a primitive's last use of its word takes no look at that one's strand.
        let is_replaced = view.is_trusted && entry.segment != view.segment().first;
        if !is_private && (!stands_for_it || has_been_asked || is_replaced) {
            continue;
        }
        let covers = match (entry.form(), view.standing(entry, state)) {
            (_, Standing::PassedOn) => is_private,
            _ if !stands_for_it => false,
            (_, Standing::Running) => true,
            (Form::Blurred | Form::Crowd, _) if stays_exact => false,
            (Form::Crowd, standing) => {
                standing == Standing::Bagged || (standing.is_parallel() && entry.is_a_mixed_crowd())
            }
            (Form::Blurred, standing) => {
                standing == Standing::Bagged || entry.segment == view.segment().first
            }
            // Whatever will be parallel with the running strand is parallel with a bagged one. A primitive's word is used by so many
            // tasks that one of them has to do.
            (_, Standing::Bagged) => access.class().is_sync() || !view.may_be_released(entry),
            _ => false,
        };
        if covers {
            left &= !entry.bytes();
            outcome.is_evicted |= entry.form() > Form::Exact;
        }
        if left == 0 {
            // Moved into the list, an entry of another item covers with no look at the cell's strand.
            let strand = entry.strand;
            if entry.form() == Form::Newest
                && view.reach.is_particular
                && strand.0 < view.segment().item
                && !access.class().is_sync()
            {
                outcome.has_changed = true;
                for entry in history.entries.iter_mut().filter(|it| it.form() == Form::Newest) {
                    *entry = Entry { segment: strand, ..entry.with_form(Form::Exact) };
                }
            }
            return true;
        }
    }
    false
}

/// Adds the access, in the place of the entries that it makes needless. Returns whether it was evicted at once. It `is_guarded` if it has met
/// a parallel access under a common lock, and the warning for that is well known.
#[inline(always)]
fn record(history: &mut History, mut access: Entry, view: &mut View<'_>, is_guarded: bool) -> bool {
    let (state, len) = (history.summary.state, history.entries.len());
    let (mut is_shared, mut is_overlapped, mut has_a_newer, mut kept) =
        (history.summary.archive != 0, false, false, 0);
    for at in 0..len {
        let entry = &mut history.entries[at];
        let is_dropped = entry.overlaps(&access)
            && {
                let is_replaced = match entry.class() {
                    Class::ALLOCATION => access.class().writes(),
                    // A write to freed memory that no allocation has wiped.
                    Class::FREE => access.class() == Class::WRITE && access.is_a_bare_write(),
                    _ => access.stands_for(entry),
                };
                // If a bare write is parallel with the entry, the bytes have their finding. If it is a suspect, then an access that
                // is in order with this one is in order with the entry too.
                (is_replaced && (access.is_a_bare_write() || entry.class() == Class::ALLOCATION))
                // A primitive keeps its own accesses in order, so the latest has to do for them all. A plain look at an
                // atomic word is not one of those: it comes before the word is overwritten.
                || (view.is_trusted && entry.is_inner() && !(access.class() == Class::READ && entry.class().is_sync()))
                || (is_replaced || !is_shared) && !entry.may_be_promoted() && {
                    let is_parallel = view.standing(entry, state).is_parallel();
                    is_shared |= is_parallel;
                    is_replaced && !is_parallel
                }
            };
        let entry = if is_dropped { entry.with_bytes(entry.bytes() & !access.bytes()) } else { *entry };
        if entry.bytes() != 0 {
            is_overlapped |= entry.overlaps(&access);
            has_a_newer |= entry.form() == Form::Newest && entry.strand != view.strand;
            history.entries[kept] = entry;
            kept += 1;
        }
    }
    history.entries.truncate(kept);
    let summary = &mut history.summary;
    summary.has_lost_a_middle &= kept != 0;
    if !is_shared && (kept == 0 || is_overlapped) {
        summary.heat = 0;
    }
    match access.class() {
        Class::ALLOCATION => summary.state = view.state_of_new_blocks,
        Class::FREE => summary.state = 0,
        _ => {}
    }
    if is_shared || kept > evict::TOO_LONG {
        if history.summary.heat >= evict::HOT || kept > evict::LONG / 3 {
            view.lessons.spend_on(&access, 1 + kept / 4);
        }
        if evict::blur(history, &access, view, is_guarded) {
            return true;
        }
        if view.segment().is_quiet() || !view.task_state.has_released() {
            evict::middles(history, &mut access, view);
        }
    }
    // A task that has neither items nor synchronisation is one strand, which may as well be in the list.
    if !view.segment().has_items && view.segment().is_quiet() {
        access = access.with_form(Form::Exact);
        history.summary.heat += u32::from(is_shared && history.summary.heat < evict::HOT);
        if history.entries.len() > evict::LONG / 2 && view.task_state.has_released() {
            retire_oldest(history);
        }
    } else if has_a_newer {
        let may_promote = |it: &Entry| {
            it.may_be_promoted() && (!view.segment().is_quiet() || it.birth() == Some(Birth::Promoted))
        };
        let allocation = history.entries.iter().position(may_promote).map(|at| history.entries.remove(at));
        displace(history, view, is_shared);
        if let Some(allocation) = allocation {
            let promoted = allocation.with_width(Birth::Promoted as u8).in_segment(access.segment);
            history.add(Entry { strand: access.strand, ..promoted });
        }
    }
    history.add(access);
    false
}

fn may_retire(entry: &Entry) -> bool {
    entry.form() == Form::Exact && entry.class() == Class::READ && entry.lockset().is_empty()
}

/// Moves one read to the archive.
fn retire_oldest(history: &mut History) {
    if let Some(at) = history.entries.iter().position(may_retire) {
        history.retired.push(history.entries.remove(at));
        history.summary.heat = (history.summary.heat + 1).min(HOTTEST);
    }
}

/// Moves the cell's strand into the list, to make room for another.
#[inline(always)]
fn displace(history: &mut History, view: &mut View<'_>, is_shared: bool) {
    let History { entries, summary, retired, .. } = history;
    let Some(newest) = entries.iter().position(|it| it.form() == Form::Newest) else { return };
    let (strand, is_first) = view.representative(&entries[newest]);
    // An entry for a chunk's quiet items may cover later ones, but not those of a chunk that synchronises.
    let is_long = entries.len() > evict::LONG / 2;
    let is_crowded = is_shared
        && if is_first { is_long && !view.segment().is_quiet() } else { is_long || view.segment().has_items };
    let mut kept = newest;
    for at in newest..entries.len() {
        let entry = Entry { strand, ..entries[at].with_form(Form::Exact) };
        if is_crowded && may_retire(&entry) {
            retired.push(entry);
        } else if !(is_first && entries[..kept].iter_mut().any(|old| old.absorb(&entry))) {
            entries[kept] = entry;
            kept += 1;
        }
    }
    entries.truncate(kept);
    summary.heat += u32::from(is_shared && !is_first && (summary.heat < evict::HOT || !retired.is_empty()));
    summary.heat = summary.heat.min(HOTTEST);
}
