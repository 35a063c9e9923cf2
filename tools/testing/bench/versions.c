// SPDX-License-Identifier: MIT
/* The version of each peer, as the very library or program that is measured gives it. */
#include <glob.h>
#include <lmdb.h>
#include <sqlite3.h>
#include <string.h>

#include "store.h"

static void print_version(const char *peer, const char *text)
{
	char version[32];

	text += strcspn(text, "0123456789");
	snprintf(version, sizeof(version), "%.*s", (int)strspn(text, "0123456789."), text);
	fprintf(stderr, "bench: %s %s\n", peer, version);
	fact(peer, version);
}

/* Its C interface does not tell, but each database has a file of options that does. */
static void print_rocksdb(void)
{
	FILE *file = NULL;
	char line[256];
	glob_t found;

	store_rocksdb.close(store_rocksdb.open(0, 0));
	if (glob("rocksdb/OPTIONS-*", 0, NULL, &found) || !(file = fopen(found.gl_pathv[0], "r")))
		die("RocksDB wrote no options");
	while (fgets(line, sizeof(line), file))
		if (strstr(line, "rocksdb_version="))
			print_version("RocksDB", line);
	fclose(file);
	globfree(&found);
}

void print_versions(const void *arg)
{
	char line[256];

	(void)arg;
	print_rocksdb();
	print_version("LMDB", mdb_version(NULL, NULL, NULL));
	print_version("SQLite", sqlite3_libversion());
	if (version_of("valkey-server", line, sizeof(line)))
		print_version(strstr(line, "Redis") ? "Redis (in Valkey's rows)" : "Valkey", line);
	else
		fputs("bench: there is no valkey-server, so its rows are left out\n", stderr);
	if (version_of("duckdb", line, sizeof(line)))
		print_version("DuckDB", line);
	else
		fputs("bench: there is no duckdb, so its rows are left out\n", stderr);
}
