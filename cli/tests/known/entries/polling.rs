// expect: clean
pub fn its_insides_give_no_warning() {
    let poller = polling::Poller::new().unwrap();
    beside(|| _ = poller.wait(&mut polling::Events::new(), None).unwrap(), || poller.notify().unwrap());
}
