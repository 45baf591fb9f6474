//! Plain accesses that make no long runs, filed by address until they are checked.
//!
//! A *sheet* has bitmaps of the bytes of one block that were accessed, and notes of which site was the first at each. So a
//! sort, a parser or a hash table pays shadow memory once for each block, however often and from however many sites it
//! comes back; and a block that is freed again takes its accesses with it.
//!
//! The items of a loop share the sheets for as long as no two of them conflict. Each line knows which of its bytes the
//! *earlier* items have accessed, so the first access that would conflict is refused.
//!
//! A signal's handler may come in at any point, so no index is trusted.

mod store;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self::store::Place;
use self::store::{Head, Line, NOTES, Note, SHEETS, SLOTS, Store, first_slot, numbers, tag};
use crate::bitmap::{self, BLOCK, LINE, LINES};
use crate::class::Class;
use crate::patch::{Part, Patch, Piece};
use crate::run::Accessor;
use crate::sieve::Sieve;
use crate::zeroed;

/// A longer access is a run that is worth checking by itself.
pub(crate) const LONGEST: usize = 4 * BLOCK;

/// Why an access could not be filed. Some of it may have been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// [`Sheets::begin`] has to come first.
    NotBegun,
    Full,
    /// An earlier item has a conflicting access to the byte at this address.
    Conflict(usize),
}

/// Whose accesses are meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Whose {
    Finished,
    Running,
}

/// All zeros is none, and not begun.
pub(crate) struct Sheets {
    store: Option<Box<Store>>,
    is_begun: bool,
    has_finished: bool,
    item: u32,
    len: usize,
    newest_note: u16,
    age: u64,
}

impl Default for Sheets {
    fn default() -> Self {
        Self::new()
    }
}

impl Sheets {
    pub(crate) const fn new() -> Self {
        Self { store: None, is_begun: false, has_finished: false, item: 0, len: 0, newest_note: 0, age: 0 }
    }

    #[inline]
    pub(crate) fn begin(&mut self) {
        // SAFETY: a store is plain numbers.
        self.store.get_or_insert_with(|| unsafe { zeroed::boxed() });
        self.is_begun = true;
    }

    #[inline(always)]
    pub(crate) fn is_begun(&self) -> bool {
        self.is_begun
    }

    /// Drops all the sheets.
    #[inline]
    pub(crate) fn end(&mut self) {
        if let Some(store) = &mut self.store {
            for sheet in 0..self.len.min(SHEETS) {
                numbers(store.heads[sheet].used)
                    .for_each(|line| store.lines[sheet * LINES + line] = Line::default());
                let mut at = first_slot(store.heads[sheet].start);
                while std::mem::take(&mut store.slots[at]) != 0 {
                    at = (at + 1) % SLOTS;
                }
            }
        }
        (self.is_begun, self.has_finished, self.item, self.len, self.newest_note) = (false, false, 0, 0, 0);
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The address of the first line that a sheet has anything of.
    #[inline(always)]
    pub(crate) fn first_used(&self, sheet: usize) -> Option<usize> {
        let head = self.store.as_ref()?.heads.get(sheet).filter(|_| sheet < self.len)?;
        Some(head.start + numbers(head.used).next()? * LINE)
    }

    /// The first address of a sheet's block.
    #[inline(always)]
    pub(crate) fn start(&self, sheet: usize) -> Option<usize> {
        Some(self.store.as_ref()?.heads.get(sheet).filter(|_| sheet < self.len)?.start)
    }

    /// Begins the next item, unless that is better done with the sheets empty.
    #[inline(always)]
    pub(crate) fn next_item(&mut self) -> bool {
        let may = self.len < SHEETS / 2 && usize::from(self.newest_note) < NOTES / 2 && self.item < u32::MAX;
        if may {
            (self.item, self.has_finished) = (self.item + 1, true);
        }
        may
    }

    /// Whether they may have accesses of finished items. That is taken back.
    #[inline(always)]
    pub(crate) fn take_has_finished(&mut self) -> bool {
        self.has_finished && std::mem::take(&mut self.has_finished)
    }

    /// The sheet of the block that holds `address`. The bytes of a new one that the sieve has count as read earlier.
    #[inline(never)]
    fn open(&mut self, address: usize, sieve: &Sieve) -> Result<usize, Refusal> {
        let store = self.store.as_mut().filter(|_| self.is_begun).ok_or(Refusal::NotBegun)?;
        let slot = match store.find(address) {
            Ok((sheet, slot)) => {
                // It is the likelier of the two to be sought again.
                store.slots.swap(slot, first_slot(address));
                return Ok(sheet);
            }
            Err(slot) => slot,
        };
        let sheet = Some(self.len).filter(|&len| len < SHEETS).ok_or(Refusal::Full)?;
        store.heads[sheet] = Head { start: address - address % BLOCK, used: 0, young: 0, age: 0 };
        for (number, &bits) in
            sieve.bytes(address, Class::READ).into_iter().flatten().enumerate().filter(|it| *it.1 != 0)
        {
            let line = &mut store.lines[sheet * LINES + number];
            (line.accessed[0], line.earlier[0], line.item) = (bits, bits, self.item);
            store.heads[sheet].used |= 1 << number;
        }
        (store.slots[slot], self.len) = (tag(address) | sheet as u64, sheet + 1);
        store.slots.swap(slot, first_slot(address));
        Ok(sheet)
    }

    /// The line of `address`, if its sheet is in the first place that it is sought in.
    #[inline(always)]
    pub(crate) fn find_quickly(&self, address: usize) -> Option<Place> {
        let sheet = self.store.as_ref()?.slots[first_slot(address)] ^ tag(address);
        (sheet < SHEETS as u64).then(|| Place::new(sheet as usize, address))
    }

    /// Those of an access's `bits` that the line has yet to note; `None` if an earlier item's access conflicts.
    #[inline(always)]
    pub(crate) fn new_bits(&mut self, place: Place, bits: u64, writes: bool) -> Option<u64> {
        let line = &mut self.store.as_mut()?.lines[place.index()];
        if !writes && bits & (!line.accessed[0] | line.accessed[1]) == 0 {
            return Some(0);
        }
        line.come_to(self.item);
        (bits & line.earlier[usize::from(!writes)] == 0).then_some(bits & !line.accessed[usize::from(writes)])
    }

    /// Notes those, if there is room. The accessor [stands for any](Accessor::stands_for_any).
    #[inline(always)]
    pub(crate) fn note(&mut self, place: Place, new: u64, writes: bool, by: Accessor) -> bool {
        let Some(store) = &mut self.store else { return false };
        let line = &mut store.lines[place.index()];
        let newest = &mut store.notes[usize::from(line.newest_note)];
        if newest.by == by {
            newest.bits |= new;
        } else {
            let Some(number) = self.newest_note.checked_add(1) else { return false };
            store.notes[usize::from(number)] = Note { bits: new, by, older: line.newest_note, place };
            (line.newest_note, self.newest_note) = (number, number);
            store.heads[place.index() / LINES].used |= 1 << (place.index() % LINES);
        }
        line.accessed[0] |= new;
        line.accessed[usize::from(writes)] |= new;
        true
    }

    /// Files an access to the `bits` of the line that holds `address`.
    #[inline(always)]
    pub(crate) fn add_line(
        &mut self,
        address: usize,
        bits: u64,
        by: Accessor,
        sieve: &Sieve,
    ) -> Result<(), Refusal> {
        let place = match self.find_quickly(address) {
            Some(place) => place,
            None if !by.writes() && sieve.has(address, bits, Class::READ) => return Ok(()),
            None => Place::new(self.open(address, sieve)?, address),
        };
        match self.new_bits(place, bits, by.writes()) {
            Some(new) if new == 0 || self.note(place, new, by.writes(), by) => Ok(()),
            Some(_) => Err(Refusal::Full),
            None => Err(self.conflict(place, address, bits, by.writes())),
        }
    }

    #[cold]
    fn conflict(&self, place: Place, address: usize, bits: u64, writes: bool) -> Refusal {
        let earlier =
            self.store.as_ref().map_or(0, |it| it.lines[place.index()].earlier[usize::from(!writes)]);
        Refusal::Conflict(address - address % LINE + (bits & earlier).trailing_zeros() as usize % LINE)
    }

    /// The same for any bytes.
    #[inline(always)]
    pub(crate) fn add(&mut self, bytes: Range<usize>, by: Accessor, sieve: &Sieve) -> Result<(), Refusal> {
        for (address, bits) in bitmap::lines(bytes) {
            self.add_line(address, bits, by, sieve)?;
        }
        Ok(())
    }

    /// Calls `with` on each sheet that has any of `bytes`, and on those.
    #[inline(always)]
    pub(crate) fn each_within(
        &mut self,
        bytes: Range<usize>,
        mut with: impl FnMut(&mut Self, usize, Range<usize>),
    ) {
        let mut visit = |sheets: &mut Self, sheet: usize, start: usize| {
            let part = bytes.start.max(start)..bytes.end.min(start.saturating_add(BLOCK));
            if !part.is_empty() {
                with(sheets, sheet, part);
            }
        };
        if bytes.len() / BLOCK >= self.len {
            return (0..self.len)
                .for_each(|sheet| _ = self.start(sheet).map(|start| visit(self, sheet, start)));
        }
        for start in (bytes.start - bytes.start % BLOCK..bytes.end).step_by(BLOCK) {
            if let Some(Ok((sheet, _))) = self.store.as_ref().map(|store| store.find(start)) {
                visit(self, sheet, start);
            }
        }
    }

    /// Calls `with` on each line that has any of `bytes`, as the running item sees it, and on their bits.
    #[inline(always)]
    fn each_line(&mut self, bytes: Range<usize>, mut with: impl FnMut(&mut Line, u64)) {
        self.each_within(bytes, |sheets, sheet, part| {
            let Some(store) = &mut sheets.store else { return };
            for (address, bits) in bitmap::lines(part) {
                let line = &mut store.lines[Place::new(sheet, address).index()];
                line.come_to(sheets.item);
                with(line, bits);
            }
        });
    }

    /// Whether the running item has filed an access that would conflict with this one, if another task made it.
    #[inline]
    pub(crate) fn has_rival(&mut self, bytes: Range<usize>, writes: bool) -> bool {
        let (rivals, mut met) = (usize::from(!writes), 0);
        self.each_line(bytes, |line, bits| met |= bits & line.accessed[rivals] & !line.earlier[rivals]);
        met != 0
    }

    /// Drops all accesses to `bytes`.
    #[inline]
    pub(crate) fn remove(&mut self, bytes: Range<usize>) {
        self.each_line(bytes, |line, bits| {
            line.remove(bits);
            line.kept &= !bits;
        });
    }

    /// Drops the earlier items' accesses to the line that holds `address`. They have been checked.
    pub(crate) fn remove_earlier(&mut self, address: usize) {
        self.each_line(address..address + 1, |line, _| line.remove(line.earlier[0]));
    }

    /// The items pass these granules of the block at `start` on.
    pub(crate) fn keep(&mut self, start: usize, granules: u64) {
        let Some(store) = &mut self.store else { return };
        let Ok((sheet, _)) = store.find(start) else { return };
        store.heads[sheet].used = u8::MAX;
        for (number, line) in store.lines[sheet * LINES..][..LINES].iter_mut().enumerate() {
            line.kept = bitmap::of_granules(granules, number);
            line.earlier = line.earlier.map(|bits| bits & !line.kept);
        }
    }

    /// The running item has allocated a block at `address`, which is young until [`Sheets::age`].
    #[inline]
    pub(crate) fn add_young(&mut self, address: usize, sieve: &Sieve) {
        if address.is_multiple_of(8)
            && let (Ok(sheet), Some(store)) = (self.open(address, sieve), &mut self.store)
        {
            let head = &mut store.heads[sheet];
            head.young = if head.age == self.age { head.young } else { 0 } | 1 << (address % BLOCK / 8);
            head.age = self.age;
        }
    }

    /// Whether a young block begins at `address`. If so, it is young no more.
    #[inline]
    pub(crate) fn take_young(&mut self, address: usize) -> bool {
        let Some(store) = self.store.as_mut().filter(|_| self.len != 0) else { return false };
        let Ok((sheet, _)) = store.find(address) else { return false };
        let (head, bit) =
            (&mut store.heads[sheet], u64::from(address.is_multiple_of(8)) << (address % BLOCK / 8));
        let was_young = head.age == self.age && head.young & bit != 0;
        head.young &= !bit;
        was_young
    }

    #[inline(always)]
    pub(crate) fn age(&mut self) {
        self.age += 1;
    }

    /// Calls `with` on the memory of the last `count` writes that were new, if they are among the last few notes.
    #[inline(never)]
    pub(crate) fn newest_writes(&self, count: usize, with: &mut dyn FnMut(Range<usize>)) {
        let Some(store) = &self.store else { return };
        let notes = store.notes[..=usize::from(self.newest_note)].iter().rev().take(4 * count);
        for note in notes.filter(|note| note.by.writes()).take(count) {
            let at = note.place.index();
            let start = store.heads[at / LINES].start + at % LINES * LINE;
            bitmap::stretches(start, note.bits & store.lines[at].accessed[1]).for_each(&mut *with);
        }
    }

    /// [`Sheets::take`], for the running item's accesses to some `bytes` of the sheet's block.
    pub(crate) fn take_part(&mut self, sheet: usize, bytes: Range<usize>, patch: &mut Patch) {
        let mut within = [0; LINES];
        bitmap::lines(bytes).for_each(|(line, bits)| within[line / LINE % LINES] = bits);
        self.take(sheet, Whose::Running, |line| [within[line]; 2], patch);
    }

    /// Takes accesses off a sheet, and makes `patch` of them. For each line, `chosen` gives which bytes are to be
    /// taken, and which of those are wanted.
    #[inline(always)]
    pub(crate) fn take(
        &mut self,
        sheet: usize,
        whose: Whose,
        chosen: impl Fn(usize) -> [u64; 2],
        patch: &mut Patch,
    ) {
        let Some(store) = &mut self.store else { return };
        patch.begin(store.heads[sheet % SHEETS].start);
        for number in numbers(store.heads[sheet % SHEETS].used) {
            let line = &mut store.lines[sheet % SHEETS * LINES + number];
            if line.newest_note == 0 {
                continue;
            }
            line.come_to(self.item);
            let [taken, wanted] = chosen(number);
            let taken = taken & if whose == Whose::Finished { line.earlier[0] } else { !line.earlier[0] };
            let (accessed, written) = (line.accessed[0] & taken & wanted, line.accessed[1] & taken & wanted);
            line.remove(taken);

            let (first, part, mut at) = (patch.pieces.len(), patch.parts.len(), line.newest_note);
            let mut left = accessed;
            while at != 0 && left != 0 {
                let Note { bits, by, older, .. } = store.notes[usize::from(at)];
                let bits = bits & left & if by.writes() { written } else { !written };
                if bits != 0 {
                    left &= !bits;
                    let by = patch.alike(by);
                    match patch.pieces[first..].iter_mut().find(|piece| piece.by == by) {
                        Some(piece) => piece.bits |= bits,
                        None => patch.pieces.push(Piece { part, bits, by }),
                    }
                }
                at = older.min(at - 1);
            }
            // Bytes that the sieve has given have no note.
            let noted = accessed & !left;
            if noted != 0 {
                patch.parts.push(Part {
                    line: number,
                    read: noted & !written,
                    written: noted & written,
                    ..Part::default()
                });
            }
        }
    }
}
