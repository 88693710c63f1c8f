"""Uses redis-py with its default settings: plain.py HOST PORT."""
import sys

import redis

r = redis.Redis(sys.argv[1], int(sys.argv[2]))
assert r.set("py:k", b"\x00\xff", ex=100) and r.get("py:k") == b"\x00\xff"
assert 0 < r.ttl("py:k") <= 100
assert r.mset({"py:a": 1, "py:b": 2}) and r.mget("py:b", "py:none", "py:a") == [b"2", None, b"1"]
assert r.incrbyfloat("py:a", 0.5) == 1.5
assert r.info()["loading"] == 0 and r.client_list()

try:
    r.pipeline().incr("py:b").execute()  # a transaction, by default
    raise AssertionError("the transaction ran")
except redis.ResponseError as e:
    assert "MULTI is not supported" in str(e), e
assert r.get("py:b") == b"2"

# It writes all of a pipeline before it reads: here 30 MB each way.
pipe = r.pipeline(transaction=False)
value = b"v" * 10_000
for i in range(3000):
    pipe.set(f"py:n:{i}", value).get(f"py:n:{i}")
assert pipe.execute() == [True, value] * 3000

keys = list(r.scan_iter("py:n:*"))
assert len(keys) == len(set(keys)) == r.delete(*keys) == 3000
print("ok")
