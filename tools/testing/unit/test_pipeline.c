// SPDX-License-Identifier: MIT
/* The pipeline, on a backend that completes its jobs in an order that a seed draws. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <cmocka.h>

#include "pipeline.h"

#define ZONES 4U
#define PAGE 16U
#define ZONE_SIZE 384U
#define IOS 1500U
#define SEEDS 30U

static struct media media;
static struct workers workers;
static struct pipeline *pipeline;
static struct media_job *started[IOS];
static unsigned int started_count, most_started, merged;
static uint8_t stored[ZONES * ZONE_SIZE], expected[ZONES * ZONE_SIZE];
static struct fw_io ios[IOS];
static uint8_t buffers[IOS][PAGE];
static uint32_t write_pointers[ZONES];
static const struct fw_io *last_finished[ZONES];
static unsigned int seed;

static unsigned int draw(unsigned int below)
{
	return (unsigned int)rand_r(&seed) % below;
}

static void start(const struct media *unused, struct media_job *job)
{
	(void)unused;
	started[started_count++] = job;
	most_started = started_count > most_started ? started_count : most_started;
	merged += job->count > 1;
}

static void complete_one(int err)
{
	unsigned int which = draw(started_count);
	struct media_job *job = started[which];
	uint8_t *place = stored + job->offset;

	started[which] = started[--started_count];
	if (job->op == JOB_DISCARD)
		memset(place, 0, job->len);
	for (int i = 0; job->op == JOB_WRITE && i < job->count; place += job->pieces[i++].iov_len)
		memcpy(place, job->pieces[i].iov_base, job->pieces[i].iov_len);
	if (job->op == JOB_WRITE)
		assert_int_equal(place - stored, job->offset + job->len);
	job->done(job, err);
}

static void add_one(unsigned int number)
{
	struct fw_io *io = &ios[number];
	uint32_t zone = draw(ZONES), start = zone * ZONE_SIZE;

	*io = (struct fw_io){ .zone = zone, .len = PAGE, .buf = buffers[number] };
	if (!draw(3)) {
		io->op = draw(8) ? FW_IO_READ : FW_IO_FLUSH;
	} else if (write_pointers[zone] == ZONE_SIZE || !draw(40)) {
		io->op = FW_IO_RESET;
		write_pointers[zone] = 0;
		memset(expected + start, 0, ZONE_SIZE);
	} else {
		io->op = FW_IO_APPEND;
		io->offset = write_pointers[zone];
		write_pointers[zone] += PAGE;
		memset(io->buf, (int)(1 + number % 255), PAGE);
		memcpy(expected + start + io->offset, io->buf, PAGE);
	}
	pipeline_add(pipeline, io);
}

static unsigned int reap(void)
{
	unsigned int count = 0;

	for (struct fw_io *io = workers_take(&workers); io; io = io->port_next, count++) {
		assert_int_equal(io->port_status, 0);
		if (io->op != FW_IO_APPEND && io->op != FW_IO_RESET)
			continue;
		assert_true(!last_finished[io->zone] || io > last_finished[io->zone]);
		last_finished[io->zone] = io;
	}
	return count;
}

static int setup(void **state)
{
	static const struct media_ops ops = { .start = start };

	(void)state;
	media = (struct media){ .ops = &ops, .zone_stride = ZONE_SIZE };
	media.geometry.zone_size = ZONE_SIZE;
	workers_init(&workers, &media, eventfd(0, EFD_CLOEXEC));
	pipeline = pipeline_open(&workers);
	return !pipeline;
}

static int teardown(void **state)
{
	(void)state;
	pipeline_close(pipeline);
	workers_stop(&workers);
	return close(workers.event_fd);
}

static void a_zone_s_writes_land_and_finish_in_order(void **state)
{
	(void)state;
	for (unsigned int round = 1; round <= SEEDS; round++) {
		unsigned int added = 0, finished = 0;

		seed = round;
		memset(last_finished, 0, sizeof(last_finished));
		while (finished < IOS) {
			for (unsigned int n = draw(round + 2); n && added < IOS; n--)
				add_one(added++);
			pipeline_flush(pipeline);
			assert_true(started_count || finished == added);
			for (unsigned int n = draw(8); n && started_count; n--)
				complete_one(0);
			finished += reap();
		}
		assert_memory_equal(stored, expected, sizeof(stored));
	}
	assert_true(merged && most_started > 64);
}

static void a_failed_job_fails_each_append_in_it(void **state)
{
	static const int errors[][2] = { { -ENOSPC, -KVSSD_SC_NO_SPACE },
					 { -ESHUTDOWN, -KVSSD_SC_MEDIA } };

	(void)state;
	for (unsigned int kind = 0; kind < 2; kind++) {
		for (uint32_t i = 0; i < 2; i++) {
			ios[i] = (struct fw_io){ .op = FW_IO_APPEND,
						 .offset = i * PAGE,
						 .len = PAGE,
						 .buf = buffers[i] };
			pipeline_add(pipeline, &ios[i]);
		}
		pipeline_flush(pipeline);
		assert_int_equal(started_count, 1);
		complete_one(errors[kind][0]);
		assert_ptr_equal(workers_take(&workers), &ios[0]);
		assert_int_equal(ios[0].port_status, errors[kind][1]);
		assert_int_equal(ios[1].port_status, errors[kind][1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(a_zone_s_writes_land_and_finish_in_order, setup,
						teardown),
		cmocka_unit_test_setup_teardown(a_failed_job_fails_each_append_in_it, setup,
						teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
