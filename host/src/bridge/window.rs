//! Limits the bytes in transit to about what the link carries in one second. Acknowledgements and pings share the
//! connection with the data, and would otherwise arrive after the server has stopped waiting for them.

use std::time::Instant;

const MIN_SIZE: usize = 32 << 10;
const MAX_SIZE: usize = 4 << 20;

pub(super) struct Window {
    /// The bytes that have crossed the link, decaying with a time constant of one second.
    recent: f64,
    updated: Instant,
}

impl Window {
    pub(super) fn new(now: Instant) -> Self {
        Self { recent: 0.0, updated: now }
    }

    /// Records that `bytes` have crossed the link.
    pub(super) fn add(&mut self, bytes: usize, now: Instant) {
        self.recent = self.recent(now) + bytes as f64;
        self.updated = now;
    }

    pub(super) fn size(&self, now: Instant) -> usize {
        (self.recent(now) as usize).clamp(MIN_SIZE, MAX_SIZE)
    }

    fn recent(&self, now: Instant) -> f64 {
        self.recent * (-now.duration_since(self.updated).as_secs_f64()).exp()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_size_follows_the_rate_of_the_link_within_its_bounds() {
        let mut now = Instant::now();
        let mut window = Window::new(now);
        for (rate, expected) in [(1_000_000, 1_000_000), (100_000, 100_000), (1000, MIN_SIZE), (1 << 30, MAX_SIZE)] {
            for _ in 0..1000 {
                now += Duration::from_millis(10);
                window.add(rate / 100, now);
            }
            assert!(window.size(now).abs_diff(expected) < expected / 50, "{} at {rate}", window.size(now));
        }
        assert_eq!(window.size(now + Duration::from_secs(60)), MIN_SIZE);
    }
}
