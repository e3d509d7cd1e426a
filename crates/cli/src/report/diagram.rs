//! A queueing network as boxes and arrows.

use std::collections::{BTreeMap, VecDeque};

use super::markup::{Figure, escape};
use crate::findings::{Part, QueueFindings};
use crate::input::queueing::Sketch;
use crate::terminal::{counted, percent};

type Point = [f64; 2];

const MAX_DRAWN: usize = 40;
const MAX_ABREAST: usize = 4;
/// Half a box's width and height, and the least distances between the middles of two.
const HALF: Point = [72.0, 31.0];
const PITCH: Point = [164.0, 112.0];
const MAX_LABEL: usize = 17;

/// The nodes in order of how many arrows they are from the `first`, each with that number.
fn by_distance(
    first: impl Iterator<Item = usize>,
    next: &[Vec<usize>],
    most: usize,
) -> Vec<(usize, usize)> {
    let (mut open, mut found) = (VecDeque::from_iter(first.map(|node| (node, 0))), Vec::new());
    while let Some((node, distance)) = open.pop_front().filter(|_| found.len() < most) {
        if found.iter().all(|&(other, _)| other != node) {
            found.push((node, distance));
            open.extend(next[node].iter().map(|&to| (to, distance + 1)));
        }
    }
    found
}

/// Rows from the top down, so that the drawing suits a phone. A node goes below all that lead to it, other than by a way back.
fn layered(nodes: &[Sketch], drawn: &[usize]) -> BTreeMap<usize, Point> {
    let arrows =
        |node: usize| nodes[node].arrows.iter().map(|it| it.0).filter(|to| drawn.contains(to));
    // Depth first, and reversed: every arrow that is no way back then points to a later node.
    fn visit<I: Iterator<Item = usize>>(
        node: usize,
        arrows: &dyn Fn(usize) -> I,
        seen: &mut Vec<usize>,
        order: &mut VecDeque<usize>,
    ) {
        if !seen.contains(&node) {
            seen.push(node);
            arrows(node).for_each(|to| visit(to, arrows, seen, order));
            order.push_front(node);
        }
    }
    let (mut seen, mut order) = (Vec::new(), VecDeque::new());
    let starts = drawn.iter().filter(|&&node| nodes[node].has_arrivals).chain(drawn);
    starts.for_each(|&node| visit(node, &arrows, &mut seen, &mut order));
    let mut rows = BTreeMap::<usize, Vec<usize>>::new();
    let mut depths = BTreeMap::new();
    for &node in &order {
        let above = depths.iter().filter(|&(&from, _)| arrows(from).any(|to| to == node));
        let depth = above.map(|(_, depth)| depth + 1).max().unwrap_or(0);
        depths.insert(node, depth);
    }
    depths.into_iter().for_each(|(node, depth)| rows.entry(depth).or_default().push(node));
    let rows = rows.values().flat_map(|row| row.chunks(MAX_ABREAST)).enumerate();
    let place =
        |(down, row): (usize, &[usize])| {
            let middle = (row.len() - 1) as f64 / 2.0;
            Vec::from_iter(row.iter().enumerate().map(|(at, &node)| {
                (node, [(at as f64 - middle) * PITCH[0], down as f64 * PITCH[1]])
            }))
        };
    rows.flat_map(place).collect()
}

/// The users' own positions, in any unit, scaled until no boxes touch. `None` unless each has one of its own.
fn positioned(nodes: &[Sketch], drawn: &[usize]) -> Option<BTreeMap<usize, Point>> {
    let points: Vec<Point> =
        drawn.iter().map(|&node| nodes[node].position).collect::<Option<_>>()?;
    let pairs = points
        .iter()
        .enumerate()
        .flat_map(|(at, one)| points[..at].iter().map(move |other| (one, other)));
    let gaps = pairs.map(|(one, other)| (one[0] - other[0]).abs().max((one[1] - other[1]).abs()));
    let (unit, reach) =
        gaps.fold((f64::INFINITY, 0.0), |(least, most), gap| (gap.min(least), gap.max(most)));
    let place = |point: &Point| {
        [
            (point[0] - points[0][0]) / unit * (PITCH[0] + 36.0),
            (point[1] - points[0][1]) / unit * PITCH[1],
        ]
    };
    (reach <= 40.0 * unit && unit > 0.0)
        .then(|| drawn.iter().copied().zip(points.iter().map(place)).collect())
}

/// Where the line from a box's middle towards a point leaves the box.
fn border(middle: Point, towards: Point) -> Point {
    let offset = [towards[0] - middle[0], towards[1] - middle[1]];
    let share = ((HALF[0] + 2.0) / offset[0].abs()).min((HALF[1] + 2.0) / offset[1].abs());
    [middle[0] + share * offset[0], middle[1] + share * offset[1]]
}

fn along(from: Point, control: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|at| {
        (1.0 - share).powi(2) * from[at]
            + 2.0 * share * (1.0 - share) * control[at]
            + share * share * to[at]
    })
}

/// The control point of the least bent curve that misses the other boxes. Two arrows that are opposite bend apart.
fn control(from: Point, to: Point, is_two_way: bool, boxes: &BTreeMap<usize, Point>) -> Point {
    let length = (to[0] - from[0]).hypot(to[1] - from[1]);
    let bent = |bend: f64| {
        [
            from[0].midpoint(to[0]) + bend * (to[1] - from[1]) / length,
            from[1].midpoint(to[1]) - bend * (to[0] - from[0]) / length,
        ]
    };
    let is_clear = |control: &Point| {
        let is_inside = |point: Point, middle: &Point| {
            (0..2).all(|at| (point[at] - middle[at]).abs() < HALF[at] + 10.0)
        };
        let others = || boxes.values().filter(|&&middle| middle != from && middle != to);
        (1..40).all(|step| {
            others()
                .all(|middle| !is_inside(along(from, *control, to, f64::from(step) / 40.0), middle))
        })
    };
    let bends = [0.0, 40.0, 130.0, -130.0, 220.0, -220.0, 320.0, -320.0, 460.0, -460.0].map(bent);
    bends.into_iter().skip(is_two_way.into()).find(is_clear).unwrap_or(bends[1])
}

fn shortened(text: &str) -> String {
    let kept = String::from_iter(text.chars().take(MAX_LABEL));
    escape(&if kept.len() < text.len() { kept + "…" } else { kept })
}

fn node_box(sketch: &Sketch, [x, y]: Point, part: Part, is_bottleneck: bool) -> String {
    let (left, top, busy) = (x - HALF[0], y - HALF[1], part.value("utilization"));
    let class = if is_bottleneck {
        "node bottleneck"
    } else if sketch.servers.is_empty() {
        "node junction"
    } else {
        "node"
    };
    let count = sketch.count.map_or(String::new(), |count| format!("{count} × "));
    let state = match busy {
        Some(busy) => {
            if is_bottleneck {
                format!("bottleneck: {}", percent(busy))
            } else {
                format!("{} busy", percent(busy))
            }
        }
        None => String::new(),
    };
    let lines = [
        shortened(&sketch.name),
        format!("{count}{}", sketch.servers).trim_end_matches(" × ").into(),
        state,
    ];
    let lines = Vec::from_iter(lines.into_iter().filter(|line| !line.is_empty()));
    let first = y + 2.0 - 8.0 * (lines.len() - 1) as f64;
    let text = lines.iter().enumerate().map(|(at, line)| {
        format!(r#"<text x="{x:.0}" y="{:.0}">{line}</text>"#, first + 16.0 * at as f64)
    });
    format!(
        r#"<g class="{class}"><title>{}</title><rect x="{left:.0}" y="{top:.0}" width="144" height="62" rx="5"/><path d="M{:.0} {:.0}h{:.0}"/>{}</g>"#,
        escape(&sketch.name),
        left + 4.0,
        top + 57.0,
        136.0 * busy.unwrap_or(0.0).min(1.0),
        String::from_iter(text)
    )
}

/// The drawing, and a sentence on what it leaves out, if anything.
pub(super) fn draw(found: &QueueFindings, all: Part) -> (Figure, String) {
    let (nodes, bottleneck) = (&found.nodes, found.bottleneck(all));
    let mut near = vec![Vec::new(); nodes.len()];
    for (from, to) in
        nodes.iter().enumerate().flat_map(|(from, it)| it.arrows.iter().map(move |to| (from, to.0)))
    {
        near[from].push(to);
        near[to].push(from);
    }
    let (mut drawn, mut note) = (Vec::from_iter(0..nodes.len()), String::new());
    if nodes.len() > MAX_DRAWN {
        drawn = by_distance([bottleneck.unwrap_or(0)].into_iter(), &near, MAX_DRAWN / 2)
            .iter()
            .map(|it| it.0)
            .collect();
        drawn.sort_unstable();
        note = format!(
            "Of {}, the drawing has the bottleneck and those nearest to it. ",
            counted(nodes.len() as u64, "node")
        );
    }
    let boxes = positioned(nodes, &drawn).unwrap_or_else(|| layered(nodes, &drawn));
    let (mut svg, mut labels, mut extent) = (String::new(), String::new(), Vec::new());
    for (&node, &[x, y]) in &boxes {
        extent.extend([[x - HALF[0], y - HALF[1]], [x + HALF[0], y + HALF[1]]]);
        if nodes[node].has_arrivals {
            svg += &format!(
                r#"<path class="arrow" d="M{:.0} {:.0}l16 22"/>"#,
                x - HALF[0] + 2.0,
                y - HALF[1] - 24.0
            );
            extent.push([x - HALF[0], y - HALF[1] - 22.0]);
        }
        let mut arrows = BTreeMap::<usize, Vec<&str>>::new();
        nodes[node]
            .arrows
            .iter()
            .filter(|it| boxes.contains_key(&it.0))
            .for_each(|it| arrows.entry(it.0).or_default().push(&it.1));
        for (to, mut texts) in arrows {
            texts.dedup();
            let (path, [x, y]) = if to == node {
                (
                    format!("M{:.0} {:.0}c40-14 40 38 2 24", x + HALF[0], y - 12.0),
                    [x + HALF[0] + 28.0, y - 22.0],
                )
            } else {
                let control = control(
                    [x, y],
                    boxes[&to],
                    nodes[to].arrows.iter().any(|it| it.0 == node),
                    &boxes,
                );
                let [from, to] = [[x, y], boxes[&to]].map(|middle| border(middle, control));
                let path = format!(
                    "M{:.0} {:.0}Q{:.0} {:.0} {:.0} {:.0}",
                    from[0], from[1], control[0], control[1], to[0], to[1]
                );
                (path, along(from, control, to, 0.5))
            };
            extent.extend([[x - 24.0, y], [x + 24.0, y]]);
            svg += &format!(r#"<path class="arrow" d="{path}"/>"#);
            let label = if texts.len() > 1 { "by class" } else { texts[0] };
            labels += &format!(
                r#"<text class="label" x="{x:.0}" y="{:.0}">{}</text>"#,
                y + 4.0,
                escape(label)
            );
        }
    }
    svg.extend(boxes.iter().map(|(&node, &at)| {
        node_box(&nodes[node], at, all.node(&nodes[node].name), Some(node) == bottleneck)
    }));
    let span = |at: usize| {
        extent.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], it| {
            [low.min(it[at] - 8.0), high.max(it[at] + 8.0)]
        })
    };
    let ([left, right], [top, bottom]) = (span(0), span(1));
    let (width, height) = (right - left, bottom - top);
    let head = r#"<marker id="head" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="7" markerHeight="7" orient="auto"><path d="M0 0L8 4L0 8z"/></marker>"#;
    let figure = Figure(format!(
        r#"<figcaption>Nodes and routes</figcaption><div class="wide"><svg class="diagram" viewBox="{left:.0} {top:.0} {width:.0} {height:.0}" style="max-width:{width:.0}px;min-width:{:.0}px" role="img" aria-label="The network's nodes and routes">{head}{svg}{labels}</svg></div>"#,
        0.66 * width
    ));
    (figure, note)
}
