// expect: clean
pub fn oneshot_hands_over() {
    let (sender, receiver) = futures_channel::oneshot::channel();
    signal(|| sender.send(()).unwrap(), || block_on(receiver).unwrap());
}
