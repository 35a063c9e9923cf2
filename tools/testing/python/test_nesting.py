# SPDX-License-Identifier: MIT
"""No expression overruns a small stack: it is answered, or refused with its cause."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import kvssd
from bed import Bed

STACK = 128 << 10
LEVELS = 100
# What stands before and after an operand, to put it one level deeper and keep its truth.
WRAPPERS = (("(", ")"), ("+", ""), ("- ", ""), ("abs(", ")"), ("coalesce(", ", 0)"),
            ("cast(", " as int)"), ("case when 0 then 0 else ", " end"), ("iif(0, 0, ", ")"))
# What can follow an operand again and again, and keep its truth.
LINKS = (" and a", " or a", " * a", " = a", " + null is null and a", " in (a)")


def wrapped(wrapper: tuple[str, str], operand: str, times: int) -> str:
    return wrapper[0] * times + operand + wrapper[1] * times


class SmallStack(Bed):
    def setUp(self) -> None:
        super().setUp()
        self.kv.update({"no": '{"a":0}', "yes": '{"a":1}'})
        self.addCleanup(threading.stack_size, threading.stack_size(STACK))
        self.thread = self.enterContext(ThreadPoolExecutor(1))

    def in_thread(self, call: Callable[[], object]) -> object:
        return self.thread.submit(call).result()

    def finds(self, where: str, let: dict[str, str] | None = None) -> None:
        keys = self.in_thread(lambda: list(self.kv.find(where=where, let=let).only_keys()))
        self.assertEqual(keys, [b"yes"], where[:40])

    def refuses(self, where: str, cause: str) -> None:
        with self.assertRaisesRegex(kvssd.Error, cause):
            self.finds(where)
        with self.assertRaisesRegex(kvssd.Error, cause):
            self.in_thread(lambda: self.kv.create_index("deep", expression=where))

    def test_nesting(self) -> None:
        for wrapper in WRAPPERS:
            self.finds(wrapped(wrapper, "a", LEVELS - 1))
            for times in (LEVELS, 100_000):
                self.refuses(wrapped(wrapper, "a", times), "nested too deeply; the limit is 100")
        self.finds("not " * (LEVELS - 2) + "a")
        self.refuses("not " * LEVELS + "a", "nested too deeply; the limit is 100")

    def test_chains(self) -> None:
        for link in LINKS:
            self.finds("a" + link * 1000)
            self.refuses("a" + link * 100_000, "too long")
        self.finds("a" + " and a" * 5000)
        self.finds("a * (a" + " not null" * 8000 + ")")
        self.finds("a in (" + "null, " * 8000 + "1)")
        self.finds("case" + " when null then null" * 5000 + " else a end")

    def test_a_chain_is_compared_with_an_index(self) -> None:
        chain = "a" + " or a" * 400
        self.in_thread(lambda: self.kv.create_index("deep", expression=f"({chain}) and a"))
        for first, plan in (("a", "index"), ("b", "scan")):
            query = self.kv.find(where=f"({first}{chain[1:]}) and a", plan="index")
            self.assertEqual(self.in_thread(query.count), 1)
            self.assertEqual(self.in_thread(lambda: query.explain().plan), plan)

    def test_names_that_use_later_names(self) -> None:
        for wrapper in WRAPPERS[:4]:
            let = {f"n{i}": wrapped(wrapper, f"n{i + 1}", LEVELS - 1) for i in range(31)}
            self.finds("n0", let | {"n31": "a"})
