fn map() -> dashmap::DashMap<u8, usize> {
    [(0, 0)].into_iter().collect()
}

// expect: no-error
pub fn opposite_orders_do_not_block() {
    let (a, b, all_hold_one) = (map(), map(), std::sync::Barrier::new(2));
    beside(
        || drop((a.get_mut(&0), all_hold_one.wait(), b.get_mut(&0), all_hold_one.wait())),
        || drop((b.get_mut(&0), all_hold_one.wait(), a.get_mut(&0), all_hold_one.wait())),
    );
}

// expect: data-race
pub fn it_hides_no_race() {
    let (map, all_hold_it) = (map(), std::sync::Barrier::new(2));
    together(2, &|own| {
        let mut held = map.get_mut(&0).unwrap();
        all_hold_it.wait();
        *held = own;
        all_hold_it.wait();
    });
}
