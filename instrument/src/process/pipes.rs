//! What the kernel orders. A read of a file, a pipe, a socket or an eventfd acquires what was released by the writes to that one, and to no
//! other. The same goes for a file's lock, for a look at a file's name, for a signal, and for a futex's wake.

use std::collections::{HashMap, HashSet};
use std::ffi::{CStr, c_int};
use std::hash::BuildHasher;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use parking_lot::Mutex;
use rustc_hash::FxBuildHasher;
use strandcheck_engine::{mix, regions_running};

use super::hot::quietly;
use crate::calls::Known;

/// Each is known to the engine by a word from here on, where a program has no memory.
const WORDS: usize = 1 << 47;
/// All signals are one word. Those of the files' names lie below it.
pub const SIGNALS: usize = WORDS - 8;
const NAMES: u64 = 1 << 16;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Channel {
    /// Both ends of a pipe are one inode.
    Inode(u64),
    /// The addresses of a connection's two ends, in order.
    Connection([Vec<u8>; 2]),
    /// All sockets that are not connected.
    Datagrams,
    /// An eventfd has no inode of its own.
    Descriptor(c_int),
    /// The lock of the file with this inode.
    Lock(u64),
}

static NUMBERS: LazyLock<Mutex<HashMap<Channel, usize>>> = LazyLock::new(Mutex::default);

/// The type and the inode of a file.
fn status(file: c_int) -> Option<(u32, u64)> {
    let mut status = MaybeUninit::uninit();
    // SAFETY: the status is read only once it has been filled in.
    let status = unsafe { (libc::fstat(file, status.as_mut_ptr()) == 0).then(|| status.assume_init()) }?;
    Some((status.st_mode & libc::S_IFMT, status.st_ino))
}

/// Whether a transfer may have to wait for another task.
pub fn may_block(file: c_int) -> bool {
    file > libc::STDERR_FILENO && matches!(status(file), Some((libc::S_IFIFO | libc::S_IFSOCK | 0, _)))
}

fn connection(file: c_int) -> Channel {
    let address = |of: unsafe extern "C" fn(c_int, *mut libc::sockaddr, *mut libc::socklen_t) -> c_int| {
        let (mut bytes, mut len) = ([0u64; 16], 128);
        // SAFETY: there is room for `len` bytes.
        let is_known = unsafe { of(file, bytes.as_mut_ptr().cast(), &mut len) } == 0;
        is_known
            .then(|| bytes.iter().flat_map(|word| word.to_ne_bytes()).take(len as usize).collect::<Vec<u8>>())
    };
    let mut kind: c_int = 0;
    // SAFETY: there is room for an integer.
    unsafe { libc::getsockopt(file, libc::SOL_SOCKET, libc::SO_TYPE, (&raw mut kind).cast(), &mut 4) };
    match address(libc::getsockname).zip(address(libc::getpeername)).filter(|_| kind != libc::SOCK_DGRAM) {
        Some((own, peer)) => Channel::Connection(if own < peer { [own, peer] } else { [peer, own] }),
        None => Channel::Datagrams,
    }
}

fn number(channel: Channel) -> usize {
    let mut numbers = NUMBERS.lock();
    let next = numbers.len();
    *numbers.entry(channel).or_insert(next)
}

/// A word for what is at `address`, as a futex is, which the program's own accesses leave alone. Addresses are far above the numbers of channels.
pub fn word_beside(address: usize) -> usize {
    WORDS + address
}

pub fn word_of_a_lock(file: c_int) -> Option<usize> {
    quietly(|| Some(WORDS + 8 * number(Channel::Lock(status(file)?.1))))
}

/// Whether this command of `fcntl` takes or gives back a lock.
pub fn is_a_lock(command: c_int) -> bool {
    matches!(command, libc::F_SETLK | libc::F_SETLKW | libc::F_OFD_SETLK | libc::F_OFD_SETLKW)
}

/// The words of the paths that a call reads. One file has many paths, so only the last part of each counts. A call that `changes` a file
/// changes its folder too.
///
/// # Safety
/// These are the call's own arguments.
pub unsafe fn words_of_names(
    known: &Known,
    arguments: &[usize],
    changes: bool,
) -> impl Iterator<Item = usize> {
    let paths =
        known.buffers.iter().filter(|it| !it.writes && regions_running()).map(|it| arguments[it.argument]);
    // SAFETY: the caller's promise.
    let paths =
        paths.filter(|&path| path != 0).map(|path| unsafe { CStr::from_ptr(path as *const _) }.to_bytes());
    let names = paths.flat_map(move |path| {
        path.rsplit(|&it| it == b'/')
            .filter(|it| !it.is_empty())
            .chain([&b"."[..]])
            .take(1 + usize::from(changes))
    });
    names.map(|name| SIGNALS - 8 * (1 + mix(FxBuildHasher.hash_one(name)) % NAMES) as usize)
}

/// The word that a file's closing releases at. That ends a stream, or may give a lock back.
pub fn word_at_close(file: c_int) -> Option<usize> {
    match status(file).filter(|_| regions_running())? {
        (libc::S_IFIFO | libc::S_IFSOCK | 0, _) => word_of(file),
        (_, inode) => quietly(|| NUMBERS.lock().get(&Channel::Lock(inode)).map(|number| WORDS + 8 * number)),
    }
}

/// The engine's word for a file, if that can carry a message.
pub fn word_of(file: c_int) -> Option<usize> {
    let channel = || match status(file)? {
        (libc::S_IFIFO, inode) => Some(Channel::Inode(inode)),
        (libc::S_IFSOCK, inode) if NUMBERS.lock().contains_key(&Channel::Inode(inode)) => {
            Some(Channel::Inode(inode))
        }
        (libc::S_IFSOCK, inode) => {
            // A socket forgets its peer's address when that is closed.
            let number = number(connection(file));
            NUMBERS.lock().insert(Channel::Inode(inode), number);
            Some(Channel::Inode(inode))
        }
        (0, _) => Some(Channel::Descriptor(file)),
        (libc::S_IFREG, inode) => Some(Channel::Inode(inode)),
        _ => None,
    };
    (file > libc::STDERR_FILENO && regions_running())
        .then(|| quietly(|| Some(WORDS + 8 * number(channel()?))))?
}

/// These are the two ends of one pair of sockets.
pub fn connect(files: [c_int; 2]) {
    if let [Some((_, first)), Some((_, second))] = files.map(status) {
        quietly(|| {
            let number = number(Channel::Inode(first));
            NUMBERS.lock().insert(Channel::Inode(second), number);
        });
    }
}

pub fn is_blocking(file: c_int) -> bool {
    // SAFETY: it takes no pointer.
    unsafe { libc::fcntl(file, libc::F_GETFL) & libc::O_NONBLOCK == 0 }
}

pub fn has_a_time_out(file: c_int) -> bool {
    [libc::SO_RCVTIMEO, libc::SO_SNDTIMEO].into_iter().any(|option| {
        let (mut time, mut len) = ([0i64; 2], 16);
        // SAFETY: there is room for a `timeval`.
        unsafe { libc::getsockopt(file, libc::SOL_SOCKET, option, time.as_mut_ptr().cast(), &mut len) };
        time != [0; 2]
    })
}

/// The files that any `epoll` watches. One is often changed by another descriptor than it is waited on by.
#[derive(Default)]
struct Watched {
    /// By the numbers with which their events come.
    files: HashMap<u64, Vec<c_int>>,
    /// Those that a runtime has not made for itself, and so may be ready with no help from the process.
    outer: HashSet<c_int>,
}

static WATCHED: LazyLock<Mutex<Watched>> = LazyLock::new(Mutex::default);

pub fn watch(file: c_int, number: u64, is_a_runtimes: bool) {
    quietly(|| {
        let Watched { files, outer } = &mut *WATCHED.lock();
        let files = files.entry(number).or_default();
        files.extend((!files.contains(&file)).then_some(file));
        outer.extend((!is_a_runtimes).then_some(file));
    });
}

pub fn unwatch(file: c_int) {
    quietly(|| WATCHED.lock().outer.remove(&file));
}

/// The files that an event with this number may be of.
pub fn watched(number: u64) -> Vec<c_int> {
    quietly(|| WATCHED.lock().files.get(&number).cloned().unwrap_or_default())
}

/// Whether only the process's own threads can end a runtime's wait for events.
pub fn are_all_inner() -> bool {
    quietly(|| WATCHED.lock().outer.is_empty())
}
