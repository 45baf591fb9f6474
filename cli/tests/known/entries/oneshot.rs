// features: std

// expect: clean
pub fn message_hands_over() {
    let (sender, receiver) = oneshot::channel();
    signal(|| (linger(), sender.send(()).unwrap()).1, || receiver.recv().unwrap());
    let (sender, receiver) = oneshot::channel();
    signal(|| sender.send(()).unwrap(), || (linger(), receiver.recv().unwrap()).1);
}
