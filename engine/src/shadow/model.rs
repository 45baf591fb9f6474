//! A loom model of the read that takes no lock, against a write, a wipe and a refinement.
//!
//! One thread reads while another changes the block, and a last write then shows what the history has kept. What
//! they all report must be what they would in some serial order. The hard cases free an array of cells and use it
//! again for another plane, so that a reader which still holds it sees another's stamps.
//!
//! `RUSTFLAGS="--cfg strandcheck_loom" cargo test -p strandcheck-engine --lib model`

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use strandcheck_runtime::sp::{Relation, Strand};

use self::Step::{Read, Wipe, Write};
use super::{BLOCK, Block, Cells, Changes, Clashes, Class, Order, Probe, Quick, Reader, Stamp};
use crate::order::Lockset;
use crate::patch::{Part, Patch, Piece};
use crate::run::Accessor;
use crate::site::Site;

/// The strands. The first precedes the rest, which are parallel, and numbered from left to right.
const BEFORE: u64 = 1;
const LEFT: u64 = 2;
/// It is in a P-bag of the reader's walk, and so stands in for the reader.
const BAGGED: u64 = 3;
const READER: u64 = 4;
const OTHER: u64 = 5;
const LAST: u64 = 6;

/// The bytes that the reader reads. One of the coarsest cells, so that arrays are short.
const SHARED: Range<usize> = 0..64;
const APART: Range<usize> = 64..128;
/// A write of these needs finer cells.
const HALF: Range<usize> = 128..160;

/// The order as this strand sees it.
struct SeenBy(u64);

impl Order for SeenBy {
    fn relation(&mut self, Strand(earlier): Strand) -> Relation {
        match (earlier, self.0) {
            _ if earlier <= BEFORE || earlier == self.0 => Relation::Precedes,
            (BAGGED, READER) => Relation::Bagged,
            _ if earlier < self.0 => Relation::Left,
            _ => Relation::Right,
        }
    }

    fn was_waited_for(&self, _: Strand) -> bool {
        false
    }

    fn may_be_released(&self, _: Strand) -> bool {
        false
    }

    fn lockset(&self, _: Strand) -> Lockset {
        Lockset::EMPTY
    }

    fn spare_readers(&self) -> usize {
        0
    }

    fn keeps_latest(&mut self) -> bool {
        true
    }

    fn note_thinned(&mut self, _: Strand, _: crate::order::Spot) {}
}

#[derive(Clone)]
enum Step {
    Read(Range<usize>),
    Write(Range<usize>),
    Wipe,
}

/// Each clash: the later strand, the earlier one, and whether that wrote.
type Reports = BTreeSet<(u64, u64, bool)>;

fn stamp(strand: u64) -> Stamp {
    Stamp::new(Strand(strand), Site(1))
}

fn take(step: &Step, strand: u64, block: &Block, cells: &mut Cells) -> Reports {
    let (class, bytes) = match step.clone() {
        Read(bytes) => (Class::READ, bytes),
        Write(bytes) => (Class::WRITE, bytes),
        Wipe => {
            block.lock().forget_accesses(0..BLOCK, cells);
            return Reports::new();
        }
    };
    let (order, clashes) = (&mut SeenBy(strand), &mut Clashes::default());
    block.access(
        0,
        bytes,
        &mut Probe { stamp: stamp(strand), class, lockset: Lockset::EMPTY, order, cells, clashes },
    );
    clashes.list.iter().map(|clash| (strand, clash.earlier.strand().0, clash.class.writes())).collect()
}

/// What the reader tries before the general rules.
#[derive(Clone, Copy, Debug)]
enum Way {
    General,
    /// As `Shadow::quick` does.
    Quick,
    Patch,
}

/// The reader's one step.
fn read(block: &Block, way: Way) -> Reports {
    let (Range { start, end }, order) = (SHARED, &mut SeenBy(READER));
    let (cells, clashes) = (&mut Cells::default(), &mut Clashes::default());
    let probe = &mut Probe {
        stamp: stamp(READER),
        class: Class::READ,
        lockset: Lockset::EMPTY,
        order,
        cells,
        clashes,
    };
    let is_done = match way {
        Way::General => false,
        Way::Quick => {
            block.quick(start, end - start, false, probe, &mut Reader::default())
                || block.quick_in_layers(start, end - start, probe) != Quick::Failed
        }
        Way::Patch => {
            let mut patch = Patch::default();
            patch.parts.push(Part { read: u64::MAX, ..Part::default() });
            patch.pieces.push(Piece { part: 0, bits: u64::MAX, by: Accessor::READ });
            block.patch(&mut patch, probe, |_| false, &mut Changes::default());
            patch.parts[0].left == 0
        }
    };
    if is_done { Reports::new() } else { take(&Read(SHARED), READER, block, &mut Cells::default()) }
}

#[derive(Clone)]
struct Case {
    /// What has happened to the block before, and by which strands.
    history: Vec<(u64, Step)>,
    /// What [`OTHER`] does while the reader reads.
    other: Vec<Step>,
}

impl Case {
    /// With a `turn`, the read comes after that many of the other's steps, on the same thread.
    fn run(&self, way: Way, turn: Option<usize>) -> Reports {
        let (block, cells) = (Arc::new(Block::default()), &mut Cells::default());
        self.history.iter().for_each(|(strand, step)| drop(take(step, *strand, &block, cells)));
        let shared = block.clone();
        let reader = turn.is_none().then(|| loom::thread::spawn(move || read(&shared, way)));

        let mut reports = Reports::new();
        for at in 0..=self.other.len() {
            if turn == Some(at) {
                reports.extend(read(&block, way));
            }
            reports.extend(self.other.get(at).into_iter().flat_map(|step| take(step, OTHER, &block, cells)));
        }
        reports.extend(reader.into_iter().flat_map(|reader| reader.join().unwrap()));
        reports.extend(take(&Write(SHARED), LAST, &block, cells));
        reports
    }

    fn outcomes(&self, way: Way, turn: Option<usize>) -> BTreeSet<Reports> {
        let (case, outcomes) = (self.clone(), Arc::new(Mutex::new(BTreeSet::new())));
        let (mut model, seen) = (loom::model::Builder::new(), outcomes.clone());
        model.preemption_bound = model.preemption_bound.or(Some(3));
        model.check(move || {
            let reports = case.run(way, turn);
            seen.lock().unwrap().insert(reports);
        });
        std::mem::take(&mut outcomes.lock().unwrap())
    }

    /// Asserts that the outcomes are those of the serial orders, and that each of them `holds`.
    fn check(&self, holds: impl Fn(&Reports) -> bool) {
        let serial: BTreeSet<_> =
            (0..=self.other.len()).flat_map(|turn| self.outcomes(Way::General, Some(turn))).collect();
        assert!(serial.iter().all(holds), "{serial:?}");
        for way in [Way::General, Way::Quick, Way::Patch] {
            assert_eq!(self.outcomes(way, None), serial, "{way:?}");
        }
    }
}

/// Whether one of the two reported the other.
fn met(reports: &Reports, a: u64, b: u64) -> bool {
    reports.iter().any(|&(later, earlier, _)| [later, earlier] == [a, b] || [later, earlier] == [b, a])
}

fn by_the_reader(reports: &Reports) -> Vec<(u64, bool)> {
    reports
        .iter()
        .filter(|(later, ..)| *later == READER)
        .map(|&(_, earlier, wrote)| (earlier, wrote))
        .collect()
}

#[test]
fn of_a_read_and_a_parallel_write_one_reports_the_other() {
    let history = vec![(BEFORE, Write(SHARED)), (BEFORE, Read(SHARED))];
    Case { history, other: vec![Write(SHARED)] }.check(|it| met(it, READER, OTHER));
}

#[test]
fn a_write_beside_a_covered_read_reports_the_one_that_stands_in() {
    let history = vec![(BEFORE, Write(SHARED)), (BAGGED, Read(SHARED))];
    Case { history, other: vec![Write(SHARED)] }.check(|it| it.contains(&(OTHER, BAGGED, false)));
}

/// The wipe frees the writers' cells, and the other's reads put its own stamp there.
#[test]
fn a_wipe_makes_no_read_look_like_a_write() {
    let history = vec![(BEFORE, Write(SHARED)), (BAGGED, Read(0..BLOCK))];
    Case { history, other: vec![Wipe, Read(SHARED)] }.check(|it| by_the_reader(it).is_empty());
}

/// Whether the read comes before the wipe or after, it is never judged by half of each.
#[test]
fn a_read_that_meets_the_write_after_a_wipe_is_remembered() {
    let history = vec![(BAGGED, Read(SHARED))];
    let other = vec![Wipe, Write(SHARED)];
    Case { history, other }.check(|it| met(it, READER, OTHER) == met(it, READER, LAST));
}

/// The refinement frees the writers' cells, and they become the rightmost readers'.
#[test]
fn a_refinement_makes_no_read_look_like_a_write() {
    let history = vec![(BEFORE, Write(SHARED)), (BAGGED, Read(0..BLOCK))];
    Case { history, other: vec![Write(HALF), Read(SHARED)] }.check(|it| by_the_reader(it).is_empty());
}

/// The same, where the cell that had a parallel write is then empty.
#[test]
fn a_refinement_hides_no_write() {
    let history = vec![(LEFT, Write(SHARED)), (BAGGED, Read(0..BLOCK))];
    Case { history, other: vec![Write(HALF), Read(APART)] }.check(|it| by_the_reader(it) == [(LEFT, true)]);
}
