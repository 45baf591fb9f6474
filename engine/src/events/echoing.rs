//! Drops the accesses that only [echo](crate::shadow::Echoes) those of earlier items or are [guarded](crate::shadow::Guarded), before anything is made ready
//! to check them.

use strandcheck_runtime::sp::Strand;

use super::conflict;
use crate::bitmap::BLOCK;
use crate::order::Spot;
use crate::run::Run;
use crate::samples::Samples;
use crate::shadow::{Echo, Echoes, Guarded, QUICK_BYTES, Setting, Shadow};
use crate::task::Task;
use crate::thread::Tools;

/// `None` unless the task is an item of a chunk that has synchronised, in a check that is inside no other.
#[inline(always)]
pub(super) fn setting(task: &Task, is_final: bool) -> Option<Setting> {
    let spell = task.course.as_ref().filter(|course| !course.is_quiet())?.spell.as_ref()?;
    task.check()?.outer().is_none().then_some(Setting {
        spell: spell.id(),
        outset: spell.outset.id,
        lockset: task.holds.lockset(),
        is_final,
    })
}

/// Tells the running strand's echoes from its other accesses.
pub(super) struct Sifter<'a> {
    setting: Setting,
    /// What its plain reads are, and its writes.
    guarded: [Option<Guarded>; 2],
    echoes: &'a Echoes,
    samples: &'a mut Samples,
    shadow: &'a Shadow,
    has_thinned: bool,
    /// Where, if the family still lists that.
    spots: Option<Vec<Spot>>,
}

impl Sifter<'_> {
    /// Whether the run still has to be checked.
    #[inline(always)]
    pub(super) fn is_new(&mut self, run: &Run) -> bool {
        let bytes = run.start % BLOCK..run.start % BLOCK + run.len;
        let Some(block) = self.shadow.blocks.get(run.start).filter(|_| bytes.end <= BLOCK) else {
            return true;
        };
        let guarded = self.guarded[usize::from(run.by.writes())].filter(|_| run.by.stands_for_any());
        let is_thinned = match guarded {
            Some(access) if block.is_guarded(bytes.clone(), access) => {
                (!self.samples.is_due(run.by.site())).then_some(true)
            }
            _ if run.len <= QUICK_BYTES => self.echoes.find(&Echo::new(run, self.setting), block),
            _ => None,
        };
        if is_thinned == Some(true) {
            self.has_thinned = true;
            self.spots.iter_mut().for_each(|spots| spots.push(block.spot(&bytes)));
        }
        is_thinned.is_none()
    }
}

/// Calls `with` on a sifter, and notes what the history has left out by that. The accesses are the running
/// strand's, or else those of one that has just been `released`.
#[inline(always)]
pub(super) fn sift<R>(
    task: &mut Task,
    tools: &mut Tools,
    setting: Setting,
    released: Option<Strand>,
    with: impl FnOnce(&mut Sifter<'_>) -> R,
) -> Option<R> {
    let check = task.check()?;
    conflict::follow_retractions(check, tools);
    let mut sifter = Sifter {
        setting,
        guarded: [setting.guarded(false), setting.guarded(true)],
        echoes: &tools.echoes,
        samples: &mut tools.samples,
        shadow: &check.shadow,
        has_thinned: false,
        spots: task.course.as_ref().is_some_and(|course| course.family().left_out.is_whole()).then(Vec::new),
    };
    let sifted = with(&mut sifter);
    let Sifter { has_thinned, spots, .. } = sifter;
    if let Some(course) = task.course.as_mut().filter(|_| has_thinned)
        && let Some(strand) = released.or_else(|| course.strand(setting.lockset))
    {
        course.note_thinned(strand, spots.as_deref().unwrap_or_default());
    }
    Some(sifted)
}
