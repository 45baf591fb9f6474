//! Which bytes a call of the C library has touched.

use std::ops::Range;

use crate::calls::{Buffer, Len};

/// A call's arguments, and its result once it has returned.
#[derive(Clone, Copy)]
pub struct Values<'a> {
    pub arguments: &'a [usize],
    pub result: Option<isize>,
}

/// Whether the buffer is known before the call. A read is best checked then, since the call may pass it on.
pub fn is_known_early(buffer: &Buffer) -> bool {
    !buffer.writes
        && matches!(
            buffer.len,
            Len::Fixed(_) | Len::Argument(_) | Len::Product(..) | Len::Vectors(_) | Len::Message
        )
}

/// Calls `touch` for each range of the buffer.
///
/// # Safety
/// These are the values of a call of the buffer's function, which the program has made or is about to.
pub unsafe fn ranges(
    buffer: &Buffer,
    Values { arguments, result }: Values<'_>,
    mut touch: impl FnMut(Range<usize>),
) {
    let (start, returned) = (arguments[buffer.argument], result.map_or(usize::MAX, |it| it.max(0) as usize));
    if start == 0 {
        return;
    }
    // SAFETY: the call itself reads at least these bytes.
    let len = unsafe {
        let text = |most| (libc::strnlen(start as _, most) + 1).min(most);
        let byte = |argument: usize, at: usize| *((arguments[argument] + at) as *const u8);
        let bound = |argument: Option<usize>| argument.map_or(isize::MAX as usize, |it| arguments[it]);
        let mut vectors = |list: *const libc::iovec, count: usize| {
            let mut left = returned;
            for vector in (0..count.min(1024)).map(|at| *list.add(at)) {
                let len = vector.iov_len.min(left);
                touch(vector.iov_base.addr()..vector.iov_base.addr() + len);
                left -= len;
            }
            0
        };
        match buffer.len {
            Len::Fixed(len) => len,
            Len::Argument(len) => arguments[len],
            Len::Product(a, b) => arguments[a].saturating_mul(arguments[b]),
            Len::Returned(most) => returned.min(arguments[most]),
            Len::Items(size) => returned.saturating_mul(arguments[size]),
            Len::Text => text(bound(None)),
            Len::TextWithin(most) => text(arguments[most]),
            Len::Searched(_) if returned != 0 => returned - start + 1,
            Len::Searched(len) => len.map_or_else(|| text(bound(None)), |len| arguments[len]),
            Len::SearchedBack(len) => return touch(returned.max(start)..start + arguments[len]),
            Len::Compared(most) => {
                let differs = (0..bound(most)).position(|at| byte(0, at) != byte(1, at) || byte(0, at) == 0);
                differs.map_or(bound(most), |at| at + 1)
            }
            Len::Vectors(count) => vectors(start as _, arguments[count] as u32 as usize),
            Len::Message => vectors(
                (*(start as *const libc::msghdr)).msg_iov,
                (*(start as *const libc::msghdr)).msg_iovlen,
            ),
        }
    };
    touch(start..start.saturating_add(len));
}
