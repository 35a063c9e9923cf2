# SPDX-License-Identifier: MIT
"""Queries and indexes, against the same work done in Python."""

import json
import random
from collections.abc import Callable
from typing import Any

import kvssd
from bed import Bed
from kvssd import OR, Desc, Join, compare, has, missing, quote, term

Record = dict[str, Any]
TEXTS = ("plain", "5", 'a"b', "it's", "back\\slash", "Zürich", "", "=x")


class WithRecords(Bed):
    def setUp(self) -> None:
        super().setUp()
        draw = random.Random(3)
        self.records: dict[bytes, Record] = {
            b"%03d" % i: {"a": draw.randrange(-5, 6), "b": draw.randrange(9),
                          "s": draw.choice(TEXTS)} | ({"opt": i} if i % 3 else {})
            for i in range(300)}
        self.kv.update({key: json.dumps(record) for key, record in self.records.items()})

    def keys_where(self, holds: Callable[[Record], object]) -> list[bytes]:
        return [key for key, record in self.records.items() if holds(record)]

    def assert_finds(self, query: kvssd.Query, holds: Callable[[Record], object]) -> None:
        keys = self.keys_where(holds)
        self.assertTrue(0 < len(keys) < len(self.records))
        self.assertEqual(sorted(query.only_keys()), keys)
        self.assertEqual(query.count(), len(keys))
        self.assertEqual(dict(query.json()), {key: self.records[key] for key in keys})
        self.assertEqual(sorted(dict(query)), keys)


class Conditions(WithRecords):
    def test_none_is_not_given(self) -> None:
        self.assert_finds(self.kv.find("a>0", where=None, sort=None, then=None, select=None),
                          lambda r: r["a"] > 0)
        self.assert_finds(self.kv.scan("a>0", where=None, select=None), lambda r: r["a"] > 0)

    def test_terms(self) -> None:
        find = self.kv.find
        self.assert_finds(find("a>=2", "b=3", OR, "a=-5"),
                          lambda r: r["a"] >= 2 and r["b"] == 3 or r["a"] == -5)
        self.assert_finds(find(~term("a", "<", 0), has("opt")),
                          lambda r: r["a"] >= 0 and "opt" in r)
        self.assert_finds(find(missing("opt"), compare("a", ">", "b")),
                          lambda r: "opt" not in r and r["a"] > r["b"])
        self.assert_finds(find(among={"a": [1, -2], "s": ["plain", "it's"]}),
                          lambda r: r["a"] in (1, -2) and r["s"] in ("plain", "it's"))
        others = {r["b"] for r in self.records.values() if r.get("opt", 9) < 5}
        self.assert_finds(find(join=Join("a", "b", "opt<5")), lambda r: r["a"] in others)

    def test_any_text_can_be_asked_for(self) -> None:
        for text in TEXTS:
            self.assert_finds(self.kv.find(term("s", "=", text)), lambda r: r["s"] == text)
            self.assert_finds(self.kv.find(where=f"s = {quote(text)}"), lambda r: r["s"] == text)

    def test_among_keeps_text_as_text(self) -> None:
        values = (None, True, False, 0, 1, 7, 12, -1.5, 100)
        texts = ("null", "true", "false", "0", "-0", "1", "12", "12.0", "-1.5", "1e2", "1E+2",
                 "007", "+1", "1.", " 1", "1 ", "NULL", '"12"', "")
        self.kv.update({f"v{value}": json.dumps({"x": value}) for value in values})
        self.kv.update({f"t{text}": json.dumps({"x": text}) for text in texts})

        def among(*listed: str | int | None) -> set[str]:
            return {key.decode() for key in self.kv.find(among={"x": iter(listed)}).only_keys()}

        for indexed in (False, True):
            if indexed:
                self.kv.create_index("x")
            for text in texts:
                self.assertEqual(among(text, "absent"), {f"t{text}"})
            self.assertEqual(among("NULL", 7), {"tNULL", "v7"})
            self.assertEqual(among("null", None), {"tnull", "vNone"})
        with self.fails(ValueError, "cannot keep 'null' a string"):
            among("null", 7)

    def test_expressions(self) -> None:
        self.assert_finds(self.kv.find(where=[f"b-{quote(-2)} > 5", "s like '%a%'"]),
                          lambda r: r["b"] > 3 and "a" in r["s"])
        self.assert_finds(self.kv.scan("both=4", let={"both": "a + b"}),
                          lambda r: r["a"] + r["b"] == 4)

    def test_a_bad_query_fails_at_once_and_is_quoted(self) -> None:
        with self.fails(kvssd.InvalidArgument, "'no operator'"):
            self.kv.find("a=1", "no operator")
        with self.fails(kvssd.InvalidArgument, "'a +'"):
            self.kv.find(where="a +")
        self.assertRaises(ValueError, self.kv.find, "a=1\0")
        self.assertRaises(ValueError, self.kv.find, limit=-1)
        self.assertRaises(ValueError, self.kv.find, then="a")
        self.assertRaises(TypeError, self.kv.find, among={"s": "plain"})
        self.assertRaises(TypeError, self.kv.find, 5)

    def test_deleting_the_matches(self) -> None:
        with self.fails(kvssd.PermissionDenied, "force=True"):
            self.kv.find().delete()
        self.assertEqual(self.kv.find("a<0").delete(), len(self.keys_where(lambda r: r["a"] < 0)))
        self.assertEqual(list(self.kv), self.keys_where(lambda r: r["a"] >= 0))


class Results(WithRecords):
    def test_sorting_and_selecting(self) -> None:
        order = sorted(self.records.items(), key=lambda p: (-p[1]["a"], p[1]["b"], p[0]))
        for query in (self.kv.find(sort="a", desc=True, then="b", limit=40, select="a"),
                      self.kv.find(sort=[Desc("a"), "b"], limit=40, select=["a"])):
            self.assertEqual(query.count(), 40)
            self.assertEqual(list(query.json()), [(k, {"a": r["a"]}) for k, r in order[:40]])

    def test_groups(self) -> None:
        expected = []
        for text in sorted(TEXTS, key=str.encode):
            numbers = [r["a"] for r in self.records.values() if r["s"] == text]
            expected.append({"s": text, "count": len(numbers), "sum(a)": sum(numbers),
                             "max(a)": max(numbers), "avg(a)": sum(numbers) / len(numbers),
                             "min(absent)": None})
        self.assertEqual(self.kv.scan().aggregate("s", sum="a", max="a", avg="a", min="absent"),
                         expected)
        (top,) = self.kv.find(sort=Desc("count"), limit=1).aggregate("s")
        self.assertEqual(top["count"], max(group["count"] for group in expected))
        self.assertEqual(self.kv.find("a=99").count(), 0)

    def test_pages_both_ways(self) -> None:
        for desc in (False, True):
            keys: list[bytes] = []
            while page := list(self.kv.scan("a>0", desc=desc, limit=25,
                                            after=keys[-1] if keys else None).only_keys()):
                keys += page
            self.assertEqual(keys, sorted(self.keys_where(lambda r: r["a"] > 0), reverse=desc))
            self.assertEqual(self.kv.scan(after="009", desc=desc).count(), 9 if desc else 290)
        self.assertEqual(list(self.kv.scan(prefix="01", start="015", stop="017").only_keys()),
                         [b"015", b"016"])

    def test_a_cursor_seeks_and_turns(self) -> None:
        with self.kv.find(prefix="1").cursor() as cursor:
            steps = [cursor.prev(), cursor.next()]
            cursor.seek("1505")
            steps += [cursor.next(), cursor.prev(), next(cursor)]
        self.assertEqual([step and step[0] for step in steps],
                         [b"199", None, b"151", b"150", b"151"])
        self.assertRaises(kvssd.Closed, cursor.next)

    def test_a_query_that_is_dropped_frees_its_cursor(self) -> None:
        self.kv.update({f"big{i}": bytes(200000) for i in range(9)})
        for _ in range(3):
            self.assertEqual(next(self.kv.scan())[0], b"000")
        with self.kv.scan() as query:
            next(query)
            self.assertEqual(self.kv.stat().cursors, 1)
        self.assertEqual((self.kv.stat().cursors, list(query)), (0, []))

    def test_indexes(self) -> None:
        self.kv.create_index("a")
        self.kv.create_index("a", exist_ok=True)
        self.kv.create_index("both", "range", expression="a + b")
        with self.fails(kvssd.AlreadyExists):
            self.kv.create_index("a")
        self.assertEqual([(i.attr, i.kind, i.expression) for i in self.kv.indexes()],
                         [("a", "value", None), ("both", "range", "a + b")])
        explained = self.kv.find("a=1", plan="index").explain()
        self.assertEqual((explained.plan, explained.rows),
                         ("index", len(self.keys_where(lambda r: r["a"] == 1))))
        self.assert_finds(self.kv.find("both>9"), lambda r: r["a"] + r["b"] > 9)
        self.kv.drop_index("a")
        with self.fails(kvssd.NotFound):
            self.kv.drop_index("both", "bitmap")
        self.assertEqual(len(self.kv.indexes()), 1)
