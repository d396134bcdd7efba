-- Large predictions. Each is a job like a fit, whose `spec` is the rows to predict and whose
-- `result` is the file. Callers pass the `kind` to the commands that the two share.

local PREDICTION = {
  'format', 'id', 'status', 'order', 'done', 'total', 'retries', 'created_at', 'started_at',
  'finished_at', 'error', 'result_blob',
}

function commands.submit_prediction()
  local refusal = refuse_job()
  if refusal then return refusal end
  redis.call('HSET', key('fit', args.id), 'format', args.format, 'kind', args.kind,
    'order', args.order)
  return open_job(args.id)
end

function commands.get_prediction()
  return is_owned(args.id) and with_place(read_fields(args.id, PREDICTION), args.id, place_of)
end

function commands.list_predictions()
  return page(key('predictions', args.owner), function(id) return read_listed(id, PREDICTION) end)
end

function commands.expire_predictions()
  local expired = due(key('predictions_finished'), now - args.seconds)
  for _, id in ipairs(expired) do
    redis.call('ZREM', key('predictions_finished'), id)
    delete_fit(id)
  end
  return #expired
end
