// SPDX-License-Identifier: MIT
/* The Linux port on a sparse file, without the core. */
#include <sys/stat.h>
#include <sys/syscall.h>

#include "linux_port.h"
#include "rig.h"

#define ZONE_SIZE (64 * MiB)
#define ZONES 1024
#define PIECE (64 * KiB)
#define PIECES 200

static struct linux_port port;
static unsigned int pending, failures, fallocates;

static bool lacks_fallocate;

/* Takes the place of the C library's, to play a file system such as NFS 3. */
int fallocate(int fd, int mode, off_t offset, off_t len)
{
	fallocates++;
	if (!lacks_fallocate)
		return (int)syscall(SYS_fallocate, fd, mode, offset, len);
	errno = EOPNOTSUPP;
	return -1;
}

static int setup(void **state)
{
	struct cause cause;

	rig_setup_folder(state);
	port = (struct linux_port){ .never_block = true };
	assert_int_equal(media_open(&port.media, ((struct rig *)*state)->image, O_RDWR | O_CREAT,
				    NULL, &cause),
			 0);
	assert_int_equal(ftruncate(port.media.fd, ZONES * ZONE_SIZE), 0);
	port.media.geometry = (struct fw_geometry){ ZONES, ZONE_SIZE, 4096, 0, 0 };
	port.media.zone_stride = ZONE_SIZE;
	assert_int_equal(linux_port_init(&port, &cause), 0);
	failures = 0;
	lacks_fallocate = false;
	return 0;
}

static int teardown(void **state)
{
	linux_port_stop(&port);
	media_close(&port.media);
	return rig_teardown(state);
}

static void io_done(struct fw_io *io, int status)
{
	(void)io;
	pending--;
	failures += status != 0;
}

static void start(struct fw_io *io, enum fw_io_op op, uint32_t zone, uint64_t offset, uint64_t len,
		  void *buf)
{
	int status;

	*io = (struct fw_io){ .op = op, .zone = zone, .offset = offset, .len = len, .buf = buf };
	io->done = io_done;
	pending++;
	status = port.port.submit(&port.port, io);
	if (status != FW_IO_PENDING)
		io_done(io, status);
}

static void finish_all(void)
{
	while (pending)
		port.port.wait(&port.port, FW_NEVER);
}

static void run(enum fw_io_op op, uint32_t zone, uint64_t offset, uint64_t len, void *buf)
{
	struct fw_io io;

	start(&io, op, zone, offset, len, buf);
	finish_all();
}

static void write_and_read_cold(uint32_t zone)
{
	uint8_t *in = aligned_alloc(4096, PIECES * PIECE), *out = calloc(1, PIECES * PIECE + 1);
	struct fw_io ios[PIECES];
	uint8_t first[8];

	fill_bytes(in, PIECES * PIECE, zone);
	for (uint64_t i = 0; i < PIECES; i++)
		start(&ios[i], FW_IO_APPEND, zone, i * PIECE, PIECE, in + i * PIECE);
	finish_all();
	run(FW_IO_FLUSH, 0, 0, 0, NULL);
	assert_int_equal(pread(port.media.fd, first, sizeof(first), (off_t)(zone * ZONE_SIZE)), 8);
	assert_memory_equal(first, in, sizeof(first));

	assert_int_equal(posix_fadvise(port.media.fd, 0, 0, POSIX_FADV_DONTNEED), 0);
	for (uint64_t i = 0; i < PIECES; i++)
		start(&ios[i], FW_IO_READ, zone, i * PIECE + i, PIECE - 2 * i, out + 1 + i * PIECE);
	finish_all();
	assert_int_equal(failures, 0);
	for (uint64_t i = 0; i < PIECES; i++) {
		assert_int_equal(memcmp(out + 1 + i * PIECE, in + i * PIECE + i, PIECE - 2 * i), 0);
		assert_true(!i || !out[1 + (i + 1) * PIECE - 2 * i]);
	}
	free(in);
	free(out);
}

static void zones_beyond_4_and_32_gib(void **state)
{
	(void)state;
	write_and_read_cold(4 * GiB / ZONE_SIZE);
	write_and_read_cold(ZONES - 1);
}

/* As on a block device, but the file does not mind a misaligned read. */
static void misaligned_reads_bounce(void **state)
{
	(void)state;
	port.media.alignment = 4096;
	port.read_policy = READ_INLINE_NEVER;
	write_and_read_cold(1);
	assert_int_equal(port.ring.bounce_bytes, 0);
}

static void reads_work_without_io_uring(void **state)
{
	port.ring.state = RING_UNAVAILABLE;
	misaligned_reads_bounce(state);
	assert_true(port.workers.pools[POOL_READ].thread_count > 0);
}

static void reads_work_once_the_ring_is_refused(void **state)
{
	if (!ring_works(&port.ring))
		skip();
	/* The kernel then refuses each submission, as a sandbox would. */
	assert_true(dup2(port.media.fd, port.ring.uring.ring_fd) >= 0);
	misaligned_reads_bounce(state);
	assert_int_equal(port.ring.state, RING_FORBIDDEN);
	assert_int_equal(port.ring.in_flight, 0);
}

/* Returns how many of the reads were left for later, when the page cache has them all. */
static unsigned int read_many_cached(const uint8_t *expected)
{
	struct fw_io ios[PIECES];
	uint8_t out[PIECES];
	unsigned int deferred = 0;

	for (uint32_t i = 0; i < PIECES; i++) {
		int status;

		ios[i] = (struct fw_io){ FW_IO_READ,	 1, i, 1, &out[i], .one_of_many = true,
					 .done = io_done };
		status = port.port.submit(&port.port, &ios[i]);
		assert_true(!status || status == FW_IO_PENDING);
		deferred += status == FW_IO_PENDING;
	}
	pending += deferred;
	finish_all();
	assert_int_equal(failures, 0);
	assert_memory_equal(out, expected, PIECES);
	return deferred;
}

static void many_cached_reads_go_together_if_that_pays(void **state)
{
	static _Alignas(4096) uint8_t page[4096];

	(void)state;
	fill_bytes(page, sizeof(page), 1);
	run(FW_IO_APPEND, 1, 0, sizeof(page), page);
	read_many_cached(page);
	if (port.read_policy != READ_INLINE_IF_CACHED)
		skip();
	assert_int_equal(port.ring.state, RING_UNTRIED);
	port.ring.state = RING_UNAVAILABLE;
	for (int i = 0; i < 10; i++)
		assert_int_equal(read_many_cached(page), 0);
	port.ring.state = RING_UNTRIED;
	assert_int_equal(read_many_cached(page), ring_works(&port.ring) ? PIECES : 0);
}

static void a_short_read_is_an_error(void **state)
{
	char buf[100];

	(void)state;
	assert_int_equal(ftruncate(port.media.fd, ZONE_SIZE + 50), 0);
	run(FW_IO_READ, 1, 0, sizeof(buf), buf);
	assert_int_equal(failures, 1);
}

static void assert_occupies(uint64_t bytes)
{
	struct stat st;

	assert_int_equal(failures, 0);
	assert_int_equal(fstat(port.media.fd, &st), 0);
	assert_in_range(st.st_blocks * 512, bytes, bytes + 256 * KiB);
	assert_int_equal(st.st_size, ZONES * ZONE_SIZE);
}

static void space_is_reserved_and_given_back(void **state)
{
	uint8_t *data = aligned_alloc(4096, 2 * MiB);

	(void)state;
	fill_bytes(data, 2 * MiB, 0);
	run(FW_IO_RESERVE, 3, 0, 8 * MiB, NULL);
	assert_occupies(8 * MiB);
	run(FW_IO_APPEND, 3, 0, 2 * MiB, data);
	run(FW_IO_PAUSE, 3, 2 * MiB, 0, NULL);
	assert_occupies(2 * MiB);
	run(FW_IO_RESERVE, 3, 2 * MiB, 8 * MiB, NULL);
	run(FW_IO_APPEND, 3, 2 * MiB, 2 * MiB, data);
	run(FW_IO_FINISH, 3, 4 * MiB, 0, NULL);
	assert_occupies(4 * MiB);
	run(FW_IO_RESET, 3, 0, 0, NULL);
	assert_occupies(0);
	free(data);
}

/* On a copy-on-write file system, only blocks that were never written are a reservation. */
static void reused_zones_keep_only_safe_blocks(void **state)
{
	(void)state;
	run(FW_IO_RESERVE, 3, 0, 8 * MiB, NULL);
	port.media.overwrites_in_place = true;
	run(FW_IO_RESET, 3, 0, ZONE_SIZE, NULL);
	assert_occupies(8 * MiB);
	port.media.overwrites_in_place = false;
	run(FW_IO_RESET, 3, 0, ZONE_SIZE, NULL);
	assert_occupies(0);
}

static unsigned int calls_to_reserve(uint32_t zone)
{
	fallocates = 0;
	run(FW_IO_RESERVE, zone, 0, ZONE_SIZE, NULL);
	return fallocates;
}

static void a_zone_is_reserved_again_only_if_it_lost_blocks(void **state)
{
	static const enum fw_io_op releases[] = { FW_IO_RESET, FW_IO_FINISH, FW_IO_PAUSE };

	(void)state;
	port.media.overwrites_in_place = false;
	assert_int_equal(calls_to_reserve(3), 1);
	assert_int_equal(calls_to_reserve(3), 1);
	port.media.overwrites_in_place = true;
	run(FW_IO_RESERVE, 4, 0, MiB, NULL);
	assert_int_equal(calls_to_reserve(4), 1);
	/* On a worker, and then inline. */
	for (int i = 0; i < 6; i++) {
		port.never_block = i < 3;
		run(releases[i % 3], 4, 0, ZONE_SIZE, NULL);
		assert_int_equal(calls_to_reserve(4), 0);
		run(releases[i % 3], 4, 0, 0, NULL);
		assert_int_equal(calls_to_reserve(4), 1);
	}
	assert_int_equal(failures, 0);
}

static void space_is_reserved_without_fallocate(void **state)
{
	uint8_t *data = aligned_alloc(4096, PIECE), back[PIECE];

	(void)state;
	lacks_fallocate = true;
	fill_bytes(data, PIECE, 0);
	run(FW_IO_APPEND, 3, 0, PIECE, data);
	run(FW_IO_RESERVE, 3, PIECE, 3 * MiB, NULL);
	assert_occupies(PIECE + 3 * MiB);
	run(FW_IO_READ, 3, 0, PIECE, back);
	assert_memory_equal(back, data, PIECE);
	free(data);
}

static void a_reset_erases_without_fallocate(void **state)
{
	static const uint8_t zeros[PIECE];
	const uint64_t places[] = { 0, MiB - 4096, ZONE_SIZE - PIECE };
	uint8_t *data = aligned_alloc(4096, PIECE), back[PIECE];

	(void)state;
	lacks_fallocate = true;
	fill_bytes(data, PIECE, 0);
	for (int i = 0; i < 3; i++)
		run(FW_IO_APPEND, 3, places[i], PIECE, data);
	run(FW_IO_APPEND, 4, 0, PIECE, data);
	run(FW_IO_RESET, 3, 0, 0, NULL);
	for (int i = 0; i < 3; i++) {
		run(FW_IO_READ, 3, places[i], PIECE, back);
		assert_memory_equal(back, zeros, PIECE);
	}
	run(FW_IO_READ, 4, 0, PIECE, back);
	assert_memory_equal(back, data, PIECE);
	assert_occupies(4 * PIECE);
	free(data);
}

static void note_thread(void *thread)
{
	*(pthread_t *)thread = pthread_self();
}

static void threads_start_only_for_long_work(void **state)
{
	uint8_t *data = aligned_alloc(4096, MiB);
	pthread_t thread = pthread_self();
	struct fw_io io = { .op = FW_IO_COMPUTE, .buf = &thread, .work = note_thread };

	(void)state;
	port.never_block = false;
	fill_bytes(data, MiB, 0);
	run(FW_IO_APPEND, 1, 0, MiB, data);
	run(FW_IO_FLUSH, 0, 0, 0, NULL);
	for (int pool = 0; pool < POOLS; pool++)
		assert_int_equal(port.workers.pools[pool].thread_count, 0);
	run(FW_IO_APPEND, 1, MiB, MiB, data);
	assert_int_equal(port.workers.pools[POOL_WRITE].thread_count, 1);

	io.done = io_done;
	pending++;
	assert_int_equal(port.port.submit(&port.port, &io), FW_IO_PENDING);
	finish_all();
	assert_false(pthread_equal(thread, pthread_self()));
	free(data);
}

static bool holds_data(uint64_t offset)
{
	return lseek(port.media.fd, (off_t)offset, SEEK_DATA) == (off_t)offset;
}

/* Several appends are under way at once, so that they go in one write with the zeros. */
static void frequent_flushes_find_their_blocks_written(void **state)
{
	static _Alignas(4096) uint8_t pages[100][4096], found[sizeof(pages)];
	const uint32_t zone = FW_ZONES_SEARCHED, start_at = ZONE_SIZE - 2 * sizeof(pages);
	struct fw_io ios[4];

	(void)state;
	port.media.marks_unwritten = true;
	fill_bytes(pages, sizeof(pages), 1);
	for (uint32_t i = 0; i < 100; i++) {
		start(&ios[i % 4], FW_IO_APPEND, zone, start_at + i * 4096, 4096, pages[i]);
		if (i % 4 < 3)
			continue;
		finish_all();
		run(FW_IO_FLUSH, 0, 0, 0, NULL);
	}
	run(FW_IO_APPEND, 1, 0, 4096, pages[0]);
	assert_true(holds_data((zone + 1) * ZONE_SIZE - 1));
	assert_int_equal(lseek(port.media.fd, (zone + 1) * ZONE_SIZE, SEEK_DATA), -1);
	assert_false(holds_data(ZONE_SIZE + 512 * KiB));
	run(FW_IO_READ, zone, start_at, sizeof(found), found);
	assert_memory_equal(found, pages, sizeof(pages));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(frequent_flushes_find_their_blocks_written, setup,
						teardown),
		cmocka_unit_test_setup_teardown(zones_beyond_4_and_32_gib, setup, teardown),
		cmocka_unit_test_setup_teardown(misaligned_reads_bounce, setup, teardown),
		cmocka_unit_test_setup_teardown(reads_work_without_io_uring, setup, teardown),
		cmocka_unit_test_setup_teardown(many_cached_reads_go_together_if_that_pays, setup,
						teardown),
		cmocka_unit_test_setup_teardown(reads_work_once_the_ring_is_refused, setup,
						teardown),
		cmocka_unit_test_setup_teardown(a_short_read_is_an_error, setup, teardown),
		cmocka_unit_test_setup_teardown(space_is_reserved_and_given_back, setup, teardown),
		cmocka_unit_test_setup_teardown(reused_zones_keep_only_safe_blocks, setup,
						teardown),
		cmocka_unit_test_setup_teardown(a_zone_is_reserved_again_only_if_it_lost_blocks,
						setup, teardown),
		cmocka_unit_test_setup_teardown(space_is_reserved_without_fallocate, setup,
						teardown),
		cmocka_unit_test_setup_teardown(a_reset_erases_without_fallocate, setup, teardown),
		cmocka_unit_test_setup_teardown(threads_start_only_for_long_work, setup, teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
