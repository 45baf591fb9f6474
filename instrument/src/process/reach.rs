//! Whether some memory leads to a heap block. As for a conservative garbage collector, any word that points into a block reaches it.

use std::collections::HashSet;
use std::ops::Range;

use super::origins::Blocks;

const WORD: usize = size_of::<usize>();
/// A search that has read this many words gives up, and takes the block for reached.
const LONGEST_SEARCH: usize = 1 << 22;

fn could_be_pointer(word: &usize) -> bool {
    (1 << 24..1 << 47).contains(word)
}

/// # Safety
/// The memory is mapped.
unsafe fn pointers(memory: Range<usize>) -> impl Iterator<Item = usize> {
    let addresses = (memory.start.next_multiple_of(WORD)..memory.end.saturating_sub(WORD - 1)).step_by(WORD);
    // SAFETY: the caller's promise. The read is volatile since another thread may be writing.
    addresses.map(|address| unsafe { (address as *const usize).read_volatile() }).filter(could_be_pointer)
}

/// # Safety
/// `from` is mapped.
pub unsafe fn reaches(from: Range<usize>, blocks: &Blocks, target: &Range<usize>) -> bool {
    let (mut unread, mut seen, mut read) = (vec![from], HashSet::new(), 0);
    while let Some(memory) = unread.pop() {
        read += memory.len() / WORD;
        // SAFETY: it is a live heap block, or the caller's.
        for pointer in unsafe { pointers(memory) } {
            if read > LONGEST_SEARCH || target.contains(&pointer) {
                return true;
            }
            unread.extend(blocks.find(pointer).map(|block| block.bytes).filter(|it| seen.insert(it.start)));
        }
    }
    false
}
