//! What a host must do, written from the manual. It shares no code with the host.

use std::collections::{BTreeMap, BTreeSet};

use super::steps::{Build, Change, Edit, Flags, GATE, NAMES, Name, Place, Policy, READER};

/// What the operator has put in the watched folder.
#[derive(Clone, Debug, PartialEq)]
pub struct Files {
    /// `None` is a file that is cut short.
    pub packages: BTreeMap<Name, Option<Build>>,
    pub policy: Option<Policy>,
    /// The comments that have been added to the policy, each of which makes it a new text.
    pub comments: u32,
}

impl Files {
    fn policy_text(&self) -> (Option<Policy>, u32) {
        (self.policy.clone(), self.comments)
    }

    pub fn edit(&mut self, edit: &Edit) {
        match edit {
            Edit::Publish { build, is_cut, .. } => _ = self.packages.insert(build.name, (!is_cut).then_some(*build)),
            Edit::Remove(name) => _ = self.packages.remove(name),
            Edit::Policy(policy) => (self.policy, self.comments) = (policy.clone(), 0),
            Edit::Redeploy => self.comments += 1,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Choices {
    pub granted: Option<bool>,
    pub is_disabled: bool,
    pub is_suspended: bool,
    pub is_stopped: bool,
}

/// What a restart keeps if the folder remembers. Otherwise it keeps only the data and the signers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Kept {
    pub remembers: bool,
    /// An install, or with `None` an uninstall. Either outranks the package's file.
    installs: BTreeMap<Name, Option<Build>>,
    choices: BTreeMap<Name, Choices>,
    users: BTreeMap<u32, bool>,
    /// The signer that owns the name, and the lowest version that it may install.
    owners: BTreeMap<Name, (u8, u8)>,
    pub data: BTreeMap<(Name, u32, Place), u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub kept: Kept,
    pub flags: Flags,
    pub policy: Policy,
    pub running: BTreeMap<Name, Build>,
    /// The content of each file when the host last acted on it.
    seen: BTreeMap<Name, Build>,
    seen_policy: (Option<Policy>, u32),
}

impl Kept {
    /// Such a folder shows only in `state.toml` whether it remembers.
    pub fn has_no_settings(&self) -> bool {
        self.installs.is_empty() && self.users.is_empty() && self.choices.values().all(|it| *it == Choices::default())
    }
}

impl Model {
    pub fn choices(&self, name: Name) -> Choices {
        self.kept.choices.get(name).copied().unwrap_or_default()
    }

    fn holds_under(&self, policy: &Policy, name: Name) -> bool {
        self.choices(name).granted.unwrap_or(policy.granted.contains(name))
    }

    pub fn holds(&self, name: Name) -> bool {
        self.holds_under(&self.policy, name)
    }

    pub fn users(&self) -> BTreeSet<u32> {
        let runs = |user: &u32| self.kept.users.get(user).copied().unwrap_or(self.policy.users.contains(user));
        (1..=2).filter(runs).chain([0]).collect()
    }

    /// Whether the package gets a broadcast that does not name its receiver.
    pub fn listens(&self, name: Name) -> bool {
        let Choices { is_disabled, is_suspended, is_stopped, .. } = self.choices(name);
        self.running.contains_key(name) && !(is_disabled || is_suspended || is_stopped)
    }

    fn breaks_assertion(&self, policy: &Policy, name: Name) -> bool {
        policy.has_assertion && name != READER && self.holds_under(policy, name)
    }

    fn is_trusted(&self, build: Build) -> bool {
        let fits = |&(signer, version): &(u8, u8)| build.signer == Some(signer) && build.version >= version;
        self.kept.owners.get(build.name).is_none_or(fits) && self.policy.banned != Some(build.name)
    }

    fn load(&mut self, build: Build) -> bool {
        if !self.is_trusted(build) || self.breaks_assertion(&self.policy, build.name) {
            return false;
        }
        self.kept.owners.extend(build.signer.map(|signer| (build.name, (signer, build.version))));
        self.running.insert(build.name, build);
        true
    }

    /// The build that should run, whether or not it can.
    fn wanted(&self, files: &Files, name: Name) -> Option<Build> {
        self.kept.installs.get(name).or(files.packages.get(name)).copied().flatten()
    }

    /// Without keep-going, a new file that is refused is only logged, unless its package has run before.
    fn is_expected(&self, name: Name) -> bool {
        self.flags.keep_going || self.seen.contains_key(name) || self.kept.installs.contains_key(name)
    }

    pub fn is_set_aside(&self, files: &Files, name: Name) -> bool {
        !self.running.contains_key(name) && self.wanted(files, name).is_some() && self.is_expected(name)
    }

    /// Whether a fail-closed broadcast must be aborted.
    pub fn must_abort(&self, files: &Files) -> bool {
        let comes_from_file = !self.running.contains_key(GATE) && !self.kept.installs.contains_key(GATE);
        let is_cut = files.packages.get(GATE) == Some(&None) && comes_from_file && self.is_expected(GATE);
        self.listens(GATE) || is_cut || NAMES.iter().any(|name| self.is_set_aside(files, name))
    }

    /// Whether a package that runs has no readable file.
    pub fn has_lost_file(&self, files: &Files) -> bool {
        let is_lost = |name: &Name| files.packages.get(name).is_none_or(Option::is_none);
        self.running.keys().any(|name| is_lost(name) && !self.kept.installs.contains_key(name))
    }

    /// Whether a file has content that the host has refused so far.
    pub fn has_refused_file(&self, files: &Files) -> bool {
        let is_refused = |(name, file): (&Name, &Option<Build>)| file.as_ref() != self.seen.get(name) || file.is_none();
        files.packages.iter().any(is_refused) || files.policy_text() != self.seen_policy
    }

    /// Returns `None` if the host must refuse to start.
    pub fn start(kept: &Kept, files: &Files, flags: Flags) -> Option<Self> {
        let mut kept = kept.clone();
        if !kept.remembers {
            let owners = kept.owners.into_iter().map(|(name, (signer, _))| (name, (signer, 0))).collect();
            kept = Kept { owners, data: kept.data, ..Kept::default() };
        }
        let policy = files.policy.clone()?;
        let seen = files.packages.values().flatten().map(|build| (build.name, *build)).collect();
        let mut host = Self { kept, flags, seen_policy: files.policy_text(), policy, running: BTreeMap::new(), seen };
        let mut has_failed = files.packages.values().any(Option::is_none);
        for name in NAMES {
            let Some(build) = host.wanted(files, name) else { continue };
            // Nothing that is remembered keeps a host from starting.
            has_failed |= !host.is_trusted(build) && !host.kept.installs.contains_key(name);
            host.load(build);
        }
        host.kept.remembers |= flags.remember;
        (flags.keep_going || !has_failed).then_some(host)
    }

    fn set_policy(&mut self, policy: &Policy) -> bool {
        let fits = self.running.keys().all(|name| policy.banned != Some(name) && !self.breaks_assertion(policy, name));
        if fits {
            self.policy = policy.clone();
        }
        fits
    }

    /// Returns `None` if the host must refuse the change.
    pub fn changed(&self, files: &Files, change: &Change) -> Option<Self> {
        let (next, is_accepted) = self.apply(files, change);
        is_accepted.then_some(next)
    }

    /// Whether the host may accept a change that it need not accept.
    pub fn may_accept(&self, files: &Files, change: &Change) -> bool {
        match *change {
            // A package that is gone may have left an empty folder.
            Change::Uninstall(_) | Change::Clear(_) => true,
            // A stray file is set aside if any package has been missing since it appeared.
            Change::Grant(name, false) => self.wanted(files, name).is_some(),
            _ => false,
        }
    }

    /// The state after the change, and whether the host accepts the change.
    pub fn apply(&self, files: &Files, change: &Change) -> (Self, bool) {
        let mut next = self.clone();
        let has_data = |name| self.kept.data.keys().any(|key| key.0 == name);
        let mut choose = |name: Name, choice: &dyn Fn(&mut Choices)| {
            choice(next.kept.choices.entry(name).or_default());
            self.running.contains_key(name)
        };
        let is_accepted = match *change {
            Change::Grant(name, true) => {
                choose(name, &|it| it.granted = Some(true)) && !next.breaks_assertion(&self.policy, name)
            }
            Change::Grant(name, false) => {
                choose(name, &|it| it.granted = Some(false)) || self.is_set_aside(files, name)
            }
            Change::Enable(name, is_enabled) => choose(name, &|it| it.is_disabled = !is_enabled),
            Change::Suspend(name, is_suspended) => choose(name, &|it| it.is_suspended = is_suspended),
            Change::ForceStop(name) => choose(name, &|it| it.is_stopped = true),
            Change::Kill(name) => self.running.contains_key(name),
            Change::Install(build) => {
                next.outrank_file(files, build.name, Some(build));
                next.load(build)
            }
            Change::Uninstall(name) => {
                next.kept.data.retain(|key, _| key.0 != name);
                next.kept.choices.remove(name);
                next.outrank_file(files, name, None);
                let has_owner = next.kept.owners.remove(name).is_some();
                next.running.remove(name).is_some() || has_owner || has_data(name) || self.is_set_aside(files, name)
            }
            Change::Clear(name) => {
                next.kept.data.retain(|key, _| key.0 != name);
                self.running.contains_key(name) || has_data(name)
            }
            Change::RunUser(user, runs) => {
                next.kept.users.insert(user, runs);
                runs || user != 0
            }
            Change::SetPolicy(ref policy) => next.set_policy(policy),
        };
        (next, is_accepted)
    }

    /// An install or an uninstall is later than any file that was refused, so it outranks that file too.
    fn outrank_file(&mut self, files: &Files, name: Name, build: Option<Build>) {
        self.kept.installs.insert(name, build);
        self.seen.extend(files.packages.get(name).copied().flatten().map(|file| (name, file)));
    }

    pub fn with_kept(self, kept: Kept) -> Self {
        Self { kept, ..self }
    }

    /// The states that a host passes through while it takes in changed files, since a kill may strike in any.
    pub fn stages(&self, files: &Files) -> Vec<Self> {
        let mut stages = self.after_removals(files);
        for mut state in stages.clone() {
            while state.take_next_file(files) {
                stages.push(state.clone());
            }
        }
        stages
    }

    pub fn wake(&mut self, name: Name) {
        self.kept.choices.entry(name).or_default().is_stopped = false;
    }

    /// The states that a host may come to rest in.
    pub fn settled(&self, files: &Files) -> Vec<Self> {
        let mut states = self.after_removals(files);
        states.iter_mut().for_each(|state| while state.take_next_file(files) {});
        states
    }

    /// An unreadable file may be needed to replace a package whose file is gone, so that package may stay or go.
    fn after_removals(&self, files: &Files) -> Vec<Self> {
        let is_removed = |name: &&Name| !files.packages.contains_key(*name) && !self.kept.installs.contains_key(*name);
        let removed: Vec<Name> = self.running.keys().filter(is_removed).copied().collect();
        let may_be_replaced = |name: &&Name| files.packages.get(*name) == Some(&None);
        let replaced =
            self.running.keys().filter(may_be_replaced).filter(|name| !self.kept.installs.contains_key(*name));
        let is_any_cut = files.packages.values().any(Option::is_none) || files.policy.is_none();

        let mut states = vec![self.clone()];
        for name in removed.iter().chain(replaced) {
            let mut without = states.clone();
            without.iter_mut().for_each(|state| _ = state.running.remove(name));
            states.retain(|_| is_any_cut);
            states.extend(without);
        }
        states
    }

    /// Loads one thing that has become acceptable, and returns whether there was one.
    fn take_next_file(&mut self, files: &Files) -> bool {
        for name in NAMES {
            let set_aside = self.wanted(files, name).filter(|_| self.is_set_aside(files, name));
            if set_aside.is_some_and(|build| self.load(build)) {
                return true;
            }
        }
        if !self.flags.watch {
            return false;
        }
        if let Some(policy) = files.policy.as_ref().filter(|_| files.policy_text() != self.seen_policy)
            && self.set_policy(policy)
        {
            self.seen_policy = files.policy_text();
            return true;
        }
        for &build in files.packages.values().flatten() {
            let is_running = self.running.get(build.name) == Some(&build);
            if self.seen.get(build.name) != Some(&build) && (is_running || self.load(build)) {
                self.seen.insert(build.name, build);
                self.kept.installs.remove(build.name);
                return true;
            }
        }
        false
    }
}
