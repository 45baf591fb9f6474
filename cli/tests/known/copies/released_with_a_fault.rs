// features: std async

/// The receiver's drop says that it has gone, and only then takes its waker out of the channel, which the sender may have freed.
// expect: data-race
pub fn a_known_version_hides_no_use_after_free() {
    use std::future::Future;
    let (sender, mut receiver) = oneshot::channel::<u8>();
    let polled = std::pin::Pin::new(&mut receiver).poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
    assert!(polled.is_pending());
    beside(|| drop(receiver), || ((0..20).for_each(|_| linger()), drop(sender)).1);
}
