--   dataset:OWNER:ID  hash  format, record
--   datasets:OWNER    zset  ids, by position
--   datasets_used     zset  OWNER:ID, by the time of the last upload or fit

local function touch_dataset(owner, id)
  if redis.call('EXISTS', key('dataset', owner, id)) == 1 then
    redis.call('ZADD', key('datasets_used'), now, owner .. ':' .. id)
  end
end

local function read_dataset(id)
  return redis.call('HMGET', key('dataset', args.owner, id), 'format', 'record')
end

local function delete_dataset(owner, id)
  local dataset = key('dataset', owner, id)
  redis.call('ZREM', key('datasets', owner), id)
  redis.call('ZREM', key('datasets_used'), owner .. ':' .. id)
  if redis.call('HGET', key('held', owner), id) then redis.call('DEL', key('held', owner)) end
  release_except(dataset)
  local record = redis.call('HGET', dataset, 'record')
  if record then need_dataset(owner, record, -1) end
  return redis.call('DEL', dataset)
end

function commands.add_dataset()
  local id = args.dataset
  local dataset = key('dataset', args.owner, id)
  if redis.call('EXISTS', dataset) == 1 then return {'exists', read_dataset(id)} end
  if not (is_stored(args.matrix) and is_stored(args.labels)) then return {'collected', false} end
  local used = commands.check_quota()
  if used then return {'over_quota', used} end
  redis.call('HSET', dataset, 'format', FORMAT, 'record', args.record)
  redis.call('ZADD', key('datasets', args.owner), next_position(args.owner), id)
  touch_dataset(args.owner, id)
  need_dataset(args.owner, args.record, 1)
  hold(dataset, args.matrix)
  hold(dataset, args.labels)
  return {'created', read_dataset(id)}
end

-- The same content came again, under another name or read another way. Fits keep their own copy.
function commands.revise_dataset()
  local dataset = key('dataset', args.owner, args.id)
  if redis.call('HGET', dataset, 'record') == args.earlier and is_stored(args.labels) then
    redis.call('HSET', dataset, 'record', args.record)
    hold(dataset, args.labels)
    release_except(dataset, args.matrix, args.labels)
  end
  return read_dataset(args.id)
end

function commands.get_dataset()
  if args.touch then touch_dataset(args.owner, args.id) end
  return read_dataset(args.id)
end

function commands.list_datasets() return page(key('datasets', args.owner), read_dataset) end

function commands.delete_dataset() return delete_dataset(args.owner, args.id) end

function commands.expire_datasets()
  local expired = due(key('datasets_used'), now - args.seconds)
  for _, name in ipairs(expired) do delete_dataset(name:match('^(.*):(.*)$')) end
  return #expired
end
