// expect: clean
pub fn its_insides_give_no_warning() {
    let waker = atomic_waker::AtomicWaker::new();
    both(&|| waker.register(std::task::Waker::noop()), &|| waker.wake());
}
