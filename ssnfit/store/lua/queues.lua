-- RQ's queues. A task is one RQ job: a fit's own, which has the fit's id, or one of its parts, with
-- the id FIT-NUMBER.
--
-- Owners take turns. Each queue is kept in order of numbered rounds, and an owner has one task in a
-- round. So RQ only ever takes the first job, and a task's index is the number ahead of it.
--
--   task:ID             hash  fit, part, queue (the main one if unset), round, token (of the
--                             attempt that may write), done, crashes, queued_at
--   rounds              hash  the latest round that has begun, by QUEUE and by QUEUE:OWNER
--   rounds:QUEUE:OWNER  zset  the owner's waiting tasks, by round
--   waiting             set   tasks that belong in a queue
--   parked:QUEUE:OWNER  zset  tasks kept out of the queue while the owner runs all that it may
--   parked              set   each QUEUE:OWNER that has had some
--   leases              zset  running tasks, by the time their lease ends
--   strays              hash  waiting tasks missing from their queue, and since when

local function queued(queue) return RQ .. ':queue:' .. queue end
local function dequeued(queue) return queued(queue) .. ':intermediate' end
local function executing(queue) return RQ .. ':wip:' .. queue end
local function job(task) return RQ .. ':job:' .. task end
local function execution(task) return task .. ':leased' end

local function task_field(task, name) return redis.call('HGET', key('task', task), name) end

local function queue_of(task) return task_field(task, 'queue') or MAIN_QUEUE end

local function round_of(task) return tonumber(task_field(task, 'round') or 0) end

local function latest_round(name) return tonumber(redis.call('HGET', key('rounds'), name) or 0) end

local function queue_and_owner(task)
  return queue_of(task) .. ':' .. field(task_field(task, 'fit'), 'owner')
end

local function owners_rounds(task) return key('rounds', queue_and_owner(task)) end

-- The arguments named job_* are the fields of an RQ job, as RQ itself encodes them.
local function create_job(task, queue)
  local fields = {'origin', queue}
  for name, value in pairs(args) do
    if name:sub(1, 4) == 'job_' then
      fields[#fields + 1] = name:sub(5)
      fields[#fields + 1] = value
    end
  end
  redis.call('HSET', job(task), unpack(fields))
  redis.call('SADD', RQ .. ':queues', queued(queue))
  redis.call('SADD', key('waiting'), task)
  redis.call('HSET', key('task', task), 'queued_at', now)
end

-- For work that has had its turn.
local function enqueue_first(task)
  local queue = queue_of(task)
  create_job(task, queue)
  redis.call('LPUSH', queued(queue), task)
end

-- At the end of the first round in which the owner has had no turn and has no task waiting.
local function enqueue_in_turn(task)
  local queue, rounds = queue_of(task), owners_rounds(task)
  local function at(index) return redis.call('LINDEX', queued(queue), index) end
  local length = redis.call('LLEN', queued(queue))
  local current, first = latest_round(queue), length > 0 and round_of(at(0)) or 0
  local round = math.max(
    first > current + 1 and first or current, -- the rounds between were cancelled
    latest_round(queue_and_owner(task)) + 1,
    (redis.call('ZRANGE', rounds, -1, -1, 'WITHSCORES')[2] or 0) + 1)
  local low, high = 0, length
  while low < high do
    local middle = math.floor((low + high) / 2)
    if round_of(at(middle)) <= round then low = middle + 1 else high = middle end
  end
  create_job(task, queue)
  redis.call('HSET', key('task', task), 'round', round)
  redis.call('ZADD', rounds, round, task)
  if low == length then
    redis.call('RPUSH', queued(queue), task)
  else
    redis.call('LINSERT', queued(queue), 'BEFORE', at(low), task)
  end
end

local function is_part(task) return task:find('-', 1, true) ~= nil end

-- For an owner's work that is older than its other waiting fits. The owner gets a turn for each
-- task as usual, but those fits move to its last turns.
local function enqueue_before_own(tasks)
  local queue, rounds = queue_of(tasks[1]), owners_rounds(tasks[1])
  local passed = {}
  for _, task in ipairs(redis.call('ZRANGE', rounds, 0, -1)) do
    if not is_part(task) then passed[task] = true end
  end
  for _, task in ipairs(tasks) do enqueue_in_turn(task) end
  if not next(passed) then return end

  for _, task in ipairs(tasks) do passed[task] = true end
  local line, turns = redis.call('LRANGE', queued(queue), 0, -1), {}
  for place, task in ipairs(line) do
    if passed[task] then
      turns[#turns + 1] = {place = place, task = task, round = round_of(task)}
    end
  end
  for i, turn in ipairs(turns) do
    local task = turns[(i - 1 - #tasks) % #turns + 1].task
    line[turn.place] = task
    redis.call('HSET', key('task', task), 'round', turn.round)
    redis.call('ZADD', rounds, turn.round, task)
  end
  redis.call('DEL', queued(queue))
  for first = 1, #line, 1000 do
    redis.call('RPUSH', queued(queue), unpack(line, first, math.min(first + 999, #line)))
  end
end

local function count_running(is_counted)
  local running = 0
  for _, task in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    if task_field(task, 'fit') and is_counted(task) then running = running + 1 end
  end
  return running
end

local function count_running_for(name)
  return count_running(function(task) return queue_and_owner(task) == name end)
end

-- Queues the oldest parked task of a QUEUE:OWNER. If that is too soon, it is parked again.
local function unpark(name)
  local task = redis.call('ZRANGE', key('parked', name), 0, 0)[1]
  if not task then return end
  redis.call('ZREM', key('parked', name), task)
  enqueue_before_own({task})
end

-- False if the task was not waiting.
local function stop_waiting(task)
  if redis.call('SREM', key('waiting'), task) == 0 then return false end
  redis.call('HDEL', key('strays'), task)
  if redis.call('HDEL', key('task', task), 'round') == 1 then
    redis.call('ZREM', owners_rounds(task), task)
  end
  return true
end

-- Takes a dequeued task for a worker. False if it has ended, another worker has it, or its owner
-- runs as many as `caps` allow. They are by owner, and under '' for all others.
local function start_job(task, worker, caps)
  local queue, round = queue_of(task), round_of(task)
  redis.call('LREM', dequeued(queue), 0, task)
  if not stop_waiting(task) then return false end
  local id, own = task_field(task, 'fit'), queue_and_owner(task)
  local cap = caps[field(id, 'owner')] or caps['']
  local room = cap and cap - count_running_for(own) or math.huge
  if room < 1 then
    redis.call('ZADD', key('parked', own), field(id, 'position'), task)
    redis.call('SADD', key('parked'), own)
    return false
  end
  for _, name in ipairs({queue, own}) do
    if round > latest_round(name) then redis.call('HSET', key('rounds'), name, round) end
  end
  if room > 1 then unpark(own) end
  redis.call('HSET', job(task), 'status', 'started', 'worker_name', worker)
  -- For `rq info`. With a finite score, that command would fail the job as abandoned.
  redis.call('ZADD', executing(queue), '+inf', execution(task))
  return true
end

-- Takes the task out of its queue or away from its worker, which notices at its next renewal.
local function withdraw(task)
  local queue = queue_of(task)
  if stop_waiting(task) and redis.call('LREM', dequeued(queue), 0, task) == 0 then
    redis.call('LREM', queued(queue), 1, task)
  end
  redis.call('HDEL', key('task', task), 'token')
  local was_running = redis.call('ZREM', key('leases'), task) == 1
  redis.call('ZREM', executing(queue), execution(task))
  redis.call('DEL', job(task))
  if not task_field(task, 'fit') then return end
  redis.call('ZREM', key('parked', queue_and_owner(task)), task)
  if was_running then unpark(queue_and_owner(task)) end
end

-- For owners whose next task was cancelled on its way, or whose cap has been raised.
local function unpark_forgotten(caps)
  for _, name in ipairs(redis.call('SMEMBERS', key('parked'))) do
    local cap = caps[name:match(':(.*)')] or caps[''] or math.huge
    if redis.call('EXISTS', key('parked', name)) == 0 then
      redis.call('SREM', key('parked'), name)
    elseif redis.call('EXISTS', key('rounds', name)) == 0 and count_running_for(name) < cap then
      unpark(name)
    end
  end
end

local function count_queued()
  local total = 0
  for _, queue in ipairs(QUEUES) do total = total + redis.call('LLEN', queued(queue)) end
  return total
end

-- The number of jobs ahead of each queued task.
local function read_places()
  local places = {}
  for _, queue in ipairs(QUEUES) do
    for index, task in ipairs(redis.call('LRANGE', queued(queue), 0, -1)) do
      places[task] = index - 1
    end
  end
  return places
end

local function place_of(task) return redis.call('LPOS', queued(queue_of(task)), task) end

local function parked_place(task)
  local parked = key('parked', queue_and_owner(task))
  local position = redis.call('ZSCORE', parked, task)
  return position and redis.call('ZCOUNT', parked, '-inf', '(' .. position)
end

-- Waiting tasks that are in no queue. Most were dequeued an instant ago and are about to be
-- claimed; those whose worker died in between stay missing.
local function find_strays()
  local strays = {}
  for _, queue in ipairs(QUEUES) do
    for _, task in ipairs(redis.call('LRANGE', dequeued(queue), 0, -1)) do
      if redis.call('SISMEMBER', key('waiting'), task) == 1 and queue_of(task) == queue then
        strays[#strays + 1] = task
      else
        redis.call('LREM', dequeued(queue), 0, task)
      end
    end
  end
  if redis.call('SCARD', key('waiting')) == count_queued() + #strays then return strays end
  -- Someone has edited a queue, so compare all of them.
  local places = read_places()
  strays = {}
  for _, task in ipairs(redis.call('SMEMBERS', key('waiting'))) do
    if not places[task] then strays[#strays + 1] = task end
  end
  return strays
end

-- Release 1.0 ends a task without taking it off RQ's list of executing jobs.
local function forget_ended_executions()
  for _, queue in ipairs(QUEUES) do
    for _, entry in ipairs(redis.call('ZRANGE', executing(queue), 0, -1)) do
      if not redis.call('ZSCORE', key('leases'), entry:match('^[^:]*')) then
        redis.call('ZREM', executing(queue), entry)
      end
    end
  end
end

-- Its jobs that are waiting, parked and running, and the seconds that the oldest has waited.
local function describe_queue(queue)
  local line, oldest, parked = redis.call('LRANGE', queued(queue), 0, -1), now, 0
  for _, task in ipairs(line) do oldest = math.min(oldest, task_field(task, 'queued_at') or now) end
  for _, name in ipairs(redis.call('SMEMBERS', key('parked'))) do
    if name:match('^[^:]*') == queue then
      parked = parked + redis.call('ZCARD', key('parked', name))
    end
  end
  local running = count_running(function(task) return queue_of(task) == queue end)
  return {#line, parked, running, tostring(now - oldest)}
end
