// expect: clean
pub fn recursive_read_beside_a_writer() {
    let lock = RwLock::new(());
    both(&|| drop((lock.read(), lock.read_recursive())), &|| drop(lock.write()));
}
