//! An access arrives. It takes a remembered step if there is one, and else goes to the `stepper`.

use std::ops::Range;

use super::event::Event;
use super::{stepper, strands};
use crate::history::Class;
use crate::shadow::Look;
use crate::site::Site;
use crate::thread::Thread;

/// Checks a plain read or write by the site of `key`. The thread is recording, and `len` is not 0.
#[inline(always)]
pub fn plain(
    thread: &mut Thread,
    (address, len): (usize, usize),
    writes: bool,
    key: u64,
    site: impl FnOnce(&mut Thread) -> Option<Site>,
) {
    let (probe, addresses) = (thread.probe(), address..address.saturating_add(len));
    let is_done = match probe.look(address, len, writes) {
        Look::Redundant => true,
        Look::New(found) if probe.step_from(found, key, address, len) => true,
        Look::New(_) | Look::Wide => probe.steps(key, addresses.clone(), Some(writes)),
        Look::Closed => false,
    };
    if !is_done {
        match site(thread) {
            Some(site) => past_the_probe(thread, addresses, site, key),
            None => no_more_sites(thread),
        }
    }
}

/// Checks an access that is not atomic, of its site's kind. The thread is recording.
#[inline(always)]
pub fn at_site(thread: &mut Thread, addresses: Range<usize>, site: Site, key: u64) {
    check(thread, &Event { addresses, site, class: Class::plain(site.info().kind), key });
}

/// [`at_site`], once the probe has failed.
#[inline(always)]
pub fn past_the_probe(thread: &mut Thread, addresses: Range<usize>, site: Site, key: u64) {
    thread.probe().runs.hurry(key);
    if strands::begin(thread).is_some() {
        stepper::check(thread, &Event { addresses, site, class: Class::plain(site.info().kind), key }, false);
    }
}

/// Stops the check, since a site could not be made.
pub fn no_more_sites(thread: &Thread) {
    thread
        .task
        .checks()
        .for_each(|check| check.stop("the program has more than two million places of access"));
}

#[inline(always)]
pub(super) fn check(thread: &mut Thread, event @ &Event { ref addresses, key, class, .. }: &Event) {
    let writes = matches!(class, Class::READ | Class::WRITE).then(|| class.writes());
    if strands::begin(thread).is_some() && !thread.probe().steps(key, addresses.clone(), writes) {
        stepper::check(thread, event, false);
    }
}
