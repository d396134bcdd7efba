-- Lists of fits, and what can change about one after it was submitted.

local SUMMARY = {
  'format', 'id', 'status', 'dataset', 'done', 'total', 'retries', 'created_at', 'started_at',
  'finished_at', 'error', 'name', 'tags', 'keep', 'released_at', 'subject', 'figures',
}
local SEARCHED = {'position', 'id', 'status', 'dataset', 'name', 'tags', 'keep', 'subject'}

local function read_fields(id, names)
  local values, fields = redis.call('HMGET', key('fit', id), unpack(names)), {}
  for i, name in ipairs(names) do
    if values[i] then
      fields[#fields + 1] = name
      fields[#fields + 1] = values[i]
    end
  end
  return fields
end

local function read_summary(id) return with_place(read_fields(id, SUMMARY), id, place_of) end

local places -- read once at most, where a search for each fit could hold Redis up
local function read_listed(id, names)
  return with_place(read_fields(id, names or SUMMARY), id, function()
    places = places or read_places()
    return places[id]
  end)
end

function commands.get_summary() return is_owned(args.id) and read_summary(args.id) end

function commands.list_fits()
  local index = args.status and key('fits', args.owner, args.status) or key('fits', args.owner)
  return page(index, read_listed)
end

function commands.read_listed()
  local found = {}
  for id in args.ids:gmatch('%w+') do
    if is_owned(id) then found[#found + 1] = read_listed(id) end
  end
  return found
end

-- Each as one JSON object, which the client parses far faster than a list of replies.
function commands.scan_fits()
  return page(key('fits', args.owner), function(id)
    local fields, record = read_fields(id, SEARCHED), {}
    for i = 1, #fields, 2 do record[fields[i]] = fields[i + 1] end
    return cjson.encode(record)
  end)
end

function commands.update_fit()
  local id, fit = args.id, key('fit', args.id)
  if not is_owned(id) then return false end
  local was_kept = field(id, 'keep')
  if args.labels and is_stored(args.labels) then
    redis.call('HSET', fit, 'labels', args.labels, 'dataset_record', args.dataset_record)
    hold(fit, args.labels)
  end
  write_notes(id)
  if field(id, 'keep') then
    redis.call('ZREM', key('fits_finished'), id)
  elseif was_kept and field(id, 'finished_at') then -- a mistaken click must not delete an old fit
    redis.call('HSET', fit, 'released_at', now)
    redis.call('ZADD', key('fits_finished'), now, id)
  end
  return read_summary(id)
end

function commands.get_blob_sizes()
  if not is_owned(args.id) then return {0, 0} end
  return {blob_bytes(field(args.id, 'spec_blob')), blob_bytes(field(args.id, 'result_blob'))}
end
