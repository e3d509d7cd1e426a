//! Finds which cells border on which, from where they are.

use std::collections::{BTreeMap, BTreeSet};

use delaunator::{Point, next_halfedge, triangulate};

/// No cell reaches further than GSM's 35 km. It is in degrees of latitude.
const MAX_REACH: f64 = 35.0 / 111.2;
/// Two sites that a third sees at a wider angle than 120° have that one between them.
const MIN_COSINE: f64 = -0.5;
/// A cell is linked to at most this many of one site's.
const MAX_SECTORS: usize = 6;

/// The pairs of sites whose areas touch: the Delaunay triangulation, without the long sides of its thinnest triangles.
fn bordering(sites: &[Point]) -> BTreeSet<[usize; 2]> {
    let found = triangulate(sites);
    let pair = |a: usize, b: usize| [a.min(b), a.max(b)];
    if found.triangles.is_empty() {
        // They are all in a line, and the hull has them in order.
        return found.hull.windows(2).map(|it| pair(it[0], it[1])).collect();
    }
    let (mut all, mut hidden) = (BTreeSet::new(), BTreeSet::new());
    for edge in 0..found.triangles.len() {
        let [a, b, third] = [edge, next_halfedge(edge), next_halfedge(next_halfedge(edge))]
            .map(|it| found.triangles[it]);
        let [u, v] = [a, b].map(|it| [sites[it].x - sites[third].x, sites[it].y - sites[third].y]);
        let is_hidden =
            u[0] * v[0] + u[1] * v[1] < MIN_COSINE * u[0].hypot(u[1]) * v[0].hypot(v[1]);
        (if is_hidden { &mut hidden } else { &mut all }).insert(pair(a, b));
    }
    &all - &hidden
}

/// Links both ways between the cells at one place, and those at places that border. A cell with no place has none.
pub fn links(places: &[Option<[f64; 2]>], is_geographic: bool) -> BTreeSet<(usize, usize)> {
    let mut by_place = BTreeMap::<[u64; 2], Vec<usize>>::new();
    for (cell, place) in places.iter().enumerate() {
        place.iter().for_each(|place| {
            by_place.entry(place.map(|it| (it + 0.0).to_bits())).or_default().push(cell)
        });
    }
    let latitude =
        by_place.keys().map(|it| f64::from_bits(it[1])).sum::<f64>() / by_place.len() as f64;
    // A degree of longitude shrinks towards the poles.
    let narrowing = if is_geographic { latitude.to_radians().cos().abs() } else { 1.0 };
    let sites = Vec::from_iter(
        by_place
            .keys()
            .map(|it| Point { x: f64::from_bits(it[0]) * narrowing, y: f64::from_bits(it[1]) }),
    );
    let cells = Vec::from_iter(by_place.into_values());
    let is_in_reach = |&[a, b]: &[usize; 2]| {
        !is_geographic || (sites[a].x - sites[b].x).hypot(sites[a].y - sites[b].y) <= MAX_REACH
    };
    let pairs =
        bordering(&sites).into_iter().filter(is_in_reach).flat_map(|[a, b]| [[a, b], [b, a]]);
    let mut links = BTreeSet::new();
    for [a, b] in pairs.chain((0..sites.len()).map(|site| [site; 2])) {
        for (at, &from) in cells[a].iter().enumerate() {
            let near = cells[b]
                .iter()
                .cycle()
                .skip(at % cells[b].len())
                .take(MAX_SECTORS.min(cells[b].len()));
            links.extend(near.filter(|&&to| to != from).flat_map(|&to| [(from, to), (to, from)]));
        }
    }
    links
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(places: &[[f64; 2]], is_geographic: bool) -> String {
        let links =
            links(&Vec::from_iter(places.iter().copied().map(Some).chain([None])), is_geographic);
        links.iter().filter(|it| it.0 < it.1).map(|it| format!("{}{} ", it.0, it.1)).collect()
    }

    #[test]
    fn sectors_lines_and_far_sites_have_the_neighbours_that_a_map_shows() {
        assert_eq!(pairs(&[[0.0, 0.0], [2.0, 0.0], [1.0, 0.0]], false), "02 12 ");
        assert_eq!(pairs(&[[0.0, 0.0], [2.0, 0.0], [1.0, 0.1]], false), "02 12 ");
        assert_eq!(
            pairs(&[[0.0, 0.0], [2.0, 0.0], [1.0, 1.0], [1.0, 1.0]], false),
            "01 02 03 12 13 23 "
        );
        assert_eq!(pairs(&[[13.0, 52.0], [13.1, 52.0], [14.5, 52.1]], true), "01 ");
        assert_eq!(pairs(&[[1.0, 1.0]], false), "");
    }
}
