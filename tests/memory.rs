//! Peak heap use, counted by the allocator. This is a binary of its own so that no other test adds to the count.

use hld_gpu::{Array, Backend, DeviceSettings, Engine, Problem, Psf, Settings};

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// Also returns the number of blocks.
fn peak_bytes(problem: &Problem, chains: usize, samples: u64, threads: usize, memory: Option<u64>) -> (f64, usize) {
    let (mut device, mut settings) = (DeviceSettings::default(), Settings::default());
    (device.backend, device.threads, device.memory) = (Backend::Cpu, Some(threads), memory);
    (settings.beta, settings.chains, settings.burn_in, settings.samples) =
        (Some(100.0), Some(chains), Some(8), Some(samples));
    settings.thin = Some(1);
    let engine = Engine::new(&device).unwrap();
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    let blocks = engine.sample(problem, &settings).unwrap().summary.blocks;
    ((HEAP.peak_usage() - before) as f64, blocks.unwrap_or(1))
}

fn waves(shape: &[usize], is_hole: fn(usize) -> bool) -> Array {
    let values = (0..shape.iter().product()).map(|i| if is_hole(i) { f32::NAN } else { (i as f32 / 50.0).sin() });
    Array::new(shape, values.collect()).unwrap()
}

#[test]
fn memory_does_not_grow_with_the_steps_and_keeps_to_its_budget() {
    let (image, psf, budget) = (waves(&[96, 96], |i| i % 7 == 0), Psf::gaussian(1.0).unwrap(), 24 << 20);
    for problem in [Problem::inpaint(image.clone()), Problem::deconvolve(image, &psf)].map(Result::unwrap) {
        // The first run makes tables that the process keeps.
        let [_, (short, _), (long, _)] = [4, 60, 600].map(|samples| peak_bytes(&problem, 4, samples, 1, None));
        assert!((long / short - 1.0).abs() < 0.01, "{short} bytes, then {long}");
        assert!(peak_bytes(&problem, 512, 4, 1, Some(budget)).0 < budget as f64);
    }
    let budget = 40 << 20;
    let [photo, stack] = [[160, 160, 3], [16, 64, 80]].map(|shape| waves(&shape, |i| i % 997 == 0));
    for problem in [Problem::deconvolve(photo, &psf), Problem::deconvolve_volume(stack, &psf)].map(Result::unwrap) {
        let (peak, blocks) = peak_bytes(&problem, 8, 4, 4, Some(budget));
        assert!(blocks > 1 && peak < budget as f64, "{peak} bytes in {blocks} blocks");
    }
}
