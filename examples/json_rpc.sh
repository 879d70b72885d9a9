#!/usr/bin/env bash
# Calls an MCP endpoint with curl. The endpoints are stateless, so a call needs no handshake and no session.
#
#   export KEYWARD_MCP_URL=http://127.0.0.1:8080/v1/mcp KEYWARD_KEY=ca_acct_...
#   examples/json_rpc.sh                              # tools/list
#   examples/json_rpc.sh list_agents '{"limit": 5}'   # tools/call
#
# A failed tool call still returns HTTP 200: look for "isError": true in the result.
set -euo pipefail
: "${KEYWARD_MCP_URL:?set it to an endpoint, such as http://127.0.0.1:8080/v1/mcp}"
: "${KEYWARD_KEY:?set it to a key for that endpoint}"

rpc() {
  local method=$1 params=$2
  # Pass the key on standard input, because other users can read a command's arguments.
  curl --silent --show-error --fail-with-body --max-time 180 --write-out '\n' "$KEYWARD_MCP_URL" \
    --header @- \
    --header 'Content-Type: application/json' \
    --header 'Accept: application/json, text/event-stream' \
    --header 'MCP-Protocol-Version: 2025-11-25' \
    --data "{\"jsonrpc\": \"2.0\", \"id\": 1, \"method\": \"$method\", \"params\": $params}" \
    <<<"Authorization: Bearer $KEYWARD_KEY"
}

if (($# == 0)); then
  rpc tools/list '{}'
else
  arguments=${2:-'{}'}
  rpc tools/call "{\"name\": \"$1\", \"arguments\": $arguments}"
fi
