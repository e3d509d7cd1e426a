//! The source tree is as `docs/architecture.md` draws it, and no modules import each other in a circle.
//!
//! Modules are compared with their siblings. A parent and its children make up one whole, and may use
//! each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module or an item, by its names from the root of its crate.
type Place = Vec<String>;
/// For each module, the siblings that it or any module inside it imports.
type Graph = BTreeMap<Place, BTreeSet<Place>>;

/// What each module of one crate imports or re-exports, outside its tests.
#[derive(Default)]
struct Imports(BTreeMap<Place, Vec<Place>>);

/// The paths in the tree of a `use` statement.
fn expand(tree: &str) -> Vec<Place> {
    let (mut paths, mut path, mut stems) = (Vec::new(), Place::new(), Vec::new());
    let spaced =
        tree.replace("::", " ").replace('{', " { ").replace('}', " , } ").replace(',', " , ");
    let mut words = spaced.split_whitespace().chain([","]);
    let mut is_named = false;
    while let Some(word) = words.next() {
        match word {
            "{" => stems.push(path.len()),
            "}" => _ = stems.pop(),
            "as" => _ = words.next(),
            "," => {
                if std::mem::take(&mut is_named) {
                    paths.push(path.clone());
                }
                path.truncate(stems.last().copied().unwrap_or(0));
            }
            name => {
                path.push(name.into());
                is_named = true;
            }
        }
    }
    paths
}

impl Imports {
    fn of_crate(folder: &str) -> Self {
        let mut imports = Self::default();
        imports
            .read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join("lib.rs"), Place::new());
        imports
    }

    fn read(&mut self, file: &Path, module: Place) {
        let text = std::fs::read_to_string(file).unwrap();
        let mut paths = Vec::new();
        let mut lines = text.lines().take_while(|line| *line != "mod tests {");
        while let Some(line) = lines.next() {
            let line = if line.starts_with("pub") { line.split_once(' ').unwrap().1 } else { line };
            if let Some(name) = line.strip_prefix("mod ").and_then(|name| name.strip_suffix(';')) {
                let (folder, alone) = (file.with_file_name(name), format!("{name}.rs"));
                let child = if folder.is_dir() {
                    folder.join("mod.rs")
                } else {
                    file.with_file_name(alone)
                };
                self.read(&child, [&module[..], &[name.into()]].concat());
            } else if let Some(start) = line.strip_prefix("use ") {
                let mut tree = start.to_owned();
                while !tree.ends_with(';') {
                    tree += lines.next().unwrap();
                }
                paths.extend(expand(tree.trim_end_matches(';')).into_iter().map(|path| {
                    match path[0].as_str() {
                        "crate" => path[1..].to_vec(),
                        "super" => [&module[..module.len() - 1], &path[1..]].concat(),
                        _ => [&module[..], &path].concat(),
                    }
                }));
            }
        }
        self.0.insert(module, paths);
    }

    /// The module that defines an item, past any re-exports.
    fn home_of(&self, item: &Place) -> Place {
        let depth = (0..=item.len()).rfind(|&len| self.0.contains_key(&item[..len])).unwrap();
        let is_source = |path: &&Place| path.last() == item.get(depth) && !path.starts_with(item);
        let source = self.0[&item[..depth]].iter().find(is_source);
        match source.filter(|path| {
            !path.starts_with(&item[..depth]) || self.0.contains_key(&path[..=depth])
        }) {
            Some(source) if depth < item.len() => self.home_of(source),
            _ => item[..depth].to_vec(),
        }
    }

    fn graph(&self) -> Graph {
        let mut graph = Graph::new();
        for (module, items) in &self.0 {
            for home in items.iter().map(|item| self.home_of(item)) {
                if let Some(fork) =
                    module.iter().zip(&home).position(|(ours, theirs)| ours != theirs)
                {
                    graph
                        .entry(module[..=fork].to_vec())
                        .or_default()
                        .insert(home[..=fork].to_vec());
                }
            }
        }
        graph
    }
}

/// The modules that are on a circle, or that import one that is.
fn entangled(mut graph: Graph) -> Graph {
    loop {
        let importers: BTreeSet<Place> = graph.keys().cloned().collect();
        graph
            .values_mut()
            .for_each(|imported| imported.retain(|module| importers.contains(module)));
        graph.retain(|_, imported| !imported.is_empty());
        if graph.len() == importers.len() {
            return graph;
        }
    }
}

const CRATES: [&str; 3] = ["crates/engine/src", "crates/models/src", "crates/cli/src"];

#[test]
fn no_modules_import_each_other_in_a_circle() {
    for folder in CRATES {
        let graph = Imports::of_crate(folder).graph();
        assert!(graph.len() > 10, "the imports of {folder} were not understood");
        assert_eq!(entangled(graph), Graph::new(), "in {folder}");
    }
}

#[test]
fn the_tables_of_the_architecture_name_every_module_and_imports_point_down_them() {
    let page = include_str!("../docs/architecture.md");
    let roots = CRATES.map(|folder| (folder, None));
    for (folder, inner) in roots.into_iter().chain([(CRATES[0], Some("timewarp"))]) {
        let (imports, parent) =
            (Imports::of_crate(folder), Place::from_iter(inner.map(Into::into)));
        let title = inner.map_or(folder.into(), |inner| format!("{folder}/{inner}"));
        let table = page.split(&format!("| In `{title}` |")).nth(1).expect(&title);
        let rows = table.lines().skip(2).map_while(|line| line.split('|').nth(1));
        let place = |name: &str| [&parent[..], &[name.into()]].concat();
        let listed: Vec<Place> =
            rows.flat_map(|names| names.split('`').skip(1).step_by(2)).map(place).collect();
        let is_child =
            |module: &&Place| module.split_last().is_some_and(|(_, above)| above == parent);
        assert_eq!(BTreeSet::from_iter(&listed), imports.0.keys().filter(is_child).collect());
        let graph = imports.graph();
        for (index, module) in listed.iter().enumerate() {
            for imported in graph.get(module).into_iter().flatten() {
                assert!(listed[index..].contains(imported), "{module:?} imports {imported:?}");
            }
        }
    }
}

/// The compiler keeps the models from all the rest of the engine's insides.
#[test]
fn of_the_models_only_stripes_uses_the_engines_unstable_items() {
    let imports = Imports::of_crate(CRATES[1]);
    let is_unstable = |path: &Place| path.iter().any(|name| name == "unstable");
    let users = imports.0.iter().filter(|(_, paths)| paths.iter().any(is_unstable));
    assert_eq!(BTreeSet::from_iter(users.map(|(module, _)| &module[0][..])), ["stripes"].into());
}
