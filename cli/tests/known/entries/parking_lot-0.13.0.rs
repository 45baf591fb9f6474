// expect: clean
pub fn recursive_read_beside_a_writer() {
    let lock = parking_lot::RecursiveRwLock::new(());
    both(&|| drop((lock.read(), lock.read())), &|| drop(lock.write()));
}
