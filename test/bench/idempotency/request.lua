-- wrk's arguments after "--": the number of connections, the body, the kind of request, the prefix of its keys, the
-- number of stored keys and the one to begin with.
local waiting, kind, prefix, stored, index
-- It shares no factor with a power of ten, so the replays leap across the table and visit every key before any again.
local STRIDE = 618033
wrong = 0

function init(args)
  waiting, kind, prefix, stored, index = tonumber(args[1]), args[3], args[4], tonumber(args[5]), tonumber(args[6])
  wrk.method = "POST"
  wrk.body = args[2]
end

function request()
  index = kind == "replay" and (index + STRIDE) % stored or index + 1
  if kind ~= "plain" then wrk.headers["Idempotency-Key"] = string.format("%s%012d", prefix, index) end
  return wrk.format()
end

function response(status, headers)
  if status ~= 201 or (headers["idempotent-replayed"] == "true") ~= (kind == "replay") then wrong = wrong + 1 end
end

-- As in ../request.lua, each connection pauses before its first request, and that time is not counted.
local pause = 40
function delay()
  if waiting == 0 then return 0 end
  waiting = waiting - 1
  return pause
end

local loader
function setup(thread)
  loader = thread
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('RESULT {"requests":%d,"micros":%d,"p50":%d,"p99":%d,"wrong":%d,"broken":%d}\n',
    summary.requests, summary.duration - pause * 1000, latency:percentile(50), latency:percentile(99),
    loader:get("wrong"), errors.connect + errors.read + errors.write + errors.timeout))
end
