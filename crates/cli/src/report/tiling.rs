//! Where each cell is drawn on a map.

use rustc_hash::{FxHashMap, FxHashSet};
use straggler_models::topology::{Grid, Shape};

use crate::layout::Layout;

/// Up to this many cells are drawn one by one. Beyond it, cells share tiles.
const MAX_TILES: usize = 12_000;
const MAX_LINKS: usize = 6_000;
/// More named cells than this get the whole width of the page.
const MAX_NARROW: usize = 60;
/// The longer side of a map that has coordinates, and of a broad one.
const SIDES: [f64; 2] = [500.0, 960.0];
/// The height of a row of a hexagonal lattice, over its step.
const ROW: f64 = 0.866;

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
    /// Whether it needs the whole width of the page.
    pub is_broad: bool,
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
            Self {
                is_broad: cells > MAX_NARROW,
                ..Self::of_grid(grid, cells, "in order, as the cell table gives no x and y")
            }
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
            is_broad: false,
        }
    }

    fn of_places(layout: &Layout) -> Self {
        let places = Vec::from_iter(layout.labels.values().map(|label| label.place));
        let ([west, east], [south, north]) = (bulk(&places, 0), bulk(&places, 1));
        // A degree of longitude shrinks towards the poles.
        let narrowing =
            if layout.is_geographic { south.midpoint(north).to_radians().cos().abs() } else { 1.0 };
        let (extent, is_broad) =
            (((east - west) * narrowing).max(north - south), places.len() > MAX_NARROW);
        let side = SIDES[usize::from(is_broad)];
        let scaled = |length: f64| if extent > 0.0 { length / extent * side } else { 0.0 };
        let radius = (0.22 * side / (places.len() as f64).sqrt()).clamp(2.0, 14.0).round();
        let (step, across) = (2.0 * radius + 1.0, (side / (2.5 * radius)) as usize);
        let mut unplaced = 0..;
        // Cells with no place stand in rows below.
        let mut below = || {
            unplaced.next().map_or([0.0; 2], |at: usize| {
                [
                    (at % across) as f64 * step,
                    scaled(north - south) + 40.0 + (2 + at / across) as f64 * step,
                ]
            })
        };
        let pixel = |place: &Option<[f64; 2]>| {
            place.map_or_else(&mut below, |[x, y]| {
                [
                    scaled((x.clamp(west, east) - west) * narrowing),
                    scaled(north - y.clamp(south, north)),
                ]
            })
        };
        let (spots, is_moved) = set_apart(&Vec::from_iter(places.iter().map(pixel)), step);
        let (margin, least) = (
            radius + 30.0,
            [0, 1].map(|axis| spots.iter().map(|it| it[axis]).fold(f64::INFINITY, f64::min)),
        );
        let centres = Vec::from_iter(
            spots
                .iter()
                .map(|it| [0, 1].map(|axis| (it[axis] - least[axis] + margin).round() as i32)),
        );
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
        let unplaced = if places.contains(&None) { "; those with no place are below" } else { "" };
        let moved = if is_moved { "; crowded cells are moved apart" } else { "" };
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
            caption: format!("cell (y runs upwards{moved}{unplaced})"),
            is_to_scale: true,
            is_broad,
        }
    }
}

/// The span of the places along an axis. A few that are far from all the rest are left out, and so are drawn at its edge.
fn bulk(places: &[Option<[f64; 2]>], axis: usize) -> [f64; 2] {
    let mut along = Vec::from_iter(places.iter().flatten().map(|place| place[axis]));
    along.sort_by(f64::total_cmp);
    let (few, last) = (along.len() / 50, along.len() - 1);
    let (low, high) = (along[few], along[last - few]);
    let mut near =
        along.into_iter().filter(|it| (low - (high - low)..=high + (high - low)).contains(it));
    let first = near.next().unwrap_or(low);
    [first, near.next_back().unwrap_or(first)]
}

/// Puts each point on the nearest free spot of a hexagonal lattice, from the most crowded place outwards, so that no cell hides another.
/// Also says whether any had to go further than the next spot. Too many points share spots instead.
fn set_apart(points: &[[f64; 2]], step: f64) -> (Vec<[f64; 2]>, bool) {
    let spot_of = |[x, y]: [f64; 2]| {
        let row = (y / (ROW * step)).round();
        [(x / step - row / 2.0).round() as i32, row as i32]
    };
    let point_of = |[column, row]: [i32; 2]| {
        [(f64::from(column) + f64::from(row) / 2.0) * step, f64::from(row) * ROW * step]
    };
    let distance = |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]);
    let is_clear =
        |at: usize| points[..at].iter().all(|&other| distance(other, points[at]) >= step);
    if points.len() <= MAX_NARROW && (0..points.len()).all(is_clear) {
        return (points.to_vec(), false);
    }
    let mut crowds = FxHashMap::<[i32; 2], usize>::default();
    points
        .iter()
        .for_each(|point| *crowds.entry(spot_of(point.map(|it| it / 3.0))).or_default() += 1);
    let centre = crowds
        .iter()
        .max_by_key(|&(spot, count)| (count, spot))
        .map_or([0.0; 2], |it| point_of(*it.0).map(|at| 3.0 * at));
    let mut order = Vec::from_iter(0..points.len());
    order.sort_by(|&a, &b| distance(points[a], centre).total_cmp(&distance(points[b], centre)));
    let (mut taken, mut spots, mut is_moved) = (FxHashSet::default(), points.to_vec(), false);
    for at in order {
        let [column, row] = spot_of(points[at]);
        let ring = |reach: i32| {
            let sides = (-reach..=reach).flat_map(move |along| {
                [[along, -reach], [along, reach], [-reach, along], [reach, along]]
            });
            sides.map(move |[across, down]| [column + across - down / 2, row + down])
        };
        let is_free = |spot: &[i32; 2]| points.len() > MAX_TILES || !taken.contains(spot);
        let first = (0..).find(|&reach| ring(reach).any(|it| is_free(&it))).unwrap_or_default();
        // The rings are square, so a later one may have a nearer spot.
        let free = (first..=first + (first + 1) / 2).flat_map(ring).filter(is_free);
        let spot = free
            .min_by(|&a, &b| {
                distance(point_of(a), points[at]).total_cmp(&distance(point_of(b), points[at]))
            })
            .unwrap_or([column, row]);
        taken.insert(spot);
        (spots[at], is_moved) = (point_of(spot), is_moved || first > 1);
    }
    (spots, is_moved)
}
