# SPDX-License-Identifier: MIT
"""Devices, tenants, loads and dumps."""

import contextlib
import gzip
import io
import os
import subprocess
import sys

import kvssd
from bed import Bed


class Tenants(Bed):
    def test_rename_and_read_only(self) -> None:
        self.kv["a"] = "1"
        self.device.rename("py.first", "py.renamed")
        self.device.set("py.renamed", read_only=True)
        self.device.set("py.renamed", weight=7)
        settings = self.kv.stat().tenant
        self.assertEqual((settings.name, settings.read_only, self.kv["a"]),
                         ("py.renamed", True, b"1"))
        with self.fails(kvssd.ReadOnly, "the tenant is read-only"):
            self.kv["a"] = "2"
        self.device.set("py.renamed", read_only=False)
        self.kv["a"] = "2"
        self.device.create("py.other")
        with self.fails(kvssd.AlreadyExists, "'py.other' exists"):
            self.device.rename("py.renamed", "py.other")

    def test_backup_and_restore(self) -> None:
        saved, stages = self.folder / "saved", set()
        self.kv["a"] = "1"
        self.assertEqual(self.device.backup(saved, progress=lambda at: stages.add(at.stage)), 1)
        self.assertEqual(stages, {"backup"})
        self.kv["a"] = "2"
        self.assertEqual(self.device.backup(saved, keep=2), 2)
        with self.fails(kvssd.AlreadyExists, "nothing was restored"):
            self.device.restore(saved, tenant="py.first")
        self.assertEqual(self.device.restore(saved, backup=1, tenant="py.first",
                                             new_name="py.old"), 1)
        with self.device.open("py.old") as old:
            self.assertEqual(old["a"], b"1")
        for layer in saved.glob("*.layer"):
            layer.unlink()
        with self.assertLogs("kvssd") as logs, self.fails(kvssd.Damaged, "backup 3 is whole"):
            self.device.backup(saved)
        self.assertRegex("\n".join(logs.output), r"py\.first: .* is missing")

    def test_grow(self) -> None:
        before = self.device.stat()
        self.device.grow(before.capacity + before.zone_size)
        self.assertEqual(self.device.stat().capacity, before.capacity + before.zone_size)
        with self.fails(kvssd.InvalidArgument, "cannot shrink"):
            self.device.grow(before.capacity)
        with self.fails(kvssd.TooLarge, "the largest size possible"):
            self.device.grow("1000T")

    def test_settings(self) -> None:
        self.device.create("py.b", key="id", mode="hash", quota="1.5M", weight=7, ttl="1m")
        self.device.create("py.b", exist_ok=True)
        with self.fails(kvssd.AlreadyExists, "'py.b' exists"):
            self.device.create("py.b")
        self.device.set("py.b", reserve="1M")
        settings = self.device.tenants()[-1]
        self.assertEqual(settings, kvssd.TenantSettings("py.b", settings.nsid, "hash", "id", 7,
                                                        1536 << 10, 1 << 20, 60))
        with self.device.open("py.b") as kv:
            kv.update(b="2", a="1")
            self.assertEqual(list(kv), [b"a", b"b"])
            with self.fails(kvssd.QuotaExceeded, "quota of 1536K"):
                kv["large"] = bytes(2 << 20)
            stat = self.device.tenant_stat("py.b")
            self.assertEqual((stat.keys, stat.bytes, stat.tenant, stat.device_uuid, stat.damaged),
                             (2, 4, settings, self.device.stat().uuid, False))
            kv.compact()
            self.assertEqual(self.device.fsck(), [])
            kv.sync()
            self.device.destroy("py.b")
            with self.fails(kvssd.NotFound, "no longer exists"):
                kv.get("a")
            with contextlib.suppress(kvssd.NotFound):
                kv.close()
        with self.fails(kvssd.NotFound, "no tenant 'py.b'"):
            self.device.open("py.b")

    def test_bad_settings(self) -> None:
        for name in ("py. ", "py." + "x" * 61, "py.a\0"):
            self.assertRaises(ValueError, self.device.create, name)
        self.assertRaises(ValueError, self.device.create, "py.b", quota=-1)
        self.assertRaises(ValueError, self.device.create, "py.b", quota="much")
        self.assertRaises(ValueError, self.device.create, "py.b", weight=(1 << 32) + 1)
        self.assertNotIn("py.b", [tenant.name for tenant in self.device.tenants()])

    def test_a_handle_that_reads_cannot_write(self) -> None:
        with kvssd.open(self.kv.name, readonly=True) as kv:
            with self.fails(kvssd.ReadOnly, "read-only"):
                kv["k"] = "v"
            with self.fails(kvssd.ReadOnly, "read-only"):
                kv.load(io.BytesIO(b'{"id":1}'), key="id")

    def test_an_image_of_its_own(self) -> None:
        with contextlib.chdir(self.folder):
            with self.fails(kvssd.NotFound, "own.img"):
                kvssd.open("own.img:a")
            kvssd.format(self.folder / "own.img", "64M")
            with self.fails(kvssd.AlreadyExists):
                kvssd.format("own.img", "64M")
            device = kvssd.open_device("own.img")
        with device:
            device.create("a")
            name = device.open("a").name
        program = "import kvssd, sys; kv = kvssd.open(sys.argv[1]); kv['k'] = 'never closed'"
        subprocess.run([sys.executable, "-B", "-c", program, name], check=True)
        self.assertEqual(subprocess.check_output(["kvctl", "get", name, "k"]), b"never closed")


class Files(Bed):
    def test_a_load_from_each_kind_of_source(self) -> None:
        path = self.folder / "in.csv.gz"
        path.write_bytes(gzip.compress("id;n;name\n1;07;Zürich\n2;08;Bern\n".encode()))
        with gzip.open(path) as unzipped, path.open("rb") as file:
            results = [self.kv.load(path, key="id", note=len),
                       self.kv.load(unzipped, key=["id", "name"], ttl="1h", note=len),
                       self.kv.load(file.fileno(), key="id", texts="id", numbers=["n"], note=len)]
        self.assertEqual([(r.stored, r.replaced) for r in results], [(2, 0), (2, 0), (2, 2)])
        self.assertEqual(self.kv["1"].decode(), '{"id":"1","n":7,"name":"Zürich"}')
        self.assertIsNotNone(self.kv.ttl("2/Bern"))

    def test_a_malformed_record(self) -> None:
        path = self.folder / "in.jsonl"
        path.write_bytes(b'{"id":1}\n{"id":\x1b}\n{"id":3}\n')
        with self.assertRaisesRegex(kvssd.InvalidArgument, "in.jsonl.*line 2") as caught:
            self.kv.load(path, key="id")
        self.assertEqual(caught.exception.result and caught.exception.result.stored, 1)
        with self.assertLogs("kvssd") as logged:
            result = self.kv.load(path, key="id", skip_bad=True)
        self.assertEqual((result.stored, result.skipped), (2, 1))
        self.assertIn("line 2", logged.output[0])
        self.assertNotIn("\x1b", logged.output[0])
        with self.fails(kvssd.NotFound, "absent.csv"):
            self.kv.load(self.folder / "absent.csv", key="id")

    def test_dump_and_restore(self) -> None:
        records = {b"%d" % i: os.urandom(i) for i in range(600)}
        path, memory, stages = self.folder / "dump", io.BytesIO(), set()
        self.kv.update(records)
        self.kv.create_index("a")
        self.kv.dump(path)
        self.kv.dump(memory)
        self.assertEqual(path.stat().st_mode & 0o777, 0o600)
        self.device.create("py.b")
        with self.device.open("py.b") as kv:
            with self.fails(kvssd.InvalidArgument):
                kv.restore(io.BytesIO(memory.getvalue()[:-1]))
            self.assertEqual(len(kv), 0)
            self.assertEqual(kv.restore(path, progress=lambda p: stages.add(p.stage)), 600)
            self.assertEqual((kv, len(kv.indexes())), (records, 1))
            self.assertEqual(kv.restore(io.BytesIO(memory.getvalue())), 600)
        self.assertEqual(stages, {"check", "restore"})

    def test_an_exception_in_a_callback_cancels_and_spares_the_old_dump(self) -> None:
        path = self.folder / "dump"
        path.write_text("old")
        self.kv["k"] = bytes(2 << 20)
        with self.fails(ZeroDivisionError):
            self.kv.dump(path, progress=lambda _: 1 / 0)
        with self.fails(RuntimeError, "cannot close"):
            self.kv.dump(path, progress=lambda _: self.kv.close())
        self.assertEqual((os.listdir(self.folder), path.read_text()), (["dump"], "old"))
        with self.fails(ZeroDivisionError):
            self.kv.load(io.BytesIO(b'{"id":1}'), key="id", progress=lambda _: 1 / 0)
