//! The shape of `src/`: no import runs up the layers, and no files import each other in a circle.
//!
//! A name counts as imported from the file that defines it, whatever re-exports lie between. Declaring a module and
//! re-exporting a name import nothing, and code under `#[cfg(test)]` is left out.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;

/// Each may import only those before it.
const LAYERS: [&str; 17] = [
    "api", "numerics", "model", "scheme", "stats", "backend", "fit", "check", "store", "run", "engine", "io", "report",
    "folder", "bench", "cli", "hidden",
];
const ROOT: &str = "lib.rs";

/// The segments of a path. That of a module starts below the crate's root.
type Segments = Vec<String>;
/// For each file, the files that it imports, each with one of the paths that lead there.
type Imports = BTreeMap<String, BTreeMap<String, String>>;

/// Words, `::` and single marks. Comments are dropped, and each literal string or character becomes `"`.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let length = if text.starts_with("//") {
            text.find('\n').unwrap_or(text.len())
        } else if text.starts_with("/*") {
            text.find("*/").unwrap() + 2
        } else if let Some(length) = literal_length(text, word) {
            tokens.push("\"");
            length
        } else {
            let length = if text.starts_with("::") { 2 } else { word.max(first.len_utf8()) };
            tokens.extend((!first.is_whitespace()).then_some(&text[..length]));
            length
        };
        text = &text[length..];
    }
    tokens
}

/// Of the string or character at the start of `text`, whose first `word` bytes are letters.
fn literal_length(text: &str, word: usize) -> Option<usize> {
    let (prefix, rest) = text.split_at(word);
    let unfenced = rest.trim_start_matches('#');
    if matches!(prefix, "r" | "br") && unfenced.starts_with('"') {
        let close = format!("\"{}", &rest[..rest.len() - unfenced.len()]);
        return Some(text.len() - unfenced[1..].split_once(&close)?.1.len());
    }
    let quote = text.chars().next()?;
    let is_character = quote == '\'' && (text[1..].starts_with('\\') || text.chars().nth(2) == Some('\''));
    if quote != '"' && !is_character {
        return None;
    }
    let mut characters = text.char_indices().skip(1);
    loop {
        match characters.next()? {
            (_, '\\') => drop(characters.next()),
            (at, character) if character == quote => return Some(at + 1),
            _ => {}
        }
    }
}

fn is_name(token: &str) -> bool {
    token.starts_with(|c: char| c.is_alphabetic() || c == '_')
}

/// The number of tokens in the item, field or statement that `tokens` start with.
fn item_length(tokens: &[&str]) -> usize {
    let mut depth = 0;
    let mut is_item = false;
    for (at, &token) in tokens.iter().enumerate() {
        match token {
            "fn" | "impl" | "struct" | "enum" | "trait" | "type" | "const" | "static" | "let" => is_item = true,
            "{" | "(" | "[" => depth += 1,
            "}" | ")" | "]" if depth == 0 => return at,
            "}" if depth == 1 => return at + 1,
            "}" | ")" | "]" => depth -= 1,
            ";" if depth == 0 => return at + 1,
            "," if depth == 0 && !is_item => return at + 1,
            _ => {}
        }
    }
    tokens.len()
}

/// Takes a `use` tree from `tokens`, and adds each leaf with the name that it binds, which is `*` for a glob.
fn take_tree(tokens: &mut &[&str], mut path: Segments, leaves: &mut Vec<(String, Segments)>) {
    let mut name = None;
    while !matches!(tokens[0], "," | "}" | ";") {
        match *tokens.split_off_first().unwrap() {
            "{" => {
                while tokens[0] != "}" {
                    take_tree(tokens, path.clone(), leaves);
                    *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
                }
                *tokens = &tokens[1..];
                return;
            }
            "as" => name = tokens.split_off_first().copied(),
            "*" => name = Some("*"),
            "self" if !path.is_empty() => {}
            "::" | "$" => {}
            segment => path.push(segment.into()),
        }
    }
    leaves.push((name.unwrap_or_else(|| path.last().unwrap()).into(), path));
}

#[derive(Default)]
struct Module {
    file: String,
    defined: BTreeSet<String>,
    /// What `use` binds, by its name or by `*`.
    bound: Vec<(String, Segments)>,
    /// The paths of private `use` items, and all paths in the code, single names included.
    mentioned: BTreeSet<Segments>,
}

#[derive(Default)]
struct Crate(BTreeMap<Segments, Module>);

impl Crate {
    /// `read` gives the text of a file below `src/`.
    fn read(read: &dyn Fn(&str) -> Option<String>) -> Self {
        let mut all = Self::default();
        all.add_module(&[], ROOT, &tokens(&read(ROOT).unwrap()), read);
        all
    }

    fn add_module(&mut self, name: &[String], file: &str, mut rest: &[&str], read: &dyn Fn(&str) -> Option<String>) {
        let mut module = Module { file: file.into(), ..Module::default() };
        let mut is_public = false;
        while let [token, after @ ..] = rest {
            rest = after;
            match (*token, after) {
                ("#", ["[", "cfg", "(", "test", ")", "]", item @ ..]) => rest = &item[item_length(item)..],
                ("pub", ["(", ..]) => rest = &after[after.iter().position(|&token| token == ")").unwrap() + 1..],
                ("mod", [child, ";", ..]) => {
                    let child = [name, &[child.to_string()]].concat();
                    let files = [".rs", "/mod.rs"].map(|ending| child.join("/") + ending);
                    let (file, text) = files.iter().find_map(|file| Some((file, read(file)?))).expect(&files[0]);
                    self.add_module(&child, file, &tokens(&text), read);
                    rest = &after[2..];
                }
                ("mod", [child, "{", ..]) => {
                    let end = item_length(after);
                    self.add_module(&[name, &[child.to_string()]].concat(), file, &after[2..end - 1], read);
                    rest = &after[end..];
                }
                ("use", [next, ..]) if *next != "<" => {
                    let mut leaves = Vec::new();
                    take_tree(&mut rest, Vec::new(), &mut leaves);
                    module.mentioned.extend(leaves.iter().filter(|_| !is_public).map(|leaf| leaf.1.clone()));
                    module.bound.extend(leaves);
                }
                // A field or a method is no path.
                (".", [member, ..]) if is_name(member) && !matches!(after, [_, "::", ..]) => rest = &after[1..],
                ("macro_rules", ["!", item, ..]) | ("fn" | "struct" | "enum" | "trait" | "type", [item, ..]) => {
                    module.defined.insert(item.to_string());
                    rest = &after[1..];
                }
                (first, _) if is_name(first) => {
                    let mut path = vec![first.to_owned()];
                    while let ["::", segment, more @ ..] = rest
                        && is_name(segment)
                    {
                        path.push(segment.to_string());
                        rest = more;
                    }
                    module.mentioned.insert(path);
                }
                _ => {}
            }
            is_public = *token == "pub";
        }
        self.0.insert(name.into(), module);
    }

    /// The module that `path` names or that defines it, and whether it names the module. `None` outside the crate.
    fn resolve(&self, from: &[String], path: &[String], depth: usize) -> Option<(Segments, bool)> {
        let mut module = from.to_vec();
        for (index, segment) in path.iter().enumerate() {
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                "self" => {}
                name => match self.look_up(&module, name, depth) {
                    Some((found, true)) => module = found,
                    Some(item) => return Some(item),
                    // What a macro defines cannot be seen, but it is where the path says.
                    None => return (index > 0 && !self.binds(&module, name)).then_some((module, false)),
                },
            }
        }
        Some((module, true))
    }

    fn binds(&self, module: &[String], name: &str) -> bool {
        self.0[module].bound.iter().any(|(bound, path)| bound == name && path.len() > 1)
    }

    fn look_up(&self, module: &[String], name: &str, depth: usize) -> Option<(Segments, bool)> {
        let child = [module, &[name.to_owned()]].concat();
        if self.0.contains_key(&child) {
            return Some((child, true));
        }
        // Globs may lead round in a circle.
        let depth = depth.checked_sub(1)?;
        let Module { bound, defined, .. } = &self.0[module];
        if let Some((_, path)) = bound.iter().find(|(bound, path)| bound == name && path[0] != name) {
            return self.resolve(module, path, depth);
        }
        if defined.contains(name) {
            return Some((module.into(), false));
        }
        let globs = bound.iter().filter(|(bound, path)| bound == "*" && path[0] != name);
        let mut sources = globs.filter_map(|(_, path)| self.resolve(module, path, depth)).filter(|found| found.1);
        sources.find_map(|(source, _)| self.look_up(&source, name, depth))
    }

    fn imports(&self) -> Imports {
        let mut imports = Imports::new();
        for (name, module) in &self.0 {
            let of_file = imports.entry(module.file.clone()).or_default();
            for path in &module.mentioned {
                // Naming a module takes nothing from it yet, and a variable may share its name.
                let is_glob = module.bound.iter().any(|(bound, glob)| bound == "*" && glob == path);
                let found = self.resolve(name, path, 8).filter(|(_, is_module)| is_glob || !is_module);
                if let Some(file) = found.map(|(target, _)| &self.0[&target].file).filter(|file| **file != module.file)
                {
                    of_file.insert(file.clone(), path.join("::"));
                }
            }
        }
        imports
    }
}

/// Imports of a later layer, and files that are in no layer.
fn upward_imports(imports: &Imports) -> Vec<String> {
    let layer = |file: &str| LAYERS.iter().position(|&layer| file.split(['/', '.']).next() == Some(layer));
    let mut faults = Vec::new();
    for (file, imported) in imports.iter().filter(|(file, _)| *file != ROOT) {
        let Some(own) = layer(file) else {
            faults.push(format!("{file} is in no layer"));
            continue;
        };
        let upward = imported.iter().filter(|(other, _)| *other == ROOT || layer(other) > Some(own));
        faults.extend(upward.map(|(other, path)| format!("{file} imports {path} from {other}")));
    }
    faults
}

/// The shortest circle through each file that is on one, each circle once.
fn circles(imports: &Imports) -> Vec<String> {
    let shortest = |start| {
        let mut seen = BTreeSet::new();
        let mut routes: VecDeque<Vec<&String>> = VecDeque::from([vec![start]]);
        while let Some(route) = routes.pop_front() {
            for next in imports[route[route.len() - 1]].keys() {
                if next == start {
                    return Some(route);
                }
                routes.extend(seen.insert(next).then(|| [&route[..], &[next]].concat()));
            }
        }
        None
    };
    let describe = |mut circle: Vec<&String>| {
        let first = (0..circle.len()).min_by_key(|&at| circle[at]).unwrap();
        circle.rotate_left(first);
        circle.push(circle[0]);
        let steps = circle.windows(2).map(|pair| format!(" -> {} ({})", pair[1], imports[pair[0]][pair[1]]));
        circle[0].clone() + &steps.collect::<String>()
    };
    imports.keys().filter_map(shortest).map(describe).collect::<BTreeSet<_>>().into_iter().collect()
}

fn imports_of_the_library() -> Imports {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let imports = Crate::read(&|file| std::fs::read_to_string(src.join(file)).ok()).imports();
    assert!(imports.values().map(BTreeMap::len).sum::<usize>() > 2 * imports.len(), "the imports were not found");
    imports
}

#[test]
fn no_import_runs_up_the_layers() {
    let faults = upward_imports(&imports_of_the_library());
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = circles(&imports_of_the_library());
    assert!(circles.is_empty(), "\n{}", circles.join("\n"));
}

#[test]
fn a_run_never_asks_what_kind_of_data_it_samples() {
    let kinds =
        ["is_volume", "points", "regime", "Regime", "Sensing", "Measurement", "Forward", "linear", "is_identity"];
    let mut paths = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src/run")];
    while let Some(path) = paths.pop() {
        if let Ok(entries) = path.read_dir() {
            paths.extend(entries.map(|entry| entry.unwrap().path()));
            continue;
        }
        let text = std::fs::read_to_string(&path).unwrap();
        let asked: Vec<&str> = tokens(&text).into_iter().filter(|word| kinds.contains(word)).collect();
        assert!(asked.is_empty(), "{} asks {asked:?}", path.display());
    }
}

/// A small crate in good order, but for what `planted` adds to `file`.
fn imports_with(file: &str, planted: &str) -> Imports {
    let files = BTreeMap::from([
        ("lib.rs", "mod model; mod run; #[cfg(test)] mod testing; pub use run::{Plan as Schedule, start};"),
        ("model.rs", "pub struct Model;"),
        ("run/mod.rs", "mod fit; mod plan; pub(crate) use self::plan::Plan; pub fn start() { fit::scales(); }"),
        ("run/fit.rs", "use super::Plan; pub fn scales() {}"),
        ("run/plan.rs", "use crate::model::{self, Model}; pub struct Plan(Model);"),
    ]);
    let read = |name: &str| Some(format!("{} {}", files.get(name)?, if name == file { planted } else { "" }));
    Crate::read(&read).imports()
}

#[test]
fn a_planted_circle_is_found_however_it_is_written() {
    for planted in [
        "use super::fit::scales;",
        "use crate::{model::Model as Other, run::{fit::{scales as other}}};",
        "use super::fit::*;",
        "use super::fit; fn f() { fit::scales() }",
        "pub use super::fit::scales; fn f() { scales() }",
        "fn f<'a>(_: &'a str) { ('\"', '\\'', r#\"\\\"#, 0..super::fit::scales()); }",
        "mod inner { fn f() { super::super::fit::scales() } }",
        "macro_rules! m { () => { $crate::run::fit::scales() } }",
        "#[cfg(test)] fn g<A, B>() {} fn f() { super::fit::scales() }",
    ] {
        let found = circles(&imports_with("run/plan.rs", planted));
        assert_eq!(found.len(), 1, "{planted}: {found:?}");
        assert!(found[0].starts_with("run/fit.rs -> run/plan.rs (super::Plan) -> run/fit.rs"), "{planted}: {found:?}");
    }
    assert_eq!(
        circles(&imports_with("run/plan.rs", "use crate::start;")),
        ["run/fit.rs -> run/plan.rs (super::Plan) -> run/mod.rs (crate::start) -> run/fit.rs (fit::scales)"]
    );
}

#[test]
fn a_planted_upward_import_is_traced_through_its_re_exports() {
    let faults = upward_imports(&imports_with("model.rs", "use crate::Schedule;"));
    assert_eq!(faults, ["model.rs imports crate::Schedule from run/plan.rs"]);
}

#[test]
fn tests_comments_and_strings_import_nothing() {
    let planted = "/// [`crate::start`]\n /* crate::start */ const TEXT: &str = \"\\\" crate::start\"; \
                   #[cfg(test)] use crate::{start, Schedule}; #[cfg(test)] mod tests { use crate::start; }";
    let imports = imports_with("model.rs", planted);
    assert_eq!([upward_imports(&imports), circles(&imports)], [[""; 0]; 2]);
}
