//! One test or program that is explored, and the schedules that it gets.

use std::collections::BTreeSet;
use std::time::Duration;

use strandcheck_report::journal::{Fact, Survey, Suspect};
use strandcheck_schedule::{Aim, Guide, Schedule};

use super::compare::{Noise, Outcome};
use super::trial::{FAILS, Runner, Trial};
use super::{Goal, is_telling};
use crate::cargo::Cargo;
use crate::gather::{self, Ran};
use crate::plan::Plan;

/// How many seeds a subject gets: if its tasks do not meet; if they do; if it also nests locks; and if a dependency picks those.
const SEEDS: [usize; 4] = [4, 200, 1_000, 2_000];
/// And a test that fails in English order, or the tests of a program together.
const FEW_SEEDS: usize = 38;
/// A later schedule is given this many times the first one's time, and at least this long: for a test, and for a program.
const PATIENCE: (u32, [Duration; 2]) = (20, [Duration::from_secs(5), Duration::from_secs(30)]);
/// The same for the virtual time of a schedule that only waits, in seconds.
const LEAST_PATIENCE: u64 = 3;
/// A subject whose one run takes longer than this may need much memory, so its runs are not made at once.
const QUICK: Duration = Duration::from_secs(5);

pub struct Subject<'a> {
    pub ran: &'a Ran,
    /// libtest's name for it; `None` for a whole program.
    pub test: Option<String>,
    /// Whether it is all the tests of a program, run at once.
    pub is_together: bool,
    meets: bool,
    /// Those that are still to be steered, and all that it has had.
    pub suspects: Vec<Suspect>,
    pub known_suspects: BTreeSet<Suspect>,
    pub tried_suspects: BTreeSet<Suspect>,
    /// What the English schedule gave, and what that has shown.
    pub first: Option<Outcome>,
    pub facts: BTreeSet<Fact>,
    survey: Option<Survey>,
    pub noise: Noise,
    pub limit: Duration,
    pub runs_alone: bool,
    /// Whether it has turned out to count on the size of its pool.
    pub keeps_its_pool: bool,
    /// How many more schedules it is to get, how many it has had, and how many of those have finished.
    pub wanted: usize,
    pub tried: usize,
    pub compared: usize,
    /// The schedules that have run out of time.
    pub slow: Vec<String>,
    pub has_timing_witness: bool,
    pub has_witness: bool,
    pub stage: Stage,
}

/// Whether a subject gets more schedules, and else why not. It only ever moves to a later stage.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Open,
    Done,
    OutOfTime,
    CannotRun,
}

impl<'a> Subject<'a> {
    fn new(ran: &'a Ran, test: Option<String>, runner: &Runner<'_>) -> Self {
        let mut subject = Self {
            ran,
            test: test.clone(),
            is_together: false,
            meets: false,
            suspects: Vec::new(),
            known_suspects: BTreeSet::new(),
            tried_suspects: BTreeSet::new(),
            first: None,
            facts: BTreeSet::new(),
            survey: None,
            noise: Noise::default(),
            limit: Duration::ZERO,
            runs_alone: true,
            keeps_its_pool: false,
            wanted: 0,
            tried: 0,
            compared: 0,
            slow: Vec::new(),
            has_timing_witness: false,
            has_witness: false,
            stage: Stage::Open,
        };
        if let Some(own) = ran.tests.get(&test) {
            own.suspects.iter().for_each(|suspect| subject.suspect(suspect));
            subject.meets = own.meets;
        }
        let is_done = match runner.goal {
            Goal::Suspects => true,
            Goal::Failures => !subject.meets,
            Goal::AllFailures | Goal::Results(_) => false,
        };
        subject.end_if(is_done);
        subject
    }

    pub fn is_over(&self) -> bool {
        self.stage != Stage::Open
    }

    pub fn move_to(&mut self, stage: Stage) {
        self.stage = self.stage.max(stage);
    }

    pub fn end_if(&mut self, is_done: bool) {
        self.move_to(if is_done { Stage::Done } else { Stage::Open });
    }

    pub fn program(ran: &'a Ran, runner: &Runner<'_>) -> Self {
        Self::new(ran, None, runner)
    }

    pub fn tests_of(ran: &'a Ran, runner: &Runner<'_>) -> Vec<Self> {
        let each = ran.tests.keys().map(|test| Self::new(ran, test.clone(), runner));
        let mut all: Vec<_> = each.filter(|it| !it.is_over() || !it.suspects.is_empty()).collect();
        if ran.facts.contains(&Fact::RunsTestsAtOnce) && !matches!(runner.goal, Goal::Suspects) {
            let (suspects, known_suspects) = Default::default();
            all.push(Self {
                is_together: true,
                stage: Stage::Open,
                suspects,
                known_suspects,
                ..Self::program(ran, runner)
            });
        }
        all
    }

    /// Each schedule meets a suspect at other bytes, and once it has been steered, one such place is enough.
    pub fn suspect(&mut self, new: &Suspect) {
        let is_steered = |old: &Suspect| old.lines == new.lines && !self.suspects.contains(old);
        if !self.known_suspects.iter().any(is_steered) && self.known_suspects.insert(new.clone()) {
            self.suspects.push(new.clone());
        }
    }

    pub fn name(&self) -> String {
        let program = gather::program_name(self.ran.program.executable());
        match &self.test {
            Some(test) => format!("the test `{test}`"),
            None if self.is_together => format!("the tests of `{program}`"),
            None if self.ran.program.is_a_doctest() => "a doctest".to_owned(),
            None => format!("`{program}`"),
        }
    }

    /// libtest's name for the test that a trial knows by this path.
    pub fn name_of(&self, path: &Option<String>, cargo: &Cargo<'_>) -> Option<String> {
        let named = || Some(self.ran.program.test_named(cargo.runner(), path.as_ref()?)?.to_owned());
        self.test.clone().or_else(named).or_else(|| path.clone())
    }

    /// Whether it was to be run in English order, and that has not been done.
    pub fn is_unexplored(&self) -> bool {
        self.first.is_none() && matches!(self.stage, Stage::Open | Stage::OutOfTime)
    }

    /// The English schedule has given `first` in this `time`.
    pub fn begin(&mut self, first: Outcome, time: Duration, ran: &Ran, runner: &Runner<'_>) {
        let is_a_program = matches!(runner.goal, Goal::Results(_));
        (self.facts, self.survey) = (ran.facts.clone(), ran.survey);
        self.limit = runner.limit().unwrap_or((time * PATIENCE.0).max(PATIENCE.1[usize::from(is_a_program)]));
        self.runs_alone =
            self.facts.contains(&Fact::MeetsTheOutside) || !runner.options.compare.is_empty() || time > QUICK;
        let depth =
            [Fact::NestsLocks, Fact::NestsPickedLocks].iter().filter(|it| self.facts.contains(it)).count();
        let seeds = match runner.options.seeds {
            Some(seeds) => seeds as usize,
            None if self.is_together || (self.meets && first.status == FAILS) => FEW_SEEDS,
            None if self.meets => SEEDS[1 + depth],
            None => SEEDS[0],
        };
        // Hebrew comes first. English on one worker is for a search that is to leave nothing out.
        self.wanted = match runner.goal {
            Goal::Failures if self.is_together => 0,
            Goal::Failures => 1 + seeds,
            _ => 1 + seeds + usize::from(runner.options.workers.is_none()),
        };
        self.end_if(!first.finished);
        self.first = Some(first);
    }

    /// After how many seconds of virtual time a schedule that only waits has hung.
    pub fn patience(&self, runner: &Runner<'_>) -> Option<u64> {
        let usual = self.survey.map(|english| (english.time * PATIENCE.0).as_secs().max(LEAST_PATIENCE));
        runner.options.patience.map(u64::from).or(usual)
    }

    pub fn plan(&self, schedule: Schedule) -> Plan {
        Plan {
            test: self.test.clone(),
            is_one_at_a_time: self.ran.facts.contains(&Fact::HasTests) && !self.is_together,
            is_a_doctest: self.ran.program.is_a_doctest(),
            ..Plan::of(schedule)
        }
    }

    /// The one with this number, from 0.
    pub fn schedule(&self, number: usize, runner: &Runner<'_>) -> Plan {
        let has_one_worker = !matches!(runner.goal, Goal::Failures) && runner.options.workers.is_none();
        let seed = match number {
            0 => return self.plan(Schedule::Hebrew),
            1 if has_one_worker => return Plan { workers: Some(1), ..self.plan(Schedule::English) },
            _ => number - usize::from(has_one_worker),
        };
        // What is private in English order may not be in another, so some seeds switch anywhere.
        let aim = |survey: Survey| match seed / 4 % 4 {
            3 => Aim { steps: survey.all_steps.max(1), private: 0 },
            _ => Aim { steps: survey.shared_steps.max(1), private: survey.private },
        };
        let guide = self.survey.map_or(Guide::None, |survey| Guide::Aim(aim(survey)));
        Plan {
            workers: runner.workers((seed - 1) + (seed - 1) / 4).filter(|_| !self.keeps_its_pool),
            ..self.plan(Schedule::Seed(seed as u64, guide))
        }
    }

    /// Whether a trial's result differs from the English schedule's in a way that is worth confirming.
    pub fn differs(&self, trial: &Trial) -> bool {
        let is_known = self.has_witness || (self.has_timing_witness && trial.has(Fact::HasHeldBack));
        !is_known
            && is_telling(trial)
            && self.first.as_ref().is_some_and(|first| self.noise.differ(first, &trial.outcome))
    }
}
