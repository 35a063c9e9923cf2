// SPDX-License-Identifier: MIT
/* An acknowledged write is kept, however the program ends. One that cannot be kept fails. */
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>

#include "rig.h"

#define RECORDS 100
#define VALUE_LEN 10
#define LAST_WORDS "the last words"
#define PATIENCE_MS 120000

static pid_t in_child(void (*work)(struct rig *rig), struct rig *rig)
{
	pid_t pid;

	(void)fflush(NULL);
	pid = fork();
	assert_true(pid >= 0);
	if (!pid) {
		work(rig);
		_exit(0);
	}
	return pid;
}

static void require(bool holds)
{
	if (!holds)
		_exit(1);
}

static void open_and_put(struct rig *rig)
{
	require(!kvssd_open(rig_tenant_path(rig, "first"), O_RDWR, &rig->kv));
	for (int i = 0; i < RECORDS; i++)
		require(!put_record(rig->kv, i, VALUE_LEN, 0));
}

static void assert_records(struct rig *rig, uint64_t count)
{
	rig_open(rig);
	for (uint64_t i = 0; i < count; i++)
		assert_true(holds_record(rig->kv, i, VALUE_LEN, 0));
	assert_clean(rig->dev);
}

static void put_and_exit(struct rig *rig)
{
	open_and_put(rig);
	exit(0);
}

static void an_exit_without_a_close_loses_nothing(void **state)
{
	rig_close(*state);
	assert_int_equal(rig_wait(in_child(put_and_exit, *state)), 0);
	assert_records(*state, RECORDS);
}

static void increment_and_exit(struct rig *rig)
{
	require(!kvssd_open(rig_tenant_path(rig, "first"), O_RDWR, &rig->kv));
	require(!kvssd_incr(rig->kv, "n", 1, NULL, 7, 0, NULL));
	exit(0);
}

static void nor_does_it_lose_an_increment(void **state)
{
	struct rig *rig = *state;
	char number;

	rig_close(rig);
	assert_int_equal(rig_wait(in_child(increment_and_exit, rig)), 0);
	rig_open(rig);
	assert_int_equal(kvssd_get(rig->kv, "n", 1, &number, 1), 1);
	assert_int_equal(number, '7');
}

static uint64_t *acknowledged; /* shared with the child */

static void *put_for_ever(void *kv)
{
	for (uint64_t i = RECORDS; !put_record(kv, i, VALUE_LEN, 0); i++)
		__atomic_store_n(acknowledged, i + 1, __ATOMIC_RELAXED);
	_exit(1);
}

static void exit_beside_a_writer(struct rig *rig)
{
	pthread_t thread;

	open_and_put(rig);
	require(!pthread_create(&thread, NULL, put_for_ever, rig->kv));
	while (__atomic_load_n(acknowledged, __ATOMIC_RELAXED) < 2ULL * RECORDS)
		usleep(100);
	exit(0);
}

static void nor_does_it_lose_another_threads_writes(void **state)
{
	acknowledged = mmap(NULL, sizeof(*acknowledged), PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	rig_close(*state);
	assert_int_equal(rig_wait(in_child(exit_beside_a_writer, *state)), 0);
	assert_records(*state, *acknowledged);
	munmap(acknowledged, sizeof(*acknowledged));
}

static void just_exit(struct rig *rig)
{
	(void)rig;
	exit(0);
}

static void a_childs_exit_leaves_the_parents_image_alone(void **state)
{
	struct rig *rig = *state;

	for (int i = 0; i < RECORDS; i++) {
		assert_ok(put_record(rig->kv, i, VALUE_LEN, 0));
		if (i == RECORDS / 2)
			assert_int_equal(rig_wait(in_child(just_exit, rig)), 0);
	}
	rig_close(rig);
	assert_records(rig, RECORDS);
}

/* The simulator checks how soon. A busy machine may take any time. */
static void await_last_words(const struct rig *rig)
{
	int fd = open(rig->image, O_RDONLY);
	size_t size = (size_t)lseek(fd, 0, SEEK_END);
	void *image = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);

	assert_true(image != MAP_FAILED);
	for (int ms = 0; !memmem(image, size, TEXT(LAST_WORDS)); ms += 200) {
		assert_true(ms < PATIENCE_MS);
		usleep(200000);
	}
	munmap(image, size);
	close(fd);
}

static void put_and_idle(struct rig *rig)
{
	open_and_put(rig);
	require(!kvssd_put(rig->kv, TEXT("last"), TEXT(LAST_WORDS), 0));
	sleep(2 * PATIENCE_MS / 1000);
}

static void an_idle_program_gets_its_writes_out(void **state)
{
	struct rig *rig = *state;
	pid_t child;

	rig_format(rig, 64 * MiB);
	rig_close(rig);
	child = in_child(put_and_idle, rig);
	await_last_words(rig);
	kill(child, SIGKILL);
	assert_int_equal(rig_wait(child), 128 + SIGKILL);
	assert_records(rig, RECORDS);
}

static void an_idle_server_syncs_and_checkpoints(void **state)
{
	struct kvssd_device_stat before, now;
	struct rig *rig = *state;

	assert_ok(kvssd_device_stat(rig->dev, &before));
	for (int i = 0; i < RECORDS; i++)
		assert_ok(put_record(rig->kv, i, VALUE_LEN, 0));
	now = before;
	for (int ms = 0; now.checkpoints == before.checkpoints; ms += 500) {
		assert_true(ms < PATIENCE_MS);
		usleep(500000);
		assert_ok(kvssd_device_stat(rig->dev, &now));
	}
	rig_stop_server(rig, SIGKILL);
	rig_start_server(rig);
	(void)kvssd_sync(rig->kv);
	rig_close(rig);
	assert_records(rig, RECORDS);
}

static void assert_cannot_keep(struct rig *rig)
{
	assert_int_equal(kvssd_put(rig->kv, TEXT("key"), TEXT("value"), KVSSD_SYNC), -EIO);
	(void)kvssd_close(rig->kv);
	(void)kvssd_device_close(rig->dev);
	rig->kv = NULL;
	rig->dev = NULL;
	if (rig->server)
		rig_stop_server(rig, SIGKILL);
}

static void a_put_to_a_truncated_image_fails(void **state)
{
	struct rig *rig = *state;

	assert_ok(kvssd_put(rig->kv, TEXT("key"), TEXT("value"), KVSSD_SYNC));
	assert_int_equal(truncate(rig->image, 0), 0);
	assert_cannot_keep(rig);
}

static void a_put_to_a_deleted_image_fails(void **state)
{
	struct rig *rig = *state;
	char moved[sizeof(rig->image) + 8];

	(void)snprintf(moved, sizeof(moved), "%s.moved", rig->image);
	assert_int_equal(rename(rig->image, moved), 0);
	assert_ok(kvssd_put(rig->kv, TEXT("key"), TEXT("value"), KVSSD_SYNC));
	assert_int_equal(unlink(moved), 0);
	assert_cannot_keep(rig);
}

static void so_does_its_close_with_nothing_left_to_write(void **state)
{
	struct rig *rig = *state;

	assert_ok(kvssd_put(rig->kv, TEXT("key"), TEXT("value"), KVSSD_SYNC));
	assert_ok(kvssd_device_close(rig->dev));
	rig->dev = NULL;
	assert_int_equal(unlink(rig->image), 0);
	assert_fails(kvssd_close(rig->kv), -EIO, "deleted or cut short");
	rig->kv = NULL;
}

static void log_to_closed_streams(struct rig *rig)
{
	static const char line[] = "a line for the log\n";
	struct kvssd_queue *queue;
	char byte;

	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		close(fd);
	open_and_put(rig);
	require(!kvssd_queue_new(rig->kv, 1, &queue));
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
		require(write(fd, line, sizeof(line)) < 0 && errno == EBADF);
		require(read(fd, &byte, 1) < 0 && errno == EBADF);
	}
	kvssd_queue_free(queue);
	require(!kvssd_close(rig->kv));
}

static void closed_streams_stay_closed(void **state)
{
	rig_close(*state);
	assert_int_equal(rig_wait(in_child(log_to_closed_streams, *state)), 0);
	assert_records(*state, RECORDS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_IMAGE(an_exit_without_a_close_loses_nothing),
		ON_IMAGE(nor_does_it_lose_an_increment),
		ON_IMAGE(nor_does_it_lose_another_threads_writes),
		ON_IMAGE(a_childs_exit_leaves_the_parents_image_alone),
		IN_FOLDER(an_idle_program_gets_its_writes_out),
		OVER_TCP(an_idle_server_syncs_and_checkpoints),
		ON_IMAGE(a_put_to_a_truncated_image_fails),
		OVER_TCP(a_put_to_a_truncated_image_fails),
		ON_IMAGE(a_put_to_a_deleted_image_fails),
		ON_IMAGE(so_does_its_close_with_nothing_left_to_write),
		ON_IMAGE(closed_streams_stay_closed),
		OVER_TCP(closed_streams_stay_closed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
