//! The program's imports point down its layers, and no two files import each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const LAYERS: [&str; 8] = ["base", "board", "gimps", "folder", "job", "work", "service", "commands"];

/// The code of each module, by a path such as `::job::driver`, without comments and unit tests.
type Modules = BTreeMap<String, String>;

fn read(path: &Path, module: &str, modules: &mut Modules) {
    for entry in path.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let stem = entry.file_stem().unwrap().to_str().unwrap();
        let name = if stem == "mod" { module.to_owned() } else { format!("{module}::{stem}") };
        if entry.is_dir() {
            read(&entry, &name, modules);
        } else if entry.extension().is_some_and(|extension| extension == "rs") && name != "::main" {
            let text = std::fs::read_to_string(&entry).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            modules.insert(name, lines.filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n"));
        }
    }
}

/// The paths that follow `start` anywhere in the code, with a list in braces spelt out.
fn paths(code: &str, start: &str) -> Vec<String> {
    let spell_out = |rest: &str| {
        let (stem, rest) = rest.split_at(rest.find(|it: char| !it.is_alphanumeric() && !"_:".contains(it)).unwrap());
        let list = rest.strip_prefix('{').map_or("", |list| list.split('}').next().unwrap());
        list.split(',').map(|item| format!("{stem}{}", item.trim())).collect::<Vec<_>>()
    };
    code.match_indices(start).flat_map(|(at, _)| spell_out(&code[at + start.len()..])).collect()
}

/// The module that defines what a path names.
fn home(path: &str, modules: &Modules) -> String {
    let (parent, item) = path.rsplit_once("::").unwrap_or_else(|| panic!("an import leads outside the layers"));
    let exports = modules.get(parent).map_or(Vec::new(), |code| paths(code, "pub use "));
    match exports.iter().find(|export| export.ends_with(&format!("::{item}"))) {
        _ if modules.contains_key(path) => path.to_owned(),
        Some(export) => home(&format!("{parent}::{export}"), modules),
        None => home(parent, modules),
    }
}

#[test]
fn the_layers_keep_their_order() {
    let mut modules = Modules::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "", &mut modules);
    let layer = |module: &str| LAYERS.iter().position(|&layer| module.split("::").nth(1) == Some(layer)).expect(module);
    let mut imports = BTreeSet::new();
    for (module, code) in &modules {
        for (start, base) in [("crate::", ""), ("super::", module.rsplit_once("::").unwrap().0)] {
            imports.extend(
                paths(code, start).iter().map(|path| (module.clone(), home(&format!("{base}::{path}"), &modules))),
            );
        }
        let faces_the_user = ["clap::", "io::stdout", "println!"].iter().any(|word| code.contains(word));
        assert!(!faces_the_user || module.starts_with("::commands"), "{module} defines an option or prints");
        let is_pure = !["std::fs", "std::path", "std::net", "durable"].iter().any(|word| code.contains(word));
        assert!(is_pure || !module.starts_with("::gimps"), "{module} touches the system");
    }
    assert!(imports.contains(&("::job::driver".into(), "::folder::claim".into())));
    for (from, to) in &imports {
        assert!(layer(from) >= layer(to), "{from} imports from a layer above it: {to}");
        let is_family = [(from, to), (to, from)].iter().any(|(a, b)| format!("{a}::").starts_with(&format!("{b}::")));
        assert!(is_family || !imports.contains(&(to.clone(), from.clone())), "{from} and {to} import each other");
    }
}
