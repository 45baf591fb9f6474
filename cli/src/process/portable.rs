//! Lets the command build on other systems, where it merges reports and refuses to check.
//!
//! The kit refuses before any process is started, so there is never one to signal.

pub fn outlive_children() {}

pub fn pass_on_signal() {}

pub fn stop_all() {}

pub fn kill_all() {}

pub fn fix_addresses(_: &mut std::process::Command) {}

pub fn set_apart(_: &mut std::process::Command) {}

pub fn await_end(_: &std::process::Child, _: std::time::Duration) -> bool {
    true
}

pub fn kill_group(_: &std::process::Child) {}

pub fn any_left() -> bool {
    false
}

pub fn interrupt() -> Option<u8> {
    None
}

pub fn fatal_signal(_: std::process::ExitStatus) -> Option<u8> {
    None
}
