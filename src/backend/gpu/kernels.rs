//! Assembles shaders from their files and constants, and compiles each once.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use wgpu::naga;

use super::context::{Context, one_line};
use super::panics;
use crate::api::failure::{Result, failure};

/// The text of some files of `shaders/`, by their names without the ending.
macro_rules! shaders {
    ($($file:literal),+) => { concat!($(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $file, ".wgsl"))),+) };
}
pub(super) use shaders;

const SHARED: &str = shaders!("shared/bindings", "shared/random", "shared/schedule", "shared/record");

/// The text of a shader. Its constants are WGSL `const`s, because they size arrays.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Source {
    constants: String,
    files: Vec<&'static str>,
}

/// The files are long, and their lengths tell them apart well enough.
impl Hash for Source {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.constants.hash(state);
        self.files.iter().for_each(|file| file.len().hash(state));
    }
}

impl Source {
    /// The code that all shaders share. `jitter` is for `gibbs`.
    pub fn new(jitter: bool) -> Self {
        Self { constants: String::new(), files: vec![SHARED] }.flag("JITTER", jitter)
    }

    pub fn with(mut self, file: &'static str) -> Self {
        self.files.push(file);
        self
    }

    pub fn flag(mut self, name: &str, value: bool) -> Self {
        self.constants += &format!("const {name} = {value};\n");
        self
    }

    pub fn number(mut self, name: &str, value: usize) -> Self {
        self.constants += &format!("const {name} = {value}u;\n");
        self
    }

    pub fn real(mut self, name: &str, value: f32) -> Self {
        self.constants += &format!("const {name} = {value:e}f;\n");
        self
    }

    pub fn text(&self) -> String {
        self.constants.clone() + &self.files.concat()
    }

    #[cfg(test)]
    pub fn parse(&self) -> Result<Parsed> {
        parse(&self.text(), naga::valid::ValidationFlags::all())
            .map_err(|error| failure!(Device, "a shader is invalid: {error}"))
    }
}

type Parsed = (naga::Module, naga::valid::ModuleInfo);
/// The error is what the compiler said.
type Compiled<T> = std::result::Result<T, String>;

fn parse(text: &str, checks: naga::valid::ValidationFlags) -> Compiled<Parsed> {
    let module = naga::front::wgsl::parse_str(text).map_err(|error| error.emit_to_string(text))?;
    let capabilities = naga::valid::Capabilities::default() | naga::valid::Capabilities::SUBGROUP;
    let mut validator = naga::valid::Validator::new(checks, capabilities);
    let info = validator.validate(&module).map_err(|error| error.emit_to_string(text))?;
    Ok((module, info))
}

pub(super) struct Kernel {
    pub pipeline: wgpu::ComputePipeline,
    /// The name and the number of each binding that it uses.
    pub bindings: Vec<(String, u32)>,
}

/// A shader, which its kernels share.
struct Module {
    module: wgpu::ShaderModule,
    /// Those of each entry point, which wgpu does not tell.
    bindings: HashMap<String, Vec<(String, u32)>>,
}

/// Makes each value once. Only those who want the same one wait for each other.
struct Cache<K, V>(Mutex<HashMap<K, Arc<OnceLock<V>>>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        let cell = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        cell.get_or_init(make).clone()
    }
}

#[derive(Default)]
pub(super) struct Kernels {
    modules: Cache<Source, Compiled<Arc<Module>>>,
    kernels: Cache<(Source, &'static str), Compiled<Arc<Kernel>>>,
}

impl Kernels {
    /// A kernel that does not compile leaves the device and the other kernels usable.
    pub fn get(&self, context: &Context, source: &Source, entry: &'static str) -> Result<Arc<Kernel>> {
        let kernel = self.kernels.get((source.clone(), entry), || {
            let module = self.modules.get(source.clone(), || attempt(context, || load(context, source)))?;
            attempt(context, || Ok(compile(context, &module, entry)))
        });
        context.check()?;
        kernel.map_err(|error| {
            failure!(Device, "the GPU's driver cannot compile the kernel {entry} ({error}); use {BACKEND} cpu")
        })
    }

    /// Compiles on threads of their own, since a compiler would keep those of the run from their work.
    pub fn get_all<'a>(
        &self,
        context: &Context,
        wanted: impl Iterator<Item = (&'a Source, &'static str)>,
        threads: usize,
    ) -> Result<()> {
        let mut seen = HashSet::new();
        let wanted: Vec<_> = wanted.filter(|kernel| seen.insert(*kernel)).collect();
        let next = AtomicUsize::new(0);
        let work = || {
            while let Some((source, entry)) = wanted.get(next.fetch_add(1, Relaxed)) {
                // The cache keeps an error for the loop below.
                let _ = self.get(context, source, entry);
            }
        };
        std::thread::scope(|scope| {
            // Where a thread cannot be started, the others take its share.
            (1..threads.min(wanted.len())).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
        wanted.iter().try_for_each(|(source, entry)| self.get(context, source, entry).map(drop))
    }

    #[cfg(test)]
    pub fn entries(&self) -> Vec<&'static str> {
        self.kernels.0.lock().unwrap().keys().map(|(_, entry)| *entry).collect()
    }
}

/// The bindings that an entry point uses.
pub(super) fn bindings((module, info): &Parsed, entry: &str) -> Vec<(String, u32)> {
    let entry =
        module.entry_points.iter().position(|point| point.name == entry).map(|index| info.get_entry_point(index));
    let used = module.global_variables.iter().filter(|(handle, _)| entry.is_some_and(|uses| !uses[*handle].is_empty()));
    used.filter_map(|(_, variable)| Some((variable.name.clone()?, variable.binding.as_ref()?.binding))).collect()
}

/// Catches every way in which `step` can fail, which wgpu would otherwise count against the whole device.
fn attempt<T>(context: &Context, step: impl FnOnce() -> Compiled<T>) -> Compiled<Arc<T>> {
    use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
    let scopes = [Validation, Internal, OutOfMemory].map(|filter| context.device.push_error_scope(filter));
    let mut outcome = panics::contain(step).flatten();
    for scope in scopes.into_iter().rev() {
        if let Some(error) = pollster::block_on(scope.pop()) {
            outcome = Err(error.to_string());
        }
    }
    outcome.map(Arc::new).map_err(|error| one_line(&error))
}

fn load(context: &Context, source: &Source) -> Compiled<Module> {
    let text = source.text();
    #[cfg(test)]
    let text = context.faults.miscompile(text, context.subgroups);
    // wgpu validates the module. Here it is only analysed, for what each entry point uses.
    let parsed = parse(&text, naga::valid::ValidationFlags::empty())?;
    let bindings =
        parsed.0.entry_points.iter().map(|point| (point.name.clone(), bindings(&parsed, &point.name))).collect();
    let descriptor =
        wgpu::ShaderModuleDescriptor { label: None, source: wgpu::ShaderSource::Naga(Cow::Owned(parsed.0)) };
    let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
    // SAFETY: the only check left out is the counter that naga adds to each loop, which stops compilers from
    // unrolling. It guards against loops that never end, and every loop in shaders/ counts up to a fixed bound.
    let module = unsafe { context.device.create_shader_module_trusted(descriptor, checks) };
    Ok(Module { module, bindings })
}

fn compile(context: &Context, Module { module, bindings }: &Module, entry: &'static str) -> Kernel {
    let pipeline = context.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some(entry),
        layout: None,
        module,
        entry_point: Some(entry),
        // Every kernel writes its workgroup memory before it reads it.
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &[],
            zero_initialize_workgroup_memory: false,
        },
        cache: context.cache.pipelines(),
    });
    Kernel { pipeline, bindings: bindings.get(entry).cloned().unwrap_or_default() }
}
