// SPDX-License-Identifier: MIT
/*
 * Devices that release 0.1.0 wrote, on simulated media. The power goes at each write of their
 * migration in turn. KVSSD_MIGRATE_SEEDS=N repeats that with N timings and fates of torn writes,
 * and leaves out none of the many writes that revive the wedged image.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "../sim/media_sim.h"
#include "../sim/rig.h"

/* Last, since its fail() is a macro. */
#include <cmocka.h>

#define FIXTURES "tools/testing/cli/fixtures/"
#define IMAGE_SIZE (64U << 20)
#define TENANTS_MAX 8
#define MAGIC "kvssd\r\n\032"
#define VERSION_AT 12
#define NEW_KEY "migrated"

struct digest {
	uint32_t records, sum;
};

struct fixture {
	const char *archive, *member;
	struct digest digest; /* as release 0.1.0 reads it */
	uint32_t skips; /* writes between two cuts, unless KVSSD_MIGRATE_SEEDS is set */
};

struct trial {
	const struct fixture *fixture;
	struct sim_media media;
	struct rig rig;
	struct kvssd_tenant tenants[TENANTS_MAX];
	uint32_t tenant_count;
	uint32_t synced; /* the first so many tenants must have NEW_KEY */
};

static const struct fixture fixtures[] = {
	{ "format-1.tar.gz", "device.img", { 887, 0x30967c7f }, 0 },
	{ "format-1.tar.gz", "crashed.img", { 905, 0x86a844cf }, 0 },
	{ "format-1-worn.tar.gz", "far.img", { 301, 0xc9d366e6 }, 0 },
	{ "format-1-worn.tar.gz", "bulk.img", { 901, 0x652fa1b4 }, 0 },
	{ "format-1-zoned.tar.gz", "drive.zones", { 223, 0x37709e12 }, 0 },
	{ "format-1-zoned.tar.gz", "drive-crashed.zones", { 246, 0x741190cb }, 0 },
	{ "format-1-zoned.tar.gz", "board.zones", { 183, 0x61f2d63b }, 0 },
	{ "format-1-zoned.tar.gz", "board-crashed.zones", { 198, 0x584306ee }, 0 },
	{ "format-1-wedged.tar.xz", "wedged.img", { 23501, 0xbee5f689 }, 199 },
};

static void take(FILE *file, void *buf, size_t len)
{
	assert_int_equal(fread(buf, 1, len, file), len);
}

static void note_status(struct fw_io *io, int status)
{
	io->port_status = status;
}

static void run_io(struct fw_port *port, struct fw_io io)
{
	io.done = note_status;
	io.port_status = port->submit(port, &io);
	while (io.port_status == FW_IO_PENDING)
		port->wait(port, FW_NEVER);
	assert_int_equal(io.port_status, 0);
}

/* An image does not say where its zones end. One that is still open ends in a page with data. */
static uint32_t used_bytes(const uint8_t *zone, const struct fw_geometry *geometry)
{
	static const uint8_t blank[FW_PAGE_SIZE_MAX];
	uint32_t end = geometry->zone_size, page = geometry->page_size;

	while (end && !memcmp(zone + end - page, blank, page))
		end -= page;
	return end;
}

static void load_zone(FILE *file, const struct sim_config *config, struct sim *sim, uint32_t zone)
{
	struct fw_port *port = sim_port(sim);
	uint32_t size = config->geometry.zone_size, written, pointer;
	uint8_t *buf = aligned_alloc(FW_PAGE_SIZE_MAX, size);

	assert_non_null(buf);
	if (config->flavour == SIM_ZONED) {
		take(file, &written, sizeof(written));
		take(file, &pointer, sizeof(pointer));
		take(file, buf, written);
	} else {
		take(file, buf, size);
		written = used_bytes(buf, &config->geometry);
		pointer = zone ? written : size;
	}
	if (written)
		run_io(port, (struct fw_io){ FW_IO_APPEND, zone, .len = written, .buf = buf });
	if (written && config->flavour == SIM_OVERWRITABLE)
		sim_poke(sim, zone, written, buf + written, size - written);
	if (pointer != written)
		run_io(port, (struct fw_io){ FW_IO_FINISH, zone, .offset = written });
	free(buf);
}

/* The README beside the fixtures gives the layout of a file of zones. */
static struct sim *load(const struct fixture *fixture, uint64_t seed)
{
	struct sim_config config = { .seed = seed,
				     .inline_percent = seed % 3 * 50,
				     .turn_ns = 20000 };
	char command[256];
	struct sim *sim;
	FILE *file;

	snprintf(command, sizeof(command), "tar --extract --to-stdout --file " FIXTURES "%s ./%s",
		 fixture->archive, fixture->member);
	file = popen(command, "r"); /* NOLINT(cert-env33-c) */
	assert_non_null(file);
	config.flavour = strstr(fixture->member, ".zones") ? SIM_ZONED : SIM_OVERWRITABLE;
	if (config.flavour == SIM_ZONED)
		take(file, &config.geometry, offsetof(struct fw_geometry, parallelism));
	else
		assert_int_equal(fw_geometry_for(IMAGE_SIZE, &config.geometry), 0);
	sim = sim_create(&config);
	for (uint32_t zone = 0; zone < config.geometry.zone_count; zone++)
		load_zone(file, &config, sim, zone);
	assert_int_equal(pclose(file), 0);
	return sim;
}

static void list_tenants(struct trial *trial)
{
	struct call_args args = { KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_LIST, .data = trial->tenants,
				  .len = sizeof(trial->tenants) };
	int len = rig_call(&trial->rig, args);

	assert_in_range(len, 1, sizeof(trial->tenants));
	trial->tenant_count = len / sizeof(trial->tenants[0]);
}

/* Several mounts: the far superblock comes with the checkpoint after the one that frees its zone. */
static void migrate(void *context)
{
	struct trial *trial = context;
	struct rig *rig = &trial->rig;

	for (int mount = 0; mount < 3; mount++) {
		rig_mount(rig);
		list_tenants(trial);
		for (uint32_t i = 0; i < (mount ? 1 : trial->tenant_count); i++) {
			struct call_args put = { trial->tenants[i].nsid, KVSSD_IOC_PUT, NEW_KEY,
						 strlen(NEW_KEY), .flags = KVSSD_SYNC };

			assert_int_equal(rig_call(rig, put), 0);
			trial->synced = MAX(trial->synced, i + 1);
		}
		rig_idle(rig, NS_PER_SECOND);
		rig_unmount(rig);
	}
}

/* Returns whether the tenant has NEW_KEY, which the digest leaves out. */
static bool add_to_digest(struct rig *rig, uint32_t nsid, struct digest *digest)
{
	bool has_new = false;
	struct row row;

	assert_int_equal(
		rig_read_rows(rig, (struct call_args){ .nsid = nsid, .ioctl = KVSSD_IOC_QUERY }),
		0);
	for (uint32_t at = 0; buffer_next_row(&rig->rows, &at, &row);) {
		if (row.type != KVSSD_ROW_RECORD)
			continue;
		if (row.key_len == strlen(NEW_KEY) && !memcmp(row.key, NEW_KEY, row.key_len)) {
			has_new = true;
			continue;
		}
		digest->records++;
		digest->sum +=
			fw_crc32c(fw_crc32c(nsid, row.key, row.key_len), row.value, row.value_len);
	}
	return has_new;
}

static void check_whole(struct trial *trial)
{
	struct call_args fsck = { .nsid = KVSSD_ANCHOR_NSID, .ioctl = KVSSD_IOC_FSCK };
	struct rig *rig = &trial->rig;
	struct digest digest = { 0 };

	rig_mount(rig);
	list_tenants(trial);
	for (uint32_t i = 0; i < trial->tenant_count; i++)
		assert_true(add_to_digest(rig, trial->tenants[i].nsid, &digest) ||
			    i >= trial->synced);
	assert_int_equal(digest.records, trial->fixture->digest.records);
	assert_int_equal(digest.sum, trial->fixture->digest.sum);
	assert_int_equal(rig_read_rows(rig, fsck), 0);
	assert_int_equal(rig->rows.len, 0);
	rig_unmount(rig);
}

static void check_superblocks(struct sim *sim)
{
	struct fw_port *port = sim_port(sim);
	bool overwritable = port->write_pointer(port, 0) == FW_WRITE_POINTER_UNKNOWN;
	uint8_t first[512], other[512];

	sim_peek(sim, 0, 0, first, sizeof(first));
	assert_memory_equal(first, MAGIC, strlen(MAGIC));
	assert_int_equal(first[VERSION_AT], overwritable ? FW_FORMAT_VERSION : 1);
	sim_peek(sim, 0, port->geometry.page_size, other, sizeof(other));
	assert_memory_equal(first, other, sizeof(first));
	sim_peek(sim, FW_FAR_SUPERBLOCK_ZONE, 0, other, sizeof(other));
	assert_memory_equal(first, other, sizeof(first));
}

/* False if the migration has fewer writes. */
static bool cut_at(struct trial *trial, const struct sim *original, uint64_t write)
{
	bool cut;

	sim_media_close(&trial->media);
	sim_media_copy(&trial->media, original);
	trial->synced = 0;
	sim_cut_power_at(trial->media.sim, write);
	cut = !rig_while_powered(&trial->rig, migrate, trial);
	rig_power_cycle(&trial->rig);
	check_whole(trial);
	if (cut) {
		migrate(trial);
		check_whole(trial);
	}
	check_superblocks(trial->media.sim);
	return cut;
}

static void test_cuts(void **state)
{
	uint64_t seeds = strtoull(getenv("KVSSD_MIGRATE_SEEDS") ?: "1", NULL, 10);
	struct sim_config scratch = { .geometry = { FW_ZONES_MIN, FW_ZONE_SIZE_MIN,
						    .page_size = FW_PAGE_SIZE_MIN } };
	struct trial trial = { .fixture = *state };

	sim_media_open(&trial.media, &scratch);
	rig_open(&trial.rig, &trial.media.media,
		 &(struct fw_config){ .arena_size = FW_ARENA_FULL });
	for (uint64_t seed = 1; seed <= seeds; seed++) {
		struct sim *original = load(trial.fixture, seed);
		uint64_t step = getenv("KVSSD_MIGRATE_SEEDS") ? 1 : 1 + trial.fixture->skips;
		uint64_t cuts = 0;

		while (cut_at(&trial, original, 1 + cuts * step))
			cuts++;
		assert_true(cuts);
		note("%s, seed %" PRIu64 ": %" PRIu64 " cuts", trial.fixture->member, seed, cuts);
		sim_destroy(original);
	}
	rig_close(&trial.rig);
	sim_media_close(&trial.media);
}

int main(int argc, char **argv)
{
	struct CMUnitTest tests[ARRAY_SIZE(fixtures)];

	for (size_t i = 0; i < ARRAY_SIZE(fixtures); i++)
		tests[i] = (struct CMUnitTest){ .name = fixtures[i].member,
						.test_func = test_cuts,
						.initial_state = (void *)&fixtures[i] };
	if (argc > 1)
		cmocka_set_test_filter(argv[1]);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
