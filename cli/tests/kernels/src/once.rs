//! One-time initialisation is no finding, whichever task comes first.

use crate::common::*;

// expect: clean
pub fn once_lock_contended() {
    let table = OnceLock::new();
    together(4, &|_| assert_eq!(table.get_or_init(|| (linger(), vec![7u64; 50]).1)[49], 7));
}

// expect: clean
pub fn once_fills_a_static() {
    static START: Once = Once::new();
    static mut TABLE: [u32; 64] = [0; 64];
    each(64, &|i| unsafe {
        START.call_once(|| (0..64).for_each(|k| TABLE[k] = k as u32));
        assert_eq!(TABLE[i], i as u32);
    });
}

// expect: clean
pub fn parking_lot_once_contended() {
    let (start, p) = (parking_lot::Once::new(), cell());
    together(4, &|_| unsafe {
        start.call_once(|| (linger(), *p.at(0) = 1).1);
        assert_eq!(*p.at(0), 1);
    });
}

// expect: clean
pub fn once_cell_lazy_contended() {
    static NAMES: once_cell::sync::Lazy<Vec<String>> =
        once_cell::sync::Lazy::new(|| (linger(), (0..9).map(|i| i.to_string()).collect()).1);
    together(4, &|me| assert_eq!(NAMES[me], me.to_string()));
}

// expect: clean
pub fn once_cell_race_box() {
    let table = once_cell::race::OnceBox::new();
    together(4, &|_| assert_eq!(table.get_or_init(|| (linger(), Box::new([7u64; 9])).1)[8], 7));
}

// expect: clean
pub fn memo_table_of_once_locks() {
    fn fibonacci(n: usize, memo: &[OnceLock<u64>]) -> u64 {
        *memo[n].get_or_init(|| if n < 2 { 1 } else { fibonacci(n - 1, memo) + fibonacci(n - 2, memo) })
    }
    let memo = [const { OnceLock::new() }; 40];
    each(40, &|n| _ = black_box(fibonacci(n, &memo)));
}

// expect: clean
pub fn initialiser_forks() {
    let (table, inner) = (OnceLock::<Vec<usize>>::new(), pool(2));
    let build = || inner.install(|| (0..100usize).into_par_iter().map(|i| i * i).collect());
    together(3, &|me| assert_eq!(table.get_or_init(build)[90 + me], (90 + me) * (90 + me)));
}

// expect: clean
pub fn initialiser_forks_in_its_own_pool() {
    let table = LazyLock::new(|| join(|| vec![1u8; 9], || vec![2u8; 9]));
    together(3, &|me| assert_eq!(table.0[me] + table.1[me], 3));
}

// expect: data-race
pub fn race_inside_an_initialiser() {
    let p = cell();
    let table = LazyLock::new(|| each(2, &|_| unsafe { *p.at(0) += 1 })); // <-
    LazyLock::force(&table);
}

// expect: data-race
pub fn two_initialisers_share_a_cell() {
    let (p, starts) = (cell(), [Once::new(), Once::new()]);
    each(2, &|i| starts[i].call_once(|| unsafe { *p.at(0) += 1 })); // <-
}

// expect: data-race
pub fn reader_skips_the_once() {
    let (p, start) = (cell(), Once::new());
    join(|| start.call_once(|| unsafe { *p.at(0) = 1 }), || black_box(unsafe { *p.at(0) })); // <-
}

// expect: data-race
pub fn race_beside_a_lazy_table() {
    static STEP: LazyLock<u64> = LazyLock::new(|| black_box(3));
    let p = cell();
    each(10, &|_| unsafe { *p.at(0) += *STEP }); // <-
}

// expect: order-dependence
pub fn lock_inside_a_lazy_static() {
    static LOG: LazyLock<Mutex<Vec<usize>>> = LazyLock::new(Mutex::default);
    each(30, &|i| LOG.lock().unwrap().push(i)); // <-
}

// expect: clean
pub fn std_initialises_itself() {
    each(30, &|_| {
        black_box((is_x86_feature_detected!("avx2"), std::env::var("HOME").ok()));
        black_box((std::thread::current().id(), std::time::Instant::now(), rayon::current_num_threads()));
    });
}

// expect: data-race
pub fn a_cell_is_emptied_beside_a_look() {
    let cell = Shared(Box::into_raw(Box::new(OnceLock::from(1u8))));
    join(
        || black_box(unsafe { (*cell.at(0)).get().is_some() }), // <-
        || black_box(unsafe { (*cell.at(0)).take() }),          // <-
    );
}

// expect: data-race
pub fn one_of_those_who_look_empties_the_cell() {
    let cell = Shared(Box::into_raw(Box::new(OnceLock::from(1u8))));
    let look = || black_box(unsafe { (*cell.at(0)).get().is_some() }); // <-
    join(look, || look() && black_box(unsafe { (*cell.at(0)).take() }).is_some()); // <-
}
