//! Which memory is part of the state that the items of one chunk pass on.
//!
//! What the loop has allocated is: two items can reach that only through the state, or through something older on
//! which they conflict too. A one-time initialisation is the exception, since its readers conflict with nobody. Older
//! memory may be, if the state points to it or if the items bring it along. That is a guess, and makes a suspect.

use std::cell::RefCell;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, RwLock};
use strandcheck_engine::{Context, Keeping, Site};

use super::origins::{Blocks, CLOCK, clock};
use super::reach;
use super::tags::Tag;
use crate::shapes::Shape;

/// How far past a pointer the value that it points to may reach, outside the heap.
const LARGEST_VALUE: usize = 256;

/// The loops whose state the program's code gets at.
static LOOPS: LazyLock<RwLock<HashSet<Context>>> = LazyLock::new(RwLock::default);

/// Returns the time at which a loop begins.
pub fn begin_loop(shape: Shape, context: Context) -> u64 {
    if shape.runs_code() && !LOOPS.read().contains(&context) {
        LOOPS.write().insert(context);
    }
    CLOCK.fetch_add(1, Relaxed) + 1
}

/// One chunk's state.
pub struct State {
    pub shape: Shape,
    pub context: Context,
    pub began: u64,
    /// Where the chunk keeps its folder.
    pub folder: Range<usize>,
    /// Older memory that the folder was seen to lead to.
    pub reached: Mutex<HashSet<usize>>,
}

fn is_under(site: Site, context: Context) -> bool {
    thread_local!(static KNOWN: RefCell<std::collections::HashMap<(Site, Context), bool>> = RefCell::default());
    let look_up = || {
        !Tag::of(site).is_one_time() && site.info().context.chain().iter().any(|link| link.context == context)
    };
    KNOWN
        .try_with(|known| *known.borrow_mut().entry((site, context)).or_insert_with(look_up))
        .unwrap_or_else(|_| look_up())
}

impl State {
    pub fn keeping(&self, address: usize) -> Keeping {
        let blocks = Blocks::lock();
        let target = match blocks.find(address) {
            Some(block) => {
                let (age, loops_age) = (clock().wrapping_sub(block.born), CLOCK.load(Relaxed) - self.began);
                if u64::from(age) <= loops_age && is_under(block.site, self.context) {
                    return Keeping::Block(block.bytes);
                }
                block.bytes
            }
            None => address.saturating_sub(LARGEST_VALUE)..address + 1,
        };
        if !self.shape.runs_code() {
            return Keeping::Not;
        }
        let mut reached = self.reached.lock();
        // SAFETY: the folder is in the chunk's frame.
        let reaches = || unsafe { reach::reaches(self.folder.clone(), &blocks, &target) };
        if self.shape.may_own_older_memory()
            || reached.contains(&target.start)
            || (reaches() && reached.insert(target.start))
        {
            return Keeping::Perhaps;
        }
        Keeping::Not
    }
}

pub fn was_made_for_one(address: usize) -> bool {
    let loops = LOOPS.read();
    !loops.is_empty()
        && Blocks::lock().find(address).is_some_and(|block| loops.iter().any(|&it| is_under(block.site, it)))
}
