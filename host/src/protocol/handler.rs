//! Executes one client's requests.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::params::{GrantParams, InstallParams, PackageParams, ReceiverParams, SendParams, UserParams};
use super::receivers::Receivers;
use super::results::{Dump, InstallSummary, Sent};
use super::{Answer, DeliveryParams, Error, Request, Response, Subscriptions, recording};
use crate::admin::{Change, Source};
use crate::report::Rejection;
use crate::{Broadcast, Host, Refusal};

const LOG: &str = "wasmcast::serve";

/// Whether the client waits for the response.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reply {
    Awaited,
    /// The client does not wait, so its sends count against the `mailbox` limit. Nothing else would slow it down.
    Unwanted,
}

/// One client of a host, with its receivers and its subscriptions.
pub(crate) struct Session {
    host: Host,
    receivers: Receivers,
    subscriptions: Arc<Subscriptions>,
}

impl Session {
    /// Creates a session. `deliver` hands a delivery to the client, and resolves to `None` if the client disconnects
    /// before it answers.
    pub(crate) fn new<F: Future<Output = Option<Answer>> + Send + 'static>(
        host: Host,
        subscriptions: Arc<Subscriptions>,
        deliver: impl Fn(DeliveryParams) -> F + Send + Sync + 'static,
    ) -> Self {
        Self { host, receivers: Receivers::new(Arc::new(move |delivery| Box::pin(deliver(delivery)))), subscriptions }
    }

    /// Creates a session for an in-process caller that neither receives broadcasts nor subscribes to events.
    pub(crate) fn without_callbacks(host: Host) -> Self {
        Self::new(host, Arc::new(Subscriptions::new(0)), |_| async { None })
    }

    pub(crate) fn host(&self) -> &Host {
        &self.host
    }

    /// Ends the client's registrations and subscriptions.
    pub(crate) fn end(&self) {
        self.receivers.end();
        self.subscriptions.end();
    }

    pub(crate) async fn handle(&self, request: Request, reply: Reply) -> Result<Response, Error> {
        match request {
            // Many sends can be pending concurrently, so they avoid `handle_any`, whose future is several times larger.
            Request::Send(params) => self.send_request(*params, reply).await.map(Response::Send),
            other => Box::pin(self.handle_any(other, reply)).await,
        }
    }

    async fn handle_any(&self, request: Request, reply: Reply) -> Result<Response, Error> {
        let host = &self.host;
        Ok(match request {
            Request::Send(params) => Response::Send(self.send_request(*params, reply).await?),
            Request::Explain(params) => Response::Explain(host.explain(params.spec)?),
            Request::Peek(params) => Response::Peek(host.peek_as(params.from.as_ref(), &params.filter)?),
            Request::RemoveSticky(identity) => Response::RemoveSticky(host.remove_sticky(*identity)?),
            Request::Register(params) => Response::Register(self.receivers.register(host, *params)?),
            Request::Unregister(params) => Response::Unregister(self.receivers.unregister(&params.name)?),

            Request::Install(params) => Response::Install(self.install(params).await?),
            Request::Uninstall(params) => Response::Uninstall(self.change(Change::Uninstall(params.package)).await?),
            Request::ClearData(params) => Response::ClearData(self.change(Change::ClearData(params.package)).await?),
            Request::SetPolicy(params) => {
                host.submit_policy(params.into_reader()?).await?;
                tracing::info!(target: LOG, by = &*host.actor(), "the policy was replaced");
                Response::SetPolicy(())
            }
            Request::Kill(params) => Response::Kill(host.kill(&params.package)?),
            Request::ForceStop(params) => Response::ForceStop(self.change(Change::ForceStop(params.package)).await?),
            Request::Suspend(params) => Response::Suspend(self.change(suspend(params, true)).await?),
            Request::Unsuspend(params) => Response::Unsuspend(self.change(suspend(params, false)).await?),
            Request::Enable(params) => Response::Enable(self.change(enable(params, true)).await?),
            Request::Disable(params) => Response::Disable(self.change(enable(params, false)).await?),
            Request::Grant(params) => Response::Grant(self.change(grant(params, true)).await?),
            Request::Revoke(params) => Response::Revoke(self.change(grant(params, false)).await?),
            Request::StartUser(UserParams { user }) => {
                Response::StartUser(self.change(Change::StartUser { user, is_best_effort: false }).await?)
            }
            Request::StopUser(params) => Response::StopUser(self.change(Change::StopUser(params.user)).await?),
            Request::Boot(_) => {
                host.boot();
                Response::Boot(())
            }

            Request::Packages(_) => Response::Packages(host.packages()),
            Request::Dump(_) => Response::Dump(Box::new(self.dump())),
            Request::Snapshot(_) => Response::Snapshot(Box::new(host.snapshot())),
            Request::History(_) => Response::History(host.history()),
            Request::Totals(_) => Response::Totals(host.totals()),
            Request::Log(_) => Response::Log(host.logged_changes().await?),
            Request::Backup(params) => {
                host.backup(params.path).await?;
                tracing::info!(target: LOG, by = &*host.actor(), "a backup was made");
                Response::Backup(())
            }
            Request::Idle(_) => {
                host.idle().await;
                Response::Idle(())
            }
            Request::Subscribe(_) => Response::Subscribe(self.subscriptions.add(host)?),
            Request::NextEvent(params) => Response::NextEvent(self.subscriptions.next(params.subscription).await?),
            Request::Unsubscribe(params) => Response::Unsubscribe(self.subscriptions.remove(params.subscription)?),

            Request::Record(params) => Response::Record(recording::step(host, params).await?),
            // The transport acts on this response, since only the application can stop the server.
            Request::Shutdown(_) => Response::Shutdown(()),
        })
    }

    async fn send_request(&self, SendParams { spec, follow }: SendParams, reply: Reply) -> Result<Sent, Error> {
        if spec.awaited {
            return Err(Error::invalid(
                "`send` has no `awaited` parameter, since a request with an id is always awaited; remove `awaited`",
            ));
        }
        match reply {
            Reply::Awaited => self.send(spec.into(), follow.then_some(Duration::ZERO)).await,
            // Waiting keeps the request pending, so that it counts against the client's limits.
            Reply::Unwanted => Ok(Sent { report: self.post(spec.into())?.await, crashes: None }),
        }
    }

    /// Sends a broadcast and waits for its report. With `linger`, this also waits for the broadcast's cascade, and then
    /// gives timers that long to fire.
    ///
    /// A binding calls this directly, which saves it from building a [`Request`] for each send.
    pub(crate) async fn send(&self, broadcast: Broadcast, linger: Option<Duration>) -> Result<Sent, Error> {
        self.warn_of_ignored_initial(&broadcast);
        let sent = match linger {
            None => self.host.send_and_wait(broadcast, false).await.map(|report| Sent { report, crashes: None }),
            Some(linger) => {
                let followed = Box::pin(self.host.follow_with_crashes(broadcast, linger)).await;
                followed.map(|(report, crashes)| Sent { report, crashes: Some(crashes) })
            }
        };
        sent.map_err(rejected_send)
    }

    pub(crate) fn post(&self, broadcast: Broadcast) -> Result<crate::Pending, Error> {
        self.warn_of_ignored_initial(&broadcast);
        self.host.enqueue(broadcast).map_err(rejected_send)
    }

    fn warn_of_ignored_initial(&self, broadcast: &Broadcast) {
        if broadcast.initial.is_some() && !broadcast.ordered {
            let warning = "`initial` is ignored, because only an ordered broadcast has a result; also set `ordered`";
            self.host.warn_of_ignored_option(broadcast.intent.action(), warning);
        }
    }

    async fn change(&self, change: Change) -> Result<(), Error> {
        let subject = change.subject().map(str::to_owned);
        self.host.submit(change).await.map_err(|error| error.naming(subject.as_deref()))?;
        Ok(())
    }

    async fn install(&self, params: InstallParams) -> Result<InstallSummary, Error> {
        let read = params.into_reader()?;
        let name = Arc::new(OnceLock::new());
        let read_and_note_name = {
            let name = name.clone();
            move || read().inspect(|manifest| drop(name.set(manifest.name.clone())))
        };
        let outcome = self.host.submit_install(Source::Request, read_and_note_name).await.map_err(Error::from);
        if let (Err(error), Some(package)) = (&outcome, name.get()) {
            let cause = error.to_string();
            tracing::info!(target: LOG, package, cause = cause.lines().next(), "an install was refused");
        }
        let installed = outcome?.installed.pop().ok_or(Refusal::UnknownPackage)?;
        let manifest = &installed.manifest;
        Ok(InstallSummary {
            package: manifest.name.clone(),
            version: manifest.version.clone(),
            signer: self.host.policy().signer_of(manifest),
            updated: installed.replaced.is_some(),
            asks: manifest.describe_install(installed.replaced.as_deref()),
        })
    }

    fn dump(&self) -> Dump {
        let host = &self.host;
        Dump {
            snapshot: host.snapshot(),
            remembers: host.remembers(),
            state_problems: host.state_problems(),
            history: host.history(),
            totals: host.totals(),
            bridge: host.bridge_status(),
        }
    }
}

fn suspend(PackageParams { package }: PackageParams, is_suspended: bool) -> Change {
    Change::Suspend { package, is_suspended }
}

fn enable(ReceiverParams { receiver }: ReceiverParams, is_enabled: bool) -> Change {
    Change::Enable { receiver, is_enabled }
}

fn grant(GrantParams { package, permission, strict }: GrantParams, is_granted: bool) -> Change {
    Change::Grant { package, permission, is_granted, is_strict: strict == Some(true) }
}

/// A rejected send always has a `why`, unless its sender is unknown.
fn rejected_send(Rejection { reason, why }: Rejection) -> Error {
    let general = || (reason != Refusal::UnknownPackage).then(|| Box::new(reason.into()));
    Error::Refused(Rejection { reason, why: why.or_else(general) })
}
