-- Goes before each script that changes several keys. The server does not undo a script that fails half way, so this
-- ends it before its first write if the ACL forbids anything that the service needs. Redis 6 cannot be asked.
if redis.acl_check_cmd then
  local key, wake, forbidden = KEYS[1], 'boresight:wake', {}
  -- Each needs as many words as a real call has.
  local function check(names, ...)
    for name in string.gmatch(names, '%S+') do
      if not redis.acl_check_cmd(name, ...) then table.insert(forbidden, name) end
    end
  end
  check('TIME')
  check('DEL EXISTS GET HGETALL HKEYS HLEN HVALS INCR SMEMBERS XLEN ZCARD', key)
  check('EXPIRE HDEL HEXISTS HGET HMGET SADD SET SREM XDEL ZREM', key, '0')
  check('HINCRBY HSET HSETNX XRANGE XREVRANGE XTRIM ZADD', key, '0', '0')
  check('ZRANGE ZRANGEBYLEX ZRANGEBYSCORE ZREMRANGEBYLEX ZREMRANGEBYSCORE ZREVRANGEBYLEX', key, '0', '0')
  check('XADD', key, '*', '0', '0')
  if not (redis.acl_check_cmd('PUBLISH', wake, '') and redis.acl_check_cmd('SUBSCRIBE', wake)) then
    table.insert(forbidden, 'PUBLISH and SUBSCRIBE on the channel ' .. wake)
  end
  if forbidden[1] then return redis.error_reply('NOPERM allow ' .. table.concat(forbidden, ', ')) end
end
