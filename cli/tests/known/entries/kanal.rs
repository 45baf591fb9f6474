// expect: clean
pub fn its_insides_give_no_warning() {
    let (sender, receiver) = kanal::unbounded();
    numbers(|it| sender.send(it).unwrap(), || poll(|| receiver.try_recv().unwrap()));
}
