//! Makes each item of rayon's iterators a task of its own. The command compiles this into rayon's `plumbing` module.
//!
//! The top of each loop is real joins, enough to keep the workers busy. Each piece below those is run in one of three
//! ways, by the loop's shape:
//!
//! - As a *chunk*: one folder and the producer's own iterator, with a mark between the items.
//! - As a tree of *serial* forks, which only the detector hears of, with a folder for each leaf.
//! - As such a tree with one folder, where that has a state and the producer is not to be iterated.

#![allow(clippy::needless_late_init)]

use rayon_core::__strandcheck::{self as engine, Bridge, Chunk, Loop, Place, SerialFork};

use super::{Consumer, Folder, Producer, Reducer, UnindexedConsumer, UnindexedProducer};

pub(crate) fn indexed<P: Producer, C: Consumer<P::Item>>(len: usize, producer: P, consumer: C) -> C::Result {
    let least = producer.min_len().max(1);
    if len / 2 < least {
        engine::loop_runs(false, false);
        return leaf(producer, consumer);
    }
    Loop::new::<P, C, P::Item, C::Result>(false).run(move |all| {
        engine::loop_runs(true, true);
        let pieces = all.pieces.max(len / producer.max_len().max(1));
        if !all.is_cloned() {
            return shared(all, len, least, pieces, producer, consumer);
        }
        // The right side keeps the original, so no item gets a state that is older than the loop.
        let (copy, original, reducer) = consumer.split_at(len);
        let result = shared(all, len, least, pieces, producer, copy);
        reducer.reduce(result, original.into_folder().complete())
    })
}

fn shared<P: Producer, C: Consumer<P::Item>>(
    all: &Loop,
    len: usize,
    least: usize,
    pieces: usize,
    producer: P,
    consumer: C,
) -> C::Result {
    if len / 2 < least || consumer.full() {
        return leaf(producer, consumer);
    }
    if pieces <= 1 && len <= producer.max_len().max(1) {
        return match (least == 1 && all.iterates(), all.has_state()) {
            (true, _) => chunk(all, len, producer.into_iter(), consumer),
            (false, true) => all
                .with_folder(consumer.into_folder(), |folder| in_turn(len, least, producer, folder))
                .complete(),
            (false, false) => serial(len, least, producer, consumer),
        };
    }
    let middle = engine::middle(len, least);
    let (left_items, right_items) = producer.split_at(middle);
    let (left, right, reducer) = consumer.split_at(middle);
    let (left, right) = all.join(
        pieces,
        move |pieces| shared(all, middle, least, pieces, left_items, left),
        move |pieces| shared(all, len - middle, least, pieces, right_items, right),
    );
    reducer.reduce(left, right)
}

/// An iterator of at most `left` more items, each of which is drawn in a task of its own.
struct Marked<I> {
    items: I,
    left: usize,
    is_begun: bool,
}

impl<I: Iterator> Iterator for Marked<I> {
    type Item = I::Item;

    #[inline(always)]
    fn next(&mut self) -> Option<I::Item> {
        if self.left == 0 {
            return None;
        }
        if self.is_begun {
            Chunk::next_item();
        }
        self.left -= 1;
        self.is_begun = true;
        self.items.next()
    }
}

#[inline(always)]
fn chunk<I: Iterator, C: Consumer<I::Item>>(all: &Loop, len: usize, mut items: I, consumer: C) -> C::Result {
    // What is left in the iterator is dropped after the items are joined.
    let mut marked = Marked { items: &mut items, left: len, is_begun: false };
    let fill = |folder: &mut Place<C::Folder>| {
        let _chunk = Chunk::begin(all);
        if !all.runs_code() {
            return folder.update(|folder| folder.consume_iter(marked));
        }
        while !folder.get().full() {
            let Some(item) = marked.next() else { break };
            folder.update(|folder| folder.consume(item));
        }
    };
    all.with_folder(consumer.into_folder(), fill).complete()
}

fn serial<P: Producer, C: Consumer<P::Item>>(
    len: usize,
    least: usize,
    producer: P,
    consumer: C,
) -> C::Result {
    if len / 2 < least || consumer.full() {
        return leaf(producer, consumer);
    }
    let middle = len / 2;
    let (left_items, right_items) = producer.split_at(middle);
    let (left, right, reducer) = consumer.split_at(middle);
    // Declared before the fork, so that a panic on the right drops it after the join.
    let left_result;
    let fork = SerialFork::left();
    left_result = serial(middle, least, left_items, left);
    SerialFork::right(false);
    let right_result = serial(len - middle, least, right_items, right);
    drop(fork);
    reducer.reduce(left_result, right_result)
}

fn in_turn<P: Producer, F: Folder<P::Item>>(len: usize, least: usize, producer: P, folder: &mut Place<F>) {
    if folder.get().full() {
        return;
    }
    if len / 2 < least {
        return folder.update(|folder| producer.fold_with(folder));
    }
    let (left, right) = producer.split_at(len / 2);
    let _fork = SerialFork::left();
    in_turn(len / 2, least, left, folder);
    SerialFork::right(true);
    in_turn(len - len / 2, least, right, folder);
}

#[inline]
fn leaf<P: Producer, C: Consumer<P::Item>>(producer: P, consumer: C) -> C::Result {
    if consumer.full() { consumer.into_folder() } else { producer.fold_with(consumer.into_folder()) }
        .complete()
}

/// How many splits lie above a piece, and how many of the last of those it is on the left of.
#[derive(Clone, Copy, Default)]
struct Depth(u32, u32);

impl Depth {
    #[inline(always)]
    fn split<P: UnindexedProducer>(self, all: &Loop, producer: P) -> (P, Option<P>) {
        let sides = if all.may_split(self.0, self.1) { producer.split() } else { (producer, None) };
        if self.0 == 0 {
            engine::loop_runs(sides.1.is_some(), true);
        }
        sides
    }

    #[inline(always)]
    fn sides(self) -> (Self, Self) {
        (Self(self.0 + 1, self.1 + 1), Self(self.0 + 1, 0))
    }
}

/// Calls `with` on `consumer`; or on a copy, if its state is older than the loop.
#[inline(always)]
fn with_new_state<T, C: UnindexedConsumer<T>>(
    all: &Loop,
    consumer: C,
    with: impl FnOnce(C) -> C::Result,
) -> C::Result {
    if !all.is_cloned() {
        return with(consumer);
    }
    let result = with(consumer.split_off_left());
    consumer.to_reducer().reduce(result, consumer.into_folder().complete())
}

pub(crate) fn unindexed<P: UnindexedProducer, C: UnindexedConsumer<P::Item>>(
    producer: P,
    consumer: C,
) -> C::Result {
    Loop::new::<P, C, P::Item, C::Result>(false).run(move |all| {
        with_new_state(all, consumer, |consumer| split(all, Depth::default(), all.pieces, producer, consumer))
    })
}

fn split<P: UnindexedProducer, C: UnindexedConsumer<P::Item>>(
    all: &Loop,
    depth: Depth,
    pieces: usize,
    producer: P,
    consumer: C,
) -> C::Result {
    if consumer.full() {
        return consumer.into_folder().complete();
    }
    if pieces == 1 && all.splits_evenly() {
        let fill = |folder: &mut Place<C::Folder>| {
            let _chunk = Chunk::begin(all);
            let mut marking = Marking { folder, is_begun: false, marks_each: all.splits_all(), count: 0 };
            split_evenly(producer, &mut marking);
        };
        return all.with_folder(consumer.into_folder(), fill).complete();
    }
    if pieces == 1 && all.has_state() {
        return all
            .with_folder(consumer.into_folder(), |folder| split_in_turn(all, depth, producer, folder))
            .complete();
    }
    let (left_items, right_items) = match depth.split(all, producer) {
        (left, Some(right)) => (left, right),
        (items, None) => return items.fold_with(consumer.into_folder()).complete(),
    };
    let (reducer, left, right) = (consumer.to_reducer(), consumer.split_off_left(), consumer);
    let (left_depth, right_depth) = depth.sides();
    let (left, right) = if pieces > 1 {
        all.join(
            pieces,
            move |pieces| split(all, left_depth, pieces, left_items, left),
            move |pieces| split(all, right_depth, pieces, right_items, right),
        )
    } else {
        // Declared before the fork, as in `serial`.
        let left_result;
        let fork = SerialFork::left();
        left_result = split(all, left_depth, 0, left_items, left);
        SerialFork::right(false);
        let right_result = split(all, right_depth, 0, right_items, right);
        drop(fork);
        (left_result, right_result)
    };
    reducer.reduce(left, right)
}

fn split_in_turn<P: UnindexedProducer, F: Folder<P::Item>>(
    all: &Loop,
    depth: Depth,
    producer: P,
    folder: &mut Place<F>,
) {
    if folder.get().full() {
        return;
    }
    let (left, right) = match depth.split(all, producer) {
        (left, Some(right)) => (left, right),
        (items, None) => return folder.update(|folder| items.fold_with(folder)),
    };
    let _fork = SerialFork::left();
    split_in_turn(all, depth.sides().0, left, folder);
    SerialFork::right(true);
    split_in_turn(all, depth.sides().1, right, folder);
}

/// A chunk's folder, for a producer that drives it.
struct Marking<'a, F> {
    folder: &'a mut Place<F>,
    is_begun: bool,
    /// Whether each item is a task, and not only each piece that does not split.
    marks_each: bool,
    count: usize,
}

impl<T, F: Folder<T>> Folder<T> for &mut Marking<'_, F> {
    type Result = ();

    #[inline(always)]
    fn consume(self, item: T) -> Self {
        if std::mem::replace(&mut self.is_begun, self.marks_each) {
            Chunk::next_item();
        }
        self.count += 1;
        self.folder.update(|folder| folder.consume(item));
        self
    }

    fn complete(self) {}

    #[inline(always)]
    fn full(&self) -> bool {
        self.folder.get().full()
    }
}

/// Splits until it has parted two single items, and from then on takes the pieces whole.
fn split_evenly<P: UnindexedProducer, F: Folder<P::Item>>(producer: P, marking: &mut Marking<'_, F>) {
    match if marking.marks_each { (producer, None) } else { producer.split() } {
        (left, Some(right)) => {
            let before = marking.count;
            split_evenly(left, marking);
            split_evenly(right, marking);
            marking.marks_each |= marking.count == before + 2;
        }
        (items, None) => {
            items.fold_with(&mut *marking);
            marking.is_begun = true;
        }
    }
}

pub(crate) fn bridged<I, C>(items: I, consumer: C) -> C::Result
where
    I: Iterator + Send,
    C: UnindexedConsumer<I::Item>,
{
    Loop::new::<(), C, I::Item, C::Result>(true).run(move |all| {
        engine::loop_runs(true, true);
        let bridge = &Bridge::new(items);
        with_new_state(all, consumer, |consumer| drawers(all, 0, all.pieces, bridge, consumer))
    })
}

struct Drawn<'a, I>(&'a Bridge<I>);

impl<I: Iterator> Iterator for Drawn<'_, I> {
    type Item = I::Item;

    #[inline(always)]
    fn next(&mut self) -> Option<I::Item> {
        self.0.draw(|items| items.next())
    }
}

/// `pieces` tasks that each draw items until there are none.
fn drawers<I, C>(all: &Loop, depth: u32, pieces: usize, bridge: &Bridge<I>, consumer: C) -> C::Result
where
    I: Iterator + Send,
    C: UnindexedConsumer<I::Item>,
{
    if consumer.full() || bridge.is_over() {
        return consumer.into_folder().complete();
    }
    if pieces <= 1 {
        return chunk(all, usize::MAX, Drawn(bridge), consumer);
    }
    let draw = |count| (consumer.to_reducer(), chunk(all, count, Drawn(bridge), consumer.split_off_left()));
    let first = engine::draws_before_forking(depth).map(draw);
    let (reducer, left, right) = (consumer.to_reducer(), consumer.split_off_left(), consumer);
    let (left, right) = all.join(
        0,
        move |_| drawers(all, depth + 1, pieces / 2, bridge, left),
        move |_| drawers(all, depth + 1, pieces - pieces / 2, bridge, right),
    );
    let rest = reducer.reduce(left, right);
    match first {
        // As if the last of the workers had been the first to draw.
        Some((reducer, first)) => reducer.reduce(rest, first),
        None => rest,
    }
}
