//! Who goes next when memory, processor time or processes run short.

use std::time::Duration;

use tokio::task::JoinSet;
use wasmcast::{Broadcast, Failure, Flag, Host, Intent, Manifest, Policy, Report, State, Users};

use super::load::{memory_of_one_probe, pooled, send_at_once};
use crate::support::{Folder, ask, assert_has, builder, deliver, order, probe_component, probe_named, probe_toml};

pub(super) fn to(package: &str, word: &str) -> Intent {
    Intent::new(format!("probe.{word}")).with_package(package)
}

pub(super) async fn host_of(policy: &str, packages: impl IntoIterator<Item = Manifest>) -> Host {
    packages.into_iter().fold(builder(policy), |builder, package| builder.manifest(package)).build().await.unwrap()
}

pub(super) async fn send_all(host: &Host, broadcasts: impl IntoIterator<Item = Broadcast>) -> Vec<Report> {
    let mut senders = JoinSet::new();
    for broadcast in broadcasts {
        let host = host.clone();
        senders.spawn(async move { host.send(broadcast).await.unwrap() });
    }
    senders.join_all().await
}

#[track_caller]
pub(super) fn assert_delivered(reports: &[Report]) {
    for delivery in reports.iter().flat_map(Report::deliveries) {
        assert_eq!(delivery.state(), State::Delivered, "{:?}", delivery.message());
    }
}

/// Twelve packages that ask, and one that alone hears their question.
fn askers_and_a_helper() -> impl Iterator<Item = Manifest> {
    let asker = |number| Manifest::parse(&probe_toml(&format!("p{number}")).replace("\"probe.COUNT\",", "")).unwrap();
    (0..12).map(move |number| asker(number).with_component(probe_component())).chain([probe_named("helper")])
}

#[tokio::test(flavor = "multi_thread")]
async fn plugins_that_wait_for_a_helper_are_served_in_every_budget_that_holds_two() {
    let one = memory_of_one_probe().await;
    for halves in 4..12 {
        let host = host_of(&format!("limits.total-memory = {}", one * halves / 2), askers_and_a_helper()).await;
        let questions = (0..12).map(|number| to(&format!("p{number}"), "ASK").extra("action", "probe.COUNT").ordered());
        let reports = send_all(&host, questions).await;
        assert_delivered(&reports);
        reports.iter().for_each(|report| assert_has(report.result().data().unwrap(), &["aborted=false"]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_grow_take_turns_and_none_is_made_twice_once_it_has_written() {
    let folder = Folder::new();
    let users = "users = [1, 2, 3, 4, 5, 6, 7]";
    let policy = format!("{users}\nlimits.total-memory = {}", memory_of_one_probe().await * 5);
    let host = builder(&policy).state_dir(folder.path("state")).manifest(pooled("probe", 4)).build().await.unwrap();
    let count = order("STORE").extra("op", "increment").extra("key", "calls").extra("ballast", "x".repeat(700_000));
    let for_each_user = (0..8).map(|user| Broadcast::new(count.clone()).for_users(Users::One(user)));
    assert_delivered(&send_all(&host, for_each_user.cycle().take(40)).await);
    for user in 0..8 {
        let read = order("STORE").extra("op", "get").extra("key", "calls");
        assert_eq!(ask(&host, Broadcast::new(read).for_users(Users::One(user))).await, "5");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pool_with_a_backlog_lets_another_user_into_the_budget() {
    let policy = format!("users = [1]\nlimits.total-memory = {}", memory_of_one_probe().await * 7 / 2);
    let host = host_of(&policy, [pooled("probe", 16)]).await;
    (0..600).for_each(|_| drop(host.post(order("SLEEP").extra("ms", 100)).unwrap()));
    let other = deliver(&host, Broadcast::new(order("OK")).for_users(Users::One(1))).await;
    assert_eq!(other.state(), State::Delivered);
    assert!(host.snapshot().unfinished > 300, "the other user has waited for the backlog");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_send_to_many_users_starts_few_more_processes_than_the_limit() {
    let host = host_of(&many_users(600, "limits.processes = 10"), [probe_named("probe")]).await;
    // With several sends, a process still has mail when it gives up its place.
    let sendings = [(); 3].map(|()| host.post(to_all_users(order("SLEEP").extra("ms", 500))).unwrap());
    let mut most = 0;
    while !host.is_idle() {
        most = most.max(host.snapshot().processes.iter().filter(|process| process.running).count());
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    for sending in sendings {
        let report = sending.await;
        assert_eq!(report.deliveries().len(), 600);
        assert_delivered(&[report]);
    }
    // Depending on timing, one waiting user is also let in through the reserve.
    let (limit, extra, in_reserve) = (10, 256, 1);
    assert!((1..=limit + extra + in_reserve).contains(&most), "{most} processes ran at once");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_deadline_that_is_missed_for_lack_of_a_processor_is_no_crash() {
    let policy = "limits.foreground = { deadline = '400ms', fuel = 1_000_000_000_000 }";
    let host = host_of(policy, [pooled("probe", 16)]).await;
    send_at_once(&host, 16, order("SLEEP").extra("ms", 100).into()).await;
    let reports = send_all(&host, vec![order("SPIN").with_flag(Flag::Foreground).into(); 16]).await;
    for delivery in reports.iter().flat_map(Report::deliveries) {
        assert_eq!(delivery.state(), State::Failed(Failure::Deadline));
        assert_has(delivery.message().unwrap(), &["the host was busy"]);
    }
    assert_eq!(deliver(&host, order("OK")).await.state(), State::Delivered);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plugin_that_overruns_its_deadline_on_an_idle_host_is_still_quarantined() {
    let host = host_of("limits.foreground.deadline = '1s'", [pooled("probe", 3)]).await;
    let states = send_at_once(&host, 3, order("SLEEP").with_flag(Flag::Foreground).into()).await;
    assert_eq!(states, [State::Failed(Failure::Deadline); 3]);
    assert_eq!(deliver(&host, order("OK")).await.state(), State::Failed(Failure::BadProcess));
}

pub(super) fn many_users(count: u32, more: &str) -> String {
    format!("users = {:?}\n{more}", Vec::from_iter(1..count))
}

pub(super) fn to_all_users(intent: Intent) -> Broadcast {
    Broadcast::new(intent).for_users(Users::All)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_slow_send_to_all_users_does_not_hold_up_that_of_another_package() {
    let policy = many_users(40, "limits.background = { fuel = 1_000_000_000_000_000, deadline = '1h' }");
    let host = host_of(&policy, [probe_named("probe"), probe_named("quiet")]).await;
    drop(host.post(to_all_users(order("SPIN"))).unwrap());
    tokio::time::sleep(Duration::from_millis(300)).await;
    assert_delivered(&send_all(&host, [to_all_users(to("quiet", "OK")).timeout(Duration::from_secs(60))]).await);
    host.kill("probe").unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_send_to_one_user_does_not_wait_behind_a_send_to_all() {
    let host = host_of(&many_users(600, "limits.total-memory = '4MiB'"), [probe_named("probe")]).await;
    drop(host.post(to_all_users(order("SLEEP").extra("ms", 200))).unwrap());
    tokio::time::sleep(Duration::from_millis(300)).await;
    let last = Broadcast::new(order("OK").with_flag(Flag::Foreground)).for_users(Users::One(599));
    assert_eq!(deliver(&host, last).await.state(), State::Delivered);
    let queued = host.snapshot().processes.iter().filter(|process| !process.queued.is_empty()).count();
    assert!(queued > 300, "only {queued} deliveries were still waiting");
}

#[tokio::test(flavor = "multi_thread")]
async fn one_users_large_calls_leave_room_for_the_small_calls_of_others() {
    let policy = many_users(4, "limits = { total-memory = '32MiB', intent-size = '8MiB' }");
    let host = host_of(&policy, [pooled("probe", 8)]).await;
    let large = order("SLEEP").extra("ms", 50_000).extra("ballast", "x".repeat(3_000_000));
    (0..8).for_each(|_| drop(host.post(large.clone()).unwrap()));
    tokio::time::sleep(Duration::from_millis(500)).await;
    let small = |user| Broadcast::new(order("OK")).for_users(Users::One(user)).timeout(Duration::from_secs(30));
    assert_delivered(&send_all(&host, [1, 2, 3, 1, 2, 3].map(small)).await);
}

#[tokio::test]
async fn changing_the_limits_of_the_whole_host_ends_no_call() {
    let host = host_of("", [probe_named("probe")]).await;
    assert_eq!(ask(&host, order("COUNT")).await, "1");
    host.set_policy(Policy::parse("limits = { processes = 5, total-memory = '1GiB' }").unwrap()).await.unwrap();
    assert_eq!(ask(&host, order("COUNT")).await, "2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_helper_that_cannot_grow_beside_its_asker_fails_and_the_asker_gets_that_result() {
    let asker = Manifest::parse(&probe_toml("probe").replace("\"probe.STORE\",", "")).unwrap();
    let host =
        host_of("limits.total-memory = '4MiB'", [asker.with_component(probe_component()), probe_named("helper")]).await;
    let question =
        order("ASK").extra("action", "probe.STORE").extra("op", "set").extra("key", "k").extra("size", 2_300_000);
    assert_has(&ask(&host, question).await, &["aborted=true"]);
    let history = host.history();
    let refused = history.iter().find(|report| report.intent().action() == "probe.STORE").unwrap();
    assert_eq!(refused.deliveries()[0].state(), State::Failed(Failure::Memory));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chain_that_has_begun_goes_before_new_work() {
    let host = host_of(&many_users(20, "limits.total-memory = '2MiB'"), [probe_named("a"), probe_named("b")]).await;
    let chain = |user| Intent::new("probe.SLEEP").extra("ms", 20).ordered().for_users(Users::One(user));
    let reports = send_all(&host, (0..20).map(chain)).await;
    assert_delivered(&reports);
    let starts_of =
        |link: usize| reports.iter().map(move |report| report.sent_at() + report.deliveries()[link].waited());
    let last_beginning = starts_of(0).max().unwrap();
    assert!(starts_of(1).filter(|start| *start < last_beginning).count() >= 15);
}

#[test]
fn a_call_that_waits_for_memory_is_not_made_again_once_its_receiver_has_gone() {
    let scenario = r#"
        manifests = ["manifests"]
        policy = { users = [1], limits.total-memory = "3MiB" }
        [[test]]
        name = "gone"
        step = [
          { send = { action = "probe.REGISTER", extras = { name = "Large", action = "LARGE" } } },
          { send = { action = "probe.SLEEP", user = 1, extras.ms = 30_000 } },
          { send = { action = "LARGE", flags = ["foreground"], extras.ballast = "BALLAST" }, expect.delivered = [] },
          { unregister = { from = "probe", name = "Large" } },
          { advance = "40s", expect = { skipped."probe/Large" = "gone", delivered = ["probe/Probe@1"] } },
        ]
    "#;
    let folder = Folder::with_probe();
    folder.write("gone.toml", scenario.replace("BALLAST", &"x".repeat(1_000_000))).run("test gone.toml").exits(0);
}
