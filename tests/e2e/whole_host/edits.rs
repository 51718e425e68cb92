//! The steps that change a host's files.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::faults::Fault;
use super::observe::entries;
use super::rig::{Answer, PATIENCE, SENTINEL};
use super::run::{Checked, Rule, Run, broken};
use super::steps::Edit;

impl Run<'_> {
    pub fn edit_files(&mut self, edit: &Edit) {
        self.rig.edit(edit);
        self.files.edit(edit);
    }

    pub fn edit(&mut self, edit: &Edit) -> Checked<()> {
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
    pub fn await_watcher(&mut self, stays_guarded: bool) -> Checked<()> {
        self.await_sentinel(stays_guarded)?;
        // The sentinel may have gone with a new policy, ahead of the other files. Too early a look would pick a wrong model.
        if self.models.len() > 1 {
            self.await_sentinel(stays_guarded)?;
        }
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
}
