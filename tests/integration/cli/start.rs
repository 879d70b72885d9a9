use crate::support::*;

#[tokio::test]
async fn serve_initializes_once_and_prints_two_working_connect_commands() {
    let installation = Installation::new().await;
    let mut node = installation.serve(&[], &[]).await;
    let printed = node.printed();
    let lines: Vec<_> =
        printed.lines().filter_map(|line| line.trim().strip_prefix("claude mcp add --transport http ")).collect();
    assert_eq!(lines.len(), 2);
    for line in lines {
        let [_, url, "--header", "\"Authorization:", "Bearer", secret] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let tools = Client::new(&node.url)
            .bearer(secret.trim_end_matches('"'))
            .at_endpoint(url.strip_prefix(&node.url).unwrap())
            .tools()
            .await;
        assert!(!tools.is_empty() && tools.iter().all(|tool| tool["annotations"]["readOnlyHint"] == true));
    }
    node.stop().await;
    assert_eq!(installation.serve(&[], &[]).await.printed(), "");
}

#[tokio::test]
async fn init_prints_its_fields_and_refuses_to_run_twice() {
    let installation = Installation::new().await;
    let init_output = installation.cli_json(&["init", "--email", " Kim@Example.com", "--org", "Hats"]);
    let fields: Vec<_> = init_output.as_object().unwrap().keys().collect();
    assert_eq!(
        fields,
        ["organizationId", "workspaceId", "agentId", "ownerEmail", "ownerPassword", "accountKey", "agentKey"]
    );
    assert_eq!(init_output["ownerEmail"], "kim@example.com");
    installation.cli_fails(&["init"], &[], "already is an organization");
    installation.cli_fails(&["orgs", "create", "--org", "Caps", "--email", "KIM@example.com"], &[], "already belongs");
    installation.cli_fails(&["orgs", "create", "--org", "Caps", "--email", "kim"], &[], "`email`");
    assert_eq!(installation.cli_json(&["orgs", "list"])["data"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_wrong_secret_key_stops_startup_and_is_not_printed() {
    let installation = Installation::new().await;
    installation.cli(&["init"]);
    for (key, cause) in [("ab".repeat(32), "not the secret key"), ("too-short-secret".to_owned(), "64 hex digits")] {
        let error = installation.cli_fails(&["serve", "--listen", "0"], &[("KEYWARD_SECRET_KEY", &key)], cause);
        assert!(!error.contains(&key));
    }
}

#[tokio::test]
async fn the_secret_key_is_private_on_sqlite_and_required_on_postgres() {
    use std::os::unix::fs::PermissionsExt;
    let installation = Installation::new().await;
    if installation.database.is_postgres() {
        installation.cli_fails(&["init"], &[("KEYWARD_SECRET_KEY", "")], "required with PostgreSQL");
        return;
    }
    let _node = installation.serve(&[], &[]).await;
    let folder = installation.folder.path().join("keyward-data");
    let files = non_empty(std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()));
    for path in files.into_iter().chain([folder.clone()]) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{}", path.display());
    }
    std::fs::remove_file(folder.join("secret.key")).unwrap();
    installation.cli_fails(&["keys", "list"], &[], "secret.key is missing");
}

#[tokio::test]
async fn a_database_from_a_newer_release_is_refused_untouched() {
    let installation = Installation::new().await;
    installation.cli(&["init"]);
    let future = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
                  SELECT 9999, 'from the future', success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    installation.database.execute(future).await;
    let before = installation.database.dump(&[]).await;
    installation.cli_fails(&["serve", "--listen", "0"], &[], "newer Keyward");
    assert_eq!(installation.database.dump(&[]).await, before);
}

#[tokio::test]
async fn a_bad_setting_is_named_in_one_line() {
    let installation = Installation::new().await;
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let cases = [
        ("KEYWARD_LISTEN", "127.0.0.1"),
        ("KEYWARD_LISTEN", &taken),
        ("KEYWARD_PUBLIC_URL", "keys.example.com"),
        ("KEYWARD_DATABASE_URL", "mysql://user:password@127.0.0.1/db"),
        ("KEYWARD_TRUSTED_PROXIES", "10.0.0.0/8, proxy"),
        ("KEYWARD_ALLOWED_ORIGINS", "*"),
        ("KEYWARD_RATE_LIMIT_PER_MINUTE", "lots"),
        ("KEYWARD_MODEL", "without-a-key"),
        ("KEYWARD_LOG_FORMAT", "xml"),
    ];
    for (name, value) in cases {
        let error = installation.cli_fails(&["serve"], &[("KEYWARD_LISTEN", "0"), (name, value)], name);
        assert!(!error.contains("password"), "{error}");
    }
}
