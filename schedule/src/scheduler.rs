//! The actors' states and the virtual clock.
//!
//! Whatever the policy, there is a *usual* choice: the running actor goes on, and when it cannot, the one that ran last
//! does. A run is described by the [`Switch`]es in which it differs from that. The usual choice is fair: an actor that
//! spins, yields, or runs for very long gives way to the one that has waited longest.

use std::collections::BTreeSet;

use crate::policy::Policy;
use crate::waits::Waits;
use crate::{Actor, Guide, Nanoseconds, Random, Schedule, Switch, Until, Wait};

/// What a step takes, which is about what it takes checked; and a yield when nobody has anything else to do.
const STEP: Nanoseconds = 1_000;
const YIELD: Nanoseconds = 20_000;
/// A sleep or a time-out of at least this long is *outrun* if it ends while another actor is at work.
const LONG_WAIT: Nanoseconds = 5_000_000;
/// For how long in all a run may let time pass while an actor could run.
const HOLDING_BACK: Nanoseconds = 1_000_000_000;
/// An actor gives way after this many steps in a row that change nothing. Each time halves its allowance, down to the last.
const IDLE_STEPS: [u64; 2] = [2_000, 32];
/// The same for steps of any sort, since a loop that polls under a lock changes the lock's word. A seed has the second
/// allowance from the start. A held actor is let go after the first.
const BUSY_STEPS: [u64; 3] = [100_000, 2_000, 200];
/// Past this many actors that can run, one that starts another gives way, as the system would make it.
const CROWD: usize = 256;
/// How many of the next sleepers a policy may pick.
const SLEEPERS: usize = 4;
const WAKE_UPS: u64 = 2;

/// An operation that an actor is about to make, and at which others can see it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Step {
    /// A number below 64 that steps on one line share; `None` if no policy is to switch here.
    pub group: Option<u8>,
    /// Whether the actor's last operation changed nothing.
    pub was_idle: bool,
}

/// How many steps an actor may take before it gives way.
#[derive(Clone, Copy)]
struct Allowance {
    used: u64,
    most: u64,
}

impl Allowance {
    /// Takes one step, and returns whether that was the last.
    fn is_spent(&mut self, least: u64) -> bool {
        self.used += 1;
        let is_spent = self.used >= self.most;
        if is_spent {
            // An allowance that varies does not stop a loop at the same point each time, as with its lock held.
            *self = Self { used: 0, most: (self.most / 2).max(least + (self.most + 1) % 7) };
        }
        is_spent
    }
}

struct State {
    /// How many steps and waits it has come to.
    count: u64,
    /// When it last had the turn, in the scheduler's steps.
    last_ran: u64,
    /// The scheduler's progress when it last gave way for want of anything to do.
    spun_at: Option<u64>,
    idle: Allowance,
    busy: Allowance,
    /// When its last wait began, and whether that was ended by its deadline.
    waited_from: Nanoseconds,
    has_timed_out: bool,
}

/// Decides who runs. Each method that ends or may end the running actor's turn returns who has it next: `None` if nobody can
/// run until something happens outside, or ever.
pub struct Scheduler {
    schedule: Schedule,
    policy: Policy,
    actors: Vec<State>,
    /// Those that can run, with the running one.
    ready: BTreeSet<Actor>,
    /// Those that run, or wait, out of the scheduler's sight.
    away: BTreeSet<Actor>,
    waits: Waits,
    /// Whether an actor has come to be a candidate since the policy last chose.
    has_company_changed: bool,
    steps: u64,
    aimed_steps: u64,
    /// How many steps have changed something; and how many had, when the polling actors last looked.
    progress: u64,
    polled_at: u64,
    now: Nanoseconds,
    keeps_real_time: bool,
    may_hold_back: Nanoseconds,
    skipped: Nanoseconds,
    lulls: u64,
    has_held_back: bool,
    switch: Option<Switch>,
}

impl Scheduler {
    /// A scheduler whose only actor, [`Actor::FIRST`], is running.
    pub fn new(schedule: &Schedule) -> Self {
        let mut scheduler = Self {
            schedule: schedule.clone(),
            policy: Policy::of(schedule),
            actors: Vec::new(),
            ready: BTreeSet::new(),
            away: BTreeSet::new(),
            waits: Waits::default(),
            has_company_changed: false,
            steps: 0,
            aimed_steps: 0,
            progress: 0,
            polled_at: 0,
            now: 0,
            keeps_real_time: false,
            may_hold_back: HOLDING_BACK,
            skipped: 0,
            lulls: 0,
            has_held_back: false,
            switch: None,
        };
        scheduler.add();
        scheduler
    }

    /// The policy begins again, as for the next test of a suite.
    pub fn restart(&mut self) {
        (self.policy, self.aimed_steps, self.may_hold_back) = (Policy::of(&self.schedule), 0, HOLDING_BACK);
        self.actors.iter_mut().for_each(|state| state.count = 0);
    }

    /// A new actor, which can run.
    pub fn add(&mut self) -> Actor {
        let busy = BUSY_STEPS[usize::from(matches!(self.schedule, Schedule::Seed(..)))];
        let [idle, busy] = [IDLE_STEPS[0], busy].map(|most| Allowance { used: 0, most });
        self.actors.push(State {
            count: 0,
            last_ran: 0,
            spun_at: None,
            idle,
            busy,
            waited_from: 0,
            has_timed_out: false,
        });
        let actor = Actor(self.actors.len() as u32 - 1);
        self.make_ready(actor);
        actor
    }

    fn state(&mut self, actor: Actor) -> &mut State {
        &mut self.actors[actor.0 as usize]
    }

    fn make_ready(&mut self, actor: Actor) {
        self.waits.remove(actor);
        self.ready.insert(actor);
        self.has_company_changed = true;
    }

    fn count(&mut self, actor: Actor) {
        self.steps += 1;
        let steps = self.steps;
        let state = self.state(actor);
        (state.count, state.last_ran) = (state.count + 1, steps);
    }

    /// The running actor is about to take a step.
    #[inline]
    pub fn step(&mut self, actor: Actor, step: Step) -> Actor {
        self.count(actor);
        if let Some((deadline, sleeper)) = self.waits.deadlines().next().filter(|it| it.0 <= self.now + STEP)
        {
            let span = deadline.saturating_sub(self.actors[sleeper.0 as usize].waited_from);
            self.has_held_back |= !step.was_idle && span >= LONG_WAIT;
        }
        self.pass(STEP);
        self.progress += u64::from(!step.was_idle);
        let state = self.state(actor);
        state.idle.used *= u64::from(step.was_idle);
        let spins = state.idle.is_spent(IDLE_STEPS[1]);
        if spins || state.busy.is_spent(BUSY_STEPS[2]) {
            return self.give_way(actor, spins);
        }
        let private = if let Schedule::Seed(_, Guide::Aim(aim)) = &self.schedule { aim.private } else { 0 };
        let is_aimed = step.group.is_some_and(|group| private >> (group % 64) & 1 == 0);
        let has_company = self.ready.len() > 1 || self.waits.deadlines().next().is_some();
        self.aimed_steps += u64::from(is_aimed && self.actors.len() > 1);
        let asks = is_aimed
            && has_company
            && self.policy.reconsiders(actor, self.aimed_steps, self.has_company_changed);
        self.decide(actor, actor, asks, true)
    }

    /// The running actor has started `child`, which is no pool's worker.
    pub fn start(&mut self, actor: Actor, child: Actor) -> Actor {
        self.count(actor);
        self.progress += 1;
        if self.ready.len() > CROWD {
            return self.give_way(actor, false);
        }
        self.decide(actor, if self.schedule == Schedule::Hebrew { child } else { actor }, true, true)
    }

    /// The running actor has begun a task or a fork, so it is not going round a loop that waits.
    pub fn note_progress(&mut self, actor: Actor) {
        let state = self.state(actor);
        (state.idle.used, state.busy.used) = (0, 0);
    }

    /// The running actor offers its turn.
    pub fn yield_now(&mut self, actor: Actor) -> Actor {
        self.count(actor);
        let next = self.give_way(actor, true);
        let span = if self.all_spin() { YIELD } else { 0 };
        self.skipped += span;
        self.lulls += u64::from(span != 0);
        self.pass(span.max(STEP));
        next
    }

    fn is_spinning(&self, actor: Actor) -> bool {
        self.actors[actor.0 as usize].spun_at == Some(self.progress)
    }

    fn all_spin(&self) -> bool {
        self.ready.iter().all(|&actor| self.is_spinning(actor))
    }

    fn give_way(&mut self, actor: Actor, spins: bool) -> Actor {
        self.state(actor).spun_at = spins.then_some(self.progress);
        self.policy.demote(actor);
        let overdue = self.waits.held.iter().find(|(_, since)| self.steps - **since >= BUSY_STEPS[0]);
        if let Some((&held, _)) = overdue {
            self.make_ready(held);
        }
        self.stir_once();
        if self.all_spin() {
            self.let_go();
        }
        let others = self.ready.iter().copied().filter(|&other| other != actor);
        let usual =
            others.min_by_key(|other| (self.is_spinning(*other), self.actors[other.0 as usize].last_ran));
        self.decide(actor, usual.unwrap_or(actor), true, usual.is_none())
    }

    /// The running actor begins to wait.
    pub fn wait(&mut self, actor: Actor, wait: Wait) -> Option<Actor> {
        self.count(actor);
        // One that only looks again in vain must not make the others look again.
        self.progress += u64::from(wait.until != Until::Stirred);
        self.ready.remove(&actor);
        self.note_progress(actor);
        let now = self.now;
        (self.state(actor).waited_from, self.state(actor).has_timed_out) = (now, false);
        self.waits.add(actor, wait, self.steps);
        self.pass(0);
        self.after(actor)
    }

    /// The running actor has ended.
    pub fn end(&mut self, actor: Actor) -> Option<Actor> {
        self.count(actor);
        self.progress += 1;
        self.ready.remove(&actor);
        self.after(actor)
    }

    /// An actor that was added will never run.
    pub fn cancel(&mut self, actor: Actor) {
        self.ready.remove(&actor);
    }

    /// The running actor goes on out of sight, as in a call that blocks in the kernel, until it [comes back](Self::come_back).
    pub fn leave(&mut self, actor: Actor) -> Option<Actor> {
        self.ready.remove(&actor);
        self.away.insert(actor);
        self.progress += 1;
        self.pick()
    }

    /// An actor that was away can run again.
    pub fn come_back(&mut self, actor: Actor) {
        if self.away.remove(&actor) {
            self.progress += 1;
            self.make_ready(actor);
        }
    }

    fn after(&mut self, actor: Actor) -> Option<Actor> {
        let usual = self.pick()?;
        Some(self.decide(actor, usual, true, true))
    }

    /// The usual choice when nobody is running.
    pub fn pick(&mut self) -> Option<Actor> {
        if self.ready.is_empty() {
            self.stir_once();
        }
        if self.ready.is_empty() {
            self.let_go();
        }
        let may_skip = !self.keeps_real_time && !self.awaits_the_outside();
        if let Some(span) = self.until_next_deadline().filter(|_| self.ready.is_empty() && may_skip) {
            self.lulls += 1;
            self.pass(span);
        }
        // One that spins has to be outrun before the one that ran last.
        let order = |actor: &Actor| match (self.is_spinning(*actor), self.actors[actor.0 as usize].last_ran) {
            (false, last_ran) => (false, u64::MAX - last_ran),
            spinning => spinning,
        };
        self.ready.iter().copied().min_by_key(order)
    }

    /// Nobody else can go on. Lets a sleeper wake, if a held actor is to wait for that; or else lets that actor go.
    fn let_go(&mut self) {
        let Some((held, outwaits_sleeps)) = self.waits.first_to_let_go() else { return };
        match self.until_next_deadline().filter(|&span| outwaits_sleeps && span <= self.may_hold_back) {
            Some(span) => self.hold_back(span),
            None => self.make_ready(held),
        }
    }

    fn hold_back(&mut self, span: Nanoseconds) {
        self.may_hold_back -= span;
        self.skipped += span;
        self.has_held_back = true;
        self.pass(span);
    }

    /// Lets the policy overrule the `usual` choice, if it `asks`. The running actor is a candidate if it `may_stay`.
    #[inline]
    fn decide(&mut self, running: Actor, usual: Actor, asks: bool, may_stay: bool) -> Actor {
        let at = self.actors[running.0 as usize].count;
        let scripted = self.policy.scripted(running, at);
        if !asks && scripted.is_none() {
            return usual;
        }
        let latest = self.now + if self.schedule.may_hold_back() { self.may_hold_back } else { 0 };
        let Self { ready, waits, policy, .. } = self;
        let sleepers = || waits.deadlines().take(SLEEPERS).take_while(|(deadline, _)| *deadline <= latest);
        let candidates = || {
            let ready = ready.iter().copied().filter(|&actor| may_stay || actor != running);
            ready.chain(sleepers().map(|(_, actor)| actor)).collect::<Vec<_>>()
        };
        let chosen =
            scripted.filter(|actor| candidates().contains(actor)).or_else(|| policy.choose(candidates));
        let to = chosen.unwrap_or(usual);
        let deadline = sleepers().find(|(_, sleeper)| *sleeper == to).map(|(deadline, _)| deadline);
        deadline.inspect(|deadline| self.hold_back(deadline - self.now));
        self.has_company_changed = false;
        self.switch = (to != usual).then_some(Switch { from: running, at, to });
        to
    }

    /// Ends the waits of at most `most` of the actors that wait for `key`, and returns how many. A seed picks which.
    pub fn wake(&mut self, key: u64, most: usize) -> usize {
        let woken = self.waits.at_key(key).len().min(most);
        for _ in 0..woken {
            let waiters = self.waits.at_key(key);
            // This choice is in no script, so it must not depend on how many have been made before it.
            let at = match self.schedule {
                Schedule::Seed(seed, _) if waiters.len() > most => {
                    let counts: u64 = waiters.iter().map(|waiter| self.actors[waiter.0 as usize].count).sum();
                    Random::new(seed ^ counts << 32, WAKE_UPS).below(waiters.len() as u64) as usize
                }
                _ => 0,
            };
            self.make_ready(waiters[at]);
        }
        self.progress += woken as u64;
        woken
    }

    /// Ends every wait for a key. A wake-up may have been made that the scheduler was not told of.
    pub fn wake_all(&mut self) {
        self.waits.with_keys().into_iter().for_each(|actor| self.make_ready(actor));
    }

    /// Has the polling actors look again.
    pub fn stir(&mut self) {
        self.polled_at = self.progress;
        while let Some(&actor) = self.waits.polling.first() {
            self.make_ready(actor);
        }
    }

    fn stir_once(&mut self) {
        if self.polled_at != self.progress {
            self.stir();
        }
    }

    /// Moves the clock on, and ends the waits whose time has come.
    #[inline]
    pub fn pass(&mut self, span: Nanoseconds) {
        self.now = self.now.saturating_add(span);
        while self.until_next_deadline() == Some(0) {
            let Some((_, actor)) = self.waits.deadlines().next() else { break };
            self.make_ready(actor);
            self.state(actor).has_timed_out = true;
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Nanoseconds {
        self.now
    }

    /// How long it is until the next sleep or time-out ends.
    pub fn until_next_deadline(&self) -> Option<Nanoseconds> {
        self.waits.deadlines().next().map(|(deadline, _)| deadline.saturating_sub(self.now))
    }

    /// From now on the clock does not skip to the next deadline when all wait. The caller is to [`pass`](Self::pass) the
    /// time as it really passes.
    pub fn keep_real_time(&mut self) {
        self.keeps_real_time = true;
    }

    /// How far the clock has skipped, since this was last asked, in a run that the outside must be able to keep up with.
    pub fn take_time_owed(&mut self) -> Nanoseconds {
        let skipped = std::mem::take(&mut self.skipped);
        if skipped != 0 && (self.keeps_real_time || self.awaits_the_outside()) { skipped } else { 0 }
    }

    /// Whether some actor may come to be able to run with no help from the others.
    pub fn awaits_the_outside(&self) -> bool {
        !self.away.is_empty() || !self.waits.polling.is_empty()
    }

    /// Whether every actor that can run is one of `these`, and every other waits for a wake-up alone.
    pub fn depends_only_on(&self, these: impl Fn(Actor) -> bool) -> bool {
        let has_more_to_come = self.keeps_real_time
            || self.awaits_the_outside()
            || self.holds_any()
            || self.until_next_deadline().is_some();
        !has_more_to_come && self.ready.iter().all(|&actor| these(actor))
    }

    /// How many steps and waits have changed something.
    pub fn progress(&self) -> u64 {
        self.progress
    }

    /// Whether any actor is being held.
    pub fn holds_any(&self) -> bool {
        !self.waits.held.is_empty()
    }

    /// Whether only another actor's wake-up can make this one run again.
    pub fn is_blocked(&self, actor: Actor) -> bool {
        self.waits.of(actor).is_some_and(|wait| wait.deadline.is_none() && wait.until == Until::Woken)
    }

    /// Whether the actor has [left](Self::leave), and not come back.
    pub fn is_away(&self, actor: Actor) -> bool {
        self.away.contains(&actor)
    }

    /// Whether the actor's last wait was ended by its deadline.
    pub fn has_timed_out(&self, actor: Actor) -> bool {
        self.actors[actor.0 as usize].has_timed_out
    }

    /// Whether a sleep or a time-out has been outrun so far: time has passed while an actor was held back, or was at work for long.
    pub fn has_held_back(&self) -> bool {
        self.has_held_back
    }

    /// How often time has passed because every actor was asleep or had nothing to do.
    pub fn lulls(&self) -> u64 {
        self.lulls
    }

    /// How many steps and waits there have been.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The last choice, once, if it was not the usual one.
    pub fn take_switch(&mut self) -> Option<Switch> {
        self.switch.take()
    }
}
