//! The shaders: their translation, their layouts, and on an adapter their results, at WebGPU's default limits.

use std::collections::HashSet;
use std::mem::offset_of;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use naga::back::{hlsl, msl, spv};

use super::device::Gpu;
use super::dispatch::{Dispatch, Extent};
use super::guide::{data_step, images};
use super::program::Program;
use super::{adapter, kernels, layout};
use crate::backend::tests::{check_guide_steps, check_pauses, check_statistics, check_steps};
use crate::model::basis::Basis;
use crate::model::guide::Member;
use crate::model::space::Space;
use crate::testing::cases;
use crate::{Backend, Control, DeviceSettings, Engine, Error, Event, Operators, Posterior, Problem, Psf, Settings};

pub(super) fn gpu(operators: Operators, limits: wgpu::Limits) -> Gpu {
    let settings = DeviceSettings { backend: Backend::Gpu, ..Default::default() };
    let gpu = Gpu::with_limits(&adapter::choose(&settings).unwrap().unwrap(), limits, operators).unwrap();
    println!("shaders run on {} ({})", gpu.adapter.name, gpu.adapter.api);
    gpu
}

fn engine(gpu: Gpu) -> Engine {
    let mut engine = Engine::new(&DeviceSettings { backend: Backend::Cpu, ..Default::default() }).unwrap();
    engine.gpu = Some(gpu);
    engine
}

fn short_run() -> Settings {
    Settings {
        beta: Some(7.0),
        chains: Some(6),
        shifts: Some(3),
        burn_in: Some(10),
        samples: Some(20),
        thin: Some(1),
        save_draws: 2,
        ..Default::default()
    }
}

fn assert_same(a: &Posterior, b: &Posterior) {
    assert_eq!((a.summary.backend, b.summary.backend), (Backend::Gpu, Backend::Gpu));
    assert!(a.mean == b.mean && a.std == b.std && a.quantiles == b.quantiles && a.ess == b.ess && a.draws == b.draws);
}

/// Those of every test case, and those of the guide's fit.
fn all_dispatches() -> Vec<Dispatch> {
    let mut all = vec![Dispatch::new(&data_step::source(), "descend", Extent::Tiles)];
    for space in [Space::line(9), Space::of_image(&[9, 9]), Space::of_image(&[9, 9, 3])] {
        let filter = |block| {
            Dispatch::new(
                &images::filter_source(&Member { block, shift: [0; 2] }, &space),
                "filter_tile",
                Extent::Tiles,
            )
        };
        all.extend([1, 8].map(filter));
        all.push(Dispatch::new(&images::average_source(&space), "average", Extent::Tiles));
    }
    for case in cases::all() {
        for &basis in &case.target().prior.bases {
            for subgroups in [false, true] {
                let program = Program::new(case.target(), basis, case.settings.sampler, Operators::Device, subgroups);
                all.extend(program.unwrap().0.dispatches().cloned());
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
        let storage =
            kernels::bindings(&parsed, dispatch.entry).iter().filter(|(_, binding)| (2..18).contains(binding)).count();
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
    let (module, _) = kernels::Source::new(false).parse().unwrap();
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
    use layout::{Chain, Fit, Op, Team, Wave};

    use crate::scheme::schedule::Schedule;
    check!(Schedule: burn_in thin draws batch first_tempering friction);
    check!(Wave: key schedule chains teams quads log_capacity beta step gamma relaxation stretch log_len log_first data_quads loss_parameter first_step);
    check!(Fit: noise own near threshold exponent steps sharpness stiffness lipschitz);
    check!(Op: extra source destination table height width parity);
    check!(Chain: run name site steps guarded faults);
    check!(Team: run first len weight);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn device_operators_take_the_steps_of_the_reference() {
    check_steps(&gpu(Operators::Device, Default::default()), &cases::all());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_kernels_without_subgroups_take_the_steps_of_the_reference() {
    let mut gpu = gpu(Operators::Device, Default::default());
    gpu.context.subgroups = false;
    let mut cases = cases::all();
    cases.retain(|case| case.target().prior.bases.iter().any(Basis::fits_tiles));
    check_steps(&gpu, &cases);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_take_the_steps_of_the_guide_whole_or_in_bands() {
    // The tall image of the check then takes four bands.
    let small = wgpu::Limits { max_storage_buffer_binding_size: 60_000, ..Default::default() };
    check_guide_steps(&gpu(Operators::Device, Default::default()));
    check_guide_steps(&gpu(Operators::Device, small));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn host_operators_take_the_steps_of_the_reference() {
    check_steps(&gpu(Operators::Host, Default::default()), &cases::all());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_reduction_shaders_record_what_is_drawn_and_pauses_change_no_bit() {
    for operators in [Operators::Device, Operators::Host] {
        let gpu = gpu(operators, Default::default());
        check_statistics(&gpu);
        check_pauses(&gpu);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn tiny_limits_split_buffers_and_dispatches_and_change_no_bit() {
    let tiny = wgpu::Limits {
        max_storage_buffer_binding_size: 300_000,
        max_compute_workgroups_per_dimension: 50,
        ..Default::default()
    };
    let engines = [Default::default(), tiny].map(|limits| engine(gpu(Operators::Device, limits)));
    for problem in [cases::inpaint(&[50, 45]), cases::deconvolve(&[13, 100], &Psf::gaussian(0.5).unwrap())] {
        let [a, b] = engines.each_ref().map(|engine| engine.sample(&problem, &short_run()).unwrap());
        assert_same(&a, &b);
    }
    let too_large = engines[1].sample(&cases::deconvolve(&[200, 200], &Psf::gaussian(0.5).unwrap()), &short_run());
    assert!(matches!(too_large, Err(Error::Unsupported(_))), "{too_large:?}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_failed_allocation_makes_smaller_waves_or_a_clear_error() {
    let sample = |memory_bytes: u64, problem: &Problem| {
        let mut gpu = gpu(Operators::Device, Default::default());
        gpu.context.memory_bytes = memory_bytes;
        engine(gpu).sample(problem, &short_run())
    };
    // The histograms take 576 kB, one team 256 kB and a whole wave some 4 MB.
    let problem = cases::inpaint(&[50, 45]);
    assert_same(&sample(u64::MAX, &problem).unwrap(), &sample(700_000, &problem).unwrap());
    assert!(sample(400_000, &problem).unwrap_err().to_string().contains("too little memory for the histograms"));
    assert!(sample(100_000, &problem).unwrap_err().to_string().contains("out of memory"));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_lost_device_is_an_error_and_its_checkpoint_resumes_bit_for_bit() {
    for operators in [Operators::Device, Operators::Host] {
        let (folder, problem, doomed) =
            (tempfile::tempdir().unwrap(), cases::inpaint(&[20, 25]), gpu(operators, Default::default()));
        let (path, device, lost) =
            (folder.path().join("checkpoint"), doomed.context.device.clone(), AtomicBool::new(false));
        let checkpointed = || Control::default().checkpoint(&path, std::time::Duration::ZERO).resume(true);
        let control = checkpointed().on_event(move |event| {
            if matches!(event, Event::Progress { stage: "sampling", fraction } if *fraction > 0.8)
                && !lost.swap(true, Relaxed)
            {
                device.destroy();
            }
        });
        let error = engine(doomed).sample_with(&problem, &short_run(), &control).unwrap_err();
        assert!(matches!(&error, Error::Device(message) if message.contains("--resume")) && path.exists(), "{error}");
        let engine = engine(gpu(operators, Default::default()));
        assert_same(
            &engine.sample_with(&problem, &short_run(), &checkpointed()).unwrap(),
            &engine.sample(&problem, &short_run()).unwrap(),
        );
    }
}
