//! A one-time initialisation. A task that only looks at the cell waits for all that the initialiser's task had done. One that would have
//! run the initialiser itself waits for the initialiser's own strands alone, which are the word's *sealed* part.

use crate::events::words;
use crate::shadow::Word;
use crate::task::Task;

/// The initialiser that began with the strand `since` has finished. It ran `lazily` if any task that came might have run it.
pub(super) fn finish(word: &mut Word, task: &mut Task, since: u64, lazily: bool) {
    let more = word.more();
    words::hand_over(task, &mut more.handed);
    match task.course.as_mut().filter(|_| lazily) {
        Some(course) => {
            more.sealed.handed.add(&task.knowledge.handed);
            course.hand_over_since(since, &mut more.sealed.handed);
        }
        None => more.sealed.handed = more.handed.clone(),
    }
}
