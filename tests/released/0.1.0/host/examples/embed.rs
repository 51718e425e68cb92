//! A mail client that asks its plugins about each mail: `cargo run --example embed`.

use wasmcast::{Broadcast, Filter, Host, Intent, Policy, Receiver};

#[tokio::main]
async fn main() -> Result<(), wasmcast::Error> {
    let policy = Policy::load("example-receivers/policy.toml")?;
    let host = Host::builder().policy(policy).manifests("manifests").build().await?;

    // The application can listen too. Dropping the handle unregisters.
    let unread = Receiver::new(Filter::new("org.example.UNREAD_CHANGED")).exported();
    let _badge = host.register(unread, |delivery| {
        println!("badge: {}", delivery.intent().extras().int("unread").unwrap_or(0));
    })?;

    for subject in ["You won a free prize", "Lunch on Friday"] {
        let mail = Intent::new("org.example.MAIL_RECEIVED").extra("subject", subject);
        let report = host.send(Broadcast::new(mail).ordered().require("org.example.permission.READ_MAIL")).await?;
        match report.result() {
            result if result.aborted() => println!("vetoed: {subject}"),
            result => println!("kept: {subject}, tagged {:?}", result.extras().texts("tags").unwrap_or_default()),
        }
    }

    host.shutdown(std::time::Duration::from_secs(5)).await;
    Ok(())
}
