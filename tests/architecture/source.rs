//! Reads the crate's source as tokens, and finds what each file refers to.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A path from the crate's root, such as `["auth", "handle", "AgentHandle"]`.
pub type ItemPath = Vec<String>;

#[derive(Default)]
pub struct File {
    /// Every path that starts with `crate`, `super`, `self` or one of the file's own submodules.
    pub paths: Vec<ItemPath>,
    pub string_literals: Vec<String>,
}

/// The library's files, by module path. The path of `lib.rs` is empty.
pub struct Source(pub BTreeMap<ItemPath, File>);

impl Source {
    pub fn of_crate() -> Self {
        let mut texts = Vec::new();
        read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "", &mut texts);
        Self::from_texts(&texts)
    }

    /// Takes each file's module path, such as `auth::handle`, and its text.
    pub fn from_texts(texts: &[(impl AsRef<str>, impl AsRef<str>)]) -> Self {
        let split = |module: &str| module.split("::").filter(|name| !name.is_empty()).map(str::to_owned).collect();
        let modules: Vec<ItemPath> = texts.iter().map(|(module, _)| split(module.as_ref())).collect();
        let files = modules.iter().zip(texts).map(|(module, (_, text))| {
            let mut file = File::default();
            scan(text.as_ref().parse().unwrap(), module, &modules, &mut file);
            (module.clone(), file)
        });
        Self(files.collect())
    }

    /// The module that defines what `path` names, following re-exports.
    pub fn defining_module(&self, path: &[String]) -> ItemPath {
        let length = (0..=path.len()).rfind(|length| self.0.contains_key(&path[..*length])).unwrap();
        let (module, item) = (&path[..length], path.get(length));
        let is_from_a_submodule = |import: &&ItemPath| {
            import.len() > length + 1 && import.starts_with(module) && self.0.contains_key(&import[..=length])
        };
        match self.0[module].paths.iter().filter(is_from_a_submodule).find(|import| import.last() == item) {
            Some(import) => self.defining_module(import),
            None => module.to_vec(),
        }
    }
}

fn read_folder(folder: &Path, module: &str, texts: &mut Vec<(String, String)>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let own = if ["mod", "lib"].contains(&name) { module.to_owned() } else { format!("{module}::{name}") };
        if path.is_dir() {
            read_folder(&path, &own, texts);
        } else if path.extension().is_some_and(|extension| extension == "rs") && name != "main" {
            texts.push((own, fs::read_to_string(&path).unwrap()));
        }
    }
}

fn scan(stream: TokenStream, module: &[String], modules: &[ItemPath], file: &mut File) {
    let tokens: Vec<TokenTree> = stream.into_iter().collect();
    let mut rest = &tokens[..];
    while let [first, after @ ..] = rest {
        rest = match (first, after) {
            (TokenTree::Ident(keyword), [name, TokenTree::Group(body), after @ ..]) if keyword == "mod" => {
                scan(body.stream(), &[module, &[name.to_string()]].concat(), modules, file);
                after
            }
            (TokenTree::Ident(name), _) if after_separator(after).is_some() => {
                let is_ours = ["crate", "super", "self"].iter().any(|keyword| name == keyword)
                    || modules.contains(&[module, &[name.to_string()]].concat());
                let mut paths = Vec::new();
                let after = read_path(rest, module.to_vec(), &mut paths);
                file.paths.extend(paths.into_iter().filter(|_| is_ours));
                after
            }
            (TokenTree::Group(group), _) => {
                scan(group.stream(), module, modules, file);
                after
            }
            (TokenTree::Literal(literal), _) => {
                file.string_literals.push(literal.to_string());
                after
            }
            _ => after,
        };
    }
}

/// The tokens that follow a leading `::`.
fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    let [TokenTree::Punct(first), TokenTree::Punct(second), rest @ ..] = tokens else { return None };
    (first.as_char() == ':' && second.as_char() == ':').then_some(rest)
}

/// Reads one path or `use` tree that continues `path`, and returns the tokens after it.
fn read_path<'a>(tokens: &'a [TokenTree], mut path: ItemPath, found: &mut Vec<ItemPath>) -> &'a [TokenTree] {
    match tokens {
        [TokenTree::Ident(name), rest @ ..] => {
            match name.to_string().as_str() {
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                "self" => {}
                name => path.push(name.to_owned()),
            }
            if let Some(rest) = after_separator(rest) {
                return read_path(rest, path, found);
            }
            found.push(path);
            rest
        }
        [TokenTree::Group(group), rest @ ..] if group.delimiter() == Delimiter::Brace => {
            let inner: Vec<TokenTree> = group.stream().into_iter().collect();
            for branch in inner.split(|token| token.to_string() == ",").filter(|branch| !branch.is_empty()) {
                read_path(branch, path.clone(), found);
            }
            rest
        }
        _ => {
            found.push(path);
            tokens
        }
    }
}
