/* SPDX-License-Identifier: MIT */
/*
 * The server's end of vfio-user, the protocol by which QEMU (from 10.1) uses a PCI function
 * in another process. The client sends accesses to registers and configuration space over a
 * Unix socket, and descriptors for the guest's memory and for interrupts. Nothing here waits.
 */
#ifndef KVSSD_VFIO_VFIO_USER_H
#define KVSSD_VFIO_VFIO_USER_H

#include "cause.h"
#include "function.h"

#define VFIO_USER_FDS_MAX 16U
#define VFIO_USER_DATA_MAX FUNCTION_CONFIG_SIZE

enum vfio_user_command {
	VFIO_USER_VERSION = 1,
	VFIO_USER_DMA_MAP = 2,
	VFIO_USER_DMA_UNMAP = 3,
	VFIO_USER_GET_INFO = 4,
	VFIO_USER_GET_REGION_INFO = 5,
	VFIO_USER_GET_IRQ_INFO = 7,
	VFIO_USER_SET_IRQS = 8,
	VFIO_USER_REGION_READ = 9,
	VFIO_USER_REGION_WRITE = 10,
	VFIO_USER_RESET = 13,
};

#define VFIO_USER_TYPE 0x0fU
#define VFIO_USER_REPLY 0x01U
#define VFIO_USER_NO_REPLY 0x10U
#define VFIO_USER_ERROR 0x20U

struct vfio_user_header {
	uint16_t id, command;
	uint32_t size; /* with the header */
	uint32_t flags, error;
};

/* Most of these are the arguments of Linux's VFIO ioctls. */
union vfio_user_body {
	struct {
		uint16_t major, minor;
		char capabilities[VFIO_USER_DATA_MAX];
	} version;
	struct {
		uint32_t argsz, flags;
		uint64_t offset, address, size;
	} map;
	struct {
		uint32_t argsz, flags;
		uint64_t address, size;
	} unmap;
	struct {
		uint32_t argsz, flags, regions, irqs;
	} device;
	struct {
		uint32_t argsz, flags, index, cap_offset;
		uint64_t size, offset;
	} region;
	struct {
		uint32_t argsz, flags, index, count;
	} irq;
	struct {
		uint32_t argsz, flags, index, start, count;
	} set_irqs;
	struct {
		uint64_t offset;
		uint32_t region, count;
		uint8_t data[VFIO_USER_DATA_MAX];
	} access;
};

struct vfio_user_message {
	struct vfio_user_header header;
	union vfio_user_body body;
	int fds[VFIO_USER_FDS_MAX]; /* -1 once a command has taken it over */
	uint32_t fd_count;
};

struct vfio_user {
	struct function *function;
	int fd; /* -1 without a client */
	/* A request comes in, and its reply leaves from the same place before the next is read. */
	struct vfio_user_message message;
	uint32_t received, unsent;
};

/* commands.c: carries out a whole request, and turns it into its reply. */
void vfio_user_execute(struct function *function, struct vfio_user_message *message);

/* vfio_user.c */
/* Returns a socket for its owner alone. It takes the place of one whose server has died. */
int vfio_user_listen(const char *path, struct cause *cause);
void vfio_user_attach(struct vfio_user *server, struct function *function, int fd);
/* Serves some requests. False if the client has gone, or has broken the protocol. */
bool vfio_user_serve(struct vfio_user *server);
/* Closes the socket, and unplugs the function. */
void vfio_user_detach(struct vfio_user *server);
/* Closes a socket so that its peer sees an end of file, and not a reset. */
void vfio_user_hang_up(int fd);

/* If so, wait for the socket to be writable. Otherwise wait for it to be readable. */
static inline bool vfio_user_is_sending(const struct vfio_user *server)
{
	return server->unsent;
}

#endif
