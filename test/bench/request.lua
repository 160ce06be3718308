-- wrk's arguments after "--": the number of connections, the method, then the body if there is one.
local waiting = 0
function init(args)
  waiting = tonumber(args[1])
  wrk.method = args[2]
  wrk.body = args[3]
end

-- A busy Node process accepts one connection per turn of its loop, so the last would wait for most of a short round
-- and make the 99th percentile. Each connection therefore pauses before its first request, and that time is not counted.
local pause = 40
function delay()
  if waiting == 0 then return 0 end
  waiting = waiting - 1
  return pause
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('RESULT {"requests":%d,"micros":%d,"p99":%d,"refused":%d,"broken":%d}\n',
    summary.requests, summary.duration - pause * 1000, latency:percentile(99), errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
