//! The CPU kernels on one core: `cargo bench --bench kernels`. With `-- growth`, a step against the size of the image.

use std::time::Duration;

use criterion::{Criterion, Throughput};
use hld_gpu::kernels;

fn main() -> hld_gpu::Result<()> {
    let is_growth = std::env::args().any(|word| word == "growth");
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group(if is_growth { "growth" } else { "kernels" });
    group.warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2)).sample_size(20);
    let for_each = if is_growth { kernels::for_each_size } else { kernels::for_each };
    for_each(&mut |name, updates, call| {
        group.throughput(Throughput::Elements(updates)).bench_function(name, |bencher| bencher.iter(&mut *call));
    })
}
