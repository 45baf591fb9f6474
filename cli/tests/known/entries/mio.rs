// features: os-poll os-ext

// expect: clean
pub fn its_insides_give_no_warning() {
    let mut poll = mio::Poll::new().unwrap();
    let waker = mio::Waker::new(poll.registry(), mio::Token(0)).unwrap();
    beside(|| poll.poll(&mut mio::Events::with_capacity(1), None).unwrap(), || waker.wake().unwrap());
    together(2, &|_| drop(mio::Poll::new().unwrap()));
}
