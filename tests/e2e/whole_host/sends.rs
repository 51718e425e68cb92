//! The steps that send broadcasts.

use serde_json::{Value, json};

use super::observe::{entries, expect_result, large_size};
use super::rig::Answer;
use super::run::{Checked, Rule, Run, broken};
use super::steps::{GATE, Name, Place, Race, Route, Traffic};

/// Checks that no delivery of a cascade has failed for lack of memory. No step needs more memory than the budget has.
fn expect_no_shortage(report: &Value) -> Checked<()> {
    let is_shortage = |delivery: &&Value| ["memory", "deadline", "start"].iter().any(|it| delivery["reason"] == *it);
    let has_no_code = |delivery: &&Value| delivery["message"].as_str().is_some_and(|it| it.contains("did not load"));
    match entries(&report["deliveries"]).iter().filter(is_shortage).find(|delivery| !has_no_code(delivery)) {
        Some(delivery) => broken(Rule::Budget, delivery),
        None => report["caused"].as_array().into_iter().flatten().try_for_each(expect_no_shortage),
    }
}

impl Run<'_> {
    pub fn write(&mut self, name: Name, user: u32, place: Place, token: u32) -> Checked<()> {
        let text = format!("secret-{token}");
        let (action, extras) = match place {
            Place::File => ("probe.FILE", json!({ "op": "write", "path": "note", "to": text })),
            Place::Value => ("probe.STORE", json!({ "op": "set", "key": "small", "value": text })),
            Place::LargeValue => ("probe.STORE", json!({ "op": "set", "key": "large", "size": large_size(token) })),
        };
        self.arm();
        let send = json!({ "action": action, "extras": extras, "package": name, "user": user, "ordered": true });
        let answer = self.rig.call("send", send);
        let fault = self.rig.injector.disarm();
        let mut written = self.models.clone();
        written.iter_mut().for_each(|model| _ = model.stored.data.insert((name, user, place), token));
        match answer {
            Answer::Result(report) if report["result"]["data"] == "ok" => self.models = written,
            Answer::Result(report) if report["result"]["data"].is_string() && fault.is_none() => {
                return broken(Rule::Answers, format!("a write failed on a healthy disk: {report}"));
            }
            Answer::Lost => self.models.extend(written),
            // The package does not receive the broadcast, or the fault has fired.
            _ => {}
        }
        self.recover_from(fault)
    }

    /// Naming a receiver takes its package out of the stopped state.
    pub fn wake(&mut self, name: Name) -> Checked<()> {
        let send = json!({ "action": "probe.OK", "component": format!("{name}/Probe") });
        let report = expect_result(self.rig.call("send", send))?;
        if entries(&report["deliveries"]).iter().any(|delivery| delivery["state"] != "skipped") {
            self.models.iter_mut().for_each(|model| model.wake(name));
        }
        // The end of the stopped state is stored in the background, but before any later change, even a refused one.
        self.rig.call("suspend", json!({ "package": "nobody" }));
        Ok(())
    }

    pub fn traffic(&mut self, traffic: Traffic) -> Checked<()> {
        let send = match traffic {
            Traffic::Unordered | Traffic::Unawaited => json!({ "action": "probe.OK", "user": "all" }),
            Traffic::Sticky => json!({ "action": "probe.OK", "sticky": true }),
            Traffic::Async => {
                json!({ "action": "probe.LATER", "ordered": true, "extras": { "ms": 4 }, "timeout": "9ms" })
            }
            Traffic::Cascade => {
                json!({ "action": "probe.ASK", "follow": true, "extras": { "action": "probe.OK", "lane": "foreground" } })
            }
            Traffic::Crash => json!({ "action": "probe.PANIC", "user": "all" }),
        };
        match traffic {
            Traffic::Unawaited => (0..20).for_each(|_| self.rig.notify("send", send.clone())),
            _ => expect_no_shortage(&expect_result(self.rig.call("send", send))?)?,
        }
        if matches!(traffic, Traffic::Cascade) { self.trace_cascades() } else { Ok(()) }
    }

    /// Sends two cascades at once, of which only one is traced. Each passes through every package to the rig.
    fn trace_cascades(&mut self) -> Checked<()> {
        let receiver = json!({ "name": "Tracer", "filter": { "actions": ["TRACED"] }, "exported": true });
        expect_result(self.rig.call("register", receiver))?;
        let traceparents = [json!("00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"), Value::Null];
        let asked = traceparents.map(|traceparent| {
            // In the serial queue, a broadcast would wait for the one that caused it if both used the same lane.
            let extras = json!({ "action": "TRACED", "lane": "foreground", "expected": traceparent });
            self.rig.post("send", json!({ "action": "probe.ASK", "extras": extras, "traceparent": traceparent }))
        });
        asked.into_iter().try_for_each(|id| expect_result(self.rig.answer(id)).map(drop))?;
        expect_result(self.rig.call("unregister", json!({ "name": "Tracer" })))?;
        match self.rig.deliveries.drain(..).find(|it| it["traceparent"] != it["extras"]["expected"]) {
            Some(delivery) => broken(Rule::Trace, delivery),
            None => Ok(()),
        }
    }

    pub fn burst(&mut self, sends: u8) -> Checked<()> {
        let extras = json!({ "ms": 3, "action": "probe.OK", "lane": "foreground" });
        let actions = ["probe.SLEEP", "probe.ASK", "probe.LATER"].iter().cycle().take(sends.into());
        let send = |action| json!({ "action": action, "extras": extras, "user": "all", "follow": true });
        let asked: Vec<_> = actions.map(|action| self.rig.post("send", send(action))).collect();
        asked.into_iter().try_for_each(|id| expect_no_shortage(&expect_result(self.rig.answer(id))?))
    }

    pub fn race(&mut self, race: &Race) -> Checked<()> {
        let was_guarded = self.models.iter().all(|model| model.must_abort(&self.files));
        let sleep =
            json!({ "action": "probe.SLEEP", "package": race.sleeper, "ordered": true, "extras": { "ms": 80 } });
        let mut fail_closed = json!({ "action": "probe.VETO", "fail-closed": true, "flags": ["replace-pending"] });
        if let Some(ms) = race.timeout_ms {
            fail_closed["timeout"] = json!(format!("{ms}ms"));
        }
        let sleeping = self.rig.post("send", sleep);
        let asked: Vec<_> =
            (0..=u8::from(race.is_replaced)).map(|_| self.rig.post("send", fail_closed.clone())).collect();
        if let Some(change) = &race.meanwhile {
            self.change(change, Route::Api)?;
        }
        expect_result(self.rig.answer(sleeping))?;
        // The application may have suspended or disabled the gate while its delivery was queued.
        let is_waived = |delivery: &Value| {
            delivery["receiver"] == format!("{GATE}/Probe")
                && ["suspended", "disabled"].iter().any(|it| delivery["reason"] == *it)
        };
        for id in asked {
            let report = expect_result(self.rig.answer(id))?;
            if was_guarded
                && report["result"]["aborted"] != true
                && !entries(&report["deliveries"]).iter().any(is_waived)
            {
                return broken(Rule::Gate, report);
            }
        }
        Ok(())
    }
}
