//! What a scheduled run tells the command when asked: where switches are worth making, and which it has made.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use strandcheck_engine::{Blocking, Purpose, Site, Thread};
use strandcheck_report::journal::{Event, Fact, Survey};
use strandcheck_schedule::{Actor, Switch};

use super::hot::hot;
use super::settings::{SETTINGS, Trace};
use super::tags::Tag;
use super::{journal, meetings, places, threads};

/// The most events that a trace has, and the most words whose users a survey remembers.
const MOST_EVENTS: usize = 20_000;
const MOST_WORDS: usize = 100_000;

#[derive(Default)]
struct State {
    events: usize,
    last: Option<(Actor, (String, u32))>,
    /// How many steps each group has had, and a bit for each that has touched what another task did.
    steps: HashMap<u8, u64>,
    shared: u64,
    /// Each word's first user, and a bit for each group that has touched it.
    words: HashMap<usize, (Actor, u64)>,
}

/// The virtual time when the program came to its exit.
pub static AT_EXIT: AtomicU64 = AtomicU64::new(0);
static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);

impl State {
    fn write(&mut self, event: &Event) {
        self.events += 1;
        if self.events <= MOST_EVENTS {
            journal::write(event);
        }
    }

    fn survey(&mut self, actor: Actor, group: u8, address: usize) {
        *self.steps.entry(group).or_default() += 1;
        // One worker runs many tasks.
        if hot().is_worker.get() || self.words.len() >= MOST_WORDS {
            self.shared |= 1 << group;
            return;
        }
        let (first, groups) = self.words.entry(address).or_insert((actor, 0));
        *groups |= 1 << group;
        if *first != actor {
            *first = Actor(u32::MAX);
            self.shared |= *groups;
        }
    }
}

pub fn switch(switch: &Switch) {
    if SETTINGS.trace == Some(Trace::Steps) {
        STATE.lock().write(&Event::Switch(switch.to_string()));
    }
}

/// The actor has the turn, and makes its operation next.
#[inline]
pub fn step(actor: Actor, site: Site, address: usize) {
    let Some((trace, group)) = SETTINGS.trace.zip(Tag::of(site).group()) else { return };
    let state = &mut *STATE.lock();
    match trace {
        Trace::Survey if threads::has_company() => {
            state.survey(actor, group, address);
            if group != Tag::MINOR && Thread::with(|thread| thread.holds_any_lock()) {
                note_nesting(site, address);
            }
        }
        Trace::Steps if group != Tag::MINOR && state.events < MOST_EVENTS => {
            let step = places::workspace_line(site)
                .filter(|it| !it.0.starts_with("/strandcheck/"))
                .map(|line| (actor, line));
            if let Some((_, at)) = step.as_ref().filter(|_| step != state.last) {
                state.write(&Event::Step { thread: actor.0, at: at.clone() });
                state.last = step;
            }
        }
        _ => {}
    }
}

/// A hang that needs a nesting takes more switches than most faults do, and so more seeds.
fn note_nesting(site: Site, address: usize) {
    let is_the_programs =
        |site: Site| site.info().role.blocking != Blocking::Never || !site.info().role.is_inner;
    let outer = Thread::with(|thread| {
        thread.holdings().all().find(|it| it.address != address && is_the_programs(it.site))
    });
    if let Some(outer) = outer.filter(|_| site.info().role.purpose != Purpose::None) {
        meetings::note(Fact::NestsLocks);
        if Tag::of(site).is_picked() && Tag::of(outer.site).is_picked() {
            meetings::note(Fact::NestsPickedLocks);
        }
    }
}

pub fn write_survey() {
    if SETTINGS.trace == Some(Trace::Survey) {
        let (State { steps, shared, .. }, time) =
            (&*STATE.lock(), Duration::from_nanos(AT_EXIT.load(Relaxed)));
        let private = steps.keys().fold(0, |all, group| all | 1 << group) & !shared | 1 << Tag::MINOR;
        let shared_steps =
            steps.iter().filter(|(group, _)| private >> **group & 1 == 0).map(|(_, count)| count).sum();
        journal::write(&Event::Survey(Survey {
            all_steps: steps.values().sum(),
            shared_steps,
            private,
            time,
        }));
    }
}
