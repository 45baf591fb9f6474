// expect: clean
pub fn messages_hand_over_and_senders_are_counted() {
    let (sender, receiver) = async_channel::unbounded();
    signal(|| sender.try_send(0).unwrap(), || _ = block_on(receiver.recv()).unwrap());
    together(2, &|_| _ = black_box(sender.clone().sender_count()));
}
