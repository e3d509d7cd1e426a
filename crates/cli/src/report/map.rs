//! Maps of blocking and of spare capacity, with each cell's figures on hover.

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
const UNKNOWN: &str = "#d4d4d4";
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

fn swatch(colour: &str, text: &str) -> String {
    format!(r#"<span><i class="swatch" style="color:{colour}"></i>{text}</span>"#)
}

/// What a map shows of each cell.
struct Shading<'a> {
    title: String,
    /// The greater, the worse.
    values: Vec<f64>,
    colour: &'a dyn Fn(usize) -> &'static str,
    hover: &'a dyn Fn(usize) -> String,
    /// Those that stand out, the worst first, and whether their colours need an outline to show it.
    marked: Vec<usize>,
    is_outlined: bool,
    legend: String,
    /// What `UNKNOWN` stands for.
    unknown: &'static str,
}

pub(super) fn of_blocking(findings: &NetworkFindings, tiling: &Tiling) -> Figure {
    let target = findings.targets.blocking;
    let bottoms = [0.0].into_iter().chain(BANDS.map(|band| band.0));
    let bands = bottoms.zip(BANDS).filter(|it| it.0 * target < 1.0).map(
        |(bottom, (top, colour))| match top {
            1.0 => swatch(colour, &format!("to {}, the target", percent(target))),
            _ if top * target < 1.0 => swatch(colour, &format!("to {}", percent(top * target))),
            _ => swatch(colour, &format!("over {}", percent(bottom * target))),
        },
    );
    let colour = |cell: usize| {
        let (total, band) = (
            findings.cells.total(findings.cells.kinds.of(cell)),
            BANDS.iter().find(|it| findings.judgements[cell].blocking <= it.0 * target),
        );
        if total.call_attempts == 0 { UNKNOWN } else { band.unwrap_or(&BANDS[BANDS.len() - 1]).1 }
    };
    let shading = Shading {
        title: format!(
            "Blocking probability{}",
            if findings.busy.is_some() { " in the busy hour" } else { "" }
        ),
        values: findings.judgements.iter().map(|it| it.blocking).collect(),
        colour: &colour,
        hover: &|cell| hover_text(findings, cell),
        marked: findings.marked(),
        is_outlined: true,
        legend: bands.collect(),
        unknown: "no calls",
    };
    draw(findings, tiling, &shading)
}

/// `to_add` has what each cell lacks, or less what it can spare, in channels or transceivers as the `noun` says.
pub(super) fn of_capacity(
    findings: &NetworkFindings,
    tiling: &Tiling,
    to_add: &[Option<i64>],
    noun: &str,
) -> Figure {
    let many = if noun == "channel" { 8 } else { 2 };
    let few = if many > 2 { format!("1 to {}", many - 1) } else { "1".into() };
    let bands = [
        (-many, "#2166ac", format!("{many} or more to spare")),
        (-1, "#9dc3e2", format!("{few} to spare")),
        (0, "#dcefd5", "just enough".into()),
        (many - 1, "#fdae61", format!("needs {few} more")),
        (i64::MAX, "#b2182b", format!("needs {many} or more")),
    ];
    let colour = |cell: usize| {
        to_add[cell]
            .and_then(|count| bands.iter().find(|band| count <= band.0))
            .map_or(UNKNOWN, |band| band.1)
    };
    let hover = |cell: usize| {
        let change = match to_add[cell] {
            Some(count @ 1..) => {
                format!("Needs {}", counted(count as u64, &format!("more {noun}")))
            }
            Some(count) => format!("{} to spare", counted(count.unsigned_abs(), noun)),
            None => "Not known".into(),
        };
        escape(&format!("{}\n{change}", findings.layout.describe(cell)))
    };
    let mut marked = Vec::from_iter((0..to_add.len()).filter(|&cell| to_add[cell] > Some(0)));
    marked.sort_by_key(|&cell| std::cmp::Reverse(to_add[cell]));
    let shading = Shading {
        title: format!("Spare and missing {noun}s"),
        values: to_add.iter().map(|count| count.map_or(f64::MIN, |it| it as f64)).collect(),
        colour: &colour,
        hover: &hover,
        marked,
        is_outlined: false,
        legend: bands.iter().map(|band| swatch(band.1, &band.2)).collect(),
        unknown: "not known",
    };
    draw(findings, tiling, &shading)
}

/// The names of as many of these cells as can be written without one covering another.
fn labels(
    findings: &NetworkFindings,
    tiling: &Tiling,
    cells: impl Iterator<Item = usize>,
    most: usize,
) -> String {
    let (mut taken, mut svg) = (Vec::<[i32; 3]>::new(), String::new());
    for cell in cells.take(MAX_LABELS) {
        let ([x, y], name) = (
            tiling.centres[cell],
            String::from_iter(findings.layout.labels[&cell].name.chars().take(18)),
        );
        // A broad map's letters are larger on a phone.
        let (reach, height) = if tiling.is_broad {
            (8 * name.chars().count() as i32, 30)
        } else {
            (3 * name.chars().count() as i32, 12)
        };
        let x = x.min(tiling.size[0] - reach).max(reach);
        if taken.len() < most
            && taken
                .iter()
                .all(|it| (it[0] - x).abs() > it[2] + reach || (it[1] - y).abs() > height)
        {
            taken.push([x, y, reach]);
            svg += &format!(
                r#"<text x="{x}" y="{}" dy="1em" text-anchor="middle">{}</text>"#,
                y - tiling.outline.0[0],
                escape(&name)
            );
        }
    }
    svg
}

fn draw(findings: &NetworkFindings, tiling: &Tiling, shading: &Shading) -> Figure {
    let Shading { title, values, colour, hover, marked, .. } = shading;
    let mut is_marked = vec![false; tiling.centres.len()];
    marked.iter().for_each(|&cell| is_marked[cell] = true);
    let is_named =
        |cell: usize| findings.layout.labels.get(&cell).is_some_and(|it| !it.name.is_empty());
    let rank =
        |cell: usize| (is_marked[cell], values[cell], is_named(cell), colour(cell) != UNKNOWN);
    let mut tiles = BTreeMap::new();
    for (cell, &[x, y]) in tiling.centres.iter().enumerate() {
        let shown = tiles.entry([y, x]).or_insert(cell);
        *shown = if rank(cell) > rank(*shown) { cell } else { *shown };
    }
    // The marked come last, so that their outlines are whole.
    let mut shown = Vec::from_iter(tiles.into_values());
    let place = |cell: usize| (is_marked[cell], is_named(cell));
    shown.sort_by(|&a, &b| place(a).cmp(&place(b)).then(values[a].total_cmp(&values[b])));
    let is_plain = |(index, &cell): (usize, &usize)| {
        shown.len() > MAX_WITH_TEXT
            && (index + MAX_WITH_TEXT / 2 < shown.len() || !is_marked[cell] && !is_named(cell))
    };
    let (plain, with_text) =
        shown.split_at(shown.iter().enumerate().take_while(|&it| is_plain(it)).count());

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
        let width = if tiling.is_broad { 0.4 } else { 1.0 };
        svg = format!(r##"<path d="{svg}" stroke="#c3cad4" stroke-width="{width}"/>"##);
    }
    // One path for each colour keeps the page small.
    let mut paths = BTreeMap::<&str, String>::new();
    plain.iter().for_each(|&cell| *paths.entry(colour(cell)).or_default() += &shape(cell));
    svg.extend(paths.iter().map(|(colour, path)| format!(r#"<path d="{path}" fill="{colour}"/>"#)));
    svg.extend(with_text.iter().map(|&cell| {
        let (class, text) = (
            if is_marked[cell] && shading.is_outlined { r#" class="marked""# } else { "" },
            hover(cell),
        );
        format!(
            r#"<path d="{}" fill="{}"{class}><title>{text}</title></path>"#,
            shape(cell),
            colour(cell)
        )
    }));
    if tiling.is_to_scale {
        svg += &match shown.len() <= MAX_LABELS {
            true => labels(findings, tiling, shown.iter().rev().copied(), MAX_LABELS),
            false => labels(findings, tiling, marked.iter().copied(), WORST_LABELS),
        };
    }
    let unknown =
        shown.iter().any(|&cell| colour(cell) == UNKNOWN).then(|| swatch(UNKNOWN, shading.unknown));
    let legend = shading.legend.clone() + &unknown.unwrap_or_default();
    let ([width, height], caption) = (tiling.size.map(|side| side + 2), &tiling.caption);
    let class = if tiling.is_broad { "map broad" } else { "map" };
    Figure(format!(
        r##"<figcaption>{title} by {caption}</figcaption><div class="legend">{legend}</div><svg class="{class}" viewBox="-1 -1 {width} {height}" role="img" aria-label="Map: {title}" stroke="#0003" stroke-width="0.6">{svg}</svg>"##
    ))
}
