//! Data that should have been private to a task, reductions, and raw memory.

use detector::{TrackedVec, Var, for_each, join, raw, reduce};

use crate::N;

kernels!("sharing.rs":
    shared_temporary, shared_inner_index, shared_scratch_buffer, shared_output_cursor, sum_without_a_reduction,
    maximum_without_a_reduction, histogram, board_shared_by_a_search, flags_in_one_byte, wide_store_over_a_field,
    free_beside_a_reader,
);

fn shared_temporary(bug: bool) {
    let (a, shared) = (TrackedVec::filled(N, 1), Var::new(0));
    for_each(0..N, |i| {
        let own = Var::new(0);
        let temporary = if bug { &shared } else { &own };
        // On one line, since the task's own write may stand for its read.
        let ((), value) = (temporary.set(a.get(i) + i), temporary.get()); //~ race
        a.set(i, value);
    });
}

fn shared_inner_index(bug: bool) {
    let (a, shared) = (TrackedVec::filled(4 * 4, 0), Var::new(0));
    for_each(0..4, |row| {
        let own = Var::new(0);
        let column = if bug { &shared } else { &own };
        for next in 0..4 {
            a.set(4 * row + column.replace(next), 1); //~ race
        }
    });
}

fn shared_scratch_buffer(bug: bool) {
    let (a, shared) = (TrackedVec::from_fn(N, |i| i), TrackedVec::filled(4, 0));
    for_each(0..N / 4, |i| {
        let (own, part) = (TrackedVec::filled(4, 0), a.slice(4 * i..4 * i + 4));
        let scratch = if bug { &shared } else { &own };
        let ((), copy) = (scratch.copy_from(part), scratch.to_vec()); //~ race
        (0..4).for_each(|j| part.set(j, copy[3 - j]));
    });
}

fn shared_output_cursor(bug: bool) {
    let (evens, cursor) = (Var::new(Vec::new()), TrackedVec::filled(N, None));
    for_each(0..N, |i| match (i % 2, bug) {
        (0, true) => evens.with_mut(|evens| evens.push(i)), //~ race
        (0, false) => cursor.set(i, Some(i)),
        _ => {}
    });
    evens.with_mut(|evens| evens.extend(cursor.to_vec().into_iter().flatten()));
    assert_eq!(evens.with(Vec::len), N / 2);
}

fn sum_without_a_reduction(bug: bool) {
    let (a, sum) = (TrackedVec::from_fn(N, |i| i), Var::new(0));
    if bug {
        for_each(0..N, |i| sum.set(sum.get() + a.get(i))); //~ race
    } else {
        sum.set(reduce(0..N, || 0, |i| a.get(i), |x, y| x + y));
        assert_eq!(sum.get(), N * (N - 1) / 2);
    }
}

fn maximum_without_a_reduction(bug: bool) {
    let (a, best) = (TrackedVec::from_fn(N, |i| usize::from(i == 9)), Var::new(0));
    if bug {
        for_each(0..N, |i| {
            let is_better = a.get(i) > best.get(); //~ race
            if is_better {
                best.set(a.get(i)); //~ race
            }
        });
    } else {
        best.set(reduce(0..N, || 0, |i| a.get(i), usize::max));
    }
    assert_eq!(best.get(), 1);
}

fn histogram(bug: bool) {
    let counts = TrackedVec::filled(4 * 5, 0);
    for_each(0..4, |part| {
        let bins = counts.slice(if bug { 0 } else { 5 * part }..);
        (0..N).for_each(|i| bins.update((i + part) % 5, |count| count + 1)); //~ race
    });
    for_each(0..5, |bin| counts.set(bin, (0..4).map(|part| counts.get(5 * part + bin)).sum()));
}

fn board_shared_by_a_search(bug: bool) {
    fn place(board: &TrackedVec<usize>, row: usize, bug: bool) {
        for_each(0..if row < board.len() { 3 } else { 0 }, |column| {
            let copy = (!bug).then(|| TrackedVec::from(board.to_vec()));
            let board = copy.as_ref().unwrap_or(board);
            board.set(row, column); //~ race
            place(board, row + 1, bug);
        });
    }
    place(&TrackedVec::filled(3, 0), 0, bug);
}

fn flags_in_one_byte(bug: bool) {
    let flags = TrackedVec::filled(N, 0u8);
    let per_byte = if bug { 8 } else { 1 };
    for_each(0..N, |i| flags.update(i / per_byte, |byte| byte | 1 << (i % per_byte))); //~ race
}

fn wide_store_over_a_field(bug: bool) {
    let record = [0u8; 16];
    join(
        || raw::write_bytes(&record[3], if bug { 8 } else { 7 }), //~ race
        || raw::read(&record[10]),                                //~ race
    );
}

fn free_beside_a_reader(bug: bool) {
    let block = Box::new([0u64; 8]);
    let read = || raw::read(&block[5]); //~ race
    let free = || raw::free(&*block, 64); //~ race
    if bug {
        join(read, free);
    } else {
        join(read, read);
        free();
    }
}
