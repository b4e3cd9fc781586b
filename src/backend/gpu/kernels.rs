//! Assembles shaders from their files and constants, and compiles each once.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use wgpu::naga;

use super::context::Context;
use crate::api::failure::{Result, failure};

/// The text of some files of `shaders/`, by their names without the ending.
macro_rules! shaders {
    ($($file:literal),+) => { concat!($(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $file, ".wgsl"))),+) };
}
pub(super) use shaders;

const SHARED: &str = shaders!("shared/bindings", "shared/random", "shared/schedule", "shared/record");

/// The text of a shader. Its constants are WGSL `const`s, because they size arrays.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Source {
    constants: String,
    files: Vec<&'static str>,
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

    pub fn parse(&self) -> Result<(naga::Module, naga::valid::ModuleInfo)> {
        let text = self.text();
        let invalid = |message: String| failure!(Device, "a shader is invalid: {message}");
        let module = naga::front::wgsl::parse_str(&text).map_err(|error| invalid(error.emit_to_string(&text)))?;
        let capabilities = naga::valid::Capabilities::default() | naga::valid::Capabilities::SUBGROUP;
        let mut validator = naga::valid::Validator::new(naga::valid::ValidationFlags::all(), capabilities);
        let info = validator.validate(&module).map_err(|error| invalid(error.emit_to_string(&text)))?;
        Ok((module, info))
    }
}

pub(super) struct Kernel {
    pub pipeline: wgpu::ComputePipeline,
    /// The name and the number of each binding that it uses.
    pub bindings: Vec<(String, u32)>,
}

#[derive(Default)]
pub(super) struct Kernels(Mutex<HashMap<(Source, &'static str), Arc<Kernel>>>);

impl Kernels {
    pub fn get(&self, context: &Context, source: &Source, entry: &'static str) -> Result<Arc<Kernel>> {
        let (mut compiled, key) = (self.0.lock().unwrap_or_else(PoisonError::into_inner), (source.clone(), entry));
        if !compiled.contains_key(&key) {
            compiled.insert(key.clone(), Arc::new(compile(context, source, entry)?));
        }
        Ok(compiled[&key].clone())
    }
}

/// The bindings that an entry point uses.
pub(super) fn bindings((module, info): &(naga::Module, naga::valid::ModuleInfo), entry: &str) -> Vec<(String, u32)> {
    let entry =
        module.entry_points.iter().position(|point| point.name == entry).map(|index| info.get_entry_point(index));
    let used = module.global_variables.iter().filter(|(handle, _)| entry.is_some_and(|uses| !uses[*handle].is_empty()));
    used.filter_map(|(_, variable)| Some((variable.name.clone()?, variable.binding.as_ref()?.binding))).collect()
}

fn compile(context: &Context, source: &Source, entry: &'static str) -> Result<Kernel> {
    let descriptor =
        wgpu::ShaderModuleDescriptor { label: Some(entry), source: wgpu::ShaderSource::Wgsl(source.text().into()) };
    let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
    // SAFETY: the only check left out is the counter that naga adds to each loop, which stops compilers from
    // unrolling. It guards against loops that never end, and every loop in shaders/ counts up to a fixed bound.
    let module = unsafe { context.device.create_shader_module_trusted(descriptor, checks) };
    let pipeline = context.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some(entry),
        layout: None,
        module: &module,
        entry_point: Some(entry),
        // Every kernel writes its workgroup memory before it reads it.
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &[],
            zero_initialize_workgroup_memory: false,
        },
        cache: None,
    });
    let bindings = bindings(&source.parse()?, entry);
    context.check().map(|()| Kernel { pipeline, bindings })
}
