//! What a run of scenarios found.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;

use super::Unexercised;
use super::expect::Mismatch;
use crate::text::{clip, count, escape, escape_lines};

/// The first step of a test at which an expectation did not hold.
#[derive(Clone, Debug, Serialize)]
pub(super) struct StepFailure {
    /// From 1.
    pub step: usize,
    pub kind: &'static str,
    pub line: usize,
    pub mismatches: Vec<Mismatch>,
    pub explanations: Vec<String>,
}

/// How one test went.
#[derive(Clone, Debug, Serialize)]
pub struct TestOutcome {
    pub(super) name: String,
    #[serde(serialize_with = "lossy")]
    pub(super) file: PathBuf,
    pub(super) passed: bool,
    pub(super) failure: Option<StepFailure>,
    #[serde(skip)]
    pub(super) took: Duration,
}

fn lossy<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl TestOutcome {
    /// The test's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its scenario file.
    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The real time that it took.
    pub fn duration(&self) -> Duration {
        self.took
    }

    /// If it failed: the step's line, expected beside actual, and the rules that decided.
    pub fn failure(&self) -> Option<String> {
        let StepFailure { step, kind, line, mismatches, explanations } = self.failure.as_ref()?;
        let safe = |text: &str| escape(&clip(text, 4096)).into_owned();
        let mut lines = vec![format!("{}:{line}: step {step} ({kind})", safe(&self.file.to_string_lossy()))];
        for Mismatch { key, expected, actual } in mismatches {
            lines.push(format!("  {}\n    expected: {}\n    actual:   {}", safe(key), safe(expected), safe(actual)));
        }
        lines.extend((!explanations.is_empty()).then(|| "  because".into()));
        lines.extend(
            explanations
                .iter()
                .map(|text| format!("    {}", escape_lines(&clip(text, 4096)).replace('\n', "\n      "))),
        );
        Some(lines.join("\n"))
    }
}

/// How all tests went. Its `Display` form gives each failure in full.
#[derive(Clone, Debug)]
pub struct Summary {
    pub(super) tests: Vec<TestOutcome>,
    pub(super) unexercised: Vec<Unexercised>,
}

impl Summary {
    /// Whether every test passed.
    pub fn passed(&self) -> bool {
        self.failures() == 0
    }

    pub(crate) fn failures(&self) -> usize {
        self.tests.iter().filter(|test| !test.passed).count()
    }

    /// Each test that ran.
    pub fn tests(&self) -> &[TestOutcome] {
        &self.tests
    }

    /// The receivers, grants and firewall rules that no test exercised.
    pub fn unexercised(&self) -> &[Unexercised] {
        &self.unexercised
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (test, failure) in self.tests.iter().filter_map(|test| Some((test, test.failure()?))) {
            writeln!(f, "FAILED {}\n{failure}\n", escape(&test.name))?;
        }
        let failed = self.failures();
        write!(f, "{}: {} passed, {failed} failed", count(self.tests.len(), "test"), self.tests.len() - failed)
    }
}
