//! A test driver for the dispatcher. It keeps its own model of which deliveries are allowed and which reports are due.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::Policy;
use crate::dispatch::{Call, CallEnd, Command, DeliveryInfo, Dispatcher, FlightKey, Instance, Time, Work};
use crate::report::{Event, Report, State};

pub(super) const PACKAGES: [&str; 4] = ["a", "b", "c", "d"];

pub(super) const POOL_SIZE: usize = 3;
pub(super) const BUDGET: u64 = 10;

const POLICY: &str = r#"
    users = [1]
    permission = [{ name = "P", level = "dangerous" }]
    firewall = [{ senders = ["a"], receivers = ["b"] }]
    packages.a.grant = ["wasmcast.permission.BROADCAST_STICKY"]
    packages.d.persistent = true

    [limits]
    background = { deadline = "5s" }
    foreground = { deadline = "1s" }
    mailbox = 3
    unfinished = 4
    processes = 3
    crashes = 2
    cascade-depth = 3
    quarantine = "4s"
    idle = "7s"
"#;

pub(super) struct Driver {
    pub dispatcher: Dispatcher,
    pub random: StdRng,
    pub calls: Vec<Call>,
    pub async_deliveries: Vec<(Instance, u64)>,
    /// For each ticket, the receivers that a linear scan of the filters finds.
    pub awaited_reports: BTreeMap<u64, BTreeSet<String>>,
    pub awaited_results: HashSet<(Instance, u64)>,
    /// The deliveries that have ended in each broadcast, until its report arrives.
    pub ended: BTreeMap<u64, Vec<(String, State)>>,
    /// For each ticket, the latest time at which its report may arrive.
    pub timeouts: BTreeMap<u64, Time>,
    pub flights: Vec<FlightKey>,
    /// The memory that each instance has been granted.
    pub memory: HashMap<Instance, u64>,
    /// The calls that wait for memory, each with the size that it requested.
    pub growing: Vec<(Call, u64)>,
    /// The size that each resumed call must request again.
    pub resumed: HashMap<Instance, u64>,
    pub max_pool_members: usize,
    pub outcomes: BTreeSet<&'static str>,
    pub granted: BTreeSet<&'static str>,
    pub suspended: BTreeSet<&'static str>,
    pub disabled: BTreeSet<String>,
}

impl Driver {
    pub(super) fn new(seed: u64) -> Self {
        let budget = if seed.is_multiple_of(2) { format!("total-memory = {BUDGET}") } else { String::new() };
        let policy = Policy::parse(&format!("{POLICY}{budget}")).unwrap().serial_queue(seed.is_multiple_of(3));
        let mut driver = Self {
            dispatcher: Dispatcher::new(policy.into(), |_| None),
            random: StdRng::seed_from_u64(seed),
            calls: Vec::new(),
            async_deliveries: Vec::new(),
            awaited_reports: BTreeMap::new(),
            awaited_results: HashSet::new(),
            ended: BTreeMap::new(),
            timeouts: BTreeMap::new(),
            flights: Vec::new(),
            memory: HashMap::new(),
            growing: Vec::new(),
            resumed: HashMap::new(),
            max_pool_members: 0,
            outcomes: BTreeSet::new(),
            granted: BTreeSet::new(),
            suspended: BTreeSet::new(),
            disabled: BTreeSet::new(),
        };
        driver.dispatcher.interest.events = true;
        for name in PACKAGES {
            driver.install(name);
        }
        driver.dispatcher.boot(false);
        driver
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.random_range(0..choices.len())]
    }

    pub(super) fn one_in(&mut self, times: u32) -> bool {
        self.random.random_ratio(1, times)
    }

    pub(super) fn run_commands(&mut self) {
        while let Some(command) = self.dispatcher.pop_command() {
            match command {
                Command::Discard(instance) => {
                    self.calls.retain(|call| call.instance != instance);
                    self.growing.retain(|(call, _)| call.instance != instance);
                    self.memory.remove(&instance);
                }
                Command::Resume(instance, _) => {
                    for (call, wanted) in self.growing.extract_if(.., |(call, _)| call.instance == instance) {
                        self.outcomes.insert("resumed");
                        self.resumed.insert(instance, wanted);
                        self.calls.push(call);
                    }
                }
                Command::Report(ticket, report) => {
                    self.timeouts.remove(&ticket);
                    let scanned = self.awaited_reports.remove(&ticket).expect("one report for each send");
                    let listed = report.deliveries().iter().map(|it| it.receiver.path().into());
                    assert_eq!(listed.collect::<BTreeSet<String>>(), scanned);
                }
                Command::Emit(event, _) => match *event {
                    Event::DeliveryEnded { broadcast, delivery, .. } => {
                        self.ended.entry(broadcast).or_default().push((delivery.receiver().into(), delivery.state()));
                    }
                    Event::BroadcastEnded(report) => self.assert_each_ended_once(&report),
                    _ => {}
                },
                Command::Unstopped(_) => {}
                Command::Bridge(_) => unreachable!("there is no bridge"),
                Command::Log(_) | Command::RecordSpans(..) => unreachable!("there is no log or tracer"),
            }
        }
    }

    fn assert_each_ended_once(&mut self, report: &Report) {
        let mut ended = self.ended.remove(&report.id()).unwrap_or_default();
        for delivery in report.deliveries() {
            let entry = (delivery.receiver().to_owned(), delivery.state());
            ended.swap_remove(ended.iter().position(|other| *other == entry).expect("an end for each receiver"));
            self.outcomes.insert(delivery.state().reason().unwrap_or("delivered"));
        }
        assert_eq!(ended, [], "a delivery ended twice");
        let has_failed = report.deliveries().iter().any(|delivery| matches!(delivery.state(), State::Failed(_)));
        if has_failed && report.intent().extras().bool("fail-closed") == Some(true) {
            assert!(report.result().aborted(), "a failed delivery did not abort a fail-closed broadcast");
        }
    }

    pub(super) fn begin_a_call(&mut self) -> bool {
        let Some(process) = self.dispatcher.pop_ready() else { return false };
        let Some(call) = self.dispatcher.begin(process) else { return true };
        self.run_commands();
        let process = call.instance.process;
        let mut others = self.calls.iter().chain(self.growing.iter().map(|(call, _)| call));
        assert!(others.all(|other| other.instance.process != process), "two calls in one process");
        match &call.work {
            Work::Deliver(info) => self.assert_allowed(self.dispatcher.package_of(process), info),
            Work::Result(number @ 1.., _) => assert!(self.awaited_results.remove(&(call.instance, *number))),
            _ => {}
        }
        assert!(self.dispatcher.watch(call.instance));
        self.calls.push(call);
        true
    }

    pub(super) fn assert_within_limits(&mut self) {
        if self.dispatcher.catalog().shared_limits().total_memory.is_some() {
            assert!(self.memory.values().sum::<u64>() <= BUDGET);
        }
        let processes = &self.dispatcher.processes;
        let claimants = || processes.iter().filter(|(_, process)| process.claim.is_some()).map(|(_, it)| it);
        assert_eq!(processes.claims().count, claimants().count());
        assert_eq!(processes.claims().claimed, claimants().map(|process| process.footprint()).sum::<u64>());
        assert_eq!(processes.growth_waiters().len(), self.growing.len());
        for (key, _) in processes.iter().filter(|(_, process)| process.pool.is_some()) {
            let running = processes.members(key).filter(|(_, member)| member.up).count();
            assert!(running <= POOL_SIZE);
            self.max_pool_members = self.max_pool_members.max(running);
        }
    }

    /// Checks a delivery against the test's policy and manifests, independently of the dispatcher's own checks.
    fn assert_allowed(&self, package: &str, info: &DeliveryInfo) {
        let sender = &*info.sender;
        let name = &*info.receiver;
        let holds = |package: &str| package == "host" || self.granted.contains(package);
        let is_insider = sender == "host" || sender == package;
        assert!(!self.suspended.contains(package) && !self.disabled.contains(&format!("{package}/{name}")));
        assert!(name != "Private" || is_insider);
        assert!(name != "Guarded" || is_insider || holds(sender));
        assert!(info.intent.action() != "SECRET" || holds(package));
        assert_ne!((sender, package), ("a", "b"));
    }

    pub(super) fn pass_time(&mut self, time: Duration) {
        let now = self.dispatcher.now() + time;
        self.dispatcher.at(now);
        while self.dispatcher.fire_alarm() {}
        self.run_commands();
        assert!(self.timeouts.values().all(|due| *due > now), "a sender still waits past its timeout");
    }

    pub(super) fn drain(&mut self) {
        for _ in 0..10_000 {
            self.run_commands();
            if let Some(call) = self.calls.pop() {
                self.dispatcher.complete(call.instance, CallEnd::default());
            } else if !self.begin_a_call() {
                if self.dispatcher.next_alarm().is_none() {
                    return assert!(self.growing.is_empty(), "a call waits for memory for ever");
                }
                self.pass_time(Duration::from_secs(1));
            }
        }
        panic!("the dispatcher never became idle");
    }
}
