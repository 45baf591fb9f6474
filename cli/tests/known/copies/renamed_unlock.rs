fn map() -> dashmap::DashMap<u8, usize> {
    [(0, 0)].into_iter().collect()
}

// expect: no-error
pub fn two_maps_one_after_the_other() {
    let (a, b) = (map(), map());
    both(&|| _ = (a.insert(0, 1), b.insert(0, 1)), &|| _ = (b.insert(0, 2), a.insert(0, 2)));
}

// expect: deadlock
pub fn cycle_of_entries() {
    let (a, b) = (map(), map());
    both(&|| drop((a.get_mut(&0), b.get_mut(&0))), &|| drop((b.get_mut(&0), a.get_mut(&0))));
}
