//! The running strand's accesses, gathered into runs before they are checked.
//!
//! Each site has one open run. An access that touches or extends it costs a few instructions and no shared
//! write. Any other starts the run anew, and the old one waits in a queue, so that a batch of scattered accesses
//! can miss the cache together. Waiting is safe: whichever of two conflicting runs is checked second sees the
//! first, and a run is always checked before its strand ends, synchronises or frees memory.

use crate::site::Site;

/// How many runs can be open.
const RUNS: usize = 512;
/// How many ended runs can wait.
pub(crate) const QUEUED: usize = 64;

/// Neighbouring bytes that one site has accessed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    /// The first byte.
    pub(crate) start: usize,
    /// How many bytes.
    pub(crate) len: usize,
    /// Who accessed them.
    pub(crate) by: Accessor,
}

/// A site, whether it writes, and whether it is a primitive's own. It is one word, to be copied as one.
#[repr(transparent)]
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Accessor(u64);

impl Accessor {
    #[inline]
    pub(crate) fn new(site: Site) -> Self {
        let info = site.info();
        Self(u64::from(site.0) << 2 | u64::from(info.role.is_inner) << 1 | u64::from(info.kind.writes()))
    }

    #[inline]
    pub(crate) fn site(self) -> Site {
        Site((self.0 >> 2) as u32)
    }

    #[inline]
    pub(crate) fn writes(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline]
    pub(crate) fn is_inner(self) -> bool {
        self.0 & 2 != 0
    }
}

impl Run {
    /// Takes the bytes in, if they touch the run.
    #[inline(always)]
    pub(crate) fn absorb(&mut self, address: usize, len: usize) -> bool {
        let ahead = address.wrapping_sub(self.start);
        if ahead <= self.len {
            self.len = self.len.max(ahead + len);
            return true;
        }
        let behind = self.start.wrapping_sub(address);
        if behind <= len {
            (self.start, self.len) = (address, len.max(behind + self.len));
        }
        behind <= len
    }

    /// Whether checking this run makes it needless to check `other`, of the same strand.
    #[inline]
    pub(crate) fn outdoes(&self, other: &Self) -> bool {
        self.by.writes() && self.start <= other.start && other.start + other.len <= self.start + self.len
    }
}

/// A site's place in the log. It keeps the site from strand to strand.
#[repr(C, align(32))]
#[derive(Clone, Copy, Default)]
pub(crate) struct Line {
    /// The site's key.
    pub(crate) key: u64,
    /// Its run, which is open unless it is empty.
    pub(crate) run: Run,
}

/// One thread's unchecked accesses. All zeros is an empty log.
#[repr(C)]
pub struct Log {
    /// How many runs are open.
    pub(crate) open_count: usize,
    /// How many runs are in the queue.
    pub(crate) queued: usize,
    /// For how many more batches merging is not tried, since it gained little.
    unmerged: usize,
    /// Each site's line, at [`Log::index`] of its key.
    pub(crate) lines: [Line; RUNS],
    /// The lines with open runs, as offsets in bytes.
    open: [u16; RUNS],
    /// The runs that have ended. The room past [`QUEUED`] is for closing the open ones.
    queue: [Run; QUEUED + RUNS],
}

impl Default for Log {
    fn default() -> Self {
        Self::new()
    }
}

impl Log {
    /// A log with nothing in it.
    pub const fn new() -> Self {
        let run = Run { start: 0, len: 0, by: Accessor(0) };
        let (lines, queue) = ([Line { key: 0, run }; RUNS], [run; QUEUED + RUNS]);
        Self { open_count: 0, queued: 0, unmerged: 0, lines, open: [0; RUNS], queue }
    }

    /// Where a key's line is. Neighbouring sites have keys that differ by eight.
    #[inline(always)]
    pub(crate) fn index(key: u64) -> usize {
        (key >> 3) as usize % RUNS
    }

    /// Whether there is anything to check.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.open_count == 0
    }

    /// The memory of the last few runs of writes that were opened.
    pub fn newest_writes(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let lines = self.open[..self.open_count].iter().rev().map(|&at| &self.lines[usize::from(at) / size_of::<Line>()]);
        lines.map(|line| line.run).filter(|run| run.by.writes()).take(16).map(|run| run.start..run.start + run.len)
    }

    /// Adds an access to the run of the site of `key`, if it touches that.
    #[inline(always)]
    pub fn extend(&mut self, key: u64, address: usize, len: usize) -> bool {
        let line = &mut self.lines[Self::index(key)];
        line.key == key && line.run.len != 0 && line.run.absorb(address, len)
    }

    /// Begins a new run for the site of `key`, if the site has its line and there is room.
    #[inline(always)]
    pub fn restart(&mut self, key: u64, start: usize, len: usize) -> bool {
        let line = &self.lines[Self::index(key)];
        let fits = line.key == key && self.queued < QUEUED;
        if fits {
            self.begin(key, Run { start, len, by: line.run.by });
        }
        fits
    }

    /// Gives `key`'s line a new run. There is room in the queue.
    #[inline(always)]
    pub(crate) fn begin(&mut self, key: u64, run: Run) {
        let index = Self::index(key);
        let old = std::mem::replace(&mut self.lines[index], Line { key, run }).run;
        if old.len == 0 {
            self.open[self.open_count % RUNS] = (index * size_of::<Line>()) as u16;
            self.open_count += 1;
        } else {
            self.queue[self.queued % QUEUED] = old;
            self.queued += 1;
        }
    }

    /// Takes the run that was opened last.
    #[inline(always)]
    pub(crate) fn close_last(&mut self) -> Option<Run> {
        self.open_count = self.open_count.checked_sub(1)?;
        let run =
            &mut self.lines[usize::from(self.open[self.open_count % RUNS]) / size_of::<Line>() % RUNS].run;
        // Field by field: a wider load would wait for the hook's narrow stores.
        Some(Run {
            start: run.start,
            len: std::mem::take(&mut run.len),
            by: run.by,
        })
    }

    /// Takes the runs that have ended; with `all`, the open ones too.
    #[inline]
    pub(crate) fn take(&mut self, all: bool) -> &mut [Run] {
        self.unmerged = self.unmerged.saturating_sub(1);
        let ended = if self.queued > 2 && self.unmerged == 0 { self.merge_queued() } else { self.queued };
        let end = ended + if all { self.open_count } else { 0 };
        self.queued = 0;
        for at in (ended..end).rev() {
            self.queue[at] = self.close_last().unwrap_or_default();
        }
        &mut self.queue[..end]
    }

    /// Puts together the pieces of a site that takes turns between two arrays, as a merge does.
    #[inline(never)]
    fn merge_queued(&mut self) -> usize {
        let mut kept = 2;
        for next in 2..self.queued {
            let run = self.queue[next];
            let mut recent = self.queue[kept.max(4) - 4..kept].iter_mut();
            if !recent.any(|old| old.by == run.by && old.absorb(run.start, run.len)) {
                self.queue[kept] = run;
                kept += 1;
            }
        }
        if self.queued >= 8 && kept > self.queued - self.queued / 8 {
            self.unmerged = 8;
        }
        kept
    }
}
