//! Channels, and threads that the runtime did not start.

use crate::common::*;
use std::thread;

// expect: clean
pub fn senders_then_one_receiver() {
    let (sender, receiver) = mpsc::channel();
    each(200, &|i| sender.clone().send(Box::new(i)).unwrap());
    assert_eq!(receiver.try_iter().map(|it| *it).sum::<usize>(), 19_900);
}

fn exchange(bound: usize) {
    let (sender, receiver) = mpsc::sync_channel::<Vec<usize>>(bound);
    let receiver = Mutex::new(receiver);
    together(3, &|me| match me {
        0 => (0..40).for_each(|_| black_box(receiver.lock().unwrap().recv().unwrap())[2] += 1),
        _ => (0..20).for_each(|i| sender.send(vec![i; 3]).unwrap()),
    });
}

// expect: no-data-race
pub fn rendezvous_channel() {
    exchange(0);
}

// expect: no-data-race
pub fn bounded_channel() {
    exchange(2);
}

// expect: no-data-race
pub fn message_passes_a_pointer() {
    let (p, (sender, receiver)) = (cell(), mpsc::channel());
    join(|| (unsafe { *p.at(0) = 1 }, sender.send(()).unwrap()), {
        let p = &p;
        move || (receiver.recv().unwrap(), unsafe { *p.at(0) = 2 })
    });
}

// expect: data-race
pub fn written_after_sending() {
    let (p, (sender, receiver)) = (&cell(), mpsc::channel());
    join(
        || (sender.send(()).unwrap(), unsafe { *p.at(0) = 1 }), // <-
        move || (receiver.recv().unwrap(), unsafe { *p.at(0) = 2 }), // <-
    );
}

// expect: hidden-race
pub fn race_between_senders() {
    let (p, (sender, _receiver)) = (cell(), mpsc::channel());
    each(10, &|i| {
        sender.send(i).unwrap();
        unsafe { *p.at(0) += 1 }; // <-
        sender.send(i).unwrap();
    });
}

// expect: clean
pub fn unread_messages_freed_by_the_last_sender() {
    let (sender, receiver) = mpsc::channel();
    let ends: Vec<_> = (0..50).map(|_| sender.clone()).collect();
    drop(sender);
    join(|| ends.into_par_iter().for_each(|end| _ = end.send(vec![1u8; 9])), move || drop(receiver));
}

// expect: no-data-race
pub fn consumer_thread_recycles_buffers() {
    let ((full, inbox), (empty, spare)) = (mpsc::sync_channel::<Vec<usize>>(2), mpsc::channel());
    let consumer = thread::spawn(move || inbox.iter().for_each(|buffer| _ = empty.send(buffer)));
    let spare = Mutex::new(spare);
    each(200, &|i| {
        let mut buffer = spare.lock().unwrap().try_recv().unwrap_or_else(|_| vec![0; 8]);
        buffer.fill(i);
        full.send(buffer).unwrap();
    });
    drop(full);
    consumer.join().unwrap();
}

// expect: no-data-race
pub fn thread_joined_inside_a_task() {
    each(8, &|i| {
        let mut local = vec![i; 8];
        thread::scope(|s| _ = s.spawn(|| local[3] += 1));
        let local = thread::spawn(move || (local[3] += 1, local).1).join().unwrap();
        assert_eq!(local[3], i + 2);
    });
}

// expect: no-data-race
pub fn thread_joined_by_another_task() {
    let (p, (sender, receiver)) = (&cell(), mpsc::channel());
    let go = Arc::new(AtomicBool::new(false));
    let waits = go.clone();
    sender.send(thread::spawn(move || until(|| waits.load(Acquire)))).unwrap();
    join(
        || (unsafe { *p.at(0) = 1 }, go.store(true, Release)),
        move || (receiver.recv().unwrap().join().unwrap(), unsafe { *p.at(0) = 2 }),
    );
}

// expect: no-data-race
pub fn threads_take_turns_at_parallel_loops() {
    let data = Mutex::new(vec![0u32; 50]);
    thread::scope(|s| {
        for _ in 0..3 {
            s.spawn(|| data.lock().unwrap().par_iter_mut().for_each(|x| *x += 1));
        }
    });
    assert_eq!(data.into_inner().unwrap(), [3; 50]);
}

// expect: no-data-race
pub fn park_and_unpark() {
    let (p, sleeper, woken) = (cell(), OnceLock::new(), AtomicBool::new(false));
    together(2, &|me| {
        if me == 0 {
            sleeper.set(thread::current()).unwrap();
            while !woken.load(Acquire) {
                thread::park();
            }
        }
        unsafe { *p.at(0) += 1 };
        woken.store(true, Release);
        sleeper.wait().unpark();
    });
}

// expect: data-race
pub fn race_in_a_loop_on_a_thread() {
    let p = cell();
    thread::scope(|s| _ = s.spawn(|| each(4, &|_| unsafe { *p.at(0) += 1 }))); // <-
}

// expect: data-race
pub fn two_threads_race_with_no_fork() {
    let p = cell();
    each(2, &|_| ());
    thread::scope(|s| (0..2).for_each(|_| _ = s.spawn(|| unsafe { *p.at(0) += 1 }))); // <-
}

// expect: data-race
pub fn thread_inside_a_task_races() {
    let p = cell();
    each(2, &|_| thread::scope(|s| _ = s.spawn(|| unsafe { *p.at(0) += 1 }))); // <-
}
// expect: clean
pub fn tasks_start_processes() {
    each(6, &|i| {
        assert_eq!(std::process::Command::new("echo").arg(i.to_string()).output().unwrap().stdout.len(), 2)
    });
}

// expect: no-data-race
pub fn tasks_share_a_buffered_writer() {
    use std::io::Write;
    let out = Mutex::new(std::io::BufWriter::with_capacity(64, std::io::stdout()));
    each(100, &|i| writeln!(out.lock().unwrap(), "line {i}").unwrap());
}

// expect: clean
pub fn tasks_capture_backtraces() {
    each(4, &|_| _ = black_box(std::backtrace::Backtrace::force_capture()));
}

// expect: no-data-race
pub fn pipe_passes_a_pointer() {
    use std::io::{Read, Write};
    let (p, (reader, writer)) = (cell(), std::io::pipe().unwrap());
    join(
        || (unsafe { *p.at(0) = 1 }, (&writer).write_all(b"x").unwrap()),
        || ((&reader).read_exact(&mut [0]).unwrap(), unsafe { *p.at(0) = 2 }),
    );
}

// expect: data-race
pub fn a_handle_that_outlasts_its_thread_orders_nothing() {
    let p = cell();
    thread::scope(|s| (0..2).for_each(|_| drop((s.spawn(|| unsafe { *p.at(0) += 1 }), linger())))); // <-
}

// expect: data-race
pub fn an_inner_scope_does_not_wait_for_the_threads_of_the_outer() {
    let p = cell();
    thread::scope(|s| {
        s.spawn(|| unsafe { *p.at(0) = 1 }); // <-
        thread::scope(|inner| drop(inner.spawn(|| (linger(), linger()))));
        unsafe { *p.at(0) = 2 }; // <-
    });
}

// expect: data-race
pub fn the_last_owner_of_one_handle_passes_nothing_on_with_the_next() {
    let p = cell();
    thread::scope(|s| {
        drop((s.spawn(|| unsafe { *p.at(0) = 1 }), linger())); // <-
        thread::scope(|inner| drop((inner.spawn(|| ()), linger())));
        unsafe { *p.at(0) = 2 }; // <-
    });
}

// expect: data-race
pub fn a_scoped_thread_ends_before_the_next_starts() {
    let p = cell();
    let write = || unsafe { *p.at(0) += 1 }; // <-
    std::thread::scope(|threads| {
        for _ in 0..2 {
            let handle = threads.spawn(|| (write(), ()));
            let idle = threads.spawn(|| ());
            drop(handle);
            (0..10).for_each(|_| linger());
            drop(idle);
        }
    });
}

// expect: data-race
pub fn senders_on_one_channel_are_not_ordered() {
    let (p, (sender, receiver)) = (cell(), mpsc::channel());
    each(100, &|i| {
        sender.send(i).unwrap();
        if i == 40 || i == 41 {
            unsafe { *p.at(0) += 1 }; // <-
        }
        sender.send(i).unwrap();
    });
    assert_eq!(receiver.try_iter().count(), 200);
}

// expect: no-data-race
pub fn a_send_that_fails_follows_the_receivers_end() {
    let (p, (sender, receiver)) = (&cell(), mpsc::channel());
    std::thread::scope(|threads| {
        threads.spawn(move || {
            unsafe { *p.at(0) = receiver.iter().take(100).sum() };
            drop(receiver);
        });
        until(|| sender.send(1).is_err());
        assert_eq!(unsafe { *p.at(0) }, 100);
    });
}

/// One thread writes, and then calls `tell` on a new path. Another reads once it `has_heard` there.
fn through_a_file(tell: fn(&std::path::Path), has_heard: fn(&std::path::Path) -> bool) {
    let (data, path) = (cell(), std::env::temp_dir().join(format!("strandcheck-kernel-{}", std::process::id())));
    std::thread::scope(|s| {
        s.spawn(|| (unsafe { *data.at(0) = 1 }, tell(&path)));
        until(|| has_heard(&path));
        assert_eq!(unsafe { *data.at(0) }, 1);
    });
    std::fs::remove_file(path).unwrap();
}

// expect: no-data-race
pub fn a_files_name_hands_data_over() {
    through_a_file(|path| drop(std::fs::File::create(path)), |path| path.exists());
}

// expect: no-data-race
pub fn a_folders_list_hands_data_over() {
    let is_listed = |path: &std::path::Path| std::fs::read_dir(path.parent().unwrap()).unwrap().flatten().any(|it| it.path() == path);
    through_a_file(|path| drop(std::fs::File::create(path)), is_listed);
}

// expect: no-data-race
pub fn a_files_contents_hand_data_over() {
    let (data, path) = (cell(), std::env::temp_dir().join(format!("strandcheck-kernel-{}", std::process::id())));
    let (mut to, from) = (std::fs::File::create(&path).unwrap(), std::fs::File::open(&path).unwrap());
    std::fs::remove_file(path).unwrap();
    std::thread::scope(|s| {
        s.spawn(|| (unsafe { *data.at(0) = 1 }, std::io::Write::write_all(&mut to, b"!")));
        until(|| std::io::Read::read(&mut &from, &mut [0]).unwrap() == 1);
        assert_eq!(unsafe { *data.at(0) }, 1);
    });
}

// expect: no-data-race
pub fn a_rename_hands_data_over() {
    let tell = |path: &std::path::Path| {
        std::fs::write(path.with_extension("new"), "").and_then(|()| std::fs::rename(path.with_extension("new"), path)).unwrap()
    };
    through_a_file(tell, |path| std::fs::File::open(path).is_ok());
}

// expect: data-race
pub fn files_of_their_own_order_no_two_tasks() {
    let data = cell();
    let work = |name: &str| {
        let path = std::env::temp_dir().join(format!("strandcheck-{name}-{}", std::process::id()));
        std::fs::create_dir(&path).unwrap();
        unsafe { *data.at(0) += 1 }; // <-
        std::fs::remove_dir(&path).unwrap();
    };
    join(|| work("left"), || work("right"));
}

// expect: incomplete
pub fn foreign_code_starts_a_thread() {
    type Routine = extern "C" fn(*mut libc::c_void) -> *mut libc::c_void;
    extern "C" fn routine(count: *mut libc::c_void) -> *mut libc::c_void {
        unsafe { &*count.cast::<Mutex<u8>>() }.lock().map(|mut it| *it += 1).unwrap();
        count
    }
    let (mut thread, count) = (0, Mutex::new(0u8));
    unsafe {
        let create: extern "C" fn(&mut libc::pthread_t, usize, Routine, &Mutex<u8>) -> i32 =
            std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"pthread_create".as_ptr()));
        assert_eq!(create(&mut thread, 0, routine, &count), 0);
        libc::pthread_join(thread, std::ptr::null_mut());
    }
}
