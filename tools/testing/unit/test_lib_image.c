// SPDX-License-Identifier: MIT
/* An image as a file: formatting it, refusing it, and sharing it between processes. */
#include <dirent.h>
#include <signal.h>
#include <sys/stat.h>

#include "firmware.h"
#include "rig.h"

#define WAITERS 5
#define NOBODY 65534
#define PATIENCE_MS 120000

static void write_at(const char *path, const void *data, size_t len, off_t offset)
{
	int fd = open(path, O_WRONLY | O_CREAT, 0644);

	assert_int_equal(pwrite(fd, data, len, offset), len);
	close(fd);
}

/* Any write, truncation or punched hole changes one of these. */
static struct stat age(const char *path)
{
	const struct timespec times[2] = { { .tv_sec = 1 }, { .tv_sec = 1 } };
	struct stat st;

	assert_int_equal(utimensat(AT_FDCWD, path, times, 0), 0);
	assert_int_equal(stat(path, &st), 0);
	return st;
}

static void assert_untouched(const char *path, const struct stat *before)
{
	struct stat st;

	assert_int_equal(stat(path, &st), 0);
	assert_int_equal(st.st_mtime, before->st_mtime);
	assert_int_equal(st.st_size, before->st_size);
}

static void names_are_told_apart(void **state)
{
	static const struct {
		const char *name;
		int transport, is_tenant;
	} cases[] = {
		{ "missing.img", KVSSD_TRANSPORT_IMAGE, 0 },
		{ "missing.img:alice", KVSSD_TRANSPORT_IMAGE, 1 },
		{ "a:b/missing.img", KVSSD_TRANSPORT_IMAGE, 0 },
		{ "/dev/kvssdctl9999", KVSSD_TRANSPORT_DRIVER, 0 },
		{ "/dev/kvssdctl9999:alice", KVSSD_TRANSPORT_DRIVER, 1 },
		{ "/dev/kvssd/by-name/missing", KVSSD_TRANSPORT_DRIVER, 1 },
		{ "nvme-tcp://127.0.0.1:4420", KVSSD_TRANSPORT_TCP, 0 },
		{ "nvme-tcp://127.0.0.1:4420/", KVSSD_TRANSPORT_TCP, 0 },
		{ "nvme-tcp://[::1]:4420/alice", KVSSD_TRANSPORT_TCP, 1 },
	};
	struct rig *rig = *state;
	int is_tenant;

	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		assert_int_equal(kvssd_name_transport(cases[i].name, &is_tenant),
				 cases[i].transport);
		assert_int_equal(is_tenant, cases[i].is_tenant);
	}
	assert_fails(kvssd_name_transport("", NULL), -EINVAL, "empty");
	assert_fails(kvssd_name_transport("tcp://127.0.0.1", NULL), -EINVAL, "nvme-tcp://");

	(void)snprintf(rig->image, sizeof(rig->image), "%s/12:30.img", rig->folder);
	rig_format(rig, 64 * MiB);
}

static void format_spares_data(void **state)
{
	struct rig *rig = *state;
	struct stat before;

	assert_fails(kvssd_format(rig->image, 0, 0), -EINVAL, "needs a size");
	assert_fails(kvssd_format(rig->image, 64 * MiB - 1, 0), -EINVAL, "64M");
	assert_int_equal(access(rig->image, F_OK), -1);

	write_at(rig->image, TEXT("x"), 70 * MiB);
	before = age(rig->image);
	assert_fails(kvssd_format(rig->image, GiB, 0), -EEXIST, "holds data");
	assert_fails(kvssd_format(rig->image, MiB, KVSSD_FORCE), -EINVAL, "64M");
	assert_fails(kvssd_format(rig->image, UINT64_MAX, KVSSD_FORCE), -EINVAL, "more than");
	assert_untouched(rig->image, &before);

	write_at(rig->image, "", 1, 70 * MiB);
	rig_format(rig, 0);
	assert_fails(kvssd_format(rig->image, GiB, KVSSD_FORCE), -EBUSY, "this process");
	rig_close(rig);
	assert_fails(kvssd_format(rig->image, GiB, 0), -EEXIST, "holds a kvssd");
	assert_ok(kvssd_format(rig->image, GiB, KVSSD_FORCE));
	assert_fails(kvssd_open(rig_tenant_path(rig, "first"), O_RDWR, &rig->kv), -ENOENT, "first");
	before = age(rig->image);
	assert_int_equal(before.st_size, GiB);
	assert_true(before.st_blocks * 512ULL < MiB);
}

static void assert_refused(const char *path, int err, const char *words)
{
	struct stat before = age(path);
	struct kvssd_device *dev;

	assert_fails(kvssd_device_open(path, O_RDWR, &dev), err, words);
	assert_untouched(path, &before);
}

static void other_files_are_refused_untouched(void **state)
{
	struct rig *rig = *state;
	char noise[64 * KiB];

	write_at(rig->image, TEXT("short"), 0);
	assert_refused(rig->image, -EMEDIUMTYPE, "not a kvssd image");
	fill_bytes(noise, sizeof(noise), 1);
	write_at(rig->image, noise, sizeof(noise), 0);
	assert_refused(rig->image, -EMEDIUMTYPE, "not a kvssd image");
	assert_ok(kvssd_format(rig->image, 64 * MiB, KVSSD_FORCE));
	/* The version, in both copies of the superblock. */
	write_at(rig->image, TEXT("\x7f"), 12);
	write_at(rig->image, TEXT("\x7f"), 4096 + 12);
	assert_refused(rig->image, -EPROTONOSUPPORT, "newer release");
	assert_fails(kvssd_format(rig->image, 0, 0), -EEXIST, "holds a kvssd");
	assert_ok(kvssd_format(rig->image, 64 * MiB, KVSSD_FORCE));
	assert_int_equal(truncate(rig->image, 32 * MiB), 0);
	assert_refused(rig->image, -EUCLEAN, "cut short");
	assert_refused(rig->folder, -EISDIR, "directory");

	assert_int_equal(unlink(rig->image), 0);
	assert_int_equal(mkfifo(rig->image, 0600), 0);
	assert_refused(rig->image, -EMEDIUMTYPE, "neither a regular file");
}

/* As a later release would: in both copies of the superblock, with the right checksum. */
static void set_features(const char *path, uint32_t required, uint32_t write, uint32_t optional)
{
	uint32_t words[128];
	int fd = open(path, O_RDONLY);

	assert_int_equal(read(fd, words, sizeof(words)), sizeof(words));
	close(fd);
	words[4] = required;
	words[5] = write;
	words[6] = optional;
	words[2] = fw_crc32c(0, &words[3], sizeof(words) - 12);
	write_at(path, words, sizeof(words), 0);
	write_at(path, words, sizeof(words), 4096);
}

static void unknown_features_limit_what_is_done(void **state)
{
	const uint32_t unknown = 1U << 31;
	struct rig *rig = *state;
	struct stat before;

	rig_close(rig);
	set_features(rig->image, 0, 0, unknown);
	rig_open(rig);
	assert_ok(put_record(rig->kv, 1, 10, 0));
	rig_close(rig);

	set_features(rig->image, 0, unknown, 0);
	before = age(rig->image);
	rig_open(rig);
	assert_true(holds_record(rig->kv, 1, 10, 0));
	assert_fails(put_record(rig->kv, 2, 10, 0), -EROFS, "newer release");
	rig_close(rig);
	assert_untouched(rig->image, &before);

	for (int bit = 0; bit < 32; bit++) {
		set_features(rig->image, 1U << bit, 0, 0);
		assert_refused(rig->image, -EPROTONOSUPPORT, "newer release");
	}
}

static int thread_count(void)
{
	DIR *tasks = opendir("/proc/self/task");
	int count = -2;

	while (tasks && readdir(tasks))
		count++;
	if (tasks)
		closedir(tasks);
	return count;
}

static void reading_writes_nothing_and_starts_no_thread(void **state)
{
	struct rig *rig = *state;
	struct stat before;

	for (int i = 0; i < 1000; i++)
		assert_ok(put_record(rig->kv, i, 1000, 0));
	rig_close(rig);
	before = age(rig->image);
	rig_open(rig);
	assert_true(holds_record(rig->kv, 500, 1000, 0));
	assert_int_equal(thread_count(), 1);
	rig_close(rig);
	assert_untouched(rig->image, &before);
}

static pid_t in_child(bool (*check)(struct rig *rig, int number), struct rig *rig, int number)
{
	pid_t pid = fork();

	assert_true(pid >= 0);
	if (!pid)
		_exit(!check(rig, number));
	return pid;
}

static bool can_only_read(struct rig *rig, int user)
{
	const char *tenant = rig_tenant_path(rig, "first");
	struct kvssd *kv;

	return (geteuid() || !setuid((uid_t)user)) && kvssd_open(tenant, O_RDWR, &kv) == -EACCES &&
	       !kvssd_open(tenant, O_RDONLY, &kv) && holds_record(kv, 1, 10, 0) && !kvssd_close(kv);
}

static void a_file_without_write_permission_can_be_read(void **state)
{
	struct rig *rig = *state;

	assert_ok(put_record(rig->kv, 1, 10, 0));
	rig_close(rig);
	assert_int_equal(chmod(rig->folder, 0755), 0);
	assert_int_equal(chmod(rig->image, 0444), 0);
	assert_int_equal(rig_wait(in_child(can_only_read, rig, NOBODY)), 0);
}

static bool gives_up_on(struct rig *rig, int holder)
{
	struct kvssd *kv;
	char words[64];

	(void)snprintf(words, sizeof(words), "test_lib_image (pid %d)", holder);
	return put_record(rig->kv, 1, 10, 0) == -EBADF && !setenv("KVSSD_WAIT", "0", 1) &&
	       kvssd_open(rig_tenant_path(rig, "first"), O_RDWR, &kv) == -EBUSY &&
	       strstr(kvssd_strerror(-EBUSY), words);
}

static void the_holder_is_named(void **state)
{
	struct rig *rig = *state;
	char words[80];

	assert_int_equal(rig_wait(in_child(gives_up_on, rig, getpid())), 0);
	assert_counts(rig->kv, 0, 0);
	rig_close(rig);

	rig_start_server(rig);
	(void)snprintf(words, sizeof(words), "127.0.0.1:%u (pid %d)", rig->port, rig->server);
	assert_fails(kvssd_device_open(rig->image, O_RDONLY, &rig->dev), -EBUSY, words);
	assert_fails(kvssd_format(rig->image, GiB, KVSSD_FORCE), -EBUSY, "kvssdd");
}

static bool signs_in(struct rig *rig, int number)
{
	char order[WAITERS + 2];
	struct kvssd *kv;
	ssize_t len;

	if (kvssd_open(rig_tenant_path(rig, "first"), O_RDWR, &kv))
		return false;
	len = kvssd_get(kv, TEXT("order"), order, WAITERS + 1);
	order[len > 0 ? len : 0] = (char)('0' + number);
	return len >= 0 && !kvssd_put(kv, TEXT("order"), order, (size_t)len + 1, 0) &&
	       !kvssd_close(kv);
}

static int locks_on(const char *path)
{
	FILE *locks = fopen("/proc/locks", "r");
	char line[256], inode[32];
	struct stat st;
	int count = 0;

	assert_int_equal(stat(path, &st), 0);
	assert_non_null(locks);
	(void)snprintf(inode, sizeof(inode), ":%llu ", (unsigned long long)st.st_ino);
	while (fgets(line, sizeof(line), locks))
		count += strstr(line, inode) != NULL;
	(void)fclose(locks);
	return count;
}

static void processes_take_turns_in_order(void **state)
{
	struct rig *rig = *state;
	pid_t waiters[WAITERS];
	char order[WAITERS];

	assert_ok(kvssd_put(rig->kv, TEXT("order"), NULL, 0, 0));
	for (int i = 0; i < WAITERS; i++) {
		waiters[i] = in_child(signs_in, rig, i);
		for (int ms = 0; locks_on(rig->image) < i + 2; ms++) {
			assert_true(ms < PATIENCE_MS);
			usleep(1000);
		}
	}
	/* An owner that lets go and asks again comes last. */
	rig_close(rig);
	rig_open(rig);
	assert_int_equal(kvssd_get(rig->kv, TEXT("order"), order, sizeof(order)), WAITERS);
	assert_memory_equal(order, "01234", WAITERS);
	for (int i = 0; i < WAITERS; i++)
		assert_int_equal(rig_wait(waiters[i]), 0);
}

static void kvssd_memory_sets_the_arena(void **state)
{
	struct kvssd_device_stat stat;
	struct rig *rig = *state;

	rig_close(rig);
	setenv("KVSSD_MEMORY", "lots", 1);
	assert_fails(kvssd_device_open(rig->image, O_RDWR, &rig->dev), -EINVAL, "KVSSD_MEMORY");
	setenv("KVSSD_MEMORY", "1M", 1);
	assert_fails(kvssd_device_open(rig->image, O_RDWR, &rig->dev), -EINVAL, "at least 4M");
	setenv("KVSSD_MEMORY", "48M", 1);
	rig_open(rig);
	unsetenv("KVSSD_MEMORY");
	assert_ok(kvssd_device_stat(rig->dev, &stat));
	assert_int_equal(stat.memory_bytes, 48 * MiB);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_FOLDER(names_are_told_apart),
		IN_FOLDER(format_spares_data),
		IN_FOLDER(other_files_are_refused_untouched),
		ON_IMAGE(unknown_features_limit_what_is_done),
		ON_IMAGE(reading_writes_nothing_and_starts_no_thread),
		ON_IMAGE(a_file_without_write_permission_can_be_read),
		ON_IMAGE(the_holder_is_named),
		ON_IMAGE(processes_take_turns_in_order),
		ON_IMAGE(kvssd_memory_sets_the_arena),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
