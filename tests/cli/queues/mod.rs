//! Queueing networks from a scenario's `[[node]]` tables.

mod behaviour;
mod commands;
mod files;
mod theory;

use serde_json::Value;

use crate::support::Folder;

/// A folder whose `net.toml` has these nodes, each the inside of an inline table, after the lines of `top`.
fn with_nodes(top: &str, nodes: &[&str]) -> Folder {
    let folder = Folder::new();
    let nodes: String = nodes.iter().map(|node| format!("{{ {node} }},\n")).collect();
    folder.write("net.toml", format!("{top}\nnode = [\n{nodes}]\n"));
    folder
}

const RUN: &str = "run queueing --scenario net.toml";

fn run(top: &str, nodes: &[&str]) -> Value {
    with_nodes(top, nodes).json(&format!("{RUN} --protocol sequential"))
}

fn warnings(run: &Value) -> String {
    run["warnings"].as_array().unwrap().iter().map(|it| it.as_str().unwrap()).collect()
}
