// expect: data-race
pub fn its_accesses_are_the_program_s() {
    struct Count(u64);
    impl event_listener_strategy::EventListenerFuture for Count {
        type Output = ();
        fn poll_with_strategy<'a, S: event_listener_strategy::Strategy<'a>>(
            mut self: std::pin::Pin<&mut Self>,
            _: &mut S,
            _: &mut S::Context,
        ) -> std::task::Poll<()> {
            self.0 += 1;
            ().into()
        }
    }
    let future = Shared::new(event_listener_strategy::FutureWrapper::new(Count(0)));
    each(2, &|_| block_on(future.get()));
}
