//! Gives tools and their arguments names that every provider accepts.

use std::collections::BTreeSet;

use deunicode::deunicode;

const MAX_NAME_BYTES: usize = 64;
const MAX_PREFIX_BYTES: usize = 20;

/// Returns a distinct name for each pair of a server's name and a tool's name. A tool keeps its own name if it can.
pub fn tool_names(tools: &[(&str, &str)], reserved: &[&str]) -> Vec<String> {
    let own: Vec<String> = tools.iter().map(|(_, tool)| plain_name(tool)).collect();
    let is_shared =
        |name: &String| reserved.contains(&name.as_str()) || own.iter().filter(|other| *other == name).count() > 1;
    let mut taken: BTreeSet<String> = reserved.iter().map(|name| (*name).to_owned()).collect();
    taken.extend(own.iter().filter(|name| !is_shared(name)).cloned());
    let name_of = |((server, _), name): (&(&str, &str), &String)| match is_shared(name) {
        true => unused_name(&format!("{:.MAX_PREFIX_BYTES$}_{name}", plain_name(server)), &mut taken),
        false => name.clone(),
    };
    tools.iter().zip(&own).map(name_of).collect()
}

/// Makes `wanted` a plain name that is not in `taken`, and adds it there.
pub(super) fn unused_name(wanted: &str, taken: &mut BTreeSet<String>) -> String {
    let plain = plain_name(wanted);
    let numbered = (2..).map(|number| {
        let suffix = format!("_{number}");
        format!("{plain:.0$}{suffix}", MAX_NAME_BYTES - suffix.len())
    });
    let name = [plain.clone()].into_iter().chain(numbered).find(|name| !taken.contains(name)).unwrap_or_default();
    taken.insert(name.clone());
    name
}

/// Anthropic's rule for the name of an argument.
pub(super) fn is_valid_argument(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len()) && name.chars().all(|c| is_plain(c) || c == '.')
}

fn is_plain(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '-')
}

/// Gemini also requires a letter or an underscore first.
fn plain_name(name: &str) -> String {
    let plain: String = deunicode(name).chars().map(|c| if is_plain(c) { c } else { '_' }).collect();
    let start = if plain.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') { "" } else { "_" };
    format!("{start}{plain}").chars().take(MAX_NAME_BYTES).collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;

    use super::*;
    use crate::primitives::proptest_support::for_all;

    #[test]
    fn only_a_name_that_is_shared_or_invalid_changes() {
        let tools = [
            ("Shop", "search"),
            ("Help desk", "search"),
            ("Shop", "get-order"),
            ("Shop", "orders.list/all"),
            ("Shop", "get_run"),
            ("Shop", "3d café"),
        ];
        let expected = ["Shop_search", "Help_desk_search", "get-order", "orders_list_all", "Shop_get_run", "_3d_cafe"];
        assert_eq!(tool_names(&tools, &["get_run"]), expected);
    }

    #[test]
    fn any_names_become_valid_and_distinct() {
        let valid = regex::Regex::new("^[a-zA-Z_][a-zA-Z0-9_-]{0,63}$").unwrap();
        for_all(vec(("s|\\PC{0,30}", "t|s_t|s_t_2|r|a{60,70}|\\PC{0,80}"), 1..12), |tools| {
            let tools: Vec<_> = tools.iter().map(|(server, tool)| (server.as_str(), tool.as_str())).collect();
            let names = tool_names(&tools, &["r"]);
            assert!(names.iter().all(|name| valid.is_match(name) && name != "r"), "{names:?}");
            assert_eq!(names.iter().collect::<BTreeSet<_>>().len(), tools.len());
        });
    }
}
