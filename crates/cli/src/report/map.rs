//! Blocking by cell, in bands of the target, with each cell's figures on hover.

use std::collections::BTreeMap;

use super::markup::{Figure, escape};
use super::tiling::Tiling;
use crate::analysis;
use crate::findings::NetworkFindings;
use crate::terminal::{counted, percent, percent_range, readable};
use straggler_models::theory::ratio::Ratio;

/// Each band's top, in targets, and its colour: blues under the target and reds over it.
const BANDS: [(f64, &str); 6] = [
    (0.25, "#eff5fb"),
    (0.5, "#cfe1f2"),
    (1.0, "#9dc3e2"),
    (2.0, "#fdbe85"),
    (4.0, "#ee6d3d"),
    (f64::INFINITY, "#a50f15"),
];
const NO_CALLS: &str = "#d4d4d4";
/// Up to this many tiles all have text. On a larger map at most half as many do: the marked, and then the named.
const MAX_WITH_TEXT: usize = 2_500;
/// With more cells than this, only the worst have their names written beside them.
const MAX_LABELS: usize = 30;
const WORST_LABELS: usize = 6;

fn hover_text(findings: &NetworkFindings, cell: usize) -> String {
    let results = findings.cell_results(&findings.peak().sample, cell);
    let result = |name: &str| readable(name, &results[name]);
    let interval = findings.cell_interval(cell, Ratio::Blocking);
    escape(&format!(
        "{}\nBlocking {}{}\n{}\n{} Erlangs on {}{}",
        findings.layout.describe(cell),
        result(Ratio::Blocking.name()),
        interval.map_or(String::new(), |it| format!(" ({})", percent_range(analysis::bounds(it)))),
        findings.cell_loss(cell, Ratio::Dropping),
        result("offered_erlangs"),
        counted(findings.layout.network.plan(cell).channels.into(), "channel"),
        findings.judgements[cell].verdict().map_or(String::new(), |it| format!("\nVerdict: {it}")),
    ))
}

fn legend(target: f64, has_silent_cells: bool) -> String {
    let swatch = |colour: &str, text: &str| {
        format!(r#"<span><i class="swatch" style="color:{colour}"></i>{text}</span>"#)
    };
    let bottoms = [0.0].into_iter().chain(BANDS.map(|band| band.0));
    let bands = bottoms.zip(BANDS).filter(|it| it.0 * target < 1.0).map(
        |(bottom, (top, colour))| match top {
            1.0 => swatch(colour, &format!("to {}, the target", percent(target))),
            _ if top * target < 1.0 => swatch(colour, &format!("to {}", percent(top * target))),
            _ => swatch(colour, &format!("over {}", percent(bottom * target))),
        },
    );
    bands.chain(has_silent_cells.then(|| swatch(NO_CALLS, "no calls"))).collect()
}

pub(super) fn draw(findings: &NetworkFindings) -> Figure {
    let (tiling, marked) = (Tiling::new(&findings.layout), findings.marked());
    let (target, sample) = (findings.targets.blocking, &findings.peak().sample);
    let mut is_marked = vec![false; tiling.centres.len()];
    marked.iter().for_each(|&cell| is_marked[cell] = true);
    let is_named =
        |cell: usize| findings.layout.labels.get(&cell).is_some_and(|it| !it.name.is_empty());
    let rank = |cell: usize| {
        (
            is_marked[cell],
            findings.judgements[cell].blocking.to_bits(),
            is_named(cell),
            sample.cells[cell].call_attempts > 0,
        )
    };
    let mut tiles = BTreeMap::new();
    for (cell, &[x, y]) in tiling.centres.iter().enumerate() {
        let shown = tiles.entry([y, x]).or_insert(cell);
        *shown = if rank(cell) > rank(*shown) { cell } else { *shown };
    }
    // The marked come last, so that their outlines are whole.
    let mut shown = Vec::from_iter(tiles.into_values());
    shown.sort_by_key(|&cell| (is_marked[cell], is_named(cell), rank(cell).1));
    let is_plain = |(index, &cell): (usize, &usize)| {
        shown.len() > MAX_WITH_TEXT
            && (index + MAX_WITH_TEXT / 2 < shown.len() || !is_marked[cell] && !is_named(cell))
    };
    let (plain, with_text) =
        shown.split_at(shown.iter().enumerate().take_while(|&it| is_plain(it)).count());

    let colour = |cell: usize| match BANDS
        .iter()
        .find(|it| findings.judgements[cell].blocking <= it.0 * target)
    {
        _ if findings.cells.total(findings.cells.kinds.of(cell)).call_attempts == 0 => NO_CALLS,
        band => band.unwrap_or(&BANDS[BANDS.len() - 1]).1,
    };
    let ([dx, dy], outline) = &tiling.outline;
    let shape = |cell: usize| {
        format!("M{} {}{outline}", tiling.centres[cell][0] + dx, tiling.centres[cell][1] + dy)
    };
    let line = |&(from, to): &(usize, usize)| {
        let ([x, y], [to_x, to_y]) = (tiling.centres[from], tiling.centres[to]);
        format!("M{x} {y}L{to_x} {to_y}")
    };
    let mut svg = String::from_iter(tiling.links.iter().map(line));
    if !svg.is_empty() {
        svg = format!(r##"<path d="{svg}" stroke="#c3cad4" stroke-width="1"/>"##);
    }
    // One path for each colour keeps the page small.
    let mut paths = BTreeMap::<&str, String>::new();
    plain.iter().for_each(|&cell| *paths.entry(colour(cell)).or_default() += &shape(cell));
    svg.extend(paths.iter().map(|(colour, path)| format!(r#"<path d="{path}" fill="{colour}"/>"#)));
    svg.extend(with_text.iter().map(|&cell| {
        let (class, text) =
            (if is_marked[cell] { r#" class="marked""# } else { "" }, hover_text(findings, cell));
        format!(
            r#"<path d="{}" fill="{}"{class}><title>{text}</title></path>"#,
            shape(cell),
            colour(cell)
        )
    }));
    let labelled =
        if shown.len() <= MAX_LABELS { &shown } else { &marked[..marked.len().min(WORST_LABELS)] };
    svg.extend(labelled.iter().filter(|_| tiling.is_to_scale).map(|cell| {
        let ([x, y], name) = (tiling.centres[*cell], &findings.layout.labels[cell].name);
        let name = escape(&String::from_iter(name.chars().take(18)));
        format!(r#"<text x="{x}" y="{}" dy="1em" text-anchor="middle">{name}</text>"#, y - dx)
    }));

    let legend = legend(target, shown.iter().any(|&cell| colour(cell) == NO_CALLS));
    let ([width, height], caption) = (tiling.size.map(|side| side + 2), &tiling.caption);
    let when = if findings.busy.is_some() { " in the busy hour" } else { "" };
    Figure(format!(
        r##"<figcaption>Blocking probability{when} by {caption}</figcaption><svg class="map" viewBox="-1 -1 {width} {height}" role="img" aria-label="Map of blocking" stroke="#0003" stroke-width="0.6">{svg}</svg><div class="legend">{legend}</div>"##
    ))
}
