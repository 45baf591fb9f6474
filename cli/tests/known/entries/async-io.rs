// expect: clean
pub fn its_insides_give_no_warning() {
    together(2, &|_| _ = async_io::block_on(async_io::Timer::after(std::time::Duration::from_millis(2))));
}
