//! Blocking by cell, drawn on the network's own grid.

use straggler::models::pcs::Statistics;
use straggler::topology::Shape;

use super::markup::Figure;
use crate::findings::NetworkFindings;
use crate::terminal::percent;

/// Up to this many cells are drawn one by one. Beyond it, square blocks of cells are merged.
const MOST_TILES: usize = 12_000;
const COLOURS: [&str; 8] =
    ["#ffffcc", "#ffeda0", "#fed976", "#feb24c", "#fd8d3c", "#f03b20", "#bd0026", "#67001f"];
const NO_CALLS: &str = "#d9dee5";

pub(super) fn draw(findings: &NetworkFindings) -> Figure {
    let grid = findings.network.grid;
    let size = |block: usize| (grid.width().div_ceil(block), grid.height().div_ceil(block));
    let block = (1..).find(|&block| size(block).0 * size(block).1 <= MOST_TILES).unwrap_or(1);
    let (columns, rows) = size(block);
    let mut tiles = vec![Statistics::default(); columns * rows];
    for (cell, &statistics) in findings.cells.iter().enumerate() {
        let (x, y) = grid.position(cell);
        let tile = &mut tiles[y / block * columns + x / block];
        *tile = *tile + statistics;
    }

    let highest = tiles.iter().map(Statistics::blocking_probability).fold(0.0, f64::max);
    let band = if highest > 0.0 { highest / COLOURS.len() as f64 } else { 0.001 };
    // One path for each colour keeps the page small. A hexagon is 14 wide, and rows are 12 apart.
    let is_hex = grid.shape() == Shape::Hex;
    let mut paths = vec![String::new(); COLOURS.len() + 1];
    for (index, tile) in tiles.iter().enumerate() {
        let (x, y) = (index % columns, index / columns);
        let shade = ((tile.blocking_probability() / band) as usize).min(COLOURS.len() - 1);
        paths[if tile.call_attempts == 0 { COLOURS.len() } else { shade }] += &match is_hex {
            true => format!("M{} {}l7 4v8l-7 4-7-4v-8z", 14 * x + 7 + 7 * (y % 2), 12 * y),
            false => format!("M{} {}h14v14h-14z", 14 * x, 14 * y),
        };
    }
    let colours = COLOURS.into_iter().chain([NO_CALLS]);
    let shapes: String = paths
        .iter()
        .zip(colours)
        .filter(|(path, _)| !path.is_empty())
        .map(|(path, colour)| format!(r#"<path d="{path}" fill="{colour}"/>"#))
        .collect();
    let (width, height) =
        if is_hex { (14 * columns + 7, 12 * rows + 4) } else { (14 * columns, 14 * rows) };

    let swatch = |colour: &str, text: String| {
        format!(r#"<span><i class="swatch" style="color:{colour}"></i>{text}</span>"#)
    };
    let mut legend: String = COLOURS
        .iter()
        .enumerate()
        .map(|(shade, colour)| swatch(colour, format!("to {}", percent(band * (shade + 1) as f64))))
        .collect();
    if !paths[COLOURS.len()].is_empty() {
        legend += &swatch(NO_CALLS, "no calls".into());
    }
    let unit =
        if block == 1 { "cell".into() } else { format!("block of {block} by {block} cells") };
    Figure(format!(
        r##"<figcaption>Blocking probability by {unit} (x 0, y 0 is at the top left)</figcaption><svg viewBox="0 0 {width} {height}" role="img" aria-label="Heat map of blocking" stroke="#0002" stroke-width="0.6">{shapes}</svg><div class="legend">{legend}</div>"##
    ))
}
