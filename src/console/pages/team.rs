use super::parts::*;

pub async fn people(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_TEAM, json!({}), &[]).await?;
    let everyone = request.choices(&catalog::LIST_TEAM).await?;
    let invite = Form::button(request, "Invite", &catalog::INVITE_MEMBER, json!({}))
        .dialog("Invite a person", "")
        .fields(&["email", "role"]);
    let table = Table::new(&list, ["Person", "Role", "Status", "Since"], |person| {
        [
            Cell::from(&person["email"]),
            Cell::from(&person["role"]),
            Cell::status(&person["status"]),
            Cell::time(&person["createdAt"]),
        ]
    });
    let changes = |person: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "userId": person["id"] }));
        let heirs = everyone.iter().filter(|other| person["id"] != other.value);
        let heirs: Vec<_> =
            heirs.map(|heir| Choice { label: format!("Hand them to {}", heir.label), ..heir.clone() }).collect();
        let is_out_of_reach = person["role"] == "owner" && !request.may(&catalog::UPDATE_PLAN);
        let forms = [
            button("Change role", &catalog::UPDATE_MEMBER)
                .dialog(text(&person["email"]), "A viewer's keys only read. An open invitation ends.")
                .fields(&["role"])
                .starting_with(person),
            button("Remove", &catalog::REMOVE_MEMBER)
                .confirming(&person["email"], "They are signed out at once.")
                .fields(&["transferTo"])
                .choosing("transferTo", "Revoke them", &heirs)
                .saying("They are removed."),
        ];
        if is_out_of_reach { Vec::new() } else { forms.into() }
    };
    Ok(Page::new("Team", "A key never outranks or outlives the person who answers for it.")
        .with_buttons([invite.primary().saying("The invitation is made.")])
        .with(table.with_forms(&list, changes).paged(request)))
}

pub async fn workspaces(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_WORKSPACES, json!({}), &[]).await?;
    let create = Form::button(request, "Create workspace", &catalog::CREATE_WORKSPACE, json!({}))
        .dialog("New workspace", "")
        .fields(&["name"]);
    let table = Table::new(&list, ["Workspace", "ID", "Made"], |it| {
        [Cell::from(&it["name"]), Cell::codes(&it["id"], 1), Cell::time(&it["createdAt"])]
    });
    let changes = |it: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "workspaceId": it["id"] }));
        vec![
            button("Rename", &catalog::UPDATE_WORKSPACE)
                .dialog("Rename the workspace", "")
                .fields(&["name"])
                .starting_with(it),
            button("Delete", &catalog::DELETE_WORKSPACE)
                .confirming(&it["name"], "It must be empty.")
                .saying("The workspace is deleted."),
        ]
    };
    Ok(Page::new("Workspaces", "Agents, contacts and notes each belong to one. An account key can be limited to some.")
        .with_buttons([create.primary()])
        .with(table.with_forms(&list, changes).paged(request)))
}
