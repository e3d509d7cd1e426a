//! The Keeping Secrets simulation through the library. `tests/cli/research.rs` tests it further.

use straggler::models::pcs::Pcs;
use straggler::stripes::Stripes;
use straggler::topology::{Grid, Shape};

#[test]
fn stripes_and_stretches_change_no_result() {
    let mut network = Pcs::default();
    (network.grid, network.cell.portables, network.cell.channels, network.cell.residence) =
        (Grid::new(Shape::Square, 11, 3), 8, 2, 30.0);
    let run = |stripes, ends: &[u64]| {
        let mut simulation = Stripes::new(&network, stripes, 1, None).unwrap();
        ends.iter().for_each(|&end| simulation.run_until(end).unwrap());
        assert_eq!(simulation.traffic().secrets_kept > 0, stripes > 1);
        (simulation.digest(), simulation.statistics().collect::<Vec<_>>())
    };
    let expected = run(1, &[2000]);
    assert!(run(2, &[2000]) == expected && run(3, &[1, 700, 2000]) == expected);
}
