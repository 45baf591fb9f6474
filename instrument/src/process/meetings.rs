//! Tells the command which tests fork, and in which of those another schedule could give another result.
//!
//! Nearly all of that is known once for each site, and so costs the hooks nothing.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::LazyLock;

use parking_lot::Mutex;
use strandcheck_engine::{Context, ForkKind, Site, forks_are_open};
use strandcheck_report::journal::{Event, Fact};

use super::hot::{hot, quietly};
use super::{CHECK, journal, places};
use crate::roles::meetings::Meeting;
use crate::roles::{Call, Code};

/// `None` stands for the program.
type Test = Option<String>;

#[derive(Default)]
struct Known {
    tests: HashMap<Context, Test>,
    forking: HashSet<Test>,
    meeting: HashSet<Test>,
    /// The ways in which some thread of a test has sent, received or printed.
    traffic: HashSet<(Test, u8)>,
    facts: BTreeSet<Fact>,
    /// The threads that have not been joined, and the words of the scopes that have threads and have not ended.
    open: HashSet<usize>,
}

static KNOWN: LazyLock<Mutex<Known>> = LazyLock::new(Mutex::default);

impl Known {
    fn test(&mut self, stack: &[&Call<'_>], context: Context) -> Test {
        let by_context = || places::test_of(&places::stack(None, context));
        places::test_of(stack).or_else(|| self.tests.entry(context).or_insert_with(by_context).clone())
    }

    fn meets(&mut self, test: Test) {
        if self.meeting.insert(test.clone()) {
            journal::write(&Event::Meets(test));
        }
    }
}

/// These calls, in `context`, start a task or a thread.
pub fn forks(stack: &[&Call<'_>], context: Context) {
    let known = &mut KNOWN.lock();
    let test = known.test(stack, context);
    if known.forking.insert(test.clone()) {
        journal::keep_executable();
        journal::write(&Event::Forks(test));
    }
}

/// These calls, in `context`, do what another order could change.
pub fn meets(stack: &[&Call<'_>], context: Context) {
    let known = &mut KNOWN.lock();
    let test = known.test(stack, context);
    // A runtime's worker is of no test. The tasks that it polls are.
    if test.is_some() || stack.iter().any(|it| it.code == Code::Program) {
        known.meets(test);
    }
}

/// A thread that is no worker sends, receives or prints beside other tasks.
#[inline]
pub fn note_traffic(meeting: Meeting, site: Site) {
    thread_local!(static NOTED: Cell<u8> = const { Cell::new(0) });
    let way = 1 << meeting as u8;
    if NOTED.replace(NOTED.get() | way) & way == 0 {
        let known = &mut KNOWN.lock();
        let test = places::test_of(&places::site_stack(site));
        if !known.traffic.insert((test.clone(), way)) || hot().is_worker.get() {
            known.meets(test);
        }
    }
}

/// Tells the command, unless it knows.
pub fn note(fact: Fact) {
    quietly(|| {
        if journal::is_begun() && KNOWN.lock().facts.insert(fact) {
            journal::write(&Event::Fact(fact));
        }
    });
}

/// The program has started this thread, or one that is counted at this word.
pub fn opens(thread_or_scope: usize) {
    KNOWN.lock().open.insert(thread_or_scope);
}

/// It has waited for that.
pub fn closes(thread_or_scope: usize) {
    KNOWN.lock().open.remove(&thread_or_scope);
}

/// Whether a root may still be at work. A scope's threads are still ending for a moment after the scope has.
pub fn is_at_work(root: Context) -> bool {
    root.root().is_some_and(|link| link.kind != ForkKind::Thread) || !KNOWN.lock().open.is_empty()
}

/// Whether code that is being recorded in `context` may run beside other tasks.
pub fn has_company(context: Context) -> bool {
    context != Context::default()
        || !KNOWN.lock().open.is_empty()
        || forks_are_open()
        || CHECK.unfinished().into_iter().any(is_at_work)
}
