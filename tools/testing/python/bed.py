# SPDX-License-Identifier: MIT
"""What each test starts with: an empty tenant on the device under test, and a scratch folder."""

import contextlib
import os
import tempfile
import unittest
from collections.abc import Iterator
from pathlib import Path

import kvssd


class Bed(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.device = self.enterContext(kvssd.open_device(os.environ["KVSSD_TEST_DEVICE"]))
        self.addCleanup(self.destroy_tenants)
        self.device.create("py.first")
        self.kv = self.enterContext(self.device.open("py.first"))

    def destroy_tenants(self) -> None:
        for tenant in self.device.tenants():
            if tenant.name.startswith("py."):
                self.device.destroy(tenant.name)

    @contextlib.contextmanager
    def fails(self, kind: type[BaseException], words: str = "") -> Iterator[None]:
        """The block raises just that class, and its message has these words."""
        with self.assertRaises(kind) as caught:
            yield
        self.assertIs(type(caught.exception), kind)
        self.assertIn(words, str(caught.exception))
