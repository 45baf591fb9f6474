//! How the benchmarks build and run a program with ThreadSanitizer.

pub const TARGET: &str = "x86_64-unknown-linux-gnu";
/// The standard library is not instrumented, since that takes its source.
pub const VARIABLES: [(&str, &str); 3] = [
    ("RUSTC_BOOTSTRAP", "1"),
    ("RUSTFLAGS", "-Zsanitizer=thread -Cunsafe-allow-abi-mismatch=sanitizer"),
    ("TSAN_OPTIONS", "report_bugs=0:atexit_sleep_ms=0"),
];
