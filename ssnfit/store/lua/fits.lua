-- A fit is what the user sees. Its work is done by one task or several. A large prediction is a job
-- with the same kind of record, marked by its `kind`. It has indexes of its own, such as
-- predictions:OWNER, and stays out of the counts of fits.
--
--   fit:ID                 hash    the record
--   fits:OWNER[:STATUS]    zset    ids, by position
--   fits_finished          zset    ids of those that are not kept, by the start of their retention
--   idempotency:OWNER:KEY  string  the id of the fit that the key made

local function kind_of(id) return field(id, 'kind') or 'fit' end

local function is_fit(id) return kind_of(id) == 'fit' end

local function is_owned(id)
  return field(id, 'owner') == args.owner and kind_of(id) == (args.kind or 'fit')
end

local function index_of(id, ...) return key(kind_of(id) .. 's', field(id, 'owner'), ...) end

local function count_for(id, name, amount)
  count(is_fit(id) and name or kind_of(id) .. ':' .. name, amount)
end

local function count_waiting_jobs(owner)
  return redis.call('ZCARD', key('fits', owner, 'queued'))
    + redis.call('ZCARD', key('predictions', owner, 'queued'))
end

-- Why the queues take no further job of the caller's, if they do not.
local function refuse_job()
  local all = redis.call('HMGET', key('metrics'), 'status:queued', 'prediction:status:queued')
  if (all[1] or 0) + (all[2] or 0) >= tonumber(args.max_depth) then return {'full', false} end
  if args.quota and count_waiting_jobs(args.owner) >= tonumber(args.quota) then
    return {'over_quota', false}
  end
end

-- An ACL may forbid the channel. Those who wait then look for themselves.
local function announce(id)
  redis.pcall('PUBLISH', key('changes'), id .. ' ' .. (field(id, 'status') or 'deleted'))
end

local function leave_status(id)
  local status = field(id, 'status')
  if not status then return end
  redis.call('ZREM', index_of(id, status), id)
  count_for(id, 'status:' .. status, -1)
end

local function set_status(id, status)
  leave_status(id)
  redis.call('HSET', key('fit', id), 'status', status)
  redis.call('ZADD', index_of(id, status), field(id, 'position'), id)
  count_for(id, 'status:' .. status)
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
  if not is_fit(id) then -- its rows have served their purpose
    local bytes_before = fit_bytes(id)
    redis.call('HDEL', fit, 'spec', 'spec_blob')
    charge(field(id, 'owner'), fit_bytes(id) - bytes_before)
  end
  release_except(fit, field(id, 'labels'), field(id, 'spec_blob'))
  if not field(id, 'keep') then redis.call('ZADD', key(kind_of(id) .. 's_finished'), now, id) end
  count_for(id, 'finished:' .. status)
  if status == 'failed' then count_for(id, 'failed:' .. cjson.decode(value).code) end
  set_status(id, status)
end

local function delete_fit(id)
  local fit = key('fit', id)
  redis.call('ZREM', key(kind_of(id) .. 's_finished'), id)
  if redis.call('EXISTS', fit) == 0 then return end
  if not field(id, 'finished_at') then drop_tasks(id) end
  charge(field(id, 'owner'), 0 - fit_bytes(id))
  leave_status(id)
  release_except(fit)
  redis.call('ZREM', index_of(id), id)
  redis.call('DEL', fit, field(id, 'idempotency') or fit)
  announce(id)
end

-- Adds `ahead` to a queued fit's fields. One that a worker is about to claim has none ahead.
local function with_place(fields, id, find_place)
  if field(id, 'status') == 'queued' then
    fields[#fields + 1] = 'ahead'
    fields[#fields + 1] = tostring(find_place(id) or parked_place(id) or 0)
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

-- Writes what the record of any job has, and queues it.
local function open_job(id)
  local fit, position = key('fit', id), next_position(args.owner)
  redis.call('HSET', fit, 'id', id, 'owner', args.owner, 'position', position,
    'spec', args.spec, 'timeout', args.timeout, 'request_id', args.request_id or '',
    'done', 0, 'total', args.total, 'retries', 0, 'created_at', now)
  if args.spec_blob then redis.call('HSET', fit, 'spec_blob', args.spec_blob) end
  hold(fit, args.spec_blob)
  charge(args.owner, fit_bytes(id))
  redis.call('ZADD', index_of(id), position, id)
  redis.call('HSET', key('task', id), 'fit', id, 'queue', args.queue)
  enqueue_in_turn(id)
  count_for(id, 'submitted')
  set_status(id, 'queued')
  return {'created', read_fit(id)}
end

function commands.submit_fit()
  local refusal = commands.replay_fit() or refuse_job()
  if refusal then return refusal end
  if not (is_stored(args.matrix) and is_stored(args.labels)) then return {'collected', false} end

  local id, fit = args.id, key('fit', args.id)
  redis.call('HSET', fit, 'format', FORMAT, 'dataset', args.dataset,
    'dataset_record', args.dataset_record, 'labels', args.labels, 'points', args.points)
  write_notes(id)
  if args.key then
    local idempotency = key('idempotency', args.owner, args.key)
    redis.call('SET', idempotency, id)
    redis.call('HSET', fit, 'idempotency', idempotency, 'fingerprint', args.fingerprint)
  end
  hold(fit, args.matrix)
  hold(fit, args.labels)
  touch_dataset(args.owner, args.dataset)
  need_dataset(args.owner, args.dataset_record, 1)
  return open_job(id)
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
