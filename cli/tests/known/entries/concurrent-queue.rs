// expect: clean
pub fn each_queue_hands_over() {
    for queue in
        [concurrent_queue::ConcurrentQueue::bounded(2), concurrent_queue::ConcurrentQueue::unbounded()]
    {
        signal(|| queue.push(1).unwrap(), || _ = poll(|| queue.pop().ok()));
    }
}
