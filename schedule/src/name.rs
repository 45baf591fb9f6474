//! Schedules by name, as users type them and reports print them.

use std::fmt;
use std::str::FromStr;

use crate::Actor;

/// One order in which a program's threads and tasks run, one at a time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Schedule {
    /// A fork's left side runs first, and a thread runs until it waits.
    English,
    /// A fork's right side runs first, and a new thread before the one that started it.
    Hebrew,
    /// The seed picks.
    Seed(u64, Guide),
}

/// What guides a seed's switches between threads. Its other choices are the same with any guide.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Guide {
    /// Nothing is known of the program.
    #[default]
    None,
    /// What an earlier run has seen. It is written `+STEPS+MASK`.
    Aim(Aim),
    /// The seed makes no switch of its own, but for these. They are written `/ACTOR.STEP.ACTOR,...`.
    Script(Vec<Switch>),
}

/// Where switches are worth making.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Aim {
    /// About how many steps a run takes at which one is.
    pub steps: u64,
    /// A bit for each [group](crate::Step::group) of steps that only touch what no other actor does.
    pub private: u64,
}

/// A choice that differs from letting the running actor go on, or the one that ran last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Switch {
    /// Who was running.
    pub from: Actor,
    /// How many steps and waits it had come to. Counting for each actor keeps a switch in place when others are cut.
    pub at: u64,
    /// Who runs next.
    pub to: Actor,
}

impl Schedule {
    /// The schedule of a seed, with no guide.
    pub fn seed(seed: u64) -> Self {
        Self::Seed(seed, Guide::None)
    }

    /// Whether an actor that could run may be held back while time passes, so that it is outrun by a sleep or a time-out. In
    /// other schedules time passes only when all wait.
    pub fn may_hold_back(&self) -> bool {
        matches!(self, Self::Seed(seed, _) if seed % 4 >= 2)
    }
}

impl fmt::Display for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.from.0, self.at, self.to.0)
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::English => f.write_str("english"),
            Self::Hebrew => f.write_str("hebrew"),
            Self::Seed(seed, Guide::None) => write!(f, "seed:{seed}"),
            Self::Seed(seed, Guide::Aim(aim)) => write!(f, "seed:{seed}+{}+{:x}", aim.steps, aim.private),
            Self::Seed(seed, Guide::Script(switches)) => {
                write!(
                    f,
                    "seed:{seed}/{}",
                    switches.iter().map(Switch::to_string).collect::<Vec<_>>().join(",")
                )
            }
        }
    }
}

/// The text is not the name of a schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ParseError;

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "expected english, hebrew, seed:N with a whole number for N, or a schedule as a report names it",
        )
    }
}

impl std::error::Error for ParseError {}

impl FromStr for Switch {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || match text.split('.').collect::<Vec<_>>()[..] {
            [from, at, to] => Some(Self {
                from: Actor(from.parse().ok()?),
                at: at.parse().ok()?,
                to: Actor(to.parse().ok()?),
            }),
            _ => None,
        };
        parse().ok_or(ParseError)
    }
}

impl FromStr for Schedule {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let seeded = |text: &str| {
            let (seed, guide) = text.split_at(text.find(['+', '/']).unwrap_or(text.len()));
            let guide = match guide.split_at_checked(1) {
                None => Guide::None,
                Some(("+", aim)) => {
                    let (steps, private) = aim.split_once('+')?;
                    Guide::Aim(Aim {
                        steps: steps.parse().ok()?,
                        private: u64::from_str_radix(private, 16).ok()?,
                    })
                }
                Some((_, script)) => Guide::Script(
                    script.split_terminator(',').map(|it| it.parse().ok()).collect::<Option<_>>()?,
                ),
            };
            Some(Self::Seed(seed.parse().ok()?, guide))
        };
        match text {
            "english" => Ok(Self::English),
            "hebrew" => Ok(Self::Hebrew),
            _ => text.strip_prefix("seed:").and_then(seeded).ok_or(ParseError),
        }
    }
}
