//! Where each cell is drawn on a map.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use straggler_models::topology::{Grid, Shape};

use crate::layout::Layout;

/// Up to this many cells are drawn one by one. Beyond it, cells share tiles.
const MAX_TILES: usize = 12_000;
const MAX_LINKS: usize = 6_000;
/// The longer side of a map that has coordinates.
const SIDE: f64 = 500.0;

pub(super) struct Tiling {
    /// For each cell, the middle of its tile.
    pub centres: Vec<[i32; 2]>,
    /// The way from there to the start of the outline, and the outline as an SVG path.
    pub outline: ([i32; 2], String),
    pub size: [i32; 2],
    /// Pairs of cells to join by a line.
    pub links: Vec<(usize, usize)>,
    /// What a tile is, and how they lie.
    pub caption: String,
    pub is_to_scale: bool,
}

impl Tiling {
    pub fn new(layout: &Layout) -> Self {
        let cells = layout.network.cells();
        if layout.network.neighbours.is_none() {
            Self::of_grid(layout.network.grid, cells, "x 0, y 0 is at the top left")
        } else if layout.labels.values().any(|label| label.place.is_some()) {
            Self::of_places(layout)
        } else {
            let columns = (2 * cells).isqrt().max(8);
            let grid = Grid::new(Shape::Square, columns, cells.div_ceil(columns));
            Self::of_grid(grid, cells, "in order, as the cell table gives no x and y")
        }
    }

    fn of_grid(grid: Grid, cells: usize, remark: &str) -> Self {
        let size = |block: usize| [grid.width(), grid.height()].map(|side| side.div_ceil(block));
        let block = (1..).find(|&block| size(block)[0] * size(block)[1] <= MAX_TILES).unwrap_or(1);
        // A hexagon is 14 wide and 16 high, and rows are 12 apart.
        let (is_hex, [columns, rows]) =
            (grid.shape() == Shape::Hex, size(block).map(|it| it as i32));
        let centre = |cell: usize| {
            let [x, y] = <[usize; 2]>::from(grid.position(cell)).map(|at| (at / block) as i32);
            if is_hex { [14 * x + 7 + 7 * (y % 2), 12 * y + 8] } else { [14 * x + 7, 14 * y + 7] }
        };
        let unit = if block == 1 {
            "cell".into()
        } else {
            format!("block of {block} by {block} cells, at its worst cell")
        };
        Self {
            centres: (0..cells).map(centre).collect(),
            outline: if is_hex {
                ([0, -8], "l7 4v8l-7 4-7-4v-8z".into())
            } else {
                ([-7, -7], "h14v14h-14z".into())
            },
            size: if is_hex {
                [14 * columns + 7, 12 * rows + 4]
            } else {
                [14 * columns, 14 * rows]
            },
            links: Vec::new(),
            caption: format!("{unit} ({remark})"),
            is_to_scale: false,
        }
    }

    fn of_places(layout: &Layout) -> Self {
        let places = Vec::from_iter(layout.labels.values().map(|label| label.place));
        let ends = |axis: usize| {
            let along = || places.iter().flatten().map(|place| place[axis]);
            [f64::min, f64::max].map(|end| along().reduce(end).unwrap_or(0.0))
        };
        let ([west, east], [south, north]) = (ends(0), ends(1));
        // A degree of longitude shrinks towards the poles.
        let narrowing =
            if layout.is_geographic { south.midpoint(north).to_radians().cos().abs() } else { 1.0 };
        let extent = ((east - west) * narrowing).max(north - south);
        let scaled = |length: f64| if extent > 0.0 { length / extent * SIDE } else { 0.0 };
        let radius = (0.22 * SIDE / (places.len() as f64).sqrt()).clamp(2.0, 14.0).round();
        let (margin, height) = (2.0 * radius + 30.0, scaled(north - south));
        let mut sharers = BTreeMap::<Option<[i32; 2]>, Vec<usize>>::new();
        for (cell, place) in places.iter().enumerate() {
            let pixel = place.map(|[x, y]| {
                [scaled((x - west) * narrowing), scaled(north - y)].map(|it| it.round() as i32)
            });
            sharers.entry(pixel).or_default().push(cell);
        }
        let (mut centres, across) = (vec![[0; 2]; places.len()], (SIDE / (2.5 * radius)) as usize);
        for (pixel, cells) in &sharers {
            for (index, &cell) in cells.iter().enumerate() {
                // A site's sectors stand around it, and cells with no place in rows below.
                let (angle, reach) = (
                    TAU * index as f64 / cells.len() as f64,
                    if cells.len() > 1 { 1.2 * radius } else { 0.0 },
                );
                let centre = match pixel.map(|it| it.map(f64::from)) {
                    Some([x, y]) => [x + reach * angle.sin(), y - reach * angle.cos()],
                    None => [
                        (index % across) as f64 * 2.5 * radius,
                        height + margin + (index / across) as f64 * 2.5 * radius,
                    ],
                };
                let step = if places.len() > MAX_TILES { 5.0 } else { 1.0 };
                centres[cell] = centre.map(|at| (((at + margin) / step).round() * step) as i32);
            }
        }
        let size =
            [0, 1].map(|axis| centres.iter().map(|it| it[axis]).max().unwrap_or(0) + margin as i32);
        let exits = |cell| {
            layout
                .network
                .neighbours
                .iter()
                .flat_map(move |it| it.of(cell).map(move |(to, _)| (cell, to)))
        };
        let mut links =
            Vec::from_iter((0..places.len()).flat_map(exits).map(|(a, b)| (a.min(b), a.max(b))));
        links.sort_unstable();
        links.dedup();
        let unplaced =
            if sharers.contains_key(&None) { "; those with no place are below" } else { "" };
        Self {
            centres,
            outline: (
                [-radius as i32, 0],
                format!(
                    "a{radius} {radius} 0 1 0 {0} 0a{radius} {radius} 0 1 0-{0} 0z",
                    2.0 * radius
                ),
            ),
            size,
            links: if links.len() <= MAX_LINKS { links } else { Vec::new() },
            caption: format!("cell (y runs upwards{unplaced})"),
            is_to_scale: true,
        }
    }
}
