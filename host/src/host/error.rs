use crate::admin::ChangeError;
use crate::report::Refusal;
use crate::text::LoadError;

/// Why a host could not be built, or a package not be changed.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A manifest, policy, component or folder cannot be used.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// The host refused the request.
    #[error("{0}: {advice}", advice = .0.advice())]
    Refused(Refusal),
    /// The operating system failed a request.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<ChangeError> for Error {
    fn from(error: ChangeError) -> Self {
        match error {
            ChangeError::Refused(refusal, _) => Self::Refused(refusal),
            ChangeError::Io(cause) => Self::Io(cause),
            ChangeError::Unfit(_) | ChangeError::Load(_) | ChangeError::NoEffect(_) => Self::Load(error.into()),
        }
    }
}

// `main` and `unwrap` print the debug form, and should show the cause and the fix too.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}
