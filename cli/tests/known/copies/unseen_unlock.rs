// expect: no-deadlock
pub fn two_locks_one_after_the_other() {
    let (a, b) = (parking_lot::Mutex::new(()), parking_lot::Mutex::new(()));
    both(&|| _ = (drop(a.lock()), drop(b.lock())), &|| _ = (drop(b.lock()), drop(a.lock())));
}
