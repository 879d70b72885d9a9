use std::collections::BTreeSet;

use regex::Regex;

use super::KEYS;
use crate::support::*;

/// In a debug build, a page also panics if one of its forms names an argument that its operation does not take.
#[tokio::test]
async fn every_page_that_the_console_links_to_opens() {
    let app = TestApp::start().await;
    let mut owner = Browser::of_owner(&app).await;
    let link = Regex::new(r#"<a [^>]*href="(/console[^"?#]*)""#).unwrap();
    let (mut found, mut pending) = (BTreeSet::new(), vec!["/console".to_owned()]);
    while let Some(path) = pending.pop() {
        let page = owner.open(&path).await.body(200);
        let linked = link.captures_iter(&page).map(|link| link[1].to_owned());
        pending.extend(linked.filter(|path| found.insert(path.clone())));
    }
    for path in [format!("{KEYS}/new"), format!("/console/agents/{}/settings/api/new", app.agent_id)] {
        assert!(found.contains(&path), "{path} is not in {found:?}");
    }
}
