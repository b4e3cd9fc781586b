//! Peak heap use, counted by the allocator. This is a binary of its own so that no other test adds to the count.

use hld_gpu::{Array, Backend, DeviceSettings, Engine, Problem, Psf, Settings};

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

fn peak_bytes(problem: &Problem, chains: usize, samples: u64, memory: Option<u64>) -> f64 {
    let (mut device, mut settings) = (DeviceSettings::default(), Settings::default());
    (device.backend, device.threads, device.memory) = (Backend::Cpu, Some(1), memory);
    (settings.beta, settings.chains, settings.burn_in, settings.samples) =
        (Some(100.0), Some(chains), Some(8), Some(samples));
    settings.thin = Some(1);
    let engine = Engine::new(&device).unwrap();
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    engine.sample(problem, &settings).unwrap();
    (HEAP.peak_usage() - before) as f64
}

#[test]
fn memory_does_not_grow_with_the_steps_and_keeps_to_its_budget() {
    let image = Array::new(
        &[96, 96],
        (0..96 * 96).map(|i| if i % 7 == 0 { f32::NAN } else { (i as f32 / 50.0).sin() }).collect(),
    )
    .unwrap();
    for problem in
        [Problem::inpaint(image.clone()), Problem::deconvolve(image, &Psf::gaussian(1.0).unwrap())].map(Result::unwrap)
    {
        let (short, long) = (peak_bytes(&problem, 4, 60, None), peak_bytes(&problem, 4, 600, None));
        assert!((long / short - 1.0).abs() < 0.01, "{short} bytes, then {long}");
        let budget = 24 << 20;
        assert!(peak_bytes(&problem, 512, 4, Some(budget)) < budget as f64);
    }
}
