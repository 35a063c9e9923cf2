# SPDX-License-Identifier: MIT
"""The mapping, changes in one step, expiry and batches."""

import math
import pickle
import random
import time
from collections.abc import MutableMapping
from datetime import datetime, timedelta
from typing import Any

import kvssd
from bed import Bed


class Mapping(Bed):
    def test_it_behaves_as_a_dict(self) -> None:
        draw = random.Random(1)
        model: dict[bytes, bytes] = {}
        sizes = (0, 1, 100, 4095, 4096, 4097, 9000, 70000)

        def outcome(mapping: Any, method: str, *args: Any) -> Any:
            try:
                return getattr(mapping, method)(*args)
            except KeyError as error:
                return KeyError, error.args

        for _ in range(800):
            key = bytes([draw.randrange(12)]) * draw.choice((1, 255))
            value = draw.randbytes(draw.choice(sizes))
            call: tuple[Any, ...] = draw.choice((
                ("__setitem__", key, value), ("__getitem__", key), ("__delitem__", key),
                ("__contains__", key), ("get", key), ("get", key, 7), ("pop", key), ("pop", key, 7),
                ("setdefault", key, value), ("update", {key: value}), ("__len__",)))
            self.assertEqual(outcome(self.kv, *call), outcome(model, *call), call[:2])
        self.assertIsInstance(self.kv, MutableMapping)
        self.assertEqual(self.kv, model)
        self.assertEqual(list(self.kv.items()), sorted(model.items()))
        self.assertEqual(list(self.kv.values()), [model[key] for key in sorted(model)])
        self.assertEqual(list(reversed(self.kv)), sorted(model, reverse=True))
        self.assertEqual(self.kv.popitem(), min(model.items()))
        self.kv.clear()
        self.assertFalse(self.kv)
        self.assertRaises(KeyError, self.kv.popitem)

    def test_text_and_buffers_are_stored_as_bytes(self) -> None:
        self.kv["Zürich"] = "Züri"
        self.kv[bytearray(b"a\0b")] = memoryview(b"0123")[1:]
        self.assertEqual(dict(self.kv), {"Zürich".encode(): "Züri".encode(), b"a\0b": b"123"})
        self.assertEqual(self.kv.get("absent", default=5), 5)
        self.assertEqual(self.kv.size_of("Zürich"), 5)
        wrong: Any
        for wrong in (5, None, ["k"]):
            self.assertRaises(TypeError, self.kv.get, wrong)
            self.assertRaises(TypeError, self.kv.__setitem__, "k", wrong)
            self.assertRaises(TypeError, self.kv.update, {"k": wrong})

    def test_limits(self) -> None:
        largest = random.Random(2).randbytes(kvssd.VALUE_MAX)
        self.kv["k"] = largest
        with self.fails(kvssd.TooLarge, "at most 2M"):
            self.kv["k"] = largest + b"x"
        with self.fails(kvssd.InvalidArgument, "this one has 256"):
            self.kv["k" * 256] = ""
        self.assertEqual(self.kv["k"], largest)
        for offset, length in ((0, 0), (5, 9), (2097000, 999), (1 << 40, 1), (7, 1 << 40)):
            self.assertEqual(self.kv.read("k", offset, length), largest[offset:offset + length])
        self.assertEqual(self.kv.read("k", 2097150), largest[-2:])
        self.assertRaises(ValueError, self.kv.read, "k", -1)

    def test_a_loop_may_write(self) -> None:
        self.kv.update((f"{i:05}", "v") for i in range(5000))
        for key in self.kv:
            if key.endswith(b"00"):
                self.kv[key + b"+"] = "new"
        self.assertEqual(len(self.kv), 5050)
        keys = [f"{i:05}" for i in range(5002)]
        self.assertEqual(self.kv.get_many(keys), [b"v"] * 5000 + [None] * 2)

    def test_a_bulk_load_counts_a_repeated_key_once(self) -> None:
        self.kv.put_many([("a", "1"), ("b", "2"), ("a", "3")], bulk=True)
        self.assertEqual((len(self.kv), self.kv["a"]), (2, b"3"))


class Changes(Bed):
    def test_each_condition_has_its_exception(self) -> None:
        with self.fails(kvssd.NoSuchKey, "no such key: 'k'"):
            self.kv.put("k", "a", if_present=True)
        self.kv.put("k", "b", if_absent=True, sync=True)
        with self.fails(kvssd.KeyExists, "the key exists"):
            self.kv.put("k", "c", if_absent=True)
        with self.fails(kvssd.ValueDiffers, "expected value"):
            self.kv.put("k", "d", if_value="")
        with self.fails(kvssd.ValueDiffers):
            self.kv.delete("k", if_value="x")
        self.kv.put("k", "e", if_value="b")
        self.kv.delete("k", if_value="e")
        self.kv.delete("k")
        with self.fails(kvssd.NoSuchKey):
            self.kv.delete("k", if_present=True)

    def test_an_exception_crosses_processes(self) -> None:
        self.kv["k"] = ""
        for key in ("k", "absent"):
            with self.assertRaises(kvssd.ConditionFailed) as caught:
                self.kv.put(key, "", if_absent=key == "k", if_present=key != "k")
            sent, got = caught.exception, pickle.loads(pickle.dumps(caught.exception))
            self.assertEqual((type(got), str(got), got.errno, got.key),
                             (type(sent), str(sent), sent.errno, key))

    def test_edits(self) -> None:
        self.assertEqual([self.kv.incr("n"), self.kv.incr("n", -5)], [1, -4])
        self.kv["o"] = '{"a":1.50,"b":2}'
        self.assertEqual(self.kv.incr("o", 3, attr="b"), 5)
        self.kv.patch("o", {"b": None, "c": "é"})
        self.assertEqual(self.kv["o"].decode(), '{"a":1.50,"c":"é"}')
        self.kv.append("s", "x")
        self.kv.append("s", b"y")
        with self.fails(kvssd.WrongValue, "not a whole number"):
            self.kv.incr("s")
        with self.fails(kvssd.InvalidArgument, "the patch"):
            self.kv.patch("o", "{")
        with self.fails(kvssd.NoSuchKey):
            self.kv.patch("absent", {})
        self.assertRaises(ValueError, self.kv.incr, "n", 1 << 63)
        self.assertRaises(ValueError, self.kv.incr, "n", -(1 << 63) - 1, ttl="1h")
        self.assertEqual(self.kv.get_many(["s", "n"]), [b"xy", b"-4"])


class Expiry(Bed):
    def assert_expires_in(self, key: str, hours: int) -> None:
        self.assertAlmostEqual(self.kv.ttl(key) or 0, hours * 3600, delta=900)

    def test_each_form_of_a_ttl(self) -> None:
        ttl: Any
        for ttl in (7200, 7200.0, "2h", "120m", timedelta(hours=2),
                    datetime.now().astimezone() + timedelta(hours=2)):
            self.kv.put("k", "1", ttl=ttl)
            self.assert_expires_in("k", 2)
        wrong: Any
        for wrong in (0, 0.0009, -1, math.nan, "5", "soon", 1e12):
            self.assertRaises(ValueError, self.kv.put, "k", "2", ttl=wrong)
        self.assertRaises(TypeError, self.kv.put, "k", "2", ttl=True)
        self.assertEqual(self.kv["k"], b"1")

    def test_a_change_keeps_the_expiry_unless_it_has_its_own(self) -> None:
        self.kv.put("k", "1", ttl="2h")
        self.kv.incr("k")
        self.kv.append("k", "0")
        self.kv.put("k", "5", if_value="20")
        self.assert_expires_in("k", 2)
        self.assertEqual(self.kv.incr("k", ttl="3h"), 6)
        self.assert_expires_in("k", 3)
        self.kv.append("k", "0", ttl="4h")
        self.assert_expires_in("k", 4)
        self.kv.patch("k", {"a": 1}, ttl="5h")
        self.assert_expires_in("k", 5)
        self.kv.expire("k", "1d")
        self.assert_expires_in("k", 24)
        self.kv.expire("k", None)
        self.assertIsNone(self.kv.ttl("k"))
        self.assertRaises(KeyError, self.kv.ttl, "absent")

    def test_a_tenant_has_a_default(self) -> None:
        self.device.set("py.first", ttl="2h")
        self.assertEqual(self.kv.stat().tenant.ttl, 7200)
        self.kv["plain"] = ""
        self.kv.put("lasting", "", ttl=math.inf)
        self.kv.put_many({"many": ""}, ttl="3h")
        self.assert_expires_in("plain", 2)
        self.assert_expires_in("many", 3)
        self.assertIsNone(self.kv.ttl("lasting"))
        self.device.set("py.first", ttl=math.inf)
        self.assertIsNone(self.kv.stat().tenant.ttl)

    def test_an_expired_record_is_gone(self) -> None:
        self.kv.put("k", "v", ttl=0.001)
        while "k" in self.kv:
            time.sleep(0.01)
        self.assertEqual((list(self.kv), len(self.kv)), ([], 0))


class Batches(Bed):
    def test_operations_see_each_other(self) -> None:
        value = bytearray(b"1")
        with self.kv.batch(sync=True) as batch:
            batch["a"] = value
            value[0] = 0
            batch.incr("a", 4)
            batch.append("a", "0", ttl="1h")
            batch.expect("a", "50")
            batch.put("o", "{}", if_absent=True)
            batch.patch("o", {"x": 1})
            batch.incr("o", attr="x")
            del batch["absent"]
            self.assertEqual((len(batch), len(self.kv)), (8, 0))
        self.assertEqual(batch.numbers, [5, 2])
        self.assertEqual(self.kv, {b"a": b"50", b"o": b'{"x":2}'})
        self.assertEqual([self.kv.ttl(key) is None for key in self.kv], [False, True])

    def test_a_failure_changes_nothing(self) -> None:
        with self.fails(kvssd.ValueDiffers), self.kv.batch() as batch:
            batch["a"] = "1"
            batch.delete("b", if_value="2")
        with self.fails(ZeroDivisionError), self.kv.batch() as batch:
            batch["a"] = "1"
            raise ZeroDivisionError
        with self.fails(kvssd.TooLarge, "16"), self.kv.batch() as batch:
            for i in range(16385):
                batch[str(i)] = ""
        self.assertEqual(len(self.kv), 0)

    def test_more_increments_than_have_results(self) -> None:
        batch = self.kv.batch()
        for _ in range(513):
            batch.incr("n")
        self.assertIsNone(batch.write())
        self.assertEqual((batch.write(), self.kv["n"]), ([], b"513"))
