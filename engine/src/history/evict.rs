//! What is done when a history would grow with the number of tasks.
//!
//! An evicted access is in no list, but its strand is noted in its family. A later access that could conflict with it is let off only if it
//! has waited for every such strand.

use strandcheck_runtime::sp::Relation;

use super::step::add;
use super::view::Standing;
use super::{Access, Class, Entry, Form, History, View};
use crate::judge::CommonLock;

/// A history is hot once this many strands have been added to it beside each other.
pub(super) const HOT: u8 = 4;
/// A list of more entries than this is long. It has no more blurred ones.
const LONG: usize = 12;
/// No budget pays for more than this.
const LONGEST: usize = 4096;

const LEFT: u8 = 1;
const RIGHT: u8 = 2;

fn may_spend(history: &History, view: &View<'_>) -> bool {
    view.budget.0 > 0 && history.entries.len() < LONGEST
}

/// Blurs the access and the parallel entries of a hot history, if the budget is spent. Returns whether it has.
///
/// The newest entries stay as they are, as witnesses: a race with those is still an error. All cells that have come to this have
/// one of a few lists, whose steps are remembered.
pub(super) fn blur(history: &mut History, access: &Access, view: &mut View<'_>, is_guarded: bool) -> bool {
    let (state, len) = (history.summary.state, history.entries.len());
    // With no release, forks and joins decide alone, and `middles` is exact.
    let may_blur = view.course.has_released()
        && (!view.segment.is_quiet() || len > LONG || is_guarded)
        && !access.is_a_bare_write();
    let is_blurred = history.entries.iter().any(|it| it.form > Form::Exact && it.overlaps(access));
    if !may_blur || !(is_blurred || is_guarded || (history.summary.heat >= HOT && !may_spend(history, view)))
    {
        return false;
    }
    let segment = view.segment.first;
    // Bytes of one granule that one lock guards are taken to be used alike, so that few lists do for all.
    let is_under_its_lock =
        |it: &Entry| is_guarded && access.lockset.common(it.access.lockset) == CommonLock::Yes;
    let bytes = history
        .entries
        .iter()
        .filter(|it| is_under_its_lock(it))
        .fold(access.bytes, |all, it| all | it.access.bytes);
    let mut blurred = vec![Entry {
        access: Access { bytes, ..*access },
        form: Form::Blurred,
        strand: segment,
        segment,
        flanks: 0,
    }];
    let mut has_a_witness = history.entries.iter().any(|it| it.form == Form::Newest && it.overlaps(access));
    history.entries.retain(|entry| {
        let is_blurred = match entry.form {
            Form::Blurred | Form::Crowd => true,
            // A witness of these would be in the lock's order with nearly any access.
            _ if is_under_its_lock(entry) => {
                view.reach.is_particular |= entry.form == Form::Newest;
                view.course.note_evicted(entry.strand);
                true
            }
            Form::Newest => false,
            Form::Exact => {
                // Whatever conflicts with the access is worth its room, unless a lock has let it be.
                let is_like =
                    entry.access.class.writes() == access.class.writes() || !entry.access.lockset.is_empty();
                let is_evicted = is_like
                    && entry.access.class != Class::ALLOCATION
                    && matches!(view.standing(entry, state), Standing::Parallel(_))
                    && std::mem::replace(&mut has_a_witness, true);
                is_evicted.then(|| view.course.note_evicted(entry.strand)).is_some()
            }
        };
        let form = entry.form.max(Form::Blurred);
        blurred.extend(is_blurred.then_some(Entry { form, strand: entry.segment, flanks: 0, ..*entry }));
        !is_blurred
    });
    blurred.sort_by_key(|it| (it.strand, it.access.class, it.access.lockset.bits(), it.access.site));
    let is_crowded = blurred.len() > LONG;
    let mut kept: Vec<Entry> = Vec::new();
    for mut entry in blurred {
        let is_full = kept.len() >= LONG;
        if is_crowded {
            entry.form = Form::Crowd;
        }
        let sort = |it: &Entry| {
            (it.form, it.access.class, it.access.is_inner, (it.form != Form::Crowd).then_some(it.strand))
        };
        // One entry has the locks that all of its accesses held (Savage and others, "Eraser").
        let shared = |old: &Entry| old.access.lockset.intersection(entry.access.lockset);
        let is_like = |old: &&mut Entry| {
            sort(old) == sort(&entry)
                && (old.access.lockset == entry.access.lockset || !shared(old).is_empty() || is_full)
        };
        match kept.iter_mut().find(is_like) {
            Some(old) => {
                (old.access.bytes, old.access.lockset) = (old.access.bytes | entry.access.bytes, shared(old))
            }
            None => kept.push(entry),
        }
    }
    kept.into_iter().for_each(|entry| add(&mut history.entries, entry));
    true
}

/// Evicts the entries of a long list that lie between two parallel ones. The running access is about to be added.
///
/// By forks and joins, an access that follows the leftmost and the rightmost follows them all (Mellor-Crummey, "On-the-fly Detection of
/// Data Races for Programs with Nested Fork-Join Parallelism"). Only a release could tell a middle one from those.
pub(super) fn middles(history: &mut History, own: &mut Entry, view: &mut View<'_>) {
    let may_evict =
        !may_spend(history, view) || (!view.course.has_released() && history.entries.len() > LONG / 2);
    if history.entries.len() <= LONG / 2 {
        return;
    }
    let (state, access) = (history.summary.state, own.access);
    let spans = |one: &Access, other: &Access| one.stands_for(other) && other.bytes & !one.bytes == 0;
    let mut has_evicted = false;
    history.entries.retain_mut(|entry| {
        if entry.form > Form::Exact || !entry.overlaps(&access) {
            return true;
        }
        let (its_side, own_side) = match view.standing(entry, state) {
            Standing::Parallel(Relation::Left | Relation::Bagged) => (LEFT, RIGHT),
            Standing::Parallel(Relation::Right) => (RIGHT, LEFT),
            _ => return true,
        };
        own.flanks |= if spans(&entry.access, &access) { its_side } else { 0 };
        entry.flanks |= if spans(&access, &entry.access) { own_side } else { 0 };
        let is_evicted = may_evict && entry.flanks == LEFT | RIGHT && entry.form == Form::Exact;
        if is_evicted {
            view.course.note_evicted(entry.strand);
        }
        has_evicted |= is_evicted;
        !is_evicted
    });
    history.summary.has_lost_a_middle |= has_evicted;
}

/// Whether the access of a quiet segment lies between two entries that stand for it, and is to be evicted at once.
pub(super) fn is_a_middle(history: &History, access: &Access, view: &mut View<'_>) -> bool {
    if history.entries.len() < 2 || !view.segment.is_quiet() || may_spend(history, view) {
        return false;
    }
    let mut sides = [0u8; 2];
    for entry in history
        .entries
        .iter()
        .rev()
        .filter(|it| it.form <= Form::Exact && it.overlaps(access) && it.access.stands_for(access))
    {
        match view.standing(entry, history.summary.state) {
            Standing::Parallel(Relation::Left) => sides[0] |= entry.access.bytes,
            Standing::Parallel(Relation::Right) => sides[1] |= entry.access.bytes,
            _ => {}
        }
    }
    let is_between = access.bytes & !(sides[0] & sides[1]) == 0;
    if is_between {
        // No task knows of a quiet segment's first strand without knowing of the running one.
        view.course.note_evicted(view.segment.first);
    }
    is_between
}
