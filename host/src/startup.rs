//! Builds a host, and joins it to the bridge that its policy asks for. The host itself knows of no bridge.

use crate::host::{Error, Host, HostBuilder, blocking};

impl HostBuilder {
    /// Loads and compiles the packages, and boots. It does not wait for the receivers of the boot broadcast.
    pub async fn build(self) -> Result<Host, Error> {
        let boot = self.boot;
        let host = self.load_and_connect().await?;
        if boot {
            host.boot();
        }
        Ok(host)
    }

    /// Like [`build`](Self::build), for an application without tokio.
    pub fn build_blocking(self) -> Result<blocking::Host, Error> {
        blocking::Host::start(self.build())
    }

    #[cfg(feature = "nats")]
    async fn load_and_connect(self) -> Result<Host, Error> {
        let export_only = self.export_only;
        let host = self.load().await?;
        crate::bridge::connect(&host, export_only).await?;
        Ok(host)
    }

    #[cfg(not(feature = "nats"))]
    async fn load_and_connect(self) -> Result<Host, Error> {
        if self.policy.bridge.is_some() {
            self.policy.validate()?;
            let help = "build wasmcast with `--features nats`, or remove [bridge]";
            return Err(self
                .policy
                .place
                .at("bridge")
                .error("this wasmcast was built without the bridge", help)
                .into());
        }
        self.load().await
    }
}
