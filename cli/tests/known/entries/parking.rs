// expect: clean
pub fn its_insides_give_no_warning() {
    let (parker, unparker) = parking::pair();
    together(2, &|_| _ = unparker.unpark());
    parker.park();
    beside(
        move || _ = parker.park_timeout(std::time::Duration::from_millis(1)),
        move || _ = (linger(), unparker.unpark()),
    );
}
