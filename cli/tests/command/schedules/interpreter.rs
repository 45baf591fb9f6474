//! Runs each argument as a thread's program, and prints its two words. See `Step` in `generated.rs`.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

fn main() {
    let (locks, words) = (&[(); 2].map(Mutex::new), &[0; 2].map(AtomicU32::new));
    let trace = &Mutex::new(String::new());
    std::thread::scope(|threads| {
        for (program, number) in std::env::args().skip(1).zip(1..) {
            threads.spawn(move || {
                let (mut guards, mut register) = ([None, None], 0);
                for step in program.as_bytes().chunks(2) {
                    let at = usize::from(step[1] - b'0');
                    match step[0] {
                        b'l' => guards[at] = Some(locks[at].lock().unwrap()),
                        b'u' => guards[at] = None,
                        b'r' => register = words[at].load(SeqCst),
                        b'w' => words[at].store(register + number, SeqCst),
                        b'q' if register != 0 => break,
                        b't' => trace.lock().unwrap().push_str(&format!("{number}:{register} ")),
                        _ => {}
                    }
                }
                drop(guards);
            });
        }
    });
    println!("{words:?} {}", trace.lock().unwrap());
    if std::env::args().len() == 1 {
        print!("{}", std::env::current_exe().unwrap().display());
    }
}
