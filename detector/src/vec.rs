//! A tracked vector, and views of its parts.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::panic::Location;

use crossbeam_utils::atomic::AtomicCell;
use strandcheck_engine::AccessKind;

use crate::tracker::{Shape, Tracker};

/// A shared vector of fixed length, whose elements' reads and writes are checked as plain accesses.
///
/// A race on it is reported, and is not undefined behaviour. A method that takes a whole range is checked as one
/// access, and so is much faster than a loop of [`get`](Self::get) or [`set`](Self::set).
///
/// ```
/// let numbers = detector::TrackedVec::from(vec![4, 3, 2, 1]);
/// let (left, right) = numbers.split_at(2);
/// let checked = detector::scope(|_| detector::join(|| left.with_mut(<[_]>::sort), || right.fill(0)));
/// checked.report.assert_clean();
/// assert_eq!(numbers.to_vec(), [3, 4, 0, 0]);
/// ```
///
/// # Panics
///
/// As a slice does: if an index or range is out of bounds, or if the two sides of a copy differ in length.
pub struct TrackedVec<T> {
    cells: Box<[AtomicCell<T>]>,
    tracker: Tracker,
}

/// A part of a [`TrackedVec`]. Like a pointer and a length, it is `Copy`, and two may overlap.
///
/// It cannot outlive its vector:
///
/// ```compile_fail,E0597
/// let part = {
///     let numbers = detector::TrackedVec::filled(4, 0);
///     numbers.slice(1..)
/// };
/// part.get(0);
/// ```
pub struct TrackedSlice<'a, T> {
    cells: &'a [AtomicCell<T>],
    whole: &'a TrackedVec<T>,
    /// The index in `whole` of the first of `cells`.
    start: usize,
}

impl<T: Copy> TrackedVec<T> {
    /// A vector of `len` times `value`.
    #[track_caller]
    pub fn filled(len: usize, value: T) -> Self {
        Self::from_fn(len, |_| value)
    }

    /// A vector of what `element` gives for each index.
    #[track_caller]
    pub fn from_fn(len: usize, element: impl FnMut(usize) -> T) -> Self {
        let cells = (0..len).map(element).map(AtomicCell::new).collect();
        Self { cells, tracker: Tracker::new(Location::caller()) }
    }

    /// A view of all of it.
    #[inline]
    pub fn as_slice(&self) -> TrackedSlice<'_, T> {
        TrackedSlice { cells: &self.cells, whole: self, start: 0 }
    }

    /// The elements. Nobody else can reach them, so this is not an access.
    pub fn into_vec(self) -> Vec<T> {
        self.cells.into_iter().map(AtomicCell::into_inner).collect()
    }
}

impl<'a, T: Copy> TrackedSlice<'a, T> {
    /// The shadow bytes of one element.
    const STRIDE: usize = if size_of::<T>() == 0 { 1 } else { size_of::<T>() };

    #[inline]
    fn as_slice(&self) -> Self {
        *self
    }

    #[inline]
    #[track_caller]
    fn part(self, start: usize, end: usize) -> Self {
        Self { cells: &self.cells[start..end], start: self.start + start, ..self }
    }

    #[inline]
    #[track_caller]
    fn element(self, index: usize, kind: AccessKind) -> &'a AtomicCell<T> {
        let cell = &self.cells[index];
        self.check(index, 1, kind);
        cell
    }

    #[inline]
    #[track_caller]
    fn elements(self, kind: AccessKind) -> &'a [AtomicCell<T>] {
        if !self.cells.is_empty() {
            self.check(0, self.cells.len(), kind);
        }
        self.cells
    }

    #[inline(always)]
    #[track_caller]
    fn check(self, index: usize, count: usize, kind: AccessKind) {
        let whole = self.whole;
        let name = std::any::type_name::<TrackedVec<T>>;
        let shape =
            move || Shape { name: name(), size: whole.cells.len() * Self::STRIDE, has_elements: true };
        let (offset, len) = ((self.start + index) * Self::STRIDE, count * Self::STRIDE);
        whole.tracker.access_part(shape, offset, len, kind, Location::caller());
    }
}

#[inline]
#[track_caller]
fn assert_same_length(source: usize, destination: usize) {
    assert!(source == destination, "cannot copy {source} elements to a slice of {destination}");
}

/// The methods that a vector and its views share. The views that they return live for `$life`.
macro_rules! accessors {
    ($life:lifetime) => {
        /// The number of elements.
        #[inline]
        pub fn len(&self) -> usize {
            self.cells.len()
        }

        /// Whether there is no element.
        #[inline]
        pub fn is_empty(&self) -> bool {
            self.cells.is_empty()
        }

        /// Reads one element.
        #[inline]
        #[track_caller]
        pub fn get(&self, index: usize) -> T {
            self.as_slice().element(index, AccessKind::Read).load()
        }

        /// Writes one element.
        #[inline]
        #[track_caller]
        pub fn set(&self, index: usize, value: T) {
            self.as_slice().element(index, AccessKind::Write).store(value);
        }

        /// Reads one element, and then writes what `change` makes of it. The two are not one atomic step.
        #[inline]
        #[track_caller]
        pub fn update(&self, index: usize, change: impl FnOnce(T) -> T) {
            self.set(index, change(self.get(index)));
        }

        /// Exchanges two elements, which writes both.
        #[inline]
        #[track_caller]
        pub fn swap(&self, first: usize, second: usize) {
            let first = self.as_slice().element(first, AccessKind::Write);
            let second = self.as_slice().element(second, AccessKind::Write);
            let kept = first.load();
            first.store(second.load());
            second.store(kept);
        }

        /// A view of a range. Making a view is not an access.
        #[inline]
        #[track_caller]
        pub fn slice(&self, range: impl RangeBounds<usize>) -> TrackedSlice<$life, T> {
            let start = match range.start_bound() {
                Bound::Included(&start) => start,
                Bound::Excluded(&before) => before.saturating_add(1),
                Bound::Unbounded => 0,
            };
            let end = match range.end_bound() {
                Bound::Included(&last) => last.saturating_add(1),
                Bound::Excluded(&end) => end,
                Bound::Unbounded => self.len(),
            };
            self.as_slice().part(start, end)
        }

        /// Views of the elements before `middle`, and of the rest.
        #[inline]
        #[track_caller]
        pub fn split_at(&self, middle: usize) -> (TrackedSlice<$life, T>, TrackedSlice<$life, T>) {
            (self.slice(..middle), self.slice(middle..))
        }

        /// Views of `size` elements each; the last may be shorter.
        ///
        /// # Panics
        ///
        /// If `size` is 0.
        #[track_caller]
        pub fn chunks(&self, size: usize) -> impl ExactSizeIterator<Item = TrackedSlice<$life, T>> {
            let TrackedSlice { cells, whole, start } = self.as_slice();
            let view = move |(index, cells)| TrackedSlice { cells, whole, start: start + index * size };
            cells.chunks(size).enumerate().map(view)
        }

        /// Reads every element.
        #[inline]
        #[track_caller]
        pub fn to_vec(&self) -> Vec<T> {
            self.as_slice().elements(AccessKind::Read).iter().map(AtomicCell::load).collect()
        }

        /// Writes `value` to every element.
        #[inline]
        #[track_caller]
        pub fn fill(&self, value: T) {
            self.as_slice().elements(AccessKind::Write).iter().for_each(|cell| cell.store(value));
        }

        /// Writes every element, from `source`.
        #[inline]
        #[track_caller]
        pub fn copy_from_slice(&self, source: &[T]) {
            assert_same_length(source.len(), self.len());
            let cells = self.as_slice().elements(AccessKind::Write);
            cells.iter().zip(source).for_each(|(cell, &value)| cell.store(value));
        }

        /// Reads every element, into `destination`.
        #[inline]
        #[track_caller]
        pub fn copy_to_slice(&self, destination: &mut [T]) {
            assert_same_length(self.len(), destination.len());
            let cells = self.as_slice().elements(AccessKind::Read);
            cells.iter().zip(destination).for_each(|(cell, value)| *value = cell.load());
        }

        /// Reads every element of `source`, and writes it here. The two may overlap.
        #[inline]
        #[track_caller]
        pub fn copy_from(&self, source: TrackedSlice<'_, T>) {
            assert_same_length(source.len(), self.len());
            let (from, to) = (source.elements(AccessKind::Read), self.as_slice().elements(AccessKind::Write));
            let copy = |(from, to): (&AtomicCell<T>, &AtomicCell<T>)| to.store(from.load());
            if from.as_ptr() < to.as_ptr() {
                from.iter().zip(to).rev().for_each(copy);
            } else {
                from.iter().zip(to).for_each(copy);
            }
        }

        /// Reads every element, and lends a copy of them to `read`.
        #[inline]
        #[track_caller]
        pub fn with<R>(&self, read: impl FnOnce(&[T]) -> R) -> R {
            read(&self.to_vec())
        }

        /// Reads every element, lends a copy of them to `change`, and then writes them all back.
        #[inline]
        #[track_caller]
        pub fn with_mut<R>(&self, change: impl FnOnce(&mut [T]) -> R) -> R {
            let mut copy = self.to_vec();
            let result = change(&mut copy);
            self.copy_from_slice(&copy);
            result
        }
    };
}

impl<T: Copy> TrackedVec<T> {
    accessors!('_);
}

impl<'a, T: Copy> TrackedSlice<'a, T> {
    accessors!('a);
}

impl<T> Clone for TrackedSlice<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for TrackedSlice<'_, T> {}

impl<T: Copy> From<Vec<T>> for TrackedVec<T> {
    #[track_caller]
    fn from(elements: Vec<T>) -> Self {
        let cells = elements.into_iter().map(AtomicCell::new).collect();
        Self { cells, tracker: Tracker::new(Location::caller()) }
    }
}

impl<T: Copy> From<&[T]> for TrackedVec<T> {
    #[track_caller]
    fn from(elements: &[T]) -> Self {
        Self::from(elements.to_vec())
    }
}

/// Formatting is not checked, so printing a value to debug it changes no verdict.
impl<T: Copy + fmt::Debug> fmt::Debug for TrackedSlice<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.cells.iter().map(AtomicCell::load)).finish()
    }
}

impl<T: Copy + fmt::Debug> fmt::Debug for TrackedVec<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_slice().fmt(f)
    }
}
