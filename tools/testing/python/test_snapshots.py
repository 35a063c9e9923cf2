# SPDX-License-Identifier: MIT
"""Named and unnamed snapshots."""

from datetime import datetime, timedelta, timezone

import kvssd
from bed import Bed


class Snapshots(Bed):
    def test_a_named_one_is_read_listed_and_rolled_back_to(self) -> None:
        self.kv.update(a='{"n": 1}', b='{"n": 2}')
        self.kv.create_snapshot("one")
        self.kv.clear()
        self.kv["c"] = '{"n": 2}'
        self.kv.create_snapshot("one", exist_ok=True)
        with self.kv.open_snapshot("one") as one:
            self.assertEqual((len(one), list(one), "c" in one), (2, [b"a", b"b"], False))
            self.assertEqual(list(one.find("n=2").only_keys()), [b"b"])
            self.assertEqual(one.get_many(["a", "c"]), [b'{"n": 1}', None])
            self.assertEqual(one.read("b", 6, 1), b"2")
            with self.fails(kvssd.ReadOnly, "cannot be changed"):
                one["a"] = ""

        [listed] = self.kv.snapshots()
        self.assertEqual(listed,
                         kvssd.Snapshot("one", listed.id, listed.created, 2, 18, 18, False))
        assert listed.created
        self.assertLess(abs(datetime.now(timezone.utc) - listed.created), timedelta(days=1))
        self.assertEqual((self.kv.stat().snapshots, self.kv.stat().snapshot_bytes), (1, 18))
        self.kv.rollback("one")
        self.assertEqual(list(self.kv), [b"a", b"b"])

    def test_an_unnamed_one_outlasts_writes_and_its_tenants_handle(self) -> None:
        self.kv["a"] = "1"
        with self.device.open("py.first", readonly=True) as reader:
            now = reader.open_snapshot()
        self.kv.update(a="2", b="3")
        self.assertEqual(dict(now), {b"a": b"1"})
        now.close()
        self.assertEqual(self.kv.stat().cursors, 0)
        self.assertRaises(kvssd.Closed, now.get, "a")

    def test_a_missing_snapshot_is_not_taken_for_a_missing_key(self) -> None:
        self.kv.create_snapshot("one")
        with self.fails(kvssd.AlreadyExists, "'one' exists"):
            self.kv.create_snapshot("one")
        with self.kv.open_snapshot("one") as one:
            self.kv.drop_snapshot("one")
            with self.fails(kvssd.NotFound, "has been dropped"):
                one.get("a")
        with self.fails(kvssd.NotFound, "no snapshot 'one'"):
            self.kv.open_snapshot("one")
        with self.fails(kvssd.NotFound, "no snapshot 'one'"):
            self.kv.rollback("one")
        with self.fails(kvssd.NotFound, "no snapshot 'one'"):
            self.kv.drop_snapshot("one")
