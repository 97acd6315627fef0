//! Work for which one of a process's threads has to be borrowed.

use std::time::Instant;

use nix::unistd::Pid;

use super::companion::Companion;
use super::inject::{self, Remains};
use super::space::{Space, SpaceKey};
use super::tasks::{Activity, OPTIONS};
use super::{Keeper, Phase, describe};
use crate::error::{Error, Result};
use crate::ptrace::Tracee;
use crate::uffd::target;
use crate::wire::Message;

#[derive(Default)]
pub(super) struct Chore {
    /// A companion that has left, to be cleared away.
    remains: Option<Remains>,
    starts_companion: bool,
    /// The space that the new one is a copy of.
    parent: Option<SpaceKey>,
}

impl Chore {
    pub(super) fn start(parent: Option<SpaceKey>) -> Self {
        Chore { remains: None, starts_companion: true, parent }
    }

    pub(super) fn clear_away(remains: Remains) -> Self {
        Chore { remains: Some(remains), ..Chore::default() }
    }

    /// The old companion may still be a child to be waited for, but its memory is gone.
    pub(super) fn after_exec(self) -> Self {
        let remains = self.remains.map(Remains::without_memory).filter(|left| !left.is_empty());
        Chore { remains, ..Chore::default() }
    }

    pub(super) fn and_start(self) -> Self {
        Chore { starts_companion: true, ..self }
    }

    /// Says whether anything is left to do.
    pub(super) fn cancel_start(&mut self) -> bool {
        self.starts_companion = false;
        self.remains.is_some()
    }
}

impl Keeper<'_> {
    pub(super) fn assign(&mut self, process: Pid, chore: Chore) {
        let Some(tid) = self.tasks.live_thread_of(process) else { return };
        self.chores.insert(process, chore);
        // One that is stopped now is interrupted when it is resumed.
        if self.tasks.by_id[&tid].activity != Activity::Stopped {
            self.tasks.interrupt(tid);
        }
    }

    /// Finds another thread for the chore of one that is exiting.
    pub(super) fn pass_chore_on(&mut self, tid: Pid) {
        let process = self.tasks.by_id.get(&tid).map(|task| task.process);
        if let Some((process, chore)) =
            process.and_then(|process| self.chores.remove_entry(&process))
        {
            self.assign(process, chore);
        }
    }

    /// Says whether there was one. If so, the thread will stop once more, on the path where the
    /// kernel begins its interrupted call again.
    pub(super) fn do_chore(&mut self, tracee: Tracee) -> bool {
        let tid = tracee.tid();
        let process = self.tasks.by_id.get(&tid).map(|task| task.process);
        // A companion inherits the priority and processors of its thread, so not any will do.
        let process = process.filter(|&process| {
            let starts = self.chores.get(&process).is_some_and(|chore| chore.starts_companion);
            !starts || self.tasks.live_thread_of(process) == Some(tid)
        });
        let Some((process, chore)) = process.and_then(|process| self.chores.remove_entry(&process))
        else {
            return false;
        };
        let start = Instant::now();
        if let Some(remains) = chore.remains {
            // What cannot be cleared away is a zombie and some idle memory.
            let _ = inject::clear_away(tracee, &remains);
        }
        if chore.starts_companion {
            self.start_space(tracee, process, chore.parent);
        }
        self.tasks.by_id.entry(tid).and_modify(|task| task.is_tied = false);
        let _ = tracee.set_options(OPTIONS);
        self.charge(start.elapsed());
        match tracee.registers() {
            Err(Error::System { .. }) => self.on_gone(tid),
            _ => self.tasks.interrupt(tid),
        }
        true
    }

    fn start_space(&mut self, tracee: Tracee, process: Pid, parent: Option<SpaceKey>) {
        let key = SpaceKey(self.next_space);
        self.next_space += 1;
        let voice = key.voice(self.plan.mailbox, process);
        voice.announce(parent);
        match self.start_companion(tracee, process, key) {
            Ok((companion, usual_tid_address)) => {
                self.spaces.insert(key, Space::new(voice, process, companion, usual_tid_address));
                let threads = self.tasks.by_id.values_mut().filter(|task| task.process == process);
                threads.for_each(|task| task.space = Some(key));
                if self.phase == Phase::Recording {
                    self.begin(key);
                }
            }
            // The thread was killed. If another's exec did that, we start again in the new program.
            Err(_) if tracee.signal_mask().is_err() => voice.post(Message::End, ""),
            Err(error) if self.phase == Phase::Preparing => self.failure = Some(error),
            Err(error) => {
                voice.post(Message::Abandon, &describe(&error));
                voice.post(Message::End, "");
            }
        }
    }

    fn start_companion(
        &mut self,
        tracee: Tracee,
        process: Pid,
        key: SpaceKey,
    ) -> Result<(Companion, Option<u64>)> {
        if let Some(obstacle) = target::obstacle(process.as_raw()) {
            return Err(Error::Refused(obstacle.into()));
        }
        inject::start(tracee, self.plan, key, process)
    }
}
