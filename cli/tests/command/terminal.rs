//! What needs a real terminal: colour, progress and Ctrl-C.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr;

use crate::harness::fixture;

/// Runs a command on a terminal of its own, and types Ctrl-C if it prints `waiting`.
fn on_a_terminal(mut command: Command) -> (Option<i32>, String) {
    let (mut master, mut slave) = (0, 0);
    // SAFETY: `openpty` fills in two descriptors, which nothing else owns; its other arguments may be null.
    let (mut screen, terminal) = unsafe {
        assert_eq!(libc::openpty(&mut master, &mut slave, ptr::null_mut(), ptr::null(), ptr::null()), 0);
        for descriptor in [master, slave] {
            libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
        }
        (File::from_raw_fd(master), File::from_raw_fd(slave))
    };
    command.env("TERM", "xterm").stdin(terminal.try_clone().unwrap());
    command.stdout(terminal.try_clone().unwrap()).stderr(terminal);
    // SAFETY: all three calls may be made after a fork.
    unsafe {
        command.pre_exec(|| {
            libc::setsid();
            libc::ioctl(0, libc::TIOCSCTTY, 0);
            libc::signal(libc::SIGINT, libc::SIG_DFL);
            Ok(())
        })
    };
    let mut child = command.spawn().unwrap();
    drop(command);
    let (mut shown, mut buffer, mut typed) = (String::new(), [0; 4096], false);
    while let Ok(length @ 1..) = screen.read(&mut buffer) {
        shown += &String::from_utf8_lossy(&buffer[..length]);
        if !typed && shown.contains("waiting\r") {
            screen.write_all(b"\x03").unwrap();
            typed = true;
        }
    }
    (child.wait().unwrap().code(), shown)
}

#[test]
fn colour_is_for_a_terminal_without_no_color() {
    let (_, shown) = on_a_terminal(fixture().command("run -q -- race"));
    assert!(shown.contains("\x1b[") && shown.contains("data-race"), "{shown}");
    let mut plain = fixture().command("run -q -- race");
    plain.env("NO_COLOR", "1");
    let (_, shown) = on_a_terminal(plain);
    assert!(!shown.contains('\x1b') && shown.contains("error[data-race]"), "{shown}");
    fixture().call("run -- race").omits("\x1b");
    fixture().call("run -q --color always -- race").says("\x1b[");
}

#[test]
fn a_terminal_sees_the_schedules_go_by() {
    let (status, shown) = on_a_terminal(fixture().command("witness --seeds 0 --color never -- tree"));
    assert!(status == Some(0) && shown.contains("Scheduling `app`"), "{shown}");
}

#[test]
fn ctrl_c_still_prints_the_report() {
    for words in ["run -- race wait", "test -p suite --test outside -- --ignored --nocapture waits"] {
        let (status, shown) = on_a_terminal(fixture().command(words));
        assert!(
            status == Some(66) && shown.contains("data-race") && shown.contains("was interrupted"),
            "{shown}"
        );
    }
}
