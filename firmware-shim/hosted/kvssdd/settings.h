/* SPDX-License-Identifier: MIT */
/* The command line. */
#ifndef KVSSDD_SETTINGS_H
#define KVSSDD_SETTINGS_H

#include "flash.h"
#include "socket.h"

enum status {
	STATUS_OK = 0,
	STATUS_USAGE = 2,
	STATUS_FAILED = 3,
};

struct settings {
	const char *image;
	uint64_t memory;
	bool read_only;
	bool standby;

	const char *listen; /* NULL for no NVMe/TCP */
	union address address;
	const char *float_on; /* the interface that gets the address, or NULL */
	const char *hosts;
	uint32_t max_connections;
	uint32_t idle_seconds;

	const char *vfio_user;
	bool has_nand;
	struct sim_nand nand;
};

/* Says what is wrong, if anything is. It exits after --help and --version. */
enum status settings_parse(struct settings *settings, int argc, char **argv);

#endif
