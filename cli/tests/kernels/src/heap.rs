//! Allocation: reused memory has no history, and a free is a write.

use crate::common::*;
use std::collections::{BTreeMap, HashMap};

// expect: data-race
pub fn free_against_read() {
    let block = Shared(black_box(Box::into_raw(Box::new([1u64; 8]))));
    let read = AtomicBool::new(false);
    join(
        || {
            black_box(unsafe { (*block.at(0))[5] }); // <-
            read.store(true, Relaxed);
        },
        || {
            until(|| read.load(Relaxed));
            drop(unsafe { Box::from_raw(block.at(0)) }); // <-
        },
    );
}

// expect: data-race
pub fn read_after_a_parallel_free() {
    let block = Shared(black_box(Box::into_raw(Box::new([1u64; 100]))));
    let freed = AtomicBool::new(false);
    join(
        || {
            drop(unsafe { Box::from_raw(block.at(0)) }); // <-
            freed.store(true, Relaxed);
        },
        || {
            until(|| freed.load(Relaxed));
            black_box(unsafe { (*block.at(0))[50] }); // <-
        },
    );
}

// expect: data-race
pub fn realloc_against_write() {
    let mut grown = vec![0u32; 10];
    let (p, written) = (Shared(black_box(grown.as_mut_ptr())), AtomicBool::new(false));
    join(
        || {
            unsafe { *p.at(9) = 1 }; // <-
            written.store(true, Relaxed);
        },
        || {
            until(|| written.load(Relaxed));
            grown.reserve(10_000); // <-
        },
    );
    black_box(grown);
}

// expect: data-race
pub fn pushes_without_a_lock() {
    let p = cells(Vec::<usize>::new(), 1);
    unsafe { (*p.at(0)).reserve(100) };
    each(10, &|i| unsafe { (*p.at(0)).push(i) }); // <-
}

// expect: data-race
pub fn block_allocated_inside_a_task() {
    each(8, &|_| {
        let mut block = vec![0u8; 24];
        let p = Shared(black_box(block.as_mut_ptr()));
        each(2, &|i| unsafe { *p.at(23) = i as u8 }); // <-
    });
}

// expect: data-race
pub fn history_survives_a_neighbours_reuse() {
    let mut blocks: Vec<_> = (0..9).map(|_| Box::new(0u8)).collect();
    let kept = Shared(Box::into_raw(blocks.remove(4)));
    join(
        || {
            unsafe { *kept.at(0) = 1 }; // <-
            drop(blocks);
            black_box((0..9).map(Box::<u8>::new).collect::<Vec<_>>());
        },
        || unsafe { *kept.at(0) = 2 }, // <-
    );
}

// expect: clean
pub fn boxes_freed_by_other_tasks() {
    let boxes: Vec<_> = (0..500usize).into_par_iter().map(|i| Box::new([i; 5])).collect();
    let again: Vec<_> = boxes.into_par_iter().rev().map(|old| Box::new([old[4] + 1; 5])).collect();
    assert_eq!(again[0][0], 500);
}

// expect: clean
pub fn blocks_grow_and_shrink() {
    each(200, &|i| {
        let mut bytes = vec![0u8; i + 1];
        bytes.resize(40 * i + 2, 1);
        black_box(&mut bytes).truncate(3);
        bytes.shrink_to_fit();
        black_box(bytes);
    });
}

// expect: clean
pub fn large_blocks_return_to_the_system() {
    each(16, &|i| {
        let mut bytes = vec![0u8; (1 << 20) + i];
        black_box(&mut bytes)[i * 4096] = 1;
        bytes.reserve(1 << 20);
        black_box(&mut bytes).push(1);
    });
}

// expect: clean
pub fn over_aligned_blocks() {
    #[repr(align(256))]
    struct Line([usize; 3]);
    each(200, &|i| black_box(Box::new(Line([i; 3]))).0[2] += 1);
}

// expect: clean
pub fn collections_in_each_task() {
    each(60, &|i| {
        let tree: BTreeMap<_, _> = (0..i).map(|k| (k, k.to_string())).collect();
        let table: HashMap<_, _> = tree.into_iter().collect();
        assert_eq!(table.len(), i);
    });
}

// expect: clean
pub fn malloc_and_free() {
    each(300, &|i| unsafe {
        let block = black_box(libc::calloc(1, 40 + i % 3)).cast::<u8>();
        block.write_bytes(1, 40);
        let block = black_box(libc::realloc(block.cast(), 200)).cast::<u8>();
        block.write_bytes(2, 200);
        libc::free(black_box(block).cast());
    });
}

// expect: clean
pub fn blocks_that_the_c_library_allocates() {
    each(100, &|_| unsafe {
        let copy = libc::strdup(c"a string to copy".as_ptr());
        *black_box(copy) = 0;
        libc::free(black_box(copy).cast());
        black_box(std::fs::canonicalize(".").unwrap());
    });
}

fn map_pages(len: usize) -> *mut u8 {
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    unsafe { libc::mmap(std::ptr::null_mut(), len, access, flags, -1, 0).cast() }
}

// expect: clean
pub fn pages_mapped_again() {
    each(100, &|i| unsafe {
        let pages = map_pages(8192);
        pages.write_bytes(i as u8, 8192);
        libc::munmap(pages.cast(), 8192);
    });
}

// expect: clean
pub fn pages_remapped() {
    each(100, &|i| unsafe {
        let pages = libc::mremap(map_pages(4096).cast(), 4096, 1 << 16, libc::MREMAP_MAYMOVE);
        pages.cast::<u8>().write_bytes(i as u8, 1 << 16);
        libc::munmap(pages, 1 << 16);
    });
}

// expect: data-race
pub fn mapped_page_written_twice() {
    let p = Shared(map_pages(4096));
    each(2, &|i| unsafe { *p.at(4095) = i as u8 }); // <-
}

// expect: clean
pub fn last_arc_runs_drop() {
    struct Wiped(Vec<u64>);
    impl Drop for Wiped {
        fn drop(&mut self) {
            black_box(&mut self.0).fill(0);
        }
    }
    let handles = vec![Arc::new(Wiped(vec![1; 30])); 100];
    assert_eq!(handles.into_par_iter().map(|it| it.0[7]).sum::<u64>(), 100);
}

// expect: hidden-race
pub fn the_last_owner_frees_what_one_task_has_read_and_not_owned() {
    read_beside_the_owners(500);
}

/// One item among many owners reads their value with no handle.
fn read_beside_the_owners(count: usize) {
    let (value, lock) = (Arc::new(vec![1u64; 8]), Mutex::new(()));
    let stray = Shared(value.as_ptr().cast_mut());
    let mut handles = vec![Some(value); count];
    handles[count * 2 / 5] = None;
    let read = |handle: Option<Arc<Vec<u64>>>| {
        black_box(handle.as_ref().map_or_else(|| unsafe { *stray.at(3) }, |it| it[3])); // <-
        drop(lock.lock());
    }; // <-
    handles.into_par_iter().for_each(read);
}

// expect: incomplete
pub fn the_last_owner_of_very_many_does_so() {
    one_busy_worker().install(|| read_beside_the_owners(400_000));
}

// expect: clean
pub fn each_of_several_values_has_many_owners_and_a_last_owner() {
    let handles: Vec<_> = (0..5).flat_map(|_| vec![Arc::new(vec![1u64; 30]); 200]).collect();
    assert_eq!(handles.into_par_iter().map(|it| it[7]).sum::<u64>(), 1000);
}

// expect: clean
pub fn one_value_has_very_many_owners_and_a_last_owner() {
    let handles = vec![Arc::new(vec![1u64; 30]); 40_000];
    assert_eq!(handles.into_par_iter().map(|it| it[7]).sum::<u64>(), 40_000);
}

// expect: clean
pub fn arcs_and_weaks_come_and_go() {
    let shared: Arc<str> = "shared".into();
    let weak = Arc::downgrade(&shared);
    each(200, &|_| assert_eq!(weak.clone().upgrade().unwrap().len(), shared.clone().len()));
}

// expect: no-data-race
pub fn last_arc_takes_the_value() {
    vec![Arc::new(vec![1u64; 30]); 50].into_par_iter().for_each(|handle| {
        black_box(handle[3]);
        if let Some(mut value) = Arc::into_inner(handle) {
            black_box(&mut value).fill(2);
        }
    });
}

// expect: no-data-race
pub fn arcs_copied_on_write() {
    vec![Arc::new([1u64; 30]); 50]
        .into_par_iter()
        .for_each(|mut it| black_box(Arc::make_mut(&mut it))[3] += 1);
}

// expect: order-dependence
pub fn buffers_recycled_through_a_lock() {
    let spare = Mutex::new(vec![vec![0usize; 16]]);
    each(100, &|i| {
        let mut buffer = spare.lock().unwrap().pop().unwrap_or_else(|| vec![0; 16]); // <-
        black_box(&mut buffer).fill(i);
        spare.lock().unwrap().push(buffer); // <-
    });
}

// expect: hidden-race
pub fn the_last_owner_of_one_value_frees_another() {
    let (shared, mut other) = (Arc::new(()), vec![1u64; 4]);
    let (copy, p) = (shared.clone(), Shared(other.as_mut_ptr()));
    let read = move || (black_box(unsafe { *p.at(3) }), drop(copy)); // <-
    join(read, move || {
        std::thread::sleep(std::time::Duration::from_millis(30));
        drop(shared);
        drop(other); // <-
    });
}

// expect: clean
pub fn each_of_several_values_has_thousands_of_owners() {
    let handles: Vec<_> = (0..4).flat_map(|_| vec![Arc::new(vec![1u64; 8]); 5000]).collect();
    assert_eq!(handles.into_par_iter().map(|it| it[7]).sum::<u64>(), 20_000);
}

/// A block from a place that allocates often, which its task has looked at after an unlock.
fn looked_at_later(lock: &Mutex<()>, make: fn() -> Box<[u64; 2]>) -> Box<[u64; 2]> {
    let block = black_box(make());
    drop(lock.lock());
    assert_eq!(black_box(&block)[1], 7);
    block
}

// expect: data-race
pub fn a_block_of_a_busy_place_is_published_by_a_relaxed_store() {
    let (lock, slot) = (Mutex::new(()), AtomicPtr::<[u64; 2]>::default());
    let make = || Box::new([7; 2]); // <-
    std::thread::scope(|s| {
        s.spawn(|| {
            until(|| !slot.load(Relaxed).is_null());
            black_box(unsafe { (*slot.load(Relaxed))[1] }); // <-
        });
        let last = (0..black_box(300)).map(|_| looked_at_later(&lock, make)).reduce(|_, later| later);
        slot.store(Box::into_raw(last.unwrap()), Relaxed);
    });
}

// expect: clean
pub fn blocks_of_a_busy_place_are_handed_to_two_readers() {
    let (senders, receivers): (Vec<_>, Vec<_>) = (0..2).map(|_| mpsc::channel::<&'static u64>()).unzip();
    std::thread::scope(|s| {
        receivers.into_iter().for_each(|it| _ = s.spawn(move || assert_eq!(it.iter().sum::<u64>(), 7000)));
        for block in (0..1000).map(|_| &*Box::leak(Box::new(7))) {
            senders.iter().for_each(|it| it.send(block).unwrap());
        }
        drop(senders);
    });
}
