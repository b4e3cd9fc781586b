//! Times each CPU kernel on one core: `cargo bench --bench kernels`.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};

fn kernels(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("kernels");
    hld_gpu::kernels::for_each(&mut |name, updates, kernel| {
        group.throughput(Throughput::Elements(updates)).bench_function(name, |bencher| bencher.iter(&mut *kernel));
    })
    .expect("the benchmark's problems are valid");
}

criterion_group!(benches, kernels);
criterion_main!(benches);
