//! Decides how long to wait before repeating a request that a server was too busy for.

use std::time::{Duration, SystemTime};

use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};

use crate::text::units::Span;

const MAX_RETRIES: u32 = 5;
/// The first wait if the server names none. It doubles with each retry.
const FIRST_WAIT: Duration = Duration::from_millis(200);

pub(super) struct Backoff {
    timeout: Duration,
    waited: Duration,
    retries: u32,
}

impl Backoff {
    /// Creates a schedule whose waits add up to at most `timeout`.
    pub(super) fn within(timeout: Duration) -> Self {
        Self { timeout, waited: Duration::ZERO, retries: 0 }
    }

    /// Returns the time to wait after a response with these headers, or the reason to give up.
    pub(super) fn next_wait(&mut self, headers: &HeaderMap) -> Result<Duration, String> {
        if self.retries == MAX_RETRIES {
            return Err(format!("the limit of {MAX_RETRIES} retries was reached"));
        }
        let wait = retry_after(headers).map_or(FIRST_WAIT * (1 << self.retries), |asked| asked.max(FIRST_WAIT));
        self.waited = self.waited.saturating_add(wait);
        if self.waited > self.timeout {
            return Err(format!("waiting for {} would exceed the timeout of {}", Span(wait), Span(self.timeout)));
        }
        self.retries += 1;
        Ok(wait)
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| headers.get(name)?.to_str().ok().filter(|text| !text.is_empty());
    let asked = text(RETRY_AFTER)?;
    if asked.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(asked.parse().unwrap_or(u32::MAX).into()));
    }
    // A date is compared with the server's own clock if possible, since this machine's may differ.
    let now = text(DATE).and_then(|date| httpdate::parse_http_date(date).ok()).unwrap_or_else(SystemTime::now);
    let wait = httpdate::parse_http_date(asked).ok()?.duration_since(now).unwrap_or_default();
    Some(Duration::from_secs(wait.as_secs() + u64::from(wait.subsec_nanos() > 0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn waits(retry_after: &str) -> Vec<u128> {
        let headers = [(DATE, "Sun, 06 Nov 1994 08:49:30 GMT"), (RETRY_AFTER, retry_after)];
        let headers = headers.into_iter().map(|(name, value)| (name, value.parse().unwrap())).collect();
        let mut backoff = Backoff::within(Duration::from_secs(30));
        std::iter::from_fn(|| backoff.next_wait(&headers).ok()).map(|wait| wait.as_millis()).collect()
    }

    #[test]
    fn waits_follow_the_server_within_the_timeout() {
        assert_eq!(waits("10"), [10_000; 3]);
        assert_eq!(waits("Sun, 06 Nov 1994 08:49:37 GMT"), [7000; 4]);
        assert_eq!(waits("Sun, 06 Nov 1994 08:00:00 GMT"), [200; 5]);
        assert_eq!(waits("soon"), [200, 400, 800, 1600, 3200]);
        assert!(waits("31").is_empty() && waits(&"9".repeat(30)).is_empty());
    }
}
