// SPDX-License-Identifier: MIT
/*
 * Backups as a program makes them. KVSSD_TEST_RECORDS sets the size of the test of what is sent,
 * and KVSSD_TEST_SEED the changes of the nights.
 */
#include <dirent.h>
#include <signal.h>
#include <sys/stat.h>

#include "rig.h"

#include "backup/difference.h"
#include "backup/folder.h"
#include "cursor.h"

#define KEEP 3

/* The file operations of a backup, while watched is set. */
static struct disk {
	bool watched;
	int operations, fail_at; /* from 1 */
	bool stays_failed; /* as if the process had been killed */
	int unsynced_file; /* its descriptor, or 0 */
	bool unsynced_names, unsynced_commit;
} disk;

static int bad_peels; /* so many of the next lose an id, as when two records share one */

static uint32_t later_index_kind; /* that the device reports, or 0 */

static struct room {
	int refusals; /* so many of the next batches get ENOSPC */
	int compactions;
} room;

static bool disk_fails(void)
{
	if (!disk.watched || ++disk.operations < disk.fail_at)
		return false;
	errno = ENOSPC;
	return disk.operations == disk.fail_at || disk.stays_failed;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
bool __real_write_fully(int fd, const void *data, size_t len);
bool __wrap_write_fully(int fd, const void *data, size_t len);
int __real_fsync(int fd);
int __wrap_fsync(int fd);
int __real_renameat(int from_fd, const char *from, int to_fd, const char *to);
int __wrap_renameat(int from_fd, const char *from, int to_fd, const char *to);
int __real_unlinkat(int fd, const char *name, int flags);
int __wrap_unlinkat(int fd, const char *name, int flags);
__typeof__(difference_peel) __real_difference_peel, __wrap_difference_peel;
__typeof__(kvssd_index_list) __real_kvssd_index_list, __wrap_kvssd_index_list;
__typeof__(kvssd_write_in_parts) __real_kvssd_write_in_parts, __wrap_kvssd_write_in_parts;
__typeof__(kvssd_compact) __real_kvssd_compact, __wrap_kvssd_compact;

int __wrap_kvssd_index_list(struct kvssd *kv, struct kvssd_index indexes[KVSSD_INDEXES_MAX])
{
	int count = __real_kvssd_index_list(kv, indexes);

	if (later_index_kind)
		indexes->kind = later_index_kind;
	return count;
}

int __wrap_kvssd_write_in_parts(struct kvssd *kv, const struct kvssd_batch *batch,
				unsigned int flags, size_t *written)
{
	if (!room.refusals)
		return __real_kvssd_write_in_parts(kv, batch, flags, written);
	room.refusals--;
	*written = 0;
	return -ENOSPC;
}

int __wrap_kvssd_compact(struct kvssd *kv)
{
	room.compactions++;
	return __real_kvssd_compact(kv);
}

int __wrap_difference_peel(struct difference *difference, const struct kvssd_backup_step *step,
			   uint8_t *cells)
{
	int err = __real_difference_peel(difference, step, cells);

	if (bad_peels && difference->count) {
		bad_peels--;
		difference->count--;
	}
	return err;
}

bool __wrap_write_fully(int fd, const void *data, size_t len)
{
	disk.unsynced_file = fd;
	disk.unsynced_names = true;
	return !disk_fails() && __real_write_fully(fd, data, len);
}

/* It does not reach the media, since no power is really cut. */
int __wrap_fsync(int fd)
{
	struct stat about;

	if (disk_fails())
		return -1;
	assert_ok(fstat(fd, &about));
	if (S_ISDIR(about.st_mode)) {
		disk.unsynced_names = disk.unsynced_commit = false;
	} else if (fd == disk.unsynced_file) {
		disk.unsynced_file = 0;
	}
	return 0;
}

/* A power cut may keep any of the changes that are not synced, so these assert their order. */
int __wrap_renameat(int from_fd, const char *from, int to_fd, const char *to)
{
	if (disk_fails())
		return -1;
	assert_false(disk.watched && (disk.unsynced_file || disk.unsynced_names));
	disk.unsynced_commit = true;
	return __real_renameat(from_fd, from, to_fd, to);
}

int __wrap_unlinkat(int fd, const char *name, int flags)
{
	if (disk_fails())
		return -1;
	if (strstr(name, ".backup"))
		disk.unsynced_commit = true;
	else
		assert_false(disk.watched && disk.unsynced_commit && strstr(name, ".layer"));
	return __real_unlinkat(fd, name, flags);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static const char *folder_of(const struct rig *rig)
{
	static char path[300];

	snprintf(path, sizeof(path), "%s/saved", rig->folder);
	return path;
}

/* Of the files whose names have this part. */
static uint64_t folder_bytes(const struct rig *rig, const char *part, int *count)
{
	DIR *dir = opendir(folder_of(rig));
	uint64_t bytes = 0;
	struct stat about;

	assert_non_null(dir);
	for (struct dirent *entry; (entry = readdir(dir));) {
		assert_ok(fstatat(dirfd(dir), entry->d_name, &about, 0));
		if (!S_ISREG(about.st_mode) || !strstr(entry->d_name, part))
			continue;
		bytes += about.st_size;
		if (count)
			++*count;
	}
	closedir(dir);
	return bytes;
}

static int back_up(struct rig *rig, uint32_t keep, struct kvssd_backup_info *info)
{
	const struct kvssd_backup_options options = { .size = sizeof(options), .keep = keep };

	return kvssd_backup(rig->dev, folder_of(rig), &options, info);
}

static int hash_bytes(void *context, const void *data, size_t len)
{
	uint64_t *hash = context;

	*hash = backup_checksum(data, len, *hash);
	return 0;
}

static uint64_t dump_hash(struct kvssd *kv)
{
	uint64_t hash = 0;

	assert_ok(kvssd_dump(kv, hash_bytes, NULL, &hash));
	return hash;
}

static uint64_t restored_hash(struct rig *rig, uint32_t number)
{
	const struct kvssd_backup_options options = {
		sizeof(options), KVSSD_FORCE, 0, number, "first", .new_name = "copy",
	};
	struct kvssd_backup_info info;
	struct kvssd *copy;
	uint64_t hash;

	assert_ok(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info));
	assert_ok(kvssd_tenant_open(rig->dev, "copy", O_RDONLY, &copy));
	hash = dump_hash(copy);
	assert_ok(kvssd_close(copy));
	return hash;
}

static void drop_copy(struct rig *rig)
{
	struct kvssd_tenant copy;

	assert_ok(kvssd_tenant_find(rig->dev, "copy", &copy));
	assert_ok(kvssd_tenant_destroy(rig->dev, copy.nsid));
}

/* Puts every step-th of count records, or with a len below 0, deletes them. */
static void change(struct kvssd *kv, uint64_t count, uint64_t step, int len, uint64_t seed,
		   uint64_t ttl)
{
	char key[RECORD_KEY_LEN + 1], value[1000];
	struct kvssd_batch *batch;

	assert_ok(kvssd_batch_new(&batch));
	assert_ok(kvssd_batch_ttl(batch, ttl));
	for (uint64_t i = seed % step; i < count; i += step) {
		record_key(key, i);
		fill_bytes(value, MAX(len, 0), seed + i);
		assert_ok(len < 0 ? kvssd_batch_delete(batch, key, RECORD_KEY_LEN, 0) :
				    kvssd_batch_put(batch, key, RECORD_KEY_LEN, value, len, 0));
		if (kvssd_batch_count(batch) == 1000 || i + step >= count) {
			assert_ok(kvssd_write(kv, batch, 0));
			kvssd_batch_clear(batch);
		}
	}
	kvssd_batch_free(batch);
}

/* Returns the payload bytes that it has moved over the link, both ways. */
static uint64_t measure_backup(struct rig *rig)
{
	struct kvssd_tenant_stat before, after;
	struct kvssd_backup_info info;

	assert_ok(kvssd_stat(rig->kv, &before));
	assert_ok(back_up(rig, 0, &info));
	assert_ok(kvssd_stat(rig->kv, &after));
	return after.bytes_in + after.bytes_out - before.bytes_in - before.bytes_out;
}

static void a_hundredth_of_changes_costs_a_fiftieth_also_after_a_compaction(void **state)
{
	const uint64_t count = rig_setting("KVSSD_TEST_RECORDS", 40000);
	const int len = (int)MIN(rig_setting("KVSSD_TEST_VALUE", 32), 1000);
	uint64_t first_sent, first_stored, sent, stored;
	struct rig *rig = *state;

	if (count > 100000) {
		rig_close(rig);
		assert_ok(unlink(rig->image));
		rig_format(rig, 4 * GiB);
	}
	change(rig->kv, count, 1, len, 0, 0);
	first_sent = measure_backup(rig);
	first_stored = folder_bytes(rig, "", NULL);
	change(rig->kv, count, 100, len, 1, 0);
	assert_ok(kvssd_compact(rig->kv));
	sent = measure_backup(rig);
	stored = folder_bytes(rig, "", NULL) - first_stored;
	print_message("# sent %lu, then %lu bytes; stored %lu, then %lu\n",
		      (unsigned long)first_sent, (unsigned long)sent, (unsigned long)first_stored,
		      (unsigned long)stored);
	assert_in_range(sent, first_sent / 100, first_sent / 50);
	assert_in_range(stored, first_stored / 100, first_stored / 50);
	assert_in_range(measure_backup(rig), 1, 8 * KiB);
	assert_int_equal(restored_hash(rig, 0), dump_hash(rig->kv));
}

static void each_night_restores_and_the_folder_stays_small(void **state)
{
	uint64_t seed = rig_setting("KVSSD_TEST_SEED", 1), hashes[25];
	struct kvssd_backup_info info, *infos;
	struct rig *rig = *state;
	int layers = 0;

	assert_ok(kvssd_index_create_as(rig->kv, "twice", "n * 2", KVSSD_INDEX_VALUE));
	change(rig->kv, 1500, 1, 100, 0, 0);
	for (uint32_t night = 1; night < ARRAY_SIZE(hashes); night++) {
		seed = mix64(seed + night);
		change(rig->kv, 2000, 1ULL << seed % 9, (int)(seed >> 8 & 255) - 50, seed,
		       seed >> 16 & 1 ? 3600000 : 0);
		hashes[night] = dump_hash(rig->kv);
		assert_ok(back_up(rig, night == 1 ? KEEP : 0, &info));
		assert_int_equal(info.number, night);
		if (night % 6)
			continue;
		for (uint32_t kept = night - KEEP + 1; kept <= night; kept++)
			assert_int_equal(restored_hash(rig, kept), hashes[kept]);
		drop_copy(rig);
	}
	assert_int_equal(kvssd_backup_list(folder_of(rig), 0, &infos), KEEP);
	assert_int_equal(infos->number, info.number - KEEP + 1);
	free(infos);

	/* What has been deleted leaves the folder with the last backup that had it. */
	change(rig->kv, 2000, 1, 100, 0, 0);
	assert_ok(back_up(rig, 0, &info));
	change(rig->kv, 1800, 1, -1, 0, 0);
	for (int i = 0; i < KEEP; i++)
		assert_ok(back_up(rig, 0, &info));
	assert_in_range(folder_bytes(rig, ".layer", &layers), info.bytes, info.bytes * 3 / 2);
	assert_int_equal(layers, 1);
}

static void a_wrong_difference_is_noticed_and_in_the_end_all_is_copied(void **state)
{
	struct rig *rig = *state;
	uint64_t whole;

	change(rig->kv, 1000, 1, 500, 0, 0);
	whole = measure_backup(rig);
	for (int bad = 1; bad <= 3; bad++) {
		change(rig->kv, 1000, 50, 500, bad, 0);
		bad_peels = bad;
		assert_int_equal(measure_backup(rig) >= whole, bad == 3);
		assert_int_equal(bad_peels, 0);
		assert_int_equal(restored_hash(rig, 0), dump_hash(rig->kv));
	}
}

struct meddler {
	struct kvssd *kv;
	bool done;
};

static int change_all_once(void *context, const struct kvssd_progress *progress)
{
	struct meddler *meddler = context;

	if (progress->records && !meddler->done) {
		meddler->done = true;
		change(meddler->kv, 3000, 1, 900, 77, 0);
	}
	return 0;
}

static void writes_during_a_backup_are_not_in_it(void **state)
{
	struct rig *rig = *state;
	struct kvssd_backup_info info;

	for (int night = 1; night <= 2; night++) {
		struct meddler meddler = { rig->kv, false };
		const struct kvssd_backup_options options = { sizeof(options),
							      .progress = change_all_once,
							      .context = &meddler };
		uint64_t before;

		change(rig->kv, 2500, night, 1000, night, 0);
		before = dump_hash(rig->kv);
		assert_ok(kvssd_backup(rig->dev, folder_of(rig), &options, &info));
		assert_true(meddler.done);
		assert_int_equal(restored_hash(rig, 0), before);
		drop_copy(rig);
	}
}

static int cancel_at_the_last_record(void *context, const struct kvssd_progress *progress)
{
	struct kvssd_tenant copy;

	if (progress->stage != KVSSD_STAGE_RESTORE || progress->bytes < progress->total_bytes)
		return 0;
	assert_int_equal(kvssd_tenant_find(context, "copy", &copy), -ENOENT);
	return 1;
}

static void a_restore_has_no_name_until_its_end_and_leaves_nothing_if_cancelled(void **state)
{
	struct rig *rig = *state;
	const struct kvssd_backup_options options = { sizeof(options), .tenant = "first",
						      .new_name = "copy",
						      .progress = cancel_at_the_last_record,
						      .context = rig->dev };
	struct kvssd_backup_info info;
	struct kvssd_device_stat stat;

	change(rig->kv, 2000, 1, 1000, 0, 0);
	assert_ok(back_up(rig, 0, &info));
	assert_fails(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info), -EINTR,
		     "nothing was restored");
	assert_ok(kvssd_device_stat(rig->dev, &stat));
	assert_int_equal(stat.tenants, 1);
}

static int rename_first(void *context, const struct kvssd_progress *progress)
{
	struct kvssd_tenant tenant;

	if (progress->stage == KVSSD_STAGE_RESTORE &&
	    !kvssd_tenant_find(context, "first", &tenant)) {
		tenant.set = KVSSD_SET_NAME;
		strcpy(tenant.name, "kept");
		assert_ok(kvssd_tenant_set(context, &tenant));
	}
	return 0;
}

static void a_tenant_that_is_renamed_during_a_restore_is_not_replaced(void **state)
{
	struct rig *rig = *state;
	const struct kvssd_backup_options options = { sizeof(options), KVSSD_FORCE,
						      .progress = rename_first,
						      .context = rig->dev };
	struct kvssd_backup_info info;
	struct kvssd_tenant tenant;

	assert_ok(put_record(rig->kv, 1, 10, 0));
	assert_ok(back_up(rig, 0, &info));
	assert_ok(put_record(rig->kv, 2, 10, 0));
	assert_ok(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info));
	assert_ok(kvssd_tenant_find(rig->dev, "first", &tenant));
	assert_ok(kvssd_tenant_find(rig->dev, "kept", &tenant));
	assert_true(holds_record(rig->kv, 2, 10, 0));
}

static void rename_tenant(struct rig *rig, const char *from, const char *to)
{
	struct kvssd_tenant tenant;

	assert_ok(kvssd_tenant_find(rig->dev, from, &tenant));
	tenant.set = KVSSD_SET_NAME;
	(void)snprintf(tenant.name, sizeof(tenant.name), "%s", to);
	assert_ok(kvssd_tenant_set(rig->dev, &tenant));
}

static void add_with_record(struct rig *rig, const char *name, uint64_t seed)
{
	struct kvssd *kv = rig_add_tenant(rig, name, 0);

	assert_ok(put_record(kv, 1, 10, seed));
	assert_ok(kvssd_close(kv));
}

struct swapper {
	struct rig *rig;
	uint64_t after; /* so many records */
	int swaps, limit;
};

static int swap_tenant(void *context, const struct kvssd_progress *progress)
{
	struct swapper *swapper = context;
	struct rig *rig = swapper->rig;

	if (progress->records < swapper->after || swapper->swaps == swapper->limit)
		return 0;
	add_with_record(rig, "new", ++swapper->swaps);
	rename_tenant(rig, "w", "copy");
	rename_tenant(rig, "new", "w");
	drop_copy(rig);
	return 0;
}

/* Gives the backup's error. Its tenant "w" must have the record of this seed. */
static int back_up_swapping(struct swapper swapper, uint64_t seed)
{
	struct kvssd_backup_options options = { sizeof(options), .keep = 1, .progress = swap_tenant,
						.context = &swapper };
	struct rig *rig = swapper.rig;
	struct kvssd_backup_info info;
	int err = kvssd_backup(rig->dev, folder_of(rig), &options, &info);
	struct kvssd *copy;

	assert_int_equal(info.tenants, 2);
	options =
		(struct kvssd_backup_options){ sizeof(options), .tenant = "w", .new_name = "copy" };
	assert_int_equal(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info), err);
	assert_ok(kvssd_tenant_open(rig->dev, "copy", O_RDONLY, &copy));
	assert_true(holds_record(copy, 1, 10, seed));
	assert_ok(kvssd_close(copy));
	drop_copy(rig);
	return err;
}

static void a_tenant_that_is_replaced_during_a_backup_is_in_it(void **state)
{
	struct rig *rig = *state;

	add_with_record(rig, "w", 100);
	/* While it is read, before its turn, and time after time. */
	assert_ok(back_up_swapping((struct swapper){ rig, .after = 1, .limit = 1 }, 1));
	assert_ok(back_up_swapping((struct swapper){ rig, .limit = 2 }, 2));
	assert_int_equal(back_up_swapping((struct swapper){ rig, .limit = INT_MAX }, 2), -EUCLEAN);
}

static int meddle_with_restore(void *context, const struct kvssd_progress *progress)
{
	const struct kvssd_backup_options options = { sizeof(options), .tenant = "first",
						      .new_name = "copy" };
	struct kvssd_backup_info info;
	struct rig *rig = context;
	struct kvssd_tenant copy;

	if (progress->stage != KVSSD_STAGE_RESTORE || !kvssd_tenant_find(rig->dev, "copy", &copy))
		return 0;
	assert_ok(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info));
	assert_ok(kvssd_put(rig->kv, TEXT("000000000007"), TEXT("v"), 0));
	return 0;
}

static void a_restore_outlasts_another_and_keeps_a_serial_given_out_meanwhile(void **state)
{
	struct rig *rig = *state;
	const struct kvssd_backup_options options = { sizeof(options), KVSSD_FORCE,
						      .progress = meddle_with_restore,
						      .context = rig };
	struct kvssd_backup_info info;
	struct kvssd_tenant_stat stat;

	assert_ok(put_record(rig->kv, 1, 10, 0));
	assert_ok(back_up(rig, 0, &info));
	assert_ok(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info));
	kvssd_close_unsynced(rig->kv);
	assert_ok(kvssd_tenant_open(rig->dev, "first", O_RDWR, &rig->kv));
	assert_ok(kvssd_stat(rig->kv, &stat));
	assert_int_equal(stat.keys, 1);
	assert_int_equal(stat.last_serial, 7);
}

static void an_index_of_an_unknown_kind_makes_no_backup_that_cannot_be_read(void **state)
{
	struct kvssd_backup_info info;
	struct rig *rig = *state;

	assert_ok(kvssd_index_create(rig->kv, "n", KVSSD_INDEX_VALUE));
	assert_ok(back_up(rig, 1, &info));
	later_index_kind = KVSSD_INDEX_BITMAP + 1;
	assert_fails(back_up(rig, 1, &info), -EPROTO, "no backup was made");
	later_index_kind = 0;
	assert_ok(kvssd_backup_verify(folder_of(rig), NULL, &info));
	assert_int_equal(info.number, 1);
}

static void a_restore_that_lacks_room_compacts_and_tries_once_more(void **state)
{
	struct rig *rig = *state;
	const struct kvssd_backup_options options = { sizeof(options), .tenant = "first",
						      .new_name = "copy" };
	struct kvssd_backup_info info;
	struct kvssd_device_stat stat;

	change(rig->kv, 2000, 1, 1000, 0, 0);
	assert_ok(back_up(rig, 0, &info));
	room = (struct room){ .refusals = 2 };
	assert_fails(kvssd_backup_restore(rig->dev, folder_of(rig), &options, &info), -ENOSPC,
		     "nothing was restored");
	assert_ok(kvssd_device_stat(rig->dev, &stat));
	assert_int_equal(stat.tenants, 1);
	room = (struct room){ .refusals = 1 };
	assert_int_equal(restored_hash(rig, 0), dump_hash(rig->kv));
	assert_int_equal(room.compactions, 1);
}

static void shrink_server(struct rig *rig)
{
	rig_close(rig);
	rig_stop_server(rig, SIGTERM);
	rig->server_memory = "4M";
	rig_start_server(rig);
	rig_open(rig);
}

static void a_small_device_sends_many_changes_in_parts(void **state)
{
	struct rig *rig = *state;
	struct kvssd_backup_info info;

	shrink_server(rig);
	change(rig->kv, 40000, 1, 20, 0, 0);
	assert_ok(back_up(rig, 0, &info));
	change(rig->kv, 36000, 1, 20, 1, 0);
	assert_ok(back_up(rig, 0, &info));
	/* Each part makes a layer, and those are then merged into the last. */
	assert_true(folder_bytes(rig, "000002-", NULL) && !folder_bytes(rig, "000002-1.", NULL));
	assert_int_equal(restored_hash(rig, 0), dump_hash(rig->kv));
}

static void a_failure_at_any_file_operation_leaves_a_whole_backup(void **state)
{
	struct kvssd_backup_info info, saved;
	struct rig *rig = *state;
	int err = -ENOSPC, night;

	for (night = 2; err; night++) {
		change(rig->kv, 300, 1, 100, 0, 0);
		assert_ok(back_up(rig, 1, &saved));
		assert_int_equal(folder_bytes(rig, "unfinished", NULL), 0);
		assert_in_range(folder_bytes(rig, ".layer", NULL), saved.bytes, 2 * saved.bytes);
		change(rig->kv, 300, 2, 101, 0, 0);
		disk = (struct disk){ true, 0, night / 2, .stays_failed = night % 2 };
		err = back_up(rig, 1, &info);
		disk.watched = false;
		if (disk.operations >= disk.fail_at)
			assert_fails(err, -ENOSPC, "No space left on device");
		assert_ok(kvssd_backup_verify(folder_of(rig), NULL, &info));
		assert_in_range(info.number - saved.number, !err, 1);
		assert_int_equal(info.bytes, saved.bytes + 150ULL * (info.number - saved.number));
	}
	/* The last run has written a layer and an inventory, and has merged. */
	assert_in_range(night / 2, 25, 100);
	assert_false(disk.unsynced_commit);
}

static int send_step(struct kvssd_cursor *cursor, struct kvssd_backup_step step, size_t filter_len)
{
	uint8_t bytes[sizeof(step) + 8] = { 0 };

	memcpy(bytes, &step, sizeof(step));
	return cursor_send(cursor, KVSSD_IOC_BACKUP_STEP, bytes, sizeof(step) + filter_len);
}

static void malformed_steps_are_refused(void **state)
{
	const struct kvssd_backup_step all = { .type = KVSSD_BACKUP_ALL }, bad[] = {
		{ .type = 0 },
		{ .type = KVSSD_BACKUP_SOME + 1 },
		{ .type = KVSSD_BACKUP_ALL, .reserved = 1 },
		{ KVSSD_BACKUP_SKETCH, 0, .parts = 1, .size = 1 },
		{ KVSSD_BACKUP_SKETCH, 9, .parts = 1, .size = 1 },
		{ KVSSD_BACKUP_SKETCH, 8, .part = 1, .parts = 1, .size = 1 },
		{ KVSSD_BACKUP_SKETCH, 8, .parts = 1, .size = 0 },
		{ KVSSD_BACKUP_SKETCH, 8, .parts = 1, .size = 1U << 29 },
		{ KVSSD_BACKUP_SOME, 8, .parts = 1, .size = 1 },
	};
	struct request request = request_with(KVSSD_IOC_BACKUP, &(struct kvssd_backup){ 0 },
					      sizeof(struct kvssd_backup));
	struct kvssd_cursor *cursor;
	struct rig *rig = *state;
	struct kvssd_row row;

	assert_ok(cursor_open(&rig->kv->channel, &request, &cursor));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(send_step(cursor, bad[i], 0), -EINVAL);
	assert_int_equal(
		send_step(cursor, (struct kvssd_backup_step){ .type = KVSSD_BACKUP_FILTER }, 1),
		-EINVAL);
	assert_int_equal(send_step(cursor, all, 1), -EINVAL);
	assert_ok(send_step(cursor, all, 0));
	assert_int_equal(send_step(cursor, all, 0), -EINVAL);
	assert_int_equal(kvssd_cursor_next(cursor, &row), 1);
	assert_int_equal(row.type, KVSSD_ROW_TOTALS);
	assert_ok(kvssd_cursor_close(cursor));

	assert_ok(cursor_open_query(rig->kv, NULL, 0, &cursor));
	assert_int_equal(send_step(cursor, all, 0), -EINVAL);
	assert_ok(kvssd_cursor_close(cursor));
}

/* Returns 0 with the step's totals, or an error. */
static int run_step(struct kvssd_cursor *cursor, struct kvssd_backup_step step,
		    struct kvssd_backup_totals *totals)
{
	struct kvssd_row row;
	int more;

	assert_ok(send_step(cursor, step, 0));
	while ((more = kvssd_cursor_next(cursor, &row)) > 0 && row.type != KVSSD_ROW_TOTALS)
		;
	assert_int_not_equal(more, 0);
	if (more > 0)
		memcpy(totals, row.value, sizeof(*totals));
	return MIN(more, 0);
}

static void a_sketch_cannot_take_most_of_the_memory(void **state)
{
	struct request request = request_with(KVSSD_IOC_BACKUP, &(struct kvssd_backup){ 0 },
					      sizeof(struct kvssd_backup));
	struct kvssd_backup_step sketch = { KVSSD_BACKUP_SKETCH, 1, .parts = 1 };
	struct kvssd_backup_totals totals = { 0 };
	struct kvssd_cursor *cursor;
	struct rig *rig = *state;

	shrink_server(rig);
	assert_ok(cursor_open(&rig->kv->channel, &request, &cursor));
	assert_ok(
		run_step(cursor, (struct kvssd_backup_step){ .type = KVSSD_BACKUP_ALL }, &totals));
	sketch.size = totals.sketch_room / SKETCH_ARRAYS;
	assert_ok(run_step(cursor, sketch, &totals));
	sketch.size = sketch.size * 5 / 2;
	assert_int_equal(run_step(cursor, sketch, &totals), -ENOBUFS);
	kvssd_cursor_close(cursor);
}

static bool peels(uint64_t count, uint64_t seed)
{
	uint16_t counters[KVSSD_BACKUP_COUNTERS] = { 0 }, none[KVSSD_BACKUP_COUNTERS] = { 0 };
	struct kvssd_backup_step step;
	struct difference difference;
	uint8_t *cells;
	int err;

	for (uint64_t i = 0; i < count; i++)
		estimator_add(counters, (struct fingerprint){ mix64(seed + i), 0 });
	assert_true(difference_plan(&step, difference_estimate(counters, none), 1 << 20, 1 << 20));
	cells = calloc(1, sketch_bytes(&step) + SKETCH_SLACK);
	for (uint64_t i = 0; i < count; i++)
		sketch_toggle(&step, cells, mix64(seed + i) & sketch_mask(&step));
	err = difference_peel(&difference, &step, cells);
	for (uint64_t i = 0; !err && i < count; i++)
		assert_true(difference_settle(&difference, mix64(seed + i) & sketch_mask(&step)));
	assert_true(err == -EAGAIN || difference.count == count);
	difference_free(&difference);
	free(cells);
	return !err;
}

static void the_first_sketch_nearly_always_suffices(void **state)
{
	(void)state;
	for (uint64_t count = 1; count <= 4096; count *= 8) {
		uint64_t peeled = 0;

		for (uint64_t seed = 1; seed <= 100; seed++)
			peeled += peels(count, seed << 32);
		assert_in_range(peeled, 97, 100);
	}
}

int main(void)
{
	const struct CMUnitTest everywhere[] = {
		cmocka_unit_test(writes_during_a_backup_are_not_in_it),
		cmocka_unit_test(malformed_steps_are_refused),
	};
	const struct CMUnitTest once[] = {
		cmocka_unit_test(the_first_sketch_nearly_always_suffices),
		ON_IMAGE(a_hundredth_of_changes_costs_a_fiftieth_also_after_a_compaction),
		ON_IMAGE(each_night_restores_and_the_folder_stays_small),
		ON_IMAGE(a_wrong_difference_is_noticed_and_in_the_end_all_is_copied),
		ON_IMAGE(a_restore_has_no_name_until_its_end_and_leaves_nothing_if_cancelled),
		ON_IMAGE(a_failure_at_any_file_operation_leaves_a_whole_backup),
		ON_IMAGE(a_tenant_that_is_renamed_during_a_restore_is_not_replaced),
		ON_IMAGE(a_tenant_that_is_replaced_during_a_backup_is_in_it),
		ON_IMAGE(a_restore_outlasts_another_and_keeps_a_serial_given_out_meanwhile),
		ON_IMAGE(an_index_of_an_unknown_kind_makes_no_backup_that_cannot_be_read),
		ON_IMAGE(a_restore_that_lacks_room_compacts_and_tries_once_more),
		OVER_TCP(a_sketch_cannot_take_most_of_the_memory),
		OVER_TCP(a_small_device_sends_many_changes_in_parts),
	};

	return rig_run_everywhere(everywhere, ARRAY_SIZE(everywhere)) +
	       cmocka_run_group_tests(once, NULL, NULL);
}
