//! Takes the running strand's runs through shadow memory, and their clashes to the judge.

mod patches;

use std::cell::Cell;
use std::ops::Range;

use strandcheck_runtime::sp::Strand;

pub(crate) use self::patches::Scratch;
use super::conflict::{self, Later};
use super::echoing;
use super::view::View;
use crate::bitmap::BLOCK;
use crate::check::Check;
use crate::class::Class;
use crate::order::{Course, Holds, Knowledge, Lockset, Outset, Spell, State};
use crate::run::Run;
use crate::shadow::{Echo, Probe, Quick, Setting, Stamp};
use crate::task::Task;
use crate::thread::Tools;

/// A batch of this many runs may be scattered, so their histories are loaded side by side.
const PREFETCHED: usize = 8;
const NEAR: usize = 1024;
/// How far a thread's use of memory may run ahead of its check's account.
const CREDIT: isize = 64 << 10;

/// The running strand, ready to have accesses checked.
pub(super) struct Checker<'a> {
    pub strand: Strand,
    lockset: Lockset,
    uses_worker: bool,
    is_final: bool,
    /// Whether accesses to its state need no check.
    pub skips_state: bool,
    /// Whether it is to fill [`Tools::covered`].
    pub notes_covered: bool,
    state: usize,
    /// The strands of the finished items of its state; and those that count as in series for this access.
    finished: Range<u64>,
    in_series: Range<u64>,
    spell: Spell,
    /// Present where accesses may echo.
    setting: Option<Setting>,
    course: &'a mut Course,
    knowledge: &'a Knowledge,
    holds: &'a Holds,
    pub tools: &'a mut Tools,
}

impl<'a> Checker<'a> {
    /// With the task's innermost check. `None` if nothing can be checked.
    #[inline(always)]
    pub(super) fn new(task: &'a mut Task, tools: &'a mut Tools, is_final: bool) -> Option<(Self, &'a Check)> {
        let strand = task.course.as_mut()?.strand(task.holds.lockset());
        Self::of(strand.or_else(|| no_more_strands(task))?, task, tools, is_final)
    }

    /// The same for a new strand that is a [founding](super::founding).
    pub(super) fn of_a_founding(task: &'a mut Task, tools: &'a mut Tools) -> Option<(Self, &'a Check)> {
        let strand = task.course.as_mut()?.begin_founding();
        let (checker, check) = Self::of(strand.or_else(|| no_more_strands(task))?, task, tools, false)?;
        Some((Self { lockset: Lockset::EMPTY, setting: None, ..checker }, check))
    }

    /// The same for `strand`, which is running or has only just been released.
    #[inline(always)]
    pub(super) fn of(
        strand: Strand,
        task: &'a mut Task,
        tools: &'a mut Tools,
        is_final: bool,
    ) -> Option<(Self, &'a Check)> {
        let setting = echoing::setting(task, is_final);
        let Task { watch, course, knowledge, holds, position } = task;
        let (check, course) = (&*watch.as_ref()?.check, course.as_deref_mut()?);
        conflict::follow_retractions(check, tools);
        let (lockset, uses_worker) = (holds.lockset(), position.uses_worker);
        let spell = course
            .spell
            .unwrap_or_else(|| tools.standings.begin_spell(tools.thread, u64::MAX, Outset::default()));
        let (state, in_series) = (position.state, 0..0);
        // SAFETY: it is the running task's own.
        let innermost = unsafe { State::chain(state) }.next().filter(|_| tools.kept.state() == state);
        let finished = innermost.and_then(State::finished).map_or(0..0, |it| it.start..it.end);
        Some((
            Self {
                strand,
                lockset,
                uses_worker,
                is_final,
                skips_state: false,
                notes_covered: false,
                setting,
                state,
                finished,
                in_series,
                spell,
                course,
                knowledge,
                holds,
                tools,
            },
            check,
        ))
    }

    /// Tells the sieve of accesses that are no item's.
    #[inline(always)]
    fn note_stale(&mut self, bytes: impl Iterator<Item = Range<usize>>) {
        if self.course.spell.is_none() && self.tools.stale.follows(self.course.walk.id()) {
            self.tools.stale.add(bytes);
        }
    }

    /// Checks the runs that are simple, and moves the others to the front. Returns how many those are.
    #[inline(always)]
    fn quickly(&mut self, check: &Check, runs: &mut [Run]) -> usize {
        if !self.lockset.is_empty() || self.setting.is_some() {
            return runs.len();
        }
        let (strand, mut reader, mut left) = (self.strand, self.tools.reader, 0);
        let (notes_covered, mut covered) = (self.notes_covered, std::mem::take(&mut self.tools.covered));
        self.probe(&Run::default(), |probe| {
            for at in 0..runs.len() {
                let run = runs[at];
                (probe.stamp, probe.class) = (Stamp::new(strand, run.by.site()), run.by.class());
                (probe.order.is_particular, probe.order.is_of_this_chunk) = (Cell::new(false), false);
                match check.shadow.quick(&run, probe, &mut reader) {
                    Quick::Failed => {
                        runs.swap(left, at);
                        left += 1;
                    }
                    Quick::Covered
                        if notes_covered && probe.class.is_atomic() && probe.order.holds_for_the_loop() =>
                    {
                        covered.push(run)
                    }
                    Quick::Covered | Quick::Done => {}
                }
            }
        });
        (self.tools.reader, self.tools.covered) = (reader, covered);
        left
    }

    #[inline(always)]
    fn slowly(&mut self, check: &Check, run: &Run) {
        if !self.finished.is_empty() && self.tools.kept.has(run.bytes()) {
            self.in_series = self.finished.clone();
        }
        self.record(check, run);
        self.conclude(check, run);
        self.in_series = 0..0;
    }

    /// Checks an access of any class and records it. [`Checker::conclude`] comes next.
    #[inline(never)]
    pub(super) fn record(&mut self, check: &Check, run: &Run) {
        self.note_stale(std::iter::once(run.bytes()));
        let setting = self.setting.filter(|it| run.by.class() != Class::WRITE || !it.lockset.is_empty());
        let echo = setting.and_then(|it| {
            let block = check.shadow.block_of(&run.bytes())?;
            Some((Echo::new(run, it), block, block.version()))
        });
        // The quick way has not been tried where accesses echo.
        let (is_quick, mut reader) = (self.setting.is_some() && self.lockset.is_empty(), self.tools.reader);
        let (is_particular, holds_for_the_loop, has_thinned) = self.probe(run, |probe| {
            if !(is_quick
                && run.by.is_plain()
                && check.shadow.quick(run, probe, &mut reader) != Quick::Failed)
            {
                check.shadow.access(run.bytes(), probe);
            }
            (probe.order.is_particular.get(), probe.order.holds_for_the_loop(), probe.order.has_thinned)
        });
        self.tools.reader = reader;
        if let Some((echo, block, version)) = echo
            && !is_particular
            && self.tools.clashes.is_empty()
            && block.is_still(version)
        {
            match setting
                .and_then(|it| it.guarded(run.by.writes()))
                .filter(|_| run.by.stands_for_any() && has_thinned && holds_for_the_loop)
            {
                Some(access) => {
                    let offset = run.start % BLOCK;
                    block.guard(
                        offset..offset + run.len,
                        (access, run.by.site().info().context),
                        version,
                        &mut self.tools.cells,
                    );
                }
                None => self.tools.echoes.add(echo, version, has_thinned),
            }
        }
    }

    #[inline(always)]
    fn probe<R>(&mut self, run: &Run, with: impl FnOnce(&mut Probe<'_, View<'_>>) -> R) -> R {
        let (class, stamp) = (run.by.class(), Stamp::new(self.strand, run.by.site()));
        let class = if self.lockset.is_empty() { class } else { class.locked() };
        if class.is_atomic() {
            self.course.last_access = Some(stamp.strand());
        }
        let Tools { answers, cells, clashes, standings, .. } = &mut *self.tools;
        let (handed, is_final, in_series) = (&self.knowledge.handed, self.is_final, self.in_series.clone());
        let order = &mut View {
            course: self.course,
            handed,
            answers,
            standings,
            is_final,
            in_series,
            spell: &self.spell,
            is_particular: Cell::new(false),
            is_of_this_chunk: false,
            has_thinned: false,
        };
        with(&mut Probe { stamp, class, lockset: self.lockset, order, cells, clashes })
    }

    /// Judges what an access has met. No word is locked.
    #[inline(always)]
    pub(super) fn conclude(&mut self, check: &Check, run: &Run) {
        if !self.tools.clashes.is_empty() {
            let (class, stamp) = (run.by.class(), Stamp::new(self.strand, run.by.site()));
            let Self { lockset, uses_worker, state, knowledge, holds, .. } = *self;
            let later = Later {
                stamp,
                class,
                lockset,
                uses_worker,
                state,
                knowledge,
                holds,
                course: self.course,
                check,
            };
            conflict::judge_clashes(later, self.tools);
            // The judge may have let the finished item off, and not a later one.
            if run.by.writes() && self.tools.stale.follows(self.course.walk.id()) {
                self.tools.stale.add(std::iter::once(run.bytes()));
            }
        }
        pay(self.tools, check);
    }

    #[inline(never)]
    pub(super) fn runs(&mut self, check: &Check, runs: &mut [Run]) {
        if runs.iter().any(|run| !run.by.is_inner()) {
            self.course.last_access = Some(self.strand);
        }
        self.note_stale(runs.iter().map(Run::bytes));
        check.chain().filter(|check| !check.is_stopped()).for_each(|check| self.runs_in(check, runs));
    }

    #[inline(never)]
    fn runs_in(&mut self, check: &Check, runs: &mut [Run]) {
        if runs.len() >= PREFETCHED {
            let scattered = runs.windows(2).filter(|pair| pair[0].start.abs_diff(pair[1].start) > NEAR);
            scattered.for_each(|pair| check.shadow.prefetch(&pair[1], &self.tools.reader));
        }
        // A read of what the strand has written is not recorded, so the writes go first.
        let reads = Run::move_to_end(runs, |run| !run.by.writes());
        for part in [0..reads, reads..runs.len()].into_iter().filter(|part| !part.is_empty()) {
            let runs = &mut runs[part];
            let left = self.quickly(check, runs);
            runs[..left].iter().for_each(|run| self.slowly(check, run));
        }
        pay(self.tools, check);
    }

    /// [`Checker::runs`], by way of sheets if that pays.
    #[inline(always)]
    pub(super) fn batch(&mut self, check: &Check, runs: &mut [Run]) {
        let left = match runs.len() {
            1 => 1,
            ..PREFETCHED => Run::drop_outdone(runs),
            _ => self.gather(check, runs),
        };
        if left != 0 {
            self.runs(check, &mut runs[..left]);
        }
    }
}

#[cold]
fn no_more_strands(task: &Task) -> Option<Strand> {
    task.checks().for_each(|check| check.stop("the process has used all of its 2^42 strand numbers"));
    None
}

#[inline(always)]
pub(super) fn pay(tools: &mut Tools, check: &Check) {
    if tools.cells.owed.abs() > CREDIT {
        check.charge(std::mem::take(&mut tools.cells.owed));
    }
}
