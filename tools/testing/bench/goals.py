# SPDX-License-Identifier: MIT
"""The speed goals, each as a way to compute it from one run's figures."""

from collections.abc import Callable
from dataclasses import dataclass

from figures import Figures, Series

Measure = Callable[[Figures], Series]
ANY = float("inf")


@dataclass(frozen=True)
class Goal:
    work: str
    measure: Measure
    unit: str
    low: float = -ANY
    high: float = ANY
    paper: str = ""
    modelled: bool = False

    def target(self) -> str:
        if self.low > -ANY and self.high < ANY:
            return f"{self.low:g} to {self.high:g}{self.unit}"
        if self.low > -ANY:
            return f"≥ {self.low:g}{self.unit}"
        return f"≤ {self.high:g}{self.unit}" if self.high < ANY else ""


def ratio(case: str, metric: str, above: str, below: str) -> Measure:
    return lambda f: f(case, above, metric) / f(case, below, metric)


def single(case: str, subject: str, metric: str) -> Measure:
    return lambda f: f(case, subject, metric)


def scaled(measure: Measure, how: Callable[[float], float]) -> Measure:
    return lambda f: measure(f).each(how)


def percent(measure: Measure) -> Measure:
    return scaled(measure, lambda part: 100 * part)


def percent_more(measure: Measure) -> Measure:
    return scaled(measure, lambda part: 100 * (part - 1))


def percent_less(measure: Measure) -> Measure:
    return scaled(measure, lambda part: 100 * (1 - part))


def over_rocksdb(case: str, metric: str) -> Measure:
    return lambda f: f(case, "kvssd", metric) / f.better_rocksdb(case, metric)


SCALES = ("200k of 1 KB in 64 MiB", "100k of 1 KB in 256 MiB", "1M of 256 B in 256 MiB",
          "1M of 256 B in 64 MiB")


def growth_in_memory(case: str) -> Measure:
    """In whole MiB: two runs of one size differ by a few pages."""
    return lambda f: f(case, "10x", "peak MiB").each(round) / f(case, "1x", "peak MiB").each(round)


def scale_goals() -> list[Goal]:
    return [
        Goal(f"Ten times {case}: {what}", measure, "×", high=most)
        for case in SCALES
        for what, measure, most in (("time per Put", ratio(case, "puts/s", "1x", "10x"), 1.5),
                                    ("time per Get", ratio(case, "gets/s", "1x", "10x"), 1.5),
                                    ("time per bare pread",
                                     ratio(case, "gets/s", "bare 1x", "bare 10x"), ANY),
                                    ("memory", growth_in_memory(case), 1))
    ]


def range_speedup(metric: str) -> Measure:
    def measure(f: Figures) -> Series:
        better = f("0.1% range", "RocksDB gets", metric).combine(
            f("0.1% range", "RocksDB MultiGet", metric), min)
        return better / f("0.1% range", "kvssd", metric)

    return measure


def over_own(case: str, metric: str, baseline: str) -> Measure:
    return lambda f: f(case, "kvssd", metric) / f(case, "kvssd", baseline)


def at_both_sizes(work: str, measure: Callable[[str], Measure], large: float = -ANY,
                  small: float = -ANY) -> list[Goal]:
    return [Goal(work.format(size), measure(size), "×", low=low)
            for size, low in (("1 KB", large), ("32 B", small))]


def key_value_goals() -> list[Goal]:
    return [
        *at_both_sizes("Put, {}, against the better RocksDB",
                       lambda size: over_rocksdb(size, "puts/s"), 5.5, 8),
        *at_both_sizes("Get, {}, against LMDB",
                       lambda size: ratio(size, "gets/s", "kvssd", "LMDB"), 1.5, 2.5),
        *at_both_sizes("Get of 10,000 hot keys, {}, against LMDB",
                       lambda size: ratio(size, "hot gets/s", "kvssd", "LMDB"), 3, 3),
        *at_both_sizes("Get from Python, {}, against python3-lmdb",
                       lambda size: ratio(f"{size} from Python", "gets/s", "kvssd", "LMDB"),
                       0.5, 0.5),
        *at_both_sizes("Get, {}, two threads against one",
                       lambda size: over_own(f"{size} readers", "gets/s on 2 threads", "gets/s"),
                       1.8, 1.8),
        *at_both_sizes("Get, {}, eight threads against one",
                       lambda size: over_own(f"{size} readers", "gets/s on 8 threads", "gets/s"),
                       1.8, 1.8),
        *at_both_sizes("Scan of 50 rows, {}, against the better RocksDB",
                       lambda size: over_rocksdb(f"{size} scans", "scans/s"), 1.5, 2),
        *(Goal(f"Synced put, {threads}, against the better RocksDB",
               over_rocksdb("1 KB writers", metric), "×", low=1.2)
          for threads, metric in (("one thread", "synced puts/s"),
                                  ("eight threads", "synced puts/s on 8 threads"))),
        *(Goal(f"Overwrites of {size} at 80% full, against the better RocksDB",
               over_rocksdb(f"{size} at 80% full", "puts/s"), "×", low=1.5)
          for size in ("32 B", "1 KB", "32 KB")),
        Goal("Cold Get, against the better RocksDB", over_rocksdb("1 KB", "cold gets/s"), "×",
             low=1.2),
        *(Goal(f"{op} over TCP at depth 32, 1 KB, against Valkey with its log on",
               ratio("TCP", metric, "kvssd", "Valkey"), "×", low=low)
          for op, metric, low in (("Put", "puts/s", 2), ("Get", "gets/s", 1.2))),
        Goal("32 KB puts over TCP from 15 clients, hash mode: p99 below the better RocksDB's",
             percent_less(lambda f: f("15 clients", "kvssd", "p99 us")
                          / f.better_rocksdb("15 clients", "p99 us", min)),
             "%", low=91, paper="KVBDEV 91%"),
    ]


def query_goals() -> list[Goal]:
    return [
        Goal("Filter of JSON events, against DuckDB on the same file",
             ratio("events", "filter s", "DuckDB on the file", "kvssd"), "×", low=4),
        Goal("Those, grouped by user with an average, against DuckDB on the same file",
             ratio("events", "grouping s", "DuckDB on the file", "kvssd"), "×", low=2),
        Goal("0.1% range against RocksDB with an index, cold", range_speedup("cold s"), "×",
             low=7.4, paper="KV-CSD 7.4×"),
        Goal("0.1% range against RocksDB with an index, warm", range_speedup("warm s"), "×",
             low=7.4),
        *(Goal(f"Put with one index, extra CPU time, {records}",
               percent_more(ratio(case, "CPU s", "one index", "no index")), "%", high=25)
          for records, case in (("glaciers", "glacier puts"), ("readings", "reading puts"))),
    ]


def never_behind_goals() -> list[Goal]:
    rows = [(f"{op}, {size}", size, f"{op.lower()}s/s")
            for size in ("256 B", "4 KB", "32 KB", "1 MiB") for op in ("Put", "Get")]
    rows += [(f"Get, {size}, eight threads", f"{size} readers", "gets/s on 8 threads")
             for size in ("1 KB", "32 B")]
    rows += [("Put, 1 KB, eight threads", "1 KB writers", "puts/s on 8 threads")]
    rows += [(f"YCSB {mix}", "YCSB", f"{mix} ops/s") for mix in "ABCDEF"]
    rows += [(f"Overwrites of {size} at {full}% full", f"{size} at {full}% full", "puts/s")
             for size in ("32 B", "1 KB", "32 KB") for full in (50, 90)]
    return [Goal(work, over_rocksdb(case, metric), "×", low=1) for work, case, metric in rows]


def transport_goals() -> list[Goal]:
    def with_model(metric: str) -> Measure:
        return percent_more(lambda f: f("--nand", "with it", metric) / (
            f("--nand", "the model", metric) + f("--nand", "without it", metric)))

    return [
        Goal("NVMe/TCP, queue depth 32 against 1", over_own("TCP", "gets/s", "gets/s at depth 1"),
             "×", low=3),
        *(Goal(f"{op.capitalize()} through the node over {link}, time over raw passthrough "
               "(emulated guest)",
               percent_more(single(f"driver over {link}", "node",
                                   f"{op} over passthrough in pairs")), "%", high=10)
          for link in ("PCIe", "TCP") for op in ("get", "put")),
        *(Goal(f"{op.capitalize()} with `--nand`, time over the model's plus the transport's",
               with_model(f"{op} us"), "%", low=-10, high=10) for op in ("get", "synced put")),
    ]


def point_goals() -> list[Goal]:
    return [
        *at_both_sizes("Get, {}, against the better RocksDB",
                       lambda size: over_rocksdb(size, "gets/s"), 5, 5),
        Goal("Put, 1 KB, of bare append",
             percent(ratio("1 KB", "puts/s", "kvssd", "bare")), "%", low=70),
        Goal("Get, 1 KB, of bare pread",
             percent(ratio("1 KB", "gets/s", "kvssd", "bare")), "%", low=70),
        *at_both_sizes("Scan of 50 rows, {}, against LMDB",
                       lambda size: ratio(f"{size} scans", "scans/s", "kvssd", "LMDB")),
        Goal("Process size, two million 1 KB records, 64 MiB arena",
             single(SCALES[0], "10x", "peak MiB"), " MiB", high=96),
        Goal("Write amplification, 1 KB fill",
             single("flash", "index fits", "write amplification"), "", high=1.2, modelled=True),
        Goal("Flash reads per Get",
             single("flash", "index fits", "reads per get"), "", high=1.05, modelled=True),
        Goal("Flash reads per Get, index larger than memory",
             single("flash", "index does not fit", "reads per get"), "", high=2.05, modelled=True),
        Goal("Flash reads per Get, filters and tables' index pages too (the limit is 3)",
             single("flash", "filters do not fit", "reads per get"), "", modelled=True),
        *(Goal(f"Hash mode, 32 KB: p99 Put below RocksDB's, {how}",
               percent_less(ratio(case, "p99 us", "kvssd hash", "RocksDB")), "%", low=91,
               paper="KVBDEV 91%")
          for case, how in (("32 KB latency", "each flat out"),
                            ("32 KB paced latency", "both at 255 MB/s"))),
        Goal("One `kvctl get` against the `sqlite3` shell, time",
             ratio("one get", "s", "kvctl", "sqlite3"), "×", high=2),
    ]


def space_goals() -> list[Goal]:
    goals = [
        Goal(f"Overwrites of {size} at {full}% full, write amplification",
             single(f"{size} at {full}% full", "kvssd", "write amplification"), "")
        for size in ("32 B", "1 KB", "32 KB") for full in (50, 80, 90)
    ]
    return goals + [
        Goal("Pop of a queue's head, CPU time after a million against after a thousand",
             ratio("queue", "CPU us per pop", "after a million", "after a thousand"), "×",
             high=1.5),
    ]


def tenant_goals() -> list[Goal]:
    def own_over(count: int, metric: str) -> Measure:
        return ratio(f"{count} tenants", metric, "own trees", "shared tree")

    def slowdown(layout: str) -> Measure:
        return lambda f: f("idle neighbour", layout, "gets/s alone") / f(
            "idle neighbour", layout, "gets/s beside")

    def p99_beside(neighbour: str) -> Measure:
        return lambda f: f("reader", neighbour, "p99 us") / (
            f("reader", "alone", "p99 us") + f("reader", "a program and an erase", "us"))

    def worst_share(case: str) -> Measure:
        return lambda f: Series((max(
            abs(100 * (f(case, subject, "share / due").median - 1)) for subject in f.cases[case]),))

    goals = [
        Goal(f"Get, {count} tenants, own trees against one", own_over(count, "gets/s"), "×", low=1,
             modelled=True)
        for count in (2, 4, 6, 8)
    ]
    goals += [
        Goal(f"Get, {count} tenants, own trees against one, with little memory",
             own_over(count, "gets/s with little memory"), "×", paper=f"Cerberus {paper}×",
             modelled=True)
        for count, paper in ((2, 1.1), (4, 1.9), (6, 2.3), (8, 2.9))
    ]
    goals += [
        Goal("Put, 8 tenants, own trees against one", own_over(8, "puts/s"), "×", low=0.99,
             paper="Cerberus within 1%", modelled=True),
        Goal("Get beside a large idle tenant, time", slowdown("own trees"), "×", high=1.02,
             modelled=True),
        Goal("The same on one shared tree", slowdown("shared tree"), "×",
             paper="Cerberus 1.58×, beside an active one", modelled=True),
    ]
    goals += [
        Goal(f"{case.capitalize()}: worst distance of a share from its weight", worst_share(case),
             "%", high=10, modelled=True)
        for case in ("busy readers", "busy writers", "a busy reader and writer",
                     "busy writers far apart", "busy writers in one stream", "twelve busy writers")
    ]
    return goals + [
        Goal(f"A reader's p99 beside {neighbour}, of its bound", percent(p99_beside(neighbour)),
             "%", high=100, modelled=True)
        for neighbour in ("a flooding writer", "three flooding writers", "a full scan",
                          "an index build", "a tenant at its quota")
    ]


def index_goals() -> list[Goal]:
    def space(case: str) -> Measure:
        return percent(ratio(case, "bytes", "summary", "log"))

    def fewer_pages(case: str) -> Measure:
        return percent_less(ratio(case, "page reads", "summary", "scan"))

    goals = []
    for case, keys in (("top 50", ""), ("top 50 scattered", ", scattered keys")):
        goals += [
            Goal(f"Top-50 Find against a keys-only Find and a Get for each key{keys}",
                 ratio(case, "modelled s", "plain", "VAS"), "×", low=9.31,
                 paper="Cerberus up to 9.31×", modelled=True),
            Goal(f"The same if the host gets all 50 keys at once{keys}",
                 ratio(case, "modelled s", "parallel", "VAS"), "×", modelled=True),
            Goal(f"Top-50 Find, pages read against those needed{keys}",
                 ratio(case, "page reads", "VAS", "needed"), "×", high=1.2, modelled=True),
        ]
    for country, which in (("FR", "France's glaciers"), ("CN", "China's glaciers")):
        goals += [
            Goal(f"Sort and top-50 of {which}: bytes to the host over those of the rows",
                 percent_more(
                     ratio("sort and top 50", f"{country} bytes", "in the device", "the rows")),
                 "%", high=10, paper="Cerberus 3.9× less transfer time"),
            Goal(f"Sort and top-50 of {which}, in the device against on the host",
                 ratio("sort and top 50", f"{country} s", "on the host", "in the device"), "×",
                 low=1, paper="Cerberus 0.8×"),
        ]
    return goals + [
        Goal("Put with one index, extra flash time",
             percent_more(ratio("glacier puts", "modelled s", "one index", "no index")), "%",
             high=11, paper="Cerberus +11%", modelled=True),
        Goal("Fewer pages with a bitmap summary, TPC-H Q14", fewer_pages("Q14 summary"), "%",
             low=50, paper="FLIXR 31% less traffic", modelled=True),
        Goal("That filter, against a scan", ratio("Q14 summary", "modelled s", "scan", "summary"),
             "×", modelled=True),
        Goal("That summary's space", space("Q14 summary"), "%", high=0.15, modelled=True),
        Goal("Fewer pages with a range summary, time-ordered data",
             fewer_pages("time-ordered summary"), "%", low=95, modelled=True),
        Goal("That summary's space", space("time-ordered summary"), "%", high=0.15, modelled=True),
        Goal("Unindexed filter on text against SQLite",
             ratio("unindexed filter", "text filter s", "SQLite", "kvssd"), "×", low=5),
        Goal("Unindexed filter on numbers against SQLite",
             ratio("unindexed filter", "number filter s", "SQLite", "kvssd"), "×", low=5),
        Goal("Filter of JSON events, against DuckDB's own table",
             ratio("events", "filter s", "DuckDB's table", "kvssd"), "×"),
        Goal("Those, grouped, against DuckDB's own table",
             ratio("events", "grouping s", "DuckDB's table", "kvssd"), "×"),
    ]


def bulk_goals() -> list[Goal]:
    return [
        Goal("Bulk load over TCP against single commands",
             ratio("bulk load", "puts/s", "kvssd over TCP", "single commands over TCP"), "×", low=7,
             paper="KV-CSD 7×"),
        Goal("Bulk load against RocksDB's puts", ratio("bulk load", "puts/s", "kvssd", "RocksDB"),
             "×", low=10, paper="KV-CSD 7.9×"),
        Goal("Bulk load against RocksDB's batches with no WAL",
             ratio("bulk load", "puts/s", "kvssd", "RocksDB batches"), "×", low=10),
        Goal("Bulk load, queryable sooner than a sort and SST ingestion",
             ratio("bulk load", "queryable s", "RocksDB sort and ingest", "kvssd"), "×", low=1),
        Goal("Cold 0.1% range, time against bare reads of its pages",
             ratio("0.1% range", "cold s", "kvssd", "bare"), "×"),
    ]


GROUPS = {
    "Speed goals": key_value_goals() + query_goals(),
    "Never behind the better RocksDB": never_behind_goals(),
    "Transports": transport_goals(),
    "Put and Get": point_goals(),
    "Ten times the data": scale_goals(),
    "Space": space_goals(),
    "Tenants": tenant_goals(),
    "Indexes and queries": index_goals(),
    "Bulk loads and ranges": bulk_goals(),
}
