// expect: clean
pub fn each_flavour_hands_over() {
    for (sender, receiver) in [flume::unbounded(), flume::bounded(2), flume::bounded(0)] {
        signal(|| (linger(), sender.send(0).unwrap()).1, || _ = receiver.recv().unwrap());
        signal(|| sender.send(0).unwrap(), || _ = (linger(), receiver.recv().unwrap()));
        numbers(|it| sender.send(it).unwrap(), || receiver.recv().unwrap());
        signal(|| sender.send(0).unwrap(), || _ = poll(|| receiver.try_recv().ok()));
    }
}

// expect: only-suspects
pub fn a_later_message_hands_nothing_over() {
    let (sender, receiver) = flume::unbounded();
    signal_too_early(|| sender.send(()).unwrap(), || receiver.recv().unwrap());
}

// expect: only-suspects
pub fn nor_does_one_behind_a_message_from_before_the_threads() {
    let (sender, receiver) = flume::unbounded();
    sender.send(()).unwrap();
    signal(
        || sender.send(()).unwrap(),
        || (poll(|| (receiver.len() == 2).then_some(())), receiver.recv().unwrap()).1,
    );
}
