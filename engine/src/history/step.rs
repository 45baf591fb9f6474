//! What one access does to one history.

use strandcheck_runtime::sp::Relation;

use super::view::Standing;
use super::{Access, Class, Entry, Form, History, View, evict};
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
#[inline]
pub(crate) fn step(
    history: &mut History,
    access: &Access,
    view: &mut View<'_>,
    mut clash: impl FnMut(Entry, bool),
) -> Outcome {
    let (summary, mut outcome, mut is_guarded) = (history.summary, Outcome::default(), false);
    for entry in history
        .entries
        .iter()
        .filter(|it| it.overlaps(access) && access.class.conflicts_with(it.access.class))
    {
        if access.is_inner && entry.access.class == Class::ALLOCATION {
            continue;
        }
        if view.is_settled(&entry.access, access) {
            let is_locked = access.lockset.common(entry.access.lockset) == CommonLock::Yes;
            outcome.rests_on_its_site |= !is_locked;
            is_guarded = is_guarded
                || (is_locked && (entry.form > Form::Exact || view.is_parallel(entry, summary.state)));
            continue;
        }
        match view.standing(entry, summary.state) {
            Standing::Parallel(_) => {}
            Standing::Awaited if summary.has_lost_a_middle => {}
            _ => continue,
        }
        let shared = Access { bytes: entry.access.bytes & access.bytes, ..entry.access };
        clash(Entry { access: shared, ..*entry }, summary.has_lost_a_middle);
    }
    if access.class != Class::HIDDEN && !is_covered(history, access, view, &mut outcome) {
        if evict::is_a_middle(history, access, view) {
            outcome.has_changed = !std::mem::replace(&mut history.summary.has_lost_a_middle, true);
        } else {
            outcome.has_changed = true;
            outcome.is_evicted = record(history, access, view, is_guarded);
        }
    }
    outcome
}

impl Entry {
    #[inline(always)]
    pub(super) fn overlaps(&self, access: &Access) -> bool {
        self.access.bytes & access.bytes != 0
    }
}

/// Whether every access that will conflict with this one conflicts with an entry too, and is no better ordered after that.
#[inline]
fn is_covered(history: &mut History, access: &Access, view: &mut View<'_>, outcome: &mut Outcome) -> bool {
    let (state, mut left) = (history.summary.state, access.bytes);
    // No other task can have been given a part of a chunk's state, until the chunk synchronises.
    let is_private = state != 0
        && view.passes_state_on
        && view.segment.is_quiet()
        && state == view.innermost_state()
        && matches!(access.class, Class::READ | Class::WRITE);
    // The newest entries come first in a list, and go last here: an answer that does without them holds for more cells.
    for at in (0..history.entries.len()).rev() {
        let entry = &history.entries[at];
        // An entry that has kept a strand of its own was asked when it was the newest, and did not cover.
        let has_been_asked = entry.form == Form::Exact && entry.strand != entry.segment && !is_private;
        if entry.access.bytes & left == 0
            || has_been_asked
            || !(is_private || entry.access.stands_for(access))
        {
            continue;
        }
        let stands_for_it = entry.access.stands_for(access) && access.class != Class::FREE;
        let covers = match (entry.form, view.standing(entry, state)) {
            (_, Standing::PassedOn) => is_private,
            _ if !stands_for_it => false,
            (_, Standing::Running) => true,
            // A bare write has to replace what is blurred, or each later one would clash with that.
            (Form::Blurred | Form::Crowd, _) if access.is_a_bare_write() => false,
            (Form::Crowd, Standing::Parallel(_)) | (Form::Blurred, Standing::Parallel(Relation::Bagged)) => {
                true
            }
            (Form::Blurred, _) => entry.segment == view.segment.first,
            // Whatever will be parallel with the running strand is parallel with a bagged one. A primitive's word is used by so many
            // tasks that one of them has to do.
            (_, Standing::Parallel(Relation::Bagged)) => {
                access.class.is_sync() || !view.may_be_released(entry)
            }
            _ => false,
        };
        if covers {
            left &= !entry.access.bytes;
            outcome.is_evicted |= entry.form > Form::Exact;
        }
        if left == 0 {
            // Moved into the list, an entry of another item covers with no look at the cell's strand.
            if entry.form == Form::Newest
                && view.reach.is_particular
                && entry.strand.0 < view.segment.item
                && !access.class.is_sync()
            {
                outcome.has_changed = true;
                let strand = entry.strand;
                for entry in history.entries.iter_mut().filter(|it| it.form == Form::Newest) {
                    (entry.form, entry.segment) = (Form::Exact, strand);
                }
            }
            return true;
        }
    }
    false
}

/// Adds the access, in the place of the entries that it makes needless. Returns whether it was evicted at once. It `is_guarded` if it has met
/// a parallel access under a common lock, and the warning for that is well known.
fn record(history: &mut History, access: &Access, view: &mut View<'_>, is_guarded: bool) -> bool {
    let (state, mut is_shared) = (history.summary.state, false);
    view.budget.0 = (view.budget.0 - (history.entries.len() as i64 - 1).max(0)).max(0);
    let region_start = view.course.walk.region_start();
    history.entries.retain_mut(|entry| {
        if entry.overlaps(access) {
            let is_replaced = match entry.access.class {
                Class::ALLOCATION => access.class.writes(),
                // A write to freed memory that no allocation has wiped.
                Class::FREE => access.class == Class::WRITE && access.is_a_bare_write(),
                _ => access.stands_for(&entry.access),
            };
            // If a bare write is parallel with the entry, the bytes have their finding. If it is a suspect, then an access that
            // is in order with this one is in order with the entry too.
            let is_dropped = (is_replaced && (access.is_a_bare_write() || entry.access.class == Class::ALLOCATION))
                // A primitive keeps its own accesses in order, so the latest has to do for them all.
                || (view.is_trusted && entry.access.is_inner)
                || ((is_replaced || !is_shared) && {
                    let is_parallel = view.is_parallel(entry, state);
                    is_shared |= is_parallel;
                    is_replaced && !is_parallel
                });
            entry.access.bytes &= if is_dropped { !access.bytes } else { u8::MAX };
        }
        entry.access.bytes != 0 && entry.segment >= region_start
    });
    if history.entries.is_empty() {
        history.summary.has_lost_a_middle = false;
    }
    if history.entries.is_empty() || (!is_shared && history.entries.iter().any(|it| it.overlaps(access))) {
        history.summary.heat = 0;
    }
    match access.class {
        Class::ALLOCATION => history.summary.state = view.state_of_new_blocks,
        Class::FREE => history.summary.state = 0,
        _ => {}
    }
    let segment = view.segment.first;
    let mut own = Entry { access: *access, form: Form::Newest, strand: view.strand, segment, flanks: 0 };
    if is_shared && evict::blur(history, access, view, is_guarded) {
        return true;
    }
    if is_shared && (view.segment.is_quiet() || !view.course.has_released()) {
        evict::middles(history, &mut own, view);
    }
    // A task that has neither items nor synchronisation is one strand, which may as well be in the list.
    if !view.segment.has_items && view.segment.is_quiet() {
        own.form = Form::Exact;
    } else if history.entries.iter().any(|it| it.form == Form::Newest && it.strand != view.strand) {
        let is_unique = !displace(history, view);
        history.summary.heat = (history.summary.heat + u8::from(is_unique && is_shared)).min(evict::HOT);
    }
    if own.form == Form::Exact && is_shared {
        history.summary.heat = (history.summary.heat + 1).min(evict::HOT);
    }
    add(&mut history.entries, own);
    false
}

/// Moves the cell's strand into the list, to make room for another. Returns whether its segment's first could be taken for it.
fn displace(history: &mut History, view: &mut View<'_>) -> bool {
    let mut is_first = true;
    while let Some(at) = history.entries.iter().position(|it| it.form == Form::Newest) {
        let entry = history.entries.remove(at);
        let strand;
        (strand, is_first) = view.representative(&entry);
        add(&mut history.entries, Entry { form: Form::Exact, strand, ..entry });
    }
    is_first
}

/// Joins an entry to its like, or else puts it first: after the newest, unless it is one of those.
pub(super) fn add(entries: &mut Vec<Entry>, new: Entry) {
    let but_for_its_bytes = |it: &Entry| (it.strand, it.form, it.segment, Access { bytes: 0, ..it.access });
    match entries.iter_mut().find(|old| but_for_its_bytes(old) == but_for_its_bytes(&new)) {
        Some(old) => {
            (old.access.bytes, old.flanks) = (old.access.bytes | new.access.bytes, old.flanks & new.flanks)
        }
        None => {
            let is_before = |old: &&Entry| {
                old.form == Form::Newest && (new.form != Form::Newest || old.access.site < new.access.site)
            };
            entries.insert(entries.iter().take_while(is_before).count(), new);
        }
    }
}
