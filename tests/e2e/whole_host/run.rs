//! Plays a history, and checks the host after each step.
//!
//! After a kill, the change that was under way may or may not have happened. So a run keeps every model that is still
//! possible, and fails when an answer or an observation fits none of them.

use std::fmt;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::faults::{Fault, Injector};
use super::model::{Files, Kept, Model};
use super::observe::{Observation, entries};
use super::packages::{PERMISSION, package_file, policy_text};
use super::rig::{Answer, FILES, PATIENCE, Rig, SENTINEL, STATE};
use super::steps::{Action, Change, Edit, Flags, Policy, Route, Step};

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Gate,
    Settings,
    Data,
    Erasure,
    Answers,
    Starts,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gate => "no fail-closed broadcast passes without its gate",
            Self::Settings => "what runs is what the files and the acknowledged changes add up to",
            Self::Data => "each package and user has exactly the data that it was told is stored",
            Self::Erasure => "erasing is complete, and possible on a full disk",
            Self::Answers => "every request ends, and is accepted or refused as the manual says",
            Self::Starts => "a host starts unless a file is unusable, even on a full disk",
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
    flags: Flags,
    pub models: Vec<Model>,
    /// What the latest backup may hold. This is empty if there is none.
    pub backup: Vec<Kept>,
    /// The present step's fault, until it is armed.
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
            Action::Write { name, user, place, token } => self.write(name, *user, *place, *token)?,
            Action::Wake(name) => self.wake(name)?,
            Action::Traffic(traffic) => self.traffic(*traffic)?,
            Action::Race(race) => self.race(race)?,
            Action::Restart { flags, is_killed } => self.restart(*flags, *is_killed)?,
            Action::Backup(kind) => self.backup(*kind)?,
            Action::Restore => self.restore()?,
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
        let began = Instant::now();
        loop {
            let observation = Observation::take(&mut self.rig)?;
            let mut verdicts: Vec<_> = models.iter().map(|model| observation.check(model, &self.files)).collect();
            if verdicts.iter().any(Result::is_ok) {
                self.models = models.into_iter().zip(verdicts).filter(|(_, it)| it.is_ok()).map(|(it, _)| it).collect();
                return Ok(());
            }
            // A model that gets as far as the gate or the data has the right settings, and so says more.
            verdicts.sort_by_key(|verdict| verdict.as_ref().is_err_and(|failure| failure.rule == Rule::Settings));
            if began.elapsed() > PATIENCE / 2 {
                return verdicts.swap_remove(0);
            }
            std::thread::sleep(Duration::from_millis(30));
        }
    }

    pub fn stop(&mut self) -> Checked<()> {
        if self.rig.shut_down() { Ok(()) } else { broken(Rule::Answers, "the host does not shut down") }
    }

    /// The models of a host that has started with these flags. An operator mends a broken policy first.
    fn started(&mut self, flags: Flags) -> Vec<Option<Model>> {
        if self.files.policy.is_none() {
            self.edit_files(&Edit::Policy(Some(self.models[0].policy.clone())));
        }
        self.models.iter().map(|model| Model::start(&model.kept, &self.files, flags)).collect()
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
            (true, fault) => self.recover_from(fault),
        }
    }

    pub fn recover_from(&mut self, fault: Option<Fault>) -> Checked<()> {
        if !matches!(fault, Some(Fault::Kill { .. })) {
            return Ok(());
        }
        self.rig.kill();
        self.start()
    }

    fn edit_files(&mut self, edit: &Edit) {
        self.rig.edit(edit);
        self.files.edit(edit);
    }

    fn edit(&mut self, edit: &Edit) -> Checked<()> {
        if !self.flags.watch {
            self.stop()?;
            self.edit_files(edit);
            return self.start();
        }
        let was_guarded = self.models.iter().all(|model| model.must_abort(&self.files));
        self.arm();
        self.edit_files(edit);
        let is_guarded = self.models.iter().flat_map(|it| it.settled(&self.files)).all(|it| it.must_abort(&self.files));
        self.await_watcher(was_guarded && is_guarded)?;
        let fault = self.rig.injector.disarm();
        if let Some(Fault::Kill { .. }) = fault {
            self.models.extend(self.models.clone().iter().flat_map(|model| model.stages(&self.files)));
            return self.recover_from(fault);
        }
        if fault.is_some() { self.await_watcher(was_guarded && is_guarded) } else { Ok(()) }
    }

    /// Returns when the watcher has acted on the files as they are now, or a fault has struck.
    ///
    /// With `stays_guarded`, fail-closed broadcasts must be aborted at every moment until then.
    fn await_watcher(&mut self, stays_guarded: bool) -> Checked<()> {
        self.await_sentinel(stays_guarded)?;
        // A removal waits for the end of a deployment, which SIGHUP announces. It then comes after the next sentinel.
        if self.models.iter().any(|model| model.has_lost_file(&self.files)) {
            self.rig.hang_up();
            (0..2).try_for_each(|_| self.await_sentinel(stays_guarded))?;
        }
        Ok(())
    }

    fn await_sentinel(&mut self, stays_guarded: bool) -> Checked<()> {
        let (version, began) = (self.rig.advance_sentinel(), Instant::now());
        let is_sentinel = |package: &Value| package["name"] == SENTINEL && package["version"] == version;
        while began.elapsed() < PATIENCE {
            if stays_guarded
                && let Answer::Result(report) =
                    self.rig.call("send", json!({ "action": "probe.VETO", "fail-closed": true }))
                && report["result"]["aborted"] != true
            {
                return broken(Rule::Gate, report);
            }
            match self.rig.call("packages", json!({})) {
                _ if self.rig.injector.has_fired() => return Ok(()),
                Answer::Result(packages) if entries(&packages).iter().any(is_sentinel) => return Ok(()),
                _ => std::thread::sleep(Duration::from_millis(10)),
            }
        }
        broken(Rule::Settings, "the watcher does not notice a changed file")
    }

    /// The method and its parameters, and the arguments of `pm` if that has such a task.
    fn request(&self, change: &Change) -> (&'static str, Value, Option<String>) {
        let about = |method, task, name| (method, json!({ "package": name }), Some(format!("{task} {name}")));
        match *change {
            Change::Install(build) => {
                let file = self.rig.folder.write("new.pkg.wasm", package_file(build)).path("new.pkg.wasm");
                ("install", json!({ "manifest": file }), Some("install new.pkg.wasm".into()))
            }
            Change::Uninstall(name) => about("uninstall", "uninstall", name),
            Change::Clear(name) => about("clear-data", "clear", name),
            Change::ForceStop(name) => about("force-stop", "force-stop", name),
            Change::Suspend(name, true) => about("suspend", "suspend", name),
            Change::Suspend(name, false) => about("unsuspend", "unsuspend", name),
            Change::Grant(name, is_granted) => {
                let method = if is_granted { "grant" } else { "revoke" };
                (
                    method,
                    json!({ "package": name, "permission": PERMISSION }),
                    Some(format!("{method} {name} {PERMISSION}")),
                )
            }
            Change::Enable(name, is_enabled) => {
                let method = if is_enabled { "enable" } else { "disable" };
                (method, json!({ "receiver": format!("{name}/Probe") }), Some(format!("{method} {name}/Probe")))
            }
            Change::Kill(name) => ("kill", json!({ "package": name }), None),
            Change::RunUser(user, runs) => {
                (if runs { "start-user" } else { "stop-user" }, json!({ "user": user }), None)
            }
            Change::SetPolicy(ref policy) => ("set-policy", json!({ "text": policy_text(policy) }), None),
        }
    }

    pub fn change(&mut self, change: &Change, route: Route) -> Checked<()> {
        let (method, params, task) = self.request(change);
        let is_offline = route == Route::PmFolder && task.is_some();
        if is_offline {
            self.stop()?;
            self.models = self.started(Flags { keep_going: true, ..Flags::default() }).into_iter().flatten().collect();
        }
        self.arm();
        let answer = match task.filter(|_| route != Route::Api) {
            Some(task) if is_offline => self.rig.run(&format!("pm --state {STATE} {FILES} {task}")),
            Some(task) => self.rig.run(&format!("pm --socket host.sock {task}")),
            None => self.rig.call(method, params),
        };
        let fault = self.rig.injector.disarm();
        self.follow_answer(change, answer, fault, is_offline)?;
        if is_offline {
            return self.start();
        }
        self.recover_from(fault)?;
        let is_pending = self.flags.watch && self.models.iter().any(|model| model.has_refused_file(&self.files));
        if is_pending { self.await_watcher(false) } else { Ok(()) }
    }

    fn follow_answer(
        &mut self,
        change: &Change,
        answer: Answer,
        fault: Option<Fault>,
        is_offline: bool,
    ) -> Checked<()> {
        let outcomes = self.models.iter().map(|model| (model.clone(), model.changed(&self.files, change)));
        let (acceptable, unacceptable): (Vec<_>, Vec<_>) = outcomes.partition(|(_, next)| next.is_some());
        let before = std::mem::take(&mut self.models);
        let is_erasure = matches!(change, Change::Uninstall(_) | Change::Clear(_));
        let mut after: Vec<_> = acceptable.into_iter().filter_map(|(_, next)| next).collect();
        after.extend(
            unacceptable
                .iter()
                .filter(|(model, _)| model.may_accept(&self.files, change))
                .map(|(model, _)| model.apply(&self.files, change).0),
        );
        // `pm` makes a folder remember just before it stores the change.
        let mut remembering = if is_offline { before.clone() } else { Vec::new() };
        after.iter_mut().chain(&mut remembering).for_each(|model| model.kept.remembers |= is_offline);

        self.models = match (&answer, fault) {
            (Answer::Result(_), None | Some(Fault::Full { .. })) if !after.is_empty() => {
                let lost = before[0].kept.data.iter().filter(|(key, _)| !after[0].kept.data.contains_key(key));
                self.check_erased(&lost.map(|(_, token)| *token).collect::<Vec<_>>())?;
                after
            }
            (Answer::Result(_), _) => after,
            (Answer::Error(error), Some(Fault::Full { .. })) if is_erasure && unacceptable.is_empty() => {
                return broken(Rule::Erasure, error);
            }
            (Answer::Error(_), None) => unacceptable.into_iter().map(|(model, _)| model).collect(),
            // A disk that fails every write cannot be told to forget one, and the error says so.
            (Answer::Error(error), _) if error.contains("may still take effect") => {
                [before, remembering, after].concat()
            }
            (_, Some(Fault::Kill { .. })) => [before, remembering, after].concat(),
            (Answer::Error(_), Some(_)) => [before, remembering].concat(),
            (Answer::Lost, _) => Vec::new(),
        };
        match answer {
            _ if !self.models.is_empty() => Ok(()),
            Answer::Result(_) => broken(Rule::Answers, "the change should have been refused"),
            Answer::Error(error) => broken(Rule::Answers, format!("the change should have been accepted: {error}")),
            Answer::Lost => broken(Rule::Answers, "the host gave no answer"),
        }
    }
}
