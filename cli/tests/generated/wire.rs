//! Jobs as bytes. The test and the fixture share this file.
//!
//! The fixture decodes while it is checked, and in a debug build too, where serde would cost more than the run.

use crate::shape::{Call, Job, LockKind, Mode, Shape, Step};

pub trait Wire {
    fn put(&self, out: &mut Vec<u8>);
    fn take(input: &mut &[u8]) -> Self;
}

/// Seven bits a byte, the lowest first. The top bit says that more follow.
impl Wire for usize {
    fn put(&self, out: &mut Vec<u8>) {
        if *self < 128 {
            return out.push(*self as u8);
        }
        out.push(*self as u8 | 128);
        (self >> 7).put(out);
    }

    fn take(input: &mut &[u8]) -> Self {
        let [byte, rest @ ..] = *input else { panic!("the jobs are cut off") };
        *input = rest;
        if *byte < 128 { *byte as usize } else { (*byte as usize - 128) | (Self::take(input) << 7) }
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(input: &mut &[u8]) -> Self {
        let len = usize::take(input);
        let mut items = Vec::with_capacity(len);
        while items.len() < len {
            items.push(T::take(input));
        }
        items
    }
}

macro_rules! wire_struct {
    ($type:ident: $($field:ident),*) => {
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }

            fn take(input: &mut &[u8]) -> Self {
                Self { $($field: Wire::take(input)),* }
            }
        }
    };
}

macro_rules! wire_enum {
    ($type:ident: $($tag:literal $variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?),* $(,)?) => {
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($($item),*))? $({ $($field),* })? => {
                        out.push($tag);
                        $($($item.put(out);)*)?
                        $($($field.put(out);)*)?
                    })*
                }
            }

            fn take(input: &mut &[u8]) -> Self {
                match usize::take(input) {
                    $($tag => {
                        $($(let $item = Wire::take(input);)*)?
                        $($(let $field = Wire::take(input);)*)?
                        Self::$variant $(($($item),*))? $({ $($field),* })?
                    })*
                    tag => panic!("no {} has the tag {tag}", stringify!($type)),
                }
            }
        }
    };
}

wire_struct!(Job: seed, shape, calls);
wire_struct!(Shape: locks, pools, channels, main);
wire_struct!(Call: site, offset);
wire_enum!(Mode: 0 Exclusive, 1 Shared);
wire_enum!(LockKind: 0 Mutex, 1 RwLock, 2 ParkingLot);
wire_enum!(Step:
    0 Access(number),
    1 AskIndex,
    2 Locked(lock, mode, body),
    3 Send(channel),
    4 Receive { channel, count },
    5 Barrier(pool),
    6 Join(left, right),
    7 Loop(items),
    8 Bridge(items),
    9 Scope(body),
    10 ScopeFifo(body),
    11 Spawn(out_by, body),
    12 Install(pool, body),
    13 Broadcast(pool, bodies),
    14 Detach(body),
    15 Thread(thread, body),
    16 JoinThread(thread),
    17 ThreadScope(threads, body),
    18 Panic(body),
    19 Catch(body),
);
