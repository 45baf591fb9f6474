//! The history of eight bytes: the earlier accesses that a later one could conflict with.
//!
//! A history is a short list of [`Entry`]s. Lists never change, and are shared: a cell of shadow memory holds one [`Cell`] value,
//! which names a list in the [`store`] and one strand. [`step`] gives the history after an access, and the clashes that it has met.
//!
//! Four things keep lists short and few. Each has its argument where it is done.
//!
//! | what | where | exact? |
//! |---|---|---|
//! | An access replaces those before it that it stands for, and is left out if a finished one stands for it | `step` | yes |
//! | The newest strand is kept in the cell, and older items that did not synchronise count as their chunk's first | `view` | yes |
//! | Older parallel reads go to an archive, which only a write opens | `step` | yes |
//! | Past a budget, accesses by very many tasks are *blurred* into one entry | `evict` | no: it can give a warning or a gap, never a false error |

mod class;
mod entry;
mod evict;
mod lessons;
mod step;
pub(crate) mod store;
mod view;

pub(crate) use class::Class;
pub(crate) use entry::{Birth, Cell, Entry, Form, History};
pub(crate) use lessons::Lessons;
pub(crate) use step::{Clash, step};
pub(crate) use view::{Reach, View};
