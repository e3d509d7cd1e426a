//! Makes a queueing network from a scenario's `[[node]]` and `[[class]]` tables.

mod fields;
mod laws;
mod nodes;
mod samples;

use rustc_hash::{FxHashMap, FxHashSet};
use straggler_engine::Error;
use straggler_models::queueing::multiclass::{Class, Network};

use crate::failure::Result;
use crate::parameters::outline::{Item, Outline};
use fields::Field;

/// What results and the drawing say of a node.
#[derive(Clone, Debug, Default)]
pub struct Sketch {
    pub name: String,
    pub count: Option<u32>,
    pub position: Option<[f64; 2]>,
    /// Its servers, in words; empty if it has no service.
    pub servers: String,
    pub has_arrivals: bool,
    /// The nodes that it leads to, each with a label.
    pub arrows: Vec<(usize, String)>,
    /// Where its tasks join, if it forks.
    join: Option<usize>,
}

/// Adds an arrow to its join from each node at which tasks end, as no route says so.
fn draw_joins(nodes: &mut [Sketch]) {
    let targets = |node: &Sketch| Vec::from_iter(node.arrows.iter().map(|arrow| arrow.0));
    let mut ends = Vec::new();
    for (fork, join) in nodes.iter().filter_map(|node| Some((node, node.join?))) {
        let (mut open, mut seen) = (targets(fork), FxHashSet::from_iter([join]));
        while let Some(at) = open.pop() {
            if seen.insert(at) {
                ends.extend(nodes[at].arrows.is_empty().then_some((at, join)));
                open.extend(
                    nodes[at].join.map_or_else(|| targets(&nodes[at]), |inner| vec![inner]),
                );
            }
        }
    }
    ends.into_iter().for_each(|(at, join)| nodes[at].arrows.push((join, "join".into())));
}

pub struct Built {
    pub network: Network,
    pub nodes: Vec<Sketch>,
    /// Empty if none is declared.
    pub classes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Each table, with its name for a path.
fn named<'a>(outline: &'a Outline, tables: &'a [Item], kind: &str) -> Result<Vec<Field<'a>>> {
    let mut lines = FxHashMap::default();
    let name = |item: &'a Item| {
        let table = Field { outline, item, path: format!("[[{kind}]]") };
        if table.get("name").is_none() {
            table.check_keys(&[&nodes::OF_NODE[..], &nodes::OF_CLASS, &["priority"]].concat())?;
        }
        let field = table.require("name")?;
        let name = field.text()?;
        if name.trim().is_empty() || name.chars().count() > 200 || name.contains(char::is_control) {
            return Err(field.refuse("must be one line of 1 to 200 characters"));
        } else if let Some(line) = lines.insert(name, item.line.unwrap_or_default()) {
            return Err(
                field.refuse(format!("{name:?} is also the name of the {kind} on line {line}"))
            );
        }
        Ok(Field { path: name.into(), ..table })
    };
    tables.iter().map(name).collect()
}

pub fn build(outline: &Outline) -> Result<Built> {
    let (tables, class_tables) =
        (named(outline, &outline.nodes, "node")?, named(outline, &outline.classes, "class")?);
    let class = |table: &Field| {
        table.check_keys(&["name", "priority"])?;
        Ok(Class::new(&table.path).priority(table.read("priority", Field::count)?.unwrap_or(0)))
    };
    let classes: Vec<Class> = class_tables.iter().map(class).collect::<Result<_>>()?;
    let mut reader = nodes::Reader {
        nodes: tables.iter().zip(0..).map(|(table, at)| (table.path.as_str(), at)).collect(),
        tables: &tables,
        classes: class_tables.iter().map(|table| table.path.as_str()).collect(),
        warnings: Vec::new(),
        sketch: Sketch::default(),
    };
    let (nodes, mut sketches): (Vec<_>, Vec<_>) =
        tables.iter().map(|table| reader.node(table)).collect::<Result<_>>()?;
    let network = Network::new(classes, nodes).map_err(|error| match error {
        Error::Invalid { name, reason, .. } => outline.blame(&name, &reason),
        other => other.into(),
    })?;
    draw_joins(&mut sketches);
    let (classes, mut warnings) =
        (reader.classes.into_iter().map(String::from).collect(), reader.warnings);
    warnings.dedup();
    let heeds = |table: &Field| {
        table
            .item
            .get("discipline")
            .and_then(Item::text)
            .is_some_and(|it| it.trim().to_lowercase().starts_with("pr"))
    };
    if class_tables.iter().any(|it| it.get("priority").is_some()) && !tables.iter().any(heeds) {
        warnings.push("the classes' priorities have no effect, as no node has discipline = \"priority\" or \"preemptive\"".into());
    }
    Ok(Built { network, nodes: sketches, classes, warnings })
}
