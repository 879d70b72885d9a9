//! An operation is declared once. Its route, tools, schemas and audit row all derive from that declaration.

mod input;
mod partial_result;
mod registry;
mod route;
mod schema;
mod validate;

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use futures::future::BoxFuture;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

pub use input::{AnyObject, Deleted, NULL_CLEARS, Patch, Secret};
use partial_result::{ALWAYS_VISIBLE, ReadAccess};
pub use registry::{Registry, Tool};
pub use route::Route;
pub use schema::{Schema, of_input as input_schema, of_output as output_schema};
pub use validate::is_true;

use crate::auth::{
    self, AccessRequest, Arguments, Call, CallerHandle, ClientChannel, Effect, Handle, Input, OperationSpec,
    Requirement, ToolNames,
};
use crate::primitives::error::{Error, OPERATION, OrInternal, Result};
use crate::primitives::id::AgentId;
use crate::primitives::json;

/// An operation whose handler takes the handle `H`.
pub struct Operation<H> {
    declaration: Declaration,
    handle: std::marker::PhantomData<fn(H)>,
}

impl<H> Deref for Operation<H> {
    type Target = Declaration;

    fn deref(&self) -> &Declaration {
        &self.declaration
    }
}

/// An operation with its types erased, as transports see it.
pub struct Declaration {
    pub spec: OperationSpec,
    pub route: Option<Route>,
    pub account_tool: Option<&'static str>,
    pub agent_tool: Option<&'static str>,
    /// The arguments that the agent tool accepts, if it accepts fewer than the route.
    agent_arguments: Option<&'static [&'static str]>,
    /// The requirement of the agent tool, if it is stricter than that of the route.
    agent_tool_needs: Option<Requirement>,
    /// Set if the result has stored data that the caller may not be allowed to read.
    full_result_needs: Option<ReadAccess>,
    pub is_idempotent: bool,
    pub is_open_world: bool,
    is_for_one_agent: bool,
    schemas: OnceLock<Schemas>,
    derive_schemas: fn(&Declaration) -> Schemas,
    run: Runner,
}

pub struct Schemas {
    /// The input of the route and the account tool. Its properties include the route's path parameters.
    pub input: Schema,
    /// The input of the agent tool, which has no `agentId`.
    pub agent_input: Schema,
    pub output: Schema,
}

type Runner = Box<dyn Fn(&'static Declaration, Request) -> BoxFuture<'static, Result<Value>> + Send + Sync>;

/// One invocation of an operation.
#[derive(Clone)]
pub struct Request {
    pub call: Call,
    pub arguments: Arguments,
    /// The error from parsing the arguments, if any. It is reported only after the scope and policy checks pass.
    pub parse_error: Option<Error>,
    pub client: ClientChannel,
    /// The route or tool name to record in the audit log.
    pub route_or_tool: Option<&'static str>,
    pub as_agent_tool: bool,
    /// The running agent, when a run calls an agent tool. It supplies `agentId` if the caller is not an agent key.
    pub agent_id: Option<AgentId>,
}

impl Request {
    pub fn new(call: Call, arguments: Arguments) -> Self {
        Self {
            call,
            arguments,
            parse_error: None,
            client: ClientChannel::default(),
            route_or_tool: None,
            as_agent_tool: false,
            agent_id: None,
        }
    }
}

impl<H: Handle> Operation<H> {
    pub fn new<I, O, F>(spec: OperationSpec, handler: impl Fn(H, I) -> F + Send + Sync + 'static) -> Self
    where
        I: Input<H>,
        O: Serialize + JsonSchema,
        F: Future<Output = Result<O>> + Send + 'static,
    {
        let handler = Arc::new(handler);
        let run: Runner = Box::new(move |declaration, request| {
            let handler = handler.clone();
            Box::pin(async move {
                let Request { call, mut arguments, parse_error, client, as_agent_tool, agent_id, .. } = request;
                let schemas = declaration.schemas();
                let schema = if as_agent_tool { &schemas.agent_input } else { &schemas.input };
                let tool = declaration
                    .tool_for(as_agent_tool || call.caller().is_some_and(|caller| caller.agent_id().is_some()));
                let without_agent = agent_id.map(|_| arguments.clone());
                arguments.extend(agent_id.map(|id| ("agentId".to_owned(), id.to_string().into())));
                let as_sent = || without_agent.unwrap_or_else(|| arguments.clone());
                let read = || parse_error.map_or_else(|| validate::read(schema, as_sent()), Err);
                let spec = OperationSpec { requirement: declaration.requirement(as_agent_tool), ..declaration.spec };
                let (handle, input) =
                    auth::authorize(&call, AccessRequest { spec: &spec, arguments: &arguments, tool, client }, read)
                        .await?;
                let partial = match &declaration.full_result_needs {
                    Some(access) => Box::pin(access.prepare(&call, arguments)).await?,
                    None => {
                        // A large input is not held twice while the handler runs.
                        drop(arguments);
                        None
                    }
                };
                let output = serde_json::to_value(handler(handle, input).await?).or_internal()?;
                Ok(match partial {
                    Some(partial) => partial.of(output),
                    None => output,
                })
            })
        });
        let declaration = Declaration {
            spec,
            route: None,
            account_tool: None,
            agent_tool: None,
            agent_arguments: None,
            agent_tool_needs: None,
            full_result_needs: None,
            is_idempotent: spec.effect == Effect::Read,
            is_open_world: false,
            is_for_one_agent: H::IS_FOR_ONE_AGENT,
            schemas: OnceLock::new(),
            derive_schemas: schema::derive::<I, O>,
            run,
        };
        Self { declaration, handle: std::marker::PhantomData }
    }

    pub fn route(mut self, route: Route) -> Self {
        self.declaration.route = Some(route);
        self
    }

    pub fn account_tool(mut self, name: &'static str) -> Self {
        self.declaration.account_tool = Some(name);
        self
    }

    /// Marks the operation as idempotent: repeating a call has no further effect.
    pub fn idempotent(mut self) -> Self {
        self.declaration.is_idempotent = true;
        self
    }

    /// Marks the operation as one that contacts a system outside Keyward.
    pub fn open_world(mut self) -> Self {
        self.declaration.is_open_world = true;
        self
    }

    /// Shows the full result only to callers that meet `requirement`, and whom no policy denies the operation `read`.
    /// Without this, an update's reply would let a caller read the resource.
    pub fn full_result_needs(mut self, requirement: Requirement, read: &'static Declaration) -> Self {
        self.declaration.full_result_needs =
            Some(ReadAccess { requirement, read_spec: read.spec, tools: read.tools() });
        self
    }
}

impl Operation<auth::AgentHandle> {
    /// Offers the operation on the agent's own endpoint. Operations may share a tool; see [`Tool`].
    pub fn agent_tool(mut self, name: &'static str) -> Self {
        self.declaration.agent_tool = Some(name);
        self
    }

    pub fn agent_tool_needs(mut self, requirement: Requirement) -> Self {
        self.declaration.agent_tool_needs = Some(requirement);
        self
    }

    pub fn agent_arguments(mut self, names: &'static [&'static str]) -> Self {
        self.declaration.agent_arguments = Some(names);
        self
    }
}

/// Returns a function that validates and parses a `T` by the same rules as an operation's arguments.
pub fn reader<T: serde::de::DeserializeOwned + JsonSchema>() -> impl Fn(Arguments) -> Result<T> {
    let schema = schema::of_input::<T>();
    move |arguments| validate::read(&schema, arguments)
}

impl Declaration {
    /// This operation's tool name, as an agent key or any other caller sees it.
    pub fn tool_for(&self, is_agent_key: bool) -> Option<&'static str> {
        if is_agent_key { self.agent_tool } else { self.account_tool.or(self.agent_tool) }
    }

    fn requirement(&self, as_agent_tool: bool) -> Requirement {
        self.agent_tool_needs.filter(|_| as_agent_tool).unwrap_or(self.spec.requirement)
    }

    /// The schemas, built on first use and then cached.
    pub fn schemas(&self) -> &Schemas {
        self.schemas.get_or_init(|| (self.derive_schemas)(self))
    }

    pub fn tools(&self) -> ToolNames {
        ToolNames { for_agent_keys: self.tool_for(true), for_others: self.tool_for(false) }
    }

    /// Whether the gate would let the handle's caller call this operation, about the agent if one is given.
    pub async fn allows(&self, handle: &CallerHandle, agent_id: Option<AgentId>) -> Result<bool> {
        let arguments = agent_id.map(|id| ("agentId".to_owned(), id.to_string().into())).into_iter().collect();
        auth::would_allow(handle.call(), &self.spec, self.tools(), &arguments).await
    }

    pub async fn invoke(&'static self, request: Request) -> Result<Value> {
        let call = request.call.clone();
        call.name(self.spec.action, request.route_or_tool);
        let result = match self.spec.effect {
            Effect::Read => OPERATION.scope(self.spec.action, self.read(&call, request)).await,
            _ => self.write(&call, request).await,
        };
        result.inspect_err(|error| call.fail(error))
    }

    /// If the caller's budget has no room for a large result, drops the result, waits for room and starts again at the
    /// gate, because the caller may lose its rights while it waits.
    async fn read(&'static self, call: &Call, request: Request) -> Result<Value> {
        let result = match (self.run)(self, request.clone()).await {
            Ok(output) => call.memory().try_reserve_reply(json::approximate_size(&output)).await.map(|()| output),
            failed => failed,
        };
        let Some(bytes) = call.memory().take_refused_bytes() else { return result };
        call.memory().reserve_reply(bytes).await?;
        (self.run)(self, request).await
    }

    /// A write runs in its own task. If the connection drops, the handler gets a cancellation signal but is never
    /// aborted partway.
    async fn write(&'static self, call: &Call, request: Request) -> Result<Value> {
        if let Some(access) = &self.full_result_needs {
            access.reserve_reply(call).await?;
        }
        let cancel_on_drop = request.client.cancelled.clone().drop_guard();
        let task = OPERATION.scope(self.spec.action, (self.run)(self, request));
        let result = call.services().tasks.spawn(tracing::Instrument::in_current_span(task)).await;
        cancel_on_drop.disarm();
        let output = result.or_internal()??;
        match call.memory().try_reserve_reply(json::approximate_size(&output)).await {
            // A call that changed nothing, such as a repeated request, can be sent again.
            Err(refusal) if !call.has_committed() => Err(refusal),
            _ => Ok(output),
        }
    }
}

/// Lists a feature's operations. Generates an `operations` module that exports them, and a `declarations` function.
/// An operation that is left out of the list gets a dead-code warning.
macro_rules! operations {
    ($($module:ident::$name:ident),+ $(,)?) => {
        pub mod operations {
            $(pub use super::$module::$name;)+
        }

        pub fn declarations() -> Vec<&'static $crate::operation::Declaration> {
            vec![$(&operations::$name),+]
        }
    };
}

pub(crate) use operations;
