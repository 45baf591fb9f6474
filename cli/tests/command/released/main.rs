use rayon::prelude::*;
use std::sync::{atomic::*, Mutex};
static mut HITS: u64 = 0;
struct P(*mut u32);
unsafe impl Sync for P {}
fn counter() {
    (0..50).into_par_iter().for_each(|_| unsafe { HITS += 1 });
}
fn neighbours() {
    let mut v = vec![0u32; 51];
    let p = &P(v.as_mut_ptr());
    (0..50).into_par_iter().for_each(|i| unsafe {
        let next = *p.0.add(i + 1);
        *p.0.add(i) = next + 1;
    });
}
fn pushes() {
    let list = Mutex::new(Vec::new());
    (0..50).into_par_iter().for_each(|i| list.lock().unwrap().push(i));
}
fn last() {
    let last = AtomicU32::new(0);
    (0..50).into_par_iter().for_each(|i| last.store(i, Ordering::Relaxed));
}
fn grow() {
    let mut v: Vec<u32> = Vec::with_capacity(100);
    let p = &P((&raw mut v).cast());
    rayon::join(|| unsafe { (*p.0.cast::<Vec<u32>>()).push(1) },
        || unsafe { (*p.0.cast::<Vec<u32>>()).len() });
}
fn main() {
    for word in std::env::args().skip(1) {
        match &*word { "counter" => counter(), "neighbours" => neighbours(), "pushes" => pushes(), "last" => last(), "grow" => grow(), _ => {} }
    }
}
