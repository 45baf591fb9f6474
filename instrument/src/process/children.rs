//! Children made by `fork`. One of a process with a single thread is checked as its parent is, in a journal of its
//! own. In any other, the engine's locks may be held by threads that are gone. It runs unchecked, and gives a gap if
//! it does anything in parallel.

use std::sync::atomic::Ordering::Relaxed;

use strandcheck_report::journal::Event;
use strandcheck_report::{Gap, GapKind};

use super::hot::{IS_UNCHECKED, hot, is_unchecked, quietly};
use super::{baton, journal, threads};

pub fn install() {
    extern "C" fn in_child() {
        journal::after_fork();
        baton::abandon();
        if threads::alive() > 1 {
            IS_UNCHECKED.store(true, Relaxed);
            hot().busy.set(true);
            hot().shut();
        }
    }
    // SAFETY: the handler is a plain function.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
}

/// The process is about to start a thread. A child that only runs another program needs no journal.
pub fn goes_parallel() {
    const WHY: &str = "a process with several threads made a child by `fork`, and that child's own threads and \
                       tasks were not checked";
    quietly(|| match journal::is_begun() {
        true => {}
        false if is_unchecked() => {
            journal::write(&Event::Gap(Gap::new(GapKind::Uninstrumented, WHY, None)));
            journal::write(&Event::End(Default::default()));
        }
        false => journal::start(),
    });
}
