-- Sends the requests in a file in turn, and prints the totals as JSON.
-- Usage: wrk -t1 -s load.lua URL -- FILE [MARKER [SECONDS]]
-- NULs separate the requests. Every reply must contain MARKER, if it is given.
-- After SECONDS it sends no more, and logs "finished" once every request has its reply.

local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds; long nanos; } timespec;
  int clock_gettime(int clock, timespec *time);
]])
local MONOTONIC, clock = 1, ffi.new("timespec")

local requests, position, threads = {}, 0, {}
without_marker, finished_micros = 0, 0

local function now()
  ffi.C.clock_gettime(MONOTONIC, clock)
  return tonumber(clock.seconds) + tonumber(clock.nanos) / 1e9
end

local function next_request()
  position = position % #requests + 1
  return requests[position]
end
request = next_request

local function check(body, marker)
  if not body:find(marker, 1, true) or body:find('"isError":true', 1, true) then
    without_marker = without_marker + 1
  end
end

local function finish_after(seconds, marker)
  local started, in_flight, is_over = now(), 0, false
  -- wrk asks for one request to check its syntax, and never sends it.
  local is_checked = false

  function request()
    if is_over then
      return ""
    end
    in_flight, is_checked = in_flight + (is_checked and 1 or 0), true
    return next_request()
  end

  function response(_, _, body)
    check(body, marker)
    local elapsed = now() - started
    in_flight, is_over = in_flight - 1, elapsed >= seconds
    if is_over and in_flight == 0 then
      finished_micros = elapsed * 1e6
      io.stderr:write("finished\n")
    end
  end
end

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for text in file:read("*a"):gmatch("%Z+") do
    table.insert(requests, text)
  end
  file:close()
  local marker, seconds = args[2], tonumber(args[3])
  -- Once `response` exists, wrk copies every header and body into Lua, which costs more for larger replies.
  if seconds then
    finish_after(seconds, marker)
  elseif marker then
    function response(_, _, body)
      check(body, marker)
    end
  end
end

function done(summary, latency)
  local errors, thread = summary.errors, threads[1]
  local finished = thread:get("finished_micros")
  print(string.format(
    '{"calls": %d, "bytes": %d, "micros": %d, "median_micros": %d, "p99_micros": %d, "socket_errors": %d, '
      .. '"timeouts": %d, "bad_statuses": %d, "without_marker": %d}',
    summary.requests, summary.bytes, finished > 0 and finished or summary.duration,
    latency:percentile(50), latency:percentile(99),
    errors.connect + errors.read + errors.write, errors.timeout, errors.status, thread:get("without_marker")))
end
