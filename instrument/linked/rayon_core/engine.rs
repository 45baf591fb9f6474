//! The engine's functions. Each is described where the engine defines it.

use super::abi::{Call, Names, Plan};

/// A pool, a seat in one, a scope, or a chunk's state.
pub(super) type Handle = *const ();

unsafe extern "C" {
    pub(super) fn __strandcheck_join(pool: Handle, sides: &[Call; 2], base: usize, in_loop: bool);
    pub(super) fn __strandcheck_install(pool: Handle, body: Call);
    pub(super) fn __strandcheck_scope(pool: Handle, in_place: bool, body: Call);
    pub(super) fn __strandcheck_spawn(scope: Handle, placement: isize, task: Call);
    pub(super) fn __strandcheck_detach(pool: Handle, placement: isize, task: Call);
    pub(super) fn __strandcheck_stash(from: *const u8, len: usize) -> *mut ();
    pub(super) fn __strandcheck_unstash(stash: *mut (), to: *mut u8, len: usize);
    pub(super) fn __strandcheck_left();
    pub(super) fn __strandcheck_right(has_state: bool);
    pub(super) fn __strandcheck_joined();
    pub(super) fn __strandcheck_shape(names: &Names, has_one_folder: bool) -> u8;
    pub(super) fn __strandcheck_chunk_begins(has_state: bool);
    pub(super) fn __strandcheck_item();
    pub(super) fn __strandcheck_chunk_ends();
    pub(super) safe fn __strandcheck_loop_begins(shape: u8) -> u64;
    pub(super) fn __strandcheck_state_begins(shape: u8, began: u64, folder: usize, len: usize) -> Handle;
    pub(super) fn __strandcheck_state_ends(state: Handle);
    pub(super) safe fn __strandcheck_draws_begin() -> Handle;
    pub(super) fn __strandcheck_draws_end(draws: Handle);
    pub(super) safe fn __strandcheck_draw_waits(address: usize);
    pub(super) fn __strandcheck_draw_begins(draws: Handle, address: usize) -> bool;
    pub(super) fn __strandcheck_draw_ends(draws: Handle, address: usize, is_unwinding: bool);
    pub(super) safe fn __strandcheck_loop_runs(has_split: bool, is_begun: bool);
    pub(super) safe fn __strandcheck_loop_limit();
    pub(super) safe fn __strandcheck_knows_worker();

    pub(super) safe fn __strandcheck_default_workers() -> usize;
    pub(super) safe fn __strandcheck_plan() -> Plan;
    pub(super) safe fn __strandcheck_draw(bound: usize) -> usize;
    pub(super) fn __strandcheck_pool_new(workers: usize, is_fixed: bool, seats: *mut Handle) -> Handle;
    pub(super) fn __strandcheck_pool_release(pool: Handle);
    pub(super) fn __strandcheck_pool_drop(pool: Handle);
    pub(super) fn __strandcheck_seat_work(
        seat: Handle,
        handlers: &[Call; 2],
        is_sole: bool,
        may_be_joined: bool,
    );
    pub(super) safe fn __strandcheck_scoped_pool_ends(address: usize, is_worker: bool);
    pub(super) fn __strandcheck_seat_adopt(seat: Handle);
    pub(super) fn __strandcheck_seat_drop(seat: Handle);
    pub(super) safe fn __strandcheck_starting_workers(starting: bool) -> bool;
    pub(super) fn __strandcheck_building_begins(pool: Handle, has_own_code: bool);
    pub(super) safe fn __strandcheck_building_ends();
    pub(super) safe fn __strandcheck_has_own_jobs() -> bool;
    pub(super) safe fn __strandcheck_yield(steal: bool) -> bool;
}
