//! The results of the shaders on an adapter, at WebGPU's default limits.

mod text;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::adapter;
use super::context::STAGING_BYTES;
use super::device::Gpu;
use crate::backend::device::Device;
use crate::backend::fit_tests::{check_batches, check_mode, check_operators};
use crate::backend::tests::{
    check_continued_steps, check_denoiser, check_direct_draws, check_pauses, check_statistics, check_steps,
};
use crate::model::basis::Basis;
use crate::testing::{assert_close, cases, widen};
use crate::{
    Backend, Control, DeviceSettings, Engine, Error, Event, Operators, Posterior, Problem, Psf, Settings, Shard,
};

pub(super) fn gpu(operators: Operators, limits: wgpu::Limits) -> Gpu {
    let settings = DeviceSettings { backend: Backend::Gpu, ..Default::default() };
    let gpu = Gpu::with_limits(&adapter::choose(&settings).unwrap().unwrap(), limits, operators).unwrap();
    println!("shaders run on {} ({})", gpu.adapter.name, gpu.adapter.api);
    gpu
}

fn engine(gpu: Gpu) -> Engine {
    let mut engine = Engine::new(&DeviceSettings { backend: Backend::Cpu, ..Default::default() }).unwrap();
    engine.gpu = Some(gpu).into();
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
fn the_shaders_draw_a_tile_as_a_dense_solve_does_with_subgroups_and_without() {
    let mut gpu = gpu(Operators::Device, Default::default());
    check_direct_draws(&gpu);
    if std::mem::take(&mut gpu.context.subgroups) {
        check_direct_draws(&gpu);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_go_on_from_a_state_with_coarse_noise() {
    for operators in [Operators::Device, Operators::Host] {
        check_continued_steps(&gpu(operators, Default::default()));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_denoise_as_the_formulas_say() {
    check_denoiser(&gpu(Operators::Device, Default::default()));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_test_their_steps_as_the_cpu_does_and_pauses_change_no_bit() {
    let gpu = gpu(Operators::Device, Default::default());
    crate::backend::tests::check_adjusted_steps(&gpu);
    crate::backend::tests::check_pauses_between_tests(&gpu);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_products_of_the_shaders_are_those_of_plain_sums_and_solve_least_squares() {
    check_operators(&gpu(Operators::Device, Default::default()));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_mode_of_the_shaders_meets_the_optimality_conditions_alone_or_in_a_batch() {
    let gpu = gpu(Operators::Device, Default::default());
    check_mode(&gpu);
    check_batches(&gpu);
    assert!(gpu.has_compiled("shrink"));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_pool_what_the_host_pools_of_two_shards() {
    let (engine, folder) = (engine(gpu(Operators::Device, Default::default())), tempfile::tempdir().unwrap());
    let (problem, settings) = (cases::inpaint(&[50, 45]), Settings { chains: Some(9), ..short_run() });
    let shares = [0, 1].map(|index| {
        let path = folder.path().join(index.to_string());
        engine.sample_shard(&problem, &settings, &Control::default(), Shard { index, count: 2 }, &path).unwrap();
        path
    });
    let [device, host] = [engine.sample(&problem, &settings).unwrap(), crate::merge(&shares).unwrap()];
    let maps = |it: &Posterior| {
        [&it.mean, &it.std, &it.ess, &it.rhat, &it.quantiles[0].1, &it.quantiles[1].1].map(|map| map.values().to_vec())
    };
    for (number, (got, expected)) in maps(&device).iter().zip(maps(&host)).enumerate() {
        assert_close(got, &widen(&expected), 1e-4, &format!("map {number}"));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn an_upload_of_many_pieces_arrives_whole() {
    let context = gpu(Operators::Device, Default::default()).context;
    let words = Vec::from_iter(0..5 * STAGING_BYTES as u32 / 4 + 7);
    let buffer = context.allocate(&[4 * words.len() as u64 + 4]).unwrap().remove(0);
    context.write(&buffer, 1, &words);
    // It has made submissions of its own.
    assert!(context.queue.activity().busy_seconds > 0.0);
    assert!(context.read::<u32>(&buffer, 1..words.len() + 1).unwrap() == words);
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
    let engines = [Default::default(), tiny.clone()].map(|limits| engine(gpu(Operators::Device, limits)));
    // In cleaner data the holes would take the move, whose mass is one buffer.
    let noisy = Settings { beta: Some(1.0), ..short_run() };
    for problem in [cases::inpaint(&[50, 45]), cases::deconvolve(&[13, 100], &Psf::gaussian(0.5).unwrap())] {
        let [a, b] = engines.each_ref().map(|engine| engine.sample(&problem, &noisy).unwrap());
        assert_same(&a, &b);
    }
    // A periodic grid has no blocks.
    let periodic = Settings { boundary: crate::Boundary::Periodic, ..short_run() };
    let too_large = engines[1].sample(&cases::deconvolve(&[200, 200], &Psf::gaussian(0.5).unwrap()), &periodic);
    assert!(matches!(too_large, Err(Error::Unsupported(_))), "{too_large:?}");
    // The guide's operator has more rows than a dispatch may, and so runs on the host.
    let blur = crate::model::forward::blur::Blur::new(Psf::gaussian(0.5).unwrap(), [1, 88, 8]);
    let product = |device: &dyn Device| {
        device
            .operator(crate::backend::operator::Operator::Blur(&blur))
            .unwrap()
            .apply_to(&crate::testing::normals(704, 1))
            .unwrap()
    };
    assert_eq!(product(&gpu(Operators::Device, tiny)), product(&crate::backend::cpu::device::Cpu::new()));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_failed_allocation_makes_smaller_waves_or_a_clear_error() {
    let sample = |memory_bytes: u64, problem: &Problem, plain: bool| {
        let mut gpu = gpu(Operators::Device, Default::default());
        gpu.context.memory_bytes = memory_bytes;
        engine(gpu).sample(problem, &Settings { plain, ..short_run() })
    };
    // The histograms take 576 kB, one team 256 kB and a whole wave some 4 MB.
    let problem = cases::inpaint(&[50, 45]);
    assert_same(&sample(u64::MAX, &problem, false).unwrap(), &sample(700_000, &problem, false).unwrap());
    // The mass of a move would not fit either, and comes first.
    let error = sample(550_000, &problem, true).unwrap_err().to_string();
    assert!(error.contains("too little memory for the histograms"), "{error}");
    assert!(sample(100_000, &problem, false).unwrap_err().to_string().contains("out of memory"));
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
