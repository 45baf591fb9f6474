//! The functions whose insides no hook sees, and what a call of each does.
//!
//! The pass puts a hook before and after each call of one, and the checked process acts on its entry here. A
//! function of the C library that is in neither list gives a gap, if a parallel task passes it a pointer.

use strandcheck_engine::Mode::{self, Exclusive, Shared};

/// How long a buffer is. A number is the position of an argument.
#[derive(Clone, Copy, Debug)]
pub enum Len {
    /// This many bytes.
    Fixed(usize),
    /// As many as the argument says.
    Argument(usize),
    /// The product of two arguments.
    Product(usize, usize),
    /// As many as the call returns, and at most as the argument says.
    Returned(usize),
    /// As many items as the call returns, each as large as the argument says.
    Items(usize),
    /// Up to and including the NUL that it has after the call.
    Text,
    /// The same, and at most as many as the argument says.
    TextWithin(usize),
    /// Up to and including the byte that the call returns a pointer to; else as the argument says, or else all its text.
    Searched(Option<usize>),
    /// From that byte to the end, which the argument gives.
    SearchedBack(usize),
    /// Up to and including the first byte in which the texts of the first two arguments differ, within the argument.
    Compared(Option<usize>),
    /// It is a list of `iovec`s, as many as the argument says.
    Vectors(usize),
    /// It is a `msghdr`.
    Message,
}

/// Memory that a call reads or writes.
#[derive(Clone, Copy, Debug)]
pub struct Buffer {
    /// The position of the pointer.
    pub argument: usize,
    /// How many bytes.
    pub len: Len,
    /// Whether they are written.
    pub writes: bool,
}

/// What else a call does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "most are named for their function")]
pub enum Effect {
    None,
    Allocate,
    AllocateZeroed,
    Reallocate,
    Deallocate,
    Map,
    Remap,
    Unmap,
    /// It writes to the file of its first argument, which may be a pipe or a socket. The number is the position of its flags.
    Send(Option<usize>),
    Receive(Option<usize>),
    /// It tells the other end that no more will come.
    Close,
    Accept,
    /// It has an `epoll` watch a file.
    Watch,
    /// It says which files are ready, which tells of the writes to those.
    Poll,
    AwaitEvents,
    /// It opens a file. The number is the position of its flags.
    Open(usize),
    /// It makes, removes or renames the files whose paths it reads; or else only looks for them.
    ChangeFiles,
    FindFiles,
    /// It changes something else outside the process.
    Outside,
    ReadClock,
    CountCores,
    /// It makes two connected sockets, in the array of its fourth argument.
    Pair,
    /// It may wait for another task, for as long as that takes.
    Block,
    /// It takes the lock of its first argument, if it returns 0.
    Lock(Mode, Patience),
    /// It is the slow path of a known lock, whose entry says what it has taken when it returns.
    SlowPath,
    Unlock,
    /// It gives up the lock of its second argument, waits, and takes it again.
    Wait,
    /// It takes or gives back the lock of the file of its first argument.
    LockFile,
    /// It does so if its second argument is a command for that.
    Control,
    SendSignal,
    AwaitSignal,
    /// What it returns tells threads apart.
    AskForThread,
    Post,
    Await,
    JoinThread,
    /// Its first argument says which system call it is.
    SystemCall,
    /// It may touch more memory than its buffers, by a format or through a pointer in them.
    Opaque,
    /// A panic begins to unwind.
    Unwind,
    /// The process ends, or becomes another program.
    Exit,
    ExitAtOnce,
}

/// How long a call waits for a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// Not at all.
    None,
    /// Up to a time-out.
    Limited,
    /// For as long as it takes.
    Endless,
}

/// Functions that do the same.
#[derive(Clone, Copy, Debug)]
pub struct Known {
    /// Their symbols.
    pub names: &'static [&'static str],
    /// The memory that they touch.
    pub buffers: &'static [Buffer],
    /// What else they do.
    pub effect: Effect,
}

const fn reads(argument: usize, len: Len) -> Buffer {
    Buffer { argument, len, writes: false }
}

const fn writes(argument: usize, len: Len) -> Buffer {
    Buffer { argument, len, writes: true }
}

const fn known(names: &'static [&'static str], buffers: &'static [Buffer], effect: Effect) -> Known {
    Known { names, buffers, effect }
}

/// The functions of Rust's allocator. Their calls are hooked wherever they are defined.
pub const ALLOCATOR: usize = 4;
/// The entry after those stands for every [slow path](crate::roles::is_slow_path). Their returns are hooked.
pub const SLOW_PATH: usize = ALLOCATOR;

/// Every such function.
pub const KNOWN: &[Known] = {
    use Len::*;
    const NONE: Effect = Effect::None;
    &[
        known(&["__rust_alloc"], &[], Effect::Allocate),
        known(&["__rust_alloc_zeroed"], &[], Effect::AllocateZeroed),
        known(&["__rust_realloc"], &[], Effect::Reallocate),
        known(&["__rust_dealloc"], &[], Effect::Deallocate),
        known(&[], &[], Effect::SlowPath),
        // Memory and strings.
        known(&["memcpy", "memmove", "mempcpy"], &[reads(1, Argument(2)), writes(0, Argument(2))], NONE),
        known(&["bcopy"], &[reads(0, Argument(2)), writes(1, Argument(2))], NONE),
        known(&["memset"], &[writes(0, Argument(2))], NONE),
        known(&["bzero", "explicit_bzero", "getentropy"], &[writes(0, Argument(1))], NONE),
        known(&["memcmp", "bcmp"], &[reads(0, Argument(2)), reads(1, Argument(2))], NONE),
        known(&["memchr"], &[reads(0, Searched(Some(2)))], NONE),
        known(&["memrchr"], &[reads(0, SearchedBack(2))], NONE),
        known(&["memmem"], &[reads(0, Searched(Some(1))), reads(2, Argument(3))], NONE),
        known(&["strchr", "strchrnul", "rawmemchr"], &[reads(0, Searched(None))], NONE),
        known(&["strstr", "strpbrk"], &[reads(0, Searched(None)), reads(1, Text)], NONE),
        known(
            &["strlen", "strrchr", "strdup", "atoi", "atol", "atoll", "atof", "puts", "fputs"],
            &[reads(0, Text)],
            NONE,
        ),
        known(
            &["strtol", "strtoll", "strtoul", "strtoull", "strtod", "strtof"],
            &[reads(0, Text), writes(1, Fixed(8))],
            NONE,
        ),
        known(&["strnlen", "strndup"], &[reads(0, TextWithin(1))], NONE),
        known(&["strcmp"], &[reads(0, Compared(None)), reads(1, Compared(None))], NONE),
        known(&["strncmp"], &[reads(0, Compared(Some(2))), reads(1, Compared(Some(2)))], NONE),
        known(
            &["strcasecmp", "strcoll", "strspn", "strcspn", "fopen", "fopen64"],
            &[reads(0, Text), reads(1, Text)],
            NONE,
        ),
        known(&["strcpy", "stpcpy", "strcat"], &[reads(1, Text), writes(0, Text)], NONE),
        known(&["strncpy", "stpncpy"], &[reads(1, TextWithin(2)), writes(0, Argument(2))], NONE),
        known(&["strncat"], &[reads(1, TextWithin(2)), writes(0, Text)], NONE),
        known(&["qsort", "qsort_r"], &[writes(0, Product(1, 2))], NONE),
        known(&["snprintf", "vsnprintf"], &[reads(2, Text), writes(0, TextWithin(1))], Effect::Opaque),
        known(&["sprintf", "vsprintf"], &[reads(1, Text), writes(0, Text)], Effect::Opaque),
        known(&["strerror_r", "__xpg_strerror_r"], &[writes(1, TextWithin(2))], NONE),
        known(&["getcwd", "gethostname", "fgets"], &[writes(0, TextWithin(1))], NONE),
        // Time.
        known(&["gmtime_r", "localtime_r"], &[reads(0, Fixed(8)), writes(1, Fixed(56))], NONE),
        known(&["mktime", "timegm"], &[writes(0, Fixed(56))], NONE),
        known(&["strftime"], &[reads(2, Text), reads(3, Fixed(56)), writes(0, TextWithin(1))], NONE),
        // Files, pipes and sockets.
        known(&["read", "pread", "pread64"], &[writes(1, Returned(2))], Effect::Receive(None)),
        known(&["recv", "recvfrom"], &[writes(1, Returned(2))], Effect::Receive(Some(3))),
        known(&["write", "pwrite", "pwrite64"], &[reads(1, Argument(2))], Effect::Send(None)),
        known(&["send", "sendto"], &[reads(1, Argument(2))], Effect::Send(Some(3))),
        known(&["readv", "preadv", "preadv64", "preadv2"], &[writes(1, Vectors(2))], Effect::Receive(None)),
        known(&["writev", "pwritev", "pwritev64", "pwritev2"], &[reads(1, Vectors(2))], Effect::Send(None)),
        known(&["recvmsg"], &[writes(1, Message)], Effect::Receive(Some(2))),
        known(&["sendmsg"], &[reads(1, Message)], Effect::Send(Some(2))),
        known(&["eventfd_read"], &[writes(1, Fixed(8))], Effect::Receive(None)),
        known(&["eventfd_write"], &[], Effect::Send(None)),
        known(&["shutdown", "close"], &[], Effect::Close),
        known(&["accept", "accept4"], &[], Effect::Accept),
        known(&["epoll_ctl"], &[], Effect::Watch),
        known(&["bind", "connect"], &[reads(1, Argument(2))], Effect::Outside),
        known(&["socketpair"], &[writes(3, Fixed(8))], Effect::Pair),
        known(&["pipe", "pipe2"], &[writes(0, Fixed(8))], NONE),
        known(&["fread"], &[writes(0, Items(1))], NONE),
        known(&["fwrite"], &[reads(0, Product(1, 2))], NONE),
        known(&["getrandom"], &[writes(0, Returned(1))], NONE),
        known(&["readlink"], &[reads(0, Text), writes(1, Returned(2))], NONE),
        known(&["chdir", "getenv"], &[reads(0, Text)], NONE),
        known(&["access", "opendir"], &[reads(0, Text)], Effect::FindFiles),
        known(&["statx"], &[reads(1, Text), writes(4, Fixed(256))], Effect::FindFiles),
        known(&["open", "open64"], &[reads(0, Text)], Effect::Open(1)),
        known(&["openat", "openat64"], &[reads(1, Text)], Effect::Open(2)),
        known(&["creat", "unlink", "mkdir", "rmdir", "chmod"], &[reads(0, Text)], Effect::ChangeFiles),
        known(&["unlinkat", "mkdirat"], &[reads(1, Text)], Effect::ChangeFiles),
        known(&["posix_spawn", "posix_spawnp"], &[reads(1, Text)], Effect::Outside),
        known(&["rename", "link", "symlink"], &[reads(0, Text), reads(1, Text)], Effect::ChangeFiles),
        known(&["fork"], &[], Effect::Outside),
        known(
            &["stat", "stat64", "lstat", "lstat64"],
            &[reads(0, Text), writes(1, Fixed(144))],
            Effect::FindFiles,
        ),
        known(&["fstat", "fstat64", "getrusage"], &[writes(1, Fixed(144))], NONE),
        known(&["clock_gettime"], &[writes(1, Fixed(16))], Effect::ReadClock),
        known(&["getrlimit", "getrlimit64"], &[writes(1, Fixed(16))], NONE),
        known(&["gettimeofday"], &[writes(0, Fixed(16))], NONE),
        known(&["time"], &[writes(0, Fixed(8))], NONE),
        known(&["sched_getaffinity"], &[writes(2, Argument(1))], Effect::CountCores),
        // Address space.
        known(&["mmap", "mmap64"], &[], Effect::Map),
        known(&["mremap"], &[], Effect::Remap),
        known(&["munmap"], &[], Effect::Unmap),
        // Synchronisation and waiting.
        known(&["pthread_mutex_lock", "pthread_spin_lock"], &[], Effect::Lock(Exclusive, Patience::Endless)),
        known(&["pthread_rwlock_wrlock"], &[], Effect::Lock(Exclusive, Patience::Endless)),
        known(&["pthread_rwlock_rdlock"], &[], Effect::Lock(Shared, Patience::Endless)),
        known(&["pthread_mutex_timedlock"], &[], Effect::Lock(Exclusive, Patience::Limited)),
        known(
            &["pthread_mutex_trylock", "pthread_spin_trylock", "pthread_rwlock_trywrlock"],
            &[],
            Effect::Lock(Exclusive, Patience::None),
        ),
        known(&["pthread_rwlock_tryrdlock"], &[], Effect::Lock(Shared, Patience::None)),
        known(&["pthread_mutex_unlock", "pthread_rwlock_unlock", "pthread_spin_unlock"], &[], Effect::Unlock),
        known(&["pthread_cond_wait", "pthread_cond_timedwait"], &[], Effect::Wait),
        known(&["sem_post"], &[], Effect::Post),
        known(&["sem_wait", "sem_trywait", "sem_timedwait"], &[], Effect::Await),
        known(&["pthread_join"], &[], Effect::JoinThread),
        known(&["waitpid"], &[writes(1, Fixed(4))], Effect::Block),
        known(&["ppoll", "select", "waitid", "wait4", "usleep", "sleep"], &[], Effect::Block),
        known(&["flock", "lockf", "lockf64"], &[], Effect::LockFile),
        known(&["fcntl", "fcntl64"], &[], Effect::Control),
        known(&["kill", "killpg", "pthread_kill", "raise", "sigqueue"], &[], Effect::SendSignal),
        known(&["sigwait", "sigwaitinfo", "sigtimedwait", "sigsuspend", "pause"], &[], Effect::AwaitSignal),
        known(&["pthread_self", "gettid", "pthread_getspecific"], &[], Effect::AskForThread),
        known(&["poll"], &[], Effect::Poll),
        known(&["epoll_wait"], &[], Effect::AwaitEvents),
        known(&["sched_yield", "nanosleep", "clock_nanosleep"], &[], NONE),
        known(&["syscall"], &[], Effect::SystemCall),
        known(&["exit"], &[], Effect::Exit),
        known(&["_exit", "_Exit", "execv", "execve", "execvp", "execvpe"], &[], Effect::ExitAtOnce),
        known(&["_Unwind_RaiseException"], &[], Effect::Unwind),
        known(&["dlsym", "dlvsym"], &[], NONE),
    ]
};

/// The functions whose calls the pass sends to the checked process, by putting [`REDIRECTED_TO`] before their names.
pub const REDIRECTED: [&str; 10] = [
    "signal",
    "sigaction",
    "pthread_create",
    "syscall",
    "sched_yield",
    "nanosleep",
    "clock_nanosleep",
    "poll",
    "epoll_wait",
    "open64",
];
/// See [`REDIRECTED`].
pub const REDIRECTED_TO: &str = "__strandcheck_c_";

/// The entry of the function with this symbol.
pub fn find(symbol: &str) -> Option<usize> {
    let symbol = symbol.strip_prefix(REDIRECTED_TO).unwrap_or(symbol);
    // Rust's allocator has a mangled name that ends in its own.
    let is_it = |(at, known): &(usize, &Known)| match at {
        ..ALLOCATOR => {
            symbol == known.names[0]
                || (symbol.starts_with("_R")
                    && symbol.contains("7___rustc")
                    && symbol.ends_with(known.names[0]))
        }
        _ => known.names.contains(&symbol),
    };
    KNOWN.iter().enumerate().find(is_it).map(|(at, _)| at)
}

/// The entry of the function that makes the system call with this number, on x86-64.
pub fn of_system_call(number: u64) -> Option<&'static Known> {
    let name = match number {
        0 | 17 => "read",
        1 | 18 => "write",
        3 => "close",
        9 => "mmap",
        11 => "munmap",
        19 | 295 => "readv",
        20 | 296 => "writev",
        // These sleep, or make a descriptor or a timer, and touch none of the program's memory.
        24 | 35 | 230 | 283 | 286 | 290 | 291 | 434 => "sched_yield",
        25 => "mremap",
        44 => "send",
        45 => "recv",
        46 => "sendmsg",
        47 => "recvmsg",
        53 => "socketpair",
        73 => "flock",
        186 => "gettid",
        232 | 281 => "epoll_wait",
        233 => "epoll_ctl",
        234 => "kill",
        318 => "getrandom",
        332 => "statx",
        _ => return None,
    };
    find(name).map(|at| &KNOWN[at])
}

/// Whether a function needs no hook: it touches none of the program's memory, or the checked process defines it.
pub fn is_harmless(symbol: &str) -> bool {
    const ALLOCATION: &str = "malloc calloc realloc free memalign aligned_alloc posix_memalign malloc_usable_size \
                              madvise mprotect msync mlock munlock";
    const MATHEMATICS: &str = "acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh erf erfc exp exp2 expm1 fdim \
                               floor fma fmax fmin fmod hypot ldexp log log10 log1p log2 pow round sin sinh sqrt tan \
                               tanh tgamma trunc";
    const OWN_STATE: &str = "abort __errno_location fclose fflush closedir pthread_cond_signal pthread_cond_broadcast \
                             pthread_mutex_init pthread_mutex_destroy pthread_cond_init pthread_cond_destroy \
                             pthread_rwlock_init pthread_rwlock_destroy sem_init sem_destroy \
                             pthread_setspecific pthread_atfork __register_atfork";
    let among = |list: &str, name: &str| list.split_whitespace().any(|it| it == name);
    ["__strandcheck_", "__rust_", "_Unwind_", "rust_"].iter().any(|start| symbol.starts_with(start))
        || [ALLOCATION, MATHEMATICS, OWN_STATE].iter().any(|list| among(list, symbol))
        || symbol.strip_suffix('f').is_some_and(|name| among(MATHEMATICS, name))
}
