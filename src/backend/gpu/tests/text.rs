//! The text of the shaders, which needs no adapter: its translation, its limits and its layouts.

use std::collections::HashSet;
use std::mem::offset_of;
use std::path::{Path, PathBuf};

use naga::back::{hlsl, msl, spv};

use crate::Operators;
use crate::backend::gpu::dispatch::{Dispatch, Extent};
use crate::backend::gpu::program::Program;
use crate::backend::gpu::resources::Programs;
use crate::backend::gpu::stages::Abilities;
use crate::backend::gpu::{arrays, denoiser, kernels, layout, statistics, term};
use crate::scheme::TransitionPolicy;
use crate::testing::cases;

/// Those of every test case, and those of the fit and of the statistics.
fn all_dispatches() -> Vec<Dispatch> {
    let mut all = Vec::new();
    let on_arrays = [
        "combine",
        "multiply_elements",
        "multiply_by_root",
        "raise_elements",
        "rotate_channels",
        "fold",
        "divide",
        "inverse_root",
        "add_laplacian",
        "load_array",
        "store_array",
    ];
    for (source, entries) in [
        (arrays::source(), &on_arrays[..]),
        (term::fista_source(3), &["shrink", "judge_step", "extrapolate"]),
        (statistics::source(), &statistics::ENTRIES),
        (denoiser::source(), &["match_patches", "shrink_patches", "count_votes"]),
    ] {
        all.extend(entries.iter().map(|entry| Dispatch::new(&source, entry, Extent::Tiles)));
    }
    for case in cases::all().into_iter().chain(cases::adjusted()) {
        for &basis in &case.target().prior.bases {
            for subgroups in [false, true] {
                let stepping = (case.settings.sampler, TransitionPolicy::of(&case.settings));
                let programs =
                    Programs::new(case.target(), basis, stepping, Operators::Device, Abilities::least(subgroups))
                        .unwrap();
                all.extend(programs.by_transition.iter().flat_map(Program::dispatches).cloned());
            }
        }
    }
    all
}

fn workgroup_bytes((module, info): &(naga::Module, naga::valid::ModuleInfo), entry: &str) -> u32 {
    let uses = info.get_entry_point(module.entry_points.iter().position(|point| point.name == entry).unwrap());
    let used = module.global_variables.iter().filter(|(handle, _)| !uses[*handle].is_empty());
    used.filter(|(_, variable)| variable.space == naga::AddressSpace::WorkGroup)
        .map(|(_, variable)| module.types[variable.ty].inner.size(module.to_ctx()).next_multiple_of(16))
        .sum()
}

#[test]
fn every_kernel_translates_and_keeps_to_the_default_limits() {
    let (mut seen, limits) = (HashSet::new(), wgpu::Limits::default());
    for dispatch in all_dispatches() {
        if !seen.insert((dispatch.source.clone(), dispatch.entry)) {
            continue;
        }
        let parsed = dispatch.source.parse().unwrap_or_else(|error| panic!("{error}"));
        let storage = kernels::bindings(&parsed, dispatch.entry)
            .iter()
            .filter(|(_, binding)| ![0, 1, 18, 19].contains(binding))
            .count();
        assert!(storage <= limits.max_storage_buffers_per_shader_stage as usize, "{}", dispatch.entry);
        assert!(
            workgroup_bytes(&parsed, dispatch.entry) <= limits.max_compute_workgroup_storage_size,
            "{}",
            dispatch.entry
        );
        let (module, info) = parsed;
        let entry_point = Some((naga::ShaderStage::Compute, dispatch.entry.to_owned()));
        let pipeline =
            spv::PipelineOptions { shader_stage: naga::ShaderStage::Compute, entry_point: dispatch.entry.into() };
        spv::write_vec(&module, &info, &spv::Options::default(), Some(&pipeline)).unwrap();
        let options = msl::Options { lang_version: (2, 0), ..Default::default() };
        let (_, metal) = msl::write_string(
            &module,
            &info,
            &options,
            &msl::PipelineOptions { entry_point: entry_point.clone(), ..Default::default() },
        )
        .unwrap();
        let (mut text, options, pipeline) =
            (String::new(), hlsl::Options::default(), hlsl::PipelineOptions { entry_point, ..Default::default() });
        let direct = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
        assert!(
            metal.entry_point_names.iter().all(|name| name.is_ok())
                && direct.entry_point_names.iter().all(|name| name.is_ok())
        );
    }
    for (path, text) in shader_files() {
        let is_used =
            |entry: &str| seen.iter().any(|kernel| kernel.0.text().contains(&text) && [kernel.1, ""].contains(&entry));
        let entries = text
            .split("@compute")
            .skip(1)
            .map(|kernel| kernel.split(['(', ' ', '\n']).skip_while(|word| *word != "fn").nth(1).unwrap());
        for entry in entries.chain([""]) {
            assert!(is_used(entry), "{} {entry} is in no test case", path.display());
        }
    }
}

fn shader_files() -> Vec<(PathBuf, String)> {
    let mut paths = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders")];
    let mut files = Vec::new();
    while let Some(path) = paths.pop() {
        match path.read_dir() {
            Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => files.push((path.clone(), std::fs::read_to_string(path).unwrap())),
        }
    }
    files
}

#[test]
fn every_shader_names_a_twin_that_exists() {
    for (path, text) in shader_files() {
        let twin = text.split('`').find(|quoted| quoted.starts_with("src/"));
        assert!(
            twin.is_some_and(|twin| Path::new(env!("CARGO_MANIFEST_DIR")).join(twin).is_file()),
            "{}: {twin:?}",
            path.display()
        );
    }
}

/// Metal can move such a load across its barrier.
#[test]
fn no_shader_loads_one_value_for_its_whole_workgroup() {
    for (path, text) in shader_files() {
        assert!(!text.contains("workgroupUniformLoad"), "{}", path.display());
    }
}

#[test]
fn the_rust_and_wgsl_structures_have_the_same_layout() {
    let (module, _) = denoiser::source().parse().unwrap();
    let check = |name: &str, size: usize, fields: &[(&str, usize)]| {
        let found = module.types.iter().find(|(_, found)| found.name.as_deref() == Some(name)).unwrap().1;
        let naga::TypeInner::Struct { members, span } = &found.inner else { panic!("{name} is no structure") };
        let members: Vec<_> =
            members.iter().map(|member| (member.name.as_deref().unwrap(), member.offset as usize)).collect();
        assert_eq!((*span as usize, &members[..]), (size, fields), "{name}");
    };
    macro_rules! check {
        ($name:ident: $($field:ident)+) => { check(stringify!($name), size_of::<$name>(), &[$((stringify!($field), offset_of!($name, $field))),+]) };
    }
    use layout::{Chain, Holder, Lattice, Op, Schedule, Team, Wave};

    check!(Schedule: burn_in thin draws batch first_tempering friction leaps);
    check!(Holder: slots row rows factor channel_stride);
    check!(Wave: key schedule loss bounds chains teams quads log_capacity beta step gamma relaxation stretch log_len log_first data_quads first_step);
    check!(Lattice: sides extent stride offset reach counts);
    check!(Op: extra source destination table height width parity);
    check!(Chain: run name site steps guarded faults start factors origin adjustment side has_passed);
    check!(Team: run first len weight place ended_chains patch_chains families);
}
