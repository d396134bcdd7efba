-- What each owner stores, for quotas: its datasets' arrays, and its fits' specs and results. A
-- deleted dataset counts until its last fit has ended, since until then it stays on the disk.
--
--   usage:OWNER  hash  `bytes`, and for each dataset id, how many records need it
--   held:OWNER   hash  the `bytes` and `name` of a held upload, and the ids of datasets made from it
--
-- The first is counted from the records when a quota first asks, and kept up only from then on.

local function is_metered(owner) return redis.call('EXISTS', key('usage', owner)) == 1 end

local function charge(owner, bytes)
  if is_metered(owner) then redis.call('HINCRBYFLOAT', key('usage', owner), 'bytes', bytes) end
end

-- `change` is 1 when a record starts to need the dataset, and -1 when it stops.
local function need_dataset(owner, record, change)
  if not (record and is_metered(owner)) then return end
  local info = cjson.decode(record).info
  local needs = redis.call('HINCRBY', key('usage', owner), info.id, change)
  if needs <= 0 then redis.call('HDEL', key('usage', owner), info.id) end
  if needs == 0 or needs == 1 and change == 1 then charge(owner, change * info.size_bytes) end
end

local function fit_bytes(id)
  local fit = key('fit', id)
  local blobs = redis.call('HMGET', fit, 'spec_blob', 'result_blob')
  return redis.call('HSTRLEN', fit, 'spec') + redis.call('HSTRLEN', fit, 'result')
    + blob_bytes(blobs[1]) + blob_bytes(blobs[2])
end

local function start_metering(owner)
  redis.call('HSET', key('usage', owner), 'bytes', 0)
  for _, id in ipairs(redis.call('ZRANGE', key('datasets', owner), 0, -1)) do
    need_dataset(owner, redis.call('HGET', key('dataset', owner, id), 'record'), 1)
  end
  for _, id in ipairs(redis.call('ZRANGE', key('fits', owner), 0, -1)) do
    charge(owner, fit_bytes(id))
    if not field(id, 'finished_at') then need_dataset(owner, field(id, 'dataset_record'), 1) end
  end
  for _, id in ipairs(redis.call('ZRANGE', key('predictions', owner), 0, -1)) do
    charge(owner, fit_bytes(id))
  end
end

local function used_bytes(owner)
  if not is_metered(owner) then start_metering(owner) end
  return redis.call('HGET', key('usage', owner), 'bytes')
    + (redis.call('HGET', key('held', owner), 'bytes') or 0)
end

-- The bytes in use, if `args.bytes` more would pass `args.quota`. They add nothing if they are
-- those of `args.dataset`, and that is counted already.
function commands.check_quota()
  if not args.quota then return false end
  local used = used_bytes(args.owner)
  if args.dataset and redis.call('HGET', key('usage', args.owner), args.dataset) then
    return false
  end
  return used + args.bytes > tonumber(args.quota) and used
end

-- An upload is not counted while it is read, or it could keep its own dataset out. False if the
-- owner holds none of this name.
function commands.suspend_hold()
  local held = key('held', args.owner)
  if redis.call('HGET', held, 'name') ~= args.name then return false end
  redis.call('HDEL', held, 'bytes')
  return true
end

-- False, with nothing held, if the quota has no room for it.
function commands.hold_upload()
  local held = key('held', args.owner)
  if not commands.suspend_hold() then redis.call('DEL', held) end
  if commands.check_quota() then
    redis.call('DEL', held)
    return false
  end
  redis.call('HSET', held, 'name', args.name, 'bytes', args.bytes)
  if args.made then redis.call('HSET', held, args.made, 1) end
  redis.call('EXPIRE', held, args.seconds)
  return true
end

function commands.drop_hold() redis.call('DEL', key('held', args.owner)) end

function commands.has_hold() return redis.call('EXISTS', key('held', args.owner)) end
