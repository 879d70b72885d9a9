//! Lists the tools that a key may call, and calls the first read-only tool.
//!
//!     KEYWARD_KEY=ca_agt_... cargo run --example rmcp_client -- http://127.0.0.1:8080/v1/agents/AGENT_ID/mcp

use anyhow::Context;
use rmcp::ServiceExt;
use rmcp::model::CallToolRequestParams;
use rmcp::transport::StreamableHttpClientTransport;
use rmcp::transport::streamable_http_client::StreamableHttpClientTransportConfig;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let url = std::env::args().nth(1).context("give the endpoint's URL as the first argument")?;
    let key = std::env::var("KEYWARD_KEY").context("set KEYWARD_KEY to a key")?;

    let config = StreamableHttpClientTransportConfig::with_uri(url).auth_header(key);
    let client = ().serve(StreamableHttpClientTransport::from_config(config)).await?;

    let tools = client.list_all_tools().await?;
    for tool in &tools {
        println!("{}", tool.name);
    }
    let reading =
        tools.iter().find(|tool| tool.annotations.as_ref().is_some_and(|hints| hints.read_only_hint == Some(true)));
    let name = reading.context("this key has no tool that only reads")?.name.clone();
    let result = client.call_tool(CallToolRequestParams::new(name)).await?;
    println!("{:#}", result.structured_content.with_context(|| format!("the call failed: {:?}", result.content))?);

    client.cancel().await?;
    Ok(())
}
