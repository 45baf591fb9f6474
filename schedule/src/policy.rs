//! The one question: of the actors that can run, which does?
//!
//! Half of the seeds walk at random. The others follow PCT (Burckhardt, Kothari, Musuvathi and Nagarakatte, "A Randomized
//! Scheduler with Probabilistic Guarantees of Finding Bugs"): the actor of the highest priority runs, and at a few random
//! steps the running one drops to the lowest. Each finds in a few runs some bugs that the other takes hundreds for.

use std::collections::HashMap;

use crate::{Actor, Guide, Random, Schedule};

const PURPOSE: u64 = 1;
/// A walk switches about this often in a run of known length; else this often each time that the run's length grows by a
/// factor of e. A switch costs far more than a step.
const SWITCHES: u64 = 200;

pub(crate) enum Policy {
    /// The scheduler's usual choice, but for these: by the running actor and its count.
    Script(HashMap<(Actor, u64), Actor>),
    Walk {
        random: Random,
        one_in: u64,
        steps: u64,
    },
    Priorities {
        random: Random,
        ranks: HashMap<Actor, i64>,
        lowest: i64,
        changes: Vec<u64>,
    },
}

impl Policy {
    pub(crate) fn of(schedule: &Schedule) -> Self {
        let (seed, steps) = match schedule {
            Schedule::English | Schedule::Hebrew => return Self::Script(HashMap::new()),
            Schedule::Seed(_, Guide::Script(switches)) => {
                return Self::Script(switches.iter().map(|it| ((it.from, it.at), it.to)).collect());
            }
            Schedule::Seed(seed, Guide::Aim(aim)) => (*seed, Some(aim.steps)),
            Schedule::Seed(seed, Guide::None) => (*seed, None),
        };
        let mut random = Random::new(seed, PURPOSE);
        if random.below(2) == 0 {
            return Self::Walk { one_in: 1 << random.below(4), steps: steps.unwrap_or(0), random };
        }
        let steps = steps.unwrap_or_else(|| 8 << random.below(10));
        let changes = (0..=random.below(3)).map(|_| 1 + random.below(steps)).collect();
        Self::Priorities { random, ranks: HashMap::new(), lowest: 0, changes }
    }

    /// Whether the running actor may lose its turn at the `number`th step that is aimed at. If so, [`Policy::choose`] is next.
    pub(crate) fn reconsiders(&mut self, running: Actor, number: u64, has_company_changed: bool) -> bool {
        match self {
            Self::Script(_) => false,
            Self::Walk { random, one_in, steps } => {
                random.below((*one_in).max(number.max(*steps) / SWITCHES)) == 0
            }
            Self::Priorities { changes, .. } if changes.contains(&number) => {
                self.demote(running);
                true
            }
            Self::Priorities { .. } => has_company_changed,
        }
    }

    /// The actor that a script names at this point.
    pub(crate) fn scripted(&self, running: Actor, count: u64) -> Option<Actor> {
        match self {
            Self::Script(switches) if !switches.is_empty() => switches.get(&(running, count)).copied(),
            _ => None,
        }
    }

    /// One of the candidates; or `None` for the usual choice.
    pub(crate) fn choose(&mut self, candidates: impl FnOnce() -> Vec<Actor>) -> Option<Actor> {
        match self {
            Self::Script(_) => None,
            Self::Walk { random, .. } => {
                let candidates = candidates();
                // What a program does while it is alone must not change the later choices.
                let at = if candidates.len() > 1 { random.below(candidates.len() as u64) } else { 0 };
                candidates.get(at as usize).copied()
            }
            Self::Priorities { random, ranks, .. } => candidates()
                .into_iter()
                .max_by_key(|&actor| *ranks.entry(actor).or_insert_with(|| (random.number() >> 1) as i64)),
        }
    }

    /// The actor is to come after all the others.
    pub(crate) fn demote(&mut self, actor: Actor) {
        if let Self::Priorities { ranks, lowest, .. } = self {
            *lowest -= 1;
            ranks.insert(actor, *lowest);
        }
    }
}
