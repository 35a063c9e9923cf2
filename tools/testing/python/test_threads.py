# SPDX-License-Identifier: MIT
"""Threads that share a handle, close it, or fork."""

import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import kvssd
from bed import Bed

T = TypeVar("T")


def at_once(count: int, work: Callable[[int], T]) -> list[T]:
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


class Sharing(Bed):
    def test_no_update_is_lost(self) -> None:
        numbers = at_once(10, lambda _: [self.kv.incr("n") for _ in range(10)])
        self.assertEqual(sorted(sum(numbers, [])), list(range(1, 101)))
        self.assertEqual(len(set(at_once(8, lambda i: self.kv.setdefault("k", str(i))))), 1)

    def test_each_pair_is_popped_once(self) -> None:
        keys = [b"%02d" % i for i in range(60)]
        self.kv.update(dict.fromkeys(keys, b""))
        popped = at_once(4, lambda _: [self.kv.popitem()[0] for _ in range(15)])
        self.assertEqual(sorted(sum(popped, [])), keys)

    def test_threads_that_share_a_query_get_each_pair_once(self) -> None:
        self.kv.update((b"%05d" % i, bytes(300)) for i in range(4000))
        for shared in (self.kv.scan(), self.kv.scan().cursor()):
            self.assertEqual(sorted(sum(at_once(4, lambda _: list(shared)), [])),
                             list(self.kv.items()))

    def test_a_get_is_whole_while_the_value_changes_its_length(self) -> None:
        values = [bytes([size % 251]) * size for size in (10, 5000, 9000, 60000)]
        self.kv["k"] = values[0]

        def work(thread: int) -> None:
            for i in range(100):
                self.kv["k"] = values[(thread + i) % 4]
                self.assertIn(self.kv["k"], values)

        at_once(4, work)

    def test_a_call_that_waits_lets_other_threads_run(self) -> None:
        """The load ends only once this thread has fed it more than a pipe holds."""
        reader, writer = os.pipe()
        self.addCleanup(os.close, reader)
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(self.kv.load, reader, auto_key=True)
            with open(writer, "wb") as pipe:
                pipe.write(b'{"text":"%s"}\n' % (b"x" * 1000) * 2000)
            self.assertEqual(load.result().stored, 2000)


class Closing(Bed):
    def test_a_close_amid_calls_of_every_kind(self) -> None:
        self.kv.update((f"r{i}", bytes(2000)) for i in range(300))
        for _ in range(5):
            kv = kvssd.open(self.kv.name)
            calls: list[Callable[[], object]] = [
                lambda: kv["r1"], lambda: list(kv.items()), lambda: next(kv.scan().cursor()),
                lambda: kv.get_many(["r1", "r2"]), kv.stat, lambda: kv.incr("n")]
            busy = threading.Barrier(len(calls) + 2)
            before = int(self.kv.get("n", b"0"))

            def work(thread: int) -> int:
                done = 0
                busy.wait()
                if thread >= len(calls):
                    kv.close()
                    return 0
                with self.fails(kvssd.Closed, "closed"):
                    while True:
                        calls[thread]()
                        done += 1
                return done

            increments = at_once(len(calls) + 2, work)[len(calls) - 1]
            self.assertEqual(int(self.kv.get("n", b"0")), before + increments)
            self.assertEqual(self.kv.stat().cursors, 0)

    def test_what_outlives_its_tenant(self) -> None:
        self.kv["k"] = "v"
        cursor, query, batch = self.kv.scan().cursor(), self.kv.scan(), self.kv.batch()
        batch["a"] = "b"
        self.kv.close()
        self.kv.close()
        self.assertTrue(self.kv.closed)
        calls: list[Callable[[], Any]] = [cursor.next, query.count, batch.write, self.kv.sync,
                                          lambda: self.kv.load(os.devnull), lambda: "k" in self.kv]
        for call in calls:
            self.assertRaises(kvssd.Closed, call)
        cursor.close()

    def test_a_cursor_keeps_its_tenant_open(self) -> None:
        self.kv["k"] = "v"
        self.assertEqual(kvssd.open(self.kv.name).scan().cursor().next(), (b"k", b"v"))

    def test_a_child_cannot_disturb_the_handles_that_it_inherits(self) -> None:
        self.kv.update(a="1", b="2")
        cursor = self.kv.scan().cursor()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            try:
                with self.fails(kvssd.Closed, "fork"):
                    self.kv["a"] = "child"
                cursor.close()
                self.kv.close()
                os._exit(0)
            finally:
                os._exit(1)
        self.assertEqual(os.waitpid(child, 0)[1], 0)
        self.assertEqual(list(cursor), [(b"a", b"1"), (b"b", b"2")])
