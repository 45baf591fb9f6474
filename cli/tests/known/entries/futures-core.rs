// expect: clean
pub fn its_waker_gives_no_warning() {
    let waker = futures_core::task::__internal::AtomicWaker::new();
    both(&|| waker.register(std::task::Waker::noop()), &|| waker.wake());
}
