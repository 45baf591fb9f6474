// expect: clean
pub fn each_flavour_hands_over() {
    for (sender, receiver) in
        [crossbeam_channel::unbounded(), crossbeam_channel::bounded(2), crossbeam_channel::bounded(0)]
    {
        signal(|| sender.send(0).unwrap(), || _ = receiver.recv().unwrap());
        numbers(|it| sender.send(it).unwrap(), || receiver.recv().unwrap());
        if sender.capacity() != Some(0) {
            signal(|| drop(sender), || assert!(receiver.recv().is_err()));
        }
    }
}
