-- Sends the requests in a file in turn, and prints the totals as JSON.
-- Usage: wrk -s load.lua URL -- FILE [MARK]. A NUL ends each request. Every reply must hold MARK, if it is given.

local requests, position, threads = {}, 0, {}
unmarked = 0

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
  local mark = args[2]
  if mark then
    function response(_, _, body)
      if not body:find(mark, 1, true) or body:find('"isError":true', 1, true) then
        unmarked = unmarked + 1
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
    wrong = wrong + thread:get("unmarked")
  end
  print(string.format(
    '{"calls": %d, "bytes": %d, "micros": %d, "p99_micros": %d, "socket_errors": %d, "timeouts": %d, '
      .. '"bad_statuses": %d, "unmarked": %d}',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.connect + errors.read + errors.write, errors.timeout, errors.status, wrong))
end
