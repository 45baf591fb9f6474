//! A steered run: holds one task at a suspect's access until another comes to its own.
//!
//! Two tasks that are at conflicting accesses at once are ordered by nothing, so that is a data race and never a
//! false one (Sen, "Race Directed Random Testing of Concurrent Programs"). Holding changes only the schedule. A task
//! is let go when no other can go on, since then none can come. For a suspected deadlock, tasks are held before they take their
//! second locks, and then hang when they are let go.
//!
//! A first run holds tasks at as many accesses as it can afford, for many suspects at once. If it lets any pass, it asks for a second, which holds
//! none and *counts*: it finds the number of the very access that clashes. A schedule repeats exactly, so a third run can hold that one alone.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::LazyLock;

use parking_lot::Mutex;
use strandcheck_engine::events::pending::Pending;
use strandcheck_engine::{Conflict, Site, Thread};
use strandcheck_report::journal::{Aim, Event, Spot, Suspect};
use strandcheck_runtime::raw::Turn;
use strandcheck_schedule::{Until, Wait};

use super::settings::SETTINGS;
use super::{journal, places, stacks};
use crate::roles::Call;

/// Tasks are held at this many of one side's accesses to the suspect's own bytes. After that, and at bytes that are only like
/// those, they are held at each access whose number is a power of two.
const HOLDS: u64 = 20_000;
/// The same once the other tasks have taken this many steps during holds that came to nothing.
const STEPS_IN_VAIN: u64 = 2_000_000;
/// After this many accesses, a suspect's lines are checked as any other.
const MOST_ARRIVALS: u64 = 1 << 22;
/// The baton's key for a hold is its number above this, where a program has no memory.
const KEYS: u64 = 1 << 62;

#[derive(Default)]
struct Progress {
    is_settled: bool,
    is_tried: bool,
    has_asked_for_a_run: bool,
    /// For each side, how many accesses there have been: to the suspect's own bytes, and to others like them.
    arrivals: [[u64; 2]; 2],
}

struct Hold {
    key: u64,
    suspect: usize,
    access: Pending,
}

#[derive(Default)]
struct State {
    progress: HashMap<usize, Progress>,
    sides: HashMap<Site, &'static [(usize, usize)]>,
    holds: Vec<Hold>,
    /// In a run that counts, the accesses so far.
    counted: Vec<Pending>,
    made: u64,
    steps_in_vain: u64,
}

static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);

fn line_of(stack: &[&Call<'_>], is_a_lock: bool) -> (String, u32) {
    let call = if is_a_lock { places::workspace_call(stack) } else { places::own_call(stack) };
    call.map(|call| (places::relative(call.source.file), call.source.line)).unwrap_or_default()
}

/// The line by which a suspect names an access, or else the taking of a lock.
pub fn line_at(site: Site, is_a_lock: bool) -> (String, u32) {
    line_of(&stacks::named(&site.info().origin.calls), is_a_lock)
}

/// Whether an access with this stack, or else the taking of a lock, is on a line of any suspect.
pub fn is_wanted_at(stack: &[&Call<'_>], is_a_lock: bool) -> bool {
    !SETTINGS.suspects.is_empty() && {
        let line = line_of(stack, is_a_lock);
        SETTINGS.suspects.iter().any(|it| (it.spot == Spot::Lock) == is_a_lock && it.lines.contains(&line))
    }
}

impl State {
    /// The suspects that a site is a side of. Two sides on one line are told apart by what they do.
    fn sides_of(&mut self, site: Site, is_a_lock: bool) -> &'static [(usize, usize)] {
        self.sides.entry(site).or_insert_with(|| {
            let line = line_at(site, is_a_lock);
            let side = |Suspect { lines, .. }: &Suspect| match lines.each_ref().map(|it| *it == line) {
                [true, true] => Some(usize::from(site.info().kind.writes())),
                found => found.iter().position(|&it| it),
            };
            let sides = SETTINGS.suspects.iter().enumerate().filter_map(|(at, it)| Some((at, side(it)?)));
            sides.collect::<Vec<_>>().leak()
        })
    }

    fn ask_for_a_run(&mut self, suspect: usize, aim: Aim) {
        if !std::mem::replace(&mut self.progress.entry(suspect).or_default().has_asked_for_a_run, true) {
            journal::write(&Event::Next(Suspect { aim, ..SETTINGS.suspects[suspect].clone() }));
        }
    }

    /// Counts an access. If its task is to be held there, says whether it is to the suspect's own bytes. It `is_taken` if another task
    /// is held at the same access: a second could only take a worker from the one that is waited for.
    fn should_hold(&mut self, (suspect, side): (usize, usize), spot: Spot, is_taken: bool) -> Option<bool> {
        let wanted = &SETTINGS.suspects[suspect];
        let is_exact = match (wanted.spot, spot) {
            (wanted, found) if wanted == found => true,
            (Spot::Lock, _) | (_, Spot::Lock) => return None,
            (Spot::Anywhere, _) => true,
            _ if wanted.aim != Aim::Many => true,
            (Spot::Heap { .. }, Spot::Heap { .. }) | (Spot::Static(_), Spot::Static(_)) => false,
            _ => return None,
        };
        let Progress { is_settled, is_tried, arrivals, .. } = self.progress.entry(suspect).or_default();
        arrivals[side][usize::from(is_exact)] += 1;
        let [one, other] = arrivals.map(|[like, exact]| like + exact);
        // Holding a task at one access may be just what keeps the others from theirs.
        let is_reached = spot != Spot::Lock || wanted.lines[0] == wanted.lines[1] || one.min(other) > 0;
        if is_reached && !std::mem::replace(is_tried, true) {
            journal::write(&Event::Tried(wanted.clone()));
        }
        let (number, is_settled) = (arrivals[side][usize::from(is_exact)], *is_settled);
        let is_affordable =
            number.is_power_of_two() || (is_exact && number <= HOLDS && self.steps_in_vain < STEPS_IN_VAIN);
        let is_due = match wanted.aim {
            Aim::Many => is_affordable && !is_taken,
            Aim::Count => false,
            Aim::Only(only) => only as u64 == one + other,
        };
        if !is_due && wanted.aim == Aim::Many && spot != Spot::Lock {
            self.ask_for_a_run(suspect, Aim::Count);
        }
        (is_due && !is_settled).then_some(is_exact)
    }

    /// The first suspect for which a task is to be held at `site`.
    fn first_due(&mut self, site: Site, spot: Spot, is_taken: bool) -> Option<(usize, bool)> {
        let sides = self.sides_of(site, spot == Spot::Lock);
        let due: Vec<_> = sides
            .iter()
            .filter_map(|&side| Some((side.0, self.should_hold(side, spot, is_taken)?)))
            .collect();
        due.into_iter().max_by_key(|&(_, is_exact)| is_exact)
    }

    fn is_of(&mut self, suspect: usize, site: Site) -> bool {
        self.sides_of(site, false).iter().any(|it| it.0 == suspect)
    }
}

fn is_counting(suspect: usize) -> bool {
    SETTINGS.suspects[suspect].aim == Aim::Count
}

/// In a run that counts, asks for one that holds the earlier access of this conflict.
pub fn note_conflict(conflict: &Conflict) {
    if !conflict.is_unsettled || SETTINGS.suspects.is_empty() {
        return;
    }
    let state = &mut *STATE.lock();
    let counted = std::mem::take(&mut state.counted);
    if let Some(at) = Pending::find(&counted, conflict) {
        let [first, second] = conflict.sites.map(|site| line_at(site, false));
        let pairs = [[first.clone(), second.clone()], [second, first]];
        let is_it =
            |&suspect: &usize| is_counting(suspect) && pairs.contains(&SETTINGS.suspects[suspect].lines);
        for suspect in (0..SETTINGS.suspects.len()).filter(is_it) {
            let number = counted[..=at].iter().filter(|it| state.is_of(suspect, it.site())).count();
            state.ask_for_a_run(suspect, Aim::Only(number));
        }
    }
    state.counted = counted;
}

/// Holds this thread until it is woken at `key`, or no other can go on. The hold with the least `promise` is let go first.
fn hold(key: Option<u64>, promise: u8) {
    let until = Until::Alone { rank: 1 + promise, outwaits_sleeps: true };
    let steps = |turn: &Turn| turn.baton().with(|scheduler| scheduler.steps());
    let in_vain = |turn: &Turn| {
        let before = steps(turn);
        turn.wait(|_| Some(Wait { key, deadline: None, until }));
        steps(turn) - before
    };
    let in_vain = Turn::with(|turn| turn.map_or(0, in_vain));
    STATE.lock().steps_in_vain += in_vain;
}

fn let_go(key: u64) {
    Turn::with(|turn| turn.map(|turn| turn.baton().with(|scheduler| scheduler.wake(key, 1))));
}

/// The task is about to take a lock on a suspect's line.
#[cold]
pub fn arrive_at_a_lock(site: Site) {
    let is_due = STATE.lock().first_due(site, Spot::Lock, false).is_some();
    // One line may take a side's first lock too, and holding there would keep the sides in step.
    let is_on_one_line = |it: &Suspect| it.spot == Spot::Lock && it.lines[0] == it.lines[1];
    if is_due
        && (Thread::with(|thread| thread.holds_any_lock()) || SETTINGS.suspects.iter().any(is_on_one_line))
    {
        hold(None, Thread::with(|thread| thread.holds_any_lock()).into());
    }
}

/// The task is about to make an access on a suspect's line. Returns whether later ones there still matter.
#[cold]
pub fn arrive(thread: &mut Thread, site: Site, addresses: Range<usize>) -> bool {
    let mut state = STATE.lock();
    let is_spent = |it: &Progress| it.is_settled || it.arrivals.iter().flatten().sum::<u64>() > MOST_ARRIVALS;
    let sides = state.sides_of(site, false);
    let matters = sides.iter().any(|(suspect, _)| !state.progress.get(suspect).is_some_and(is_spent));
    let Some(access) = matters.then(|| Pending::new(thread, addresses.clone(), site)).flatten() else {
        return false;
    };
    if let Some(at) = state.holds.iter().position(|held| access.meets(&held.access, thread)) {
        let Hold { key, suspect, .. } = state.holds.remove(at);
        state.progress.entry(suspect).or_default().is_settled = true;
        let_go(key);
    }
    if sides.iter().any(|it| is_counting(it.0)) && (state.counted.len() as u64) < MOST_ARRIVALS {
        state.counted.push(access.clone());
    }
    let is_taken =
        state.holds.iter().any(|held| (held.access.site(), held.access.start()) == (site, addresses.start));
    if let Some((suspect, is_exact)) = state.first_due(site, places::spot(addresses.start), is_taken) {
        state.made += 1;
        let key = KEYS + state.made;
        state.holds.push(Hold { key, suspect, access });
        drop(state);
        hold(Some(key), is_exact.into());
        STATE.lock().holds.retain(|held| held.key != key);
    }
    true
}
