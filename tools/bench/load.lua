-- Sends the requests in a file in turn, and prints the totals as JSON.
-- Usage: wrk -s load.lua URL -- FILE [MARKER]
-- NULs separate the requests. Every reply must contain MARKER, if it is given.

local requests, position, threads = {}, 0, {}
without_marker = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for text in file:read("*a"):gmatch("%Z+") do
    table.insert(requests, text)
  end
  file:close()
  -- Once `response` exists, wrk copies every header and body into Lua, which costs more for larger replies.
  local marker = args[2]
  if marker then
    function response(_, _, body)
      if not body:find(marker, 1, true) or body:find('"isError":true', 1, true) then
        without_marker = without_marker + 1
      end
    end
  end
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function done(summary, latency)
  local errors, wrong = summary.errors, 0
  for _, thread in ipairs(threads) do
    wrong = wrong + thread:get("without_marker")
  end
  print(string.format(
    '{"calls": %d, "bytes": %d, "micros": %d, "p99_micros": %d, "socket_errors": %d, "timeouts": %d, '
      .. '"bad_statuses": %d, "without_marker": %d}',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.connect + errors.read + errors.write, errors.timeout, errors.status, wrong))
end
