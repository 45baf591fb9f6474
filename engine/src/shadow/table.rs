//! A sparse array with one element for each 512 bytes of address space.

use std::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicPtr, Ordering};

use parking_lot::Mutex;

/// The bytes that one element stands for.
const SPAN: usize = super::BLOCK;
const LEAF_BITS: u32 = 12;
const MIDDLE_BITS: u32 = 13;
const TOP_BITS: u32 = 14;

type Leaf<T> = [T; 1 << LEAF_BITS];
type Middle<T> = [AtomicPtr<Leaf<T>>; 1 << MIDDLE_BITS];
type Top<T> = [AtomicPtr<Middle<T>>; 1 << TOP_BITS];

/// A three-level radix tree over the low 48 bits of an address. Look-ups take no lock.
pub struct Table<T> {
    top: NonNull<Top<T>>,
    /// Guards growth, and lists the nodes for `drop`.
    nodes: Mutex<Nodes<T>>,
}

/// What a look-up needs of a table.
pub(super) struct Root<T>(NonNull<Top<T>>);

impl<T> Clone for Root<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Root<T> {}

impl<T> Root<T> {
    #[inline(always)]
    pub(super) fn address(self) -> usize {
        self.0.as_ptr().expose_provenance()
    }

    /// The one with that [address](Root::address); `None` for 0.
    #[inline(always)]
    pub(super) fn at(address: usize) -> Option<Self> {
        NonNull::new(std::ptr::with_exposed_provenance_mut(address)).map(Self)
    }

    /// # Safety
    /// The table lasts as long as the element is used.
    #[inline(always)]
    pub(super) unsafe fn get<'table>(self, address: usize) -> Option<&'table T> {
        let [top, middle, leaf] = Table::<T>::path(address);
        // SAFETY: a node is zeroed before it is published, and lives as long as the table.
        unsafe {
            let middles = self.0.as_ref()[top].load(Ordering::Acquire).as_ref()?;
            Some(&middles[middle].load(Ordering::Acquire).as_ref()?[leaf])
        }
    }
}

struct Nodes<T> {
    middles: Vec<NonNull<Middle<T>>>,
    leaves: Vec<NonNull<Leaf<T>>>,
}

// SAFETY: the table owns its nodes, and gives out only shared references to elements.
unsafe impl<T: Send> Send for Table<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Table<T> {}

fn zeroed<N>() -> NonNull<N> {
    // SAFETY: no node has size zero.
    let node = unsafe { alloc_zeroed(Layout::new::<N>()) };
    NonNull::new(node.cast()).unwrap_or_else(|| handle_alloc_error(Layout::new::<N>()))
}

impl<T> Table<T> {
    /// The bytes that one element stands for.
    pub const SPAN: usize = SPAN;
    /// The bytes whose elements are made together.
    pub const LEAF_SPAN: usize = Self::SPAN << LEAF_BITS;

    /// # Safety
    /// All zeros is a valid `T`, and no `T` needs dropping.
    pub unsafe fn new() -> Self {
        Self { top: zeroed(), nodes: Mutex::new(Nodes { middles: Vec::new(), leaves: Vec::new() }) }
    }

    #[inline]
    fn path(address: usize) -> [usize; 3] {
        let index = address / Self::SPAN;
        [
            (index >> (LEAF_BITS + MIDDLE_BITS)) % (1 << TOP_BITS),
            (index >> LEAF_BITS) % (1 << MIDDLE_BITS),
            index % (1 << LEAF_BITS),
        ]
    }

    /// The element for `address`, if its leaf was ever made.
    #[inline(always)]
    pub fn get(&self, address: usize) -> Option<&T> {
        // SAFETY: the table is borrowed for as long as the element.
        unsafe { self.root().get(address) }
    }

    pub(super) fn root(&self) -> Root<T> {
        Root(self.top)
    }

    /// Makes the leaf for `address`, if need be, and returns the element with the bytes that this took.
    #[cold]
    pub fn grow(&self, address: usize) -> (&T, usize) {
        fn child<N>(link: &AtomicPtr<N>, list: &mut Vec<NonNull<N>>, bytes: &mut usize) -> NonNull<N> {
            NonNull::new(link.load(Ordering::Acquire)).unwrap_or_else(|| {
                let node = zeroed();
                link.store(node.as_ptr(), Ordering::Release);
                list.push(node);
                *bytes += size_of::<N>();
                node
            })
        }
        let [top, middle, leaf] = Self::path(address);
        let (mut nodes, mut bytes) = (self.nodes.lock(), 0);
        // SAFETY: as in `get`.
        unsafe {
            let middles = child(&self.top.as_ref()[top], &mut nodes.middles, &mut bytes).as_ref();
            (&child(&middles[middle], &mut nodes.leaves, &mut bytes).as_ref()[leaf], bytes)
        }
    }

    pub(super) fn each(&self, with: impl FnMut(&T)) {
        // SAFETY: as in `get`.
        self.nodes.lock().leaves.iter().flat_map(|leaf| unsafe { leaf.as_ref() }).for_each(with);
    }

    pub(super) fn elements(&mut self) -> impl Iterator<Item = &mut T> {
        // SAFETY: as in `get`, and the table is borrowed exclusively.
        self.nodes.get_mut().leaves.iter_mut().flat_map(|leaf| unsafe { leaf.as_mut() })
    }
}

impl<T> Drop for Table<T> {
    fn drop(&mut self) {
        fn free<N>(node: &NonNull<N>) {
            // SAFETY: the node is from `zeroed`, and is listed once.
            unsafe { dealloc(node.as_ptr().cast(), Layout::new::<N>()) }
        }
        let nodes = self.nodes.get_mut();
        nodes.leaves.iter().for_each(free);
        nodes.middles.iter().for_each(free);
        free(&self.top);
    }
}
