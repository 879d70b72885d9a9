use super::prelude::*;

pub async fn people(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_TEAM, json!({}), &[]).await?;
    let everyone = request.choices(&catalog::LIST_TEAM).await?;
    let invite = Form::button(request, "Invite", &catalog::INVITE_MEMBER, json!({}))
        .dialog("Invite a team member", "")
        .fields(&["email", "role"]);
    let table = Table::new(&list, ["Email", "Role", "Status", "Added"], |person| {
        [
            Cell::from(&person["email"]),
            Cell::from(&person["role"]),
            Cell::status(&person["status"]),
            Cell::time(&person["createdAt"]),
        ]
    });
    let actions = |person: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "userId": person["id"] }));
        let new_owners = everyone.iter().filter(|other| person["id"] != other.value);
        let new_owners: Vec<_> =
            new_owners.map(|other| Choice { label: format!("Transfer to {}", other.label), ..other.clone() }).collect();
        let is_read_only = person["role"] == "owner" && !request.may(&catalog::UPDATE_PLAN);
        let forms = [
            button("Change role", &catalog::UPDATE_MEMBER)
                .dialog(
                    text(&person["email"]),
                    "A viewer's keys are read-only. Changing the role cancels a pending invitation.",
                )
                .fields(&["role"])
                .with_values(person),
            button("Remove", &catalog::REMOVE_MEMBER)
                .confirming(&person["email"], "This user will be signed out immediately.")
                .fields(&["transferTo"])
                .with_choices("transferTo", "Revoke the keys, and stop the webhooks", &new_owners)
                .with_flash("User removed."),
        ];
        if is_read_only { Vec::new() } else { forms.into() }
    };
    Ok(Page::new(
        "Team",
        "A key never has more access than its owner. Removing a user revokes or transfers their keys.",
    )
    .with_buttons([invite.primary().with_flash("Invitation created.")])
    .with(table.with_forms(&list, actions).paged(request)))
}

pub async fn workspaces(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_WORKSPACES, json!({}), &[]).await?;
    let create = Form::button(request, "Create workspace", &catalog::CREATE_WORKSPACE, json!({}))
        .dialog("New workspace", "")
        .fields(&["name"]);
    let table = Table::new(&list, ["Workspace", "ID", "Created"], |it| {
        [Cell::from(&it["name"]), Cell::codes(&it["id"], 1), Cell::time(&it["createdAt"])]
    });
    let actions = |it: &Value| {
        let button = |label, operation| Form::button(request, label, operation, json!({ "workspaceId": it["id"] }));
        vec![
            button("Rename", &catalog::UPDATE_WORKSPACE)
                .dialog("Rename workspace", "")
                .fields(&["name"])
                .with_values(it),
            button("Delete", &catalog::DELETE_WORKSPACE)
                .confirming(&it["name"], "Only an empty workspace can be deleted.")
                .with_flash("Workspace deleted."),
        ]
    };
    Ok(Page::new("Workspaces", "Group agents, contacts and notes, and limit account keys to specific workspaces.")
        .with_buttons([create.primary()])
        .with(table.with_forms(&list, actions).paged(request)))
}
