// features: std

// expect: data-race
pub fn its_buffers_are_the_program_s() {
    let (file, bytes) = (std::fs::File::open("/dev/zero").unwrap(), Shared::new([0u8; 4]));
    each(2, &|_| _ = rustix::io::read(&file, bytes.get()).unwrap());
}
