//! Times the engine's parts: `cargo bench --features _bench --bench parts`.

use criterion::{BenchmarkId, Criterion, Throughput};
use straggler::models::Phold;
use straggler_engine::bench_rig::{self as rig, OPERATIONS};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("per event");
    group.throughput(Throughput::Elements(OPERATIONS as u64));
    let mut time = |name: &str, size: usize, operations: &mut dyn FnMut()| {
        group
            .bench_function(BenchmarkId::new(name, size), |bencher| bencher.iter(&mut *operations));
    };
    for size in [2, 16, 1024] {
        time("pairing heap", size, &mut rig::pairing_heap(size));
        time("binary heap", size, &mut rig::binary_heap(size));
    }
    for size in [1 << 14, 1 << 20] {
        time("buckets", size, &mut rig::buckets(size));
    }
    time("mailbox", 1, &mut rig::mailbox_round_trips());
    time("journal, one word", 8, &mut rig::journal::<8>(false));
    time("journal, one word", 8192, &mut rig::journal::<8192>(false));
    time("journal, whole state", 8, &mut rig::journal::<8>(true));
    time("run and commit", 1, &mut rig::run_events(Phold::default(), false));
    time("run and roll back", 1, &mut rig::run_events(Phold::default(), true));
    group.finish();

    for workers in [2, 16, 256] {
        let mut round = rig::gvt_round(workers);
        criterion
            .bench_function(&format!("GVT round/{workers}"), |bencher| bencher.iter(&mut round));
    }
    criterion.final_summary();
}
