//! Statics and stacks.

use crate::common::*;

// expect: data-race
pub fn static_mut_counter() {
    static mut COUNT: u32 = 0;
    each(10, &|_| unsafe { COUNT += 1 }); // <-
    black_box(&raw const COUNT);
}

// expect: clean
pub fn static_mut_table_by_index() {
    static mut TABLE: [u8; 100] = [0; 100];
    each(100, &|i| unsafe { TABLE[i] = i as u8 });
    each(100, &|i| assert_eq!(unsafe { TABLE[99 - i] }, 99 - i as u8));
}

// expect: data-race
pub fn static_initialised_lazily_by_hand() {
    static mut CACHE: u64 = 0;
    each(10, &|i| unsafe {
        let empty = CACHE == 0; // <-
        if empty {
            CACHE = black_box(i as u64 + 1); // <-
        }
    });
}

// expect: data-race
pub fn cell_wrongly_marked_sync() {
    struct Wrong(std::cell::Cell<u32>);
    unsafe impl Sync for Wrong {}
    static HITS: Wrong = Wrong(std::cell::Cell::new(0));
    each(10, &|_| HITS.0.set(HITS.0.get() + 1)); // <-
    black_box(&HITS);
}

// expect: data-race
pub fn rc_wrongly_sent() {
    let p = cells(std::rc::Rc::new(1), 1);
    each(2, &|_| unsafe { std::mem::forget(black_box((*p.at(0)).clone())) }); // <-
}

// expect: data-race
pub fn stack_slot_of_a_task() {
    each(4, &|i| {
        let mut local = 0usize;
        let p = Shared(black_box(&raw mut local));
        each(2, &|k| unsafe { *p.at(0) = i + k }); // <-
    });
}

// expect: data-race
pub fn stack_slot_far_above() {
    fn descend(depth: u32, marked: bool, p: &Shared<u32>) {
        match depth {
            0 if marked => unsafe { *p.at(0) += 1 }, // <-
            0 => {}
            _ => drop(join(|| descend(depth - 1, false, p), || descend(depth - 1, marked, p))),
        }
    }
    rayon::scope(|_| {
        let mut local = 0;
        let p = Shared(black_box(&raw mut local));
        each(2, &|_| descend(6, true, &p));
    });
}

// expect: data-race
pub fn stack_slot_of_a_scope_body() {
    let mut local = [0u8; 32];
    let p = Shared(black_box(local.as_mut_ptr()));
    rayon::in_place_scope(|s| {
        s.spawn(|_| unsafe { *p.at(31) = 1 }); // <-
        unsafe { *p.at(31) = 2 }; // <-
    });
}

// expect: clean
pub fn stack_frames_of_many_sizes() {
    #[inline(never)]
    fn burn(depth: usize) -> usize {
        let mut frame = [depth; 37];
        black_box(&mut frame);
        if depth == 0 { 0 } else { burn(depth - 1) + frame[36] }
    }
    each(300, &|i| {
        burn(i % 17);
        each(i % 3, &|k| _ = black_box(burn(k + 5)));
        burn(i % 5);
    });
}

// expect: clean
pub fn large_stack_arrays() {
    each(40, &|i| {
        let mut frame = [i as u8; 100_000];
        black_box(&mut frame).par_chunks_mut(30_000).for_each(|part| part.fill(1));
        assert_eq!(frame[99_999], 1);
    });
}

// expect: clean
pub fn spawned_tasks_reuse_the_stack() {
    fn work(seed: usize) {
        let mut frame = [seed; 24];
        black_box(&mut frame);
    }
    rayon::scope(|s| {
        for i in 0..100 {
            work(i);
            s.spawn(move |s| {
                work(i);
                s.spawn(move |_| work(i));
                work(i);
            });
        }
    });
}

// expect: clean
pub fn large_results_cross_joins() {
    fn build(depth: u32) -> [u64; 50] {
        if depth == 0 {
            return [1; 50];
        }
        let (left, right) = join(|| build(depth - 1), || build(depth - 1));
        std::array::from_fn(|i| left[i] + right[i])
    }
    assert_eq!(build(8)[49], 256);
}

// expect: clean
pub fn stacks_of_pools_that_ended() {
    each(6, &|_| {
        pool(2).install(|| each(20, &|i| _ = black_box(&mut [i; 64])));
    });
}

// expect: clean
pub fn errno_is_per_thread() {
    each(50, &|_| assert!(std::fs::File::open("/no/such/file").is_err()));
}

// expect: data-race
pub fn an_array_is_stored_where_a_getter_points() {
    fn get(p: &Shared<[u64; 8]>) -> *mut [u64; 8] {
        black_box(p.0)
    }
    let p = cells([0; 8], 1);
    each(4, &|i| unsafe { *get(&p) = [i as u64; 8] }); // <-
}
