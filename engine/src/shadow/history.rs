//! Which earlier accesses a byte remembers.
//!
//! It has its last unlocked writer. Of every other class it has, for each region and lockset, two *extremes*: the
//! last in Hebrew order (the leftmost) and the last in English order (the rightmost). By forks and joins, an access
//! follows all of them exactly when it follows those two (Mellor-Crummey, "On-the-fly Detection of Data Races for
//! Programs with Nested Fork-Join Parallelism").
//!
//! Synchronisation can order the extremes before a later access and leave out one between them. So that one is kept
//! too, in a spare layer, unless a finished task that released nothing made the same access. When the spares are
//! not worth their cost it is left out, and both its granule and its strand are marked *thinned*. A verdict that
//! could depend on it then comes with a gap.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, Release};

use strandcheck_runtime::sp::Relation::{self, Bagged, Foreign, Left, Precedes, Right};

use super::block::{Block, Locked, OVERFLOWED, granules};
use super::cells::BLOCK;
use super::layer::{Layer, Pair};
use super::plane::Plane;
use super::probe::{Order, Probe};
use super::stamp::Stamp;
use crate::class::{Class, Classes};

/// The most regions and locksets whose accesses of one class a byte remembers.
const MOST_PAIRS: usize = 24;

/// What recording an access does to some bytes whose history is all the same. `None` in place of a pair or a plane
/// is a new layer.
#[derive(Default)]
struct Plan<'a> {
    end: usize,
    extremes: Option<(Option<&'a Pair>, [Stamp; 2])>,
    spare: Option<(Option<&'a Plane>, Stamp)>,
    /// What is left out, and whether nothing stands for it.
    thinned: [Stamp; 2],
    overflows: bool,
}

impl<O: Order> Probe<'_, O> {
    /// An access that was handed over is as good as in series, unless it stands for others that were left out.
    #[inline(always)]
    pub(super) fn standing(&mut self, earlier: Stamp, is_thinned: bool) -> Relation {
        match self.order.relation(earlier.strand()) {
            Precedes => Precedes,
            _ if !is_thinned && self.order.was_waited_for(earlier.strand()) => Precedes,
            relation => relation,
        }
    }

    /// Under one lock all are in order, so whoever has acquired the latest has acquired them all.
    #[inline(always)]
    fn keeps_latest(&self) -> bool {
        self.class.is_locked() && !self.class.is_atomic() && self.lockset.excludes_itself()
    }

    /// How many spares of its class a byte may have.
    #[inline(always)]
    pub(super) fn room(&mut self) -> usize {
        match self.keeps_latest() {
            true if self.order.keeps_latest() => MOST_PAIRS,
            false if !self.class.is_atomic() => self.order.spare_readers(),
            _ => 0,
        }
    }

    #[inline(always)]
    pub(super) fn has_same_locks(&self, earlier: Stamp) -> bool {
        !self.class.is_locked() || self.order.lockset(earlier.strand()) == self.lockset
    }

    /// Whether this access may replace one that precedes it. A locked one with no lockset is long past.
    #[inline(always)]
    fn may_replace(&self, earlier: Stamp) -> bool {
        self.has_same_locks(earlier) || self.order.lockset(earlier.strand()).is_empty()
    }

    /// Whether every task that will race with this access races with `earlier` too.
    #[inline(always)]
    pub(super) fn is_covered_by(&self, earlier: Stamp, relation: Relation) -> bool {
        relation == Bagged
            && match self.class {
                class if class.is_inner() => true,
                class => !class.is_locked() && !self.order.may_be_released(earlier.strand()),
            }
    }

    /// The extremes once this access is among them, and the one of the three that is neither and not covered.
    #[inline(always)]
    pub(super) fn extremes(
        &self,
        old @ [leftmost, rightmost]: [Stamp; 2],
        relations: [Relation; 2],
    ) -> ([Stamp; 2], Stamp) {
        let (own, none) = (self.stamp, Stamp::NONE);
        match relations {
            [left, right] if self.is_covered_by(leftmost, left) || self.is_covered_by(rightmost, right) => {
                (old, none)
            }
            [Bagged, _] | [_, Bagged] | [Left, Right] => (old, own),
            [Left, Left] => ([leftmost, own], rightmost),
            [Right, Precedes] => ([own, leftmost], none),
            [Right, _] => ([own, rightmost], leftmost),
            [Left, _] => ([leftmost, own], none),
            [_, Left] => ([rightmost, own], none),
            [_, Right] => ([own, rightmost], none),
            _ => ([own, none], none),
        }
    }

    /// Returns whether the plane has any access to the bytes.
    #[inline(always)]
    fn compare_all(
        &mut self,
        plane: &Plane,
        class: Class,
        base: usize,
        bytes: Range<usize>,
        is_thinned: bool,
    ) -> bool {
        let mut has_any = false;
        for (earlier, part) in plane.view().runs(bytes).filter(|&(earlier, _)| earlier != Stamp::NONE) {
            self.compare(earlier, class, base + part.start..base + part.end, is_thinned);
            has_any = true;
        }
        has_any
    }
}

impl Block {
    #[inline(always)]
    pub(super) fn layers_of(&self, class: Class, is_spare: bool) -> impl Iterator<Item = &Pair> {
        let layers = self.has(class.bit()).then(|| Layer::list(&self.layers)).into_iter().flatten();
        let layers = layers.take_while(move |layer| is_spare || !layer.is_spare());
        layers.filter(move |layer| layer.is(class, is_spare)).map(|layer| &layer.pair)
    }

    /// Finds the earlier accesses that are parallel with this one, and of a rival class.
    #[inline(always)]
    fn compare(&self, base: usize, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) {
        probe.compare_all(&self.writer, Class::WRITE, base, bytes.clone(), false);
        let mut met = 0;
        if probe.class.writes() && !self.readers.0[0].is_empty() {
            met =
                Self::compare_pair(&self.readers, Class::READ, base, &bytes, self.is_thinned(&bytes), probe);
        }
        if self.has(probe.class.rivals()) {
            self.compare_layers(base, bytes, met, probe);
        }
    }

    /// Returns the class, if these extremes have any access to the bytes.
    #[inline(always)]
    fn compare_pair(
        Pair([leftmost, rightmost]): &Pair,
        class: Class,
        base: usize,
        bytes: &Range<usize>,
        is_thinned: bool,
        probe: &mut Probe<'_, impl Order>,
    ) -> Classes {
        if !probe.compare_all(leftmost, class, base, bytes.clone(), is_thinned) {
            return 0;
        }
        probe.compare_all(rightmost, class, base, bytes.clone(), is_thinned);
        class.bit()
    }

    /// Only a class that was `met` among the extremes can have spares.
    #[inline(never)]
    fn compare_layers(
        &self,
        base: usize,
        bytes: Range<usize>,
        mut met: Classes,
        probe: &mut Probe<'_, impl Order>,
    ) {
        let (is_thinned, rivals) = (self.is_thinned(&bytes), probe.class.rivals());
        for layer in Layer::list(&self.layers) {
            let class = layer.class();
            if !layer.is_spare() {
                if class.bit() & rivals != 0 {
                    met |= Self::compare_pair(&layer.pair, class, base, &bytes, is_thinned, probe);
                }
            } else if met == 0 {
                break;
            } else if class.bit() & met != 0 {
                layer
                    .pair
                    .0
                    .iter()
                    .for_each(|it| _ = probe.compare_all(it, class, base, bytes.clone(), is_thinned));
            }
        }
        if is_thinned && self.has(OVERFLOWED) {
            let mut classes = (0..Class::COUNT).map(Class::numbered).filter(|class| class.bit() & met != 0);
            probe.clashes.met_omission |=
                classes.any(|class| !(class.is_atomic() && probe.class.is_atomic()));
        }
    }

    /// What recording an access would do to the first of `bytes`, and to those after it that are alike.
    #[inline(always)]
    fn plan(&self, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) -> Plan<'_> {
        let mut plan = Plan { end: bytes.end, ..Plan::default() };
        let is_thinned = self.is_thinned(&bytes);
        let (mut vacant, mut in_series, mut taken) = (None, None, 0);
        let own_pair = (probe.class == Class::READ).then_some(&self.readers);
        for pair in own_pair.into_iter().chain(self.layers_of(probe.class, false)) {
            let old = pair.run(bytes.start, &mut plan.end);
            if probe.is_own(old[0]) || probe.is_own(old[1]) {
                return plan;
            }
            let relations = [probe.standing(old[0], is_thinned), probe.standing(old[1], is_thinned)];
            if relations == [Precedes; 2] && probe.may_replace(old[0]) {
                vacant.get_or_insert(pair);
            } else if !relations.contains(&Foreign) && probe.has_same_locks(old[0]) {
                let (new, between) = probe.extremes(old, relations);
                plan.extremes = (new != old).then_some((Some(pair), new));
                if between != Stamp::NONE && !probe.class.is_inner() {
                    self.plan_spare(&mut plan, bytes.start, between, probe);
                }
                return plan;
            } else {
                in_series = in_series.or((relations == [Precedes; 2]).then_some((pair, old)));
                taken += 1;
            }
        }
        let alone = [probe.stamp, Stamp::NONE];
        if vacant.is_some() || taken < MOST_PAIRS {
            plan.extremes = Some((vacant, alone));
        } else if !probe.class.is_inner() {
            plan.extremes = in_series.map(|(pair, _)| (Some(pair), alone));
            (plan.thinned, plan.overflows) = (in_series.map_or(alone, |(_, old)| old), true);
        }
        plan
    }

    /// Finds room for `between`, an access that is no extreme, or else leaves it out.
    #[inline(never)]
    fn plan_spare<'a>(
        &'a self,
        plan: &mut Plan<'a>,
        start: usize,
        between: Stamp,
        probe: &mut Probe<'_, impl Order>,
    ) {
        let (keeps_latest, room) = (probe.keeps_latest(), probe.room());
        plan.thinned[0] = between;
        if room == 0 {
            return;
        }
        let (mut free, mut taken) = (None, 0);
        for plane in self.layers_of(probe.class, true).flat_map(|pair| &pair.0) {
            let kept;
            (kept, plan.end) = plane.view().run(start..plan.end);
            let relation = probe.order.relation(kept.strand());
            let stands_in = probe.is_own(kept) || probe.is_covered_by(kept, relation);
            if stands_in && between == probe.stamp && probe.has_same_locks(kept) {
                plan.thinned[0] = Stamp::NONE;
                return;
            } else if relation == Precedes && !probe.is_own(kept) && probe.may_replace(kept) {
                free.get_or_insert((plane, Stamp::NONE));
            } else if keeps_latest && relation != Foreign && probe.has_same_locks(kept) {
                free = Some((plane, kept));
                break;
            } else {
                taken += 1;
            }
        }
        if free.is_some() || taken < room {
            plan.spare = Some((free.map(|(plane, _)| plane), between));
            plan.thinned[0] = free.map_or(Stamp::NONE, |(_, replaced)| replaced);
        }
    }

    /// Whether a plan for the bytes from `start` on would change nothing here.
    #[inline(always)]
    fn has_already(&self, plan: &Plan<'_>, start: usize) -> bool {
        plan.extremes.is_none()
            && plan.spare.is_none()
            && (plan.thinned[0] == Stamp::NONE
                || (self.is_all_thinned(start, plan.end - start)
                    && (!plan.overflows || self.has(OVERFLOWED))))
    }

    /// Records an access that has found nothing new at this version, in a `vacant` pair if it is the first of its class.
    #[inline(never)]
    pub(super) fn record_if_still(
        &self,
        bytes: Range<usize>,
        version: u32,
        vacant: Option<&Pair>,
        probe: &mut Probe<'_, impl Order>,
    ) -> bool {
        let plan = vacant.is_none().then(|| self.plan(bytes.clone(), probe));
        if let Some(plan) = &plan {
            if plan.end != bytes.end {
                return false;
            } else if self.has_already(plan, bytes.start) {
                if plan.thinned[0] != Stamp::NONE {
                    probe.order.note_thinned(probe.stamp.strand(), self.spot(&bytes));
                }
                return self.is_still(version);
            }
        }
        let fits = self.is_current() && !self.guards().is_some_and(|it| it.are_upset(bytes.clone(), probe));
        let Some(locked) = fits.then(|| self.lock_if_still(version)).flatten() else {
            return false;
        };
        vacant.inspect(|Pair([leftmost, _])| leftmost.fill(bytes.clone(), probe.stamp, probe.cells));
        plan.inspect(|plan| _ = locked.carry_out(plan, bytes.start, probe));
        true
    }

    /// Checks an access that would change nothing, and returns whether it was one. Takes no lock. If not, the
    /// clashes that it has noted may be wrong.
    #[inline(always)]
    fn check_unlocked(&self, base: usize, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) -> bool {
        let (version, mut start, mut is_left_out) = (self.version(), bytes.start, false);
        // The strand's own write conflicts with all that any other access of it would.
        if self.is_written_by(bytes.start, bytes.len(), probe) {
            return true;
        }
        while start < bytes.end {
            if probe.class == Class::WRITE {
                return false;
            }
            let plan = self.plan(start..bytes.end, probe);
            if !self.has_already(&plan, start) {
                return false;
            }
            is_left_out |= plan.thinned[0] != Stamp::NONE;
            start = plan.end;
        }
        if is_left_out {
            probe.order.note_thinned(probe.stamp.strand(), self.spot(&bytes));
        }
        self.compare(base, bytes, probe);
        self.is_still(version)
    }

    /// Checks an access to these bytes of the block at `base`, and records it.
    #[inline(always)]
    pub(super) fn access(&self, base: usize, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) {
        let (noted, met_omission) = (probe.clashes.list.len(), probe.clashes.met_omission);
        if !self.is_current() || !self.check_unlocked(base, bytes.clone(), probe) {
            probe.clashes.list.truncate(noted);
            probe.clashes.met_omission = met_omission;
            if probe.class == Class::WRITE {
                self.forget_words(&bytes, probe.cells);
            }
            let locked = self.lock();
            let changed = locked.access(base, bytes, probe);
            locked.unlock(changed);
        }
    }
}

impl Locked<'_> {
    /// [`Block::access`]. Returns whether that changed anything.
    #[inline(always)]
    fn access(&self, base: usize, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) -> bool {
        let was_old = self.catch_up(probe.cells);
        let upset = self.guards().filter(|it| it.are_upset(bytes.clone(), probe));
        upset.inspect(|it| it.give_way(bytes.clone(), probe));
        self.compare(base, bytes.clone(), probe);
        if probe.class != Class::WRITE {
            return self.record(bytes, probe) || was_old || upset.is_some();
        }
        if bytes.len() == BLOCK && probe.clashes.is_empty() {
            self.forget_all_but_the_writer(bytes.clone(), probe.cells);
        }
        self.writer.fill(bytes, probe.stamp, probe.cells);
        true
    }

    #[inline(always)]
    fn record(&self, bytes: Range<usize>, probe: &mut Probe<'_, impl Order>) -> bool {
        let (mut start, mut changed) = (bytes.start, false);
        while start < bytes.end {
            let plan = self.plan(start..bytes.end, probe);
            changed |= self.carry_out(&plan, start, probe);
            start = plan.end;
        }
        changed
    }

    /// Returns whether that may have changed anything.
    #[inline(always)]
    fn carry_out(&self, plan: &Plan<'_>, start: usize, probe: &mut Probe<'_, impl Order>) -> bool {
        let (class, part) = (probe.class, start..plan.end);
        if let Some((pair, stamps)) = plan.extremes {
            let pair = pair.unwrap_or_else(|| &self.add_layer(class, false, probe.cells).pair);
            pair.0.iter().zip(stamps).for_each(|(plane, stamp)| plane.fill(part.clone(), stamp, probe.cells));
        }
        if let Some((plane, stamp)) = plan.spare {
            let plane = plane.unwrap_or_else(|| &self.add_layer(class, true, probe.cells).pair.0[0]);
            let owed = probe.cells.owed;
            plane.fill(part.clone(), stamp, probe.cells);
            if probe.cells.owed > owed {
                probe.order.note_spares(probe.cells.owed.abs_diff(owed));
            }
        }
        if plan.thinned[0] != Stamp::NONE {
            let left_out = plan.thinned.into_iter().filter(|&stamp| stamp != Stamp::NONE);
            left_out.for_each(|stamp| probe.order.note_thinned(stamp.strand(), self.spot(&part)));
            self.thinned.store(self.thinned.load(Relaxed) | granules(&part), Release);
            self.set_classes(|classes| if plan.overflows { classes | OVERFLOWED } else { classes });
        }
        plan.extremes.is_some() || plan.spare.is_some() || plan.thinned[0] != Stamp::NONE
    }
}
