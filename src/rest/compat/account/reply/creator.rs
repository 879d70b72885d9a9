//! The person or key that created a key, which this API calls a profile.

use crate::primitives::actor::Actor;
use crate::rest::compat::native::compat_key_id;

pub struct Creator {
    pub id: String,
    pub kind: &'static str,
    pub name: String,
    pub email: Option<String>,
}

impl Creator {
    /// A person's name is their email address. If the actor has been deleted, the id is used as the name.
    pub fn new(actor: Actor, name: Option<&String>) -> Self {
        let kind = match actor {
            Actor::User(_) => "PROFILE_TYPE_USER",
            Actor::Key(_) => "PROFILE_TYPE_API_KEY",
            Actor::System | Actor::CommandLine => "PROFILE_TYPE_SYSTEM",
            Actor::Inbox(_) => "PROFILE_TYPE_UNSPECIFIED",
        };
        let id = actor.key_id().map_or_else(|| actor.to_string(), compat_key_id);
        Self { kind, name: name.unwrap_or(&id).clone(), email: actor.user_id().and(name.cloned()), id }
    }
}
