fn map() -> dashmap::DashMap<u8, usize> {
    [(0, 0)].into_iter().collect()
}

// expect: no-error
pub fn two_maps_one_after_the_other() {
    let (a, b) = (dashmap::DashMap::new(), dashmap::DashMap::new());
    both(&|| _ = (a.insert(0, 1), b.insert(0, 1)), &|| _ = (b.insert(0, 2), a.insert(0, 2)));
}

// expect: only-locked
pub fn entries_guard_what_they_hold() {
    let map = map();
    together(3, &|_| {
        let mut held = map.get_mut(&0).unwrap();
        linger();
        *held += 1;
        let held = held.downgrade();
        linger();
        black_box(*held);
    });
}

// expect: deadlock
pub fn cycle_of_entries() {
    let (a, b) = (map(), map());
    after_a_wait(a.get_mut(&0), &|| drop((a.get_mut(&0), b.get(&0))), &|| drop((b.get_mut(&0), a.get(&0))));
}

// expect: no-error
pub fn read_twice_beside_a_writer() {
    let map = map();
    both(&|| drop((map.get(&0), map.get(&0))), &|| drop(map.get_mut(&0)));
}
