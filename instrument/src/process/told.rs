//! What the rewritten async crates tell of their wake-ups, handles, locks, channels and barriers.

use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use strandcheck_engine::events::locks::{self, BarrierStep};
use strandcheck_engine::events::{access, polls, roots};
use strandcheck_engine::{AccessKind, Mode, Purpose, Site, Thread};

use super::abi::Told;
use super::crossings::{synchronising, watching};
use super::hot::hot;
use super::polls::{BUILDS_FOR_ONE, block_on, note_order};
use super::stacks::{self, At};
use super::tags::Tag;
use super::{async_tasks, awaits, baton, pipes, scheduling, sites};
use crate::record::{Frame, Record};
use crate::roles::Treatment;

#[unsafe(no_mangle)]
extern "C" fn __strandcheck_told(what: Told, address: usize, number: usize) {
    let at = At::newest_call();
    match what {
        Told::HandsOn if number == usize::MAX => hot().let_all_frames_escape(),
        Told::HandsOn => hot().expose_behind(address..address + number),
        Told::Builds => BUILDS_FOR_ONE.set(number != 0),
        Told::Yields => _ = watching(|_| baton::is_on().then(|| note_order(true))),
        Told::Resumes | Told::Suspends => _ = watching(|thread| block_on(thread, number != 0)),
        Told::Frees => _ = watching(|_| async_tasks::remove(address).map(drop)),
        Told::DropsOutput if number == 0 => {}
        Told::Ends => _ = watching(|thread| end_future(thread, at, address)),
        _ => {
            if baton::is_on()
                && matches!(what, Told::Wakes | Told::Aborts | Told::AwaitsTask | Told::Wants | Told::SeesEnd)
            {
                scheduling::step(at, AccessKind::Call, address);
            }
            synchronising(|thread| {
                sites::site(thread, at, AccessKind::Call)
                    .map(|site| act(thread, what, (address, number), site))
            });
        }
    }
}

fn act(thread: &mut Thread, what: Told, (address, number): (usize, usize), site: Site) {
    let purpose = site.info().role.purpose;
    if matches!(what, Told::Wakes | Told::Aborts | Told::GivesBack | Told::Sends | Told::Arrives) {
        hot().let_frames_escape();
    }
    match (what, purpose) {
        // A lock orders its holders by itself. Its wake-ups would only make a cycle seem ordered by something else.
        (Told::Wakes, _) if Tag::of(site).is_an_executors() => {}
        (Told::Wakes, Purpose::None) => _ = async_tasks::with(address, |it| it.woken.add(thread)),
        (Told::Aborts, _) => {
            async_tasks::with(address, |it| {
                it.is_aborted = true;
                it.woken.add(thread);
            });
        }
        (Told::Awaits | Told::AwaitsTask, _) => awaits::note(site),
        (Told::Joins, _) => async_tasks::with_ending(address, |ending, is_aborted| {
            let is_sure = thread.holds_any_lock() && !is_aborted && awaits_this_one(site);
            roots::join(thread, ending, is_sure.then_some(site));
        }),
        (Told::SeesEnd, _) => {
            async_tasks::with_ending(address, |ending, _| polls::sees_ended(thread, ending))
        }
        (Told::DropsOutput, _) => {
            async_tasks::with_ending(address, |ending, _| polls::inherits(thread, ending))
        }
        (Told::ShutsDown, _) => polls::shut_down(thread),
        (Told::Wants, _) => {
            awaits::note(site);
            awaits::note_lock(site, address, false);
        }
        (Told::Takes, Purpose::Lock(mode)) => {
            awaits::note_lock(site, address, true);
            locks::lock(thread, address, mode, site);
        }
        (Told::GivesBack, Purpose::Unlock) => locks::unlock_for_any(thread, address, site),
        (Told::GivesBack, Purpose::Lock(Mode::Shared)) => locks::downgrade(thread, address, site),
        (Told::Sends, _) => locks::give(thread, pipes::word_beside(address + number), site),
        (Told::Receives, _) => locks::take(thread, pipes::word_beside(address + number)),
        (Told::Arrives, _) => arrive(thread, address, number, site),
        (Told::Leaves, _) => locks::barrier(thread, address, BarrierStep::Leave, site),
        _ => {}
    }
}

/// A future's locals end with it, as those of a function do with its frame.
fn end_future(thread: &mut Thread, at: At<'_>, task: usize) -> Option<()> {
    let len = async_tasks::with(task, |it| it.len).filter(|&len| len != 0 && thread.is_recording())?;
    let site = sites::site(thread, at, AccessKind::Free)?;
    access::at_site(thread, task..task + len, site, sites::key(at, AccessKind::Free));
    Some(())
}

/// A waker's function is about to be called with this `data`. An executor keeps wakers in memory whose order the engine does not see, so
/// what comes before a clone is released to whoever wakes or drops that. A task's own waker needs no more than its wake-ups.
#[unsafe(no_mangle)]
extern "C" fn __strandcheck_waker(record: &Record, caller: &Frame, data: usize) {
    let at = At { record, caller };
    synchronising(|thread| {
        let site = sites::site(thread, at, AccessKind::Call)?;
        if Tag::of(site).treatment() == Treatment::Ignored && async_tasks::with(data, |_| ()).is_none() {
            match record.detail {
                0 => locks::acquire(thread, pipes::word_beside(data)),
                _ => locks::release(thread, pipes::word_beside(data), site),
            }
        }
        Some(())
    });
}

/// Whether a join at `site` could not have gone on with another task's end.
fn awaits_this_one(site: Site) -> bool {
    !stacks::named(&site.info().origin.calls).iter().any(|it| it.is_in("join_set.rs"))
}

/// The running task is one of the `parties` to the barrier at `address`.
fn arrive(thread: &mut Thread, address: usize, parties: usize, site: Site) {
    static ARRIVED: LazyLock<Mutex<FxHashMap<usize, usize>>> = LazyLock::new(Mutex::default);
    let mut arrived = ARRIVED.lock();
    let count = arrived.remove(&address).unwrap_or(0) + 1;
    locks::barrier(thread, address, BarrierStep::Arrive, site);
    if count < parties {
        arrived.insert(address, count);
    } else {
        locks::barrier(thread, address, BarrierStep::Open, site);
    }
}
