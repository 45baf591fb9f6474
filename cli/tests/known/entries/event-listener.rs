// expect: clean
pub fn its_insides_give_no_warning() {
    let event = event_listener::Event::new();
    let listener = event.listen();
    beside(|| block_on(listener), || _ = (linger(), event.notify(1)));
}
