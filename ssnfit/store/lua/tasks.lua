-- The workers' side. A task may run twice, so every write carries the token of its attempt, and
-- only the latest attempt's token is honoured. All of these are safe to repeat.
--
--   outputs:FIT  hash  the outputs of a split fit's finished parts, and its draft, by number
--   workers      zset  ready workers, by the time their heartbeat lapses

-- The id of the fit, if the caller's attempt is the current one.
local function fenced()
  return task_field(args.task, 'token') == args.token and task_field(args.task, 'fit')
end

local function live_workers() return redis.call('ZCOUNT', key('workers'), now, '+inf') end

-- The fit's `done` never goes back. Work that a crash undid is `lost`, and is made up for first.
local function set_progress(task, done)
  local id, gained = task_field(task, 'fit'), done - (task_field(task, 'done') or 0)
  if gained == 0 then return end
  local lost = (field(id, 'lost') or 0) - gained
  redis.call('HSET', key('task', task), 'done', done)
  redis.call('HSET', key('fit', id), 'lost', math.max(lost, 0))
  if lost >= 0 then return end
  redis.call('HINCRBY', key('fit', id), 'done', -lost)
  announce(id)
end

-- A split fit's time limit stands still while all its parts wait for their turn.
local function pause_if_idle(id)
  if count_running(function(task) return task_field(task, 'fit') == id end) == 0 then
    redis.call('HSET', key('fit', id), 'paused_at', now)
  end
end

local function resume(id)
  local deadline, paused_at = field(id, 'deadline'), field(id, 'paused_at')
  deadline = deadline and deadline + now - (paused_at or now) or now + field(id, 'timeout')
  redis.call('HSET', key('fit', id), 'deadline', deadline)
  redis.call('HDEL', key('fit', id), 'paused_at')
end

-- Its time limit starts again, as its work does.
local function requeue(task, enqueue)
  local id = task_field(task, 'fit')
  withdraw(task)
  enqueue(task)
  set_progress(task, 0)
  redis.call('HDEL', key('fit', id), 'deadline')
  if not field(id, 'parts') then set_status(id, 'queued') end
end

local function leave_small_queue(task) redis.call('HDEL', key('task', task), 'queue') end

local function crash(task, reason)
  local id = task_field(task, 'fit')
  local crashes = redis.call('HINCRBY', key('task', task), 'crashes', 1)
  if crashes < tonumber(args.max_attempts) then
    redis.call('HINCRBY', key('fit', id), 'retries', 1)
    count('retries')
    requeue(task, enqueue_first)
  else
    local detail = string.format(
      'The %s crashed its worker on all %d attempts. On the last, %s.',
      kind_of(id), crashes, reason)
    conclude(id, 'failed', 'error', cjson.encode({code = 'crashed', detail = detail}))
  end
end

-- The same, unless the blob of the attempt's output is gone. The task then runs again.
local function fenced_with_output()
  local id = fenced()
  if id and args.blob and not is_stored(args.blob) then
    crash(args.task, 'its result was collected before it could be recorded')
    return false
  end
  return id
end

function commands.claim_task()
  local task = args.task
  local id = fenced()
  if not id then
    if not start_job(task, args.worker, cjson.decode(args.caps)) then return false end
    id = task_field(task, 'fit')
    redis.call('HSET', key('task', task), 'token', args.token)
    resume(id)
    if redis.call('HSETNX', key('fit', id), 'started_at', now) == 1 and is_fit(id) then
      observe('wait_seconds', now - field(id, 'created_at'))
    end
    if field(id, 'status') == 'queued' then set_status(id, 'running') end
  end
  redis.call('ZADD', key('leases'), now + args.lease, task)
  local seconds_left = (field(id, 'deadline') or now + field(id, 'timeout')) - now
  return {read_fit(id), task_field(task, 'part'), tostring(seconds_left), live_workers()}
end

function commands.renew_lease()
  if not fenced() then return false end
  redis.call('ZADD', key('leases'), now + args.lease, args.task)
  set_progress(args.task, tonumber(args.done))
  return true
end

-- The fit's own task rests until the last part ends, and then runs again to join their outputs. It
-- may then split again. Numbers are never used twice, and a draft takes one as if it were a finished
-- part, so in any round the parts have ended when there are as many outputs as numbers.
function commands.split_task()
  local id = fenced_with_output()
  if not id then return false end
  local fit, earlier = key('fit', id), tonumber(field(id, 'parts') or 0)
  local first = args.output and earlier + 1 or earlier
  redis.call('HSET', fit, 'parts', first + args.parts)
  if args.output then
    redis.call('HSET', fit, 'draft', earlier)
    redis.call('HSET', key('outputs', id), earlier, args.output)
    hold(fit, args.blob)
  end
  set_progress(id, tonumber(args.done))
  redis.call('HDEL', key('task', id), 'done') -- no later crash can undo it
  withdraw(id)
  leave_small_queue(id)
  pause_if_idle(id)
  local parts = {}
  for part = first, first + args.parts - 1 do
    parts[#parts + 1] = id .. '-' .. part
    redis.call('HSET', key('task', parts[#parts]), 'fit', id, 'part', part)
  end
  enqueue_before_own(parts)
  if earlier == 0 then count('fanned_out') end
  if args.cache then count('cache:' .. args.cache) end
  return true
end

function commands.read_outputs()
  local parts = {}
  for part in args.parts:gmatch('%d+') do parts[#parts + 1] = part end
  return redis.call('HMGET', key('outputs', args.fit), unpack(parts))
end

function commands.finish_task()
  local id = fenced_with_output()
  if not id then return false end
  local fit, part = key('fit', id), task_field(args.task, 'part')
  if part then
    redis.call('HSET', key('outputs', id), part, args.output)
    set_progress(args.task, tonumber(args.done))
    withdraw(args.task)
    pause_if_idle(id)
    if redis.call('HLEN', key('outputs', id)) == tonumber(field(id, 'parts')) then
      enqueue_first(id)
    end
  else
    redis.call('HSET', fit, 'done', field(id, 'total'))
    if args.blob then redis.call('HSET', fit, 'result_blob', args.blob) end
    write_notes(id)
    conclude(id, 'succeeded', 'result', args.output)
    charge(field(id, 'owner'), #args.output + blob_bytes(args.blob))
    if is_fit(id) then observe('solve_seconds', tonumber(args.seconds)) end
    if args.cache then count('cache:' .. args.cache) end
  end
  hold(fit, args.blob)
  return true
end

function commands.fail_task()
  local id = fenced()
  if id then conclude(id, 'failed', 'error', args.error) end
end

function commands.crash_task()
  if fenced() then crash(args.task, args.reason) end
end

function commands.release_task()
  if fenced() then requeue(args.task, enqueue_first) end
end

-- The fit was not small after all. It takes a turn like any other long one.
function commands.move_task()
  if not fenced() then return end
  if is_fit(task_field(args.task, 'fit')) then count('misjudged') end
  requeue(args.task, function(task)
    leave_small_queue(task)
    enqueue_in_turn(task)
  end)
end

-- Requeues every unfinished task that has neither a live lease nor a place in a queue.
function commands.reconcile()
  local recovered = {}
  for _, task in ipairs(due(key('leases'), now)) do
    if task_field(task, 'token') then
      crash(task, 'the worker died or stopped answering')
      recovered[#recovered + 1] = task
    end
    redis.call('ZREM', key('leases'), task)
  end
  for _, task in ipairs(find_strays()) do
    redis.call('HSETNX', key('strays'), task, now)
    if now - redis.call('HGET', key('strays'), task) > args.lease / 2 then
      withdraw(task)
      enqueue_first(task)
      recovered[#recovered + 1] = task
    end
  end
  forget_ended_executions()
  unpark_forgotten(cjson.decode(args.caps))
  return recovered
end

function commands.worker_heartbeat()
  redis.call('ZADD', key('workers'), now + args.seconds, args.worker)
  redis.call('ZREMRANGEBYSCORE', key('workers'), '-inf', now)
end

commands.count_workers = live_workers

function commands.read_metrics()
  local queues = {}
  for i, queue in ipairs(QUEUES) do queues[i] = describe_queue(queue) end
  return {redis.call('HGETALL', key('metrics')), live_workers(), queues}
end

function commands.read_usage()
  local running = {}
  for i, queue in ipairs(QUEUES) do running[i] = count_running_for(queue .. ':' .. args.owner) end
  return {used_bytes(args.owner), count_waiting_jobs(args.owner), running}
end
