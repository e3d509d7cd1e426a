//! Line charts with error bars, as inline SVG.

use super::axis::Axis;
use super::markup::{Figure, escape};

const COLOURS: [&str; 8] =
    ["#2166ac", "#d6604d", "#1b7837", "#762a83", "#c77700", "#35978f", "#c51b7d", "#555555"];
/// More lines than this cannot be told apart, and are left to the table.
const MAX_LINES: usize = 16;
const MAX_DOTS: usize = 48;
/// The plot's edges in a picture 500 by 300.
const LEFT: f64 = 72.0;
const RIGHT: f64 = 478.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 256.0;

#[derive(Clone, Copy)]
pub struct Mark {
    pub x: f64,
    pub y: f64,
    /// The ends of an error bar.
    pub range: Option<[f64; 2]>,
}

impl Mark {
    pub fn at(x: f64, y: f64) -> Self {
        Self { x, y, range: None }
    }
}

struct Line {
    name: String,
    marks: Vec<Mark>,
    /// A dotted line for comparison, and not a measurement.
    is_guide: bool,
}

pub struct Chart {
    title: String,
    x_label: String,
    lines: Vec<Line>,
    is_shares: bool,
    is_probabilities: bool,
    names_lone_line: bool,
    /// The names of x = 0, 1, 2 and so on, if the axis is not numeric.
    categories: Vec<String>,
}

impl Chart {
    pub fn new(title: &str, x_label: &str) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            lines: Vec::new(),
            is_shares: false,
            is_probabilities: false,
            names_lone_line: false,
            categories: Vec::new(),
        }
    }

    /// Labels the vertical axis in percent.
    pub fn of_shares(self) -> Self {
        Self { is_shares: true, ..self }
    }

    /// The same, on a logarithmic axis if some are far smaller than others.
    pub fn of_probabilities(self) -> Self {
        Self { is_probabilities: true, ..self.of_shares() }
    }

    /// Gives it a legend even if it has one line.
    pub fn with_legend(self) -> Self {
        Self { names_lone_line: true, ..self }
    }

    pub fn of_categories(self, categories: Vec<String>) -> Self {
        Self { categories, ..self }
    }

    pub fn series(self, name: &str, marks: impl IntoIterator<Item = Mark>) -> Self {
        self.line(name, marks, false)
    }

    pub fn guide(self, name: &str, marks: impl IntoIterator<Item = Mark>) -> Self {
        self.line(name, marks, true)
    }

    fn line(mut self, name: &str, marks: impl IntoIterator<Item = Mark>, is_guide: bool) -> Self {
        let mut marks: Vec<Mark> =
            marks.into_iter().filter(|mark| mark.x.is_finite() && mark.y.is_finite()).collect();
        marks.sort_by(|a, b| a.x.total_cmp(&b.x));
        if !marks.is_empty() {
            self.lines.push(Line { name: name.into(), marks, is_guide });
        }
        self
    }

    pub(super) fn draw(&self) -> Figure {
        let lines = &self.lines[..self.lines.len().min(MAX_LINES)];
        let marks = || lines.iter().flat_map(|line| &line.marks);
        let across = Axis::spanning(
            marks().map(|mark| mark.x),
            f64::from(marks().all(|mark| mark.x.fract() == 0.0)),
        );
        let heights = || marks().flat_map(|mark| mark.range.into_iter().flatten().chain([mark.y]));
        // Theory goes on to odds that no run could see, so the runs set the floor. A zero counts by its bar.
        let measured = lines.iter().filter(|line| !line.is_guide).flat_map(|line| &line.marks);
        let seen = measured
            .map(|it| if it.y > 0.0 { it.y } else { it.range.map_or(0.0, |it| it[1] / 2.0) });
        let floor = seen.filter(|&y| y > 0.0).fold(1.0, f64::min);
        let least = marks().map(|mark| mark.y).filter(|&y| y > floor / 10.0).fold(floor, f64::min);
        let up = Axis::logarithmic(least, heights().fold(0.0, f64::max))
            .filter(|_| self.is_probabilities)
            .unwrap_or_else(|| Axis::spanning(heights().chain([0.0]), 0.0));
        let (x, y) =
            (|value| across.place(value, LEFT, RIGHT), |value| up.place(value, BOTTOM, TOP));

        let mut svg = String::new();
        for tick in up.ticks() {
            let (at, label) = (y(tick), up.label(tick, self.is_shares));
            svg += &format!(
                r##"<path d="M{LEFT} {at:.1}H{RIGHT}" stroke="#e3e7ed"/><text x="66" y="{at:.1}" dy="4" text-anchor="end">{label}</text>"##
            );
        }
        for tick in across.ticks() {
            let category =
                || self.categories.get(tick as usize).map_or(String::new(), |name| escape(name));
            let label =
                if self.categories.is_empty() { across.label(tick, false) } else { category() };
            svg +=
                &format!(r#"<text x="{:.1}" y="274" text-anchor="middle">{label}</text>"#, x(tick));
        }
        svg += &format!(
            r#"<text x="270" y="295" text-anchor="middle">{}</text>"#,
            escape(&self.x_label)
        );

        let mut legend = String::new();
        for (line, colour) in lines.iter().zip(COLOURS.iter().cycle()) {
            let points: Vec<String> = line
                .marks
                .iter()
                .filter(|mark| up.contains(mark.y))
                .map(|mark| format!("{:.1},{:.1}", x(mark.x), y(mark.y)))
                .collect();
            let (dashes, class) = if line.is_guide { ("3 4", "guide") } else { ("none", "") };
            svg += &format!(
                r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>"#,
                points.join(" ")
            );
            for mark in line.marks.iter().filter(|_| !line.is_guide && line.marks.len() <= MAX_DOTS)
            {
                if up.contains(mark.y) {
                    svg += &format!(
                        r#"<circle cx="{:.1}" cy="{:.1}" r="2.5" fill="{colour}"/>"#,
                        x(mark.x),
                        y(mark.y)
                    );
                }
                if let Some([low, high]) = mark.range {
                    svg += &format!(
                        r#"<path d="M{:.1} {:.1}m-4 0h8m-4 0V{:.1}m-4 0h8" stroke="{colour}"/>"#,
                        x(mark.x),
                        y(low),
                        y(high)
                    );
                }
            }
            legend += &format!(
                r#"<span><i class="{class}" style="color:{colour}"></i>{}</span>"#,
                escape(&line.name)
            );
        }
        if self.lines.len() > MAX_LINES {
            legend +=
                &format!("<span>{} more lines are not drawn</span>", self.lines.len() - MAX_LINES);
        }
        let scale = if up.is_logarithmic { " (log scale)" } else { "" };
        let (title, legend) = (
            escape(&self.title) + scale,
            if self.lines.len() > 1 || self.names_lone_line { legend } else { String::new() },
        );
        Figure(format!(
            r#"<figcaption>{title}</figcaption><svg viewBox="0 0 500 300" role="img" aria-label="{title}">{svg}</svg><div class="legend">{legend}</div>"#
        ))
    }
}
