//! A steered run: holds one task at a suspect's access until another comes to its own.
//!
//! Two tasks that are at conflicting accesses at once are ordered by nothing, so that is a data race and never a
//! false one (Sen, "Race Directed Random Testing of Concurrent Programs"). Holding changes only the schedule. A task
//! is let go when no other can go on, since then none can come.

use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use strandcheck_engine::events::pending::Pending;
use strandcheck_engine::{Site, Thread};
use strandcheck_report::journal::{Spot, Suspect};
use strandcheck_runtime::raw::Activity;

use super::settings::SETTINGS;
use super::{findings, stacks, waiting};
use crate::roles::Call;

/// For this long nothing must have run, before a held task is let go. A pool takes a third of it to pass the turn.
const QUIET: Duration = Duration::from_millis(30);
const LONGEST_HOLD: Duration = Duration::from_secs(5);
/// Past this much time in holds that came to nothing, no more are made.
const IN_VAIN: Duration = Duration::from_secs(20);
/// Tasks are held at the first few accesses of one side, and then at every one whose number is a power of this.
const FIRST_HOLDS: u64 = 3;
const THINNING: u64 = 4;
/// After this many accesses of one side, its line is checked as any other.
const MOST_ARRIVALS: u64 = 1 << 22;

#[derive(Default)]
struct Progress {
    is_settled: bool,
    /// For each side, how many accesses there have been: to the suspect's own bytes, and to others like them.
    arrivals: [[u64; 2]; 2],
}

struct Hold {
    id: u64,
    suspect: usize,
    /// Whether it is at the suspect's own bytes, and not only at others like them.
    is_exact: bool,
    site: Site,
    access: Pending,
}

#[derive(Default)]
struct State {
    progress: Vec<Progress>,
    /// Oldest first.
    holds: Vec<Hold>,
    made: u64,
    in_vain: Duration,
}

static STATE: LazyLock<Mutex<State>> = LazyLock::new(|| {
    Mutex::new(State {
        progress: SETTINGS.suspects.iter().map(|_| Progress::default()).collect(),
        ..State::default()
    })
});
static CHANGED: Condvar = Condvar::new();
static IS_OVER: AtomicBool = AtomicBool::new(false);

fn line_of(stack: &[&Call<'_>]) -> (String, u32) {
    findings::own_call(stack)
        .map(|call| (findings::relative(call.source.file), call.source.line))
        .unwrap_or_default()
}

/// Whether an access with this stack is on a line of any suspect.
pub fn is_wanted_at(stack: &[&Call<'_>]) -> bool {
    !SETTINGS.suspects.is_empty() && {
        let line = line_of(stack);
        SETTINGS.suspects.iter().any(|suspect| suspect.lines.contains(&line))
    }
}

/// The suspects that a site is a side of. Two sides on one line are told apart by what they do.
fn sides_of(site: Site) -> &'static [(usize, usize)] {
    type Sides = std::collections::HashMap<Site, &'static [(usize, usize)]>;
    static SIDES: LazyLock<Mutex<Sides>> = LazyLock::new(Mutex::default);
    SIDES.lock().entry(site).or_insert_with(|| {
        let line = line_of(&stacks::named(&site.info().origin.calls));
        let side = |Suspect { lines, .. }: &Suspect| match lines.each_ref().map(|it| *it == line) {
            [true, true] => Some(usize::from(site.info().kind.writes())),
            found => found.iter().position(|&it| it),
        };
        SETTINGS
            .suspects
            .iter()
            .enumerate()
            .filter_map(|(at, it)| Some((at, side(it)?)))
            .collect::<Vec<_>>()
            .leak()
    })
}

impl State {
    /// Counts an access, and says whether to hold its task there.
    fn should_hold(&mut self, (suspect, side): (usize, usize), spot: Spot) -> bool {
        let likeness = match (SETTINGS.suspects[suspect].spot, spot) {
            (wanted, found) if wanted == found || wanted == Spot::Anywhere => 0,
            (Spot::Heap { .. }, Spot::Heap { .. }) | (Spot::Static(_), Spot::Static(_)) => 1,
            _ => return false,
        };
        let Progress { is_settled, arrivals } = &mut self.progress[suspect];
        arrivals[side][likeness] += 1;
        let number = arrivals[side][likeness];
        let is_due =
            (number <= FIRST_HOLDS && likeness == 0) || THINNING.pow(number.ilog(THINNING)) == number;
        is_due && !*is_settled && self.in_vain < IN_VAIN
    }
}

/// The task is about to make an access on a suspect's line. Returns whether later ones there still matter.
#[cold]
pub fn arrive(thread: &mut Thread, site: Site, addresses: Range<usize>) -> bool {
    let Some(access) =
        Pending::new(thread, addresses.clone(), site).filter(|_| !IS_OVER.load(Ordering::Relaxed))
    else {
        return false;
    };
    let (sides, spot) = (sides_of(site), findings::spot(addresses.start));
    let state = &mut STATE.lock();
    if let Some(at) = state.holds.iter().position(|held| access.meets(&held.access, thread)) {
        let suspect = state.holds.remove(at).suspect;
        state.progress[suspect].is_settled = true;
        CHANGED.notify_all();
    }
    // A second task at the same access could only take a worker from the one that is waited for.
    let is_taken = state.holds.iter().any(|held| held.site == site && held.access.start() == addresses.start);
    let due: Vec<_> = sides.iter().filter(|&&side| !is_taken && state.should_hold(side, spot)).collect();
    if let Some(&&(suspect, _)) = due.first() {
        state.made += 1;
        let (id, began) = (state.made, Instant::now());
        let is_exact = [spot, Spot::Anywhere].contains(&SETTINGS.suspects[suspect].spot);
        state.holds.push(Hold { id, suspect, is_exact, site, access });
        waiting::set(Activity::Held);
        let mut last_sign = began;
        while let Some(at) = state.holds.iter().position(|held| held.id == id) {
            // The least likely goes first, and of those the newest, since its task may be on its way to another.
            let first = state.holds.iter().max_by_key(|held| (!held.is_exact, held.id));
            if waiting::is_anything_running() || first.is_some_and(|first| first.id != id) {
                last_sign = Instant::now();
            }
            if last_sign.elapsed() > QUIET
                || began.elapsed() > LONGEST_HOLD
                || state.progress[suspect].is_settled
            {
                state.holds.remove(at);
                state.in_vain += began.elapsed();
                break;
            }
            CHANGED.wait_for(state, Duration::from_millis(1));
        }
        waiting::set(Activity::Running);
    }
    let is_spent = |it: &Progress| it.is_settled || it.arrivals.iter().flatten().sum::<u64>() > MOST_ARRIVALS;
    let is_over = state.holds.is_empty() && (state.in_vain >= IN_VAIN || state.progress.iter().all(is_spent));
    IS_OVER.store(is_over, Ordering::Relaxed);
    true
}
