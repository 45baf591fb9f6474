//! A race through each family of the standard library's functions, and of the C library's.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut, Read, Write};

use crate::common::*;

/// Thirty-two digits, and then zeros.
struct Digits(Shared<u8>);

impl Digits {
    fn new() -> Self {
        let bytes = cells(0u64, 5).0.cast::<u8>();
        unsafe { bytes.write_bytes(b'1', 32) };
        Self(Shared(bytes))
    }

    fn start(&self) -> *mut u8 {
        black_box(self.0.at(0))
    }

    fn bytes(&self) -> &'static [u8] {
        unsafe { std::slice::from_raw_parts(self.start(), 32) }
    }

    fn bytes_mut(&self) -> &'static mut [u8] {
        unsafe { std::slice::from_raw_parts_mut(self.start(), 32) }
    }

    fn text(&self) -> &'static str {
        unsafe { str::from_utf8_unchecked(self.bytes()) }
    }
}

/// Runs `call` beside `write`, which is given one of the digits.
fn race<R>(call: impl Fn(&Digits) -> R + Sync, write: impl Fn(*mut u8) + Sync) {
    let digits = Digits::new();
    join(|| drop(black_box(call(&digits))), || write(digits.start().wrapping_add(5)));
}

fn null() -> File {
    File::create("/dev/null").unwrap()
}

fn zero() -> File {
    File::open("/dev/zero").unwrap()
}

// expect: data-race
pub fn copy_from_slice() {
    race(
        |it| it.bytes_mut().copy_from_slice(black_box(&[b'1'; 32][..])), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn copy_within() {
    race(
        |it| it.bytes_mut().copy_within(0..8, 3), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn fill() {
    race(
        |it| it.bytes_mut().fill(7), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn sort() {
    race(
        |it| it.bytes_mut().sort(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn string_clone() {
    race(
        |it| unsafe { black_box(std::mem::ManuallyDrop::new(String::from_raw_parts(it.start(), 32, 32))).to_string() }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn from_utf8() {
    race(
        |it| str::from_utf8(it.bytes()).is_ok(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn from_utf8_lossy() {
    race(
        |it| String::from_utf8_lossy(it.bytes()).len(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn find_a_char() {
    race(
        |it| it.text().find('x'), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn find_a_word() {
    race(
        |it| it.text().find("xy"), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn lines() {
    race(
        |it| it.text().lines().count(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn count_chars() {
    race(
        |it| it.text().chars().count(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn parse_a_float() {
    race(
        |it| it.text().parse::<f64>().is_ok(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn to_uppercase() {
    race(
        |it| it.text().to_uppercase(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn format() {
    race(
        |it| format!("{:?}", it.text()), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn compare() {
    race(
        |it| it.bytes() == black_box([b'1'; 32]), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn hash() {
    race(
        |it| std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), it.text()), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn path_push() {
    race(
        |it| black_box(&mut std::path::PathBuf::from("a")).push(it.text()), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn c_string() {
    race(
        |it| unsafe { std::ffi::CStr::from_ptr(it.start().cast()).count_bytes() }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn file_write() {
    race(
        |it| null().write(it.bytes()).unwrap(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn file_read() {
    race(
        |it| zero().read(it.bytes_mut()).unwrap(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn vectored_write() {
    race(
        |it| null().write_vectored(&[IoSlice::new(b"a"), IoSlice::new(it.bytes())]).unwrap(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn vectored_read() {
    race(
        |it| zero().read_vectored(&mut [IoSliceMut::new(it.bytes_mut())]).unwrap(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn socket_send() {
    race(
        |it| std::os::unix::net::UnixStream::pair().map(|(mut one, _other)| one.write(it.bytes())).is_ok(), // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn memchr() {
    race(
        |it| unsafe { libc::memchr(it.start().cast(), 120, 32) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn memmove() {
    race(
        |it| unsafe { libc::memmove(it.start().cast(), it.start().add(8).cast(), black_box(8)) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn memcmp() {
    race(
        |it| unsafe { libc::memcmp(it.start().cast(), black_box(&[b'1'; 32][..]).as_ptr().cast(), black_box(32)) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn strlen() {
    race(
        |it| unsafe { libc::strlen(it.start().cast()) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn strcmp() {
    race(
        |it| unsafe { libc::strcmp(it.start().cast(), c"11111111".as_ptr()) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn strcpy() {
    race(
        |it| unsafe { libc::strcpy(it.start().cast(), c"1234567".as_ptr()) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn strtol() {
    race(
        |it| unsafe { libc::strtol(it.start().cast(), std::ptr::null_mut(), 10) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn getrandom() {
    race(
        |it| unsafe { libc::getrandom(it.start().cast(), 8, 0) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn raw_system_call() {
    race(
        |it| unsafe { libc::syscall(libc::SYS_getrandom, it.start(), 8usize, 0usize) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race
pub fn stream_store() {
    race(
        |it| unsafe { std::arch::x86_64::_mm_stream_si64(it.start().cast(), 5) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: data-race, with avx2
pub fn gathered() {
    let p = cells(0i32, 64);
    #[target_feature(enable = "avx2")]
    unsafe fn gather(base: *const i32) {
        use std::arch::x86_64::*;
        black_box(unsafe { _mm_i32gather_epi32::<4>(base, black_box(_mm_set_epi32(1, 9, 40, 3))) }); // <-
    }
    join(|| unsafe { gather(p.at(0)) }, || unsafe { *p.at(40) = 1 }); // <-
}

// expect: clean
pub fn beside_the_terminator() {
    let digits = Digits::new();
    join(|| black_box(unsafe { libc::strlen(digits.start().cast()) }), || unsafe { *digits.start().add(33) = 1 });
}

// expect: no-data-race
pub fn panic_hooks_are_set_in_parallel() {
    each(8, &|i| std::panic::set_hook(Box::new(move |_| _ = black_box(i))));
}

// expect: no-data-race
pub fn handed_over_by_a_pipe() {
    let ((reader, writer), p) = (std::io::pipe().unwrap(), cell());
    together(2, &|i| match i {
        0 => _ = (unsafe { *p.at(0) = 1 }, (&writer).write(b"x")),
        _ => _ = ((&reader).read(&mut [0]), black_box(unsafe { *p.at(0) })),
    });
}

// expect: data-race
pub fn another_pipe_hands_nothing_over() {
    let ((_unread, other), (reader, mut writer), p) = (std::io::pipe().unwrap(), std::io::pipe().unwrap(), cell());
    writer.write_all(b"x").unwrap();
    join(
        || _ = (unsafe { *p.at(0) = 1 }, (&other).write(b"x")), // <-
        || _ = ((&reader).read(&mut [0]), black_box(unsafe { *p.at(0) })), // <-
    );
}

// expect: incomplete
pub fn assembly_that_may_touch_memory() {
    let p = cell();
    each(2, &|_| unsafe { std::arch::asm!("inc qword ptr [{}]", in(reg) p.at(0)) }); // <-
}

// expect: incomplete
pub fn foreign_function_through_a_pointer() {
    let (clear, p): (unsafe extern "C" fn(_, _) -> _, _) = (black_box(libc::explicit_bzero), cell());
    each(2, &|_| unsafe { clear(p.at(0).cast(), 8) }); // <-
}

// expect: clean
pub fn own_function_through_a_pointer() {
    extern "C" fn double(number: &usize) -> usize {
        2 * number
    }
    let double: extern "C" fn(&usize) -> usize = black_box(double);
    each(4, &|i| assert_eq!(double(&i), 2 * i));
}

// expect: data-race
pub fn in_a_child_made_by_fork() {
    match unsafe { libc::fork() } {
        0 => {
            let p = cell();
            each(2, &|_| unsafe { *p.at(0) += 1 }); // <-
        }
        child => _ = unsafe { libc::waitpid(child, &mut 0, 0) },
    }
}

// expect: data-race
pub fn formatted_by_the_c_library() {
    race(
        |it| unsafe { libc::snprintf(it.start().cast(), 32, c"%d".as_ptr(), 12_345_678) }, // <-
        |digit| unsafe { *digit = b'1' }, // <-
    );
}

// expect: clean
pub fn each_thread_has_its_own_errno() {
    each(8, &|_| assert!(std::fs::read_dir("/").unwrap().count() > 0 && File::open("/no such file").is_err()));
}

// expect: clean
pub fn random_bytes_through_a_pointer() {
    let fill: unsafe extern "C" fn(_, _, _) -> _ = black_box(libc::getrandom);
    each(4, &|_| _ = unsafe { fill(vec![0u8; 8].as_mut_ptr().cast(), 8, 0) });
}
