//! Implements the MCP methods for one tool registry.

use std::sync::Arc;

use axum::http::request::Parts;
use rmcp::model::{
    CacheScope, CallToolRequestParams, CallToolResponse, CancelTaskParams, DiscoverResult, ErrorData,
    GetPromptRequestParams, GetPromptResponse, GetTaskParams, GetTaskResult, Implementation, InitializeRequestParams,
    InitializeResult, ListPromptsResult, ListResourceTemplatesResult, ListResourcesResult, ListToolsResult,
    PaginatedRequestParams, ProgressNotificationParam, ProgressToken, ReadResourceRequestParams, ReadResourceResponse,
    ServerCapabilities, ServerConfig, UpdateTaskParams,
};
use rmcp::service::RequestContext;
use rmcp::{RoleServer, ServerHandler};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::listing::listed;
use super::step_up::StepUp;
use super::{consent, instructions, tasks, tool_result};
use crate::auth::{Call, ClientChannel, Confirmation, Consent};
use crate::operation::{Request, Tool};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::KEEP_ALIVE_INTERVAL;
use crate::primitives::text::shortened;

#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    Account,
    Agent,
}

/// Per-message state that the HTTP layer passes through rmcp to the handler.
#[derive(Clone)]
pub struct Context {
    pub call: Call,
    pub accepts_stream: bool,
    pub step_up: Option<StepUp>,
}

#[derive(Clone)]
pub struct Handler {
    tools: &'static [Tool],
    config: Arc<ServerConfig>,
}

impl Handler {
    pub fn new(tools: &'static [Tool]) -> Self {
        let capabilities =
            ServerCapabilities::builder().enable_prompts().enable_resources().enable_tools().enable_tasks();
        let config = ServerConfig::new(capabilities.build())
            .with_server_info(Implementation::new("keyward", env!("CARGO_PKG_VERSION")));
        Self { tools, config: Arc::new(config) }
    }

    fn instructions(&self, request: &mut RequestContext<RoleServer>) -> Result<Option<String>, ErrorData> {
        Ok(take_context(request)?.call.caller().map(|caller| instructions::for_caller(caller, self.tools)))
    }
}

fn take_context(request: &mut RequestContext<RoleServer>) -> Result<Context, ErrorData> {
    let context = request.extensions.get_mut::<Parts>().and_then(|parts| parts.extensions.remove());
    context.ok_or_else(|| ErrorData::internal_error("The request has no caller.", None))
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        (*self.config).clone()
    }

    async fn initialize(
        &self,
        params: InitializeRequestParams,
        mut request: RequestContext<RoleServer>,
    ) -> Result<InitializeResult, ErrorData> {
        let mut result = self.negotiate_initialize(&params)?;
        result.instructions = self.instructions(&mut request)?;
        request.peer.set_peer_info(params);
        Ok(result)
    }

    async fn discover(&self, mut request: RequestContext<RoleServer>) -> Result<DiscoverResult, ErrorData> {
        let mut config = self.get_info();
        config.instructions = self.instructions(&mut request)?;
        Ok(DiscoverResult::from_server_info(self.supported_protocol_versions().into_owned(), config))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        mut request: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let Context { call, .. } = take_context(&mut request)?;
        let tools = call.caller().into_iter().flat_map(|caller| {
            self.tools.iter().filter(|tool| tool.is_offered_to(caller)).map(|tool| listed(tool, caller.confirmation()))
        });
        // Clients must not cache the list: it depends on the key, and changes as soon as the key's scopes do.
        Ok(ListToolsResult {
            ttl_ms: Some(0),
            cache_scope: Some(CacheScope::Private),
            ..ListToolsResult::with_all_items(tools.collect())
        })
    }

    async fn call_tool(
        &self,
        params: CallToolRequestParams,
        mut request: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let Context { call, accepts_stream, step_up } = take_context(&mut request)?;
        let Some(tool) = self.tools.iter().find(|tool| tool.name == params.name) else {
            let error = ErrorCode::NotFound
                .with_message(format!("This endpoint has no tool `{}`. See tools/list.", shortened(&params.name, 100)));
            call.deny(&error);
            return Err(ErrorData::invalid_params(error.message, None));
        };
        let mut client = ClientChannel { cancelled: request.ct.child_token(), ..ClientChannel::default() };
        if tool.main.route.is_some_and(|route| route.may_be_queued) {
            client.rpc_id = Some(json!(request.id).to_string());
            // A call that says whether to wait gets what it asked for.
            let wait = params.arguments.as_ref().and_then(|arguments| arguments.get("wait"));
            client.takes_task = wait.is_none_or(Value::is_null) && tasks::is_supported_by(&request);
        }
        let task_call = client.takes_task.then(|| call.clone());
        if call.caller().is_some_and(|caller| caller.confirmation() == Confirmation::Server) {
            consent::check_request_state(&call, &params)?;
            client.consent = consent::of(&params, &request);
        }
        let cannot_ask = matches!(client.consent, Consent::CannotAsk);
        let progress = request.meta.get_progress_token().filter(|_| accepts_stream).map(|token| {
            let (sender, receiver) = mpsc::unbounded_channel();
            client.progress = Some(sender);
            (token, receiver)
        });
        let work = tool.invoke(Request { client, ..Request::new(call, params.arguments.unwrap_or_default()) });
        let result = match progress {
            // Boxed, since rmcp copies this future several times for every message.
            Some((token, reports)) => Box::pin(with_progress(work, &request, token, reports)).await,
            None => work.await,
        };
        if let (Some(step_up), Err(error)) = (step_up, &result) {
            step_up.note(error);
        }
        match result {
            Ok(output) => Ok(match task_call {
                Some(call) => tasks::created(&call, &output).into(),
                None => tool_result::of_output(output).into(),
            }),
            Err(mut error) => match error.prompt.take() {
                Some(prompt) => consent::ask(*prompt).map(Into::into),
                None if error.code == ErrorCode::ConfirmationRequired
                    && cannot_ask
                    && consent::uses_2026_protocol(&request) =>
                {
                    Err(consent::cannot_ask(error))
                }
                None => Ok(tool_result::of_refusal(&error).into()),
            },
        }
    }

    async fn get_task(
        &self,
        params: GetTaskParams,
        mut request: RequestContext<RoleServer>,
    ) -> Result<GetTaskResult, ErrorData> {
        Box::pin(tasks::get(take_context(&mut request)?.call, &params.task_id)).await
    }

    /// A run never asks for input, so the answers are ignored, as the extension requires.
    async fn update_task(
        &self,
        params: UpdateTaskParams,
        mut request: RequestContext<RoleServer>,
    ) -> Result<(), ErrorData> {
        Box::pin(tasks::get(take_context(&mut request)?.call, &params.task_id)).await.map(drop)
    }

    async fn cancel_task(
        &self,
        params: CancelTaskParams,
        mut request: RequestContext<RoleServer>,
    ) -> Result<(), ErrorData> {
        Box::pin(tasks::cancel(take_context(&mut request)?.call, &params.task_id)).await
    }

    // Keyward has no resources, resource templates or prompts.
    // Some clients list them anyway, and fail on "method not found".

    async fn list_resources(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListResourcesResult, ErrorData> {
        Ok(ListResourcesResult::default())
    }

    async fn list_resource_templates(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListResourceTemplatesResult, ErrorData> {
        Ok(ListResourceTemplatesResult::default())
    }

    async fn list_prompts(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListPromptsResult, ErrorData> {
        Ok(ListPromptsResult::default())
    }

    /// rmcp gives the error the code that the request's protocol version has for it.
    async fn read_resource(
        &self,
        params: ReadResourceRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<ReadResourceResponse, ErrorData> {
        let message = "Resource not found. This server has only tools.";
        Err(ErrorData::resource_not_found(message, Some(json!({ "uri": params.uri }))))
    }

    async fn get_prompt(
        &self,
        _: GetPromptRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<GetPromptResponse, ErrorData> {
        Err(ErrorData::invalid_params("Prompt not found. This server has only tools.", None))
    }
}

/// Runs `work` and sends its reports as progress notifications, repeating the latest one because clients time out a
/// call without progress. If `work` reports nothing, the reply is plain JSON rather than an event stream.
async fn with_progress(
    work: impl Future<Output = Result<Value>>,
    request: &RequestContext<RoleServer>,
    token: ProgressToken,
    mut reports: mpsc::UnboundedReceiver<String>,
) -> Result<Value> {
    let mut work = std::pin::pin!(work);
    let (mut count, mut latest) = (0.0, None);
    loop {
        tokio::select! {
            biased;
            Some(report) = reports.recv() => latest = Some(report),
            result = &mut work => return result,
            () = tokio::time::sleep(KEEP_ALIVE_INTERVAL), if latest.is_some() => {}
        }
        count += 1.0;
        let mut notification = ProgressNotificationParam::new(token.clone(), count);
        notification.message.clone_from(&latest);
        // A failed send is ignored: the operation detects a disconnected client through `ClientChannel::cancelled`.
        let _ = request.ct.run_until_cancelled(request.peer.notify_progress(notification)).await;
    }
}
