-- Appends a batch of alerts to the view, if it starts where the view ends. Returns the offset to read next.
--
-- KEYS: the hash with the view's cursor, the stream of alerts, and the hash of open calls.
-- ARGV: format, the log's identity, the offset that the batch was read from,
--       then for each alert: offset, JSON, "set" / "delete" / "" for the calls hash, member, its entry there.
--
-- Redis does not roll a script back, so everything that can fail is read before anything is written.
local meta, alerts, calls = KEYS[1], KEYS[2], KEYS[3]
local format, identity, read_from = ARGV[1], ARGV[2], ARGV[3]

-- Returns the id of the last entry that was ever added to the stream, even if it has since been trimmed.
local function last_entry_id()
  if redis.call("EXISTS", alerts) == 1 then
    local info = redis.call("XINFO", "STREAM", alerts)
    for i = 1, #info, 2 do
      if info[i] == "last-generated-id" then return info[i + 1] end
    end
  end
  return "0-0"
end

local stored_format, stored_identity, next_offset, stored_id, stored_calls =
  unpack(redis.call("HMGET", meta, "format", "log", "next", "last_id", "calls"))
if stored_format and stored_format ~= format then
  return redis.error_reply("FORMAT " .. stored_format)
end

-- One key can be evicted or deleted without the others, so the cursor alone proves nothing.
local last_id = last_entry_id()
local open_calls = redis.call("HLEN", calls)
local intact = next_offset and stored_identity == identity and stored_id == last_id
  and tonumber(stored_calls) == open_calls

if not intact then
  -- Start the view over. A stream that never had an entry stays: it may carry the group of a consumer that started
  -- first.
  if last_id ~= "0-0" then redis.call("DEL", alerts) end
  redis.call("DEL", calls)
  next_offset = "0"
  last_id = "0-0"
elseif next_offset ~= read_from or #ARGV == 3 then
  -- The batch does not start where the view ends, or it is empty.
  return next_offset
end

if next_offset == read_from then
  for i = 4, #ARGV, 5 do
    local offset, data, action, member, entry = unpack(ARGV, i, i + 4)
    last_id = redis.call("XADD", alerts, offset .. "-1", "data", data)
    if action == "set" then
      redis.call("HSET", calls, member, entry)
    elseif action == "delete" then
      redis.call("HDEL", calls, member)
    end
    next_offset = string.format("%d", offset + 1)
  end
end

redis.call("HSET", meta, "format", format, "log", identity, "next", next_offset, "last_id", last_id,
  "calls", redis.call("HLEN", calls))
return next_offset
