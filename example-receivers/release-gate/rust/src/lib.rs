//! Vetoes a release that is not newer than the one in the registry.

use std::time::Duration;

use semver::Version;
use serde::Deserialize;
use wasmcast_guest::{Delivery, Result, TryReceiver, config, http, store};

#[derive(Deserialize)]
struct Release {
    package: String,
    version: String,
}

#[derive(Deserialize)]
struct Listing {
    latest: String,
}

fn latest_version(package: &str) -> Result<Option<Version>> {
    let registry = config("registry").ok_or("the config has no `registry`")?;
    let response = http::get(format!("{registry}/packages/{package}")).timeout(Duration::from_secs(2)).send()?;
    if response.status == 404 {
        return Ok(None);
    }
    let listing: Listing = response.error_for_status()?.json()?;
    Ok(Some(listing.latest.parse()?))
}

#[derive(Default)]
struct Gate;

impl TryReceiver for Gate {
    fn try_receive(&mut self, delivery: &mut Delivery) -> Result {
        let release: Release = delivery.intent().extras().read("release")?;
        let author: String = delivery.intent().extras().read("author.login")?;
        let version: Version = release.version.parse()?;

        let mut result = delivery.result();
        result.extras.insert("attempts", store::increment(&format!("attempts/{author}"), 1)?);
        if let Some(latest) = latest_version(&release.package)?.filter(|latest| version <= *latest) {
            result.data = Some(format!("{version} is not newer than {latest}"));
            delivery.abort();
        }
        Ok(delivery.set_result(result)?)
    }
}

wasmcast_guest::export!("Gate" => Gate);

#[test]
fn an_older_version_is_vetoed() {
    use wasmcast_guest::testing::{TestDelivery, TestHost};
    use wasmcast_guest::{Extras, Intent};

    let payload = r#"{"release": {"package": "left-pad", "version": "1.2.0"}, "author": {"login": "ada"}}"#;
    let extras: Extras = serde_json::from_str(payload).unwrap();
    let mut host = TestHost::new().config("registry", "https://registry.example");
    host.answer_http(Ok(http::Response::new(200, r#"{"latest": "1.10.0"}"#)));

    let outcome = host.deliver(&mut Gate, TestDelivery::new(Intent::new("RELEASE").with_extras(extras)).ordered());
    assert!(outcome.result().aborted());
    assert_eq!(host.requests()[0].url, "https://registry.example/packages/left-pad");
}
