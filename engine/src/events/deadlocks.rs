//! Deadlocks that another schedule would have: a lock that is held while its worker starts other jobs or its task waits for a
//! thread, and a cycle in the order of locks. A task whose own descendant needs its lock hangs in every schedule, which the front sees.

use strandcheck_report::{Act, DeadlockKind, GapKind};
use strandcheck_runtime::sp::{Answers, Relation, Strand};

use crate::check::{Deadlock, Step};
use crate::operation::{Blocking, Mode};
use crate::order::{
    Answer, Held, Hold, LockId, Nesting, Past, Pause, Pausing, Pool, Search, StrandSet, TaskState, Waiters,
    Want,
};
use crate::site::{Context, Site};
use crate::task::Task;
use crate::thread::Thread;

/// How many wants, pauses or nestings of one lock or pair of locks are kept.
const KEPT: usize = 8;
/// How many locks a thread remembers that its items have wanted.
const WANTS: usize = 1024;

/// The running task, for questions about earlier strands.
struct Here<'a> {
    task_state: &'a mut TaskState,
    must_precede: &'a StrandSet,
    answers: &'a mut Answers,
    search: &'a mut Search,
}

/// Whether any of these wants had been observed when the task of another came to its own locks.
fn were_ordered<'a>(
    wants: impl Iterator<Item = &'a Want> + Clone,
    task_state: &TaskState,
    search: &mut Search,
) -> bool {
    // Tasks that wait without their thread can block each other on one.
    let search =
        if wants.clone().all(|it| it.site.info().role.is_awaited) { search.beside_turns() } else { search };
    wants.clone().filter(|later| !later.before.is_none()).any(|later| {
        wants.clone().filter(|earlier| earlier.strand != later.strand).any(|earlier| {
            search.finds(later.before, &task_state.walk.stand_ins(earlier.strand).collect::<Vec<_>>())
                != Answer::No
        })
    })
}

impl Here<'_> {
    fn relation(&mut self, earlier: Strand) -> Relation {
        match self.task_state.relation(earlier, self.must_precede, self.answers) {
            Relation::Precedes => Relation::Precedes,
            _ if self.task_state.is_in(self.must_precede, earlier) => Relation::Precedes,
            relation => relation,
        }
    }

    fn follows(&mut self, earlier: Strand) -> bool {
        self.relation(earlier) == Relation::Precedes
    }

    /// Where in `kept` the running task's `new` belongs; `None` if `alike` ones before it stand for it. That takes
    /// `enough` of them whose jobs were forked in finished tasks, since all that is parallel with this is with those.
    fn room<'k>(&mut self, kept: impl Iterator<Item = &'k Want>, new: &Want, enough: usize) -> Option<usize> {
        let (mut covering, mut outdone, mut len) = (0, None, 0);
        for (at, old) in kept.enumerate() {
            len = at + 1;
            let is_alike = (old.mode, old.pool, old.runtime, old.lockset)
                == (new.mode, new.pool, new.runtime, new.lockset);
            if self.follows(old.strand) {
                let is_past = self.task_state.walk.plainly_follows(old.strand) && old.strand != new.strand;
                outdone = outdone.or((is_past || (is_alike && old.job.id() <= new.job.id())).then_some(at));
            } else if is_alike && self.relation(old.job.sign(old.strand, Pausing::AtJoin)) == Relation::Bagged
            {
                covering += 1;
                (covering < enough).then_some(())?;
            }
        }
        Some(outdone.unwrap_or(len.min(KEPT - 1)))
    }
}

fn put<T>(kept: &mut Vec<T>, at: usize, new: T) {
    match kept.get_mut(at) {
        Some(old) => *old = new,
        None => {
            kept.reserve_exact(1);
            kept.push(new);
        }
    }
}

/// The running task as it wants a lock; `None` if nothing is parallel with it.
fn want_of(task: &mut Task, mode: Mode, site: Site) -> Option<Want> {
    let strand = task.task_state.as_mut()?.walk.strand()?;
    Some(Want {
        strand,
        job: task.position.job,
        pool: Pool::current(),
        runtime: task.runtime,
        mode,
        lockset: task.holds.lockset(),
        site,
        before: task.knowledge.observed,
    })
}

fn past_of(task: &mut Task) -> Past {
    let mut own = StrandSet::default();
    task.task_state.iter_mut().for_each(|task_state| task_state.hand_over(&mut own));
    Past([task.knowledge.must_precede.clone(), own])
}

/// Over a fork it is no suspect: no run could be made to bear it out, and a waiter's slow path would make it seem ordered.
fn held_over_a_pause(pause: &Pause, want: &Want, here: &mut Here<'_>) -> Deadlock {
    let (taken, wanted) = (Step::at(Act::Takes, pause.holder.site), Step::at(Act::Wants, want.site));
    let (kind, steps) = match pause.pausing {
        Pausing::ToReadAgain(site) => {
            (DeadlockKind::ReadTwice, vec![taken, wanted, Step::at(Act::ReadsAgain, site)])
        }
        Pausing::AtAwait(site) => {
            (DeadlockKind::HeldOverAwait, vec![taken, Step::at(Act::Suspends, site), wanted])
        }
        _ => (
            DeadlockKind::HeldOverFork,
            vec![taken, Step { act: Act::Forks, site: None, context: pause.fork }, wanted],
        ),
    };
    let is_suspect = kind == DeadlockKind::HeldOverAwait
        && were_ordered([&pause.holder, want].into_iter(), here.task_state, here.search.beside_turns());
    Deadlock { kind, steps, is_suspect }
}

fn in_a_cycle(cycle: &[&Nesting], task_state: &TaskState, search: &mut Search) -> Deadlock {
    // Each pair takes a search, so of a long ring only some neighbours are asked.
    let mut some = cycle.windows(KEPT.min(cycle.len())).step_by(KEPT - 1).take(KEPT);
    let first = cycle.iter().map(|it| it.time).min().unwrap_or_default();
    let is_suspect = cycle.iter().any(|it| it.heard >= first && it.time != first)
        || some.any(|sides| were_ordered(sides.iter().map(|it| &it.want), task_state, search));
    let mut pairs: Vec<_> = cycle.iter().map(|nesting| (nesting.taken, nesting.want.site)).collect();
    // A ring of many locks is mostly a few lines, many times over.
    if pairs.len() > KEPT {
        pairs.dedup();
    }
    let least = (0..pairs.len()).min_by_key(|&at| pairs[at]).unwrap_or(0);
    pairs.rotate_left(least);
    let steps = pairs
        .into_iter()
        .flat_map(|(taken, wanted)| [Step::at(Act::Takes, taken), Step::at(Act::Wants, wanted)]);
    Deadlock { kind: DeadlockKind::LockOrder, steps: steps.collect(), is_suspect }
}

/// Calls `with` on the waiters for the lock at `address`, and reports the deadlocks that it gives.
fn with_waiters(
    thread: &mut Thread,
    address: usize,
    with: impl FnOnce(&mut Waiters, &mut Here<'_>) -> Vec<Deadlock>,
) -> Option<LockId> {
    let Task { watch, task_state, knowledge, .. } = &mut thread.task;
    let (check, cells) = (&*watch.as_ref()?.check, &mut thread.tools.cells);
    let here = &mut Here {
        task_state: task_state.as_mut()?,
        must_precede: &knowledge.must_precede,
        answers: &mut thread.tools.answers,
        search: &mut thread.tools.search,
    };
    let mut objects = check.outermost().shadow.sync_objects_or_new(address, cells).lock();
    let object = objects.get_or_new(address, cells);
    let (found, lock) = (with(object.waiters.get_or_insert_default(), here), object.lock());
    drop(objects);
    found.iter().for_each(|deadlock| check.deadlock(deadlock));
    lock
}

/// Takes out the pauses that `want` can block for good.
fn blocked_by(waiters: &mut Waiters, want: &Want, is_once: bool, here: &mut Here<'_>) -> Vec<Deadlock> {
    let blocks = |pause: &mut Pause| {
        let Pause { holder, pausing, .. } = *pause;
        let relation = here.relation(holder.strand);
        relation != Relation::Precedes
            && pause.may_block(want, relation == Relation::Foreign)
            && (matches!(pausing, Pausing::ToReadAgain(_))
                || !here.task_state.is_in_past(&pause.past, want.job.sign(want.strand, pausing))
                // Either task may be the one that comes first and initialises.
                || (is_once && !here.follows(holder.job.sign(holder.strand, pausing))))
    };
    let blocking: Vec<_> = waiters.pauses.extract_if(.., blocks).collect();
    blocking.iter().map(|pause| held_over_a_pause(pause, want, here)).collect()
}

/// The task wants the lock at `address`, and would wait for it. Its id, if known, may save a look at its waiters.
#[inline]
pub(super) fn want(thread: &mut Thread, (address, lock): (usize, Option<LockId>), mode: Mode, site: Site) {
    let chunk = thread.chunk().filter(|_| !thread.holds_any_lock());
    let usual = lock.zip(chunk).map(|(lock, chunk)| (lock, mode, chunk.start));
    let at = lock.map_or(0, LockId::number) % WANTS;
    if (usual.is_none() || thread.tools.wants.get(at) != Some(&usual)) && contend(thread, address, mode, site)
    {
        thread.tools.wants.resize(WANTS, None);
        thread.tools.wants[at] = usual;
    }
}

/// Returns whether earlier wants stand for this one.
#[inline(never)]
fn contend(thread: &mut Thread, address: usize, mode: Mode, site: Site) -> bool {
    let blocking = site.info().role.blocking;
    let Some(want) = want_of(&mut thread.task, mode, site).filter(|_| thread.task.has_rivals()) else {
        return false;
    };
    if let Some(&hold) = thread.task.holds.at(address) {
        if (hold.held, mode, blocking) == (Held::Lock(Mode::Shared), Mode::Shared, Blocking::BehindWriters)
            && stays_held(&hold, site)
        {
            note_pause(thread, hold, Pausing::ToReadAgain(site), thread.context());
        }
        return false;
    }
    let mut is_covered = false;
    let lock = with_waiters(thread, address, |waiters, here| {
        let room = here.room(waiters.wants.iter(), &want, 1).inspect(|&at| put(&mut waiters.wants, at, want));
        is_covered = room.is_none() && waiters.pauses.is_empty();
        blocked_by(waiters, &want, false, here)
    });
    if let Some(lock) = lock.filter(|_| thread.task.holds.len() != 0) {
        nest(thread, lock, want);
    }
    is_covered
}

/// The task has come to a one-time initialisation that was held over a pause, and would have waited for it.
pub(super) fn want_once(thread: &mut Thread, address: usize, site: Site) {
    if let Some(want) = want_of(&mut thread.task, Mode::Exclusive, site).filter(|_| thread.task.has_rivals())
    {
        with_waiters(thread, address, |waiters, here| {
            // It is run once, so a pause that is long past need not slow every later look at it.
            waiters.pauses.retain(|pause| !here.task_state.walk.plainly_follows(pause.holder.strand));
            blocked_by(waiters, &want, true, here)
        });
    }
}

fn stays_held(hold: &Hold, wait: Site) -> bool {
    wait.info().role.keeps_held(&hold.site.info().role)
}

fn nest(thread: &mut Thread, wanted: LockId, want: Want) {
    let past = past_of(&mut thread.task);
    let Task { watch: Some(watch), task_state: Some(task_state), knowledge, holds, .. } = &mut thread.task
    else {
        return;
    };
    let group = task_state.group().clone();
    let (heard, time) = (thread.tools.hearsay.heard, thread.tools.hearsay.now());
    let here = &mut Here {
        task_state,
        must_precede: &knowledge.must_precede,
        answers: &mut thread.tools.answers,
        search: &mut thread.tools.search,
    };
    for (_, hold) in holds.in_sight().filter(|(_, hold)| stays_held(hold, want.site)) {
        let want = Want { before: hold.before, ..want };
        let (Some(held), Some(lock)) = (hold.held.mode(), hold.lock) else { continue };
        let nesting = Nesting { held, taken: hold.site, want, past: past.clone(), time, heard };
        let mut graph = group.nestings.get_or_init(Default::default).lock();
        let precedes = |a: &Nesting, b: &Nesting| here.task_state.is_in_past(&b.past, a.want.strand);
        let opposite = graph.opposite((lock, wanted), &nesting, &precedes);
        let found = opposite.map(|old| in_a_cycle(&[old, &nesting], here.task_state, here.search));
        let kept = graph.edge((lock, wanted));
        let grows = here.room(kept.iter().map(|it| &it.want), &want, 2).is_some_and(|at| {
            let grows = at == kept.len();
            put(kept, at, nesting);
            grows
        });
        drop(graph);
        thread.tools.cells.owed += if grows { 2 * size_of::<Nesting>() as isize } else { 0 };
        found.inspect(|deadlock| watch.check.deadlock(deadlock));
    }
}

/// The task's worker may now start other jobs, while the task waits at the innermost fork of `fork`.
#[inline(always)]
pub(super) fn pause(thread: &mut Thread, pausing: Pausing, fork: Context) {
    if thread.task.holds.len() != 0 {
        pause_with_locks(thread, pausing, fork);
    }
}

#[inline(never)]
fn pause_with_locks(thread: &mut Thread, pausing: Pausing, fork: Context) {
    let (pool, job) = (Pool::current().id, thread.task.position.job.id());
    for at in (0..thread.task.holds.len()).filter(|_| pool != 0) {
        let has_rivals = thread.task.has_rivals();
        let hold = &mut thread.task.holds.all_mut()[at];
        let counts = match (hold.held, hold.site.info().role.blocking) {
            (Held::HomeMade { .. }, _) | (_, Blocking::UnlessOwner) => false,
            // Only a thief that waits in its turn is at risk.
            (Held::Turn { job: own }, _) => own != job,
            (Held::Lock(_) | Held::Presumed(_) | Held::Once { .. }, _) => true,
        };
        let noted = &mut hold.paused_in[usize::from(pausing != Pausing::AtJoin)];
        if counts && has_rivals && std::mem::replace(noted, pool) != pool {
            let hold = *hold;
            note_pause(thread, hold, pausing, fork);
        }
    }
}

/// The task's thread goes on to other async tasks, while the task is suspended at `site`.
pub(super) fn suspend(thread: &mut Thread, site: Site) {
    for at in 0..if thread.task.runtime == 0 { 0 } else { thread.task.holds.len() } {
        let hold = &mut thread.task.holds.all_mut()[at];
        let role = &hold.site.info().role;
        let blocks = hold.held.mode().is_some() && !role.is_awaited && role.blocking != Blocking::UnlessOwner;
        if blocks && std::mem::replace(&mut hold.paused_in[1], thread.task.runtime) != thread.task.runtime {
            let hold = *hold;
            note_pause(thread, hold, Pausing::AtAwait(site), thread.context());
        }
    }
}

fn note_pause(thread: &mut Thread, hold: Hold, pausing: Pausing, fork: Context) {
    let mode = hold.held.mode().unwrap_or(Mode::Exclusive);
    let Some(holder) = want_of(&mut thread.task, mode, hold.site) else { return };
    let holder = Want { before: hold.before, ..holder };
    let pause = Pause { holder, pausing, fork, past: past_of(&mut thread.task) };
    with_waiters(thread, hold.address, |waiters, here| {
        let blocks = |want: &&Want| {
            let relation = here.relation(want.strand);
            relation != Relation::Precedes
                && pause.may_block(want, relation == Relation::Foreign)
                && (matches!(pausing, Pausing::ToReadAgain(_))
                    || !here.follows(want.job.sign(want.strand, pausing)))
        };
        let blocked: Vec<_> = waiters.wants.iter().filter(blocks).collect();
        let found = blocked.into_iter().map(|want| held_over_a_pause(&pause, want, here)).collect();
        // Of two in series, the later is parallel with all that is still to come and is parallel with the earlier.
        waiters.pauses.retain(|old| {
            (old.pausing, old.holder.mode, old.holder.pool) != (pausing, mode, holder.pool)
                || !here.follows(old.holder.strand)
        });
        let at = waiters.pauses.len().min(KEPT - 1);
        put(&mut waiters.pauses, at, pause);
        found
    });
}

/// Seeks the longer cycles among the locks of the task's root group. It `is_last` if there may be no other chance.
#[inline]
pub fn seek_cycles(thread: &mut Thread, is_last: bool) {
    let (Some(task_state), Some(check)) = (&thread.task.task_state, thread.task.check()) else { return };
    let Some(graph) = task_state.group().nestings.get() else { return };
    let cycles = graph.lock().cycles(is_last, &|a, b| task_state.is_in_past(&b.past, a.want.strand));
    for cycle in &cycles.found {
        check.deadlock(&in_a_cycle(&Vec::from_iter(cycle), task_state, &mut thread.tools.search));
    }
    if cycles.is_cut_short {
        const WHY: &str =
            "locks are nested in too many orders to search them all for cycles of three or more";
        check.gap(GapKind::Limit, WHY, None, Context::default());
    }
}

/// The task has waited at `site` for some threads to end, and is about to learn of all that they were `must_precede`. One that has wanted
/// a lock which the task holds might have come to it only now.
pub(super) fn awaits_threads(thread: &mut Thread, must_precede: &StrandSet, site: Site) {
    for at in (0..thread.task.holds.len()).filter(|_| !must_precede.is_empty()) {
        let hold = thread.task.holds.all()[at];
        let Some((mode, holder)) = hold.held.mode().filter(|_| stays_held(&hold, site)).zip(want_of(
            &mut thread.task,
            Mode::Exclusive,
            hold.site,
        )) else {
            continue;
        };
        let holder = Want { before: hold.before, ..holder };
        with_waiters(thread, hold.address, |waiters, here| {
            let blocks = |want: &&Want| {
                here.task_state.is_in(must_precede, want.strand)
                    && !here.follows(want.strand)
                    && mode.excludes(want.mode)
            };
            let blocked: Vec<_> = waiters.wants.iter().filter(blocks).collect();
            let deadlock = |want: &Want| Deadlock {
                kind: DeadlockKind::HeldOverJoin,
                steps: vec![
                    Step::at(Act::Takes, hold.site),
                    Step::at(
                        if site.info().role.is_awaited { Act::AwaitsTask } else { Act::AwaitsThread },
                        site,
                    ),
                    Step::at(Act::Wants, want.site),
                ],
                is_suspect: were_ordered([&holder, want].into_iter(), here.task_state, here.search),
            };
            blocked.into_iter().map(deadlock).collect()
        });
    }
}

/// The task asks at `site` whether its thread has the re-entrant lock that lies within `lock`. If the thread has, but only for
/// an ancestor of the task, then a thief that ran the task would wait for that ancestor, which waits for the task.
pub fn reenters(thread: &mut Thread, lock: std::ops::Range<usize>, site: Site) {
    let (job, context) = (thread.task.position.job.id(), thread.context());
    let is_it = |hold: &&Hold| {
        lock.contains(&hold.address) && hold.site.info().role.blocking == Blocking::UnlessOwner
    };
    let Some(&hold) = thread.task.holds.all().iter().find(is_it) else { return };
    let fork = context.forks_below(hold.site.info().context).next();
    if let Some((fork, check)) =
        fork.zip(thread.task.check()).filter(|_| hold.job != job && Pool::current().most_workers > 1)
    {
        let fork = Step { act: Act::Forks, site: None, context: fork.context };
        let steps = vec![Step::at(Act::Takes, hold.site), fork, Step::at(Act::Wants, site)];
        check.deadlock(&Deadlock { kind: DeadlockKind::HeldOverFork, steps, is_suspect: false });
    }
}
