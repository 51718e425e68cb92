//! Packages: a manifest, and the component beside it.

mod load;
mod manifest;
mod names;
mod script;
mod validate;

pub(crate) use load::{manifest_files, manifest_paths};
pub(crate) use manifest::{Code, PermissionDefinition, ReceiverDeclaration};
pub use manifest::{Level, Manifest};
pub(crate) use names::{
    HOST, check_dir_name, check_http_host, check_package_name, is_bridge, is_receiver_name, is_word,
};
pub(crate) use script::Script;
