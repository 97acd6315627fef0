//! Stopping at system calls, which shows a new mapping before its first touch.
//!
//! A launched program is followed for as long as that is cheap. Otherwise new mappings are found
//! by looking, a little late.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

use super::space::SpaceKey;
use super::tasks::Task;
use super::{Keeper, Plan};
use crate::process::ignores;
use crate::ptrace::{Call, CallStop, Tracee};
use crate::uffd::futexes;

/// What a stop costs the program, besides our own work in it.
const STOP_COST: Duration = Duration::from_micros(12);
/// Enough to follow most programs through their start.
const FREE_OF_CHARGE: Duration = Duration::from_millis(150);
/// The part of the allowed overhead that following may take.
const SHARE: f64 = 0.2;
const IDLE_PER_ROUND_UP: u32 = 100;

pub(super) struct Following {
    is_launch: bool,
    /// Every call is followed, whatever that costs.
    is_needed: bool,
    is_over: bool,
    /// The part of the elapsed time that may be spent, or `None` for any.
    share: Option<f64>,
    start: Instant,
    spent: Duration,
    /// When the threads that could not be followed so far may be looked at again.
    next_round_up: Instant,
}

impl Following {
    pub(super) fn new(plan: Plan) -> Self {
        let share = plan.slowdown.map(|slowdown| SHARE * (1.0 - slowdown.factor().recip()));
        let (is_launch, start) = (plan.is_launch, Instant::now());
        Following {
            is_launch,
            is_needed: false,
            is_over: false,
            share,
            start,
            spent: Duration::ZERO,
            next_round_up: start,
        }
    }

    /// Whether the thread's next system call should stop it.
    pub(super) fn wants(&self, task: &Task) -> bool {
        // The ignored SIGCHLD of a child can wake one thread and be taken by another. The first
        // then stops only if it is followed, and otherwise its wait ends with `EINTR`.
        let is_exposed = task.is_near_parent && task.may_wait_on_epoll() && !self.is_over;
        let is_recorded = task.space.is_some();
        let allowance = |share| FREE_OF_CHARGE + self.start.elapsed().mul_f64(share);
        let is_affordable = || self.share.is_none_or(|share| self.spent < allowance(share));
        (is_recorded && self.is_needed)
            || ((is_exposed || (is_recorded && self.is_launch)) && is_affordable())
    }

    /// Call it once no space is recorded and no parent is traced.
    pub(super) fn end(&mut self) {
        self.is_over = true;
    }
}

impl Keeper<'_> {
    /// Begins to follow the threads whose waits the end of this one's child could cut short.
    pub(super) fn note_parent(&mut self, parent: Tracee) {
        let Some(task) = self.tasks.by_id.get_mut(&parent.tid()) else { return };
        task.is_parent = true;
        let process = task.process;
        let mut unfollowed = Vec::new();
        for (&tid, task) in self.tasks.by_id.iter_mut().filter(|(_, task)| task.process == process)
        {
            task.is_near_parent = true;
            unfollowed.extend((task.runs_unseen() && self.following.wants(task)).then_some(tid));
        }
        if unfollowed.is_empty() || Instant::now() < self.following.next_round_up {
            return;
        }
        let start = own_time();
        if ignores(parent.tid(), libc::SIGCHLD) {
            let can_go_on = |call: Call| call.keeps_its_deadline() || call.is_epoll_wait();
            unfollowed.retain(|&tid| Call::of(tid).is_none_or(can_go_on));
            unfollowed.into_iter().for_each(|tid| self.tasks.interrupt(tid));
        }
        let cost = self.pay_for_following(start);
        self.following.next_round_up = Instant::now() + cost * IDLE_PER_ROUND_UP;
    }

    /// Charges for the keeper's own time since `start`, and gives that.
    fn pay_for_following(&mut self, start: Duration) -> Duration {
        let cost = own_time().saturating_sub(start);
        self.following.spent += cost;
        self.charge(cost);
        cost
    }

    /// From now on every call is followed. The trace gets `caveat`, unless that changes nothing.
    pub(super) fn follow_every_call(&mut self, caveat: &'static str) {
        let following = &mut self.following;
        let was_all = following.is_needed || (following.is_launch && following.share.is_none());
        following.is_needed = true;
        if !was_all {
            self.caveat(caveat);
            self.tasks.interrupt_where(|task| task.space.is_some() && task.runs_unseen());
        }
    }

    /// True if the call will be begun again.
    pub(super) fn on_system_call(&mut self, tracee: Tracee) -> bool {
        let tid = tracee.tid();
        let (Some(task), Ok(stop)) = (self.tasks.by_id.get_mut(&tid), tracee.call_stop()) else {
            return false;
        };
        self.following.spent += STOP_COST;
        self.plan.mailbox.pace.charge(STOP_COST.as_nanos() as u64);
        let key = task.space;
        match (stop, task.call.take()) {
            (CallStop::Entry(call), _) => {
                task.call = Some(call);
                task.calls_seen = task.calls_seen.saturating_add(1);
                task.waits_on_epoll |= call.is_epoll_wait();
                if call.number == libc::SYS_set_tid_address {
                    task.tid_address = Some(call.arguments[0]);
                }
                self.note_entry(tid, &call);
                key.into_iter().for_each(|key| self.before_call(key, tracee, &call));
                false
            }
            (CallStop::Exit(result), Some(call)) => {
                if self.undo_at_exit(tracee, &call, result) {
                    self.tasks.interrupt(tid);
                    return true;
                }
                if let Some(space) = key.and_then(|key| self.spaces.get_mut(&key)) {
                    space.long_call.take_if(|call| call.tid == tid);
                }
                self.after_fork(tid);
                if let Some(key) = key.filter(|_| result >= 0) {
                    self.after_call(key, &call, result as u64);
                }
                // These are the kernel's codes for a call that it will begin again.
                (-516..=-512).contains(&result)
            }
            (CallStop::Exit(_), None) => false,
        }
    }

    fn after_call(&mut self, key: SpaceKey, call: &Call, result: u64) {
        let has_moved = call.number == libc::SYS_mremap && result != call.arguments[0];
        if !has_moved && !maps_watchable_memory(call) {
            return;
        }
        let start = own_time();
        if has_moved {
            self.close_moved(key, result, call.arguments[2])
        } else {
            self.discover(key, true)
        }
        self.pay_for_following(start);
    }

    fn before_call(&mut self, key: SpaceKey, tracee: Tracee, call: &Call) {
        let [first, second, third, _, fifth, _] = call.arguments;
        let limits_memory = |resource: u64| {
            resource == libc::RLIMIT_AS as u64 || resource == libc::RLIMIT_DATA as u64
        };
        match call.number {
            libc::SYS_futex => {
                if let Some(start) = futexes::word_that_cannot_wait(second as i32, [first, fifth]) {
                    self.follow_every_call(futexes::SEEN);
                    self.pin(key, start..start.saturating_add(4), tracee.tid().as_raw() as u32);
                }
            }
            libc::SYS_userfaultfd => self.retire(key, Some("it uses userfaultfd itself")),
            libc::SYS_prlimit64 if limits_memory(second) && third != 0 && first == 0 => {
                self.retire(
                    key,
                    Some("it limits its own address space, which closed pages take more of"),
                );
            }
            _ => self.before_fork(key, tracee, call),
        }
    }
}

fn maps_watchable_memory(call: &Call) -> bool {
    match call.number {
        libc::SYS_mmap => call.arguments[3] as i32 & (libc::MAP_ANONYMOUS | libc::MAP_SHARED) != 0,
        libc::SYS_brk => call.arguments[0] != 0,
        number => number == libc::SYS_shmat,
    }
}

/// The processor time that the keeper has used, which a busy machine does not inflate.
pub(super) fn own_time() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
}
