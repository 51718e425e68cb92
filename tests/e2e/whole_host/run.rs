//! Plays a history, and checks the host after each step.
//!
//! After a kill, the change that was under way may or may not have happened. So a run keeps every model that is still
//! possible, and fails when an answer or an observation fits none of them.

use std::fmt;
use std::time::{Duration, Instant};

use serde_json::json;

use super::faults::{Fault, Injector};
use super::model::{Files, Model, Stored};
use super::observe::Observation;
use super::rig::{Rig, TIMEOUT};
use super::steps::{Action, Edit, Flags, Policy, Step};

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Gate,
    Settings,
    Data,
    Erasure,
    Answers,
    Starts,
    Budget,
    Trace,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gate => "no fail-closed broadcast passes without its gate",
            Self::Settings => "the running packages and settings match the files and the acknowledged changes",
            Self::Data => "each package and user has exactly the data that it was told is stored",
            Self::Erasure => "erasing is complete, and possible on a full disk",
            Self::Answers => "every request ends, and is accepted or refused as the manual says",
            Self::Starts => "a host starts unless a file is unusable, even on a full disk",
            Self::Budget => "a send that could be served within the memory budget is served",
            Self::Trace => "a trace context reaches the broadcasts that its send causes, and no others",
        })
    }
}

pub struct Failure {
    pub rule: Rule,
    pub detail: String,
    pub step: usize,
}

pub type Checked<T> = Result<T, Failure>;

pub fn broken<T>(rule: Rule, detail: impl ToString) -> Checked<T> {
    Err(Failure { rule, detail: detail.to_string(), step: 0 })
}

pub fn play(injector: &Injector, steps: &[Step]) -> Checked<()> {
    let mut run = Run {
        rig: Rig::new(injector),
        files: Files { packages: Default::default(), policy: Some(Policy::default()), comments: 0 },
        flags: Flags::default(),
        models: vec![Model::default()],
        backup: Vec::new(),
        has_reserve: false,
        fault: None,
    };
    for (step, Step(action, fault)) in steps.iter().enumerate() {
        run.fault = *fault;
        if let Err(Failure { rule, detail, .. }) = run.take(action) {
            let log = run.rig.latest_log();
            let last_lines: Vec<_> = log.lines().skip(log.lines().count().saturating_sub(12)).collect();
            return Err(Failure { rule, detail: format!("{detail}\nThe log ends:\n{}", last_lines.join("\n")), step });
        }
    }
    Ok(())
}

pub struct Run<'a> {
    pub rig: Rig<'a>,
    pub files: Files,
    pub flags: Flags,
    pub models: Vec<Model>,
    /// The states that the latest backup may hold. This is empty if there is no backup.
    pub backup: Vec<Stored>,
    /// Whether a host has opened the folder on a healthy disk, and so created the reserve of disk space. Until then, an
    /// erasure cannot be stored on a full disk.
    pub has_reserve: bool,
    /// The current step's fault, until it is armed.
    fault: Option<Fault>,
}

impl Run<'_> {
    fn take(&mut self, action: &Action) -> Checked<()> {
        match action {
            Action::EditOffline(edit) => return self.stop().map(|()| self.edit_files(edit)),
            Action::Restart { .. } => {}
            _ if !self.rig.is_up() => self.start().and_then(|()| self.compare())?,
            _ => {}
        }
        match action {
            Action::Change(change, route) => self.change(change, *route)?,
            Action::Edit(edit) | Action::EditOffline(edit) => self.edit(edit)?,
            Action::InterruptedUpload => self.interrupt_upload()?,
            Action::Write { name, user, place, token } => self.write(name, *user, *place, *token)?,
            Action::Wake(name) => self.wake(name)?,
            Action::Traffic(traffic) => self.traffic(*traffic)?,
            Action::Race(race) => self.race(race)?,
            Action::Burst(sends) => self.burst(*sends)?,
            Action::Restart { flags, is_killed } => self.restart(*flags, *is_killed)?,
            Action::Backup(kind) => self.backup(*kind)?,
            Action::Restore => self.restore()?,
            Action::RestoreIncompleteBackup => self.restore_incomplete_backup()?,
            Action::Damage(damage) => self.damage(*damage)?,
        }
        self.compare()
    }

    pub fn arm(&mut self) {
        self.rig.injector.arm(self.fault.take());
    }

    /// Keeps the models that fit the host. Reloads happen in the background, so the host gets time to agree.
    fn compare(&mut self) -> Checked<()> {
        let mut models = Vec::new();
        for model in self.models.iter().flat_map(|model| model.settled(&self.files)) {
            if !models.contains(&model) {
                models.push(model);
            }
        }
        // This request is refused, but only after the host has retried its unloaded packages.
        self.rig.call("clear-data", json!({ "package": "nobody" }));
        let began = Instant::now();
        loop {
            let observation = Observation::take(&mut self.rig)?;
            let mut verdicts: Vec<_> = models.iter().map(|model| observation.check(model, &self.files)).collect();
            if verdicts.iter().any(Result::is_ok) {
                self.models = models.into_iter().zip(verdicts).filter(|(_, it)| it.is_ok()).map(|(it, _)| it).collect();
                return Ok(());
            }
            // A model that fails only on the gate or the data has the right settings, so its failure is more
            // informative.
            verdicts.sort_by_key(|verdict| verdict.as_ref().is_err_and(|failure| failure.rule == Rule::Settings));
            if began.elapsed() > TIMEOUT / 2 {
                return verdicts.swap_remove(0);
            }
            std::thread::sleep(Duration::from_millis(30));
        }
    }

    pub fn stop(&mut self) -> Checked<()> {
        if self.rig.shut_down() { Ok(()) } else { broken(Rule::Answers, "the host does not shut down") }
    }

    /// Returns each model after a start with these flags, or `None` where the start must be refused. A broken policy is
    /// fixed first, as an operator would do.
    pub fn started(&mut self, flags: Flags) -> Vec<Option<Model>> {
        if self.files.policy.is_none() {
            self.edit_files(&Edit::Policy(Some(self.models[0].policy.clone())));
        }
        self.models.iter().map(|model| Model::start(&model.stored, &self.files, flags)).collect()
    }

    /// Starts the host, with `--keep-going` if it may need that.
    pub fn try_start(&mut self) -> bool {
        self.flags.keep_going |= self.started(self.flags).contains(&None);
        let started = self.started(self.flags);
        let has_started = self.rig.start(self.flags);
        if has_started {
            self.models = started.into_iter().flatten().collect();
        }
        has_started
    }

    pub fn start(&mut self) -> Checked<()> {
        self.has_reserve = true;
        if self.try_start() { Ok(()) } else { broken(Rule::Starts, "the host does not start") }
    }

    fn restart(&mut self, flags: Flags, is_killed: bool) -> Checked<()> {
        self.flags = flags;
        self.arm();
        if is_killed {
            self.rig.kill()
        } else {
            self.stop()?
        }
        if self.started(flags).iter().all(Option::is_none) && self.rig.start(flags) {
            return broken(Rule::Starts, "the host starts without --keep-going, although a file is unusable");
        }
        let has_started = self.try_start();
        match (has_started, self.rig.injector.disarm()) {
            (false, None | Some(Fault::Full { .. })) => broken(Rule::Starts, "the host does not start"),
            (false, _) => self.start(),
            (true, fault) => {
                self.has_reserve |= fault.is_none();
                self.recover_from(fault)
            }
        }
    }

    pub fn recover_from(&mut self, fault: Option<Fault>) -> Checked<()> {
        if !matches!(fault, Some(Fault::Kill { .. })) {
            return Ok(());
        }
        self.rig.kill();
        self.start()
    }
}
