//! Compiles a component, and checks that it implements the `receiver` world.

pub(super) mod cache;
pub(super) mod engine;
mod errors;
pub(super) mod lazy;
mod loading;
#[cfg(unix)]
mod ownership;
mod portable;
#[cfg(feature = "cli")]
pub(super) mod precompile;

use std::sync::{Arc, OnceLock};

use wasmtime::Engine;
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, ComponentExportIndex, ComponentNamedList, InstancePre, Lift, Lower};

use self::cache::{Imports, NativeCode};
use self::errors::{ComponentError, check_header, explain_compile_error};
use super::imports::bindings::{DeliveryView, types};
use super::{Guest, Sandbox};
use crate::package::Manifest;
use crate::text::LoadError;

const WIT_PACKAGE: &str = "wasmcast:receiver/";
const WIT_VERSION: &str = "1.1.0";
/// The WIT versions that this host supports.
const KNOWN_VERSIONS: [&str; 2] = ["1.0.", "1.1."];

pub(crate) struct Compiled {
    pub linked: Linked,
    /// The same component on the fallback engine. It is linked the first time that the instance pool is full.
    fallback: OnceLock<Option<Linked>>,
    /// Indices into the sandbox's custom imports.
    pub custom_imports: Vec<usize>,
}

/// A component whose imports are resolved, with the indices of its exports.
pub(crate) struct Linked {
    pub pre: InstancePre<Guest>,
    pub on_receive: ComponentExportIndex,
    pub on_start: Option<ComponentExportIndex>,
    pub on_timer: Option<ComponentExportIndex>,
    pub on_result: Option<ComponentExportIndex>,
    pub receivers: Option<ComponentExportIndex>,
}

impl Sandbox {
    pub(super) fn compile(
        &self,
        manifest: &Manifest,
        bytes: &[u8],
        hash: [u8; 32],
    ) -> Result<Arc<Compiled>, LoadError> {
        if let Some(known) = self.find_loaded(&hash) {
            return Ok(known);
        }
        let unusable = |(problem, help): ComponentError| manifest.component_error(&problem, help);
        check_header(bytes).map_err(unusable)?;
        let translated = self.load_or_compile(&manifest.name, engine::engines()?, bytes, &hash);
        let (component, fresh) = translated.map_err(|error| unusable(explain_compile_error(&error)))?;
        let compiled = self.link_component(manifest, &component, hash)?;
        if let Some(fresh) = fresh {
            let needs = if compiled.custom_imports.is_empty() { Imports::Standard } else { Imports::Custom };
            fresh.store(&manifest.name, &hash, needs);
        }
        Ok(compiled)
    }

    /// Returns the component with this hash, if it is already in memory.
    pub(super) fn find_loaded(&self, hash: &[u8; 32]) -> Option<Arc<Compiled>> {
        self.compiled.lock().get(hash)?.upgrade()
    }

    /// Links a component from the cache, without reading the component's own file.
    pub(super) fn link_cached(&self, manifest: &Manifest, hash: [u8; 32]) -> Option<Arc<Compiled>> {
        self.find_loaded(&hash).or_else(|| {
            let engines = engine::engines().ok()?;
            self.link_component(manifest, &self.cached(engines, &hash)?, hash).ok()
        })
    }

    fn link_component(
        &self,
        manifest: &Manifest,
        component: &Component,
        hash: [u8; 32],
    ) -> Result<Arc<Compiled>, LoadError> {
        let unusable = |(problem, help): ComponentError| manifest.component_error(&problem, help);
        let linker = self.linker()?;
        let custom_imports = self.check_imports(component).map_err(unusable)?;
        let pre = match Engine::same(component.engine(), linker.engine()) {
            true => linker.instantiate_pre(component),
            false => self.link(component.engine()).and_then(|linker| linker.instantiate_pre(component)),
        };
        let unlinkable =
            |cause| (format!("needs an import that this host does not provide: {cause:#}"), import_help(&cause));
        let linked = pre.map_err(unlinkable).and_then(Linked::new).map_err(unusable)?;

        let compiled = Arc::new(Compiled { linked, fallback: OnceLock::new(), custom_imports });
        let mut known = self.compiled.lock();
        if known.len() == known.capacity() {
            known.retain(|_, compiled| compiled.strong_count() > 0);
        }
        known.insert(hash, Arc::downgrade(&compiled));
        Ok(compiled)
    }

    /// Returns the custom imports that the component uses. An import that the application has not declared is an error,
    /// since no permission would guard it.
    fn check_imports(&self, component: &Component) -> Result<Vec<usize>, ComponentError> {
        let engine = component.engine();
        let shape = component.component_type();
        let names = shape.imports(engine).map(|(name, _)| name).chain(shape.exports(engine).map(|(name, _)| name));
        for name in names.filter(|name| name.starts_with(WIT_PACKAGE)) {
            let version = name.split_once('@').map_or("no version", |(_, version)| version);
            if !KNOWN_VERSIONS.iter().any(|known| version.starts_with(known)) || version.contains('-') {
                let problem = format!(
                    "was built for wasmcast:receiver@{version}, but this host provides wasmcast:receiver@{WIT_VERSION}"
                );
                return Err((
                    problem,
                    format!("use a host that supports {version}, or build the component against {WIT_VERSION}"),
                ));
            }
        }
        let unversioned = |name: &str| name.split('@').next().unwrap_or_default().to_owned();
        let mut used = Vec::new();
        for (name, import) in shape.imports(engine) {
            let only_types = match &import.ty {
                ComponentItem::ComponentInstance(instance) => instance
                    .exports(engine)
                    .all(|(_, item)| matches!(item.ty, ComponentItem::Type(_) | ComponentItem::Resource(_))),
                other => matches!(other, ComponentItem::Type(_)),
            };
            match self.imports.iter().position(|custom| unversioned(&custom.interface) == unversioned(name)) {
                Some(custom) => used.push(custom),
                None if only_types || name.starts_with("wasi:") || name.starts_with(WIT_PACKAGE) => {}
                None => {
                    let help = "remove the import, or use an application that provides it with `HostBuilder::import`";
                    return Err((format!("imports `{name}`, which this host does not provide"), help.into()));
                }
            }
        }
        Ok(used)
    }
}

fn import_help(cause: &wasmtime::Error) -> String {
    if cfg!(not(feature = "http")) && cause.to_string().contains("wasi:http") {
        return "build the host with the cargo feature `http`".into();
    }
    format!("build the component against the unmodified WIT files of WASI 0.2 and wasmcast:receiver@{WIT_VERSION}")
}

impl Linked {
    fn new(pre: InstancePre<Guest>) -> Result<Self, ComponentError> {
        let missing = || {
            let problem = format!("does not export `on-receive` in {WIT_PACKAGE}handler@{WIT_VERSION}");
            (problem, "build the component for the world `receiver`; in Rust, use `wasmcast_guest::export!`".into())
        };
        Ok(Self {
            on_receive: find_export::<(DeliveryView<'_>,), ()>(&pre, "handler", "on-receive")?.ok_or_else(missing)?,
            on_start: find_export::<(), ()>(&pre, "hooks", "on-start")?,
            on_timer: find_export::<(u64,), ()>(&pre, "hooks", "on-timer")?,
            on_result: find_export::<(u64, types::Outcome), ()>(&pre, "hooks", "on-result")?,
            receivers: find_export::<(), (Vec<String>,)>(&pre, "hooks", "receivers")?,
            pre,
        })
    }
}

/// Finds an exported function and checks its type. Returns `None` if the component does not export the function.
fn find_export<Params, Results>(
    pre: &InstancePre<Guest>,
    interface: &str,
    function: &str,
) -> Result<Option<ComponentExportIndex>, ComponentError>
where
    Params: ComponentNamedList + Lower,
    Results: ComponentNamedList + Lift,
{
    let component = pre.component();
    let interface = component.get_export_index(None, format!("{WIT_PACKAGE}{interface}@{WIT_VERSION}"));
    let Some((item, index)) = interface.and_then(|interface| component.get_export(Some(&interface), function)) else {
        return Ok(None);
    };
    let checked = match item {
        ComponentItem::ComponentFunc(func) => func.typecheck::<Params, Results>(&pre.instance_type()),
        _ => Err(wasmtime::format_err!("the export is not a function")),
    };
    let help = format!("build the component against the unmodified WIT file of wasmcast:receiver@{WIT_VERSION}");
    checked
        .map(|()| Some(index))
        .map_err(|cause| (format!("exports `{function}` with the wrong type: {cause:#}"), help))
}

impl Compiled {
    pub(super) fn fallback(&self, sandbox: &Sandbox) -> Option<&Linked> {
        let relink = || {
            let engine = engine::engines().ok()?.fallback.as_ref()?;
            let component = NativeCode::of(self.linked.pre.component()).ok()?.load(engine).ok()?;
            Linked::new(sandbox.link(engine).ok()?.instantiate_pre(&component).ok()?).ok()
        };
        self.fallback.get_or_init(relink).as_ref()
    }
}
