//! Which values the program's atomic stores, `fetch_or`s and `fetch_and`s have given each bit. Those that give no bit
//! both values leave the same word in any order.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU16, AtomicU64};

use strandcheck_engine::{Table, Update, era};

use super::CHECK;

const WORD: usize = size_of::<u64>();
const SPAN: usize = Table::<()>::SPAN;

/// For each aligned word, the bits that were given 0 and those that were given 1. Bits that are left from memory's
/// earlier use can only keep a warning.
struct Given {
    words: [[AtomicU64; 2]; SPAN / WORD],
    era: AtomicU16,
    is_being_wiped: parking_lot::Mutex<()>,
}

// SAFETY: zeros are null pointers.
static GIVEN: LazyLock<Table<AtomicPtr<Given>>> = LazyLock::new(|| unsafe { Table::new() });

fn given(address: usize) -> Option<&'static Given> {
    // SAFETY: it is leaked before it is published.
    unsafe { GIVEN.get(address)?.load(Acquire).as_ref() }
}

#[cold]
fn make(address: usize) -> Option<&'static Given> {
    let (link, bytes) = GIVEN.get(address).map_or_else(|| GIVEN.grow(address), |link| (link, 0));
    CHECK.charge((bytes + size_of::<Given>()) as isize);
    let words = [const { [const { AtomicU64::new(0) }; 2] }; SPAN / WORD];
    let new = Box::new(Given { words, era: era().into(), is_being_wiped: Default::default() });
    // If another thread wins, one is lost.
    let _ = link.compare_exchange(std::ptr::null_mut(), Box::into_raw(new), AcqRel, Acquire);
    given(address)
}

/// A parallel task is about to make this update of `len` bytes.
#[inline]
pub fn note(address: usize, len: usize, update: Update, operand: u64) {
    let Some(given) = given(address).or_else(|| (!CHECK.is_stopped()).then(|| make(address))?) else {
        return;
    };
    if given.era.load(Acquire) != era() {
        let _wiping = given.is_being_wiped.lock();
        if given.era.load(Relaxed) != era() {
            given.words.iter().flatten().for_each(|bits| bits.store(0, Relaxed));
            given.era.store(era(), Release);
        }
    }
    let new = match update {
        _ if len > WORD => [u64::MAX; 2],
        Update::And => [!operand, 0],
        Update::Or => [0, operand],
        _ => [!operand, operand],
    };
    for (bits, new) in given.words[address % SPAN / WORD].iter().zip(new) {
        let new = (new & u64::MAX >> (8 * WORD.saturating_sub(len))) << (8 * (address % WORD));
        if bits.load(Relaxed) & new != new {
            bits.fetch_or(new, Relaxed);
        }
    }
}

/// Whether any bit of the word that holds `address` was given both values.
pub fn disagree(address: usize) -> bool {
    given(address).is_none_or(|given| {
        let [zeros, ones] = &given.words[address % SPAN / WORD];
        zeros.load(Relaxed) & ones.load(Relaxed) != 0
    })
}
