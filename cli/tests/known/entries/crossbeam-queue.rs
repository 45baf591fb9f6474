// expect: clean
pub fn each_queue_hands_over() {
    let (ring, list) = (crossbeam_queue::ArrayQueue::new(2), crossbeam_queue::SegQueue::new());
    signal(|| ring.push(1).unwrap(), || _ = poll(|| ring.pop().into_iter().next()));
    signal(|| list.push(1), || _ = poll(|| list.pop().into_iter().next()));
}
