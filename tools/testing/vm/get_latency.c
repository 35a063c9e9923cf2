// SPDX-License-Identifier: MIT
/*
 * Times a Get, and then a Put, through a tenant's node against the same command through the
 * stock driver's passthrough. They are timed in pairs, in random order, so that
 * noise hits both. The ratio is the median of the pairs' ratios, and is printed
 * with its 95% confidence interval.
 *
 *	get-latency /dev/kvssdN /dev/ngXnY [COMMANDS]
 */
#include <err.h>
#include <fcntl.h>
#include <linux/nvme_ioctl.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>

#include "kvssd_ioctl.h"
#include "kvssd_nvme.h"

#define KEY "latency"
#define VALUE_LEN 1024
#define WARM_UP 100

static char value[VALUE_LEN], found[4096] __attribute__((aligned(4096)));
static int node, generic, nsid;

static int through_node(bool is_put)
{
	const struct kvssd_io io = {
		.key = (uintptr_t)KEY,
		.key_len = strlen(KEY),
		.data = (uintptr_t)found,
		.data_len = is_put ? VALUE_LEN : sizeof(found),
	};

	return ioctl(node, is_put ? KVSSD_IOC_PUT : KVSSD_IOC_GET, &io);
}

static int by_passthrough(bool is_put)
{
	struct nvme_passthru_cmd cmd = {
		.opcode = is_put ? KVSSD_CMD_PUT : KVSSD_CMD_GET,
		.nsid = nsid,
		.addr = (uintptr_t)found,
		.data_len = is_put ? VALUE_LEN : sizeof(found),
		.cdw10 = is_put ? VALUE_LEN : sizeof(found),
		.cdw11 = strlen(KEY),
	};

	memcpy(&cmd.cdw2, KEY, sizeof(cmd.cdw2));
	memcpy(&cmd.cdw3, &KEY[sizeof(cmd.cdw2)], sizeof(cmd.cdw3));
	if (ioctl(generic, NVME_IOCTL_IO_CMD, &cmd))
		return -1;
	return is_put ? 0 : (int)cmd.result;
}

static double microseconds(int (*send)(bool is_put), bool is_put)
{
	struct timespec start, end;
	int len;

	memset(found, is_put ? 'v' : 0, VALUE_LEN);
	clock_gettime(CLOCK_MONOTONIC, &start);
	len = send(is_put);
	clock_gettime(CLOCK_MONOTONIC, &end);
	if (len != (is_put ? 0 : VALUE_LEN) || memcmp(found, value, VALUE_LEN) != 0)
		errx(1, "a command gave a wrong answer, %d", len);
	return (double)(end.tv_sec - start.tv_sec) * 1e6 +
	       (double)(end.tv_nsec - start.tv_nsec) / 1e3;
}

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

/* Leaves them sorted. */
static double median(double *times, size_t count)
{
	qsort(times, count, sizeof(*times), compare);
	return times[count / 2];
}

static void prepare(const char *node_path, const char *generic_path)
{
	const struct kvssd_io io = {
		.key = (uintptr_t)KEY,
		.key_len = strlen(KEY),
		.data = (uintptr_t)value,
		.data_len = sizeof(value),
		.flags = KVSSD_SYNC,
	};

	memset(value, 'v', sizeof(value));
	node = open(node_path, O_RDWR);
	if (node < 0 || ioctl(node, KVSSD_IOC_PUT, &io))
		err(1, "%s", node_path);
	generic = open(generic_path, O_RDWR);
	nsid = generic < 0 ? -1 : ioctl(generic, NVME_IOCTL_ID);
	if (nsid < 0)
		err(1, "%s", generic_path);
}

static void time_pair(bool is_put, double *ours, double *raw)
{
	static unsigned int seed = 1;

	if (rand_r(&seed) % 2) {
		*ours = microseconds(through_node, is_put);
		*raw = microseconds(by_passthrough, is_put);
	} else {
		*raw = microseconds(by_passthrough, is_put);
		*ours = microseconds(through_node, is_put);
	}
}

static void time_pairs(bool is_put, long count)
{
	double *ours = calloc(count, 3 * sizeof(*ours)), *raw, *ratios, ratio;
	/* A median's rank is binomial, with a standard deviation of half the root. */
	long margin = (long)ceil(sqrt((double)count));

	if (!ours)
		err(1, "calloc");
	raw = ours + count;
	ratios = raw + count;
	for (long i = 0; i < WARM_UP; i++)
		time_pair(is_put, ours, raw);
	for (long i = 0; i < count; i++) {
		time_pair(is_put, &ours[i], &raw[i]);
		ratios[i] = ours[i] / raw[i];
	}
	ratio = median(ratios, count);
	printf("%s,%ld,%.1f,%.1f,%.3f,%.3f,%.3f\n", is_put ? "put" : "get", count,
	       median(ours, count), median(raw, count), ratio, ratios[count / 2 - margin],
	       ratios[count / 2 + margin]);
	free(ours);
}

int main(int argc, char **argv)
{
	long count = argc == 4 ? strtol(argv[3], NULL, 10) : 5000;

	if (argc < 3 || argc > 4 || count < WARM_UP)
		errx(2, "usage: %s /dev/kvssdN /dev/ngXnY [COMMANDS, %d or more]", argv[0],
		     WARM_UP);
	prepare(argv[1], argv[2]);
	printf("operation,commands,node_us,passthrough_us,ratio,ratio_low,ratio_high\n");
	time_pairs(false, count);
	time_pairs(true, count);
	return 0;
}
