//! Keys of shared structures, whose operations are safe in parallel but may not commute.

use std::fmt;
use std::panic::Location;

use strandcheck_engine::AccessKind;

use crate::tracker::{Shape, Tracker};

/// Stands for one key of a concurrent structure, such as a map.
///
/// Two logically parallel operations on it, of which one modifies, are an order dependence and never a data race.
///
/// ```
/// use std::panic::Location;
///
/// let here = Location::caller();
/// let key = detector::Key::new("Registry", here);
/// let checked = detector::scope(|_| detector::join(|| key.modify(here), || key.observe(here)));
/// assert!(checked.report.has(detector::Kind::OrderDependence));
/// ```
pub struct Key {
    what: &'static str,
    tracker: Tracker,
}

impl Key {
    /// A key of the structure that reports call `what`, and that was created at `created`.
    pub fn new(what: &'static str, created: &'static Location<'static>) -> Self {
        Self { what, tracker: Tracker::new(created) }
    }

    /// The operation at `at` depends on what the key holds.
    pub fn observe(&self, at: &'static Location<'static>) {
        self.tracker.access(self.shape(), AccessKind::Observe, at);
    }

    /// The operation at `at` changes what the key holds.
    pub fn modify(&self, at: &'static Location<'static>) {
        self.tracker.access(self.shape(), AccessKind::Modify, at);
    }

    fn shape(&self) -> Shape {
        Shape { name: self.what, size: 1, has_elements: false }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").field("what", &self.what).field("created", self.tracker.created()).finish()
    }
}
