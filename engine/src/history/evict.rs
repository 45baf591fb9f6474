//! What is done when a history would grow with the number of tasks.
//!
//! An evicted access is in no list, but its strand is noted in its root group. A later access that could conflict with it is let off only if it
//! has waited for every such strand.

use super::view::Standing;
use super::{Entry, Form, History, View, store};
use crate::judge::CommonLock;

/// A history is hot once this many strands have been added to it beside each other.
pub(super) const HOT: u32 = 4;
/// A list of more entries than this is long.
pub(super) const LONG: usize = 12;
/// Blurred entries of more segments than this become a crowd.
const CROWD: usize = 3 * LONG;
/// Past this many, even the entries that precede an access are blurred if they held locks. Each may have held other ones, so none stands for another.
pub(super) const TOO_LONG: usize = 4 * LONG;

const LEFT: u8 = 1;
const RIGHT: u8 = 2;

#[inline(always)]
fn may_spend(history: &History, access: &Entry, view: &View<'_>) -> bool {
    let heat = history.entries.len().max(history.summary.heat as usize);
    view.lessons.may_spend_on(access) && heat < store::most_heat() as usize
}

/// Blurs the access and the parallel entries of a hot history, if the budget is spent. Returns whether it has blurred the access.
///
/// The newest entries stay as they are, as witnesses: a race with those is still an error. All cells that have come to this have
/// one of a few lists, whose steps are remembered.
#[inline(always)]
pub(super) fn blur(history: &mut History, access: &Entry, view: &mut View<'_>, is_guarded: bool) -> bool {
    // With no release, forks and joins decide alone, and `middles` is exact.
    let may_blur = view.task_state.has_released()
        && (!view.segment().is_quiet()
            || history.entries.len() > LONG
            || history.summary.archive != 0
            || is_guarded)
        && !access.is_a_bare_write();
    let is_due = may_blur
        && (is_guarded
            || ((history.summary.heat >= HOT || history.entries.len() > TOO_LONG)
                && !may_spend(history, access, view))
            || history.entries.iter().any(|it| it.form() > Form::Exact && it.overlaps(access)))
        && !forgets_the_lock(history, access);
    if is_due {
        let is_kept = is_guarded && is_a_witness(access, view);
        view.lessons.witnesses_left -= u32::from(is_kept);
        take_blurred(history, access, view, is_guarded, is_kept);
        if history.spare.len() > CROWD {
            crowd(&mut history.spare, view);
        }
        put_blurred(history);
        return !is_kept;
    }
    false
}

/// Whether a guarded access is to stay exact until the next holder's. All before it happened before it, so it shows whether
/// a task that forgets the lock races with any.
#[inline(always)]
pub(super) fn is_a_witness(access: &Entry, view: &View<'_>) -> bool {
    view.lessons.witnesses_left != 0 && access.class().is_plain() && !access.is_inner()
}

/// Whether the access is the first of its class to hold no lock, where others have held one. That is the likely fault, so it stays exact.
#[inline]
fn forgets_the_lock(history: &History, access: &Entry) -> bool {
    let others = || history.entries.iter().filter(|it| it.overlaps(access));
    access.lockset().is_empty()
        && others().any(|it| !it.lockset().is_empty() && access.conflicts_with(it))
        && !others().any(|it| it.lockset().is_empty() && it.class() == access.class() && !it.is_initial())
}

/// The entry that stands for this one once it is evicted.
#[inline(always)]
fn blurred(entry: &Entry, view: &View<'_>) -> Entry {
    if entry.form() > Form::Exact {
        return Entry { bits: entry.bits & !Entry::PASSING, ..*entry };
    }
    let walk = &view.task_state.walk;
    let is_under_a_fork = !walk.is_foreign(entry.segment) && walk.shares_outermost_fork(entry.segment);
    let entry = entry.with_form(Form::Blurred).with_flanks(is_under_a_fork.into()).with_initial(false);
    let entry = if entry.class().is_plain() { entry.with_width(0) } else { entry };
    Entry { strand: entry.segment, bits: entry.bits & !Entry::PASSING, ..entry }
}

/// Moves the entries that are to be blurred to the history's spare list, and the access too unless it `is_kept`.
#[inline(never)]
fn take_blurred(history: &mut History, access: &Entry, view: &mut View<'_>, is_guarded: bool, is_kept: bool) {
    let listed = history.entries.len();
    // The archive's reads held no lock, so to evict them could give a gap. An access under a lock is no reason for that.
    if access.lockset().is_empty() {
        history.open_archive();
    }
    let History { entries, summary, spare, .. } = history;
    let is_under_its_lock =
        |it: &Entry| is_guarded && access.lockset().common(it.lockset()) == CommonLock::Yes;
    spare.clear();
    let mut has_a_witness = entries.iter().any(|it| it.form() == Form::Newest && it.overlaps(access));
    let mut archived = entries.len() - listed;
    entries.retain_mut(|entry| {
        let is_archived = archived != 0;
        archived -= usize::from(is_archived);
        let is_blurred = match entry.form() {
            Form::Blurred | Form::Crowd => true,
            _ if is_archived => true,
            _ if is_under_its_lock(entry) => {
                !is_kept
                    || (access.stands_for(entry) && entry.bytes() & !access.bytes() == 0)
                    || listed > LONG
            }
            Form::Newest => false,
            // Whatever conflicts with the access is worth its room, unless a lock has let it be.
            Form::Exact => {
                let is_alike =
                    entry.class().writes() == access.class().writes() && access.lockset().is_empty();
                (is_alike || !entry.lockset().is_empty())
                    && !entry.is_initial()
                    && ((listed > TOO_LONG && !entry.lockset().is_empty())
                        || view.standing(entry, summary.state).is_parallel())
                    && std::mem::replace(&mut has_a_witness, true)
            }
        };
        if is_blurred {
            view.reach.is_particular |= entry.form() == Form::Newest;
            (entry.form() <= Form::Exact).then(|| view.task_state.note_evicted(entry.strand));
            let entry = blurred(entry, view);
            if !spare.iter_mut().rev().take(LONG).any(|old| old.absorb(&entry)) {
                spare.push(entry);
            }
        }
        !is_blurred
    });
    spare.extend((!is_kept).then(|| blurred(access, view)));
    summary.heat = summary.heat.min(HOT);
    keep_outermost(spare, view);
    if is_guarded && spare.len() <= LONG {
        make_alike(spare);
    }
}

/// Leaves out the entries that one in an outer P-bag stands for: whatever will be parallel with them is parallel with that.
fn keep_outermost(blurred: &mut Vec<Entry>, view: &View<'_>) {
    let bag_of = |it: &Entry| match it.segment == view.segment().first {
        true => Some(it.segment),
        false => view.task_state.walk.bag_of(it.segment),
    };
    let bagged = blurred.iter().filter(|it| it.form() == Form::Blurred && it.segment != view.segment().first);
    if let Some((bag, &outermost)) = bagged.filter_map(|it| Some((bag_of(it)?, it))).min_by_key(|it| it.0) {
        blurred.retain(|it| {
            let is_needless = it.form() == Form::Blurred
                && it.bytes() & !outermost.bytes() == 0
                && outermost.stands_for(it);
            *it == outermost || !is_needless || bag_of(it).is_none_or(|it| it < bag)
        });
    }
}

/// Gives all reads of one granule under one lock the site of the oldest, and so for the writes; and leaves out the reads that a write of
/// their segment stands for. So a few lists do for a whole tree or table behind the lock.
fn make_alike(blurred: &mut Vec<Entry>) {
    for at in 0..blurred.len() {
        let entry = blurred[at];
        let is_alike = |it: &&Entry| {
            (it.class(), it.lockset(), it.is_inner()) == (entry.class(), entry.lockset(), entry.is_inner())
        };
        blurred[at].site = blurred.iter().find(is_alike).map_or(entry.site, |oldest| oldest.site);
        let stands_for_it =
            |it: &&Entry| it.class() != entry.class() && it.strand == entry.strand && it.stands_for(&entry);
        let needless = blurred.iter().filter(stands_for_it).fold(0, |bytes, it| bytes | it.bytes());
        blurred[at] = blurred[at].with_bytes(entry.bytes() & !needless);
    }
    blurred.retain(|it| it.bytes() != 0);
}

/// If the entries are of too many segments, makes those of the running region one crowd; or all, if no fork is open or the others are too many.
#[cold]
fn crowd(blurred: &mut [Entry], view: &View<'_>) {
    let is_own = |it: &Entry| !it.is_a_mixed_crowd() && !view.task_state.walk.is_foreign(it.strand);
    blurred.sort_unstable_by_key(|it| it.strand);
    let segments = || blurred.chunk_by(|a, b| a.strand == b.strand);
    if segments().count() > CROWD {
        let is_mixed =
            view.task_state.walk.is_alone() || segments().filter(|it| !is_own(&it[0])).count() > CROWD - LONG;
        let first = view.segment().first;
        for entry in blurred.iter_mut().filter(|it| is_mixed || is_own(it)) {
            let crowd = entry.with_form(Form::Crowd).with_flanks((!is_mixed).into());
            *entry = if is_mixed { crowd } else { Entry { strand: first, segment: first, ..crowd } };
        }
    }
}

/// Puts the spare list's entries back, as few as will do.
#[inline(never)]
fn put_blurred(history: &mut History) {
    let mut blurred = std::mem::take(&mut history.spare);
    blurred.sort_unstable_by_key(|it| (it.strand, it.bits >> u8::BITS, it.site));
    let mut kept = 0;
    for at in 0..blurred.len() {
        let entry = blurred[at];
        let sort = |it: &Entry| {
            (it.form(), it.class(), it.is_inner(), it.width(), (!it.is_a_mixed_crowd()).then_some(it.strand))
        };
        // One entry has the locks that all of its accesses held (Savage and others, "Eraser").
        let shared = |old: &Entry| old.lockset().intersection(entry.lockset());
        let is_like = |old: &&mut Entry| {
            sort(old) == sort(&entry)
                && (old.lockset() == entry.lockset() || !shared(old).is_empty() || kept >= LONG)
        };
        match blurred[..kept].iter_mut().find(is_like) {
            Some(old) => *old = old.with_bytes(old.bytes() | entry.bytes()).with_lockset(shared(old)),
            None => {
                blurred[kept] = entry;
                kept += 1;
            }
        }
    }
    blurred[..kept].iter().for_each(|&entry| history.add(entry));
    history.spare = blurred;
}

/// Evicts the entries of a long list that lie between two parallel ones. The running access is about to be added.
///
/// By forks and joins, an access that follows the leftmost and the rightmost follows them all (Mellor-Crummey, "On-the-fly Detection of
/// Data Races for Programs with Nested Fork-Join Parallelism"). Only a release could tell a middle one from those.
#[inline(always)]
pub(super) fn middles(history: &mut History, access: &mut Entry, view: &mut View<'_>) {
    #[inline(never)]
    fn evict(history: &mut History, access: &mut Entry, view: &mut View<'_>) {
        let may_evict = !may_spend(history, access, view)
            || (!view.task_state.has_released() && history.entries.len() > TOO_LONG);
        let spans = |one: &Entry, other: &Entry| one.stands_for(other) && other.bytes() & !one.bytes() == 0;
        let summary = &mut history.summary;
        history.entries.retain_mut(|entry| {
            if entry.form() > Form::Exact || !entry.overlaps(access) {
                return true;
            }
            let (its_side, own_side) = match view.standing(entry, summary.state) {
                Standing::Left | Standing::Bagged => (LEFT, RIGHT),
                Standing::Right => (RIGHT, LEFT),
                _ => return true,
            };
            *access = access.with_flanks(access.flanks() | if spans(entry, access) { its_side } else { 0 });
            *entry = entry.with_flanks(entry.flanks() | if spans(access, entry) { own_side } else { 0 });
            let is_evicted = may_evict && entry.flanks() == LEFT | RIGHT && entry.form() == Form::Exact;
            if is_evicted {
                view.task_state.note_evicted(entry.strand);
            }
            summary.has_lost_a_middle |= is_evicted;
            !is_evicted
        });
    }
    if history.entries.len() > LONG / 2 {
        evict(history, access, view);
    }
}

/// Whether the access of a quiet segment lies between two entries that stand for it, and is to be evicted at once.
#[inline(always)]
pub(super) fn is_a_middle(history: &mut History, access: &Entry, view: &mut View<'_>) -> bool {
    if history.entries.len() < 2 || !view.segment().is_quiet() || may_spend(history, access, view) {
        return false;
    }
    let mut sides = [0u8; 2];
    let stands_for_it =
        |it: &&mut Entry| it.form() <= Form::Exact && it.overlaps(access) && it.stands_for(access);
    for entry in history.entries.iter_mut().filter(stands_for_it) {
        match view.standing(entry, history.summary.state) {
            Standing::Left => sides[0] |= entry.bytes(),
            Standing::Right => sides[1] |= entry.bytes(),
            _ => {}
        }
    }
    let is_between = access.bytes() & !(sides[0] & sides[1]) == 0;
    if is_between {
        // No task knows of a quiet segment's first strand without knowing of the running one.
        view.task_state.note_evicted(view.segment().first);
    }
    is_between
}
