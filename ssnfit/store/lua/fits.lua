-- A fit is what the user sees. Its work is done by one task or several.
--
--   fit:ID                 hash    the record
--   fits:OWNER[:STATUS]    zset    ids, by position
--   fits_finished          zset    ids of those that are not kept, by the start of their retention
--   idempotency:OWNER:KEY  string  the id of the fit that the key made

local function is_owned(id) return field(id, 'owner') == args.owner end

-- An ACL may forbid the channel. Those who wait then look for themselves.
local function announce(id)
  redis.pcall('PUBLISH', key('changes'), id .. ' ' .. (field(id, 'status') or 'deleted'))
end

local function leave_status(id)
  local status = field(id, 'status')
  if not status then return end
  redis.call('ZREM', key('fits', field(id, 'owner'), status), id)
  count('status:' .. status, -1)
end

local function set_status(id, status)
  leave_status(id)
  redis.call('HSET', key('fit', id), 'status', status)
  redis.call('ZADD', key('fits', field(id, 'owner'), status), field(id, 'position'), id)
  count('status:' .. status)
  announce(id)
end

-- Ends the fit's work, and with it the fit's need of its dataset.
local function drop_tasks(id)
  for part = 0, (field(id, 'parts') or 0) - 1 do
    withdraw(id .. '-' .. part)
    redis.call('DEL', key('task', id .. '-' .. part))
  end
  withdraw(id)
  redis.call('DEL', key('task', id), key('outputs', id))
  need_dataset(field(id, 'owner'), field(id, 'dataset_record'), -1)
end

-- The one way to a final state. A finished fit needs its dataset's labels, but not its matrix.
local function conclude(id, status, name, value)
  local fit = key('fit', id)
  redis.call('HSET', fit, 'finished_at', now)
  if name then redis.call('HSET', fit, name, value) end
  drop_tasks(id)
  release_except(fit, field(id, 'labels'), field(id, 'spec_blob'))
  if not field(id, 'keep') then redis.call('ZADD', key('fits_finished'), now, id) end
  count('finished:' .. status)
  set_status(id, status)
end

local function delete_fit(id)
  local fit = key('fit', id)
  redis.call('ZREM', key('fits_finished'), id)
  if redis.call('EXISTS', fit) == 0 then return end
  if not field(id, 'finished_at') then drop_tasks(id) end
  charge(field(id, 'owner'), 0 - fit_bytes(id))
  leave_status(id)
  release_except(fit)
  redis.call('ZREM', key('fits', field(id, 'owner')), id)
  redis.call('DEL', fit, field(id, 'idempotency') or fit)
  announce(id)
end

-- Adds `ahead` to a queued fit's fields. One that a worker is about to claim has none ahead.
local function with_place(fields, id, find_place)
  if field(id, 'status') == 'queued' then
    fields[#fields + 1] = 'ahead'
    fields[#fields + 1] = tostring(find_place(id) or 0)
  end
  return fields
end

local function read_fit(id) return with_place(redis.call('HGETALL', key('fit', id)), id, place_of) end

-- An empty argument takes the field away, and an absent one leaves it.
local function write_notes(id)
  for _, name in ipairs({'name', 'tags', 'keep', 'subject', 'figures'}) do
    if args[name] == '' then
      redis.call('HDEL', key('fit', id), name)
    elseif args[name] then
      redis.call('HSET', key('fit', id), name, args[name])
    end
  end
end

function commands.replay_fit()
  local id = args.key and redis.call('GET', key('idempotency', args.owner, args.key))
  if not id then return false end
  if field(id, 'fingerprint') ~= args.fingerprint then return {'conflict', false} end
  return {'replayed', read_fit(id)}
end

function commands.submit_fit()
  local replay = commands.replay_fit()
  if replay then return replay end
  local id, fit = args.id, key('fit', args.id)
  local queued = tonumber(redis.call('HGET', key('metrics'), 'status:queued') or 0)
  if queued >= tonumber(args.max_depth) then return {'full', false} end
  local own = redis.call('ZCARD', key('fits', args.owner, 'queued'))
  if args.quota and own >= tonumber(args.quota) then return {'over_quota', false} end
  if not (is_stored(args.matrix) and is_stored(args.labels)) then return {'collected', false} end

  local position = next_position(args.owner)
  redis.call('HSET', fit, 'format', FORMAT, 'id', id, 'owner', args.owner, 'position', position,
    'dataset', args.dataset, 'dataset_record', args.dataset_record, 'labels', args.labels,
    'spec', args.spec, 'timeout', args.timeout, 'request_id', args.request_id or '',
    'points', args.points, 'done', 0, 'total', args.total, 'retries', 0, 'created_at', now)
  if args.spec_blob then redis.call('HSET', fit, 'spec_blob', args.spec_blob) end
  write_notes(id)
  if args.key then
    local idempotency = key('idempotency', args.owner, args.key)
    redis.call('SET', idempotency, id)
    redis.call('HSET', fit, 'idempotency', idempotency, 'fingerprint', args.fingerprint)
  end
  hold(fit, args.matrix)
  hold(fit, args.labels)
  hold(fit, args.spec_blob)
  touch_dataset(args.owner, args.dataset)
  need_dataset(args.owner, args.dataset_record, 1)
  charge(args.owner, fit_bytes(id))
  redis.call('ZADD', key('fits', args.owner), position, id)
  redis.call('HSET', key('task', id), 'fit', id, 'queue', args.queue)
  enqueue_in_turn(id)
  count('submitted')
  set_status(id, 'queued')
  return {'created', read_fit(id)}
end

function commands.get_fit() return is_owned(args.id) and read_fit(args.id) end

function commands.cancel_fit()
  if not is_owned(args.id) then return false end
  if not field(args.id, 'finished_at') then conclude(args.id, 'cancelled') end
  return read_fit(args.id)
end

function commands.delete_fit()
  if not is_owned(args.id) then return false end
  delete_fit(args.id)
  return true
end

function commands.expire_fits()
  local expired = due(key('fits_finished'), now - args.seconds)
  for _, id in ipairs(expired) do
    -- An earlier release, which may have cancelled it, knows nothing of keeping.
    if field(id, 'keep') then redis.call('ZREM', key('fits_finished'), id) else delete_fit(id) end
  end
  return #expired
end
